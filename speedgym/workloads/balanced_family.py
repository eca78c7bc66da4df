"""The families of workloads that `set-ppo` is trained on: `wide`, with its rare kinds made common.

Model-free training learns from steps, and nearly all of `wide`'s steps lie in a few long or crowded
episodes. Here each kind of episode has a set part of the steps. No job log is among them.
"""

import numpy as np

from speedgym.model.jobs import Jobs
from speedgym.model.piecewise import Piecewise
from speedgym.model.problem import Problem
from speedgym.model.simulate import simulate
from speedgym.rules.catalogue import RULES
from speedgym.workloads.arrivals import Poisson
from speedgym.workloads.family import draw_log_like, draw_random, log_uniform, pick
from speedgym.workloads.named import SCENARIOS
from speedgym.workloads.sizes import LogNormal

NAME, NAME_WITH_MORE_STREAMS = "balanced", "balanced-streams"
LONGEST_MEAN_QUEUE = 70  # under EQUI; a step costs in proportion to its queue
_NAMED_ODDS = {
    "parallel": 3,
    "mixed": 3,
    "peak-hours": 4,
    "heavy-tail": 4,
    "steady": 0.5,
    "cubic": 0.5,
}


def draw_balanced(rng: np.random.Generator, clairvoyant: bool = True) -> tuple[Jobs, Problem]:
    """One episode and its problem. Without `clairvoyant`, no weight depends on a size."""
    return _draw(rng, clairvoyant, {})


def draw_with_more_streams(
    rng: np.random.Generator, clairvoyant: bool = True
) -> tuple[Jobs, Problem]:
    """The same, with half of the steps in streams at a low α: long ones, and ones that soon end.

    Their queues look alike and call for opposite splits, so their odds set how a policy hedges.
    """
    streams = {"stream": 15 / 3500, "stream at low alpha": 28 / 3500, "short stream": 25 / 35}
    return _draw(rng, clairvoyant, streams | {"log": 12 / 950})


def _draw(
    rng: np.random.Generator, clairvoyant: bool, other_odds: dict[str, float]
) -> tuple[Jobs, Problem]:
    # A kind's odds are its part of the steps, over the jobs in a typical episode.
    odds = {
        "named": 42 / 180,
        "stream": 30 / 3500,
        "few": 6 / 16,
        "log": 7 / 950,
        "nearly linear": 6 / 80,
        "tariff": 4 / 80,
        "random": 9 / 500,
    }
    match kind := pick(rng, odds | other_odds):
        case "named":
            return _draw_named(rng, clairvoyant)
        case "stream":
            return _draw_steady_stream(rng, highest_alpha=2.1, shortest_queue=8)
        case "stream at low alpha":
            return _draw_steady_stream(rng, highest_alpha=1.45, shortest_queue=12)
        case "short stream":
            return _draw_short_stream(rng)
        case "few":
            return _draw_few_jobs(rng)
        case "log":
            return draw_log_like(rng)
    while not _is_of_kind(kind, *(drawn := draw_random(rng, clairvoyant))):
        pass
    return drawn


def _is_of_kind(kind: str, jobs: Jobs, problem: Problem) -> bool:
    """Near α = 1 the best policy is furthest from an even split, and a dear hour costs the most."""
    is_short = len(jobs) <= 300
    fits = {
        "nearly linear": is_short and problem.alpha < 1.1,
        "tariff": is_short and problem.alpha < 1.2 and isinstance(problem.energy_weight, Piecewise),
        "random": True,
    }
    return fits[kind] and _mean_queue(jobs, problem) <= LONGEST_MEAN_QUEUE


def _draw_named(rng: np.random.Generator, clairvoyant: bool) -> tuple[Jobs, Problem]:
    odds = {
        name: _NAMED_ODDS.get(name, 1.0)
        for name, scenario in SCENARIOS.items()
        if clairvoyant or not scenario.workload.weights_reveal_sizes
    }
    scenario = SCENARIOS[pick(rng, odds)]
    return scenario.workload.draw(rng), scenario.problem


def _mean_queue(jobs: Jobs, problem: Problem) -> float:
    outcome = simulate(RULES["equi"], jobs, problem)
    return float(outcome.flow_time / (outcome.completion.max() - jobs.arrival.min()))


def _draw_steady_stream(
    rng: np.random.Generator, highest_alpha: float, shortest_queue: float
) -> tuple[Jobs, Problem]:
    """Thousands of jobs on free energy, where favouring small jobs lets large ones pile up."""
    count, alpha = (
        round(log_uniform(rng, 2000, 6000)),
        1 + log_uniform(rng, 0.18, highest_alpha - 1),
    )
    rate = log_uniform(rng, shortest_queue, 32) ** (
        1 - 1 / alpha
    )  # what EQUI serves with so many queued
    return Jobs(Poisson(rate)(rng, count), rng.exponential(1, count)), Problem(alpha, 1, 0)


def _draw_short_stream(rng: np.random.Generator) -> tuple[Jobs, Problem]:
    count, alpha = round(log_uniform(rng, 12, 80)), 1 + log_uniform(rng, 0.04, 0.5)
    sizes = LogNormal(1, rng.uniform(0.8, 1.6))(rng, count)
    return Jobs(Poisson(log_uniform(rng, 0.6, 4))(rng, count), sizes), Problem(alpha, 1, 0)


def _draw_few_jobs(rng: np.random.Generator) -> tuple[Jobs, Problem]:
    count, budget = round(log_uniform(rng, 1, 60)), log_uniform(rng, 0.5, 2000)
    arrival = Poisson(log_uniform(rng, 0.05, 60))(rng, count)
    jobs = Jobs(arrival, rng.lognormal(0, rng.uniform(0.5, 1.5), count))
    alpha = 1 + log_uniform(rng, 0.005, 4)
    price = pick(rng, {0.0: 3, log_uniform(rng, 0.03, 200): 7})
    if rng.random() < 0.5:
        return jobs, Problem(alpha, budget, price)
    times = np.cumsum(rng.uniform(0.5, 1, 2)) * log_uniform(rng, 0.5, 10)
    budgets = Piecewise([0, times[0]], budget * 2 ** rng.uniform(-1.3, 1.3, 2), times[1])
    return jobs, Problem(alpha, budgets, price)
