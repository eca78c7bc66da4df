"""The wide random family of workloads that the shipped policy is trained on.

Each draw has its own problem, so this is not a `Scenario`. No job log is part of it.
"""

import math
from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from speedgym.model.jobs import Jobs
from speedgym.model.piecewise import Piecewise
from speedgym.model.problem import Problem
from speedgym.support.arrays import FloatArray
from speedgym.workloads.arrivals import Bursts, Poisson
from speedgym.workloads.named import SCENARIOS
from speedgym.workloads.sizes import BoundedPareto, LogNormal

NAME = "wide"
NAMED_PART = 0.45  # of the draws are episodes of the named scenarios
LOG_PART = 0.11  # are shaped like a cluster's log
LONG_PART = 0.2  # of the others are long streams that EQUI can keep up with

Option = TypeVar("Option")


def draw_wide(rng: np.random.Generator, clairvoyant: bool = True) -> tuple[Jobs, Problem]:
    """One episode and its problem. Without `clairvoyant`, no weight depends on a size."""
    if rng.random() < NAMED_PART:
        allowed = [
            scenario
            for scenario in SCENARIOS.values()
            if clairvoyant or not scenario.workload.weights_reveal_sizes
        ]
        scenario = allowed[rng.integers(len(allowed))]
        return scenario.workload.draw(rng), scenario.problem
    if rng.random() < LOG_PART / (1 - NAMED_PART):
        return draw_log_like(rng)
    return draw_random(rng, clairvoyant)


def draw_log_like(rng: np.random.Generator) -> tuple[Jobs, Problem]:
    """Days of jobs that come in sessions, with widely spread sizes, on a machine that keeps up."""
    count, jobs_a_day = round(log_uniform(rng, 150, 3000)), log_uniform(rng, 20, 400)
    jobs_a_session = pick(rng, {1.0: 1, log_uniform(rng, 1, 20): 2})
    starts_session = rng.random(count) < 1 / jobs_a_session
    pause = log_uniform(rng, 0.003, 0.3)
    even = np.cumsum(rng.exponential(np.where(starts_session, jobs_a_session, pause)))
    swing = rng.uniform(0.3, 0.99) * jobs_a_day / math.tau
    arrival = even + swing * np.sin(math.tau * even / jobs_a_day)
    likeness, session = rng.uniform(0, 0.8), np.cumsum(starts_session)  # of sizes in a session
    normal = math.sqrt(likeness) * rng.normal(size=count + 1)[session]
    normal += math.sqrt(1 - likeness) * rng.normal(size=count)
    size = np.exp(rng.uniform(1, 3.5) * np.minimum(normal, rng.uniform(1.2, 3)))  # a time limit
    size *= rng.uniform(0.25, 1.2) * (even[-1] + 1) / size.sum()
    return Jobs(arrival, size), Problem(1 + log_uniform(rng, 0.08, 1), 1, 0)


def draw_random(rng: np.random.Generator, clairvoyant: bool) -> tuple[Jobs, Problem]:
    # Without long streams a policy learns to starve large jobs, betting that arrivals soon end.
    is_long = rng.random() < LONG_PART
    streams = {"poisson": 28, "bursts": 18, "clumps": 10, "renewal": 16, "cycle": 7}
    if is_long:
        pattern, counts = pick(rng, streams | {"poisson": 60}), {(400, 6000): 1.0}
    else:
        pattern = pick(rng, streams | {"batch": 18, "backlog": 5})
        counts = {(2, 12): 15, (12, 100): 38, (100, 300): 44, (300, 1000): 2.7, (1000, 3000): 0.3}
    count = round(log_uniform(rng, *pick(rng, counts)))
    alpha, own_alphas = _alphas(rng, count)
    size = _sizes(rng, count)
    if is_long:
        size /= size.mean()
    elif rng.random() < 0.06:  # sizes that drift up or down
        size = np.sort(size)[:: pick(rng, {1: 1, -1: 1})]
    weight = _weights(rng, size, clairvoyant)

    budget = log_uniform(rng, 0.3, 300)
    # The budget binds from `knee` jobs on; energy is free where that is 0.
    knees = {(0.1, 100): 80, (100, 10_000): 15, (0.003, 0.1): 5}
    knee = 0.0 if rng.random() < 0.42 else log_uniform(rng, *pick(rng, knees))
    mean_weight = 1.0 if weight is None else float(np.median(weight))
    price = knee * mean_weight / (budget * max(alpha - 1, 0.2))
    # The rate that about `queued` jobs sustain: from light load to overload.
    queued = log_uniform(rng, 3 if is_long else 1, 70)
    speed = (budget * min(1.0, queued / knee if knee else 1.0) / queued) ** (1 / alpha)
    loads = {(0.03, 0.7): 30, (0.7, 1.6): 60, (1.6, 15): 10}
    load = log_uniform(rng, *pick(rng, {(0.6, 0.95): 1, (0.95, 1.03): 3} if is_long else loads))
    rate = load * queued * speed

    arrival = _arrivals(rng, pattern, count, rate)
    if is_long:
        arrival = arrival * (count / rate / arrival.max())
    jobs = Jobs(arrival, size, own_alphas, weight)
    if rng.random() < 0.26:
        alone = np.minimum(budget, budget * jobs.weights() / mean_weight / max(knee, 1e-9))
        span = size.sum() / rate + np.max(size / alone ** (1 / jobs.alphas(alpha)))
        return jobs, _changing_problem(rng, alpha, budget, price, 1 / rate, span)
    return jobs, Problem(alpha, budget, price)


