"""Rules whose numbers are searched on a scenario's training episodes: `tuned`, and others'."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from speedgym.agents.analytic import CurveAgent, FractionalLCFSEQUI, tiresias
from speedgym.agents.base import CompiledAgent
from speedgym.model.calendar import PRICE, VALUES
from speedgym.model.jobs import Jobs
from speedgym.model.machines import IDEAL, REAL, machine_of
from speedgym.model.policy import CompiledPolicy, Rule
from speedgym.model.problem import Problem
from speedgym.model.simulate import simulate
from speedgym.rules.catalogue import DEFAULT_BETA, TIRESIAS_HOURS
from speedgym.rules.families import (
    CHEAP_FACTOR,
    DEAR_FACTOR,
    EXPONENT,
    GHOST,
    ghost_jobs,
    ranked_values,
)
from speedgym.rules.machines.market import priced_by_rank
from speedgym.support.arrays import FloatArray
from speedgym.theory.machines.search import fit_market
from speedgym.workloads.log_replay import TraceScenario
from speedgym.workloads.scenarios import Scenario
from speedgym.workloads.seeds import training_seeds

MOST_EPISODES = 100
MOST_JOBS = 20_000  # in all the episodes that are searched on
MOST_TRIALS = 120  # for each family
MARKET_JOBS, MARKET_TRIALS = 6000, 49
_BETAS = 0.125, 0.25, 0.375, 0.625, 0.75, 0.875, 1.0


class TunedAgent(CompiledAgent):
    """A rule, not a learned policy: see `speedgym.rules.families`."""

    machines = (IDEAL,)

    def __init__(self, scenario: Scenario) -> None:
        episodes = [jobs for jobs, _ in _search_episodes(scenario, MOST_JOBS)]
        families = [ghost_jobs]
        # With one alpha, values by rank only approximate the first family.
        if any(jobs.alpha is not None for jobs in episodes):
            families.append(ranked_values)
        found = [_Search(rule, episodes, scenario.problem).run() for rule in families]
        _, rule, parameters = min(found, key=lambda result: result[0])
        super().__init__("tuned", rule, parameters, needs_sizes=True)
        self.training_jobs = scenario.sampled_job_keys()


class TunedMarket(CurveAgent):
    """`tuned` on a real machine: see `priced_by_rank`."""

    def __init__(self, scenario: Scenario) -> None:
        # Planning against a changing price is slow, and leaves the numbers little to do.
        share = 0.3 if np.ptp(scenario.problem.calendar[PRICE, VALUES]) else 1.0
        episodes = _search_episodes(scenario, int(share * MARKET_JOBS))
        super().__init__("tuned", priced_by_rank, fit_market(episodes, int(share * MARKET_TRIALS)))
        self.training_jobs = scenario.sampled_job_keys()


TUNED = {IDEAL: TunedAgent, REAL: TunedMarket}


def at_its_best(name: str, scenario: Scenario | None) -> CompiledAgent:
    """`tiresias` or `lcfs` with the number that does best on the scenario's training episodes.

    Where there are none, it has the published number. Its note says which.
    """
    rule: Callable[[float], CompiledAgent] = tiresias if name == "tiresias" else FractionalLCFSEQUI
    hour = 3600 if isinstance(scenario, TraceScenario) else 1
    published = TIRESIAS_HOURS * hour if name == "tiresias" else DEFAULT_BETA
    agent = rule(published)
    if scenario is not None:
        agent.check_machine(machine_of(scenario))
        how = "the published value"
        if training := scenario.for_tuning():
            episodes = _search_episodes(training, MOST_JOBS)
            values = [published, *(_thresholds(episodes) if name == "tiresias" else _BETAS)]
            agent = min(map(rule, values), key=lambda each: _total_cost(each, episodes))
            agent.training_jobs = training.sampled_job_keys()
            how = f"tuned on {'the past' if agent.training_jobs else 'training episodes'}"
        elif isinstance(scenario, TraceScenario):
            how += "; --split would tune it on the log's past"
        agent.notes = (f"{name} is {agent.name}, {how}.",)
    agent.name = name
    return agent


def _thresholds(episodes: Sequence[tuple[Jobs, Problem]]) -> list[float]:
    """Powers of two, from a small job's processor time to one that no job reaches."""
    times = np.concatenate([_processor_times(jobs) for jobs, _ in episodes])
    least, most = np.log2(np.quantile(times, [0.1, 1]))
    return [2.0**power for power in range(math.floor(least), math.ceil(most) + 1)]


