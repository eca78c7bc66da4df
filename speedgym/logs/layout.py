"""Finding a table in a text file: its separator, its header, and where its rows start."""

import csv
import dataclasses
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from speedgym.logs import names
from speedgym.logs.text import Text
from speedgym.logs.units import UNITS

BLANKS = " "
_SEPARATORS = ("|", "\t", ";", ",", BLANKS)  # the earlier wins a tie
_LINES_TO_JUDGE, _COMMENTS_TO_JUDGE, _ROWS_TO_COMPARE = 100, 20, 10
_VALUE = re.compile(r"[-+]?[.,]?\d[\d\s.,:/TZeE+_-]*")
_RULE = re.compile(r"-{3,}( +-{2,})+")


@dataclass(frozen=True)
class Layout:
    """How a text file holds its table.

    Attributes:
        names: one for each cell of a row.
        first_line: the number of the line where the rows start.
        header: the header's cells, if the file has one.
    """

    separator: str
    names: list[str]
    first_line: int
    header: list[str] | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Line:
    number: int
    cells: list[str]
    is_comment: bool

    @property
    def has_values(self) -> bool:
        return any(map(_VALUE.fullmatch, self.cells))

    @property
    def filled(self) -> int:
        """How many cells it has, but for empty ones at the end."""
        return max((at + 1 for at, cell in enumerate(self.cells) if cell), default=0)


def find_layout(text: Text, columns: Sequence[str] | None) -> Layout | None:
    """None if the file has no header, and no `columns` stand in for one."""
    if any(_RULE.fullmatch(line.strip()) for line in text.head[:5]):
        raise text.error(
            "this table is padded with blanks, as sacct prints by default, which cuts long values "
            "short. Run sacct with --parsable2, or save it as CSV."
        )
    splits = _splits(text)
    return _under_header(splits) if columns is None else _with_names(text, splits, columns)


def uneven_layout(text: Text) -> Layout | None:
    """Under a header with more cells than the rows have, or with none over pandas' index."""
    for separator, lines in _splits(text).items():
        width = _usual_width(lines)
        for index, line in enumerate(lines[:-1] if separator != BLANKS and width > 1 else ()):
            is_index = index == 0 and not line.cells[0] and line.filled == width
            is_longer = line.filled > width and not (line.has_values or line.is_comment)
            if (is_index or is_longer) and lines[index + 1].has_values:
                title = _title(lines[:index])
                return Layout(separator, line.cells[:width], line.number + 1, line.cells, title)
    return None


def usual_width(text: Text) -> int:
    """How many cells most rows have, under the likeliest separator."""
    widths = [_usual_width(lines) for lines in _splits(text).values()]
    return next((width for width in widths if width > 1), 1)


def _splits(text: Text) -> dict[str, list[_Line]]:
    """The first lines that hold anything, as each separator would split them."""
    head = [(n, line) for n, line in enumerate(text.head, 1) if line.strip(" \t,;|")]
    hashed = [line.lstrip().startswith("#") for _, line in head]
    start = max(0, hashed.index(False) - _COMMENTS_TO_JUDGE) if False in hashed else 0
    head = head[start : start + _LINES_TO_JUDGE]
    return {s: [_split(number, line, s) for number, line in head] for s in _SEPARATORS}


def _split(number: int, line: str, separator: str) -> _Line:
    is_comment = line.lstrip().startswith("#")
    line = line.lstrip("# ") if is_comment else line
    has_stray_quote = separator == "|" and line.count('"') % 2
    if separator == BLANKS:
        cells = line.split()
    elif '"' not in line or has_stray_quote or len(line) >= csv.field_size_limit():
        cells = line.split(separator)
    else:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return _Line(number, [cell.strip().strip('"') for cell in cells], is_comment)


def _usual_width(lines: Sequence[_Line]) -> int:
    rows = [line for line in lines if line.has_values and not line.is_comment] or lines
    return Counter(len(line.cells) for line in rows).most_common(1)[0][0] if rows else 0


