"""Arrival processes. Each is called as `process(rng, count)`, and returns rising times."""

from dataclasses import dataclass

import numpy as np

from speedgym.compiled.decorators import kernel
from speedgym.model import checks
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
