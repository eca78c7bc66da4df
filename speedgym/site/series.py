"""A changing budget, cap, price or carbon intensity, from a table of times and values."""

import calendar
import datetime as dt
import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from speedgym.logs import dates, names
from speedgym.logs.clock import DAY, HOUR, length_of_time, spoken_date, zone_named
from speedgym.logs.formats import open_table
from speedgym.logs.options import ReadOptions, require_one_of, table_options
from speedgym.logs.parser import Parser
from speedgym.logs.table import Table
from speedgym.model.piecewise import Piecewise
from speedgym.site.series_columns import HOURLY_VALUES, SeriesColumns, by_hours
from speedgym.site.units import Quantity, Unit
from speedgym.support import checks
from speedgym.support.arrays import BoolArray, FloatArray, IntArray
from speedgym.support.text import counted

# The columns of markets that keep standard time all year: Australia's, Ontario's and MISO's.
_STANDARD_TIME = {
    "UTC+10": r"\b(rrp|interval datetime|settlement ?date(?!.*settlement ?period))\b",
    "UTC-5": r"\b(hoep|ontario|miso|mkthour|market ?day)\b",
}


@dataclass(frozen=True, eq=False)
class Series:
    """Values in order of time, each from the start of its interval.

    Attributes:
        name, column: the file, and the header of its values.
        times: seconds. With `kind` "dated" they are Unix times, as if in UTC where no zone is
            known. With "clock" they count from midnight, and with "numbers" from 0.
        end: when the last value stops holding; infinite if the series has no regular step.
        zone: the one that the file or its option states.
        market_zone: if none is stated, that of a market with these columns and no daylight saving.
        stated: the header, and the other texts that may state the values' unit.
        gap: a sentence on the first time that no value is given for, if there is one.
    """

    name: str
    column: str
    kind: str
    times: FloatArray
    values: FloatArray
    end: float
    zone: str | None
    market_zone: str | None
    stated: list[str]
    gap: str | None
    notes: list[str]

    def levels(self, period: float | str | None) -> Piecewise:
        """With time 0 at its start. What was assumed in reading it becomes a warning."""
        repeat = None if period is None else length_of_time("period", period)
        for doubt in (*self.notes, *filter(None, [self.gap])):
            warnings.warn(f"{self.name}: {doubt}", stacklevel=3)
        try:
            return Piecewise(self.times - self.times[0], self.values, repeat)
        except ValueError as error:
            raise ValueError(f"{self.name}: {error}") from None


@dataclass(frozen=True)
class Source:
    """What the user gave for one quantity, and the options of its file.

    Attributes:
        stamps: whether its times are the "start" or the "end" of their intervals.
        shift: whole weeks by which its dates are moved.
        repeat: whether a file that is shorter than the log is repeated, by whole weeks.
    """

    quantity: Quantity
    given: Any
    options: ReadOptions
    column: Any = None
    unit: str | None = None
    stamps: str | None = None
    shift: int | None = None
    repeat: bool = False

    def __post_init__(self) -> None:
        require_one_of("stamps", self.stamps, ("start", "end"))

    @classmethod
    def of(
        cls, quantity: Quantity, given: Any, options: Mapping[str, Any], prefix: str | None = None
    ) -> "Source":
        """`options` go by the last words of their flags, which start with `prefix`."""
        rest = {"time_zone" if name == "zone" else name: own for name, own in options.items()}
        own = {n: rest.pop(n) for n in ("column", "unit", "stamps", "shift", "repeat") if n in rest}
        prefix = f"--{quantity.name}-" if prefix is None else prefix
        return cls(quantity, given, table_options(rest, prefix), **own)

    def flag(self, option: str = "", value: str = "") -> str:
        return self.options.flag(option, value).rstrip("-")

    @property
    def is_file(self) -> bool:
        is_table = any(hasattr(self.given, name) for name in ("__fspath__", "read", "iloc"))
        return is_table or (isinstance(self.given, str) and os.path.exists(self.given))  # noqa: PTH110

    def series(self, local_zone: str | None = None) -> Series:
        """`local_zone` is that of dates for which neither the file nor an option gives one."""
        with open_table(self.given, self.options, headless=("time", "value")) as table:
            return self.series_in(table, local_zone)

    def series_in(self, table: Table, local_zone: str | None = None) -> Series:
        with np.errstate(all="ignore"):
            return _Builder(table, self).series(local_zone)

    def unit_of(self, series: Series) -> Unit | None:
        """As the option gives it or the file states it; None if that leaves any doubt."""
        if self.unit is not None:
            if not (given := self.quantity.unit_named(self.unit)):
                example = f"give a whole unit, as in {self.quantity.example.split(' or ')[-1]}"
                raise ValueError(f"{self.flag('unit')} is {self.unit!r}; {example}.")
            return given
        # A currency may stand in one place, and the amount of energy in another.
        units = [unit for unit in map(self.quantity.unit_in, series.stated) if unit]
        units = units or [unit for unit in [self.quantity.unit_in(" ".join(series.stated))] if unit]
        if len({unit.factor for unit in units}) != 1:
            return None
        unit = max(units, key=lambda unit: unit.name)
        may_be_cents = unit == Unit(1.0) and self.quantity.name == "price"
        return None if may_be_cents and np.median(series.values) >= 1 else unit


