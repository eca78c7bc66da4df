"""Which columns of a table hold a series' times and values, and what it states of them."""

import dataclasses
import re
import shlex
from collections.abc import Iterable

import numpy as np

from speedgym.logs import dates, names
from speedgym.logs.cells import Column
from speedgym.logs.clock import DAY, HOUR, UNITS, zone_in
from speedgym.logs.parser import Parser
from speedgym.logs.table import Rows, Table, as_cells, value_counts
from speedgym.site.units import Quantity
from speedgym.support.arrays import FloatArray

HOURLY_VALUES = "each hour's column"
# These match a name's words. HE is hour ending, and Australia settles at an interval's end.
_END = r"\b(to|until|till|stop|bis|ende|fin|tot|hasta|he|settlement ?date)\b"
_END += r"|(?<!week)end(ing|time|date)?\b"
_START = r"\b(from|von|hb)\b|start|begin"
_ASIDE = r"publish|created|updated|retrieved|issued"
_HOUR = r"\b(hour|hr|h|he|hb|stunde|heure|hora|ora|godzina|uur)(ending|number|no)?\b"
_PERIOD = r"period|interval|quarter|viertel|\b(qh|slot|mtu|isp|sp|position|block|min|minutes?)\b"
_DAYS_HOURS = set(map(str, range(1, 24)))
_WEEKDAYS = re.compile(r"(?i)(mon|tue|wed|thu|fri|sat|sun|weekday|weekend|workday)[-a-z, ]*")
_CLOCK = r"(?<![\d:])(\d\d?):(\d\d)(?::\d\d)?"
_INTERVAL = re.compile(
    rf"(?i)(?P<start>.*?{_CLOCK}(?:z| ?[ap]m| ?[-+]\d\d:\d\d(?= ?[-–—/])| \(?[a-z]{{3,4}}\)?)?)"
    rf"(?P<mark>\s*[-–—/]\s*| to | bis )(?P<end>(?P<date>\S*\d[-./]\d\S*[t ])?{_CLOCK}[^/]*)"
)
_NUMBER = r"[-−+]?[\d.,][\d.,'\s]*?(?:[eE][-+]?\d+)?"
_AMOUNT = re.compile(rf"([-−]?)([€$£¥₹]|[A-Z]{{3}})? ?({_NUMBER}) ?([^\d\s.,-][\D2]*)?")
_IN_BRACKETS = re.compile(r"^\((.*\d.*)\)$")  # as a spreadsheet writes a negative sum of money
_HOURS_COLUMN = re.compile(r"(?i)(hour(?: ending)?|hr?|he|hb|h?ora|stunde)?[ _]?(\d\d?[ab]?)(:00)?")


def by_hours(table: Table, rows: Rows) -> tuple[Table, Rows] | None:
    """A table that has a column for each hour of a day, turned into one with a row for each."""
    found = {at: _HOURS_COLUMN.fullmatch(name) for at, name in enumerate(table.names)}
    if len(hours := {at: each for at, each in found.items() if each}) < 24:
        return None
    by_day = zip(*(rows.cells[at].to_pylist() for at in hours), strict=True)
    values = np.array([cell.strip() for day in by_day for cell in day])
    if not (filled := np.flatnonzero(values != "")).size:  # a day of 23 hours leaves one empty
        raise table.error("it has a column for each hour, but no values.")
    others = [at for at in found if at not in hours]
    day, hour = np.divmod(filled, len(hours))
    *earlier, last = (each[2].upper() for each in hours.values())
    numbers, kept = np.array([*earlier, last.lstrip("0") or "24"]), rows.take(day)
    cells = [*(kept.cells[at] for at in others), as_cells(numbers[hour]), as_cells(values[filled])]
    named = [*(table.names[at] for at in others), hours[min(hours)][1] or "hour", HOURLY_VALUES]
    kept.cells = dict(enumerate(cells))
    return dataclasses.replace(table, names=named), kept


