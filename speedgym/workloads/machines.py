"""What generates episodes for real machines: each job's curve, and each episode's prices."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from speedgym.compiled.decorators import kernel
from speedgym.model import checks
from speedgym.model.curve import PROCESSORS, SPEED, Curve, Curves
from speedgym.model.measurements import CARBON_FORECAST_NOISE, CARBON_NOISE
from speedgym.model.piecewise import Piecewise
from speedgym.model.problem import Problem
from speedgym.support.arrays import FloatArray
from speedgym.support.uncached import PicklesUncached


@dataclass(frozen=True)
class CurveChoice(PicklesUncached):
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
        for name, read in ("chances", _chances), ("widths", checks.whole_array):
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
    return checks.number_array(name, values, checks.POSITIVE)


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
            noise = checks.number_array(name, getattr(self, name), checks.NON_NEGATIVE)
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
