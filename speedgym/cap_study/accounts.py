"""From a schedule's jobs and power to a row: waits, energy, the bill and CO2."""

import dataclasses
import datetime as dt
from collections.abc import Sequence
from typing import Any

import numpy as np

from speedgym.bench.tables import computed
from speedgym.cap_study.metrics import Figures, Row
from speedgym.cap_study.result import WEEK_SPANS, Week, Widths
from speedgym.logs.clock import DAY, WEEK, date_from
from speedgym.model.piecewise import Piecewise, as_piecewise
from speedgym.model.points import LEEWAY
from speedgym.model.recording import PowerTrace
from speedgym.site.calendars import Calendar
from speedgym.site.power import Calendars
from speedgym.support.arrays import FloatArray
from speedgym.workloads.log_replay import TraceReplay

HOUR = 3600
_MOST_WIDTHS = 8


class Accounts:
    """Power is in busy processors above idle, as in the dynamics, until it is turned into kWh."""

    def __init__(
        self, log: TraceReplay, calendars: Calendars, caps: Sequence[Calendar], week: str | None
    ) -> None:
        jobs, self._recorded = log.episodes[0], log.recorded
        assert jobs.width is not None
        self._jobs, self._calendars, self._caps = jobs, calendars, caps
        self._site = calendars.site
        self._group, self.widths = _group_by_width(jobs.width)
        self._midnights = self._chosen_week(week)
        self._edges = np.linspace(self._midnights[0], self._midnights[-1], WEEK_SPANS + 1)
        self.span = 0.0

    def row(
        self,
        agent: str,
        cap: Calendar | None,
        flow_time: FloatArray,
        wait: FloatArray,
        restarts: int,
        draw: PowerTrace,
    ) -> Row:
        """Its energy is without idle power, which `with_idle_power` adds once the span is known."""
        self.span = max(self.span, float(draw.times[-1]))
        by_width = np.bincount(self._group, wait) / [each.jobs for each in self.widths]
        against = cap or (self._caps[0] if self._caps else None)
        idle = self._site.idle_part
        week = draw.means(self._edges) / self._calendars.processors
        accounts = self._energy(draw, (self._site.watts or 0) - self._site.idle_watts)
        accounts |= {"hours_over_cap": self._hours_over(against, draw)} if against else {}
        return Row(
            agent,
            cap is not None,
            cap.label if cap else None,
            **computed(
                Row, Figures(self._jobs, self._recorded, flow_time, wait, restarts, accounts)
            ),
            wait_by_width=by_width.tolist(),
            week_power=_rounded(idle + (1 - idle) * week.clip(0)),
        )

    def with_idle_power(self, row: Row) -> Row:
        always = PowerTrace(np.array([0, self.span]), np.array([self._calendars.processors, 0.0]))
        added = self._energy(always, self._site.idle_watts) if row.error is None else {}
        sums: dict[str, Any] = {name: getattr(row, name) + more for name, more in added.items()}
        return dataclasses.replace(row, **sums)

    def _energy(self, draw: PowerTrace, watts: float) -> dict[str, Any]:
        """The kWh, bill and CO2 of a draw, each unit of which is so many watts."""
        if self._site.watts is None:
            return {}
        kwh = watts / 1000 / HOUR
        figures = {"kwh": kwh * float(draw.power[:-1] @ np.diff(draw.times))}
        for name, calendar, factor in (
            ("bill", self._calendars.price, kwh),
            ("co2_kg", self._calendars.carbon, kwh / 1000),
        ):
            if calendar is not None:
                times, power, levels = _merged(draw, calendar.levels)
                figures[name] = factor * float((power * levels) @ np.diff(times))
        return figures

    def _hours_over(self, cap: Calendar, draw: PowerTrace) -> float:
        times, power, allowed = _merged(draw, as_piecewise(self._calendars.budget(cap)))
        # A step that ends as the cap falls may end a rounding after it.
        lengths = np.diff(times)
        is_over = (power > allowed * LEEWAY + 1e-6) & (lengths > 16 * np.spacing(times[1:]))
        return float(lengths[is_over].sum() / HOUR)

    def _chosen_week(self, given: str | None) -> FloatArray:
        """Its eight midnights. By default it is the week in which the most work arrived."""
        start, zone = self._calendars.span.start, self._calendars.span.zone or dt.UTC
        jobs, last = self._jobs, self._calendars.span.needed
        if start is None and given is not None:
            raise ValueError("--week is a date, and the log has none; give --first-arrival too.")
        first = dt.datetime.fromtimestamp(start or 4 * DAY, zone)
        monday = first.replace(hour=0, minute=0, second=0, microsecond=0) - dt.timedelta(
            first.weekday()
        )
        if given is None:
            weeks = (jobs.arrival + first.timestamp() - monday.timestamp()) // WEEK
            later = 7 * int(np.bincount(weeks.astype(np.int64), jobs.size * jobs.width).argmax())  # type: ignore[operator]
        else:
            later = (date_from(given, "--week").date() - monday.date()).days // 7 * 7
        days = [monday + dt.timedelta(later + day) for day in range(8)]
        midnights = np.array([day.timestamp() for day in days]) - first.timestamp()
        if midnights[-1] <= 0 or midnights[0] > last:
            end = first + dt.timedelta(seconds=last)
            raise ValueError(
                f"--week is {given}; give a day from {first:%Y-%m-%d} to {end:%Y-%m-%d}."
            )
        self._days = [
            f"{day:%a %d}" if start else f"day {later + at + 1}" for at, day in enumerate(days)
        ]
        self._title = f"the week of {days[0]:%Y-%m-%d}" if start else f"week {later // 7 + 1}"
        return np.asarray(midnights)

    def week(self) -> Week:
        def means(calendar: Calendar) -> Any:
            times, values = _unrolled(calendar.levels, self._edges[-1])
            steps = PowerTrace(np.append(min(self._edges[0], 0), times[1:]), values)
            return _rounded(steps.means(self._edges))

        price, carbon = self._calendars.price, self._calendars.carbon
        places = np.interp(self._midnights, self._edges[[0, -1]], [0, WEEK_SPANS])
        caps = {cap.label: means(cap) for cap in self._caps}
        return Week(
            self._title,
            places[:-1].tolist(),
            self._days[:-1],
            caps,
            means(price) if price else None,
            means(carbon) if carbon else None,
        )


