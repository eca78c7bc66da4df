"""A cap, price or carbon intensity by a log's own clock: from a value, typed entries or a file.

Entries are typed as in `0.12, 0.30 Mon-Fri 12:00-18:00`, where a later one wins.
"""

import datetime as dt
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from speedgym.logs.clock import DAY, WEEK, spoken_date
from speedgym.logs.dates import as_written
from speedgym.model.array_checks import number_array
from speedgym.model.piecewise import Piecewise
from speedgym.site.series import Series, Source
from speedgym.site.units import CAP, Unit
from speedgym.support.arrays import BoolArray, FloatArray
from speedgym.support.text import counted

_YEAR_WEEKS = 365.2425 / 7
_WEEK_MINUTES = WEEK // 60
_DAY_MINUTES = DAY // 60
_FIRST_MONDAY = 4 * DAY  # as a Unix time
_DAYS = "monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"
_GROUPS = {"weekday": range(5), "workday": range(5), "weekend": range(5, 7), "daily": range(7)}
_TIME = r"\d\d?(?:[:.h]\d\d)?(?: ?[ap]m|h)?"
_HOURS = re.compile(rf"(?<![\w.:])({_TIME})-({_TIME})(?![\w.:%/])")
_DAY_WORD = r"\b(?:mo|tu|we|th|fr|sa|su|daily|work)[a-z]*"
_EXAMPLE = "such as Mon-Fri 12:00-18:00, Sat, or 22:00-06:00"


@dataclass(frozen=True)
class Span:
    """What a calendar must serve.

    Attributes:
        start: the first arrival, as a Unix time; None if the log has no date.
        zone: that of the log's clock; None if it is not known, and UTC stands in.
        needed: the seconds that the log covers.
        length: those that are laid out, in whole weeks. After them a calendar starts again.
        full_draw: the watts of a cap of 100%, if they are known.
        is_exact: whether `start` is known though the zone is not, as where a log has Unix times.
    """

    log: str
    start: float | None
    zone: dt.tzinfo | None
    needed: float
    length: float
    full_draw: float | None
    is_exact: bool = False


@dataclass(frozen=True)
class Calendar:
    """`levels` count from the first arrival: a part of the full draw, money a kWh, or grams a kWh.

    Attributes:
        currency: that of a price, if it was named.
        covered: for how long a file has values of its own. Its last week then repeats.
        is_file: whether it was read from one.
    """

    label: str
    levels: Piecewise
    currency: str = ""
    notes: tuple[str, ...] = ()
    covered: float = math.inf
    is_file: bool = False

    def mean(self, span: Span) -> float:
        edges = np.append(self.levels.times[self.levels.times < span.needed], span.needed)
        return float(self.levels(edges[:-1]) @ np.diff(edges) / span.needed)


def make_calendar(source: Source, span: Span) -> Calendar:
    if source.is_file:
        return _from_file(source, span)
    if isinstance(source.given, Piecewise):
        if source.quantity is CAP:
            raise ValueError("cap is a Piecewise, which has no unit; give a text such as '800kW'.")
        number_array(source.quantity.name, source.given.values, source.quantity.allowed)
        return Calendar("the one given", source.given)
    return _from_entries(source, span)


def _from_entries(source: Source, span: Span) -> Calendar:
    text, flag = " ".join(str(source.given).split()), source.flag()
    if re.search(r"(?i)\S\.[a-z][a-z0-9]{1,6}$", text) and not re.search(r"\d\.[a-z]W$", text):
        raise ValueError(f"{text}: there is no such file, for {flag}. Check the path.")
    week = np.full(_WEEK_MINUTES, 1.0 if source.quantity is CAP else np.nan)
    entries, units = _parse_entries(text, flag), {}
    for entry in entries:
        amount, units[entry.amount] = source.quantity.amount(entry.amount, flag)
        week[entry.minutes] = _in_own_unit(amount, units[entry.amount], source, span)
    scaled = [amount for amount, unit in units.items() if unit.factor != 1]
    bare = [amount for amount in units if re.fullmatch(r"[-+.\d]*[1-9][.\d]*", amount)]
    if scaled and bare:  # beside 12ct, a bare 30 is most likely meant in cents too
        raise ValueError(f"{flag} has {scaled[0]} and a bare {bare[0]}; give each its unit.")
    currencies = {unit.name for unit in units.values()} - {"", "%"}
    if len(currencies) > 1:
        raise ValueError(f"{flag} mixes {' and '.join(sorted(currencies))}; use one currency.")
    if np.isnan(week).any():
        minute = _spoken_minute(int(np.isnan(week).argmax()))
        way_out = f'Begin it with one for all other hours, as in "0.12, {text}".'
        raise ValueError(f"{flag} gives no value for {minute}. {way_out}")
    notes = tuple(
        f"In {flag}, {entry.amount} never applies, since later entries win."
        for place, entry in enumerate(entries[:-1], 1)
        if np.any([later.minutes for later in entries[place:]], axis=0)[entry.minutes].all()
    )
    return Calendar(text, _weekly_levels(week, source, span), "".join(currencies), notes)


