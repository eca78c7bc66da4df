"""Units of time and time zones, as people name them."""

import datetime as dt
import functools
import re
import zoneinfo
from collections.abc import Iterable
from typing import Any, NamedTuple

from speedgym.support import checks

HOUR, DAY, WEEK = 3600, 86400, 7 * 86400
# Between them, these have the daylight saving of most machines' sites.
_USUAL_ZONES = "CET EET WET EST5EDT CST6CDT MST7MDT PST8PDT Australia/Sydney Pacific/Auckland"
# In the order of trial. An American name of standard time alone, such as EST, holds all year.
_ZONE_WORDS = {"Europe/London": "GMT.BST|BST|UK TIME", "CET": "CES?T|MES?Z", "EET": "EES?T"}
_ZONE_WORDS |= {"WET": "WET", "UTC": "UTC|GMT"}
_ZONE_WORDS |= {
    f"{name[0]}ST{hours}{name[0]}DT": rf"{name[0]}[DP]T|(?<=\(){name[0]}T|{name} TIME"
    for hours, name in enumerate(("EASTERN", "CENTRAL", "MOUNTAIN", "PACIFIC"), 5)
}
_ZONE_WORDS |= {"UTC-5": "EST", "UTC-6": "CST", "UTC-7": "MST", "UTC-8": "PST", "UTC+9": "JST|KST"}
_ZONE_WORDS |= {"Australia/Sydney": "AEDT", "UTC+10": "AEST"}


class TimeUnit(NamedTuple):
    """`seconds` / `parts` seconds. Dividing keeps 1500 ms exact, and multiplying would not."""

    name: str
    seconds: int = 1
    parts: int = 1

    def in_seconds(self, amount: Any) -> Any:
        whole = amount if self.seconds == 1 else amount * self.seconds
        return whole if self.parts == 1 else whole / self.parts


UNITS = {
    spelling: unit
    for unit, short in (
        (TimeUnit("nanoseconds", parts=10**9), "ns nsec nanos"),
        (TimeUnit("microseconds", parts=10**6), "us μs usec usecs micros"),
        (TimeUnit("milliseconds", parts=10**3), "ms msec msecs millis"),
        (TimeUnit("seconds"), "s sec secs"),
        (TimeUnit("minutes", 60), "m min mins"),
        (TimeUnit("hours", HOUR), "h hr hrs"),
        (TimeUnit("days", DAY), "d"),
        (TimeUnit("weeks", WEEK), "w"),
    )
    for spelling in (*short.split(), unit.name, unit.name[:-1])
}
SECONDS, MINUTES, HOURS, DAYS = (UNITS[short] for short in "smhd")


def unit_named(option: str, spelling: str) -> TimeUnit:
    if spelling.lower() not in UNITS:
        raise checks.unknown_name(option, spelling, ["ns", "us", "ms", "s", "min", "h", "d"])
    return UNITS[spelling.lower()]


def length_of_time(
    option: str, value: float | str, allowed: checks.Range = checks.POSITIVE
) -> float:
    """A number, or a text such as "90", "12h", "1h30m" or "7 days", in seconds."""
    if isinstance(value, str):
        term, text = r"(-?\d*\.?\d+(?:e[+-]?\d+)?)\s*([a-z]*)\s*", value.lower().strip()
        terms = re.findall(term, text) if re.fullmatch(f"(?>{term}){{1,4}}", text) else []
        if not terms or any((unit or "s" * (len(terms) == 1)) not in UNITS for _, unit in terms):
            raise ValueError(
                f"{option} is {value!r}; give a number, or a length of time such as 90min or 7d."
            )
        value = sum(UNITS[unit or "s"].in_seconds(float(amount)) for amount, unit in terms)
    return checks.number(option, value, allowed)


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


@functools.lru_cache(maxsize=64)  # an unknown name is looked for among all zones' files
def known_zone(name: str) -> str | None:
    """The name, if it is a zone's."""
    try:
        return str(zone_named(name))
    except ValueError:
        return None


def zone_in(header: str) -> str | None:
    """The zone that a header names, as in `Time (CET/CEST)` or `HourUTC`."""
    stated = re.findall(r"(?i)(?:UTC|GMT) ?[-+][01]?\d(?::?[0-5]\d)?|[a-z]{4,}/[a-z_]{4,}", header)
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=GMT|UTC)(?=\w)|_", " ", header).upper()
    named = (zone for zone, own in _ZONE_WORDS.items() if re.search(rf"\b({own})\b", words))
    return next(filter(None, (*map(known_zone, stated), *named)), None)


def zone_with(offsets: Iterable[tuple[float, int]]) -> str | None:
    """A zone that has these offsets from UTC at these Unix times, or else the first offset."""
    seen = [(dt.datetime.fromtimestamp(at, dt.UTC), dt.timedelta(seconds=by)) for at, by in offsets]
    for name in _USUAL_ZONES.split() if len({offset for _, offset in seen}) > 1 else ():
        if all(at.astimezone(zone_named(name)).utcoffset() == offset for at, offset in seen):
            return name
    is_possible = seen and abs(seen[0][1]) <= dt.timedelta(hours=14)
    return str(dt.timezone(seen[0][1])) if is_possible else None


def date_from(text: str, option: str) -> dt.datetime:
    try:
        date = dt.datetime.fromisoformat(text.strip().upper())
    except ValueError:
        date = dt.datetime.min
    if not 1900 <= date.year < 2200:
        raise ValueError(f"{option} is {text!r}; give a date such as '2024-05-14 09:00'.")
    return date


def spoken_date(unix_time: float, zone: dt.tzinfo | None = None) -> str:
    return f"{dt.datetime.fromtimestamp(unix_time, zone or dt.UTC):%a %Y-%m-%d %H:%M}"
