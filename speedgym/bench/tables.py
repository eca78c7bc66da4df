"""Tables that follow from the fields of a row: for the terminal, the page and a CSV."""

import csv
import dataclasses
import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import rich.box
import rich.console
import rich.table
from rich.cells import cell_len
from rich.text import Text

from speedgym.bench.wording import NOTHING, figure
from speedgym.support.text import printable, spreadsheet_text

HINDSIGHT_LABEL = "hindsight (knows the future)"
_ONLY_A_RULE = rich.box.Box("    \n    \n -  \n" + "    \n" * 5, ascii=True)


@dataclass(frozen=True)
class Metric:
    """A figure of a row. It is in the JSON and the CSV, and with a `heading` in the table too.

    Attributes:
        compute: from what was played, as the row's own module has it.
        unit: from the column's largest value, to the name and the size of its unit.
        plot: the label of its axis, if a sweep draws it.
    """

    compute: Callable[[Any], Any]
    heading: str | None = None
    show: Callable[[Any], str] = figure
    unit: Callable[[float], tuple[str, float]] | None = None
    plot: str | None = None


def metric(compute: Callable[[Any], Any], *how: Any, **more: Any) -> Any:
    """A row's field that is a `Metric`. Where it is not known, as in older files, it is None."""
    return dataclasses.field(default=None, metadata={"metric": Metric(compute, *how, **more)})


def metrics_of(row_type: Any) -> dict[str, Metric]:
    return {
        own.name: own.metadata["metric"] for own in dataclasses.fields(row_type) if own.metadata
    }


def computed(row_type: Any, played: Any) -> dict[str, Any]:
    return {name: each.compute(played) for name, each in metrics_of(row_type).items()}


def metric_columns(rows: Sequence[Any]) -> dict[str, tuple[str, list[str]]]:
    """The heading and the cells of each metric that has a heading, and a figure in any row."""
    columns = {}
    for name, each in metrics_of(rows[0]).items():
        values = [getattr(row, name) for row in rows]
        if each.heading and (known := [value for value in values if value is not None]):
            unit, size = each.unit(max(known)) if each.unit else ("", 1)
            scaled = (value / size if unit and value else value for value in values)
            cells = [NOTHING if value is None else each.show(value) for value in scaled]
            columns[name] = f"{each.heading} ({unit})" if unit else each.heading, cells
    return columns


@dataclass(frozen=True)
class Line:
    """One line of a table: the cells that say what it is, and then its figures."""

    names: Sequence[str]
    figures: Sequence[str]
    kind: Literal["agent", "failed", "reference"] = "agent"
    starts_group: bool = False


@dataclass(frozen=True)
class Table:
    """`findings` and `notes` are sentences, and `cases` its places in a benchmark's cases."""

    title: str
    subtitle: str
    header: Line
    lines: list[Line]
    notes: list[str]
    findings: Sequence[str] = ()
    cases: Sequence[int] = ()

    def as_text(self, width: int | None) -> list[str]:
        """No figure is ever cut or wrapped: columns that do not fit follow in a second block."""
        rows = [[*self.header.names, *self.header.figures]]
        for line in self.lines:
            rows += [[""] * len(rows[0])] * line.starts_group + [_short_cells(line)]
        columns = [list(map(printable, column)) for column in zip(*rows, strict=True)]
        names = len(self.header.names)
        screen = rich.console.Console(file=(text := io.StringIO()), width=10**6, color_system=None)
        for block in _blocks(columns[:names], columns[names:], width):
            grid = rich.table.Table(box=_ONLY_A_RULE, show_edge=False, padding=(0, 1, 0, 0))
            for place, column in enumerate(block):
                side: Any = "left" if place < names else "right"
                grid.add_column(Text(column[0]), justify=side, width=_width(column))
            for cells in zip(*(column[1:] for column in block), strict=True):
                grid.add_row(*map(Text, cells))
            screen.print("", grid)
        return [f"{self.title}: {self.subtitle}", *text.getvalue().splitlines()]


def _short_cells(line: Line) -> list[str]:
    """Shorter than on the page, so that the usual table fits in 80 columns."""
    *sweep, name = line.names
    name = "hindsight*" if (line.kind, name) == ("reference", HINDSIGHT_LABEL) else name
    return [
        *sweep,
        name,
        *(cell.replace("% to ", "-").replace(" to ", "-") for cell in line.figures),
    ]


def _width(column: list[str]) -> int:
    """Its heading wraps."""
    return max(map(cell_len, [*column[0].split(), *column[1:]]))


def _blocks(
    names: list[list[str]], figures: list[list[str]], width: int | None
) -> Iterator[list[list[str]]]:
    block = list(names)
    for column in figures:
        needed = sum(_width(each) + 2 for each in [*block, column]) - 1
        if width is not None and needed > width and len(block) > len(names):
            yield block
            block = list(names)
        block.append(column)
    yield block


def csv_text(lines: Iterable[Iterable[Any]]) -> str:
    """Figures keep every digit, and names stay text."""
    text = io.StringIO()
    cells = ([_cell(value) for value in line] for line in lines)
    csv.writer(text, lineterminator="\n").writerows(cells)
    return text.getvalue()


def _cell(value: Any) -> Any:
    return spreadsheet_text(printable(value)) if isinstance(value, str) else value