def _in_own_unit(amount: Any, unit: Unit, source: Source, span: Span) -> Any:
    if source.quantity is not CAP or unit.name == "%":
        return amount
    if span.full_draw is None:
        raise ValueError("--cap is a power, so give --watts too, or the cap as a part such as 75%.")
    return amount / span.full_draw


def _weekly_levels(week: FloatArray, source: Source, span: Span) -> Piecewise:
    if not np.ptp(week):
        return Piecewise([0], week[:1])
    start = _start(source, span)
    times, values = _over_time(week, span.zone or dt.UTC, start, start + span.length)
    return Piecewise(times - start, values, span.length)


def _start(source: Source, span: Span, series: Series | None = None) -> float:
    if span.start is None:
        example = spoken_date(series.times[0] + DAY)[4:] if series else "2024-05-14 09:00"
        raise ValueError(
            f"{span.log} has no date, and {source.flag()} goes by the clock. Say when its first "
            f"job arrived, as in --first-arrival '{example}'."
        )
    return span.start


def _from_file(source: Source, span: Span) -> Calendar:
    series = source.series(None if span.zone is None else str(span.zone))
    name, column = series.name, series.column
    if (unit := source.unit_of(series)) is None:
        raise ValueError(
            f"{name}: {column} does not state a whole unit of {source.flag()}, as in "
            f"{source.quantity.example.split(' or ')[-1]}. Give it with {source.flag('unit')}, or "
            f"name another column with {source.flag('column')}."
        )
    if (lowest := series.values.min()) < source.quantity.allowed.least:
        raise ValueError(f"{name}: {column} has {lowest:g}; it must be at least 0.")
    if series.kind == "dated":
        _require_zone(series, source, span)
    if series.gap is not None:
        raise ValueError(f"{name}: {series.gap} Fill the gap, or use a part without one.")
    values, covered = _in_own_unit(series.values * unit.factor, unit, source, span), math.inf
    notes = [f"{name}: {note}" for note in (f"{column} was read.", *series.notes)]
    if series.kind == "dated":
        levels, covered = _dated_levels(series, values, source, span, notes)
    elif series.kind == "clock" and series.times[-1] < DAY:
        week = Piecewise(series.times, values, DAY)(60.0 * np.arange(_WEEK_MINUTES))
        levels = _weekly_levels(week, source, span)
        notes.append(f"{name} repeats every day.")
    else:
        levels = Piecewise(series.times, values)
        notes.append(f"{name} has no dates: it starts with the log, and its last value stays.")
    return Calendar(Path(name).name, levels, unit.name.strip("%"), tuple(notes), covered, True)


def _require_zone(series: Series, source: Source, span: Span) -> None:
    """Without the log's zone, two clocks agree only if both are in UTC, or neither has a zone."""
    if series.market_zone:
        own = source.flag("time_zone", series.market_zone)
        logs = source.flag("time_zone", str(span.zone or "ZONE"))
        raise ValueError(
            f"{series.name}: it names no zone, and has the columns of a market that keeps standard "
            f"time all year. Say {own} for that, or {logs} for the log's clock."
        )
    if span.start is None or span.zone or series.zone == ("UTC" if span.is_exact else None):
        return
    own = f"is in {series.zone}" if series.zone else "goes by the log's clock"
    raise ValueError(
        f"{series.name} {own}, and {span.log} names no zone. Give that of the log's clock with "
        "--time-zone, such as Europe/Berlin or UTC."
    )


