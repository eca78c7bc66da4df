"""What every format is turned into: named columns of text cells."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from speedgym.logs.trace import LeftOut

Cells: TypeAlias = Any  # an Arrow array of strings, chunked or not, with no nulls
LineNumbers: TypeAlias = NDArray[np.int32]


@dataclass
class Rows:
    """Some columns of every row.

    Attributes:
        cells: by the column's position.
        place: where a row is in the file, such as "line 14".
        broken: rows that could not be split into these columns, and are not in `cells`.
    """

    cells: dict[int, Cells]
    count: int
    place: Callable[[int], str]
    broken: list[LeftOut] = field(default_factory=list)


@dataclass
class Table:
    """A log whose columns are known, and whose rows can be read.

    Attributes:
        read: reads the columns at the given positions.
        standard: the columns that the format itself sets, by purpose. "spare_width" stands in
            where the width is not known.
        separator: what parts the cells of a line, if anything does.
        title: the format in words.
        epoch: the Unix time that its times count from, if it says.
        zone: that of its clock, if it says; or else `offsets` from UTC, each after its Unix time.
        dispensable: the columns that a row may lack, and still be read.
    """

    name: str
    format: str
    names: list[str]
    read: Callable[[Sequence[int]], Rows]
    notes: list[str] = field(default_factory=list)
    standard: dict[str, int] = field(default_factory=dict)
    machine_size: float | None = None
    separator: str | None = None
    title: str = ""
    epoch: float | None = None
    zone: str | None = None
    offsets: Iterable[tuple[float, int]] = ()
    dispensable: set[int] = field(default_factory=set)

    def error(self, complaint: str, place: str = "") -> ValueError:
        return ValueError(f"{self.name}{', ' if place else ''}{place}: {complaint}")


class RowCollector:
    """Gathers a text file's rows, block by block."""

    def __init__(self, wanted: Sequence[int]) -> None:
        self._chunks: dict[int, list[Cells]] = {position: [] for position in wanted}
        self._lines: list[LineNumbers] = []
        self._broken: dict[str, tuple[int, int]] = {}

    def add(self, columns: Sequence[Cells], lines: LineNumbers) -> None:
        if len(lines):
            self._lines.append(lines)
            for chunks, column in zip(self._chunks.values(), columns, strict=True):
                chunks += getattr(column, "chunks", [column])

    def leave_out(self, reason: str, line: int, count: int = 1) -> None:
        before, first_line = self._broken.get(reason, (0, line))
        self._broken[reason] = before + count, first_line

    def rows(self) -> Rows:
        cells = {at: pa.chunked_array(chunks, pa.string()) for at, chunks in self._chunks.items()}
        broken = [LeftOut(why, n, f"line {line}") for why, (n, line) in self._broken.items()]
        return Rows(cells, sum(map(len, self._lines)), self._place, broken)

    def _place(self, row: int) -> str:
        return f"line {np.concatenate(self._lines)[row]}"


def column_reader(
    column: Callable[[int], Cells], count: int, place: Callable[[int], str]
) -> Callable[[Sequence[int]], Rows]:
    """A table's `read`, for a format that can give each column by itself."""
    return lambda wanted: Rows({at: column(at) for at in wanted}, count, place)


def as_cells(values: Iterable[Any]) -> Cells:
    return pa.chunked_array(pa.array(map(encodable, values), pa.string()))


def encodable(value: Any) -> str:
    """`value` as text, without the lone surrogates that JSON allows and UTF-8 does not."""
    return "" if value is None else str(value).encode(errors="replace").decode()
