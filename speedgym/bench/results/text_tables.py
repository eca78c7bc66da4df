"""A result's tables as plain text. No figure is ever cut or wrapped, however narrow the screen."""

import textwrap
from collections.abc import Iterator

from rich.cells import cell_len

from speedgym.bench.results import tables
from speedgym.bench.results.records import ResultRecord
from speedgym.support.safe_text import printable

_GAP = "  "
_FOOTNOTE = "* knows the future. The optimum lies between hindsight and the lower bound."


def as_text(result: ResultRecord, width: int | None = None) -> str:
    """The tables and their notes. Columns that do not fit in `width` follow in a second block."""
    lines: list[str] = []
    for table in tables.tables(result):
        lines += [f"{table.title}: {table.subtitle}", *_grid(table, width), ""]
        lines += [*([_FOOTNOTE] if result.reference else []), *table.findings, *table.notes, ""]
    return "\n".join(printable(line).rstrip() for line in [*lines, *result.notes]).rstrip()


class _Column:
    """A heading wrapped to the width of its cells, and the cells, all padded."""

    def __init__(self, heading: str, cells: list[str], is_name: bool) -> None:
        cells, heading = [printable(cell) for cell in cells], printable(heading)
        self.width = max(map(cell_len, [*cells, *heading.split()]))
        self._is_name = is_name
        self._heading = textwrap.wrap(heading, self.width, break_on_hyphens=False)
        self._cells = cells

    @property
    def heading_height(self) -> int:
        return len(self._heading)

    def lines(self, heading_height: int) -> list[str]:
        blanks = [""] * (heading_height - len(self._heading))
        return [
            self._pad(text) for text in (*blanks, *self._heading, "-" * self.width, *self._cells)
        ]

    def _pad(self, text: str) -> str:
        padding = " " * (self.width - cell_len(text))
        return text + padding if self._is_name else padding + text


def _grid(table: tables.Table, width: int | None) -> Iterator[str]:
    name_count = len(table.header.names)
    headings = [*table.header.names, *table.header.figures]
    rows: list[list[str]] = []
    for line in table.lines:
        if line.starts_group:
            rows.append([""] * len(headings))
        rows.append(_cells(line))
    columns = [
        _Column(heading, [row[place] for row in rows], is_name=place < name_count)
        for place, heading in enumerate(headings)
    ]
    for block in _blocks(columns[:name_count], columns[name_count:], width):
        height = max(column.heading_height for column in block)
        yield ""
        yield from map(_GAP.join, zip(*(column.lines(height) for column in block), strict=True))


def _cells(line: tables.Line) -> list[str]:
    """Shorter than on the page, so that the usual table fits in 80 columns."""
    *sweep, name = line.names
    if line.kind == "reference" and name == tables.HINDSIGHT_LABEL:
        name = "hindsight*"
    return [
        *sweep,
        name,
        *(cell.replace("% to ", "-").replace(" to ", "-") for cell in line.figures),
    ]


def _blocks(
    names: list[_Column], figures: list[_Column], width: int | None
) -> Iterator[list[_Column]]:
    block = list(names)
    for column in figures:
        needed = sum(each.width + len(_GAP) for each in block) + column.width
        if width is not None and needed > width and len(block) > len(names):
            yield block
            block = list(names)
        block.append(column)
    yield block
