"""A column of text cells, and the numbers and lengths of time that they spell.

Arrow converts a column of plain numbers or ISO dates. Any other cell has a *shape*: its text with
every digit turned to 0, such as `0-00:00:00` or `00 Mar 0000`. A column has few shapes, so each is
understood once, by a regular expression, and all cells of that shape are converted together.
"""

import contextlib
import functools
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, SupportsIndex, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from speedgym.logs.clock import DAYS, HOURS, MINUTES, SECONDS, UNITS, TimeUnit
from speedgym.logs.table import Cells
from speedgym.support.arrays import BoolArray, FloatArray, IntArray

_MISSING = ("", "-", "--", "?", "NA", "N/A", "#N/A", "NaN", "NaT", "None", "null", "Unknown", "\\N")
_MISSING_SHAPES = {spelling.lower() for spelling in _MISSING}
_PADDING = " \t\n\"'\x00"
_LONGEST_VALUE = 400
# Patterns match shapes, in which 0 stands for any digit.
_NUMBER = {
    mark: rf"[-+]?(?:(?:0{{1,3}}(?:[{other} '_]000)+|0+)(?:[{mark}]0*)?|[{mark}]0+)(?:e[-+]?0+)?"
    for mark, other in (".,", ",.")
}
_LEADING_NUMBER = re.compile(r"([-+]?[0.,][0.,' _]*?(?:e[-+]?0+)?) ?[a-z]*")
CLOCK = re.compile(
    r"(?P<sign>-)?(?:(?P<days>0+)(?:[-+:]|\.(?=00:00:)| ?d(?:ays?)?,? ?\+?))??"
    r"(?P<first>0+):(?P<second>00?)(?::(?P<third>00?))?(?P<fraction>[.,]0+)?"
)
_COUNTED = r" ?(?:cpus?|cores?|gpus?|nodes?|procs?|processors?|tokens?)?"

# A shape's meaning: a sum of terms, each the number at some positions, in a unit.
Terms: TypeAlias = list[tuple[list[int], TimeUnit]]


class Style(NamedTuple):
    """What a column's cells may hold.

    Attributes:
        mark: the decimal mark.
        unit: that of a bare number. None if the cells are not times.
        clock: the unit of the first part of a time such as 12:30. None if it is not known.
        kilo: what a K after a number multiplies it by, as in sacct; 0 if there is none.
    """

    mark: str = "."
    unit: TimeUnit | None = None
    clock: TimeUnit | None = None
    kilo: int = 0


@dataclass(frozen=True)
class Group:
    """Cells of one shape.

    Attributes:
        shape: in lower case, and without the blanks and quotes around it.
        rows: where the cells are in their column.
        characters: their bytes, of shape (cells, len(shape)).
    """

    shape: str
    rows: IntArray
    characters: NDArray[np.uint8]

    def whole(self, positions: Sequence[int]) -> NDArray[Any]:
        """The whole number that the digits at `positions` spell in each cell."""
        number = np.zeros(len(self.rows), "int32" if len(positions) < 8 else "int64")
        for position in positions:
            number *= 10
            number += self.characters[:, position]
        return number - ord("0") * int("0" + "1" * len(positions))

    def real(self, positions: Sequence[int]) -> FloatArray:
        """The number that the characters at `positions` spell, with either decimal mark."""
        if len(positions) <= 15 and all(self.shape[position] == "0" for position in positions):
            return self.whole(positions).astype(np.float64)
        kept = np.take(self.characters, positions, axis=1)
        kept[:, [self.shape[position] == "," for position in positions]] = ord(".")
        return np.asarray(pa.array(kept.view(f"S{len(positions)}").ravel()).cast(pa.float64()))