def _processor_times(jobs: Jobs) -> FloatArray:
    widest = [(curve.processors / curve.speed).max() for curve in jobs.curves().kinds]
    return np.asarray(jobs.size * np.take(widest, jobs.curves().kind))


def _total_cost(policy: CompiledPolicy, episodes: Sequence[tuple[Jobs, Problem]]) -> float:
    try:
        return sum(simulate(policy, *episode).cost for episode in episodes)
    except ValueError:  # numbers with which the rule stalls
        return float(np.finfo(np.float64).max)


@dataclass(frozen=True)
class _Search:
    """Nelder-Mead over the numbers that can matter here, all but the exponent in logarithms."""

    rule: Rule
    episodes: Sequence[Jobs]
    problem: Problem

    def run(self) -> tuple[float, Rule, FloatArray]:
        from scipy.optimize import minimize

        prices = self.problem.calendar[PRICE, VALUES]
        free = [GHOST] + [CHEAP_FACTOR] * bool(prices.any()) + [DEAR_FACTOR] * bool(np.ptp(prices))
        free += [EXPONENT] * (self.rule is ranked_values)
        start = min(self._starts(), key=self._cost)

        def with_free(values: FloatArray) -> FloatArray:
            point = start.copy()
            point[free] = values
            return point

        steps = np.where(np.array(free) == EXPONENT, 0.1, 0.7)
        simplex = start[free] + np.vstack([0 * steps, np.diag(steps)])
        options = {"initial_simplex": simplex, "maxfev": MOST_TRIALS, "xatol": 0.03, "fatol": 1e-5}
        result = minimize(
            lambda values: self._cost(with_free(values)),
            start[free],
            method="Nelder-Mead",
            options=options,
        )
        return float(result.fun), self.rule, self._parameters(with_free(result.x))

    def _starts(self) -> list[FloatArray]:
        dear = math.log(8) if np.ptp(self.problem.calendar[PRICE, VALUES]) else 0.0
        ghosts = np.log([1e-6, 0.3, 1.5, 6, 25])
        return [np.array([ghost, 0, factor, 0.4]) for ghost in ghosts for factor in {0.0, dear}]

    def _parameters(self, point: FloatArray) -> FloatArray:
        parameters = np.exp(np.clip(point, -30, 30))
        parameters[GHOST] *= np.median(self.episodes[0].weights())
        parameters[EXPONENT] = point[EXPONENT]
        return np.asarray(parameters, dtype=np.float64)

    def _cost(self, point: FloatArray) -> float:
        policy = CompiledPolicy("tuned", self.rule, self._parameters(point))
        return math.log(_total_cost(policy, [(jobs, self.problem) for jobs in self.episodes]))


def _search_episodes(scenario: Scenario, room: int) -> list[tuple[Jobs, Problem]]:
    fixed, episodes = scenario.workload.fixed_episodes, []
    for number, seed in enumerate(training_seeds(0, len(fixed) if fixed else MOST_EPISODES)):
        jobs = fixed[number] if fixed else scenario.sample(seed)
        is_dated = fixed and scenario.prices is None  # a log's window has its own calendar
        problem = scenario.episode_problem(number) if is_dated else scenario.sample_problem(seed)
        episodes.append((jobs.earliest(room), problem))
        if (room := room - len(jobs)) <= 0:
            break
    return episodes
