"""Reading a table's columns as times and numbers, under conventions that hold for the whole file.

What could be read in two ways is settled by the column's own cells, by an option, or by the other
columns. If nothing settles it, the error names the option.
"""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from speedgym.logs import dates, names
from speedgym.logs.cells import CLOCK, Column, Style, Values, contains
from speedgym.logs.clock import HOURS, MINUTES, SECONDS, UNITS, TimeUnit, unit_named, zone_named
from speedgym.logs.options import DAY_FIRST, MONTH_FIRST, ReadOptions
from speedgym.logs.table import Rows, Table
from speedgym.support.arrays import FloatArray

UNIX_TIMES = 6e8, 4.2e9  # seconds, from 1989 to 2103
_SPREADSHEET_DAYS = 36526, 51136  # from 2000 to 2040
_SHORT_CLOCK = r"-?0+:00?"


class Parser:
    """Converts columns, and adds what it assumes to the table's notes."""

    def __init__(
        self, table: Table, rows: Rows, options: ReadOptions, used: Iterable[int] = ()
    ) -> None:
        """`used` are the positions of the columns that have a say in how the others are read."""
        self.table, self._options, self.flag = table, options, options.flag
        self.columns = {
            at: Column(table.name, table.names[at], cells, rows.place)
            for at, cells in rows.cells.items()
        }
        self._used = [self.columns[at] for at in used]

    def numbers(self, position: int, kilo: int = 1024) -> Values:
        column = self.columns[position]
        style = Style(self._mark(column), kilo=kilo if self.table.format == "sacct" else 0)
        return column.amounts(style)

    def durations(
        self, position: int, unit: TimeUnit | None = None, option: str = "run_time_unit"
    ) -> Values:
        """Lengths of time in seconds. Without `unit`, they have that of run times."""
        column, clock = self.columns[position], None
        unit = unit or self._stated_unit(column, "run_time_unit")
        # sacct pads its minutes:seconds, so 1:30 was written by a spreadsheet, perhaps in hours.
        if self.table.format == "sacct" and column.first_shaped("0:00") is None:
            clock = MINUTES
            if unit is None and column.first_shaped(_SHORT_CLOCK) is not None:
                self._note(column, "such as 12:30 was taken as minutes:seconds", option)
        values = self._lengths(column, unit, clock, option)
        is_stated = unit or self.table.standard or names.key(column.name) == "elapsedraw"
        if not is_stated and SECONDS.name in values.unit.split(" or "):
            self._note(column, "was taken to be in seconds", option)
        return values

    def moments(
        self, position: int, date: int | None = None, is_series: bool = False, has_unit: bool = True
    ) -> Values:
        """Points in time, in seconds.

        Args:
            date: a column that may hold the dates of these times of day.
            is_series: then 12:30 is a time of day, and dates that all lack a zone stay as written.
            has_unit: False where numbers may be in a model's own time.
        """
        column = self._with_date(position, date)
        if read := self._dates(column):
            return self._in_zone(read, is_series)
        stated = self._stated_unit(column, "time_unit")
        values = self._lengths(column, stated, HOURS if is_series else None, "time_unit")
        if column.first_shaped(CLOCK) is not None:
            self._note(column, "has times but no dates; they count from one midnight")
        elif stated is None and values.unit == SECONDS.name:
            self._infer_unit(values, has_unit)
        elif stated and stated.name == "days" and _are_spreadsheet_days(values.numbers / 86400):
            values.numbers = values.numbers.round() - 25569 * 86400  # the days before 1970
            values.unit = "dates as written"
        elif stated and stated.seconds == 1 and _unix_unit(values.numbers, has_unit) == SECONDS:
            values.unit = f"Unix time in {stated.name}"
        return values

    def _note(self, column: Column, assumption: str, option: str = "") -> None:
        way_out = f"; {self.flag(option)} changes that" if option else ""
        self.table.notes.append(f"{column.name} {assumption}{way_out}.")

    def _stated_unit(self, column: Column, option: str) -> TimeUnit | None:
        given = getattr(self._options, option)
        return unit_named(option, given) if given else names.unit_in(column.name)

    def _lengths(
        self, column: Column, stated: TimeUnit | None, clock: TimeUnit | None, option: str
    ) -> Values:
        if pattern := re.search(r"\b(h+:m+|m+:s+)", column.name.lower()):
            clock, stated = HOURS if pattern[1][0] == "h" else MINUTES, None
        elif stated in (HOURS, MINUTES):
            clock = stated
        if clock is None and (row := column.first_shaped(_SHORT_CLOCK)) is not None:
            way_out = f"Say which with {self.flag(option, 'h')} or {self.flag(option, 'min')}."
            raise column.error(row, f", which may be hours:minutes or minutes:seconds. {way_out}")
        return column.amounts(Style(self._mark(column), stated or SECONDS, clock))

    def _infer_unit(self, values: Values, has_unit: bool) -> None:
        """Knows Unix times and spreadsheets' dates by their size."""
        column, numbers, is_set = values.column, values.numbers, values.numbers > 0
        if unit := _unix_unit(numbers, has_unit):
            values.unit = f"Unix time in {unit.name}"
            if unit != SECONDS:
                values.origin = int(numbers[is_set].min() / unit.parts)
                values.numbers = unit.in_seconds(numbers - values.origin * unit.parts)
                self._note(column, f"was taken as {values.unit}", "time_unit")
        if unit or self.table.standard:
            return
        is_date = "date" in column.name.lower()
        if _are_spreadsheet_days(numbers) and (is_date or np.nanmax(numbers % 1)):
            way_out = f"Say {self.flag('time_unit', 'd')}, or {self.flag('time_unit', 's')}."
            raise column.error(is_set.argmax(), f", which may be a spreadsheet's date. {way_out}")
        if has_unit:
            self._note(column, "was taken to be in seconds", "time_unit")

    def _mark(self, column: Column) -> str:
        """The column's decimal mark."""
        given = {"point": ".", "comma": ","}.get(self._options.decimal or "")
        has_comma = column.numbers is None and contains(column.cells, ",")
        if not has_comma and not self._may_group_by_points(column):
            return "."
        proven, doubtful = column.decimal_evidence()
        if given and (given in proven or not proven):
            return given
        if not proven and doubtful is not None:
            proven = list({mark for c in self._used for mark in c.decimal_evidence()[0][:1]})
            if len(proven) != 1:
                point, comma = (self.flag("decimal", mark) for mark in ("point", "comma"))
                complaint = ", whose mark may set off decimals or thousands."
                raise column.error(doubtful, f"{complaint} Name it with {point} or {comma}.")
        if proven[:1] == [","]:
            self._note(column, "was read with a decimal comma")
        return proven[0] if proven else "."

    def _may_group_by_points(self, column: Column) -> bool:
        """As whole numbers are in much of Europe: 950, 1.200, 12.000."""
        separator, start = self.table.separator, column.cells[:200].to_pylist()
        grouped = [re.fullmatch(r"[1-9]\d{0,2}(\.\d{3})+", text) for text in start if "." in text]
        if separator is None or not all(grouped):
            return False
        if separator == ";" or self._options.decimal == "comma":
            return contains(column.cells, ".")
        has_commas = ("," in other.decimal_evidence()[0] for other in self._used)
        is_tabbed = separator in "\t|" and len(grouped) < len(start)
        return bool(grouped) and (is_tabbed or any(has_commas))

    def _with_date(self, position: int, date: int | None) -> Column:
        column = self.columns[position]
        if date is None or dates.holds_dates(column):
            return column
        if column.first_shaped(r".*0:0.*") is None:
            return column
        day, time = (pc.utf8_trim_whitespace(self.columns[at].cells) for at in (date, position))
        day = pc.replace_substring_regex(day, r"[ T]0?0:00(:00)?$", "")  # as a workbook has it
        name = " + ".join(filter(None, (self.columns[date].name, column.name)))
        return replace(column, name=name, cells=pc.binary_join_element_wise(day, time, " "))

    def _dates(self, column: Column) -> dates.Dates | None:
        # The format may be meant for another file, so where it fits no cell it is passed over.
        spelling = self._options.date_format
        if spelling and (read := dates.read_formatted_dates(column, spelling)):
            return read
        is_counted = self._options.time_unit and column.numbers is not None
        if is_counted or not dates.holds_dates(column):
            return None
        return dates.read_dates(column, self.date_order(column))

    def _in_zone(self, read: dates.Dates, is_series: bool) -> Values:
        name, written = self._options.time_zone, read.values(None)
        if read.has_zone.any() and (lacks := ~read.has_zone & ~np.isnan(written.numbers)).any():
            if name is None:
                way_out = f"Give it with {self.flag('time_zone')}, such as Europe/Berlin."
                raise read.column.error(lacks.argmax(), f", without the others' zone. {way_out}")
        elif name is None or is_series:
            return written
        return read.values(zone_named(name))

    def date_order(self, column: Column) -> str | None:
        own, given = dates.order_evidence([column]), self._options.date_order
        if None not in own or (given and (given in own or len(own) == 1)):
            return given
        evidence = own if given else dates.order_evidence([column, *self._used])
        proven = [order for order in (DAY_FIRST, MONTH_FIRST) if order in evidence]
        flags = " or ".join(self.flag("date_order", order) for order in (DAY_FIRST, MONTH_FIRST))
        if not proven:
            raise column.error(own[None][1], f", where day and month could swap. Say {flags}.")
        witness, row = evidence[proven[0]]
        proof = f"{witness.text(row)!r} on {witness.place(row)}"
        if len(proven) == 2:
            other, row = evidence[MONTH_FIRST]
            raise other.error(row, f", with the month first, unlike {proof}. Say {flags}.")
        self._note(column, f"was read {proven[0]}, as {proof} must be")
        return proven[0]


def _unix_unit(numbers: FloatArray, may_be_unset: bool) -> TimeUnit | None:
    """That in which these are Unix times of our day. `may_be_unset` allows for zeros."""
    least, most = numbers.min(initial=np.inf, where=numbers > 0), np.fmax.reduce(numbers, initial=0)
    for unit in (UNITS[short] for short in ("s", "ms", "us", "ns")):
        if UNIX_TIMES[0] < least / unit.parts <= most / unit.parts < UNIX_TIMES[1]:
            return unit if may_be_unset or not (numbers == 0).any() else None
    return None


def _are_spreadsheet_days(numbers: FloatArray) -> bool:
    least, most = np.fmin.reduce(numbers, initial=np.inf), np.fmax.reduce(numbers, initial=0)
    return bool(_SPREADSHEET_DAYS[0] < least < most < min(_SPREADSHEET_DAYS[1], least + 2000))