@dataclass(eq=False)
class Column:
    """`place` says where a row is in the file, which `source` names."""

    source: str
    name: str
    cells: Cells
    place: Callable[[int], str]

    @cached_property
    def numbers(self) -> FloatArray | None:
        """If all cells are plain numbers or missing, which is NaN."""
        return self._cast(pa.float64())

    @cached_property
    def iso_dates(self) -> NDArray[np.datetime64] | None:
        """If all cells are ISO dates with no zone or missing, which is NaT."""
        return self._cast(pa.timestamp("ns"))

    @cached_property
    def groups(self) -> list[Group]:
        """The cells that are not missing."""
        starts = np.cumsum([0, *map(len, self.cells.chunks)]).tolist()
        chunks = zip(self.cells.chunks, starts, strict=False)
        return [group for chunk, start in chunks if len(chunk) for group in _groups(chunk, start)]

    def text(self, row: SupportsIndex) -> str:
        return str(self.cells[int(row)].as_py()).strip()[:80]

    def texts(self) -> list[str]:
        return list(pc.utf8_trim(self.cells, _PADDING).to_pylist())

    def error(self, row: SupportsIndex, complaint: str) -> ValueError:
        """An error that names a cell and its place. `complaint` goes on from there."""
        cell = f"{self.name or 'the cell'} is {self.text(row)!r}"
        return ValueError(f"{self.source}, {self.place(int(row))}: {cell}{complaint}")

    def amounts(self, style: Style) -> "Values":
        """The column's numbers; in seconds, if `style` has a unit."""
        unit, unreadable = style.unit or SECONDS, np.zeros(len(self.cells), dtype=bool)
        if style.mark == "." and self.numbers is not None:
            return Values(self, unit.in_seconds(self.numbers), unreadable, unit.name)
        numbers, said = np.full(len(self.cells), np.nan), set()
        for group in self.groups:
            if terms := _terms(group.shape, style):
                numbers[group.rows] = sum(own.in_seconds(group.real(at)) for at, own in terms)
                is_bare = re.fullmatch(_NUMBER[style.mark], group.shape)
                said.add(unit.name if is_bare else "as spelled, in seconds")
            else:
                unreadable[group.rows] = True
        return Values(self, numbers, unreadable, " or ".join(sorted(said, reverse=True)))

    def first_shaped(self, pattern: str | re.Pattern[str]) -> int | None:
        """The row of a cell that is no plain number or ISO date, and has such a shape."""
        groups = self.groups if self.numbers is None and self.iso_dates is None else ()
        return next((int(g.rows[0]) for g in groups if re.fullmatch(pattern, g.shape)), None)

    def decimal_evidence(self) -> tuple[list[str], int | None]:
        """The decimal marks that cells prove, the usual first; and the row of one such as 1,234."""
        votes: Counter[str] = Counter()
        doubtful = None
        for group in self.groups:
            number = _LEADING_NUMBER.fullmatch(group.shape)
            if not number or not ("." in group.shape or "," in group.shape):
                continue
            marks = [mark for mark, pattern in _NUMBER.items() if re.fullmatch(pattern, number[1])]
            if len(marks) == 1:
                votes[marks[0]] += len(group.rows)
            elif marks:
                leading_zeros = group.characters[:, group.shape.index("0")] == ord("0")
                votes["," if "," in group.shape else "."] += int(leading_zeros.sum())
                doubtful = int(group.rows[0]) if doubtful is None else doubtful
        return [mark for mark, count in votes.most_common() if count], doubtful

    def _cast(self, kind: Any) -> NDArray[Any] | None:
        def with_nulls(cells: Cells) -> Cells:
            return pc.if_else(pc.is_in(cells, pa.array(_MISSING)), None, cells)

        with contextlib.suppress(pa.ArrowInvalid):
            # A cast goes on after a fault, slowly, so try the first few cells alone.
            if not with_nulls(self.cells[:16]).cast(kind).null_count:
                with contextlib.suppress(pa.ArrowInvalid):
                    return np.asarray(self.cells.cast(kind))
            return np.asarray(with_nulls(self.cells).cast(kind))
        return None


@dataclass
class Values:
    """A column as numbers.

    Attributes:
        numbers: NaN where a cell is missing or unreadable.
        unit: how they were read, in words.
        origin: for times, the whole seconds to add to `numbers`. Leaving them out keeps fractions.
    """

    column: Column
    numbers: FloatArray
    unreadable: BoolArray
    unit: str = ""
    origin: int = 0

    @property
    def is_dated(self) -> bool:
        return self.unit.startswith(("Unix", "dates"))

    @property
    def is_zoneless(self) -> bool:
        return self.unit.endswith("as written")


def contains(cells: Cells, character: str) -> bool:
    chunks = filter(len, cells.chunks)
    return any((_bytes_of(chunk)[1] == ord(character)).any() for chunk in chunks)


def may_have_blanks(cells: Cells) -> bool:
    """False if no cell is empty or holds a blank, which is quicker to see than where they are."""
    chunks = map(_bytes_of, filter(len, cells.chunks))
    return any((at[1:] == at[:-1]).any() or data.min() <= ord(" ") for at, data in chunks)


