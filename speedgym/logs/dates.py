"""Dates with their times of day and zones, however they are spelled."""

import functools
import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from speedgym.logs.cells import Column, Group, Values
from speedgym.logs.clock import zone_named
from speedgym.logs.options import DAY_FIRST, MONTH_FIRST
from speedgym.support.arrays import BoolArray, IntArray

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ZONE_HOURS = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2},
    **{"eet": 2, "eest": 3, "jst": 9, "kst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
    **{"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
}

# Patterns match shapes, in which 0 stands for any digit.
_NAME = rf"(?P<name>{'|'.join(_MONTHS)})[a-z]{{0,6}}\.?"
_DAY = r"(?P<day>00?)(?:st|nd|rd|th|\.)?"
_YEAR = r"(?P<year>0000|00(?!:(?!00?:00?:00)))"  # in 05/14-11:00:00, 11 is an hour
_TIME = (
    r"(?P<hour>00?)[:.](?P<minute>00?)(?:[:.](?P<second>00?)(?:[.,](?P<fraction>0+))?)?"
    r"(?: ?(?P<half>[ap])\.?m\.?)?"
)
_ZONE = (
    r"(?: ?(?P<zone>[a-z]{1,5}))?(?: ?(?P<sign>[-+])(?P<zone_hour>00?):?(?P<zone_minute>00)?)?"
    r"(?: ?\[[a-z_/]+\]| \([a-z ]+\)| [a-z]{3,5})?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},? )?"
_DATES = (
    r"(?P<year>0000)[-/.](?P<month>00?)[-/.](?P<day>00?)",
    r"(?P<left>00?)[-/.] ?(?P<right>00?)[-/.] ?" + _YEAR,
    rf"{_DAY}[-/ ]?{_NAME},?[-/ ]?{_YEAR}",
    rf"{_NAME}[-/ ]+{_DAY},?[-/ ]{_YEAR}",
    rf"(?P<year>0000)[-/ ]{_NAME}[-/ ]{_DAY}",
)
_PATTERNS = [
    *(re.compile(rf"{_WEEKDAY}{date}(?:(?:[t_:-]|,? +| at ){_TIME}{_ZONE})?") for date in _DATES),
    re.compile(rf"{_WEEKDAY}{_NAME} +{_DAY} {_TIME}{_ZONE} (?P<year>0000)"),
    re.compile(
        r"(?P<year>0000)(?P<month>00)(?P<day>00)(?:[t _-]?(?P<hour>00):?(?P<minute>00):?"
        rf"(?P<second>00)(?:[.,](?P<fraction>0+))?{_ZONE})?"
    ),
]
_NO_ZONE, _KNOWN_ZONE = "", "known"
_BILLION = 10**9
_NOT_A_TIME = np.iinfo(np.int64).min
_YEARS = range(1900, 2200)  # within these, nanoseconds fit 64 bits

Nanoseconds: TypeAlias = IntArray


@dataclass
class Dates:
    """A column's dates.

    Attributes:
        instants: since 1970, in UTC where the zone is known and else as written.
        zones: for each kind of zone that was met, the rows that have it.
    """

    column: Column
    instants: Nanoseconds
    unreadable: BoolArray
    zones: dict[str, list[slice | IntArray]]

    def first_row(self, zone: str) -> int:
        rows = np.arange(len(self.instants))[self.zones[zone][0]]
        return int(rows[np.argmax(self.instants[rows] > _NOT_A_TIME)])

    def localize(self, zone_name: str) -> None:
        """Take the dates that have no known zone to be in this one."""
        import pandas as pd

        zone = zone_named(zone_name)
        for label in set(self.zones) - {_KNOWN_ZONE}:
            for rows in self.zones.pop(label):
                local = pd.DatetimeIndex(self.instants[rows].view("datetime64[ns]"))
                summer = np.ones(len(local), dtype=bool)  # an hour that comes twice: the first
                zoned = local.tz_localize(zone, ambiguous=summer, nonexistent="shift_forward")
                self.instants[rows] = zoned.asi8
                self.zones.setdefault(_KNOWN_ZONE, []).append(rows)

    def values(self) -> Values:
        is_missing = self.instants == _NOT_A_TIME
        origin = int(self.instants[is_missing.argmin()]) // _BILLION if not is_missing.all() else 0
        seconds = (self.instants - origin * _BILLION) / _BILLION
        seconds[is_missing] = np.nan
        unit = "dates in their time zone" if _KNOWN_ZONE in self.zones else "dates as written"
        return Values(self.column, seconds, self.unreadable, unit, origin)


def holds_dates(column: Column) -> bool:
    """Whether more of its cells are dates than are numbers or lengths of time."""
    votes = sum(int(np.count_nonzero(~np.isnat(instants))) for _, instants, _ in column.instants)
    votes -= sum(int(np.count_nonzero(~np.isnan(numbers))) for _, numbers in column.numbers)
    for group in column.groups:
        if _match(group.shape) and not re.fullmatch(r"0+([.,]0+)?", group.shape):
            votes += len(group.characters)
        elif "0" in group.shape:
            votes -= len(group.characters)
    return votes > 0


def holds_compact_dates(column: Column) -> bool:
    """Whether its numbers are really dates, such as 20240131235959."""
    if not column.numbers:
        return False
    day = r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"
    time = r"([01]\d|2[0-3])[0-5]\d[0-5]\d"
    pattern = f"{day}({time})?" if "date" in column.name.lower() else day + time
    texts = [text for row in range(min(len(column), 20)) if (text := column.text(row))]
    return bool(texts) and all(re.fullmatch(pattern, text) for text in texts)


def order_evidence(columns: Iterable[Column]) -> dict[str | None, tuple[Column, int]]:
    """A cell that proves each order of day and month, and under None, one that needs an order."""
    evidence: dict[str | None, tuple[Column, int]] = {}
    for column in columns:
        for group in column.groups:
            match = _match(group.shape)
            if match and "left" in match.re.groupindex:
                left, right = _field(group, match, "left"), _field(group, match, "right")
                for order, proves in (
                    (DAY_FIRST, (left > 12) & (left <= 31) & (right <= 12)),
                    (MONTH_FIRST, (right > 12) & (right <= 31) & (left <= 12)),
                    (None, left != right),
                ):
                    if proves.any():
                        evidence.setdefault(order, (column, group.row(int(proves.argmax()))))
    return evidence


def read_dates(column: Column, order: str | None, is_compact: bool) -> Dates:
    count = len(column)
    dates = Dates(column, np.full(count, _NOT_A_TIME), np.zeros(count, dtype=bool), {})
    if not is_compact:
        for rows, numbers in column.numbers:
            dates.unreadable[rows] = ~np.isnan(numbers)
        for rows, instants, is_zoned in column.instants:
            dates.instants[rows] = instants.view(np.int64)
            dates.zones.setdefault(_KNOWN_ZONE if is_zoned else _NO_ZONE, []).append(rows)
    for group in column.as_shapes() if is_compact else column.groups:
        match = _match(group.shape)
        if match is None:
            dates.unreadable[group.rows] = True
            continue
        nanoseconds, is_valid = _instants(group, match, order)
        dates.instants[group.rows] = np.where(is_valid, nanoseconds, _NOT_A_TIME)
        dates.unreadable[group.rows] = ~is_valid
        if is_valid.any():
            is_known = match["sign"] or match["zone"] in _ZONE_HOURS
            zone = _KNOWN_ZONE if is_known else match["zone"] or _NO_ZONE
            dates.zones.setdefault(zone, []).append(group.rows)
    return dates


def read_formatted_dates(column: Column, date_format: str) -> Dates:
    """Dates that a strptime format describes."""
    import pandas as pd

    texts = pd.Series(column.texts(), dtype=object)
    try:
        with warnings.catch_warnings(action="ignore"):
            read = pd.to_datetime(texts, format=date_format, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise ValueError(f"date_format is {date_format!r}, which is no format ({error}).") from None
    read = read.where(read.dt.year.isin(_YEARS)).dt.tz_localize(None)
    instants = read.to_numpy("datetime64[ns]", copy=True).view(np.int64)
    unreadable = (instants == _NOT_A_TIME) & texts.str.contains(r"\d").to_numpy(bool)
    zone = _KNOWN_ZONE if "%z" in date_format.lower() else _NO_ZONE
    return Dates(column, instants, unreadable, {zone: [slice(0, len(column))]})


@functools.lru_cache(maxsize=4096)
def _match(shape: str) -> re.Match[str] | None:
    return next((match for pattern in _PATTERNS if (match := pattern.fullmatch(shape))), None)


def _field(group: Group, match: re.Match[str], name: str) -> NDArray[Any]:
    """A field's number in each cell; 0 if the shape has no such field."""
    return group.whole(range(*match.span(name)) if name in match.re.groupindex else ())


def _instants(group: Group, match: re.Match[str], order: str | None) -> tuple[IntArray, BoolArray]:
    """Each cell's nanoseconds since 1970, and whether such a date and time exist."""
    field = functools.partial(_field, group, match)
    days, is_date = _days(group, match, order)
    hour, minute, second = field("hour"), field("minute"), field("second")
    is_time = (minute < 60) & (second <= 60) & (hour * 60 + minute <= 24 * 60)
    if match.groupdict().get("half"):
        is_time &= hour <= 12
        hour = hour % 12 + (12 if match["half"] == "p" else 0)
    seconds = hour * 3600 + minute * 60 + second
    if match["sign"]:
        offset = field("zone_hour") * 3600 + field("zone_minute") * 60
        seconds -= offset if match["sign"] == "+" else -offset
    else:
        seconds -= _ZONE_HOURS.get(match["zone"], 0) * 3600
    nanoseconds = (days * 86400 + seconds) * _BILLION
    if digits := range(*match.span("fraction"))[:9]:
        nanoseconds += group.whole(digits).astype(np.int64) * 10 ** (9 - len(digits))
    return nanoseconds, is_date & is_time


def _days(group: Group, match: re.Match[str], order: str | None) -> tuple[IntArray, BoolArray]:
    field = functools.partial(_field, group, match)
    if "left" in match.re.groupindex:
        day, month = map(field, ("right", "left") if order == MONTH_FIRST else ("left", "right"))
    else:
        day, month = field("day"), field("month")
        if "name" in match.re.groupindex:
            month += _MONTHS.index(match["name"]) + 1
    year = field("year")
    if len(match["year"]) == 2:
        year += np.where(year < 69, 2000, 1900)  # as POSIX has it
    is_month = (month >= 1) & (month <= 12) & (year >= _YEARS.start) & (year < _YEARS.stop)
    index = np.where(is_month, (year - _YEARS.start) * 12 + month - 1, 0)
    days = _FIRST_DAYS[index] + day - 1
    return days, is_month & (day >= 1) & (days < _FIRST_DAYS[index + 1])


_FIRST_DAYS = (
    np.arange(f"{_YEARS.start}-01", f"{_YEARS.stop}-02", dtype="datetime64[M]")
    .astype("datetime64[D]")
    .astype(np.int64)
)
