"""A column of text cells, sorted by how each is spelled.

Arrow converts plain numbers and ISO dates. Any other cell has a *shape*: its text with every digit
turned to 0, such as `0-00:00:00` or `00 Mar 0000`. A column has few shapes, so each is understood
once, by a regular expression, and all cells of that shape are converted together by position.
"""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from speedgym.logs.table import Cells, Table
from speedgym.support.arrays import BoolArray, FloatArray, IntArray

_MISSING = ("", "-", "--", "?", "NA", "N/A", "#N/A", "NaN", "NaT", "None", "null", "Unknown", "\\N")
_MISSING_SHAPES = {spelling.lower() for spelling in _MISSING}
_USUAL_MISSING = pa.array([*_MISSING, "NULL"])
_PADDING = " \t\n\"'\x00"
_LONGEST_VALUE = 400
_NAIVE, _ZONED = pa.timestamp("ns"), pa.timestamp("ns", "UTC")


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

    def row(self, cell: int = 0) -> int:
        return int(self.rows[cell])

    def whole(self, positions: Sequence[int]) -> NDArray[Any]:
        """The whole number that the digits at `positions` spell in each cell."""
        kind = "int32" if len(positions) < 8 else "int64"
        number = np.zeros(len(self.characters), kind)
        for position in positions:
            number *= 10
            number += self.characters[:, position]
        number -= ord("0") * int("0" + "1" * len(positions))
        return number

    def real(self, positions: Sequence[int]) -> FloatArray:
        """The number that the characters at `positions` spell, with either decimal mark."""
        if len(positions) <= 15 and all(self.shape[position] == "0" for position in positions):
            return self.whole(positions).astype(np.float64)
        kept = np.take(self.characters, positions, axis=1)
        kept[:, [self.shape[position] == "," for position in positions]] = ord(".")
        texts = pa.array(kept.view(f"S{len(positions)}").ravel())
        return np.asarray(texts.cast(pa.float64()))


class Column:
    """A column's cells, each in one of `numbers`, `instants` and `groups`, or else missing.

    Attributes:
        numbers: runs of rows that Arrow read as numbers, with NaN for a missing one.
        instants: runs of ISO dates as datetime64[ns], and whether they have a time zone.
    """

    def __init__(
        self, name: str, cells: Cells, place: Callable[[int], str], mark: str | None
    ) -> None:
        """`mark` is the decimal mark. With None, numbers such as 1.234 are left to their shape."""
        self.name, self.place, self.mark, self._cells = name, place, mark, cells
        self.numbers: list[tuple[slice, FloatArray]] = []
        self.instants: list[tuple[slice, NDArray[np.datetime64], bool]] = []
        self.groups: list[Group] = []
        start = 0
        for chunk in filter(len, cells.chunks):
            self._sort(chunk, slice(start, start + len(chunk)))
            start += len(chunk)

    def __len__(self) -> int:
        return len(self._cells)

    def text(self, row: int) -> str:
        return str(self._cells[row].as_py()).strip()[:60]

    def texts(self) -> list[str]:
        return list(pc.utf8_trim(self._cells, _PADDING).to_pylist())

    def as_shapes(self) -> list[Group]:
        """Every cell by its shape, even those that Arrow read."""
        starts = np.cumsum([0, *map(len, self._cells.chunks)]).tolist()
        chunks = zip(self._cells.chunks, starts, strict=False)
        return [group for chunk, start in chunks if len(chunk) for group in _groups(chunk, start)]

    def _sort(self, chunk: Cells, rows: slice) -> None:
        values = None
        if self.mark == "." or not contains(chunk, "."):
            values = _cast(_with_points(chunk) if self.mark == "," else chunk, pa.float64())
        for kind in _NAIVE, _ZONED:
            values = _cast(chunk, kind) if values is None else values
        if values is None:
            self.groups += _groups(chunk, rows.start)
        elif values.type == pa.float64():
            self.numbers.append((rows, np.asarray(values)))
        elif values.null_count < len(values):
            self.instants.append((rows, np.asarray(values), values.type == _ZONED))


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


def cell_error(table: Table, column: Column, row: int, complaint: str) -> ValueError:
    """An error that names a cell and its place. `complaint` goes on from there."""
    return table.error(f"{column.name} is {column.text(row)!r}{complaint}", column.place(row))


def contains(cells: Cells, character: str) -> bool:
    chunks = filter(len, getattr(cells, "chunks", [cells]))
    return any((_bytes_of(chunk)[1] == ord(character)).any() for chunk in chunks)


def _cast(chunk: Cells, kind: pa.DataType) -> Any:
    """The chunk as that kind, with nulls for missing cells; None if any other cell is not one."""
    with contextlib.suppress(pa.ArrowInvalid):
        # A cast goes on after a fault, slowly, so try the first few cells alone.
        if not _without_missing(chunk[:16]).cast(kind).null_count:
            with contextlib.suppress(pa.ArrowInvalid):
                return chunk.cast(kind)
        return _without_missing(chunk).cast(kind)
    return None


def _with_points(chunk: Cells) -> Cells:
    """Arrow's own replacing takes longer than reading the numbers does."""
    offsets, data = _bytes_of(chunk)
    pointed = data + (data == ord(",")) * np.uint8(ord(".") - ord(","))
    return pa.StringArray.from_buffers(len(chunk), pa.py_buffer(offsets), pa.py_buffer(pointed))


def _without_missing(chunk: Cells) -> Cells:
    return pc.if_else(pc.is_in(chunk, _USUAL_MISSING), None, chunk)


def _bytes_of(chunk: Cells) -> tuple[NDArray[np.int32], NDArray[np.uint8]]:
    """The cells' bytes end to end, and where each cell starts in them."""
    _, offset_buffer, data = chunk.buffers()
    offsets = np.frombuffer(offset_buffer, np.int32, len(chunk) + 1, 4 * chunk.offset)
    characters = np.frombuffer(data or b"", np.uint8)[offsets[0] : offsets[-1]]
    return offsets - offsets[0], characters


def _groups(chunk: Cells, start: int) -> Iterator[Group]:
    if _bytes_of(chunk)[1].max(initial=0) > 127:  # no-break spaces, full-width digits, a true minus
        chunk = pc.utf8_normalize(chunk, "NFKC")
        for fancy, plain in ("−", "-"), ("’", "'"), ("μ", "u"):
            chunk = pc.replace_substring(chunk, fancy, plain)
    for shape, rows in _rows_by_shape(chunk):
        bare = shape.lstrip(_PADDING + "=")
        skipped, bare = len(shape) - len(bare), bare.rstrip(_PADDING)
        if bare not in _MISSING_SHAPES:
            cells = _bytes_of(chunk.take(rows))[1].reshape(-1, len(shape))
            characters = cells[:, skipped : skipped + len(bare)]
            yield Group(bare if len(bare) < _LONGEST_VALUE else "?", rows + start, characters)


def _rows_by_shape(chunk: Cells) -> Iterator[tuple[str, IntArray]]:
    offsets, data = _bytes_of(chunk)
    digits = data - np.uint8(ord("0"))
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data - digits * (digits < 10))]
    encoded = pa.Array.from_buffers(pa.binary(), len(chunk), buffers).dictionary_encode()
    codes = np.asarray(encoded.indices).astype(np.min_scalar_type(len(encoded.dictionary)))
    order = np.argsort(codes, kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
    for shape, rows in zip(encoded.dictionary.to_pylist(), parts, strict=True):
        yield shape.lower().decode("latin-1"), rows
