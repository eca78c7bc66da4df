"""The random parts of a generated scenario.

An arrival process is called as `process(rng, count)`, and returns rising times. A distribution of
sizes, alphas or weights is called in the same way. A real machine adds curves and noisy prices.
"""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from speedgym.compiled.decorators import kernel
from speedgym.model.array_checks import number_array, whole_array
from speedgym.model.curve import PROCESSORS, SPEED, Curve, Curves
from speedgym.model.measurements import CARBON_FORECAST_NOISE, CARBON_NOISE
from speedgym.model.piecewise import Piecewise
from speedgym.model.problem import Problem
from speedgym.support import checks
from speedgym.support.arrays import FloatArray


@dataclass(frozen=True)
class Poisson:
    """A Poisson stream of `rate` jobs in a unit of time."""

    rate: float

    def __post_init__(self) -> None:
        checks.number("rate", self.rate, checks.POSITIVE)

    def __call__(self, rng: np.random.Generator, count: int) -> FloatArray:
        return rng.exponential(1 / self.rate, count).cumsum()


@dataclass(frozen=True)
class Bursts:
    """A Poisson stream that is on, then off, for exponential times with these means."""

    rate: float
    on: float
    off: float

    def __post_init__(self) -> None:
        for name in "rate", "on", "off":
            checks.number(name, getattr(self, name), checks.POSITIVE)
        if self.rate * self.on < 1e-3:
            raise ValueError(
                f"rate times on is {self.rate * self.on:g}, so nearly every burst is empty; "
                "raise one of them, or use Poisson."
            )

    def __call__(self, rng: np.random.Generator, count: int) -> FloatArray:
        times = np.empty(count)
        draws = rng.standard_exponential(count + 32)
        while not _fill_bursts(times, draws, float(self.rate), float(self.on), float(self.off)):
            draws = np.concatenate([draws, rng.standard_exponential(len(draws))])
        return times


@kernel
def _fill_bursts(times: FloatArray, draws: FloatArray, rate: float, on: float, off: float) -> bool:
    """The first draws are the gaps while on, the rest the periods. False if those run out."""
    used = len(times) + 1
    time_on, time_off, burst_ends = 0.0, 0.0, on * draws[used - 1]
    for job in range(len(times)):
        time_on += draws[job] / rate
        while time_on > burst_ends:
            if used + 2 > len(draws):
                return False
            time_off += off * draws[used]
            burst_ends += on * draws[used + 1]
            used += 2
        times[job] = time_on + time_off
    return True


@dataclass(frozen=True)
class AtOnce:
    """Every job at time 0."""

    def __call__(self, rng: np.random.Generator, count: int) -> FloatArray:
        return np.zeros(count)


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
        if len(number_array("values", self.values, checks.POSITIVE)) == 0:
            raise ValueError("values is empty; give at least one value to choose from.")

    def __call__(self, rng: np.random.Generator, count: int) -> FloatArray:
        return np.asarray(self.values, dtype=np.float64)[rng.integers(len(self.values), size=count)]


@dataclass(frozen=True)
class InverseSize:
    """For `weights` only: 1 / size, which makes the cost the jobs' total slowdown."""


def _check_interval(low: float, high: float) -> None:
    if checks.number("low", low, checks.POSITIVE) >= checks.number("high", high, checks.POSITIVE):
        raise ValueError(f"low is {low:g} and high is {high:g}; low must be below high.")


@dataclass(frozen=True)
class CurveChoice:
    """Each job has one of these curves.

    Args:
        chances: of each, in any unit. By default they are equally likely.
        widths: for each, the processors that such a job asks for. By default its first point's.
    """

    curves: Sequence[Curve]
    chances: Sequence[float] | None = None
    widths: Sequence[float] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.curves, Sequence) or not len(self._listed):
            raise ValueError(f"curves is {self.curves!r:.40}; give a list of speedgym.Curve.")
        for name, read in ("chances", _chances), ("widths", whole_array):
            if (given := getattr(self, name)) is not None:
                vars(self)[name] = tuple(read(name, given).tolist())
                if len(given) != len(self.curves):
                    raise ValueError(
                        f"{name} has length {len(given)} and curves has length "
                        f"{len(self.curves)}; give one for each curve."
                    )
        vars(self)["curves"] = tuple(self.curves)

    @cached_property
    def _listed(self) -> Curves:
        return Curves.of(self.curves)

    @cached_property
    def _thresholds(self) -> FloatArray:
        running = np.cumsum(self.chances or [1.0] * len(self.curves))
        return np.asarray(running[:-1] / running[-1])

    @cached_property
    def _asked(self) -> FloatArray:
        """For each curve, its width and the fastest speed on that, or else its first speed."""
        points = self._listed.points[self._listed.kind]
        widths = np.array(self.widths or points[:, PROCESSORS, 1])
        speeds = (points[:, SPEED] * (points[:, PROCESSORS] <= widths[:, None])).max(axis=1)
        return np.array([widths, np.where(speeds > 0, speeds, points[:, SPEED, 1])])

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Curves, FloatArray, FloatArray]:
        """Each job's curve, the width that it asks for, and its speed on that."""
        chosen = self._thresholds.searchsorted(rng.random(count), side="right")
        return self._listed[chosen], self._asked[0][chosen], self._asked[1][chosen]


def _chances(name: str, values: Sequence[float]) -> FloatArray:
    return number_array(name, values, checks.POSITIVE)


@dataclass(frozen=True)
class NoisyPrices:
    """Each episode's own prices, and a forecast of them, around the problem's.

    Each noise is a spread of the logarithm, and its correlation with the piece before. The defaults
    were measured on California's hourly carbon intensity.

    Args:
        noise: of a price over its mean.
        forecast_noise: of the forecast over the true price.
        periods: how many of the problem's are drawn. After those, the series repeats.
    """

    noise: tuple[float, float] = CARBON_NOISE
    forecast_noise: tuple[float, float] = CARBON_FORECAST_NOISE
    periods: int = 14

    def __post_init__(self) -> None:
        checks.whole_number("periods", self.periods, most=100_000)
        for name in "noise", "forecast_noise":
            noise = number_array(name, getattr(self, name), checks.NON_NEGATIVE)
            if len(noise) != 2 or noise[1] > 1:
                raise ValueError(f"{name} must be a spread, and a correlation from 0 to 1.")

    def __call__(self, rng: np.random.Generator, problem: Problem) -> Problem:
        mean = problem.energy_weight
        if not isinstance(mean, Piecewise) or mean.period is None:
            raise ValueError(
                "NoisyPrices needs an energy_weight that is a Piecewise with a period."
            )
        times = (mean.period * np.arange(self.periods)[:, None] + mean.times).ravel()
        price = np.tile(mean.values, self.periods) * _factors(rng, len(times), *self.noise)
        told = price * _factors(rng, len(times), *self.forecast_noise)
        actual, forecast = (Piecewise(times, v, mean.period * self.periods) for v in (price, told))
        return dataclasses.replace(problem, energy_weight=actual, forecast=forecast)


def _factors(rng: np.random.Generator, count: int, spread: float, correlation: float) -> FloatArray:
    """Log-normal, with a mean of 1."""
    series = rng.standard_normal(count)
    _correlate(series, float(correlation))
    return np.exp(spread * series - spread**2 / 2)


@kernel
def _correlate(series: FloatArray, correlation: float) -> None:
    for at in range(1, len(series)):
        series[at] = correlation * series[at - 1] + math.sqrt(1 - correlation**2) * series[at]
