"""A calendar as people type it: `0.12, 0.30 Mon-Fri 12:00-18:00`. A later entry overrides."""

import datetime as dt
import re
from dataclasses import dataclass

import numpy as np

from speedgym.logs.clock import DAY, WEEK, offsets_between
from speedgym.support.arrays import BoolArray, FloatArray

MINUTES = WEEK // 60
_DAY_MINUTES = DAY // 60
_FIRST_MONDAY = 4 * DAY  # as a Unix time
_DAYS = "monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"
_GROUPS = {"weekday": range(5), "workday": range(5), "weekend": range(5, 7), "daily": range(7)}
_TIME = r"\d\d?(?:[:.h]\d\d)?(?: ?[ap]m|h)?"
_HOURS = re.compile(rf"(?<![\w.:])({_TIME})-({_TIME})(?![\w.:%/])")
_DAY_WORD = r"\b(?:mo|tu|we|th|fr|sa|su|daily|work)[a-z]*"
_EXAMPLE = "such as Mon-Fri 12:00-18:00, Sat, or 22:00-06:00"


@dataclass(frozen=True, eq=False)
class Entry:
    """An amount as it was typed, and the minutes of the week, from Monday on, that it is for."""

    amount: str
    minutes: BoolArray


def parse_entries(text: str, option: str) -> list[Entry]:
    spelled = re.sub(
        r"(?i)\s*[–—]\s*|(?<=\w)\s*-\s+|(?<=[a-z])\s+-(?=[a-z])|\s+to\s+", "-", text.strip()
    )
    if re.search(r"(?<![\d.:])(?<!\d-)\d+,\d", spelled):
        raise ValueError(
            f"{option} is {text!r}, where a comma stands between digits. Write numbers as 1234.5, "
            "and a blank after a comma that parts two entries."
        )
    parts: list[str] = []
    for part in (each.strip() for each in re.split("[,;]", spelled)):
        # Sat,Sun and 07:00-09:00,17:00-20:00 go on with the entry before.
        if parts and (part[:1].isalpha() or _HOURS.match(part.lower())):
            parts[-1] += f" {part}"
        else:
            parts.append(part)
    return [_entry(part, option) for part in parts]


def _entry(text: str, option: str) -> Entry:
    amount, *words = re.sub(r"(?<=[%\d])(?=[A-Za-z]{3}\w*-[A-Za-z])", " ", text).split() or [""]
    if _HOURS.fullmatch(amount.lower()) or amount[:1].isalpha():
        raise ValueError(
            f"{option} has {text!r}, which does not begin with an amount; put that first."
        )
    # What follows a bare number may be its unit.
    while words and _is_unit(amount, words[0]):
        amount += f" {words.pop(0)}"
    when = " ".join(words).lower()
    spans = [_span(start, end, option) for start, end in _HOURS.findall(when)] or [
        (0, _DAY_MINUTES)
    ]
    named = [day for word in _HOURS.sub(" ", when).split() for day in _days(word, option)]
    if re.search(rf"{_DAY_WORD}.*\d.*{_DAY_WORD}", when):
        raise ValueError(
            f"{option} has {text!r}, with days after its hours; repeat the amount for those."
        )
    minutes = np.zeros(MINUTES, bool)
    for day in named or range(7):
        for first, beyond in spans:
            minutes[
                np.arange(day * _DAY_MINUTES + first, day * _DAY_MINUTES + beyond) % MINUTES
            ] = True
    return Entry(amount, minutes)


def _is_unit(amount: str, word: str) -> bool:
    is_when = re.fullmatch(rf"(?:{_DAY_WORD}-?)+|.*\d-\d.*|.*\d:\d.*", word.lower())
    is_when = is_when or _HOURS.fullmatch(word.lower())
    is_open = amount[-1].isdigit() or amount.lower().endswith(("per", "/", "€", "$", "£"))
    return not is_when and (is_open or word.lower() in ("per", "/") or "wh" in word.lower())


def _days(word: str, option: str) -> list[int]:
    if word.removesuffix("s") in _GROUPS:
        return list(_GROUPS[word.removesuffix("s")])
    ends = [_day(name, option) for name in word.split("-", 1)]
    return [(ends[0] + later) % 7 for later in range((ends[-1] - ends[0]) % 7 + 1)]


def _day(name: str, option: str) -> int:
    for number, day in enumerate(_DAYS):
        if len(name) > 1 and f"{day}s".startswith(name.rstrip(".")):
            return number
    raise ValueError(f"{option} has {name!r}, which is no day and no hours; write {_EXAMPLE}.")


def _span(start: str, end: str, option: str) -> tuple[int, int]:
    """In minutes from the day's midnight. One that passes the next goes on into the day after."""
    first, beyond = _minute(start, option), _minute(end, option)
    lacks_pm = (start + end).isdecimal() and 0 < beyond < first <= _DAY_MINUTES // 2  # 9-5
    lacks_am = "m" in end and "m" not in start
    if first == beyond != 0 or first == _DAY_MINUTES or lacks_pm or lacks_am:
        raise ValueError(f"{option} has {start}-{end}, which is not clear; write {_EXAMPLE}.")
    return first, beyond if beyond > first else beyond + _DAY_MINUTES


def _minute(time: str, option: str) -> int:
    hour, minute = (int(part) for part in [*re.findall(r"\d+", time), "0"][:2])
    if time.endswith("m"):
        hour = hour % 12 + 12 * time.endswith("pm") if 1 <= hour <= 12 else 99
    if minute > 59 or 60 * hour + minute > _DAY_MINUTES:
        raise ValueError(f"{option} has {time!r}, which is no time of day; write {_EXAMPLE}.")
    return 60 * hour + minute


def spoken_minute(minute: int) -> str:
    return (
        f"{_DAYS[minute // _DAY_MINUTES].title()} {minute % _DAY_MINUTES // 60:02}:{minute % 60:02}"
    )


def over_time(
    week: FloatArray, zone: dt.tzinfo, first: float, last: float
) -> tuple[FloatArray, FloatArray]:
    """From `first` on, the Unix times and values of a week's minutes, by the zone's clock."""
    since, offsets = offsets_between(zone, first, last)
    edges = 60.0 * np.flatnonzero(week != np.roll(week, 1))
    mondays = _FIRST_MONDAY + WEEK * np.arange(first // WEEK - 2, last // WEEK + 2)
    local = (mondays[:, None] + edges).ravel()
    times = np.unique(
        np.concatenate([[first], since, *(local - offset for offset in set(offsets))])
    )
    times = times[(times >= first) & (times < last)]
    offset = offsets[np.searchsorted(since, times, side="right") - 1]
    values = week[((times + offset - _FIRST_MONDAY) // 60 % MINUTES).astype(np.int64)]
    is_change = np.diff(values, prepend=np.nan) != 0
    return times[is_change], values[is_change]
