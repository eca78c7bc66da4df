"""A CSV, a TSV or sacct's output: its separator and header, and then its rows.

Arrow splits the rows, and hands over the uneven ones.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from speedgym.logs import names
from speedgym.logs.cells import may_have_blanks
from speedgym.logs.clock import UNITS
from speedgym.logs.formats import sacct
from speedgym.logs.table import TOTALS, RowCollector, Rows, Table
from speedgym.logs.text import Text, count_lines

_BLANKS = " "
_SEPARATORS = ("|", "\t", ";", ",", _BLANKS)  # the earlier wins a tie
_LINES_TO_JUDGE, _COMMENTS_TO_JUDGE, _ROWS_TO_COMPARE = 60, 20, 10
_VALUE = re.compile(r"[-+]?[.,€$£]?\d[\d\s.,:/TZeE+_-]*")
_NAMES_HOURS = re.compile(r"\D*(,00?(:00)?)?" + "".join(f",0?{h}(:00)?" for h in range(1, 24)))
_UNIT = re.compile(
    rf"(?i){'|'.join(UNITS)}|(.+[/ _])?[kmg]?wh(,.*)?|[kmg]?w|utc|gmt|ces?t(/cest)?|%|[km]?j"
)
_TOTALS = re.compile(r"(?i)\W*(grand total|totals?|summe?|gesamt|average|mean)\W*")
# Not a spreadsheet's error such as #N/A, nor the line that closes a quoted cell.
_HASH_COMMENT = re.compile(rb'(?m)^ *#(?!N/A|[A-Z/0]+[!?])[^"\n]*(?:"[^"\n]*"[^"\n]*)*$')
_OTHER_COMMENT = re.compile(r'\s*(; |//|```|#[^"]*"[^"]*$)')
_UNCLOSED = "a quote opens here and is not closed"
_OTHER_TEXTS = {
    r"\w+=\S* \w+=\S* \w+=": "its lines are name=value pairs, as in Slurm's jobcomp log",
    r"\s*-{3,}( +-{2,})+\s*$": "it is padded as sacct prints by default, which cuts values short",
}


class _Layout(NamedTuple):
    """`names` has one for each cell of a row, and `header` is that line as it stands, if any."""

    separator: str
    names: list[str]
    first_line: int
    header: str | None


class _Line:
    def __init__(self, number: int, text: str, separator: str) -> None:
        self.number, self.text, self.is_comment = number, text, text.lstrip().startswith("#")
        cells = _split_line(text.lstrip("# ") if self.is_comment else text, separator)
        self.cells = [cell.strip().strip('"') for cell in cells]
        self.filled = _filled(self.cells)
        is_pandas_header = self.cells == ["", "0"] and number == 1
        is_header = is_pandas_header or bool(_NAMES_HOURS.match(",".join(self.cells)))
        self.has_values = any(map(_VALUE.fullmatch, self.cells)) and not is_header

    def fits(self, named: Sequence[str]) -> bool:
        return self.filled <= len(named) and _filled(named) <= len(self.cells)

    def units(self) -> list[str]:
        """Its cells, with those left empty that are no unit."""
        bare = (cell[1:-1] if cell.startswith(("(", "[")) else cell for cell in self.cells)
        return [cell if _UNIT.fullmatch(cell.rstrip(")]")) else "" for cell in bare]


def _split_line(line: str, separator: str) -> list[str]:
    line = line.replace("\t", _BLANKS).strip() if separator == _BLANKS else line
    has_stray_quote = separator == "|" and line.count('"') % 2
    if '"' not in line or has_stray_quote or len(line) >= csv.field_size_limit():
        return line.split(None if separator == _BLANKS else separator)
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def _find_layout(head: Sequence[str], columns: Sequence[str] | None) -> _Layout | None:
    """None if the lines have no header, or do not fit the `columns` that stand in for one."""
    splits = _splits(head)
    if columns is not None:
        return _with_names(splits, columns)
    if not (headers := list(_headers(splits))):
        return None
    _, separator, (header, *below) = max(headers, key=lambda each: each[0])
    named, first_line = header.cells, header.number + 1
    if below and not re.search(r"(?<!CO)\d", below[0].text):  # a row of units
        pairs = zip(named, below[0].units() + [""] * len(named), strict=False)
        named = [f"{name} ({unit})" if unit else name for name, unit in pairs]
        first_line = below[0].number + 1
    return _Layout(separator, _as_wide_as(below, named), first_line, header.text)


def _splits(head: Sequence[str]) -> dict[str, list[_Line]]:
    """The first lines that hold anything, as each separator would split them."""
    lines = [(number, line) for number, line in enumerate(head, 1) if line.strip(' \t,;|"')]
    first = next((at for at, (_, line) in enumerate(lines) if line.lstrip()[:1] != "#"), 0)
    lines = lines[max(0, first - _COMMENTS_TO_JUDGE) :][:_LINES_TO_JUDGE]
    return {s: [_Line(number, line, s) for number, line in lines] for s in _SEPARATORS}


def _headers(splits: dict[str, list[_Line]]) -> Iterator[tuple[tuple[int, ...], str, list[_Line]]]:
    """For each line that could be the header: its merit, its separator, and the lines from it on.

    The best is above the values, and reads most like the names of their columns.
    """
    # Cut at the commas in its lists, a row of sacct's has no values, and would pass for a header.
    barred = {line.number for line in splits["|"] if line.has_values and len(line.cells) > 2}
    for separator, lines in splits.items():
        above = 0
        for index, line in enumerate(lines):
            if line.filled < 2 or above > _ROWS_TO_COMPARE:
                continue
            served = names.purposes_served(line.cells[:200])
            is_named = served >= 2 and names.most_usual(line.cells[:200], ["arrival"])
            if (line.has_values or line.number in barred) and not is_named:
                above += not line.is_comment
                continue
            below = [row for row in lines[index + 1 :][:_ROWS_TO_COMPARE] if row.has_values]
            fits = any(row.fits(line.cells) for row in below)
            # Some downloads name more columns than their rows have.
            is_over = fits or (separator != _BLANKS and any(row.filled > 1 for row in below[:1]))
            if served >= 2 or (is_over and (served or not above)) or not (above or below):
                count = sum(map(bool, line.cells)) - sum(map(bool, line.units())) / 2
                is_plain = not line.is_comment, separator != _BLANKS
                merit = is_over, served, *is_plain, -above, fits, round(2 * count), index
                yield merit, separator, lines[index:]


def _with_names(splits: dict[str, list[_Line]], columns: Sequence[str]) -> _Layout | None:
    fitting = {s: sum(line.fits(columns) for line in lines) for s, lines in splits.items()}
    lines = splits[separator := max(fitting, key=fitting.__getitem__)]
    rows = [line for line in lines if line.has_values and not line.is_comment]
    if 4 * fitting[separator] < max(len(rows), 1):
        return None
    first = next((row for row in rows if 2 * len(row.cells) > len(columns)), lines[-1])
    header = next((s.text for s in lines[: lines.index(first)][-1:] if s.fits(columns)), None)
    return _Layout(separator, _as_wide_as(rows, list(columns)), first.number, header)


def _as_wide_as(rows: list[_Line], named: list[str]) -> list[str]:
    """Allows for a closing separator that only the header, or only the rows, have."""
    width, filled = _usual_width(rows), _filled(named)
    is_overfull = any(row.filled > filled for row in rows if len(row.cells) == width)
    is_uneven = any(width < row.filled <= filled for row in rows)
    return named if width < 2 or is_overfull or is_uneven else (named + [""] * width)[:width]


def _usual_width(lines: Sequence[_Line]) -> int:
    rows = [line for line in lines if line.has_values and not line.is_comment] or lines
    return Counter(len(line.cells) for line in rows).most_common(1)[0][0] if rows else 0


def _filled(cells: Sequence[str]) -> int:
    """How many there are, but for empty ones at the end."""
    return max((at + 1 for at, cell in enumerate(cells) if cell), default=0)


def delimited_table(text: Text, columns: Sequence[str] | None = None) -> Table | None:
    for pattern, kind in _OTHER_TEXTS.items():
        if any(re.match(pattern, line) for line in text.head[:3]):
            raise text.error(f"{kind}. Export the jobs with sacct --parsable2, or as CSV.")
    if (layout := _find_layout(text.head, columns)) is None:
        return None
    is_sacct = sacct.is_sacct(layout.names, layout.separator)
    notes = [f"The rows start on line {layout.first_line}."] * (layout.first_line > 2)
    return Table(
        text.name,
        "sacct" if is_sacct else "csv",
        layout.names,
        lambda wanted: _Reader(text, layout, wanted, is_sacct).read(notes),
        notes,
        separator=layout.separator,
        title="Slurm sacct" if is_sacct else "table (CSV or TSV)",
    )


def no_table(text: Text) -> ValueError:
    widths, flag = map(_usual_width, _splits(text.head).values()), text.options.flag("columns")
    width = next((width for width in widths if width > 1), 1)  # under the likeliest separator
    if (columns := text.options.columns) is not None:
        return text.error(f"{flag} gives {len(columns)} names, but the rows have {width} columns.")
    if width == 1:
        return text.error("no table was found. Part its columns by commas, semicolons, tabs or |.")
    return text.error(f"no header was found. Name the {width} columns with {flag}, in order.")


class _Reader:
    def __init__(self, text: Text, layout: _Layout, wanted: Sequence[int], is_sacct: bool) -> None:
        self._text, self._layout, self._is_sacct = text, layout, is_sacct
        self._separator, self._width = layout.separator, len(layout.names)
        self._wanted = sorted({0, *wanted})  # a row of totals has its label in the first column
        self._collector = RowCollector(self._wanted)
        self._uneven: dict[int, str] = {}  # by the number of their first line
        self._open_quote: int | None = None
        first_rows = [line for line in text.head[layout.first_line - 1 :][:20] if line.strip()]
        is_quoted = any(re.match(r'"[^"|]*"\|', line) for line in first_rows)
        self._is_raw_sacct = is_sacct and self._separator == "|" and not is_quoted
        self._has_comments = not all(re.match(r"#\w", s) and self._is_whole(s) for s in first_rows)

    def read(self, notes: list[str]) -> Rows:
        for first_line, block in self._blocks(notes):
            if self._open_quote or not self._read_block(first_line, block):
                self._read_block(first_line, self._without_quotes(first_line, block))
        if self._open_quote:
            raise self._text.cut_off(self._open_quote, _UNCLOSED)
        self._read_uneven()
        rows = _without_blanks_and_totals(self._collector.rows())
        if (line := self._text.open_line) and (cells := rows.cells.get(self._width - 1)):
            # A number that is cut short is still a number, but a time no longer has its shape.
            *above, last = (re.sub(r"\d", "0", cell) for cell in cells[-2:].to_pylist())
            is_shorter = any(":" in c and c.startswith(last) and c != last for c in above)
            if is_shorter and last and "00:00:00" not in last:
                raise self._text.cut_off(line, f"the line ends in {cells[-1].as_py()!r}")
            notes.append(f"Line {line} has no line end, and was taken as whole.")
        return rows

    def _is_whole(self, line: str) -> bool:
        return line.count(self._separator) >= self._width - 1

    def _blocks(self, notes: list[str]) -> Iterator[tuple[int, bytes]]:
        """The rows, with all else blanked out, so that each line keeps its number."""
        header = (self._layout.header or "").encode()
        for first_line, block in self._text.blocks(joined=4):  # each call of Arrow has a cost
            if (above := self._layout.first_line - first_line) > 0:
                first_line, block = first_line + above, block.split(b"\n", above)[-1]
            if header and header[:1] in block and header in block:  # files were joined
                block = re.sub(b"(?m)^" + re.escape(header) + b"$", b"", block)
            if self._has_comments and b"#" in block:
                block, count = _HASH_COMMENT.subn(b"", block)
                notes += ["Lines that start with # were skipped as comments."] * bool(count)
            if self._separator == _BLANKS:
                block = re.sub(rb"(?m)^ | $", b"", re.sub(rb"[ \t]+", b" ", block))
            if block:
                yield first_line, block

    def _read_block(self, first_line: int, block: bytes) -> bool:
        """False, with nothing read, if a quoted cell goes on past the end of its line."""
        uneven: dict[int, str] = {}

        def set_aside(row: Any) -> str:
            uneven[first_line + row.number - 1] = row.text
            return "skip"

        if self._ends_in_quote(block[block.rfind(b"\n", 0, -1) + 1 : -1].decode()):
            return False
        has_quotes = not self._is_raw_sacct and b'"' in block
        names, wanted = list(map(str, range(self._width))), list(map(str, self._wanted))
        parsing = arrow_csv.ParseOptions(ignore_empty_lines=False, invalid_row_handler=set_aside)
        parsing.delimiter, parsing.quote_char = self._separator, has_quotes and '"'
        types = dict.fromkeys(wanted, pa.string())
        read = arrow_csv.read_csv(
            pa.BufferReader(block),
            arrow_csv.ReadOptions(use_threads=False, block_size=len(block) + 1, column_names=names),
            parsing,
            arrow_csv.ConvertOptions(check_utf8=False, include_columns=wanted, column_types=types),
        )
        count = read.num_rows + len(uneven)
        if has_quotes and count != count_lines(block):
            return False
        lines = np.arange(first_line, first_line + count, dtype=np.int32)
        lines = np.delete(lines, [at - first_line for at in uneven]) if uneven else lines
        self._collector.add(read.columns, lines)
        self._uneven |= uneven
        return True

    def _ends_in_quote(self, line: str) -> bool:
        if self._is_raw_sacct or '"' not in line or len(line) >= csv.field_size_limit():
            return False
        cells = next(csv.reader([line + "\n"], delimiter=self._separator, skipinitialspace=True))
        return cells[-1].endswith("\n")

    def _without_quotes(self, first_line: int, block: bytes) -> bytes:
        """Sets aside the rows that have quotes, each with all its lines."""
        lines = block.decode().split("\n")
        for at, line in enumerate(lines[:-1]):
            if start := self._open_quote:
                is_too_long = len(self._uneven[start]) + len(line) >= csv.field_size_limit() - 2
                if is_too_long or ('"' not in line and self._is_whole(line)):
                    raise self._text.error(f"{_UNCLOSED}. Close it, or remove it.", start)
                self._uneven[start] += " " + line
                self._open_quote = start if self._ends_in_quote(f'"{line}') else None
                lines[at] = ""
            elif '"' in line:
                self._uneven[first_line + at], lines[at] = line, ""
                self._open_quote = first_line + at if self._ends_in_quote(line) else None
        return "\n".join(lines).encode()

    def _read_uneven(self) -> None:
        rows = {}
        for number in sorted(self._uneven):
            line = self._uneven.pop(number, "")
            if not line.strip(' \t,;|"\x1a\xa0') or _OTHER_COMMENT.match(line):
                continue
            cells = line.split("|") if self._is_raw_sacct else _split_line(line, self._separator)
            # sacct prints a line break in a command or a comment as it is.
            for following in range(number + 1, number + 1000) if self._is_raw_sacct else ():
                if not 1 < len(cells) <= self._width - self._uneven.get(following, "").count("|"):
                    break
                cells += self._uneven.pop(following, "").split("|")[1:]
                if len(cells) == self._width:
                    break
            if isinstance(row := self._wanted_cells(cells, number), str):
                self._collector.leave_out(row, number)
            else:
                rows[number] = row
        self._collector.add_rows(rows)

    def _wanted_cells(self, cells: list[str], number: int) -> list[str] | str:
        """Or else why the row is left out."""
        if _TOTALS.fullmatch(cells[0]):
            return TOTALS
        if any(self._layout.names[len(cells) :]):
            if number == self._text.open_line:
                raise self._text.cut_off(number, f"it has {len(cells)} of {self._width} cells")
            if self._is_raw_sacct or len(cells) == 1:
                return f"it has fewer than {self._width} cells"
        if self._is_raw_sacct and (mended := sacct.mended(self._layout.names, cells, self._wanted)):
            return mended
        if "".join(cells[self._width :]).strip():
            if self._is_sacct and self._separator == "," and re.search(r"[=\[]", "".join(cells)):
                way_out = "Run it with --parsable2, and without --delimiter."
                raise self._text.error(f"sacct's lists hold commas, unquoted. {way_out}", number)
            return f"it has more than {self._width} cells"
        return [cells[at] if at < len(cells) else "" for at in self._wanted]


def _without_blanks_and_totals(rows: Rows) -> Rows:
    is_blank = np.full(rows.count, all(map(may_have_blanks, rows.cells.values())))
    for cells in (cells for cells in rows.cells.values() if is_blank.any()):
        is_empty = np.asarray(pc.binary_length(cells)) == 0
        is_blank &= is_empty | np.asarray(pc.ascii_is_space(cells))
    rows = rows.without(is_blank)
    is_total = np.zeros(rows.count, dtype=bool)
    for row in reversed(range(rows.count)):
        label = next(filter(None, (cells[row].as_py() for cells in rows.cells.values())))
        if not _TOTALS.fullmatch(label):
            break
        is_total[row] = True
    return rows.without(is_total, TOTALS)
