"""What a run trains on, and how its policy is judged along the way."""

import dataclasses
import statistics
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from speedgym.agents.learned import weights
from speedgym.agents.registry import make
from speedgym.agents.training.settings import KINDS, TrainSettings
from speedgym.model.jobs import Jobs
from speedgym.model.machines import IDEAL, REAL, Machine, machine_of
from speedgym.model.policy import CompiledPolicy, Policy
from speedgym.model.problem import Problem
from speedgym.model.recording import record
from speedgym.model.simulate import simulate
from speedgym.rules.catalogue import RULES
from speedgym.support.arrays import FloatArray
from speedgym.workloads.families import FAMILIES, Family
from speedgym.workloads.log_replay import TraceScenario
from speedgym.workloads.named import scenario
from speedgym.workloads.scenarios import Scenario
from speedgym.workloads.seeds import validation_seeds

MOST_PLACES = 1024
STRETCH_JOBS, JITTER = 1500, 0.3  # the jitter is the spread of a size's logarithm


class _Yardsticks(NamedTuple):
    """What a run on one machine is measured by. Rules have the names that `agents.make` takes."""

    rivals: tuple[str, ...]
    units: tuple[str, ...]  # in a family, each cost is over that of the best of these rivals
    crowding: str  # the rule whose queues say how many places a scenario's envs need
    family_places: int


_CURVE_RIVALS = "pollux", "shadow-price", "wait-for-cheap"
_YARDSTICKS = {
    IDEAL: _Yardsticks(("equi", "hesrpt", "lcfs:0.5", "hesrpt-energy"), ("equi",), "equi", 304),
    REAL: _Yardsticks(_CURVE_RIVALS, _CURVE_RIVALS, "wait-for-cheap", 128),
}


