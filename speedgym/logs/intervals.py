"""Cells that hold a stretch of time, such as `00:00-00:15`, with dates or without."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from speedgym.logs import dates
from speedgym.logs.cells import Column
from speedgym.logs.clock import DAY
from speedgym.logs.table import as_cells
from speedgym.support.arrays import FloatArray

_CLOCK = r"(?<![\d:])(\d\d?):(\d\d)(?::\d\d)?"
_INTERVAL = re.compile(
    rf"(?i)\s*(?P<start>.*?{_CLOCK}(?:z| ?[ap]m| ?[-+]\d\d:\d\d(?= ?[-–—/])| \(?[a-z]{{3,4}}\)?)?)"
    rf"(?P<mark>\s*[-–—/]\s*| to | bis )(?P<end>(?P<date>\S*\d[-./]\d\S*[t ])?{_CLOCK}[^/]*?)\s*"
)
_WHOLE_HOURS = re.compile(r"\s*(\d\d?)\s*[-–]\s*(\d\d?)\s*")


def split_intervals(texts: Sequence[str]) -> tuple[list[str], list[str]] | None:
    """Each cell's start and end; None if the column holds no intervals."""
    spelled = [
        _WHOLE_HOURS.sub(r"\1:00 - \2:00", t) if _WHOLE_HOURS.fullmatch(t) else t for t in texts
    ]
    first = [_INTERVAL.fullmatch(text[:120]) for text in spelled[:100]]
    if 2 * len(some := [each for each in first if each]) <= len(first) or _are_offsets(some):
        return None
    found = [_INTERVAL.fullmatch(text[:120]) for text in spelled]
    starts = [each["start"] if each else text for each, text in zip(found, texts, strict=True)]
    return starts, [each["end"] if each else "" for each in found]


def _are_offsets(found: list[re.Match[str]]) -> bool:
    """`08:00-05:00` may be eight o'clock in New York. A zone has at most two offsets."""
    if any(each["mark"] != "-" or each["date"] for each in found):
        return False
    starts, ends = (clock_seconds([each[side] for each in found]) for side in ("start", "end"))
    pairs = itertools.pairwise(zip(starts, ends, strict=True))
    is_chained = all(a[1] == b[0] or b[1] == a[0] for a, b in pairs)
    return len(set(ends)) <= 2 and not (is_chained and len(set(ends)) > 1)


def clock_seconds(texts: Sequence[str]) -> FloatArray:
    """The time of day in each text, to the minute; NaN if it has none, or one of 12 hours."""
    found = (None if re.search(r"(?i)[ap]m\b", text) else re.search(_CLOCK, text) for text in texts)
    return np.array([(3600 * int(at[1]) + 60 * int(at[2])) % DAY if at else np.nan for at in found])


def interval_lengths(starts: Sequence[str], ends: Sequence[str]) -> FloatArray:
    """In seconds as written; NaN or 0 where that cannot be told."""
    lengths: FloatArray = (clock_seconds(ends) - clock_seconds(starts)) % DAY
    columns = [Column("", as_cells(texts), str, ".") for texts in (starts, ends)]
    if all(map(dates.holds_dates, columns)):
        order = next(filter(None, dates.order_evidence(columns)), None)
        first, last = (dates.read_dates(column, order, False).values() for column in columns)
        dated = last.numbers - first.numbers + (last.origin - first.origin)
        # Only whole days are taken from the dates, since one end alone may name its zone.
        days = np.nan_to_num(np.round((dated - lengths) / DAY))
        lengths = np.where(np.isnan(lengths), dated, lengths + DAY * days)
        if ":" not in ends[0] and not set(starts) & set(ends):  # 1 to 31 January
            lengths += DAY
    is_short_of_next = np.isin(lengths % 300, (240, 299)) & set(starts).isdisjoint(ends)  # :59
    return np.where(is_short_of_next, np.ceil(lengths / 300) * 300, lengths)
