"""Which columns of a table hold a series' times, and which its values."""

import dataclasses
import re
import shlex
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from speedgym.logs import amounts, dates, names
from speedgym.logs.cells import Column
from speedgym.logs.intervals import split_intervals
from speedgym.logs.plan import date_beside
from speedgym.logs.table import Cells, Rows, Table, as_cells
from speedgym.logs.units import UNITS

VALUE_WORDS = "value", "values", "budget", "cap", "power", "price", "weight", "cost", "level"
_TIME_WORDS = {"time", "times", "timestamp", "datetime", "t", "start", "from", "when"}
_END_WORDS = {"to", "end", "ending", "until", "till", "stop", "bis", "ende", "fin"}
_ASIDE_WORDS = {"published", "created", "updated", "retrieved", "issued"}
_START_WORDS = {"start", "from", "beginning", "von"}
# In a name's key. HE is hour ending, and Australia's market settles an interval at its end.
_GLUED_END = re.compile(r"^he$|^settlementdate$|(?<!week)end(time|date)|(interval|period|hour)end")
_HOUR_NUMBERS = re.compile(r"(hour|hr|he|stunde|heure|hora|ora|godzina|uur)(ending|number|no)?")
_WEEKDAYS = re.compile(r"(?i)(mon|tue|wed|thu|fri|sat|sun|weekday|weekend|workday)[-a-z, ]*")
_CELLS_TO_JUDGE = 100


@dataclass(frozen=True)
class Hints:
    """How to find a series' values, and what its reader's user would type to settle a doubt."""

    words: Collection[str] = VALUE_WORDS
    column_option: str = "value="
    zone_option: str = "time_zone="
    names_unit: Callable[[str], object] = lambda name: False


@dataclass(frozen=True)
class SeriesColumns:
    """Positions in the table.

    Attributes:
        rows: the table's, with only the start of each interval left in its cell.
        date: the dates, if `time` has only times of day.
        ends: as text, when each value stops holding, if the table says.
        marks_ends: whether `time` itself is named for the ends of its intervals.
        zones: what a column of time zones holds, if there is one.
    """

    rows: Rows
    time: int
    date: int | None
    value: int
    ends: list[str] | None
    marks_ends: bool
    zones: str


def find_columns(table: Table, rows: Rows, value: str | None, hints: Hints) -> SeriesColumns:
    """`value` names the column of values; else the `hints` may."""
    rows, counts_ends = _with_hours(table, rows)
    split = {at: split_intervals(cells.to_pylist()) for at, cells in _clocked(rows).items()}
    starts = {at: as_cells(found[0]) for at, found in split.items() if found}
    rows = dataclasses.replace(rows, cells=rows.cells | starts)
    first = {
        at: Column(table.names[at], cells[:_CELLS_TO_JUDGE], rows.place, None)
        for at, cells in rows.cells.items()
    }
    chosen = None if value is None else _named(table, value, hints.column_option)
    free = {at: column for at, column in first.items() if at != chosen}
    dated = [at for at, column in free.items() if dates.holds_dates(column)]
    clocks = [at for at, column in free.items() if _has_clock(column)]
    time, date = _dated_time(table, dated, clocks, free) or _named_time(table, free)
    others = [at for at in first if table.names[at] and at not in (time, date, *dated, *clocks)]
    if chosen is None:
        chosen = _usual_value(table, {at: first[at] for at in others}, hints)
    if not dated:
        _refuse_weekdays(table, [first[at] for at in others])
    ending = [at for at in (*clocks, *dated) if _is_end(table.names[at]) and at not in (time, date)]
    ending.sort(key=lambda at: _is_utc(first[at]) != _is_utc(first[time]))
    is_end = _is_end(table.names[time]) and time in clocks
    ends = rows.cells[ending[0]].to_pylist() if ending and not is_end else None
    interval = split.get(time)
    marks_ends = not interval and (is_end or time in counts_ends)
    ends = interval[1] if interval else ends
    return SeriesColumns(rows, time, date, chosen, ends, marks_ends, _zones(table, first))


def _with_hours(table: Table, rows: Rows) -> tuple[Rows, list[int]]:
    """With the hours' numbers beside dates as times of day; and the columns that count from 1."""
    counts_ends, cells = [], dict(rows.cells)
    first = {at: "".join(own[:1].to_pylist()) for at, own in cells.items()}
    if not any(re.fullmatch(r"\s*\d+([-./])\d+\1\d+\s*", text) for text in first.values()):
        return rows, []
    for at in cells if not any(":" in text for text in first.values()) else ():
        hours = [text.strip() for text in cells[at].to_pylist()]
        if _HOUR_NUMBERS.fullmatch(names.key(table.names[at])) and all(map(str.isdecimal, hours)):
            if min(map(int, hours)) == 1 and max(map(int, hours)) >= 24:
                counts_ends.append(at)
            elif min(map(int, hours)) > 0:
                raise table.error(
                    f"{table.names[at]} may count the hours from 0 or from 1; give whole days."
                )
            cells[at] = as_cells(f"{hour:0>2}:00" for hour in hours)
    return dataclasses.replace(rows, cells=cells), counts_ends