def _dated_levels(
    series: Series, values: FloatArray, source: Source, span: Span, notes: list[str]
) -> tuple[Piecewise, float]:
    start, weeks, name = _start(source, span, series), source.shift or 0, series.name
    times, end = series.times + weeks * WEEK - start, series.end + weeks * WEEK - start
    if series.zone is None:
        notes.append(f"{name} goes by the log's clock; {source.flag('time_zone')} changes that.")
    if weeks:
        notes.append(f"{name} was moved by {counted(weeks, 'week')}, to the log's days.")
    cycle = WEEK * ((end - times[0]) // WEEK) if end < math.inf else 0.0
    if times[0] <= 0 and end >= span.needed:
        again_from, cycle = end, min(cycle, WEEK) or end - times[0]
    elif source.repeat and cycle:
        notes.append(f"The first {counted(int(cycle // WEEK), 'week')} of {name} repeat.")
        laps = math.ceil(times[0] / cycle)
        times, again_from, end = times - laps * cycle, times[0] + (1 - laps) * cycle, math.inf
    else:
        raise _not_covered(series, source, span)
    return _laid_out(times, values, again_from, cycle, span.length), end


def _laid_out(
    times: FloatArray, values: FloatArray, again_from: float, cycle: float, length: float
) -> Piecewise:
    """From time 0 to `length`. At `again_from`, the `cycle` before it begins to repeat."""
    own, laid = Piecewise(times - times[0], values), times[times < again_from]
    if again_from < length:
        last_cycle = np.append(again_from - cycle, laid[laid > again_from - cycle])
        laps = cycle * np.arange(1, (length - again_from) // cycle + 2)
        laid = np.append(laid, (laps[:, None] + last_cycle).ravel())
    laid = np.append(0.0, laid[(laid > 0) & (laid < length)])
    as_own = laid.copy()
    if (is_later := laid >= again_from).any():
        as_own[is_later] = again_from - cycle + (laid[is_later] - again_from) % cycle
    # A millisecond on, so that no rounding lands a change in the piece before it.
    return Piecewise(laid, own(as_own - times[0] + 1e-3), length)


def _not_covered(series: Series, source: Source, span: Span) -> ValueError:
    start, flag, moved = _start(source, span), source.flag("shift"), (source.shift or 0) * WEEK
    first, end = series.times[0], series.end if series.end < math.inf else series.times[-1]
    most = math.floor((start - first) / WEEK)
    least = most if series.end == math.inf else math.ceil((start + span.needed - end) / WEEK)
    way_out = "Give a longer file" + ", or add --repeat-series" * bool(end - first >= WEEK)
    if shifts := range(least, most + 1):  # of those that serve, the one that best keeps the season
        best = min(shifts, key=lambda by: (abs(math.remainder(by, _YEAR_WEEKS)) // 1, abs(by)))
        way_out = f"Give a file for those days, or move this one by whole weeks: {flag}={best}"
    own, needed = (
        " to ".join(spoken_date(time, span.zone) for time in times)
        for times in ((first + moved, end + moved), (start, start + span.needed))
    )
    return ValueError(f"{series.name} covers {own}, and {span.log} needs {needed}. {way_out}.")


class _Entry(NamedTuple):
    """An amount as it was typed, and the minutes of the week, from Monday on, that it is for."""

    amount: str
    minutes: BoolArray


def _parse_entries(text: str, option: str) -> list[_Entry]:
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


def _entry(text: str, option: str) -> _Entry:
    amount, *words = re.sub(r"(?<=[%\d])(?=[A-Za-z]{3}\w*-[A-Za-z])", " ", text).split() or [""]
    if _HOURS.fullmatch(amount.lower()) or amount[:1].isalpha():
        raise ValueError(f"{option} has {text!r}, which does not begin with an amount.")
    # What follows a bare number may be its unit.
    while words and _is_unit(amount, words[0]):
        amount += f" {words.pop(0)}"
    when = " ".join(words).lower()
    spans = [_span(start, end, option) for start, end in _HOURS.findall(when)]
    named = [day for word in _HOURS.sub(" ", when).split() for day in _days(word, option)]
    if re.search(rf"{_DAY_WORD}.*\d.*{_DAY_WORD}", when):
        raise ValueError(f"{option} has {text!r}; repeat the amount for days with other hours.")
    minutes = np.zeros(_WEEK_MINUTES, bool)
    for day in named or range(7):
        for first, beyond in spans or [(0, _DAY_MINUTES)]:
            minutes[(day * _DAY_MINUTES + np.arange(first, beyond)) % _WEEK_MINUTES] = True
    return _Entry(amount, minutes)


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


def _spoken_minute(minute: int) -> str:
    return f"{dt.datetime.fromtimestamp(_FIRST_MONDAY + 60 * minute, dt.UTC):%A %H:%M}"


def _over_time(
    week: FloatArray, zone: dt.tzinfo, first: float, last: float
) -> tuple[FloatArray, FloatArray]:
    """From `first` on, the Unix times and values of a week's minutes, by the zone's clock."""
    # Zones differ from UTC by quarters of an hour, and change their clocks on one.
    edges = 60.0 * np.union1d(0, np.flatnonzero(week != np.roll(week, 1)) % 15)
    times = (900 * np.arange(first // 900, last // 900 + 1)[:, None] + edges).ravel()
    times = np.append(first, times[(times > first) & (times < last)])
    values = week[
        ((as_written(times, zone) - _FIRST_MONDAY) // 60 % _WEEK_MINUTES).astype(np.int64)
    ]
    is_change = np.diff(values, prepend=np.nan) != 0
    return times[is_change], values[is_change]
