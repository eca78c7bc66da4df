"""A changing budget, price or carbon intensity, from a table of times and values."""

import dataclasses
import datetime as dt
import functools
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from speedgym.logs.cells import Values, cell_error
from speedgym.logs.clock import DAY, spoken_date, zone_named
from speedgym.logs.interpreter import Interpreter
from speedgym.logs.intervals import interval_lengths
from speedgym.logs.options import Reading
from speedgym.logs.series_columns import Hints as Hints
from speedgym.logs.series_columns import SeriesColumns, find_columns
from speedgym.logs.series_zones import zone_in, zone_of_offsets
from speedgym.logs.small_table import open_small_table, read_whole, without_flags
from speedgym.logs.table import Table
from speedgym.logs.trace import counted
from speedgym.logs.units import HOURS, length_of_time
from speedgym.model import checks
from speedgym.model.piecewise import Piecewise
from speedgym.support.arrays import BoolArray, FloatArray, IntArray

_OPTIONS = ("columns", "time_unit", "date_order", "date_format", "time_zone", "decimal", "encoding")
_SPELLINGS = "Write dates as 2024-01-31 08:00, all with a zone or none, and numbers as 1234.5."
_REGULAR = 0.75  # of a series' steps are as long as the one before, if it has a step at all
_FEWEST_OF_A_STEP = 20
_HOUR = 3600


@dataclass(frozen=True, eq=False)
class Series:
    """Values in order of time.

    Attributes:
        name, column: the file, and the header of its values.
        times: seconds. With `kind` "dated" they are Unix times, and with "as written" the same for
            dates in no known zone. With "clock" they count from midnight, and else from 0.
        end: when the last value stops holding; infinite if the series has no regular step.
        zone: the one that its dates were read in, if they did not each bring their own.
        shown_zone: if they did, one that fits their offsets.
        gap: a sentence on the first time that no value is given for, if there is one.
    """

    name: str
    column: str
    kind: str
    times: FloatArray
    values: FloatArray
    end: float
    zone: dt.tzinfo | None
    gap: str | None
    notes: tuple[str, ...]
    shown_zone: dt.tzinfo | None = None


def load_levels(path: Any, period: float | str | None, options: Mapping[str, Any]) -> Piecewise:
    repeat = None if period is None else length_of_time("period", period)
    return as_levels(load_series(path, options), repeat)


def as_levels(series: Series, period: float | None) -> Piecewise:
    """With time 0 at its start. What was assumed in reading it becomes a warning."""
    for doubt in (*series.notes, *filter(None, [series.gap])):
        warnings.warn(f"{series.name}: {doubt}", stacklevel=4)
    try:
        return Piecewise(series.times - series.times[0], series.values, period)
    except ValueError as error:
        raise ValueError(f"{series.name}: {error}") from None


def load_series(
    path: Any, options: Mapping[str, Any], hints: Hints | None = None, local: str | None = None
) -> Series:
    """`local` is the zone of dates for which neither the file nor the options give one."""
    for name in options.keys() - {*_OPTIONS, "value"}:
        raise checks.unknown_name("option", name, ["value", *_OPTIONS])
    reading = Reading(**{name: options[name] for name in options.keys() - {"value"}})
    hints, wanted = hints or Hints(), "a time and a value"
    with open_small_table(path, reading, f"{wanted} on each line", ("time", "value")) as table:
        table.dispensable.update(range(2, len(table.names)))
        rows = read_whole(table, range(len(table.names)), "times and values", f"give {wanted}")
    value = None if options.get("value") is None else str(options["value"])
    found = find_columns(table, rows, value, hints)
    times, values = _read(table, found, reading)
    zone = None
    if times.unit.endswith("as written"):
        zone_name = zone_in(f"{times.column.name} {found.zones}", reading.time_zone) or local
        zone = None if zone_name is None else zone_named(zone_name, hints.zone_option.rstrip("="))
    return _Builder(table, found, times, values, hints).series(zone)


def _read(table: Table, found: SeriesColumns, reading: Reading) -> tuple[Values, Values]:
    """Dates are left as written, unless only some have a zone."""
    used = [at for at in (found.time, found.date, found.value) if at is not None]
    for options in dict.fromkeys([dataclasses.replace(reading, time_zone=None), reading]):
        try:
            with np.errstate(all="ignore"):
                interpreter = Interpreter(table, found.rows, options, used)
                times = interpreter.moments(found.time, found.date, clock=HOURS, has_unit=False)
                return times, interpreter.numbers(found.value)
        except ValueError as error:
            fault = without_flags(error, _SPELLINGS)
    raise fault


