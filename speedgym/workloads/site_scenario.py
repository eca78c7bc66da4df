"""A log as a scenario under its site's cap and prices. Each window has its own stretch of them."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from speedgym.logs import load_trace
from speedgym.logs.clock import WEEK
from speedgym.logs.trace import Trace
from speedgym.model.curve import POWER, PROCESSORS, SPEED
from speedgym.model.jobs import Jobs
from speedgym.model.piecewise import Piecewise, as_piecewise
from speedgym.model.problem import Problem
from speedgym.model.rounding import SLACK
from speedgym.site.calendars import Calendar
from speedgym.site.power import Calendars, Site
from speedgym.site.units import spoken_power
from speedgym.support.arrays import FloatArray
from speedgym.workloads.log_curves import throttle_above_idle
from speedgym.workloads.log_replay import TraceReplay, TraceScenario, episode_starts
from speedgym.workloads.scenarios import Scenario

FORECAST_STEP = 3600.0
_SPARE_WEEKS_OF_A_WINDOW = 4


def load_real(source: Any, options: dict[str, Any]) -> Trace:
    """The log on a real machine: rigid, unless the options say otherwise."""
    is_rigid = options.get("throttle") is None and options.get("shrink") is None
    return load_trace(source, **options | {"rigid": True} if is_rigid else options)


def at_site(trace: Trace, site: Site) -> Trace:
    if trace.shaping.throttle is None:
        return trace
    curve, notes = throttle_above_idle(trace.shaping, site.idle_part)
    return trace.noting(notes).shaped(dataclasses.replace(trace.shaping, throttle=curve))


def calendars_for(site: Site, trace: Trace, plain: Scenario) -> Calendars:
    """Over all the episodes of `plain`, which is the trace's scenario."""
    assert isinstance(plain.workload, TraceReplay) and plain.problem.processors
    starts = episode_starts(trace, plain.workload)
    ends = [_recorded_end(plain.workload, number) for number in range(len(starts))]
    needed = float((starts + ends).max() - starts[0])
    return Calendars(site, trace, plain.problem.processors, float(starts[0]), needed)


def _recorded_end(workload: TraceReplay, number: int) -> float:
    jobs, waits = workload.episodes[number], workload.waits(number)
    return float((jobs.arrival + jobs.size + (0 if waits is None else np.nan_to_num(waits))).max())


def site_problem(plain: Scenario, calendars: Calendars, cap: Calendar | None) -> Problem:
    budget, weight = calendars.budget(cap), calendars.energy_weight()
    if cap is not None:
        _require_runnable(plain, calendars, cap, as_piecewise(budget))
    has_changes = isinstance(budget, Piecewise) or isinstance(weight, Piecewise)
    levels: dict[str, Any] = {"power_budget": budget, "energy_weight": weight}
    step = FORECAST_STEP if has_changes else None
    return dataclasses.replace(plain.problem, **levels, forecast_step=step)


def _require_runnable(
    plain: Scenario, calendars: Calendars, cap: Calendar, budget: Piecewise
) -> None:
    assert isinstance(plain.workload, TraceReplay)
    restart = plain.problem.restart
    highest, lasting = budget.values.max(), _highest_lasting(budget, restart)
    site, processors = calendars.site, calendars.processors
    for number, jobs in enumerate(plain.workload.episodes):
        points = jobs.curves().points
        fits = (points[:, SPEED] > 0) & (points[:, PROCESSORS] <= processors)
        least = np.where(fits, points[:, POWER], np.inf).min(axis=1)[jobs.curves().kind]
        is_barred = (least > highest * SLACK) & (least < np.inf)  # else the machine is at fault
        if is_barred.any():
            job = int(np.argmax(least * is_barred if np.isfinite(least).all() else is_barred))
            part = site.idle_part + (1 - site.idle_part) * least[job] / processors
            power = f" ({spoken_power(part * site.watts * processors)})" if site.watts else ""
            raise ValueError(
                f"no hour of --cap {cap.label} lets job {plain.workload.job_ids(number)[job]} run: "
                f"it needs {part:.1%} of the full draw{power}. Lift --cap for some hours, or let "
                "jobs run on less, with --throttle or --shrink."
            )
        is_stuck = (least > lasting * SLACK) & (least < np.inf) & (jobs.size > restart)
        if is_stuck.any():
            raise ValueError(
                f"--cap {cap.label} never lets job "
                f"{plain.workload.job_ids(number)[int(is_stuck.argmax())]} run for longer than a "
                f"restart takes, {restart:g} s. Lift --cap for longer, or shorten --restart."
            )