def _group_by_width(width: FloatArray) -> tuple[Any, list[Widths]]:
    """Each job's group. They end at powers of 2, or of 4 and more on a large machine."""
    doublings = np.ceil(np.log2(width)).astype(np.int64)
    step = -(-(int(np.ptp(doublings)) + 1) // _MOST_WIDTHS)
    groups, group = np.unique(-(-doublings // step), return_inverse=True)
    own = (width[group == each] for each in range(len(groups)))
    return group, [Widths(int(each.min()), int(each.max()), len(each)) for each in own]


def _unrolled(levels: Piecewise, until: float) -> tuple[FloatArray, FloatArray]:
    if levels.period is None or until <= levels.period:
        return levels.times, levels.values
    laps = levels.period * np.arange(until // levels.period + 1)
    return (laps[:, None] + levels.times).ravel(), np.tile(levels.values, len(laps))


def _merged(draw: PowerTrace, levels: Piecewise) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The times at which either changes, and the power and the level from each to the next."""
    changes, values = _unrolled(levels, draw.times[-1])
    times = np.union1d(draw.times, changes[(changes > draw.times[0]) & (changes < draw.times[-1])])
    power = draw.power[np.searchsorted(draw.times, times[:-1], side="right") - 1]
    return times, power, values[np.searchsorted(changes, times[:-1], side="right") - 1]


def _rounded(values: FloatArray) -> list[float]:
    return [float(f"{value:.5g}") for value in values.round(9) + 0.0]
