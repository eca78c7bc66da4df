"""Reading a table's columns as times and numbers, under conventions that hold for the whole file.

Whatever could be read in two ways is settled by an option, by the column's name, or by other
cells. If nothing settles it, the error names the option.
"""

import functools
import re
from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc

from speedgym.logs import amounts, dates, names
from speedgym.logs.amounts import Style
from speedgym.logs.cells import Column, Values, cell_error, contains
from speedgym.logs.options import DAY_FIRST, MONTH_FIRST, Reading, flag
from speedgym.logs.table import Cells, Rows, Table
from speedgym.logs.units import (
    DAYS,
    HOURS,
    MICROSECONDS,
    MILLISECONDS,
    MINUTES,
    NANOSECONDS,
    SECONDS,
    Unit,
    unit_named,
)
from speedgym.support.arrays import BoolArray

_CELLS_TO_JUDGE = 200
_UNIX_TIMES = 6e8, 4.2e9  # seconds, from 1989 to 2103
_SPREADSHEET_DAYS = 36526, 51136  # from 2000 to 2040


class Interpreter:
    """Converts columns, and adds what it assumes to the table's notes."""

    def __init__(self, table: Table, rows: Rows, options: Reading, used: Sequence[int]) -> None:
        """`used` are the positions of the columns that hold numbers or times."""
        self._table, self._rows, self._options = table, rows, options
        self._error = functools.partial(cell_error, table)
        is_tabbed = table.separator in ("\t", "|")
        self._may_be_european = table.separator == ";" or (
            is_tabbed and any(_may_group_by_points(rows.cells[at]) for at in used)
        )
        self._is_mark_in_doubt = not (options.decimal or table.standard) and (
            self._may_be_european or any(contains(rows.cells[at], ",") for at in used)
        )
        self._columns = {position: self._column(position) for position in used}
        self._first_date_by_zone: dict[str, tuple[Column, int]] = {}

    def admit(self, position: int) -> Column:
        """A column that was not among those `used`, and so had no say in how they were read."""
        if position not in self._columns:
            self._columns[position] = self._column(position)
        return self._columns[position]

    def numbers(self, position: int) -> Values:
        column = self._columns[position]
        style = Style(self._mark(column), multiples=self._table.format == "sacct")
        return amounts.read_amounts(column, style)

    def durations(self, position: int) -> Values:
        """Lengths of time, in seconds."""
        column = self._columns[position]
        stated = self._stated_unit(column, "run_time_unit")
        # sacct pads its minutes:seconds, so 1:30 was written by a spreadsheet, perhaps in hours.
        is_padded = all(group.shape != "0:00" for group in column.groups)
        clock = MINUTES if self._table.format == "sacct" and is_padded else None
        values = self._lengths(column, stated, clock, "run_time_unit")
        if clock and stated is None and (row := amounts.first_short_clock(column)) is not None:
            self.note(
                f"{column.name} such as {column.text(row)!r} was taken as minutes:seconds; "
                "--run-time-unit h changes that."
            )
        if stated is None and values.unit.startswith(SECONDS.name):
            self._note_seconds(column, "run_time_unit")
        return values

    def lengths(self, position: int) -> Values:
        """As `durations`, but a unit in the name wins over the option for run times."""
        column = self._columns[position]
        if unit := names.unit_in(column.name):
            return self._lengths(column, unit, None, "run_time_unit")
        return self.durations(position)

    def limits(self, position: int) -> Values:
        """Requested times, in seconds. Slurm counts a bare one in minutes."""
        column, key = self._columns[position], names.key(self._table.names[position])
        if key == "timelimitraw" or (key == "timelimit" and self._table.format == "sacct"):
            return amounts.read_amounts(column, Style(self._mark(column), MINUTES, MINUTES))
        return self.lengths(position)

    def moments(
        self,
        position: int,
        date_position: int | None = None,
        clock: Unit | None = None,
        has_unit: bool = True,
    ) -> Values:
        """Points in time, in seconds.

        Args:
            date_position: a column that may hold the dates of these times of day.
            clock: the unit of the first part of a time such as 12:30, if the caller knows it.
            has_unit: False where numbers may be in a model's own time, and nothing is guessed.
        """
        column = self._with_date(position, date_position)
        is_compact = not self._options.time_unit and dates.holds_compact_dates(column)
        if self._options.date_format or is_compact or dates.holds_dates(column):
            return self._dates(column, is_compact)
        stated = self._stated_unit(column, "time_unit")
        values = self._lengths(column, stated, clock, "time_unit")
        if amounts.has_clock(column):
            self.note(f"{column.name} has times but no dates; they count from one midnight.")
        elif stated is None and values.unit == SECONDS.name:
            self._infer_unit(values, has_unit)
        return values

    def note(self, note: str) -> None:
        if note not in self._table.notes:
            self._table.notes.append(note)

    def _stated_unit(self, column: Column, option: str) -> Unit | None:
        given = getattr(self._options, option)
        return unit_named(option, given) if given else names.unit_in(column.name)

    def _note_seconds(self, column: Column, option: str) -> None:
        if not self._table.standard and names.key(column.name) != "elapsedraw":
            self.note(f"{column.name} was taken to be in seconds; {flag(option)} changes that.")

    def _lengths(
        self, column: Column, stated: Unit | None, clock: Unit | None, option: str
    ) -> Values:
        if pattern := re.search(r"\b(h+:m+|m+:s+)", column.name.lower()):
            clock, stated = HOURS if pattern[1][0] == "h" else MINUTES, None
        elif stated in (HOURS, MINUTES):
            clock = stated
        if clock is None and (row := amounts.first_short_clock(column)) is not None:
            raise self._error(
                column,
                row,
                ", which may be hours:minutes or minutes:seconds. "
                f"Say which with {flag(option)} h or {flag(option)} min.",
            )
        return amounts.read_amounts(column, Style(self._mark(column), stated or SECONDS, clock))

    def _infer_unit(self, values: Values, has_unit: bool) -> None:
        """Knows Unix times and spreadsheets' dates by their size."""
        column, positive = values.column, values.numbers[values.numbers > 0]
        least, most = float(positive.min(initial=np.inf)), float(positive.max(initial=0))
        for unit in SECONDS, MILLISECONDS, MICROSECONDS, NANOSECONDS:
            is_unix = _UNIX_TIMES[0] < unit.in_seconds(least) <= unit.in_seconds(most)
            is_unix = is_unix and unit.in_seconds(most) < _UNIX_TIMES[1]
            if is_unix and (has_unit or not (values.numbers == 0).any()):
                values.unit = f"Unix time in {unit.name}"
                if unit != SECONDS:
                    values.origin = int(unit.in_seconds(least))
                    values.numbers = unit.in_seconds(values.numbers - values.origin * unit.parts)
                    self.note(
                        f"{column.name} was taken as {values.unit}; --time-unit changes that."
                    )
                return
        if not has_unit or self._table.standard:
            return
        if _SPREADSHEET_DAYS[0] < least < most < min(_SPREADSHEET_DAYS[1], least + 2000):
            has_fractions = np.nanmax(values.numbers % 1) > 0
            if (has_fractions or "date" in column.name.lower()) and 0 not in values.numbers:
                raise self._error(
                    column,
                    int(np.argmax(values.numbers > 0)),
                    ", which may be a spreadsheet's date, in days. "
                    "Say --time-unit d if so, and --time-unit s if it is in seconds.",
                )
        self._note_seconds(column, "time_unit")

    def _column(self, position: int) -> Column:
        name, cells = self._table.names[position], self._rows.cells[position]
        mark: str | None = "," if self._options.decimal == "comma" else "."
        if self._is_mark_in_doubt:  # the first cells mostly settle it, and then Arrow can read all
            start = Column(name, cells[:_CELLS_TO_JUDGE], self._rows.place, None)
            mark, _ = amounts.decimal_evidence(start)
        return Column(name, cells, self._rows.place, mark)

    def _mark(self, column: Column) -> str:
        """The column's decimal mark."""
        mark = column.mark or self._mark_by_evidence(column)
        if mark == "," and not self._options.decimal:
            self.note("Numbers were read with a decimal comma.")
        return mark

    def _mark_by_evidence(self, column: Column) -> str:
        mark, doubtful = amounts.decimal_evidence(column)
        if mark or doubtful is None:
            return mark or "."
        others = {c.mark or amounts.decimal_evidence(c)[0] for c in self._columns.values()}
        if len(proven := [mark for mark in others if mark]) == 1:
            return proven[0]
        if "," not in doubtful.shape and not self._may_be_european:
            return "."
        raise self._error(
            column,
            doubtful.row(),
            ", whose mark may set off decimals or thousands. "
            "Name the decimal mark with --decimal point or --decimal comma.",
        )

    def _with_date(self, position: int, date_position: int | None) -> Column:
        column = self._columns[position]
        has_times = any("0:0" in group.shape for group in column.groups)
        if date_position is None or not has_times or dates.holds_dates(column):
            return column
        date, time = (
            pc.utf8_trim_whitespace(self._rows.cells[p]) for p in (date_position, position)
        )
        name = f"{self._table.names[date_position]} + {column.name}"
        return Column(name, pc.binary_join_element_wise(date, time, " "), column.place, ".")

    def _dates(self, column: Column, is_compact: bool) -> Values:
        if self._options.date_format:
            read = dates.read_formatted_dates(column, self._options.date_format)
        else:
            read = dates.read_dates(column, self._date_order(column), is_compact)
        if self._options.time_zone:
            read.localize(self._options.time_zone)
        for zone in read.zones:
            self._first_date_by_zone.setdefault(zone, (column, read.first_row(zone)))
        if len(self._first_date_by_zone) > 1:
            (one, row), (other, other_row), *_ = self._first_date_by_zone.values()
            raise self._error(
                other,
                other_row,
                f" and {one.name} on {one.place(row)} is {one.text(row)!r}, but not both have a "
                "known time zone. Give the missing one with --time-zone, such as Europe/Berlin.",
            )
        values = read.values()
        if values.unit.endswith("as written"):
            self.note(
                "Dates have no time zone, so they are subtracted as written; "
                "--time-zone allows for daylight saving."
            )
        return values

    def _date_order(self, column: Column) -> str | None:
        if self._options.date_order or None not in dates.order_evidence([column]):
            return self._options.date_order
        evidence = dates.order_evidence([column, *self._columns.values()])
        proven = [order for order in (DAY_FIRST, MONTH_FIRST) if order in evidence]
        way_out = f"Say which with --date-order {DAY_FIRST} or --date-order {MONTH_FIRST}."
        if not proven:
            raise self._error(*evidence[None], f", where day and month could swap. {way_out}")
        witness, row = evidence[proven[0]]
        proof = f"{witness.text(row)!r} on {witness.place(row)}"
        if len(proven) == 2:
            complaint = f", with the month first, but {proof} has the day first. {way_out}"
            raise self._error(*evidence[MONTH_FIRST], complaint)
        self.note(f"Dates were read {proven[0]}, as {proof} must be.")
        return proven[0]


def unset_times(times: Values) -> BoolArray:
    """Where dates of this century are broken by 1 January 1970, which databases write for none."""
    is_early = times.numbers < DAYS.seconds - times.origin
    is_modern = times.numbers >= _UNIX_TIMES[0] - times.origin
    is_between = ~is_early & (times.numbers < _UNIX_TIMES[0] - times.origin)
    return is_early & (is_modern.any() and not is_between.any())


def _may_group_by_points(cells: Cells) -> bool:
    """Whether a column starts as whole numbers do in much of Europe: 950, 1.200, 12.000."""
    start = cells[:_CELLS_TO_JUDGE].to_pylist()
    grouped = [bool(re.fullmatch(r"[1-9]\d{0,2}(\.\d{3})+", text)) for text in start if "." in text]
    return 0 < len(grouped) < len(start) and all(grouped)
