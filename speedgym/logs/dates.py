"""Dates with their times of day and zones, however they are spelled."""

import datetime as dt
import functools
import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from speedgym.logs.cells import Column, Group, Values
from speedgym.logs.clock import zone_with
from speedgym.logs.options import DAY_FIRST, MONTH_FIRST
from speedgym.support.arrays import BoolArray, FloatArray, IntArray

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
    r"(?P<hour>00?)(?:[:.](?P<minute>00?)(?:[:.](?P<second>00?)(?:[.,](?P<fraction>0+))?)?)?"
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
        rf"(?P<second>00)?(?:[.,](?P<fraction>0+))?{_ZONE})?"
    ),
]
_OFFSET = re.compile(r":\d\d(?:[.,]\d+)? ?(?:(?:UTC|GMT) ?)?([-+])(\d\d?):?(\d\d)?$")
_BILLION = 10**9
_NOT_A_TIME = np.iinfo(np.int64).min
_YEARS = range(1900, 2200)  # within these, nanoseconds fit 64 bits
_FIRST_DAYS = np.arange("1900-01", "2200-02", dtype="datetime64[M]").astype("M8[D]").astype(int)


@dataclass
class Dates:
    """`instants` are nanoseconds since 1970: in UTC where `has_zone`, and else as written."""

    column: Column
    instants: IntArray
    has_zone: BoolArray
    unreadable: BoolArray

    def values(self, zone: dt.tzinfo | None) -> Values:
        """With the dates that have no zone in this one. Of an hour that comes twice, the first."""
        is_missing = self.instants == _NOT_A_TIME
        origin = int(self.instants[is_missing.argmin()]) // _BILLION if not is_missing.all() else 0
        seconds = (self.instants - origin * _BILLION) / _BILLION
        seconds[is_missing] = np.nan
        if zone is not None:
            written = np.floor(seconds[~self.has_zone] + origin)
            seconds[~self.has_zone] += in_zone(written, zone, skipped="shift_forward") - written
        unit = "dates in their time zone" if zone or self.has_zone.any() else "dates as written"
        return Values(self.column, seconds, self.unreadable, unit, origin)


def in_zone(
    written: FloatArray, zone: dt.tzinfo, is_summer: bool = True, skipped: str = "NaT"
) -> FloatArray:
    """The Unix times at which the zone's clock shows these; by default NaN if it never does."""
    import pandas as pd

    local = pd.DatetimeIndex(pd.to_datetime(written, unit="s"))
    zoned = local.tz_localize(zone, np.full(len(local), is_summer), skipped)
    return np.asarray((zoned - pd.Timestamp(0, tz="UTC")).total_seconds())


def as_written(unix_times: FloatArray, zone: dt.tzinfo) -> FloatArray:
    """What the zone's clock shows, in seconds since 1970."""
    import pandas as pd

    local = pd.to_datetime(unix_times, unit="s", utc=True).tz_convert(zone).tz_localize(None)
    return np.asarray((local - pd.Timestamp(0)).total_seconds())


def zone_of_offsets(times: Values) -> str | None:
    """A zone that fits dates such as 2024-05-13T00:00+02:00, unless they are all in UTC."""
    offsets, rows = [], np.flatnonzero(~np.isnan(times.numbers))
    for row in rows[:: len(rows) // 200 + 1]:
        if found := _OFFSET.search(times.column.text(row)):
            seconds = int(f"{found[1]}1") * (3600 * int(found[2]) + 60 * int(found[3] or 0))
            offsets.append((times.numbers[row] + times.origin, seconds))
    return zone_with(offsets) if any(offset for _, offset in offsets) else None


def holds_dates(column: Column) -> bool:
    """Whether more of its cells are dates than are numbers or lengths of time."""
    if column.numbers is not None:  # they may be dates such as 20240131235959
        day = r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"
        time = r"([01]\d|2[0-3])[0-5]\d([0-5]\d)?"
        pattern = f"{day}({time})?" if re.search("(?i)da[ty]", column.name) else day + time
        texts = [text for row in range(min(len(column.cells), 20)) if (text := column.text(row))]
        return bool(texts) and all(re.fullmatch(pattern, text) for text in texts)
    if column.iso_dates is not None:
        return True
    groups = [group for group in column.groups if "0" in group.shape]
    is_date = [_match(g.shape) and not re.fullmatch(r"0+([.,]0+)?", g.shape) for g in groups]
    return sum(len(g.rows) * (1 if d else -1) for g, d in zip(groups, is_date, strict=True)) > 0


def order_evidence(columns: Iterable[Column]) -> dict[str | None, tuple[Column, int]]:
    """A cell that proves each order of day and month, and under None, one that needs an order."""
    evidence: dict[str | None, tuple[Column, int]] = {}
    for column in columns:
        for group in column.groups if column.numbers is None and column.iso_dates is None else ():
            if (match := _match(group.shape)) and "left" in match.re.groupindex:
                left, right = _field(group, match, "left"), _field(group, match, "right")
                for order, proves in (
                    (DAY_FIRST, (left > 12) & (left <= 31) & (right <= 12)),
                    (MONTH_FIRST, (right > 12) & (right <= 31) & (left <= 12)),
                    (None, left != right),
                ):
                    if proves.any():
                        evidence.setdefault(order, (column, int(group.rows[proves.argmax()])))
    return evidence


def read_dates(column: Column, order: str | None) -> Dates:
    has_zone, unreadable = np.zeros((2, len(column.cells)), dtype=bool)
    if column.numbers is None and column.iso_dates is not None:
        return Dates(column, column.iso_dates.view(np.int64), has_zone, unreadable)
    instants = np.full(len(column.cells), _NOT_A_TIME)
    for group in column.groups:
        unreadable[group.rows] = True
        if match := _match(group.shape):
            nanoseconds, is_valid = _instants(group, match, order)
            rows = group.rows[is_valid]
            instants[rows], unreadable[rows] = nanoseconds[is_valid], False
            has_zone[rows] = bool(match["sign"] or match["zone"] in _ZONE_HOURS)
    return Dates(column, instants, has_zone, unreadable)


def read_formatted_dates(column: Column, date_format: str) -> Dates | None:
    """Dates that a strptime format describes; None if it fits no cell."""
    import pandas as pd

    texts = pd.Series(column.texts(), dtype=object)
    try:
        with warnings.catch_warnings(action="ignore"):
            read = pd.to_datetime(texts, format=date_format, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise ValueError(f"date_format is {date_format!r}, which is no format ({error}).") from None
    read = read.where(read.dt.year.isin(_YEARS)).dt.tz_localize(None)
    instants = read.to_numpy("datetime64[ns]", copy=True).view(np.int64)
    is_read = instants != _NOT_A_TIME
    unreadable = ~is_read & texts.str.contains(r"\d").to_numpy(bool)
    has_zone = is_read & ("%z" in date_format.lower())
    return Dates(column, instants, has_zone, unreadable) if is_read.any() else None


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