def _bytes_of(chunk: Any) -> tuple[NDArray[np.int32], NDArray[np.uint8]]:
    """Where each cell starts, and the cells' bytes end to end."""
    _, offset_buffer, data = chunk.buffers()
    offsets = np.frombuffer(offset_buffer, np.int32, len(chunk) + 1, 4 * chunk.offset)
    own = np.frombuffer(data or b"", np.uint8)[offsets[0] : offsets[-1]]
    return offsets - offsets[0] if offsets[0] else offsets, own


def _groups(chunk: Any, start: int) -> Iterator[Group]:
    if _bytes_of(chunk)[1].max(initial=0) > 127:  # no-break spaces, full-width digits, a true minus
        chunk = pc.utf8_normalize(chunk, "NFKC")
        for fancy, plain in ("−", "-"), ("’", "'"), ("μ", "u"):
            chunk = pc.replace_substring(chunk, fancy, plain)
    offsets, data = _bytes_of(chunk)
    digits = data - np.uint8(ord("0"))
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data - digits * (digits < 10))]
    shapes = pa.Array.from_buffers(pa.binary(), len(chunk), buffers).dictionary_encode()
    codes = np.asarray(shapes.indices).astype(np.min_scalar_type(len(shapes.dictionary)))
    order = np.argsort(codes, kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
    for spelled, rows in zip(shapes.dictionary.to_pylist(), parts, strict=True):
        shape = spelled.lower().decode("latin-1").lstrip(_PADDING + "=")
        skipped, shape = len(spelled) - len(shape), shape.rstrip(_PADDING)
        if shape not in _MISSING_SHAPES:
            cells = _bytes_of(chunk.take(rows))[1].reshape(-1, len(spelled))
            characters = cells[:, skipped : skipped + len(shape)]
            yield Group(shape if len(shape) < _LONGEST_VALUE else "?", rows + start, characters)


@functools.lru_cache(maxsize=4096)
def _terms(shape: str, style: Style) -> Terms | None:
    number = _NUMBER[style.mark]
    if match := re.fullmatch(f"({number}){'' if style.unit else _COUNTED}", shape):
        return [(_positions(match, style), style.unit or SECONDS)]
    if style.kilo and (match := re.fullmatch(f"({number})([kmg])", shape)):
        return [(_positions(match, style), TimeUnit("", style.kilo ** "_kmg".index(match[2])))]
    return None if style.unit is None else _clock(shape, style) or _with_units(shape, style)


def _positions(match: re.Match[str], style: Style) -> list[int]:
    """Those of a number's characters, without what groups its thousands."""
    return [at for at in range(*match.span(1)) if match.string[at] in "0e-" + style.mark]


def _clock(shape: str, style: Style) -> Terms | None:
    """Such as 1-02:03:04, `2 days, 3:04:05` or 03:04.5."""
    match = CLOCK.fullmatch(shape)
    if not match or (match["sign"] and match["days"]):
        return None
    in_hours = match["third"] or match["days"] or (style.clock == HOURS and not match["fraction"])
    units = [HOURS, MINUTES, SECONDS] if in_hours else [MINUTES, SECONDS]
    spans = [match.span(part) for part in ("first", "second", "third") if match[part]]
    spans[-1] = spans[-1][0], len(shape)
    if match["days"]:
        spans, units = [match.span("days"), *spans], [DAYS, *units]
    units = [TimeUnit("", -unit.seconds) if match["sign"] else unit for unit in units]
    return [(list(range(*span)), unit) for span, unit in zip(spans, units, strict=False)]


def _with_units(shape: str, style: Style) -> Terms | None:
    """Such as `90 min`, 1h30m, or ISO 8601's P1DT2H."""
    if shape.startswith("p") and "m" in shape.partition("t")[0]:  # months have no one length
        return None
    term = re.compile(rf"(?:p?t?|,? |,? and )({_NUMBER[style.mark]}) ?([a-z]+?)(?=$|[ ,0]|t0)")
    terms: Terms = []
    position = 0
    while position < len(shape):
        match = term.match(shape, position)
        if not match or match[2] not in UNITS or (terms and "-" in shape):
            return None
        terms.append((_positions(match, style), UNITS[match[2]]))
        position = match.end()
    return terms
