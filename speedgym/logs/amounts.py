"""Numbers and lengths of time, however they are spelled."""

import functools
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from speedgym.logs.cells import Column, Group, Values
from speedgym.logs.formats.sacct import MULTIPLES
from speedgym.logs.units import DAYS, HOURS, MINUTES, SECONDS, UNITS, Unit

# Patterns match shapes, in which 0 stands for any digit.
_NUMBER = {
    mark: rf"[-+]?(?:(?:0{{1,3}}(?:[{other} '_]000)+|0+)(?:[{mark}]0*)?|[{mark}]0+)(?:e[-+]?0+)?"
    for mark, other in (".,", ",.")
}
_LEADING_NUMBER = re.compile(r"([-+]?[0.,][0.,' _]*?(?:e[-+]?0+)?) ?[a-z]*")
_CLOCK = re.compile(
    r"(?P<sign>-)?(?:(?P<days>0+)(?:[-+:]|\.(?=00:00:)| ?d(?:ays?)?,? ?\+?))??"
    r"(?P<first>0+):(?P<second>00?)(?::(?P<third>00?))?(?P<fraction>[.,]0+)?"
)
_COUNTED = r" ?(?:cpus?|cores?|gpus?|nodes?|procs?|processors?|tokens?)?"


@dataclass(frozen=True)
class Style:
    """What a column's cells may hold.

    Attributes:
        mark: the decimal mark.
        unit: that of a bare number. None if the cells are not times.
        clock: the unit of the first part of a time such as 12:30. None if it is not known.
        multiples: whether K and M are multiples of 1024, as in sacct.
    """

    mark: str = "."
    unit: Unit | None = None
    clock: Unit | None = None
    multiples: bool = False


@dataclass(frozen=True)
class _Spelling:
    """A shape's meaning: `factor` times a sum of terms, each the number at some positions."""

    terms: tuple[tuple[tuple[int, ...], Unit], ...]
    factor: int = 1
    is_bare: bool = False


def read_amounts(column: Column, style: Style) -> Values:
    """The column's numbers; in seconds, if `style` has a unit."""
    numbers, unreadable = np.full(len(column), np.nan), np.zeros(len(column), dtype=bool)
    unit = style.unit or SECONDS
    for rows, plain in column.numbers:
        numbers[rows] = unit.in_seconds(plain)
    for rows, instants, _ in column.instants:
        unreadable[rows] = ~np.isnat(instants)
    has_bare, has_spelled = bool(column.numbers), False
    for group in column.groups:
        if spelling := _spelling(group.shape, style):
            terms = (term_unit.in_seconds(group.real(at)) for at, term_unit in spelling.terms)
            numbers[group.rows] = spelling.factor * sum(terms)
            has_bare |= spelling.is_bare
            has_spelled |= not spelling.is_bare
        else:
            unreadable[group.rows] = True
    said = [unit.name] * has_bare + ["as spelled, in seconds"] * has_spelled
    return Values(column, numbers, unreadable, " or ".join(said))


def first_short_clock(column: Column) -> int | None:
    """The row of a time such as 12:30, which may be hours and minutes or minutes and seconds."""
    return next((g.row() for g in column.groups if re.fullmatch(r"-?0+:00?", g.shape)), None)


def has_clock(column: Column) -> bool:
    return any(_CLOCK.fullmatch(group.shape) for group in column.groups)


def decimal_evidence(column: Column) -> tuple[str | None, Group | None]:
    """The decimal mark that most cells prove, and cells such as 1,234 that could have either."""
    votes: Counter[str] = Counter()
    doubtful = None
    for group in column.groups:
        marks = _possible_marks(group.shape)
        if len(marks) == 1:
            votes[marks] += len(group.characters)
        elif marks:
            first_digits = group.characters[:, group.shape.index("0")]
            if leading_zeros := int(np.count_nonzero(first_digits == ord("0"))):
                votes["," if "," in group.shape else "."] += leading_zeros
            doubtful = doubtful or group
    return (votes.most_common(1)[0][0] if votes else None), doubtful


@functools.lru_cache(maxsize=4096)
def _possible_marks(shape: str) -> str:
    match = _LEADING_NUMBER.fullmatch(shape)
    if not match or not ("." in shape or "," in shape):
        return ""
    return "".join(mark for mark, number in _NUMBER.items() if re.fullmatch(number, match[1]))


@functools.lru_cache(maxsize=4096)
def _spelling(shape: str, style: Style) -> _Spelling | None:
    number = _NUMBER[style.mark]
    if match := re.fullmatch(f"({number}){'' if style.unit else _COUNTED}", shape):
        return _Spelling(((_positions(match, 1, style), style.unit or SECONDS),), is_bare=True)
    if style.multiples and (match := re.fullmatch(f"({number})([km])", shape)):
        return _Spelling(((_positions(match, 1, style), SECONDS),), MULTIPLES[match[2]])
    if style.unit is None:
        return None
    return _clock(shape, style) or _with_units(shape, style)


def _positions(match: re.Match[str], group: int, style: Style) -> tuple[int, ...]:
    """Those of a number's characters, without what groups its thousands."""
    kept = "0e-" + style.mark
    return tuple(at for at in range(*match.span(group)) if match.string[at] in kept)


def _clock(shape: str, style: Style) -> _Spelling | None:
    """Such as 1-02:03:04, `2 days, 3:04:05` or 03:04.5."""
    match = _CLOCK.fullmatch(shape)
    if not match or (match["sign"] and match["days"]):
        return None
    if match["third"] or match["days"]:
        first: Unit | None = HOURS
    else:
        first = MINUTES if match["fraction"] else style.clock
    if first is None:
        return None
    units = [HOURS, MINUTES, SECONDS] if first == HOURS else [MINUTES, SECONDS]
    spans = [match.span(part) for part in ("first", "second", "third") if match[part]]
    spans[-1] = spans[-1][0], len(shape)
    terms = [(tuple(range(*span)), unit) for span, unit in zip(spans, units, strict=False)]
    if match["days"]:
        terms.insert(0, (tuple(range(*match.span("days"))), DAYS))
    return _Spelling(tuple(terms), -1 if match["sign"] else 1)


def _with_units(shape: str, style: Style) -> _Spelling | None:
    """Such as `90 min`, 1h30m, or ISO 8601's P1DT2H."""
    is_iso = shape.startswith("p")
    if is_iso and "m" in shape.partition("t")[0]:  # months have no one length
        return None
    term = re.compile(rf"(?:p?t?|,? |,? and )({_NUMBER[style.mark]}) ?([a-z]+?)(?=$|[ ,0]|t0)")
    terms: list[tuple[tuple[int, ...], Unit]] = []
    position = 0
    while position < len(shape):
        match = term.match(shape, position)
        if not match or match[2] not in UNITS or (terms and "-" in shape):
            return None
        terms.append((_positions(match, 1, style), UNITS[match[2]]))
        position = match.end()
    return _Spelling(tuple(terms))
