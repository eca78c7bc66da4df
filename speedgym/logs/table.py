"""What every format is turned into: named columns of text cells."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from speedgym.logs import names
from speedgym.logs.options import ReadOptions
from speedgym.logs.trace import LeftOut
from speedgym.support.arrays import BoolArray, IntArray
from speedgym.support.text import counted

Cells: TypeAlias = Any  # a chunked Arrow array of strings, with no nulls


@dataclass
class Rows:
    """Some columns of every row.

    Attributes:
        cells: by the column's position.
        place: where a row is in the file, such as "line 14".
        broken: rows that are not in `cells`, since they are no sound rows.
    """

    cells: dict[int, Cells]
    count: int
    place: Callable[[int], str]
    broken: list[LeftOut] = field(default_factory=list)

    def take(self, rows: IntArray) -> "Rows":
        cells = {at: column.take(rows) for at, column in self.cells.items()}
        return Rows(cells, len(rows), lambda row: self.place(rows[row]), self.broken)

    def without(self, is_dropped: BoolArray, reason: str | None = None) -> "Rows":
        if not is_dropped.any():
            return self
        rest = self.take(np.flatnonzero(~is_dropped))
        if reason:
            place = self.place(int(is_dropped.argmax()))
            rest.broken = [*self.broken, LeftOut(reason, int(is_dropped.sum()), place)]
        return rest


@dataclass
class Table:
    """A file whose columns are known, and whose rows can be read.

    Attributes:
        read: reads the columns at the given positions.
        standard: the columns that the format itself sets, by purpose.
        separator: what parts the cells of a line, if anything does.
        title: the format in words.
        epoch: the Unix time that its times count from, if it says.
        zone: that of its clock, if it says; or else `offsets` from UTC, each after its Unix time.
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
    encoding: str | None = None

    def error(self, complaint: str, place: str = "") -> ValueError:
        return ValueError(f"{self.name}{', ' if place else ''}{place}: {complaint}")

    def named(self, name: str, flag: str) -> list[int]:
        """The columns that the user means after this flag."""
        by_purpose = [at for purpose, at in self.standard.items() if purpose == name.lower()]
        if found := names.positions_named(self.names, name) or by_purpose:
            return found
        raise self.error(f"no column {name!r} among {names.listed(self.names)}. Give {flag} one.")

    def select(self, wanted: Iterable[int], options: ReadOptions) -> Rows:
        """These columns, of the rows that `where` keeps."""
        flag = options.flag("where")
        where = [(self.named(name, flag)[0], values) for name, values in options.where.items()]
        rows = self.read(list(dict.fromkeys([*wanted, *(at for at, _ in where)])))
        for at, values in where:
            allowed = [part for value in values for part in (value, *value.split(","))]
            is_other = ~np.asarray(pc.is_in(_folded(rows.cells[at]), _folded(pa.array(allowed))))
            chosen = f"{self.names[at]} is {' or '.join(map(repr, values))}"
            if is_other.all():
                found = names.listed(list(value_counts(rows.cells[at])))
                raise self.error(f"in no row {chosen}. Give {flag} one of {found}.")
            self.notes.append(f"The {counted((~is_other).sum(), 'row')} where {chosen} were kept.")
            rows = rows.without(is_other)
        return rows

    def sound_rows(self, wanted: Iterable[int], options: ReadOptions, contents: str) -> Rows:
        """As `select`, for a series or a curve, which cannot spare a row."""
        rows = self.select(wanted, options)
        for broken in (each for each in rows.broken if each.reason != TOTALS):
            raise self.error(f"{broken.reason}; mend it, or take it out.", broken.place)
        if not rows.count:
            raise self.error(f"it has a header, but no {contents}.")
        return rows


TOTALS = "it holds totals"


class RowCollector:
    """Gathers a text file's rows, block by block."""

    def __init__(self, wanted: Sequence[int]) -> None:
        self._chunks: dict[int, list[Any]] = {position: [] for position in wanted}
        self._lines: list[Any] = [np.zeros(0, np.int32)]
        self._broken: dict[str, tuple[int, int]] = {}

    def add(self, columns: Sequence[Any], lines: Any) -> None:
        self._lines.append(lines)
        for chunks, column in zip(self._chunks.values(), columns, strict=True):
            chunks += getattr(column, "chunks", [column])

    def add_rows(self, rows: dict[int, list[str]]) -> None:
        """The wanted cells of each, by its line."""
        if rows:
            columns = [pa.array(cells, pa.string()) for cells in zip(*rows.values(), strict=True)]
            self.add(columns, np.array(list(rows)))

    def leave_out(self, reason: str, line: int, count: int = 1) -> None:
        before, first_line = self._broken.get(reason, (0, line))
        self._broken[reason] = before + count, first_line

    def rows(self) -> Rows:
        cells = {at: pa.chunked_array(chunks, pa.string()) for at, chunks in self._chunks.items()}
        broken = [LeftOut(why, n, f"line {line}") for why, (n, line) in self._broken.items()]
        lines = np.concatenate(self._lines)
        rows = Rows(cells, len(lines), lambda row: f"line {lines[row]}", broken)
        return rows.take(lines.argsort(kind="stable")) if (lines[1:] < lines[:-1]).any() else rows


def _folded(cells: Cells) -> Cells:
    """Without what does not tell labels apart. pandas writes 1 as 1.0 in a column with a blank."""
    plain = pc.utf8_lower(pc.utf8_normalize(pc.utf8_trim_whitespace(cells), "NFKC"))
    return pc.replace_substring_regex(plain, r"^(\d+)\.0$", r"\1")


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


def value_counts(cells: Cells) -> dict[str, int]:
    """How often each text stands in a column, the most frequent first. Blanks are left out."""
    counts: Counter[str] = Counter()
    for each in pc.value_counts(cells).to_pylist():
        counts[each["values"].strip()] += each["counts"]
    return {text: count for text, count in counts.most_common() if text not in ("", "-1")}