def _highest_lasting(budget: Piecewise, length: float) -> float:
    """The highest level that it stays at or above for longer than `length`."""
    edges = np.append(budget.times, budget.period or np.inf)
    for level in np.unique(budget.values)[:0:-1]:
        changes = np.flatnonzero(np.diff(np.r_[False, budget.values >= level, False]))
        if (edges[changes[1::2]] - edges[changes[::2]]).max() > length:
            return float(level)
    return float(budget.values.min())


@dataclass(frozen=True)
class SiteScenario(TraceScenario):
    """`problem` starts with the first episode, and `starts` say how much later each one does."""

    starts: FloatArray = field(default_factory=lambda: np.zeros(1), repr=False, compare=False)
    parts: tuple[Site, Trace, Scenario] | None = field(default=None, repr=False, compare=False)

    @classmethod
    def of(cls, site: Site, trace: Trace, plain: Scenario) -> SiteScenario:
        """`plain` is the trace's scenario, with the machine's size and restart time."""
        assert isinstance(plain.workload, TraceReplay)
        if site.carbon is not None or (site.price is not None and site.wait_cost is None):
            raise ValueError(
                "outside what-if there is no bill, and a price counts only against waiting: give "
                "--wait-cost with --price, and leave --carbon out."
            )
        calendars = calendars_for(site, trace, plain)
        cap = None if site.cap is None else calendars.cap(site.cap)
        notes = [note for note in plain.notes if not (site.wait_cost and "energy weight" in note)]
        notes += [*calendars.notes, *(n for c in (cap, calendars.price) if c for n in c.notes)]
        starts = episode_starts(trace, plain.workload)
        problem = site_problem(plain, calendars, cap)
        parts = site, trace, plain
        own = plain.workload, problem, plain.name, tuple(notes), None, starts - starts[0], parts
        return cls(*own, trace=trace)

    def for_tuning(self) -> SiteScenario | None:
        assert self.parts is not None
        site, _, plain = self.parts
        past = plain.for_tuning()
        return self.of(site, past.trace, past) if isinstance(past, TraceScenario) else None

    def draw(self, rng: np.random.Generator) -> tuple[Jobs, Problem]:
        number = int(rng.integers(len(self.starts)))
        return self.episode(number), self.episode_problem(number)

    def sample_problem(self, seed: int | None = None) -> Problem:
        return self.draw(np.random.default_rng(seed))[1]

    def episode_problem(self, number: int, seed: int = 0) -> Problem:
        if len(self.starts) == 1:
            return self.problem
        jobs, start = self.episode(number), float(self.starts[number])
        length = WEEK * ((jobs.arrival + jobs.size).max() // WEEK + _SPARE_WEEKS_OF_A_WINDOW)
        levels: dict[str, Any] = {
            name: _cut(whole, start, length)
            for name in ("power_budget", "energy_weight")
            if isinstance(whole := getattr(self.problem, name), Piecewise)
        }
        return dataclasses.replace(self.problem, **levels)

    def override(
        self,
        alpha: float | None = None,
        power_budget: float | Piecewise | None = None,
        energy_weight: float | Piecewise | None = None,
        processors: int | None = None,
        restart: float | None = None,
    ) -> Scenario:
        """A cap in per cent follows the processors."""
        if power_budget is not None or energy_weight is not None:
            raise ValueError(
                "--cap, --price and --watts take the place of --power-budget and --energy-weight; "
                "give one kind or the other."
            )
        assert self.parts is not None
        site, trace, plain = self.parts
        changed = plain.override(alpha, processors=processors, restart=restart)
        return (
            self
            if changed is plain
            else dataclasses.replace(self.of(site, trace, changed), name=self.name)
        )


def _cut(levels: Piecewise, start: float, length: float) -> Piecewise:
    times = levels.times - start
    inside = (times > 0) & (times < length)
    return Piecewise(
        np.append(0, times[inside]), np.append(levels(start), levels.values[inside]), length
    )