class TrainingEpisodes:
    """The episodes of a run with completed settings.

    Attributes:
        scenario: None for a family, in which each episode has its own problem.
        kind: of the policy, as in `Weights`.
        training_jobs: the `Scenario.job_keys` of what the run learns from.
    """

    def __init__(self, settings: TrainSettings, chosen: Scenario | None = None) -> None:
        """`chosen` is `scenario_of(settings)`, if that has been read already."""
        assert settings.policy and settings.steps and settings.envs and settings.learning_rate
        self.settings = settings
        self.policy: str = settings.policy
        self.steps: int = settings.steps
        self.envs: int = settings.envs
        self.learning_rate: float = settings.learning_rate
        self.scenario = chosen or scenario_of(settings)
        self.is_log = isinstance(self.scenario, TraceScenario)
        self.machine = machine_for(settings, self.scenario)
        self.kind, self._yardsticks = _kind(settings, self.machine), _YARDSTICKS[self.machine]
        self.training_jobs = self.scenario.sampled_job_keys() if self.scenario else frozenset()
        _refuse_misfits(settings)

    @property
    def description(self) -> str:
        jobs = self.scenario.name if self.scenario else f"the family {self.settings.scenario}"
        return f"{KINDS[self.policy]} (--policy {self.policy}) on {jobs}, for {self.steps:,} steps"

    def draw(self, rng: np.random.Generator) -> tuple[Jobs, Problem]:
        if self.scenario is None:
            return FAMILIES[self.settings.scenario].draw(rng, self.settings.clairvoyant)
        jobs, problem = self.scenario.draw(rng)
        return resampled(rng, jobs) if self.is_log else jobs, problem

    def score(self, policy: Policy) -> float:
        """The mean cost on the validation episodes, which training lowers.

        What exceeds `best_paper_cost` counts `caution` times. In a family each cost is over
        EQUI's, and for the set policy an episode then counts by its jobs, as it does in training.
        In a family of real machines each is over the best rule's.
        """
        return self._score(self._costs(policy))

    def _score(self, episode_costs: list[float]) -> float:
        costs = np.array(episode_costs)
        if self.settings.caution != 1:
            costs += (self.settings.caution - 1) * np.maximum(costs - self._bars, 0)
        return statistics.fmean(costs / self._units)

    def best_paper_cost(self, jobs: Jobs, problem: Problem) -> float:
        """The cost of EQUI or, with sizes, of heSRPT if that is lower."""
        rules = ["equi", "hesrpt"] if self.settings.clairvoyant else ["equi"]
        return min(simulate(RULES[rule], jobs, problem).cost for rule in rules)

    def places(self) -> int:
        """A `max_jobs` that the queues seldom outgrow, and that wastes little on padding."""
        if self.scenario is None:
            return self._yardsticks.family_places
        rule, slot = make(self._yardsticks.crowding), self.settings.slot
        runs = (record(rule, *episode, slot, per_job=False) for episode in self._validation)
        longest = max(int(np.diff(run.offsets).max()) for run in runs)
        return min(64 * (longest // 48 + 1), MOST_PLACES)

    @cached_property
    def rule_scores(self) -> dict[str, float]:
        return {name: self._score(costs) for name, costs in self._rule_costs.items()}

    @cached_property
    def _rule_costs(self) -> dict[str, list[float]]:
        rules = {name: cast(CompiledPolicy, make(name)) for name in self._yardsticks.rivals}
        return {
            name: self._costs(rule)
            for name, rule in rules.items()
            if self.settings.clairvoyant or not rule.needs_sizes
        }

    @cached_property
    def _validation(self) -> list[tuple[Jobs, Problem]]:
        count = self.settings.eval_episodes
        if self.scenario is not None and (fixed := self.scenario.workload.fixed_episodes):
            last = range(len(fixed))[-count:]
            return [(fixed[number], self.scenario.episode_problem(number)) for number in last]
        seeds = validation_seeds(self.settings.seed, count)
        return [self.draw(np.random.default_rng(seed)) for seed in seeds]

    @cached_property
    def _bars(self) -> list[float]:
        return [self.best_paper_cost(jobs, problem) for jobs, problem in self._validation]

    @cached_property
    def _units(self) -> FloatArray:
        if self.scenario is not None:
            return np.ones(len(self._validation))
        costs = [own for name, own in self._rule_costs.items() if name in self._yardsticks.units]
        units: FloatArray = np.min(costs, axis=0)
        if self.kind == "set":
            counts = np.array([len(jobs) for jobs, _ in self._validation])
            units *= counts.mean() / counts
        return units

    def _costs(self, policy: Policy) -> list[float]:
        options = self.settings.keywords()
        return [
            simulate(policy, jobs, problem, **options).cost for jobs, problem in self._validation
        ]


def resampled(rng: np.random.Generator, jobs: Jobs) -> Jobs:
    """A random stretch of a log's episode, with its sizes jittered: a smoothed block bootstrap.

    Replayed as it is, a log has every env at the same few jobs in each update, and is learned by
    heart. Arrivals keep their times, and so their place in the calendar.
    """
    if len(jobs) > STRETCH_JOBS:
        middle, half = int(rng.integers(len(jobs))), STRETCH_JOBS // 2
        jobs = jobs.take(slice(max(middle - half, 0), middle + half))
    factors = rng.lognormal(-(JITTER**2) / 2, JITTER, len(jobs))
    estimate = None if jobs.estimate is None else jobs.estimate * factors
    return dataclasses.replace(jobs, size=jobs.size * factors, estimate=estimate)


def family_of(settings: TrainSettings) -> Family | None:
    return FAMILIES.get(settings.scenario) if isinstance(settings.scenario, str) else None


def machine_for(settings: TrainSettings, chosen: Scenario | None) -> Machine:
    return FAMILIES[settings.scenario].machine if chosen is None else machine_of(chosen)


def _kind(settings: TrainSettings, machine: Machine) -> str:
    for name, kind in weights.KINDS.items():
        if (kind.policy, kind.machine) == (settings.policy, machine):
            return name
    raise ValueError(
        f"these jobs are on {machine.name}, and the {settings.policy} policy is for the ideal "
        "one; use --policy set."
    )


def _refuse_misfits(settings: TrainSettings) -> None:
    """A setting that the kind of policy would ignore, or cannot train with."""
    if family_of(settings) and settings.policy == "compact":
        raise ValueError(f"scenario {settings.scenario} trains only with --policy per-job or set.")
    if settings.policy == "per-job" and settings.slot is not None:
        raise ValueError(
            "the per-job policy cannot train with a slot; use --policy set or compact."
        )
    if settings.policy != "per-job" and settings.caution != 1:
        raise ValueError("caution is for the per-job policy; add --policy per-job.")
    if settings.policy != "set" and not settings.shaping:
        raise ValueError(
            f"only the set policy can go without shaping; leave out --policy {settings.policy}."
        )
    if settings.policy == "set" and settings.envs and settings.envs % 2:
        raise ValueError(f"envs is {settings.envs}; the set policy's are twins, so make it even.")


def scenario_of(settings: TrainSettings) -> Scenario | None:
    """None for a family."""
    overrides = settings.alpha, settings.power_budget, settings.energy_weight
    if not family_of(settings):
        chosen = scenario(settings.scenario, *overrides, **settings.trace_options)
        chosen.check_options(settings)
        return chosen
    if settings.trace_options or any(value is not None for value in overrides):
        raise ValueError(
            f"scenario {settings.scenario} draws its own alpha, power_budget and energy_weight, "
            "and reads no log; leave those options out."
        )
    return None
