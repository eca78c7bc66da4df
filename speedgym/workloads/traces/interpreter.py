"""Reading a table's columns as times and numbers, under conventions that hold for the whole file.

Whatever could be read in two ways is settled by an option, by the column's name, or by other
cells. If nothing settles it, the error names the option.
"""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc

from speedgym.model.arrays import FloatArray
from speedgym.workloads.traces import amounts, dates, names
from speedgym.workloads.traces.amounts import Style
from speedgym.workloads.traces.cells import Column, Values, contains
from speedgym.workloads.traces.options import DAY_FIRST, MONTH_FIRST, Reading, flag
from speedgym.workloads.traces.table import Rows, Table
from speedgym.workloads.traces.units import (
    HOURS,
    MICROSECONDS,
    MILLISECONDS,
    MINUTES,
    NANOSECONDS,
    SECONDS,
    Unit,
    unit_named,
)

_UNIX_TIMES = 6e8, 4.2e9  # seconds, from 1989 to 2103
_SPREADSHEET_DAYS = 36526, 51136  # from 2000 to 2040


class Interpreter:
    """Converts columns, and adds what it assumes to the table's notes."""

    def __init__(self, table: Table, rows: Rows, options: Reading, used: Sequence[int]) -> None:
        """`used` are the positions of the columns that hold numbers or times."""
        self._table, self._rows, self._options = table, rows, options
        self._doubts_points = options.decimal == "comma" or (
            options.decimal is None
            and table.format in ("csv", "sacct", "dataframe")
            and (table.separator == ";" or any(contains(rows.cells[at], ",") for at in used))
        )
        self._columns = {
            at: Column(table.names[at], rows.cells[at], rows.place, self._doubts_points)
            for at in used
        }
        self._first_date_by_zone: dict[str, tuple[Column, int]] = {}

    def numbers(self, position: int) -> Values:
        column = self._columns[position]
        style = Style(self._mark(column), multiples=self._table.format == "sacct")
        return amounts.read_amounts(column, style)

    def durations(self, position: int) -> Values:
        """Lengths of time, in seconds."""
        column = self._columns[position]
        stated = self._stated_unit(column, "run_time_unit")
        clock = MINUTES if self._table.format == "sacct" else None
        values = self._lengths(column, stated, clock, "run_time_unit")
        if stated is None and values.unit.startswith(SECONDS.name):
            self._note_seconds(column, "run_time_unit")
        return values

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

    def _error(self, column: Column, row: int, complaint: str) -> ValueError:
        fault = f"{column.name} is {column.text(row)!r}"
        return self._table.error(f"{fault}{complaint}", column.place(row))

    def _stated_unit(self, column: Column, option: str) -> Unit | None:
        given = getattr(self._options, option)
        return unit_named(option, given) if given else names.unit_in(column.name)

    def _note_seconds(self, column: Column, option: str) -> None:
        if self._table.format not in ("swf", "batsim", "sacct"):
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
        column, (least, most) = values.column, _range_above_zero(values.numbers)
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
        if not has_unit or self._table.format in ("swf", "batsim"):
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

    def _mark(self, column: Column) -> str:
        """The column's decimal mark."""
        if self._options.decimal or not self._doubts_points:
            return "," if self._options.decimal == "comma" else "."
        mark, doubtful = amounts.decimal_evidence([column])
        if mark is None and doubtful is not None:
            mark, _ = amounts.decimal_evidence(self._columns.values())
            if mark is None and ("," in doubtful.shape or self._table.separator == ";"):
                raise self._error(
                    column,
                    doubtful.row(),
                    ", whose mark may set off decimals or thousands. "
                    "Name the decimal mark with --decimal point or --decimal comma.",
                )
        if mark == ",":
            self.note("Numbers were read with a decimal comma.")
        return mark or "."

    def _with_date(self, position: int, date_position: int | None) -> Column:
        column = self._columns[position]
        if date_position is None or not amounts.has_clock(column):
            return column
        date, time = (
            pc.utf8_trim_whitespace(self._rows.cells[p]) for p in (date_position, position)
        )
        name = f"{self._table.names[date_position]} + {column.name}"
        return Column(name, pc.binary_join_element_wise(date, time, " "), column.place, False)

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


def _range_above_zero(numbers: FloatArray) -> tuple[float, float]:
    least, most = numbers.min(initial=np.inf), numbers.max(initial=0)
    if not least > 0:
        is_positive = numbers > 0
        least = numbers.min(initial=np.inf, where=is_positive)
        most = numbers.max(initial=0, where=is_positive)
    return float(least), float(most)