def pick(rng: np.random.Generator, odds: Mapping[Option, float]) -> Option:
    return list(odds)[rng.choice(len(odds), p=np.array([*odds.values()]) / sum(odds.values()))]


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _alphas(rng: np.random.Generator, count: int) -> tuple[float, FloatArray | None]:
    """A typical alpha, and for some episodes each job's own."""
    if rng.random() < 0.8:
        span = pick(rng, {(0.05, 4.0): 92, (0.002, 0.05): 6, (4.0, 20.0): 3})
        return 1 + log_uniform(rng, *span), None
    kinds = 1 + np.exp(rng.uniform(math.log(0.05), math.log(4), pick(rng, {2: 2, 3: 2, 50: 1})))
    return float(1 / np.mean(1 / kinds)), rng.choice(kinds, count)


def _sizes(rng: np.random.Generator, count: int) -> FloatArray:
    """Sizes of mean about 1, from equal to heavy-tailed."""
    odds = {
        "equal": 8.0,
        "uniform": 12,
        "exponential": 22,
        "lognormal": 30,
        "pareto": 16,
        "two": 12,
    }
    match pick(rng, odds):
        case "equal":
            return np.ones(count)
        case "uniform":
            return 1 + rng.uniform(0.1, 0.99) * rng.uniform(-1, 1, count)
        case "exponential":
            return rng.exponential(1, count)
        case "lognormal":
            sizes = LogNormal(1, rng.uniform(0.3, 3))(rng, count)
            return np.asarray(sizes / math.sqrt(sizes.mean()))  # most samples miss the mean
        case "pareto":
            return BoundedPareto(rng.uniform(0.9, 2.5), 1, log_uniform(rng, 100, 1e4))(rng, count)
    rare, ratio = log_uniform(rng, 0.02, 0.6), log_uniform(rng, 3, 300)
    sizes = np.where(rng.random(count) < rare, ratio, 1) / (1 + rare * (ratio - 1))
    return np.asarray(sizes * rng.lognormal(0, pick(rng, {0.0: 1, 0.3: 1}), count))


def _weights(rng: np.random.Generator, size: FloatArray, clairvoyant: bool) -> FloatArray | None:
    match pick(rng, {"none": 74, "spread": 9, "classes": 8, "by size": 9 if clairvoyant else 0}):
        case "spread":
            return rng.lognormal(0, rng.uniform(0.3, 2), len(size))
        case "classes":
            return np.where(rng.random(len(size)) < rng.random(), log_uniform(rng, 2, 100), 1.0)
        case "by size":
            return np.asarray(size ** pick(rng, {-1.0: 5, -0.5: 1, 0.5: 1, 1.0: 1}))
    return None


def _arrivals(rng: np.random.Generator, pattern: str, count: int, rate: float) -> FloatArray:
    match pattern:
        case "batch":
            return np.zeros(count)
        case "bursts":
            peak, jobs_a_burst = rate * log_uniform(rng, 1.3, 8), log_uniform(rng, 4, 100)
            on = jobs_a_burst / peak
            return Bursts(peak, on, on * log_uniform(rng, 0.5, 10))(rng, count)
        case "clumps":
            jobs_a_clump = log_uniform(rng, 2, 60)
            if rng.random() < 0.5:
                return np.floor(np.arange(count) / round(jobs_a_clump)) * jobs_a_clump / rate
            starts_clump = rng.random(count) < 1 / jobs_a_clump
            return np.cumsum(starts_clump * rng.exponential(jobs_a_clump / rate, count))
        case "renewal":
            shape = pick(rng, {1e6: 1, log_uniform(rng, 0.08, 10): 4})
            return np.cumsum(rng.gamma(shape, 1 / (shape * rate), count))
        case "cycle":
            even, period = Poisson(rate)(rng, count), log_uniform(rng, 15, 300) / rate
            swing = rng.uniform(0.5, 0.99) * period / math.tau
            return even + swing * np.sin(math.tau * even / period)
        case "backlog":
            times = Poisson(rate)(rng, count)
            return np.asarray(np.maximum(times - times[int(count * rng.uniform(0.1, 0.7))], 0))
    return Poisson(rate)(rng, count)


def _changing_problem(
    rng: np.random.Generator, alpha: float, budget: float, price: float, gap: float, span: float
) -> Problem:
    """The budget, the price or both change, for jobs that come `gap` apart over `span`."""
    pieces = pick(rng, {2: 5, 3: 2, 6: 2})
    cycle = max(
        gap * log_uniform(rng, *pick(rng, {(2, 300): 4, (300, 10_000): 1})), span * pieces / 400
    )
    times = np.cumsum(rng.uniform(0.3, 1, pieces + 1))
    times = (times - times[0]) * cycle / (times[-1] - times[0])
    period = cycle if rng.random() < 0.85 else None

    def varied(level: float, sigma: float, discount: float = 1.0) -> Piecewise:
        values = level * rng.lognormal(0, sigma, pieces)
        values[rng.integers(pieces)] *= discount
        return Piecewise(times[:-1], values, period)

    discount = pick(rng, {1.0: 6, 0.03: 2, 0.0: 2})  # energy may be nearly free, or free
    which = pick(rng, {"budget": 1, "price": 1, "both": 2}) if price else "budget"
    return Problem(
        alpha,
        budget if which == "price" else varied(budget, rng.uniform(0.3, 1.1)),
        price if which == "budget" else varied(price, rng.uniform(0.5, 1.8), discount),
    )
