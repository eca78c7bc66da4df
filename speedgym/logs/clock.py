"""A log's own clock: its time zone, and where that is changed for daylight saving."""

import datetime as dt
import re
import zoneinfo
from collections.abc import Iterable

import numpy as np

from speedgym.support.arrays import FloatArray

DAY, WEEK = 86400, 7 * 86400
_CHANGES_FALL_ON = 1800  # a multiple of this many seconds, in UTC
_FURTHEST = dt.timedelta(hours=14)
# Between them, these have the daylight saving of most machines' sites.
_USUAL_ZONES = "CET EET WET EST5EDT CST6CDT MST7MDT PST8PDT Australia/Sydney Pacific/Auckland"


def zone_named(name: str, option: str = "time_zone") -> dt.tzinfo:
    """A zone such as Europe/Berlin, in any letter case, or an offset such as UTC+01:00."""
    if offset := re.fullmatch(r"(?i)(?:utc|gmt)? ?([-+])([01]?\d)(?::?([0-5]\d))?", name.strip()):
        size = dt.timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return dt.timezone(size if offset[1] == "+" else -size)
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        for known in zoneinfo.available_timezones():
            if known.lower() == name.lower():
                return zoneinfo.ZoneInfo(known)
    raise ValueError(f"{option} is {name!r}; give a name such as UTC or Europe/Berlin.")


def known_zone(name: object) -> str | None:
    """The name, if it is a zone's."""
    try:
        return str(zone_named(str(name)))
    except ValueError:
        return None


def zone_with(offsets: Iterable[tuple[float, int]]) -> str | None:
    """A zone that has these offsets from UTC at these Unix times, or else the first offset."""
    seen = [(dt.datetime.fromtimestamp(at, dt.UTC), dt.timedelta(seconds=by)) for at, by in offsets]
    for name in _USUAL_ZONES.split() if len({offset for _, offset in seen}) > 1 else ():
        if all(at.astimezone(zone_named(name)).utcoffset() == offset for at, offset in seen):
            return name
    return str(dt.timezone(seen[0][1])) if seen and abs(seen[0][1]) <= _FURTHEST else None


def date_from(text: str, option: str) -> dt.datetime:
    try:
        date = dt.datetime.fromisoformat(text.strip().upper())
    except ValueError:
        date = dt.datetime.min
    if not 1900 <= date.year < 2200:
        raise ValueError(f"{option} is {text!r}; give a date such as '2024-05-14 09:00'.")
    return date


def offsets_between(zone: dt.tzinfo, first: float, last: float) -> tuple[FloatArray, FloatArray]:
    """The Unix times from which each of the zone's offsets holds, and those offsets in seconds."""
    import pandas as pd

    grid = np.arange(first // _CHANGES_FALL_ON, last // _CHANGES_FALL_ON + 1) * _CHANGES_FALL_ON
    instants = pd.DatetimeIndex(grid.astype("datetime64[s]"))
    local = instants.tz_localize("UTC").tz_convert(zone).tz_localize(None)
    offsets = np.asarray((local - instants).total_seconds())
    is_change = np.diff(offsets, prepend=np.nan) != 0
    return grid[is_change].astype(np.float64), offsets[is_change]


def spoken_date(unix_time: float, zone: dt.tzinfo = dt.UTC) -> str:
    return f"{dt.datetime.fromtimestamp(unix_time, zone):%a %Y-%m-%d %H:%M}"
