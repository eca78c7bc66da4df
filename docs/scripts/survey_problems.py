"""The survey's problems. They share no code with the training families, and range wider."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import speedgym
from speedgym import Curve, Jobs, Piecewise, Problem
from speedgym import workloads as w
from speedgym.model import measurements
from speedgym.model.curve import POWER, PROCESSORS, SPEED, Curves

EPISODES, WINDOW_JOBS, HOURS_OF_SERIES = 10, 250, 28 * 24
SIZES: dict[str, Any] = {
    "exponential": w.Exponential(),
    "equal": w.Constant(),
    "uniform": w.Uniform(0.5, 1.5),
    "Pareto 1.1": w.BoundedPareto(1.1, 1, 1e5),
    "lognormal 1": w.LogNormal(1, 1),
    "lognormal 2": w.LogNormal(1, 2),
    "one in ten large": w.Choice([0.1] * 9 + [9.1]),
    "shrinking": lambda rng, count: np.linspace(2, 0.01, count) * rng.uniform(0.9, 1.1, count),
    "growing": lambda rng, count: np.linspace(0.01, 2, count) * rng.uniform(0.9, 1.1, count),
}
CURVES = {
    "A100": [Curve.a100(job) for job in measurements.A100],
    "V100": [Curve.v100(job, gpus) for job in measurements.V100 for gpus in (1, 1, 2, 8)],
    "rigid": [Curve.rigid(width) for width in (1, 1, 2, 3, 4, 8, 12, 16)],
    "serial": [Curve.rigid(1)],
    "Amdahl": [Curve.amdahl(serial, 16) for serial in (0.005, 0.05, 0.4)],
    "mixed": [Curve.power_law(1.05, 16), Curve.power_law(3, 8), Curve.rigid(6)],
}


@dataclass(frozen=True)
class Trial:
    """One problem: its episodes, and how they are played. `name` says what it is."""

    name: str
    episodes: list[tuple[Jobs, Problem]]
    slot: float | None
    clairvoyant: bool


class Drawer:
    """Draws one problem after another, and keeps the words for each choice."""

    def __init__(self, seed: int, logs: Sequence[Path], prices: Path | None) -> None:
        self.rng, self.logs = np.random.default_rng(seed), logs
        self.words: list[str] = []
        self.series: Any = speedgym.read_piecewise(prices).at_least(0).values if prices else None

    def pick(self, what: str, *options: Any) -> Any:
        chosen = options[self.rng.integers(len(options))]
        self.words += [f"{what} {getattr(chosen, 'name', chosen)}"] if chosen is not None else []
        return chosen

    def sometimes(self, what: str, chance: float, *options: Any) -> Any:
        return self.pick(what, *options) if self.rng.random() < chance and options else None

    def ideal(self) -> Trial:
        alpha = self.pick("alpha", 1, 1.02, 1.05, 1.1, 1.25, 1.5, 2, 3, 5, 10)
        if log := self.sometimes("log", 0.1, *self.logs):
            episodes, budget = self._windows(log, alpha=alpha)
            time = float(np.median([jobs.size.mean() for jobs in episodes])) / budget ** (1 / alpha)
            prices = self._prices(self.pick("price", 0, 0, 0.1, 1) / budget, 3600)
            return self._trial(episodes, Problem(alpha, budget, 0), prices, time)
        budget, price = self.pick("budget", 0.5, 4, 64, 1000), self.pick("price", 0, 0, 0.1, 1, 10)
        load = self.pick("load", 0.05, 0.3, 0.7, 1, 2, 5, 20)  # over what one job's power serves
        time = min(budget, 1 / price if price else budget) ** (-1 / alpha)
        count = self.pick("jobs", 3, 10, 30, 100, 200, 200, 1000, 3000 if load < 5 else 500)
        workload = w.Generated(
            self._arrivals(load / time),
            SIZES[self.pick("sizes", *SIZES)],
            count,
            w.Uniform(1, 4) if self.sometimes("alphas", 0.12, "unlike") else None,
            self._weights(),
        )
        hour = time / load * self.pick("gaps an hour", 0.1, 0.5, 2, 10)
        problem = Problem(alpha, self._cap(budget, hour, 0.2), 0)
        episodes = [workload.draw(self.rng) for _ in range(EPISODES)]
        return self._trial(episodes, problem, self._prices(price, hour), time)

    def real(self) -> Trial:
        if log := self.sometimes("log", 0.2, *self.logs):
            episodes, processors = self._windows(log, rigid=True)
            budget, time, hour = processors, float(np.mean([j.size.mean() for j in episodes])), 3600
            power = float(
                np.mean([_first_points(jobs.curves())[:, POWER].mean() for jobs in episodes])
            )
        else:
            kinds = CURVES[self.pick("curves", *CURVES)]
            processors = self.pick("processors", 16, 32, 64, 256)
            first = _first_points(Curves.of(kinds))
            times, power = 1 / first[:, SPEED], float(first[:, POWER].mean())
            time, budget = float(times.mean()), processors * power / first[:, PROCESSORS].mean()
            budget *= 1.5 if first[:, POWER].min() < 1 else 1  # watts, with room to run faster
            load = self.pick("load", 0.1, 0.3, 0.5, 0.7, 0.9, 1.2)
            workload = w.Generated(
                self._arrivals(load * processors / np.mean(times * first[:, PROCESSORS])),
                SIZES[self.pick("sizes", *SIZES)],
                self.pick("jobs", 10, 50, 200, 200, 200, 600),
                weights=self._weights(),
                curves=w.CurveChoice(kinds),
                estimates=w.Uniform(1, 5) if self.sometimes("estimates", 0.6, "given") else None,
            )
            episodes = [workload.draw(self.rng) for _ in range(EPISODES)]
            hour = time * self.pick("jobs' times an hour", 0.2, 0.5, 2)
        restart = time * self.pick("restart", 0, 0.01, 0.03, 0.1, 0.3, 1)
        problem = Problem(2, self._cap(budget, hour, 0.6), 0, round(processors), restart)
        prices = self._prices(self.pick("price", 0, 0, 0, 0.3, 3, 30) / power, hour)
        return self._trial(episodes, dataclasses.replace(problem, forecast_step=hour), prices, time)

    def _trial(
        self, episodes: list[Jobs], problem: Problem, prices: list[Any], time: float
    ) -> Trial:
        slot = self.sometimes("slot", 0.2, 0.03, 0.1, 0.3, 1)  # in a usual job's time
        clairvoyant = not self.sometimes("sizes", 0.3, "hidden")
        problems = [dataclasses.replace(problem, energy_weight=price) for price in prices]
        name, self.words = ", ".join(self.words), []
        pairs = list(zip(episodes, problems, strict=True))
        return Trial(name, pairs, slot and slot * time, clairvoyant)

    def _windows(self, log: Path, **options: Any) -> tuple[list[Jobs], Any]:
        scenario = _log(log, **options)
        places = self.rng.choice(scenario.episode_count(10**6), EPISODES, replace=False)
        return [scenario.episode(int(at)) for at in places], scenario.problem.power_budget

    def _arrivals(self, rate: float) -> Any:
        patterns = {
            "Poisson": w.Poisson(rate),
            "at once": w.AtOnce(),
            "periodic": lambda rng, count: np.arange(count) / rate,
            "in bursts": w.Bursts(5 * rate, 10 / rate, 40 / rate),
            "25 at a time": lambda rng, count: np.arange(count) // 25 * 25 / rate,
        }
        return patterns[self.pick("arriving", "Poisson", "Poisson", *patterns)]

    def _weights(self) -> Any:
        return w.LogNormal(1, 1) if self.sometimes("weights", 0.12, "spread") else None

    def _cap(self, budget: float, hour: float, part: float) -> float | Piecewise:
        if self.sometimes("cap", 0.2, "daily"):
            return Piecewise([0, 14 * hour], [budget, part * budget], 24 * hour)
        return budget

    def _prices(self, mean: float, hour: float) -> list[Any]:
        """One for each episode."""
        real = [] if self.series is None else ["real", "real"]
        swing = self.sometimes("swing", 0.6 if mean else 0, 3, 10, 100, 100, *real)
        if swing == "real":
            starts = self.rng.integers(len(self.series) - HOURS_OF_SERIES, size=EPISODES)
            times, scale = hour * np.arange(HOURS_OF_SERIES), mean / self.series.mean()
            stretches = (scale * self.series[at : at + HOURS_OF_SERIES] for at in starts)
            return [Piecewise(times, values, hour * HOURS_OF_SERIES) for values in stretches]
        if swing:
            dear = 2 * mean * swing / (1 + swing)
            return [Piecewise([0, 12 * hour], [dear, dear / swing], 24 * hour)] * EPISODES
        return [mean] * EPISODES


def _first_points(curves: Curves) -> Any:
    return curves.points[curves.kind, :, 1]


@functools.cache
def _log(path: Path, **options: Any) -> speedgym.Scenario:
    return speedgym.scenario(path, window_jobs=WINDOW_JOBS, **options)


def trials(
    machine: str, count: int, seed: int, logs: Sequence[Path] = (), prices: Path | None = None
) -> Iterator[Trial]:
    """`machine` is ideal or real. `prices` is a file of hourly ones."""
    drawer = Drawer(seed, logs, prices)
    return (getattr(drawer, machine)() for _ in range(count))
