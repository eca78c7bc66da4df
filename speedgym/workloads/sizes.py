"""Distributions of a job's size, alpha or weight. Each is called as `draw(rng, count)`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from speedgym.model import checks
from speedgym.support.arrays import FloatArray


@dataclass(frozen=True)
class Constant:
    value: float = 1.0

    def __post_init__(self) -> None:
        checks.number("value", self.value, checks.POSITIVE)

    def __call__(self, rng: np.random.Generator, count: int) -> FloatArray:
        return np.full(count, float(self.value))


@dataclass(frozen=True)
class Exponential:
    mean: float = 1.0

    def __post_init__(self) -> None:
        checks.number("mean", self.mean, checks.POSITIVE)

    def __call__(self, rng: np.random.Generator, count: int) -> FloatArray:
        return rng.exponential(self.mean, count)


@dataclass(frozen=True)
class Uniform:
    low: float
    high: float

    def __post_init__(self) -> None:
        _check_interval(self.low, self.high)

    def __call__(self, rng: np.random.Generator, count: int) -> FloatArray:
        return rng.uniform(self.low, self.high, count)


@dataclass(frozen=True)
class LogNormal:
    """With this mean, and with `sigma` the standard deviation of the logarithm."""

    mean: float = 1.0
    sigma: float = 1.0

    def __post_init__(self) -> None:
        checks.number("mean", self.mean, checks.POSITIVE)
        checks.number("sigma", self.sigma, checks.NON_NEGATIVE)

    def __call__(self, rng: np.random.Generator, count: int) -> FloatArray:
        return rng.lognormal(math.log(self.mean) - self.sigma**2 / 2, self.sigma, count)


@dataclass(frozen=True)
class BoundedPareto:
    """Pareto of this shape on [low, high], then scaled to `mean`."""

    shape: float = 1.5
    low: float = 1.0
    high: float = 1000.0
    mean: float = 1.0

    def __post_init__(self) -> None:
        checks.number("shape", self.shape, checks.POSITIVE)
        checks.number("mean", self.mean, checks.POSITIVE)
        _check_interval(self.low, self.high)

    def __call__(self, rng: np.random.Generator, count: int) -> FloatArray:
        shape, log_span = self.shape, math.log(self.high / self.low)
        inside = -math.expm1(-shape * log_span)  # the unbounded distribution's mass below `high`
        integral = log_span if shape == 1 else math.expm1((1 - shape) * log_span) / (1 - shape)
        unscaled_mean = shape * integral / inside
        return (1 - inside * rng.random(count)) ** (-1 / shape) * (self.mean / unscaled_mean)


@dataclass(frozen=True)
class Choice:
    """One of these values, each equally likely."""

    values: Sequence[float]

    def __post_init__(self) -> None:
        if len(checks.number_array("values", self.values, checks.POSITIVE)) == 0:
            raise ValueError("values is empty; give at least one value to choose from.")

    def __call__(self, rng: np.random.Generator, count: int) -> FloatArray:
        return np.asarray(self.values, dtype=np.float64)[rng.integers(len(self.values), size=count)]


@dataclass(frozen=True)
class InverseSize:
    """For `weights` only: 1 / size, which makes the cost the jobs' total slowdown."""


def _check_interval(low: float, high: float) -> None:
    if checks.number("low", low, checks.POSITIVE) >= checks.number("high", high, checks.POSITIVE):
        raise ValueError(f"low is {low:g} and high is {high:g}; low must be below high.")
