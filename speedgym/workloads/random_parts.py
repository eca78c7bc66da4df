"""The parts that the families' episodes are put together from, each of a random shape."""

import math
from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from speedgym.model.piecewise import Piecewise
from speedgym.support.arrays import FloatArray
from speedgym.workloads.generators import BoundedPareto, Bursts, LogNormal, Poisson

Option = TypeVar("Option")


def pick(rng: np.random.Generator, odds: Mapping[Option, float]) -> Option:
    return list(odds)[rng.choice(len(odds), p=np.array([*odds.values()]) / sum(odds.values()))]


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def random_alphas(rng: np.random.Generator, count: int) -> tuple[float, FloatArray | None]:
    """A typical alpha, and for some episodes each job's own."""
    if rng.random() < 0.8:
        span = pick(rng, {(0.05, 4.0): 92, (0.002, 0.05): 6, (4.0, 20.0): 3})
        return 1 + log_uniform(rng, *span), None
    kinds = 1 + np.exp(rng.uniform(math.log(0.05), math.log(4), pick(rng, {2: 2, 3: 2, 50: 1})))
    return float(1 / np.mean(1 / kinds)), rng.choice(kinds, count)


def random_sizes(rng: np.random.Generator, count: int) -> FloatArray:
    """Sizes of mean about 1, from equal to heavy-tailed."""
    odds = {"equal": 8, "uniform": 12, "exponential": 22, "lognormal": 30, "pareto": 16, "two": 12}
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


def random_weights(
    rng: np.random.Generator, size: FloatArray, clairvoyant: bool
) -> FloatArray | None:
    match pick(rng, {"none": 74, "spread": 9, "classes": 8, "by size": 9 if clairvoyant else 0}):
        case "spread":
            return rng.lognormal(0, rng.uniform(0.3, 2), len(size))
        case "classes":
            return np.where(rng.random(len(size)) < rng.random(), log_uniform(rng, 2, 100), 1.0)
        case "by size":
            return np.asarray(size ** pick(rng, {-1.0: 5, -0.5: 1, 0.5: 1, 1.0: 1}))
    return None


def random_arrivals(rng: np.random.Generator, pattern: str, count: int, rate: float) -> FloatArray:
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


def random_tariff(rng: np.random.Generator, mean: float, day: float, shortest: float) -> Piecewise:
    """Dear and cheap hours, or a week of a spot market. Prices hold for about `shortest`."""
    if rng.random() < 0.6:
        day, levels = max(day, 2 * shortest), np.array([1, 1 / log_uniform(rng, 2, 200)])
        times = [0, day * rng.uniform(0.3, 0.7)]
        return Piecewise(times, mean * rng.permutation(levels) / levels.mean(), day)
    hour, hours = max(day / 24, shortest), np.arange(7 * 24)
    drift = np.convolve(rng.normal(size=len(hours)), 0.9 ** np.arange(24), "same")
    wave = np.sin(math.tau * (hours / pick(rng, {12: 1, 24: 1}) + rng.random()))
    levels = np.maximum(1 + rng.uniform(0.1, 0.6) * wave + rng.uniform(0.05, 0.3) * drift, 0)
    return Piecewise(hour * hours, mean * levels, hour * len(hours))
