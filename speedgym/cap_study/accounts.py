"""From a schedule's jobs and power to its figures: waits, energy, the peak, the bill and CO2."""

import dataclasses
import datetime as dt
from typing import Any

import numpy as np

from speedgym.bench.tables import computed
from speedgym.cap_study.metrics import Figures, Row
from speedgym.cap_study.result import WEEK_SPANS, Week, Widths
from speedgym.logs.clock import DAY, HOUR, WEEK, date_from
from speedgym.logs.dates import as_written
from speedgym.model.curve import POWER
from speedgym.model.piecewise import Piecewise, as_piecewise
from speedgym.model.points import LEEWAY
from speedgym.model.recording import PowerTrace
from speedgym.rules.machines.profile import MOMENT
from speedgym.site.calendars import Calendar
from speedgym.site.power import Calendars
from speedgym.support.arrays import FloatArray

_MOST_WIDTHS, _QUARTER = 8, HOUR // 4


class Accounts:
    """Power is in busy processors above idle, as in the dynamics, until it is turned into kWh.

    The `earlier` jobs' waits are not counted, and the first of them are `under_way` at the start.
    `rate` is the demand charge on a kW.
    """

    def __init__(
        self, log: Any, calendars: Calendars, caps: Any, options: Any, earlier: int, rate: Any
    ) -> None:
        self._all, self._counted, self._rate = log.episodes[0], slice(earlier, None), rate
        self._jobs, self._recorded = self._all.take(self._counted), log.recorded[self._counted]
        self.calendars, self.caps, self._site, self.span = calendars, caps, calendars.site, 0.0
        self._group, self.widths = _group_by_width(self._jobs.width)
        self.period = next((p for p in (WEEK, DAY) if self._jobs.arrival[-1] > 3 * p), HOUR)
        self.periods, self._period = np.unique(self._jobs.arrival // self.period, False, True)
        waits = log.recorded.wait
        self.under_way = 0 if waits is None else int((waits[:earlier] == 0).sum())
        self._last_billed = self._jobs.arrival[-1] if options.until else calendars.span.needed - 1
        self._midnights = self._chosen_week(options.week)
        self._edges = np.linspace(self._midnights[0], self._midnights[-1], WEEK_SPANS + 1)

    def recorded(self, record: Any) -> dict[str, Any]:
        wait, power = np.nan_to_num(record.wait), 1 if record.power is None else record.power
        start, end = record.starts_and_ends()
        draw = PowerTrace.of_jobs(start, end, self._all.width * power)
        return self.figures(None, np.array([wait + self._all.size, 0 * wait, wait, 0 * wait]), draw)

    def figures(self, cap: Calendar | None, per_job: Any, draw: PowerTrace) -> dict[str, Any]:
        """Of one replay. Idle energy is left to `with_idle_power`, once the span is known."""
        self.span = max(self.span, float(draw.times[-1]))
        *_, flow_time, _energy, wait, restarts = per_job[:, self._counted]
        against, idle = cap or next(iter(self.caps), None), self._site.idle_part
        accounts = self._energy(draw, (self._site.watts or 0) - self._site.idle_watts)
        accounts |= self._peak(draw, accounts.get("bill", 0)) if self._site.watts else {}
        accounts |= self._over(against, draw, per_job if cap else None) if against else {}
        played = Figures(self._jobs, self._recorded, flow_time, wait, restarts.sum(), accounts)
        week = draw.means(self._edges) / self.calendars.processors
        return computed(Row, played) | {
            "wait_by_width": np.bincount(self._group, wait) / np.bincount(self._group),
            "wait_by_period": np.bincount(self._period, wait) / np.bincount(self._period),
            "week_power": _rounded(idle + (1 - idle) * week.clip(0)),
        }

    def _peak(self, draw: PowerTrace, bill: float) -> dict[str, float]:
        """By the clock's quarters. Work that is pushed past the log's last month stays in it."""
        site, span = self._site, self.calendars.span
        edges = np.arange(-((span.start or 0) % _QUARTER), draw.times[-1] + _QUARTER, _QUARTER)
        idle = site.idle_watts * self.calendars.processors / 1000
        kw = idle + draw.means(edges) * (site.watts - site.idle_watts) / 1000
        if self._rate is None:
            return {"peak_kw": kw.max()}
        # A log with no date starts on 1 January.
        times = np.append(edges[:-1], np.inf).clip(0, max(self._last_billed, 0)) + (span.start or 0)
        months = as_written(times, span.zone or dt.UTC).astype("M8[s]").astype("M8[M]").astype(int)
        np.maximum.at(peaks := np.full(np.ptp(months) + 1, idle), months[:-1] - months[0], kw)
        charge = self._rate * peaks.sum()
        return {"peak_kw": kw.max(), "demand_charge": charge, "bill": bill + charge}

    def with_idle_power(self, row: Row) -> Row:
        always = PowerTrace(np.array([0, self.span]), np.array([self.calendars.processors, 0.0]))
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
            ("bill", self.calendars.price, kwh),
            ("co2_kg", self.calendars.carbon, kwh / 1000),
        ):
            if calendar is not None:
                times, power, levels = _merged(draw, calendar.levels)
                figures[name] = factor * float((power * levels) @ np.diff(times))
        return figures

    def _over(self, cap: Calendar, draw: PowerTrace, per_job: Any) -> dict[str, float]:
        """The hours over the cap; and for its own rows, the jobs that were the cause."""
        times, power, allowed = _merged(draw, as_piecewise(self.calendars.budget(cap)))
        # A step that ends as the cap falls may end a rounding after it.
        lengths = np.diff(times) * (np.diff(times) > 10 * MOMENT)
        over = np.append(0, np.cumsum(lengths * (power > allowed * LEEWAY + 1e-6)))
        found = {"hours_over_cap": over[-1] / HOUR}
        if per_job is None:
            return found
        jobs, (_, end, flow_time, _, wait, _) = self._all, per_job
        start, least = end - flow_time + wait, jobs.curves().points[jobs.curves().kind, POWER, 1]
        due = end if jobs.estimate is None else np.minimum(start + jobs.estimate, end)
        steps = np.searchsorted(times, np.ravel([start + 1, due - 1], "F")).clip(1, len(allowed))
        lowest = np.minimum.reduceat(allowed, steps - 1)[::2]
        is_unfit = least > np.minimum(lowest, allowed[steps[1::2] - 1]) * LEEWAY
        is_unfit &= np.interp(due, times, over) > np.interp(start, times, over) + 1
        is_unfit[: self.under_way] = False
        overran = (end - due > 1) & (np.interp(end, times, over) > np.interp(due, times, over))
        return found | {"unfit_jobs": is_unfit.sum(), "overrunning_jobs": overran.sum()}

    def _chosen_week(self, given: str | None) -> FloatArray:
        """Its eight midnights. By default it is the week in which the most work arrived."""
        start, zone = self.calendars.span.start, self.calendars.span.zone or dt.UTC
        jobs, last = self._jobs, self.calendars.span.needed
        if start is None and given is not None:
            raise ValueError("--week is a date, and the log has none; give --first-arrival too.")
        first = dt.datetime.fromtimestamp(start or 4 * DAY, zone)
        monday = dt.datetime.combine(first.date() - dt.timedelta(first.weekday()), dt.time(), zone)
        if given is None:
            weeks = (jobs.arrival + first.timestamp() - monday.timestamp()) // WEEK
            later = 7 * int(np.bincount(weeks.astype(np.int64), jobs.size * jobs.width).argmax())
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
        def means(calendar: Calendar | None) -> Any:
            if calendar is None:
                return None
            times, values = _unrolled(calendar.levels, self._edges[-1])
            steps = PowerTrace(np.append(min(self._edges[0], 0), times[1:]), values)
            return _rounded(steps.means(self._edges))

        price, carbon = means(self.calendars.price), means(self.calendars.carbon)
        places = np.interp(self._midnights, self._edges[[0, -1]], [0, WEEK_SPANS]).tolist()
        caps = {cap.label: means(cap) for cap in self.caps}
        start = places[np.count_nonzero(self._midnights[1:] <= 0)]
        return Week(self._title, places[:-1], self._days[:-1], caps, price, carbon, start)


def _group_by_width(width: Any) -> tuple[Any, list[Widths]]:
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
