"""What a log records beside its jobs: its date and zone, and each job's wait, user and energy."""

import datetime as dt
import re
import shlex
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from speedgym.logs import dates, names
from speedgym.logs.cells import Values
from speedgym.logs.clock import DAY, HOUR, date_from, zone_named, zone_with
from speedgym.logs.columns import date_beside
from speedgym.logs.options import ReadOptions
from speedgym.logs.parser import UNIX_TIMES, Parser
from speedgym.logs.table import Cells, Table, value_counts
from speedgym.support.arrays import BoolArray, FloatArray, IntArray
from speedgym.support.checks import LARGEST
from speedgym.support.text import counted

# Of the rows whose run time differs from their end minus their start: this many are refused.
_MOST_LONGER, _MOST_SHORTER = 0.05, 0.5
_NOT_MEASURED = 1e18  # Slurm writes about 2**64 for none


class History:
    """Reads the columns that no job needs, so that a fault in one costs only a note."""

    def __init__(
        self, table: Table, parser: Parser, options: ReadOptions, positions: dict[str, int]
    ) -> None:
        self._table, self._parser, self._options, self._at = table, parser, options, positions
        self._read: dict[str, Values | None] = {}

    def values(self, purpose: str) -> Values | None:
        if purpose not in self._read and (at := self._at.get(purpose)) is not None:
            self._read[purpose], notes = None, list(self._table.notes)
            try:
                if purpose in ("start", "end", "eligible"):
                    self._read[purpose] = self._parser.moments(at, date_beside(self._table, at))
                elif purpose in names.MEASURED:
                    self._read[purpose] = self._parser.numbers(at, kilo=1000)
                else:
                    unit = names.unit_in(self._table.names[at])
                    self._read[purpose] = self._parser.durations(at, unit)
            except ValueError as error:
                notes.append(f"{self._table.names[at]} was passed over: {error}")
            self._table.notes[:] = notes
        return self._read.get(purpose)

    def between(self, earlier: Values | None, later: Values | None) -> FloatArray | None:
        """The seconds from one time to a later one in each row, if the two can be subtracted."""
        if earlier is None or later is None or earlier.is_dated != later.is_dated:
            return None
        if earlier.is_zoneless != later.is_zoneless:
            way_out = "Give it with --time-zone, such as Europe/Berlin."
            both = f"{earlier.column.name} and {later.column.name}"
            raise self._table.error(f"of {both}, only one has a time zone. {way_out}")
        seconds: FloatArray = later.numbers - earlier.numbers + (later.origin - earlier.origin)
        if (rows := np.flatnonzero((seconds < 0) & (seconds >= -HOUR))).size:
            seconds[rows] += HOUR * self._is_repeated(later, rows)
        return seconds

    def _is_repeated(self, times: Values, rows: IntArray) -> BoolArray:
        """Whether these were written in the hour that comes twice as the clocks go back."""
        seconds = np.nan_to_num(times.numbers[rows] + times.origin)
        if times.is_zoneless:  # wherever that is, it is on a Sunday night in autumn
            month = seconds.astype("M8[s]").astype("M8[M]").astype(int) % 12 + 1
            is_night = (seconds // DAY % 7 == 3) & np.isin(seconds % DAY // HOUR, (1, 2, 3))
            return np.asarray(is_night & np.isin(month, (4, 10, 11)))
        if self._options.time_zone is None or not times.unit.startswith("dates"):
            return np.zeros(len(rows), dtype=bool)
        zone = zone_named(self._options.time_zone)
        return np.asarray(dates.as_written(seconds, zone) == dates.as_written(seconds + HOUR, zone))

    @cached_property
    def suspended(self) -> FloatArray | float:
        values = self.values("suspended")
        return 0.0 if values is None else np.fmax(values.numbers, 0)

    def wait(self, arrival: Values, run_time: FloatArray | None) -> FloatArray | None:
        if self.sums_runs and (flow_time := self.between(arrival, self.values("end"))) is not None:
            return _known(flow_time - (0 if run_time is None else run_time))
        given = self.values("wait")
        wait = given.numbers if given else self.between(arrival, self.values("start"))
        return None if (wait := _known(wait)) is None else wait + self.suspended

    @property
    def sums_runs(self) -> bool:
        """HTCondor's run time leaves out the time between an eviction and the next start."""
        return "remotewallclocktime" in map(names.key, self._table.names)

    def held(self, arrival: Values, flow_time: FloatArray | None, ids: Any) -> FloatArray | None:
        """SWF names a job that had to end first, and the time that its user then took to think."""
        think_time = self.values("think_time")
        if think_time is None or flow_time is None or not (think_time.numbers >= 0).any():
            return _known(self.between(arrival, self.values("eligible")))
        before = pc.index_in(self._cells("predecessor"), ids.cells.combine_chunks()).fill_null(-1)
        ends = np.append(arrival.numbers + flow_time, np.nan)[np.asarray(before)]
        return _known(np.maximum(ends + np.fmax(think_time.numbers, 0) - arrival.numbers, 0))

    def measured(self, purpose: str) -> FloatArray | None:
        if (values := self.values(purpose)) is None:
            return None
        units, unit = names.MEASURED[purpose], names.spoken(name := values.column.name).split()[-1]
        is_slurms = self._table.format == "sacct" or names.key(name) == "consumedenergyraw"
        amounts = _known(values.numbers * units.get(unit, 1.0), _NOT_MEASURED)
        if amounts is None or unit in units or is_slurms:
            return amounts
        way_out = f"end its name in a unit, such as _{[*units][-1]}"
        self._table.notes.append(f"{name} was passed over; {way_out}.")
        return None

    def users(self) -> tuple[IntArray | None, tuple[str, ...]]:
        if (cells := self._cells("user")) is None or not (users := tuple(value_counts(cells))):
            return None, ()
        numbers = pc.index_in(pc.utf8_trim_whitespace(cells), pa.array(users)).fill_null(-1)
        return np.asarray(numbers), users

    def first_nodes(self) -> IntArray | None:
        """A number for the first in each list, such as n[01-04] or n01,n02; -1 for none."""
        if (cells := self._cells("node_list")) is None:
            return None
        first = pc.replace_substring_regex(cells, r"^\s*([^\[,]*)\[?(\d*).*", r"\1\2")
        known = pc.unique(first.filter(pc.match_substring_regex(first, r"^\w\S*$")))
        return np.asarray(pc.index_in(first, known).fill_null(-1))

    def partitions(self, rows: IntArray) -> dict[str, int]:
        """How many of these rows each one has."""
        return {} if (cells := self._cells("partition")) is None else value_counts(cells.take(rows))

    def _cells(self, purpose: str) -> Cells | None:
        return self._parser.columns[self._at[purpose]].cells if purpose in self._at else None

    def differing(self, run_time: Values, kept: BoolArray) -> BoolArray:
        """The rows whose run time is not their end minus their start. Many of them are an error.

        A column called duration may include the wait, or be in another unit. A shorter run time
        may leave out a suspension, and a longer one cannot be true.
        """
        start, end = self.values("start"), self.values("end")
        span = None if self._options.run_time or self.sums_runs else self.between(start, end)
        if start is None or end is None or span is None:
            return np.zeros(len(kept), dtype=bool)
        is_known = kept & (span >= 0) & ~(unset_times(start) & start.is_dated)
        tolerance = 1.5 + 0.005 * span + 360 * run_time.unit.startswith("hours")
        for rounded in run_time.numbers[is_known][:200], span[is_known][:200]:
            if len(rounded) > 1:
                tolerance += max(unit * (not (rounded % unit).any()) for unit in (60, HOUR))
        excess = np.where(is_known, run_time.numbers - span, 0)
        if (rows := np.flatnonzero(np.abs(np.abs(excess) - HOUR) <= tolerance)).size:
            excess[rows] *= ~(self._is_repeated(start, rows) | self._is_repeated(end, rows))
        is_longer, is_shorter, count = excess > tolerance, excess < -tolerance, is_known.sum()
        differs: BoolArray = is_longer | is_shorter
        if is_longer.sum() > _MOST_LONGER * count or is_shorter.sum() > _MOST_SHORTER * count:
            named = (each.column.name.rpartition(" + ")[2] for each in (run_time, start, end))
            row, (own, first, last) = differs.argmax(), map(shlex.quote, named)
            raise run_time.column.error(
                int(row),
                f", but from its start to its end are {span[row]:.10g} s, and the two differ in "
                f"{counted(differs.sum(), 'row')}. Choose with --start {first} --end {last}, or "
                f"with --run-time {own} and perhaps --run-time-unit.",
            )
        return differs

    def first_date(self, arrival: Values, row: int) -> tuple[dt.datetime | None, str | None]:
        """That of the first job, and the zone of the log's clock. Either may be unknown."""
        table, options = self._table, self._options
        name = options.time_zone or table.zone or zone_with(table.offsets)
        if name is None and arrival.unit == "dates in their time zone":
            name = dates.zone_of_offsets(arrival)
        zone = None if name is None else zone_named(name)
        first = float(arrival.numbers[row]) + arrival.origin
        if not arrival.is_dated:
            first = np.nan if table.epoch is None else table.epoch + first
        elif options.date_format and not re.search("%[YyGFDcxs]", options.date_format):
            first = np.nan  # without a year, no weekday is known
        if options.first_arrival is not None:
            date = date_from(options.first_arrival, "first_arrival")
            zone = zone or date.tzinfo
            date = date.astimezone(zone) if date.tzinfo else date.replace(tzinfo=zone)
        elif not -2.2e9 < first < 7.2e9:  # from 1900 to 2198
            return None, name
        elif arrival.is_zoneless:
            date = dt.datetime.fromtimestamp(first, dt.UTC).replace(tzinfo=zone)
        else:
            date = dt.datetime.fromtimestamp(first, zone or dt.UTC)
        return date, None if zone is None else str(zone)


def unset_times(times: Values) -> BoolArray:
    """Where dates of this century are broken by 1 January 1970, which databases write for none."""
    is_early = times.numbers < DAY - times.origin
    is_old = times.numbers < UNIX_TIMES[0] - times.origin
    return is_early & (is_early.any() and not is_old.all() and (is_old == is_early).all())


def is_sorted(times: FloatArray) -> bool:
    return bool((times[1:] >= times[:-1]).all())


def repeated_rows(ids: Cells, arrival: FloatArray, kept: BoolArray) -> tuple[IntArray, IntArray]:
    """The kept rows that have the id and the arrival of one above, and that one's row for each."""
    order = None if is_sorted(arrival) else np.argsort(arrival, kind="stable")
    # Comparing ids takes as long as reading the file, so only rows that share an arrival do.
    times = arrival if order is None else arrival[order]
    is_tied = np.pad(times[1:] == times[:-1], 1)
    rows = np.flatnonzero(is_tied[:-1] | is_tied[1:])
    rows = rows if order is None else order[rows]
    rows = rows[kept[rows]]
    job = np.asarray(ids.take(rows).combine_chunks().dictionary_encode().indices)
    order = np.argsort(job, kind="stable")
    rows, job = rows[order], job[order]
    is_repeat = (job[1:] == job[:-1]) & (arrival[rows[1:]] == arrival[rows[:-1]])
    return rows[1:][is_repeat], rows[:-1][is_repeat]


def _known(amounts: FloatArray | None, most: float = LARGEST) -> FloatArray | None:
    """With NaN for one that cannot be; None if no job has one."""
    if amounts is None or not (is_known := (amounts >= 0) & (amounts <= most)).any():
        return None
    return np.where(is_known, amounts, np.nan)
