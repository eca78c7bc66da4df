"""Cells that hold a stretch of time, such as `00:00-00:15`, with dates or without."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from speedgym.logs.clock import DAY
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