class _Builder:
    """`_rows` are the table's rows that are in the series, and `_moments` their times."""

    def __init__(self, table: Table, source: Source) -> None:
        rows = table.sound_rows(range(len(table.names)), source.options, "times and values")
        column = None if source.column is None else str(source.column)
        if column is None and (turned := by_hours(table, rows)):
            (table, rows), column = turned, HOURLY_VALUES
        self._table, self._source, parser = table, source, Parser(table, rows, source.options)
        self._found = found = SeriesColumns(parser, column, source.stamps)
        value, self._stated = found.value(source.quantity)
        self._times = parser.moments(found.time, found.date, is_series=True, has_unit=False)
        self._values = parser.numbers(value)
        self._lengths = found.lengths(parser.date_order(self._times.column))
        self._rows: IntArray = np.arange(rows.count)
        self._moments: FloatArray = self._times.numbers + self._times.origin
        self._notes: list[str] = []

    def series(self, local_zone: str | None) -> Series:
        times, least = self._times, -np.inf if self._times.is_dated else 0
        if (is_bad := ~((self._moments >= least) & (self._moments <= checks.LARGEST))).any():
            kind = "date" if times.is_dated else "time, at least 0"
            row, flag = int(is_bad.argmax()), self._source.flag("date_format")
            way_out = f"Give a rare spelling with {flag}" if times.unreadable[row] else "Correct it"
            raise times.column.error(row, f"; it must be a {kind}. {way_out}.")
        own_zone = self._own_zone()
        name = (own_zone or local_zone) if times.is_zoneless else None
        zone = None if name is None else zone_named(name, self._source.flag("time_zone"))
        if self._found.counters:
            self._add_counted(zone)
        if self._moments[0] > self._moments[-1]:  # the newest first
            self._keep(self._rows[::-1])
        if zone is not None:
            self._localize(zone)
        self._keep(np.argsort(self._moments, kind="stable"))
        self._require_distinct(zone)
        values = self._checked_values()
        step, gap = self._step_and_gap(zone)
        starts, end = self._moments, float(self._moments[-1] + step)
        if self._found.marks_ends:
            first = starts[0] - np.append(np.diff(starts), HOUR)[0] if times.is_dated else 0
            starts, end = np.append(first, starts[:-1]), float(starts[-1])
        if not times.is_dated and starts[0] != 0:
            way_out = f"add a row for time 0, or say {self._source.flag('stamps', 'end')}"
            raise times.column.error(self._rows[0], f"; {way_out}.")
        is_clock = ":" in times.column.text(0) or np.array_equal(starts, HOUR * np.arange(24))
        kind = "dated" if times.is_dated else "clock" if is_clock else "numbers"
        described = self._table.name, self._values.column.name, kind
        zones = own_zone, None if own_zone or not times.is_dated else self._market_zone()
        return Series(*described, starts, values, end, *zones, self._stated, gap, self._notes)

    def _own_zone(self) -> str | None:
        """UTC in a header leaves no doubt. Any other zone there gives way to the user's."""
        if not self._times.is_zoneless:
            return (dates.zone_of_offsets(self._times) or "UTC") if self._times.is_dated else None
        stated = self._found.zone()
        return stated if stated == "UTC" else self._source.options.time_zone or stated

    def _market_zone(self) -> str | None:
        header = " / ".join(map(names.spoken, self._table.names))
        return next((zone for zone, own in _STANDARD_TIME.items() if re.search(own, header)), None)

    def _keep(self, places: IntArray) -> None:
        self._rows, self._moments = self._rows[places], self._moments[places]

    def _add_counted(self, zone: dt.tzinfo | None) -> None:
        """A day of 23 or 25 hours may number them in turn, or by the clock, which ends at 24."""
        days, zone = self._moments, zone or dt.UTC
        midnight = dates.in_zone(days, zone, skipped="shift_forward")
        lengths = dates.in_zone(days + DAY, zone, skipped="shift_forward") - midnight
        seconds = self._found.counted_seconds(days, lengths)
        self._moments = days + seconds
        for day in np.unique(days[lengths != DAY]):
            own = np.sort(seconds[rows := days == day])
            steps = set(np.diff(own))
            if len(steps) == 1 and own[-1] + (0 if self._found.marks_ends else steps.pop()) != DAY:
                self._moments[rows] = dates.as_written(midnight[rows] + seconds[rows], zone)

    def _localize(self, zone: dt.tzinfo) -> None:
        """Of an hour that comes twice, the first rows are summer's."""

        def readings(back: float) -> tuple[FloatArray, FloatArray, BoolArray]:
            summer, winter = (
                dates.in_zone(self._moments - back, zone, s) + back for s in (True, False)
            )
            return summer, winter, (summer < winter) & (counts[time] == 1)

        _, first, time, counts = np.unique(self._moments, True, True, True)
        # An interval's end is written by the clock at its end, or by the clock at its start.
        step = np.median(np.diff(self._moments)) if self._found.marks_ends and len(first) > 1 else 0
        choices = map(readings, {0.0: 0, float(step): 0})
        summer, winter, is_alone = min(choices, key=lambda r: np.isnan(r[0]).sum() + r[2].sum())
        is_skipped = np.isnan(summer)
        for applies, what in (
            (is_skipped & ~np.isnan(self._values.numbers[self._rows]), "skips, and was dropped"),
            (is_alone, "has twice, and its one value serves both"),
        ):
            for row in self._rows[applies][:1]:
                place, text = self._times.column.place(row), self._times.column.text(row)
                self._notes.append(f"{text} on {place} is a time that {zone} {what}.")
        moments = np.where(first[time] == np.arange(len(time)), summer, winter)
        self._rows = np.append(self._rows[~is_skipped], self._rows[is_alone])
        self._moments = np.append(moments[~is_skipped], winter[is_alone])
        if not len(self._rows):
            raise self._table.error(f"none of its times exists in {zone}.")

    def _require_distinct(self, zone: dt.tzinfo | None) -> None:
        if (repeats := np.flatnonzero(np.diff(self._moments) == 0)).size:
            flag, (above, row) = self._source.flag, self._rows[repeats[0] :][:2]
            where = flag("where", self._found.condition_parting(above, row))
            way_out = f"Keep the rows of one area, as with {where}."
            if zone is None and self._times.is_zoneless and 2 * len(repeats) < len(self._rows):
                way_out = f"If the clocks went back, give the zone: {flag('time_zone')}."
            raise self._times.column.error(row, f"; give each time only once. {way_out}")

    def _checked_values(self) -> FloatArray:
        """A download may run on into hours that have no value yet."""
        values = self._values.numbers[self._rows]
        given = np.flatnonzero(~np.isnan(values) | self._values.unreadable[self._rows])
        if self._times.is_dated and given.size and (later := len(values) - 1 - given[-1]):
            self._notes.append(f"It ends before its last {counted(later, 'row')}, with no value.")
            self._keep(np.arange(given[-1] + 1))
        values = values[: len(self._rows)]
        if (is_bad := ~(np.abs(values) <= checks.LARGEST)).any():
            row = self._rows[is_bad.argmax()]
            raise self._values.column.error(row, "; it must be a number. Fill it in.")
        return np.asarray(values)

    def _step_and_gap(self, zone: dt.tzinfo | None) -> tuple[float, str | None]:
        """How long the last value holds, and where one is missing."""
        steps, times = np.diff(self._moments), self._times
        is_gap, last = _gaps(steps) if times.is_dated else (np.zeros(len(steps), bool), np.inf)
        if 28 * DAY - HOUR <= last <= 31 * DAY + HOUR:  # a value for each month
            date = dt.datetime.fromtimestamp(self._moments[-1] + DAY, dt.UTC)
            last = DAY * calendar.monthrange(date.year, date.month)[1]
        if self._lengths is not None:
            lengths = self._lengths[self._rows]
            # Across a change of the clocks, an interval's length as written is an hour out.
            step = np.minimum(steps, np.abs(np.diff(times.numbers[self._rows])))
            is_gap = np.where(lengths[:-1] > 0, step > lengths[:-1], is_gap)
            last = float(lengths[-1]) if lengths[-1] > 0 else last
        if not times.is_dated and self._lengths is not None:  # the day must reach midnight
            is_gap = np.append(is_gap, self._moments[-1] + last < DAY)
        if not is_gap.any():
            return last, None
        at = int(is_gap.argmax())
        if not times.is_dated:
            return last, f"it has a gap after the interval on {times.column.place(self._rows[at])}."
        ended = self._moments[at] + (0 if self._lengths is None else np.fmax(lengths[at], 0))
        first, second = (spoken_date(time, zone) for time in (ended, self._moments[at + 1]))
        place = times.column.place(self._rows[at + 1])
        gap = f"it has a gap from {first} to {second}, before {place}."
        if zone is None and times.is_zoneless and steps[at] <= 2 * HOUR:
            gap += f" If the clocks went forward, give the zone: {self._source.flag('time_zone')}."
        return last, gap


def _gaps(steps: FloatArray) -> tuple[BoolArray, float]:
    """Which steps are gaps, and the last step. A list of the times of changes has neither."""
    lengths, counts = np.unique(steps, return_counts=True)
    is_usual = np.isin(lengths, (300, 900, 1800, HOUR)) & (2 * counts > len(steps))
    is_even = len(steps) > 1 and np.isclose(steps[1:], steps[:-1], rtol=0.11).mean() >= 0.75
    if not (is_usual.any() or is_even):
        return np.zeros(len(steps), bool), np.inf
    # A series may change its step for good, as day-ahead prices did in 2025.
    usual = lengths[counts >= min(counts.max(), 20)].max()
    around = np.maximum(np.append(0, steps[:-1]), np.append(steps[1:], 0))
    return (steps > 1.4 * usual) | ((steps > 1.4 * around) & (around > 0)), float(steps[-1])
