"""A cap, price or carbon intensity by a log's own clock: from a value, typed entries or a file."""

import dataclasses
import datetime as dt
import math
import os
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from speedgym.logs import weekly
from speedgym.logs.clock import DAY, WEEK, spoken_date
from speedgym.logs.quantities import CAP, CARBON, PRICE, Quantity, Unit, currency_in, names_money
from speedgym.logs.time_series import Hints, Series, load_series
from speedgym.logs.trace import counted
from speedgym.model import checks
from speedgym.model.piecewise import Piecewise
from speedgym.support.arrays import FloatArray

DOUBT = "Doubt this:"  # begins a note that belongs beside the answer
_YEAR_WEEKS = 365.2425 / 7
_DEAREST_KWH = 5.0  # in most currencies


@dataclass(frozen=True)
class Source:
    """What the user gave for one quantity, and the options of its file.

    Attributes:
        shift: whole weeks by which the file's dates are moved.
        repeat: whether a file that is shorter than the log is repeated, by whole weeks.
    """

    quantity: Quantity
    given: Any
    column: str | None = None
    zone: str | None = None
    unit: str | None = None
    shift: int | None = None
    repeat: bool = False

    def flag(self, option: str = "") -> str:
        return f"--{self.quantity.name}{option and '-'}{option}"

    @property
    def is_file(self) -> bool:
        is_path = isinstance(self.given, os.PathLike)
        return is_path or (isinstance(self.given, str) and os.path.exists(self.given))  # noqa: PTH110

    def series(self, local_zone: str | None = None) -> Series:
        flags = self.flag("column"), self.flag("zone")
        hints = Hints(self.quantity.words, *flags, self.quantity.unit_in)
        options = {"value": self.column, "time_zone": self.zone}
        return load_series(self.given, options, hints, local_zone)


@dataclass(frozen=True)
class Span:
    """What a calendar must serve.

    Attributes:
        start: the first arrival, as a Unix time; None if the log has no date.
        zone: that of the log's clock; None if it is not known, and UTC stands in.
        needed: the seconds that the log covers.
        length: those that are laid out, in whole weeks. After them a calendar starts again.
        full_draw: the watts of a cap of 100%, if they are known.
    """

    log: str
    start: float | None
    zone: dt.tzinfo | None
    needed: float
    length: float
    full_draw: float | None


@dataclass(frozen=True)
class Calendar:
    """`levels` count from the first arrival: a part of the full draw, money a kWh, or grams a kWh.

    Attributes:
        currency: that of a price, if it was named.
        covered: for how long a file has values of its own. Its last week then repeats.
    """

    label: str
    levels: Piecewise
    currency: str = ""
    notes: tuple[str, ...] = ()
    covered: float = math.inf


def make_calendar(source: Source, span: Span) -> Calendar:
    if source.is_file:
        return _from_file(source, span)
    for option in "column", "zone", "unit", "shift":
        if getattr(source, option) is not None:
            raise ValueError(
                f"{source.flag(option)} is for a file, and {source.flag()} names none."
            )
    if isinstance(source.given, Piecewise):
        if source.quantity is CAP:
            raise ValueError("cap is a Piecewise, which has no unit; give a text such as '800kW'.")
        checks.number_array(source.quantity.name, source.given.values, source.quantity.allowed)
        return Calendar("the one given", source.given)
    return _from_entries(source, span)


def _from_entries(source: Source, span: Span) -> Calendar:
    text, flag = " ".join(str(source.given).split()), source.flag()
    if re.search(r"(?i)\S\.[a-z][a-z0-9]{1,6}$", text) and not re.search(r"\d\.[a-z]W$", text):
        raise ValueError(f"{text}: there is no such file, for {flag}. Check the path.")
    week = np.full(weekly.MINUTES, 1.0 if source.quantity is CAP else np.nan)
    entries, units = weekly.parse_entries(text, flag), {}
    for entry in entries:
        amount, units[entry.amount] = source.quantity.amount(entry.amount, flag)
        week[entry.minutes] = _in_own_unit(amount, units[entry.amount], source, span)
    _require_units(units, flag)
    currencies = {unit.name for unit in units.values()} - {"", "%"}
    if len(currencies) > 1:
        raise ValueError(f"{flag} mixes {' and '.join(sorted(currencies))}; use one currency.")
    if np.isnan(week).any():
        raise ValueError(
            f"{flag} gives no value for {weekly.spoken_minute(int(np.isnan(week).argmax()))}. "
            "Begin "
            f'it with one for all other hours, as in "0.12, {text}".'
        )
    notes = tuple(
        f"In {flag}, {entry.amount} never applies, since later entries win."
        for place, entry in enumerate(entries[:-1], 1)
        if np.any([later.minutes for later in entries[place:]], axis=0)[entry.minutes].all()
    )
    return Calendar(text, _weekly_levels(week, source, span), "".join(currencies), notes)


