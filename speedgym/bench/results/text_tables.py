"""A result's tables as plain text. No figure is ever cut or wrapped, however narrow the screen."""

import textwrap
from collections.abc import Iterator

from rich.cells import cell_len

from speedgym.bench.results import tables
from speedgym.bench.results.records import PARTIAL, ResultRecord
from speedgym.support.safe_text import printable

_GAP = "  "
_FOOTNOTE = "* knows the future. The optimum lies between hindsight and the lower bound."


def as_text(result: ResultRecord, width: int | None = None) -> str:
    """The tables and their notes. Columns that do not fit in `width` follow in a second block."""
    lines = [PARTIAL, ""] if result.partial else []
    for table in tables.tables(result):
        lines += [f"{table.title}: {table.subtitle}", *grid(table, width), ""]
        lines += [*([_FOOTNOTE] if result.reference else []), *table.findings, *table.notes, ""]
    return "\n".join(printable(line).rstrip() for line in [*lines, *result.notes]).rstrip()


def _column(heading: str, cells: list[str], is_name: bool) -> list[str]:
    """A heading wrapped to the width of its cells, a rule and the cells, all padded to it."""
    cells, heading = [printable(cell) for cell in cells], printable(heading)
    width = max(map(cell_len, [*cells, *heading.split()]))
    texts = *textwrap.wrap(heading, width, break_on_hyphens=False), "-" * width, *cells
    padded = ((text, " " * (width - cell_len(text))) for text in texts)
    return [text + padding if is_name else padding + text for text, padding in padded]


def grid(table: tables.Table, width: int | None) -> Iterator[str]:
    name_count = len(table.header.names)
    headings = [*table.header.names, *table.header.figures]
    rows: list[list[str]] = []
    for line in table.lines:
        if line.starts_group:
            rows.append([""] * len(headings))
        rows.append(_cells(line))
    columns = [
        _column(heading, [row[place] for row in rows], is_name=place < name_count)
        for place, heading in enumerate(headings)
    ]
    for block in _blocks(columns[:name_count], columns[name_count:], width):
        height = max(map(len, block))
        level = ([" " * cell_len(column[0])] * (height - len(column)) + column for column in block)
        yield ""
        yield from map(_GAP.join, zip(*level, strict=True))


def _cells(line: tables.Line) -> list[str]:
    """Shorter than on the page, so that the usual table fits in 80 columns."""
    *sweep, name = line.names
    if line.kind == "reference" and name == tables.HINDSIGHT_LABEL:
        name = "hindsight*"
    figures = (cell.replace("% to ", "-").replace(" to ", "-") for cell in line.figures)
    return [*sweep, name, *figures]


def _blocks(
    names: list[list[str]], figures: list[list[str]], width: int | None
) -> Iterator[list[list[str]]]:
    block = list(names)
    for column in figures:
        needed = cell_len(_GAP.join(each[0] for each in [*block, column]))
        if width is not None and needed > width and len(block) > len(names):
            yield block
            block = list(names)
        block.append(column)
    yield block