def _refuse_weekdays(table: Table, columns: list[Column]) -> None:
    for column in columns:
        if all(_WEEKDAYS.fullmatch(column.text(row)) for row in range(len(column))):
            raise table.error(
                f"{column.name} holds days of the week, which a file cannot give. Give dates, or "
                'type the calendar, as in "0.12, 0.30 Mon-Fri 12:00-18:00".'
            )


def _zones(table: Table, columns: dict[int, Column]) -> str:
    for at, column in columns.items():
        if re.search("timezone|zeitzone|^tz$", names.key(table.names[at])):
            return "/".join(sorted({column.text(row) for row in range(len(column))}))
    return ""


def _clocked(rows: Rows) -> dict[int, Cells]:
    """The columns that may hold intervals."""
    return {
        at: cells
        for at, cells in rows.cells.items()
        if re.search(r"\d:\d\d|\d\s*[-–]\s*\d", "|".join(cells[:3].to_pylist()))
    }


def _words(name: str) -> set[str]:
    return set(names.stem(name).split())


def _is_end(name: str) -> bool:
    words = set(names.spoken(name).split())
    return bool(words & _END_WORDS or _GLUED_END.search(names.key(name))) and not (
        words & _START_WORDS
    )


def _is_utc(column: Column) -> bool:
    is_named = re.search(r"(?i)utc|gmt", column.name)
    return bool(is_named or re.search(r"Z$|\+\d\d:?\d\d$", column.text(0)))


def _has_clock(column: Column) -> bool:
    has_instants = bool(column.instants) and ":" in column.text(0)
    return has_instants or any("0:00" in group.shape for group in column.groups)


def _dated_time(
    table: Table, dated: list[int], clocks: list[int], columns: dict[int, Column]
) -> tuple[int, int | None] | None:
    """A start before an end, and UTC before a local time, which the clocks' change blurs."""

    def merit(at: int) -> tuple[bool, ...]:
        name = table.names[at]
        is_aside = _is_end(name) or bool(_words(name) & _ASIDE_WORDS)
        return is_aside, at not in clocks, not _is_utc(columns[at])

    if not dated:
        return None
    best = min(dated, key=merit)
    times_of_day = [at for at in clocks if at not in dated]
    return (
        (best, None) if best in clocks or not times_of_day else (min(times_of_day, key=merit), best)
    )


def _named_time(table: Table, columns: Collection[int]) -> tuple[int, int | None]:
    words = {at: _words(table.names[at]) for at in columns if table.names[at]}
    times = (
        [at for at in words if words[at] & _TIME_WORDS]
        or [at for at in words if words[at] <= {"date", *UNITS}]
        or list(words if len(words) > 1 else columns)
    )
    if not times:
        raise table.error("it has no column of times; give a time and a value on each line.")
    return times[0], date_beside(table, times[0])


def _named(table: Table, wanted: str, option: str) -> int:
    """The column of that name, or else the one whose name holds it."""
    within = [at for at, name in enumerate(table.names) if names.key(wanted) in names.key(name)]
    found = [at for at, name in enumerate(table.names) if name == wanted]
    found = found or names.positions_named(table.names, wanted) or within
    if len(found) != 1:
        listed = _listed(table, found or range(len(table.names)))
        which = "could be any of" if found else "is none of"
        raise table.error(f"the column {wanted!r} {which} {listed}. Name one with {option}.")
    return found[0]


def _usual_value(table: Table, columns: dict[int, Column], hints: Hints) -> int:
    numeric = [at for at, column in columns.items() if _holds_numbers(column)] or list(columns)
    told = [at for at in numeric if _words(table.names[at]) & set(hints.words)]
    with_unit = [at for at in numeric if hints.names_unit(table.names[at])]
    told += with_unit if told and not set(told) & set(with_unit) else []
    if len(found := numeric if len(numeric) == 1 else told) == 1:
        return found[0]
    if not numeric:
        raise table.error(f"no column of values among {_listed(table, range(len(table.names)))}.")
    raise table.error(
        f"cannot tell the values: they could be any of {_listed(table, numeric)}. Name one with "
        f"{hints.column_option}."
    )


def _holds_numbers(column: Column) -> bool:
    read = (amounts.read_amounts(column, amounts.Style(mark)).numbers for mark in ".,")
    return any(np.isfinite(numbers).any() for numbers in read)


def _listed(table: Table, positions: Collection[int]) -> str:
    return ", ".join(
        shlex.quote(table.names[at][:80]) for at in list(positions)[:30] if table.names[at]
    )