def _in_zone(
    written: FloatArray, zone: dt.tzinfo
) -> tuple[FloatArray, FloatArray, BoolArray, BoolArray]:
    """Unix times, by summer's and by winter's clock; which were written before; and which are in
    an hour that comes twice, but were written once."""
    import pandas as pd

    local = pd.DatetimeIndex(pd.to_datetime(written, unit="s"))
    zoned = (local.tz_localize(zone, np.full(len(local), flag), "NaT") for flag in (True, False))
    summer, winter = (np.asarray((at - pd.Timestamp(0, tz="UTC")).total_seconds()) for at in zoned)
    return summer, winter, local.duplicated(), (summer < winter) & ~local.duplicated(keep=False)


class _Builder:
    """`_rows` are the table's rows that are in the series, and `_moments` their times."""

    def __init__(
        self, table: Table, found: SeriesColumns, times: Values, values: Values, hints: Hints
    ) -> None:
        self._table, self._found, self._times, self._values = table, found, times, values
        self._hints, self._fault = hints, functools.partial(cell_error, table)
        self._rows: IntArray = np.arange(len(times.numbers))
        self._moments: FloatArray = times.numbers + times.origin
        self._notes: list[str] = []

    def series(self, zone: dt.tzinfo | None) -> Series:
        times, least = self._times, -np.inf if self._times.is_dated else 0
        if (is_bad := ~((self._moments >= least) & (self._moments <= checks.LARGEST))).any():
            kind = "date" if times.is_dated else "time, at least 0"
            raise self._fault(times.column, int(is_bad.argmax()), f"; it must be a {kind}.")
        if self._moments[0] > self._moments[-1]:  # the newest first
            self._keep(self._rows[::-1])
        marks_ends = self._found.marks_ends and times.is_dated
        is_moved = marks_ends and zone is not None and self._move_hours_that_end(zone)
        if zone is not None:
            self._localize(zone)
        self._keep(np.argsort(self._moments, kind="stable"))
        self._check_order(zone)
        values = self._checked_values()
        step, gap = self._step_and_gap(zone)
        if marks_ends and step < np.inf:
            self._moments = self._moments - (0 if is_moved else step)
            self._notes.append(
                f"{times.column.name} was taken as the end of each value's interval."
            )
        kind = "dated" if times.is_dated else "clock" if ":" in times.column.text(0) else "numbers"
        kind = "as written" if zone is None and times.unit.endswith("as written") else kind
        described = self._table.name, self._values.column.name, kind
        end = float(self._moments[-1] + step)
        shown = zone_of_offsets(times) if times.is_dated else None
        return Series(*described, self._moments, values, end, zone, gap, tuple(self._notes), shown)

    def _keep(self, places: IntArray) -> None:
        self._rows, self._moments = self._rows[places], self._moments[places]

    def _move_hours_that_end(self, zone: dt.tzinfo) -> bool:
        """Go to their starts by the wall clock, if that fits the clocks' changes better."""

        def misfits(moments: FloatArray) -> int:
            summer, _, _, is_alone = _in_zone(moments, zone)
            return int(np.isnan(summer).sum() + is_alone.sum())

        starts = self._moments - (np.median(np.diff(self._moments)) if len(self._rows) > 1 else 0)
        if is_better := misfits(starts) < misfits(self._moments):
            self._moments = starts
        return is_better

    def _localize(self, zone: dt.tzinfo) -> None:
        """Of an hour that comes twice, the first rows are summer's."""
        summer, winter, is_again, is_alone = _in_zone(self._moments, zone)
        is_skipped = np.isnan(summer)
        for applies, what in (
            (is_skipped & ~np.isnan(self._values.numbers[self._rows]), "skips, and was dropped"),
            (is_alone, "has twice, and its one value serves both"),
        ):
            if applies.any():
                row = int(self._rows[applies.argmax()])
                place, text = self._times.column.place(row), self._times.column.text(row)
                self._notes.append(f"{text} on {place} is a time that {zone} {what}.")
        moments = np.where(is_again, winter, summer)
        self._rows = np.append(self._rows[~is_skipped], self._rows[is_alone])
        self._moments = np.append(moments[~is_skipped], winter[is_alone])
        if not len(self._rows):
            raise self._table.error(f"none of its times exists in {zone}.")

    def _check_order(self, zone: dt.tzinfo | None) -> None:
        column = self._times.column
        if not self._times.is_dated and self._moments[0] != 0:
            raise self._fault(
                column, int(self._rows[0]), "; add a row for time 0, to start with a value."
            )
        if not (repeats := np.flatnonzero(np.diff(self._moments) == 0)).size:
            return
        way_out = "."
        if 2 * len(repeats) >= len(self._rows) > 2:
            way_out = (
                ". Keep the lines of one area, and write a date and its hour as 2024-01-31 08:00."
            )
        elif zone is None and self._times.unit.endswith("as written"):
            way_out = f". If the clocks went back, give the zone with {self._hints.zone_option}."
        row = int(self._rows[repeats[0] + 1])
        raise self._fault(column, row, f"; give each time only once{way_out}")

    def _checked_values(self) -> FloatArray:
        """A download may run on into hours that have no value yet."""
        values = self._values.numbers[self._rows]
        known = np.flatnonzero(~np.isnan(values))
        is_blank = ~self._values.unreadable[self._rows]
        if self._times.is_dated and known.size and is_blank[known[-1] :].all():
            if later := len(values) - 1 - int(known[-1]):
                self._notes.append(
                    f"It ends before its last {counted(later, 'row')}, with no value."
                )
            self._keep(np.arange(known[-1] + 1))
            values = values[: known[-1] + 1]
        if (is_bad := ~(np.abs(values) <= checks.LARGEST)).any():
            row = int(self._rows[is_bad.argmax()])
            raise self._fault(self._values.column, row, "; it must be a number. Fill it in.")
        return np.asarray(values)

    def _step_and_gap(self, zone: dt.tzinfo | None) -> tuple[float, str | None]:
        """How long the last value holds, and where one is missing."""
        steps = np.diff(self._moments)
        is_gap, last = np.zeros(len(steps), bool), np.inf
        if self._times.is_dated and len(steps) and self._is_regular(steps):
            # A series may change its step for good, as day-ahead prices did in 2025.
            lengths, counts = np.unique(steps, return_counts=True)
            usual = lengths[counts >= min(counts.max(), _FEWEST_OF_A_STEP)].max()
            around = np.maximum(np.append(0, steps[:-1]), np.append(steps[1:], 0))
            is_gap = (steps > 1.4 * usual) | ((steps > 1.4 * around) & (around > 0))
            last = float(steps[-1])
        if self._found.ends is not None:
            is_gap, last = self._by_ends(steps, is_gap, last)
        if not is_gap.any():
            return last, None
        at = int(is_gap.argmax())
        if not self._times.is_dated:
            place = self._times.column.place(int(self._rows[at]))
            return last, f"it has a gap after the interval on {place}."
        first, second = (spoken_date(time, zone or dt.UTC) for time in self._moments[at : at + 2])
        place = self._times.column.place(int(self._rows[at + 1]))
        gap = f"it has a gap from {first} to {second}, before {place}."
        if zone is None and self._times.unit.endswith("as written") and steps[at] <= 2 * _HOUR:
            gap += f" If the clocks went forward, give the zone with {self._hints.zone_option}."
        return last, gap

    def _by_ends(
        self, steps: FloatArray, is_gap: BoolArray, last: float
    ) -> tuple[BoolArray, float]:
        """The same, where each row says when its value stops holding."""
        assert self._found.ends is not None
        starts = self._found.rows.cells[self._found.time].to_pylist()
        lengths = interval_lengths(starts, self._found.ends)[self._rows]
        if not self._times.is_dated:  # a day's last interval must reach midnight
            return (np.append(steps, DAY - self._moments[-1]) > lengths) & (lengths > 0), last
        # Across a change of the clocks, an interval's length as written is an hour out.
        step = np.minimum(steps, np.abs(np.diff(self._times.numbers[self._rows])))
        is_known = lengths[:-1] > 0
        is_gap = np.where(is_known, step > lengths[:-1], is_gap)
        return is_gap, float(lengths[-1]) if lengths[-1] > 0 else last

    @staticmethod
    def _is_regular(steps: FloatArray) -> bool:
        """Unlike a list of the times at which a cap changed."""
        lengths, counts = np.unique(steps, return_counts=True)
        is_usual_step = lengths[counts.argmax()] in (300, 900, 1800, _HOUR)
        if is_usual_step and 2 * counts.max() > len(steps):
            return True
        return len(steps) > 1 and bool(
            np.isclose(steps[1:], steps[:-1], rtol=0.11).mean() >= _REGULAR
        )