def _require_units(units: dict[str, Unit], flag: str) -> None:
    """Beside 12ct, a bare 30 is most likely meant in cents too."""
    scaled = [amount for amount, unit in units.items() if unit.factor != 1]
    bare = [amount for amount in units if re.fullmatch(r"[-+.\d]*[1-9][.\d]*", amount)]
    if scaled and bare:
        raise ValueError(f"{flag} has {scaled[0]} and a bare {bare[0]}; give each its unit.")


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
    times, values = weekly.over_time(week, span.zone or dt.UTC, start, start + span.length)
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
    unit, notes = _unit_of(series, source)
    if (lowest := series.values.min()) < source.quantity.allowed.least:
        raise ValueError(f"{series.name}: {series.column} has {lowest:g}; it must be at least 0.")
    if series.gap is not None:
        raise ValueError(f"{series.name}: {series.gap} Fill the gap, or use a part without one.")
    values = _in_own_unit(series.values * unit.factor, unit, source, span)
    notes += [f"{series.name}: {note}" for note in series.notes]
    label, currency = os.path.basename(series.name), unit.name.strip("%")  # noqa: PTH119
    if series.kind == "clock" and series.times[-1] < DAY:
        day = Piecewise(series.times, values, DAY)
        levels = _weekly_levels(day(60.0 * np.arange(weekly.MINUTES)), source, span)
        return Calendar(label, levels, currency, (*notes, f"{series.name} repeats every day."))
    if series.kind in ("clock", "numbers"):
        notes.append(
            f"{series.name} has no dates: it starts at the first arrival, and its last value stays."
        )
        return Calendar(label, Piecewise(series.times, values), currency, tuple(notes))
    series = dataclasses.replace(series, values=values)
    levels, covered = _dated_levels(series, source, span, notes)
    return Calendar(label, levels, currency, tuple(notes), covered)


def _unit_of(series: Series, source: Source) -> tuple[Unit, list[str]]:
    quantity, flag, what = source.quantity, source.flag("unit"), f"{series.name}: {series.column}"
    if source.unit is not None:
        if not (given := quantity.unit_named(source.unit)):
            raise ValueError(f"{flag} is {source.unit!r}; give a unit as in {quantity.example}.")
        return given, [f"{what} was read in {source.unit}."]
    stated, usual = quantity.unit_in(series.column), float(np.median(np.abs(series.values)))
    is_dear = quantity is PRICE and usual * (stated.factor if stated else 1) > _DEAREST_KWH
    is_other = not stated and any(other.unit_in(series.column) for other in (PRICE, CARBON))
    if is_dear and stated and not names_money(series.column):
        raise ValueError(
            f"{what} is about {usual:.0f}, which is much for a kWh, and its name leaves the unit "
            f"open. Say {flag} /MWh, {flag} ct/kWh or {flag} /kWh."
        )
    if stated:
        return stated, [f"{what} was read, in the unit that its name gives."]
    if quantity.plain is None or is_other:
        raise ValueError(
            f"{what} is not in a unit of {source.flag()}. Name another column with "
            f"{source.flag('column')}, or give its unit with {flag}, as in {quantity.example}."
        )
    assumed = "a price a kWh" if quantity is PRICE else "g/kWh"
    note = f"{what} names no unit, and was taken as {assumed}; {flag} changes that."
    if is_dear:
        note = (
            f"{DOUBT} {what} names no unit, and was taken as a price of about {usual:.0f} a kWh; "
            f"if it is a MWh's, say {flag} /MWh."
        )
    return Unit(1.0, currency_in(series.column) if quantity is PRICE else ""), [note]


def _dated_levels(
    series: Series, source: Source, span: Span, notes: list[str]
) -> tuple[Piecewise, float]:
    start, weeks = _start(source, span, series), source.shift or 0
    times, end = series.times + weeks * WEEK - start, series.end + weeks * WEEK - start
    if series.kind == "as written" or (series.zone and str(series.zone) == str(span.zone)):
        notes.append(f"{series.name} goes by the log's clock; {source.flag('zone')} changes that.")
    if weeks:
        notes.append(
            f"{series.name} was moved by {counted(weeks, 'week')}, so it is not of the log's days."
        )
    cycle = WEEK * ((end - times[0]) // WEEK) if end < math.inf else 0.0
    if times[0] <= 0 and end >= span.needed:
        again_from, cycle = end, min(cycle, WEEK) or end - times[0]
    elif source.repeat and cycle:
        notes.append(
            f"The first {counted(int(cycle // WEEK), 'week')} of {series.name} repeat over the log."
        )
        laps = math.ceil(times[0] / cycle)
        times, again_from, end = times - laps * cycle, times[0] + (1 - laps) * cycle, math.inf
    else:
        raise _not_covered(series, source, span)
    return _laid_out(times, series.values, again_from, cycle, span.length), end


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
    start, zone, moved = _start(source, span), span.zone or dt.UTC, (source.shift or 0) * WEEK
    first, end = series.times[0], series.end if series.end < math.inf else series.times[-1]
    least, most = (start + span.needed - series.end) / WEEK, math.floor((start - first) / WEEK)
    if series.end == math.inf or math.ceil(least) <= most:
        # Of the shifts that serve, the one that best keeps the season.
        shifts = range(most if series.end == math.inf else math.ceil(least), most + 1)
        best = min(
            shifts, key=lambda weeks: (abs(math.remainder(weeks, _YEAR_WEEKS)) // 1, abs(weeks))
        )
        way_out = (
            "Give a file for those days, or move this one by whole weeks: "
            f"{source.flag('shift')}={best}."
        )
    elif end - first >= WEEK:
        way_out = (
            f"No {source.flag('shift')} makes it long enough. Give a longer file, or add "
            "--repeat-series."
        )
    else:
        way_out = f"No {source.flag('shift')} makes it long enough; give a longer file."
    own, needed = (
        " to ".join(spoken_date(time, zone) for time in times)
        for times in ((first + moved, end + moved), (start, start + span.needed))
    )
    return ValueError(
        f"{series.name} covers {own}{', as it is moved' if moved else ''}, and {span.log} needs "
        f"{needed}. {way_out}"
    )