def _under_header(splits: dict[str, list[_Line]]) -> Layout | None:
    """The header is the line above the values that reads most like names of their columns."""
    best: tuple[tuple[int, ...], str, int] | None = None
    # Cut at the commas in its lists, a row of sacct's has no values, and would pass for a header.
    barred = {line.number for line in splits["|"] if line.has_values and len(line.cells) > 2}
    for separator, lines in splits.items():
        rows_seen = 0
        for index, line in enumerate(lines):
            if sum(map(bool, line.cells)) < 2:
                continue
            served = names.purposes_served(line.cells[:200])
            if (line.has_values or line.number in barred) and not (
                served >= 2 and names.most_usual(line.cells[:200], ["arrival"])
            ):
                rows_seen += not line.is_comment
                if rows_seen > _ROWS_TO_COMPARE:
                    break
                continue
            below = lines[index + 1 : index + 1 + _ROWS_TO_COMPARE]
            fits = any(_fits(row, line) for row in below if row.has_values)
            is_alone = not any(row.has_values for row in below) and not rows_seen
            if served >= 2 or (fits and (served or not rows_seen)) or is_alone:
                is_plain = not line.is_comment, separator != BLANKS
                merit = (fits, served, *is_plain, -rows_seen, line.filled, index)
                if best is None or merit > best[0]:
                    best = merit, separator, index
    return None if best is None else _layout_at(best[1], splits[best[1]], best[2])


def _fits(row: _Line, header: _Line) -> bool:
    return row.filled <= len(header.cells) and header.filled <= len(row.cells)


def _layout_at(separator: str, lines: list[_Line], index: int) -> Layout:
    header, below = lines[index], lines[index + 1 :]
    layout = Layout(separator, header.cells, header.number + 1, header.cells, _title(lines[:index]))
    if below and _is_row_of_units(below[0], header):
        units = [cell.strip("()[]") for cell in below[0].cells] + [""] * len(header.cells)
        with_units = [
            f"{name} ({unit})" if _is_unit(unit) else name
            for name, unit in zip(header.cells, units, strict=False)
        ]
        layout = dataclasses.replace(layout, names=with_units, first_line=below[0].number + 1)
    return _as_wide_as_rows(layout, below)


def _is_row_of_units(line: _Line, header: _Line) -> bool:
    has_unit = any(_is_unit(cell.strip("()[]")) for cell in line.cells)
    return has_unit and _fits(line, header) and not re.search(r"(?<!CO)\d", "".join(line.cells))


def _is_unit(cell: str) -> bool:
    return cell.lower() in UNITS or bool(re.search(r"\b([kMG]Wh?|UTC|GMT|CES?T)\b", cell))


def _as_wide_as_rows(layout: Layout, rows: list[_Line]) -> Layout:
    """Allows for a closing separator that only the header, or only the rows, have."""
    width, named = _usual_width(rows), layout.names
    filled = _Line(0, named, False).filled
    widest = [row for row in rows if len(row.cells) == width]
    is_padding = width >= filled and all(row.filled <= filled for row in widest)
    if width < 2 or not is_padding:
        return layout
    return dataclasses.replace(layout, names=(named + [""] * width)[:width])


def _with_names(text: Text, splits: dict[str, list[_Line]], columns: Sequence[str]) -> Layout:
    named = _Line(0, list(columns), False)
    fitting = {
        separator: [line for line in lines if _fits(line, named)]
        for separator, lines in splits.items()
    }
    separator = max(fitting, key=lambda separator: len(fitting[separator]))
    lines = splits[separator]
    rows = [line for line in lines if line.has_values and not line.is_comment]
    if not fitting[separator] or 4 * len(fitting[separator]) < len(rows):
        raise text.error(
            f"--columns gives {len(columns)} names, but the rows have {usual_width(text)} "
            "columns. Name every column, in order."
        )
    first = next((row for row in rows if 2 * len(row.cells) > len(columns)), lines[-1])
    above = lines[: lines.index(first)]
    header = next((line for line in above[-1:] if _fits(line, named) and not line.is_comment), None)
    notes = _title(above[:-1] if header else above)
    if header:
        notes += (f"--columns takes the place of the header on line {header.number}.",)
    layout = Layout(separator, list(columns), first.number, header.cells if header else None, notes)
    return _as_wide_as_rows(layout, rows)


def _title(above: Sequence[_Line]) -> tuple[str, ...]:
    numbers = [line.number for line in above if not line.is_comment]
    if not numbers:
        return ()
    if len(numbers) == 1:
        return (f"Line {numbers[0]} stands above the table, and was skipped.",)
    return (f"Lines {numbers[0]} to {numbers[-1]} stand above the table, and were skipped.",)