class SeriesColumns:
    """Positions in the table, whose columns are left with only the start of each interval.

    Attributes:
        date: the dates, if `time` has only times of day.
        counters: the numbers of a day's hours or periods and their parts, if `time` has only dates.
        ends: when each value stops holding, if the table says so beside its start.
        marks_ends: whether the times are the intervals' ends; None if the table does not say.
    """

    def __init__(self, parser: Parser, value: str | None, stamps: str | None) -> None:
        self._table, self._columns, self._flag = parser.table, parser.columns, parser.flag
        self._words = dict(enumerate(map(names.spoken, self._table.names)))
        self._chosen = None if value is None else self._named(value)
        self._join_date_parts()
        free = [at for at in self._words if at != self._chosen]
        intervals = {at: self._split_intervals(at) for at in free}
        self._dated = [at for at in free if dates.holds_dates(self._columns[at])]
        for at in free if self._dated else ():
            self._spell_out_clock(at)
        self._clocks = list(filter(self._has_clock, free))
        self.time, self.date = self._dated_time() if self._dated else (self._plain_time(free), None)
        self.counters = self._counters([at for at in free if at not in self._dated])
        self.ends = intervals.get(self.time)
        self.marks_ends = False if self.ends else self._says_end([*self.counters, self.time][0])
        if self.marks_ends is None and self._runs_to_24():
            self.marks_ends = True
        self.marks_ends = self.marks_ends if stamps is None else stamps == "end"
        if not (self.ends or self.marks_ends or self.counters):
            self.ends = self._ends_beside()

    def _runs_to_24(self) -> bool:
        """No interval starts at 24:00, so days that have it in place of 00:00 give ends."""
        found = (re.search(_CLOCK, text) for text in self._columns[self.time].texts())
        clocks = {(int(each[1]), int(each[2])) for each in found if each}
        return (24, 0) in clocks and (0, 0) not in clocks

    def _ends_beside(self) -> Column | None:
        ends = [at for at in self._clocks or self._dated if self._says_end(at) and at != self.time]
        for at in ends:
            if self._is_utc(at) == self._is_utc(self.time):
                return self._columns[at]
        if ends and self.marks_ends is None:
            raise self._ask_for_stamps(self.time, "may be a start, or the end that is beside it")
        return None

    def _says(self, at: int, pattern: str) -> bool:
        return bool(re.search(pattern, self._words[at]))

    def _rewrite(self, at: int, texts: Iterable[str]) -> None:
        self._columns[at] = dataclasses.replace(self._columns[at], cells=as_cells(texts))

    def _named(self, wanted: str) -> int:
        """The column of that name, or else the one whose name holds it."""
        within = [at for at in self._words if names.key(wanted) in names.key(self._table.names[at])]
        return self._one(names.positions_named(self._table.names, wanted) or within, repr(wanted))

    def _one(self, found: list[int], what: str, rivals: Iterable[int] = ()) -> int:
        if len(found) == 1:
            return found[0]
        named = (self._table.names[at][:80] for at in rivals or found or self._words)
        listed = ", ".join([shlex.quote(name) for name in named if name][:30])
        complaint = f"cannot tell the column: {what} could be any of {listed}"
        raise self._table.error(f"{complaint}. Name one with {self._flag('column')}.")

    def _join_date_parts(self) -> None:
        by_name = {words: at for at, words in self._words.items()}
        if len(parts := [by_name[p] for p in ("year", "month", "day") if p in by_name]) == 3:
            days = zip(*(self._columns[at].texts() for at in parts), strict=True)
            self._rewrite(parts[0], map("-".join, days))
            del self._words[parts[1]], self._words[parts[2]]

    def _split_intervals(self, at: int) -> Column | None:
        """The ends in cells such as `00:00-00:15` or `8-9`, if the column holds those."""
        column, whole_hours = self._columns[at], r"^(\d\d?)\s?[-–]\s?(\d\d?)$"
        if not (_INTERVAL.fullmatch(column.text(0)) or re.match(whole_hours, column.text(0))):
            return None
        texts = [re.sub(whole_hours, r"\1:00 - \2:00", text[:120]) for text in column.texts()]
        found = list(map(_INTERVAL.fullmatch, texts))
        starts = [each["start"] if each else text for each, text in zip(found, texts, strict=True)]
        ends = [each["end"] if each else "" for each in found]
        # `08:00-05:00` may be eight o'clock in New York. A zone has at most two offsets.
        is_bare = all(each["mark"] == "-" and not each["date"] for each in found if each)
        is_chained = ends[0] != ends[-1] and starts[1].endswith(ends[0])
        if is_bare and len(set(ends)) <= 2 and not is_chained:
            return None
        self._rewrite(at, starts)
        return dataclasses.replace(column, cells=as_cells(ends))

    def _spell_out_clock(self, at: int) -> None:
        """Times of day beside a date, such as `1 PM` or 1300, as 1:00 PM or 13:00."""
        column = self._columns[at]
        if re.fullmatch(r"(?i)\d\d? ?[ap]m", column.text(0)):
            self._rewrite(at, (re.sub(r"^\d+", r"\g<0>:00", text) for text in column.texts()))
        texts = column.texts() if self._says(at, rf"time|zeit|{_HOUR}") else []
        if "1200" in texts and all(re.fullmatch(r"0|(\d\d?)?[0-5][05]", text) for text in texts):
            self._rewrite(at, (f"{text[:-2]:0>2}:{text[-2:]:0>2}" for text in texts))

    def _has_clock(self, at: int) -> bool:
        """A workbook writes midnight after each bare date."""
        texts = self._columns[at].cells[:100].to_pylist()
        has_repeats = len(set(texts)) < len(texts) and all(t.endswith("00:00:00") for t in texts)
        return bool(re.search(rf"{_CLOCK}|\d{{4}}\S*[ T]\d\d$", texts[0])) and not has_repeats

    def _says_end(self, at: int) -> bool | None:
        return False if self._says(at, _START) else True if self._says(at, _END) else None

    def _is_utc(self, at: int) -> bool:
        has_offset = re.search(r"Z$|[-+]\d\d:\d\d$", self._columns[at].text(0))
        return self._says(at, "utc|gmt") or bool(has_offset)

    def _dated_time(self) -> tuple[int, int | None]:
        """UTC before a local time, which the clocks' change blurs; and a start before an end."""
        ends = {self._columns[at].text(0) for at in self._words if self._says_end(at)}

        def merit(at: int) -> tuple[bool, ...]:
            is_aside, is_end = self._says(at, _ASIDE), self._columns[at].text(0) in ends
            is_unsaid = self._says_end(at) is None
            return is_aside, at not in self._clocks, not self._is_utc(at), is_end, is_unsaid

        best = min(self._dated, key=merit)
        of_day = [at for at in self._clocks if at not in self._dated and best not in self._clocks]
        return (min(of_day, key=merit), best) if of_day else (best, None)

    def _plain_time(self, free: list[int]) -> int:
        for column in (self._columns[at] for at in free):
            if all(map(_WEEKDAYS.fullmatch, column.texts())):
                way_out = 'Give dates, or type the calendar: "0.12, 0.30 Mon-Fri 12:00-18:00".'
                raise self._table.error(f"{column.name} holds days of the week. {way_out}")
        named = [at for at in free if self._words[at]]
        times = [at for at in free if self._says(at, rf"time|date|unix|\bt\b|when|{_START}")]
        times += [at for at in free if self._words[at] in UNITS or self._says(at, _HOUR)]
        return self._one((times or (named if len(named) > 1 else free))[:1], "the time")

    def _counters(self, free: list[int]) -> list[int]:
        """They are known by their names, or else by running through a day's hours."""
        if self.time not in self._dated or self.time in self._clocks:
            return []
        texts = {at: {t.lstrip("0") or "0" for t in self._columns[at].texts()} for at in free}
        whole = [at for at in free if all(re.fullmatch(r"H?\d{1,3}[*A-Z]?", t) for t in texts[at])]
        named = [at for pattern in (_HOUR, _PERIOD) for at in whole if self._says(at, pattern)]
        runs = [at for at in whole[: len(free) - 1] if len(texts[at] & _DAYS_HOURS) > 21]
        is_daily = len(set(days := self._columns[self.time].texts())) == len(days)
        named = list(dict.fromkeys(named))[:2]
        through_day = [at for at in named[1:] if len(texts[at]) > 12]  # and not through an hour
        return [] if is_daily else through_day or named or runs[:1]

    def counted_seconds(self, days: FloatArray, lengths: FloatArray) -> FloatArray:
        """Each row's time since midnight, by `counters`, in days of these lengths."""
        columns = [self._columns[at] for at in self.counters]
        for column in (column for column in columns if "" in column.texts()):
            raise column.error(column.texts().index(""), "; it must be a number. Fill it in.")
        number, *parts = (np.array([int(re.sub(r"\D", "", t)) for t in c.texts()]) for c in columns)
        steps = [step for step in (HOUR, 1800, 900, 300) if abs(number.max() * step - DAY) <= HOUR]
        steps += [HOUR] * int(number.max() < 23 and self._says(self.counters[0], _HOUR))
        if not steps:
            raise columns[0].error(0, ", and no day is whole to show its periods. Give whole days.")
        if self.marks_ends is None:
            has_last = (number * steps[0] >= np.minimum(lengths, DAY)).any()
            if number.min() and not has_last and not (number.min() == 1 and np.ptp(days)):
                raise self._ask_for_stamps(self.counters[0], "may count from 0 or from 1")
            self.marks_ends = bool(number.min())
        if parts:  # minutes, or an hour's quarters
            within, back = np.unique(parts[0], return_inverse=True)[1], int(self.marks_ends)
            number = number - back + (within + back) / (within.max() + 1)
        return np.asarray(number * steps[0]).round()

    def _ask_for_stamps(self, at: int, doubt: str) -> ValueError:
        flags = " or ".join(self._flag("stamps", end) for end in ("start", "end"))
        return self._columns[at].error(0, f", and {doubt}. Say {flags}.")

    def value(self, quantity: Quantity) -> tuple[int, list[str]]:
        """The column of values, left with bare numbers; and each text that may state its unit."""
        taken = {self.time, self.date, *self._dated, *self._clocks, *self.counters}
        others = [at for at in self._words if at not in taken and self._table.names[at]]
        chosen = self._usual_value(others, quantity) if self._chosen is None else self._chosen
        texts = [_IN_BRACKETS.sub(r"-\1", text) for text in self._columns[chosen].texts()]
        found = {text: _AMOUNT.fullmatch(text[:80]) for text in texts}
        with_unit = {text: each for text, each in found.items() if each and (each[2] or each[4])}
        bare = {text: each[1] + each[3] for text, each in with_unit.items()}
        self._rewrite(chosen, (bare.get(text, text) for text in texts))
        stated = [{f"{each[2] or ''} {each[4] or ''}".strip() for each in with_unit.values()}]
        for pattern in "currency|währung", r"^(\w+ )?(units?|uom|einheit)( name| measure)?$":
            columns = (self._columns[at] for at in others if self._says(at, pattern))
            stated += [set(value_counts(column.cells)) for column in columns]
        for units in (units for units in stated if len(units) > 1):
            way_out = f"Write all in one, or keep some rows with {self._flag('where')}."
            raise self._table.error(f"it mixes the units {names.listed(sorted(units))}. {way_out}")
        return chosen, [self._table.names[chosen], *(unit for units in stated for unit in units)]

    def _usual_value(self, others: list[int], quantity: Quantity) -> int:
        first = {at: self._columns[at].cells[:100].to_pylist() for at in others}
        numeric = [at for at in others if any(_AMOUNT.fullmatch(t.strip()) for t in first[at])]
        told = {at for at in numeric if self._says(at, f"{quantity.words}|value")}
        with_unit = {at for at in numeric if quantity.unit_in(self._table.names[at])}
        found = list(told if told & with_unit else told | with_unit)
        return self._one(found or numeric or others, "the values", numeric)

    def condition_parting(self, row: int, other: int) -> str:
        """A --where that keeps the first of two rows, by the first label in which they differ."""
        for at in self._words:
            column = self._columns[at]
            if column.text(row) != column.text(other) and column.text(row)[:1].isalpha():
                return f"{column.name}={column.text(row)}"
        return "COLUMN=VALUE"

    def zone(self) -> str | None:
        """The one that the header of the times names, or a column of zones."""
        texts = [self._table.names[at] for at in self._words if at in (self.time, self.date)]
        for at in self._words:
            texts += [self._table.names[at]] * (at in self.counters)
            if self._says(at, r"(time|zeit) ?zone|^tz$"):
                texts += value_counts(self._columns[at].cells)
        return zone_in(" ".join(texts))

    def lengths(self, order: str | None) -> FloatArray | None:
        """Of the intervals that `ends` close, in seconds as written; NaN or 0 where unknown."""
        if self.ends is None or self.counters:
            return None
        both = self._columns[self.time], self.ends
        if all(map(dates.holds_dates, both)):
            first, last = (dates.read_dates(column, order).values(None) for column in both)
            lengths = last.numbers - first.numbers + (last.origin - first.origin)
        else:
            clocks = ([re.search(_CLOCK + r"(?!.*[AaPp][Mm])", t) for t in c.texts()] for c in both)
            start, end = ([60 * int(m[1]) + int(m[2]) if m else np.nan for m in c] for c in clocks)
            lengths = 60 * np.subtract(end, start) % DAY
        if set(both[0].texts()).isdisjoint(both[1].texts()):  # to 31 January, or to 00:59
            lengths += DAY * (":" not in self.ends.text(0))
            lengths = np.where(lengths % 300 >= 240, np.ceil(lengths / 300) * 300, lengths)
        return np.asarray(lengths)
