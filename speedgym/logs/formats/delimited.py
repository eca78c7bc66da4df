"""The rows of a CSV, a TSV or sacct's output.

Arrow reads each block in which every line is one regular row. A block with anything else in it
(a comment, a blank or ragged row, a line break in a cell) is narrowed down, and that part
is read line by line.
"""

import csv
import operator
import re
from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from speedgym.logs.formats import sacct
from speedgym.logs.formats.lines import mostly
from speedgym.logs.layout import BLANKS, Layout, find_layout
from speedgym.logs.limits import count_lines
from speedgym.logs.table import Cells, RowCollector, Rows, Table
from speedgym.logs.text import Text
from speedgym.logs.trace import counted

_TOTALS = r'[ \t,;|"]*(grand total|totals?|sum|average|mean):?"?[ ]*[\t,;|]'
_TOTALS_LINE = re.compile(_TOTALS, re.IGNORECASE)
_TOTALS_IN_BLOCK = re.compile(b"(?m)^" + _TOTALS.encode(), re.IGNORECASE)
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|; |//|```)")
_QUOTED_CELL = re.compile(r'"[^"|]*"\|')
_NAMED_VALUES = re.compile(r"\w+=\S* \w+=\S* \w+=")
_TAIL_BYTES = 1024
_SMALLEST_PART = 2**14


def find_table(text: Text, columns: Sequence[str] | None) -> Table | None:
    if mostly(text, _NAMED_VALUES.match):
        raise text.error(
            "its lines are name=value pairs, as in Slurm's jobcomp log, which is not read. Export "
            "the jobs with sacct --parsable2, or as CSV."
        )
    layout = find_layout(text, columns)
    return None if layout is None else delimited_table(text, layout)


def delimited_table(text: Text, layout: Layout) -> Table:
    is_sacct = sacct.is_sacct(layout.names, layout.separator)
    notes, dispensable = list(layout.notes), set[int]()
    return Table(
        text.name,
        "sacct" if is_sacct else "csv",
        layout.names,
        lambda wanted: _Reader(text, layout, wanted, is_sacct, notes, dispensable).read(),
        notes,
        separator=layout.separator,
        title="Slurm sacct" if is_sacct else "table (CSV or TSV)",
        dispensable=dispensable,
    )


class _Reader:
    def __init__(
        self,
        text: Text,
        layout: Layout,
        wanted: Sequence[int],
        is_sacct: bool,
        notes: list[str],
        dispensable: set[int],
    ) -> None:
        self._text, self._layout, self._wanted, self._notes = text, layout, wanted, notes
        self._separator, self._width = layout.separator, len(layout.names)
        self._last_needed = max(set(wanted) - dispensable, default=0)
        self._has_bare_commas = is_sacct and self._separator == ","
        first_rows = [line for line in text.head[layout.first_line - 1 :][:20] if line.strip()]
        is_raw_sacct = is_sacct and self._separator == "|"
        self._has_quotes = not is_raw_sacct or any(map(_QUOTED_CELL.match, first_rows))
        self._has_comments = not (first_rows and all(map(self._has_hashed_id, first_rows)))
        self._mender = sacct.Mender(layout.names, wanted, dispensable) if is_raw_sacct else None
        self._collector = RowCollector(wanted)
        self._parts: deque[tuple[int, bytes]] = deque()
        self._blocks = self._blocks_of_rows()
        self._pending: deque[tuple[int, str]] = deque()
        self._remarks: dict[str, tuple[int, int]] = {}

    def read(self) -> Rows:
        for first_line, block in self._blocks:
            self._read_block(first_line, block)
        for remark, (count, line) in self._remarks.items():
            self._notes.append(f"{remark}: {counted(count, 'line')}, such as line {line}.")
        rows = self._collector.rows()
        if self._text.open_line and self._width - 1 in rows.cells:
            self._check_last_cell(rows.cells[self._width - 1], self._text.open_line)
        return rows

    def _read_block(self, first_line: int, block: bytes) -> None:
        lines = np.arange(first_line, first_line + count_lines(block), dtype=np.int32)
        columns = self._regular_columns(block, len(lines))
        if columns is not None:
            self._collector.add(columns, lines)
        elif len(block) > _SMALLEST_PART and (cut := block.find(b"\n", len(block) // 2, -1) + 1):
            # In halves, so that one odd line slows down only its neighbours.
            self._parts.appendleft((first_line + count_lines(block[:cut]), block[cut:]))
            self._parts.appendleft((first_line, block[:cut]))
        else:
            self._read_line_by_line(first_line, block)

    def _check_last_cell(self, cells: Cells, line: int) -> None:
        """A number that is cut short is still a number, but a time no longer has its shape."""
        *above, last = (re.sub(r"\d", "0", cell) for cell in cells[-2:].to_pylist() or [""])
        is_cut_time = above and ":" in above[0] and above[0].startswith(last) and last != above[0]
        if is_cut_time and last and "00:00:00" not in last:
            raise self._text.cut_off(line, f"the line ends in {cells[-1].as_py()!r}")
        self._notes.append(f"Line {line}, the last, has no line end. It was taken as whole.")

    def _has_hashed_id(self, line: str) -> bool:
        return bool(re.match(r"#\w", line)) and line.count(self._separator) >= self._width - 1

    def _blocks_of_rows(self) -> Iterator[tuple[int, bytes]]:
        for first_line, block in self._text.blocks():
            if (above := self._layout.first_line - first_line) > 0:
                first_line, block = first_line + above, block.split(b"\n", above)[-1]
            if block:
                yield first_line, block
            while self._parts:
                yield self._parts.popleft()

    def _regular_columns(self, block: bytes, line_count: int) -> list[pa.ChunkedArray] | None:
        """The wanted columns, or None unless every line of the block is one whole row."""
        if self._separator == BLANKS or self._may_be_irregular(block):
            return None
        names = [str(position) for position in range(self._width)]
        wanted = [names[position] for position in self._wanted]
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(block),
                arrow_csv.ReadOptions(
                    use_threads=False, block_size=len(block) + 1, column_names=names
                ),
                arrow_csv.ParseOptions(
                    delimiter=self._separator, quote_char='"' if self._has_quotes else False
                ),
                arrow_csv.ConvertOptions(
                    check_utf8=False,
                    include_columns=wanted,
                    column_types=dict.fromkeys(wanted, pa.string()),
                ),
            )
        except pa.ArrowInvalid:
            return None
        is_regular = table.num_rows == line_count and not self._has_non_rows(table.columns)
        return table.columns if is_regular else None

    def _may_be_irregular(self, block: bytes) -> bool:
        has_comment = b"#" in block and (block.startswith(b"#") or b"\n#" in block)
        if (self._has_comments and has_comment) or _TOTALS_IN_BLOCK.search(block[-_TAIL_BYTES:]):
            return True
        if not self._has_quotes or b'"' not in block:
            return False
        return block.count(b'"') % 2 == 1 or f'{self._separator} "'.encode() in block[:_TAIL_BYTES]

    def _has_non_rows(self, columns: list[pa.ChunkedArray]) -> bool:
        """Whether a line may hold only separators, or be the header again."""
        header, first = self._layout.header or [], self._wanted[0]
        if first < len(header) and pc.any(pc.equal(columns[0], header[first])).as_py():
            return True
        if np.asarray(pc.binary_length(columns[0])).all():
            return False
        longest_cells = pc.max_element_wise(*map(pc.binary_length, columns))
        return not np.asarray(longest_cells).all()

    def _read_line_by_line(self, first_line: int, block: bytes) -> None:
        self._queue(first_line, block)
        rows, lines = [], []
        while self._pending:
            number, line = self._pending.popleft()
            if self._has_comments and line[0] != self._separator and _COMMENT.match(line):
                if line.count(self._separator) >= self._width - 1:
                    self._remark("Skipped as comments", number)
            elif _TOTALS_LINE.match(line) and self._is_near_end():
                self._collector.leave_out("it holds totals", number)
            elif (row := self._wanted_cells(self._split(number, line), number)) is not None:
                rows.append(row)
                lines.append(number)
        columns = [pa.array(column, pa.string()) for column in zip(*rows, strict=True)]
        self._collector.add(columns, np.array(lines, dtype=np.int32))

    def _queue(self, first_line: int, block: bytes) -> None:
        lines = enumerate(block.decode().split("\n"), first_line)
        self._pending.extend(filter(operator.itemgetter(1), lines))

    def _is_near_end(self) -> bool:
        """Whether only totals and blank lines follow."""
        while len(self._pending) < 100 and (more := next(self._blocks, None)):
            self._queue(*more)
        return all(_TOTALS_LINE.match(s) or not s.strip(' \t,;|"') for _, s in self._pending)

    def _peek(self) -> str | None:
        while not self._pending and (more := next(self._blocks, None)):
            self._queue(*more)
        return self._pending[0][1] if self._pending else None

    def _split(self, number: int, line: str) -> list[str]:
        if self._has_quotes and '"' in line:
            return self._split_quoted(number, line.strip() if self._separator == BLANKS else line)
        cells = line.split(None if self._separator == BLANKS else self._separator)
        # sacct prints a line break in a command or a comment as it is.
        while self._mender and 1 < len(cells) < self._width and (rest := self._peek()) is not None:
            more = rest.split(self._separator)
            if len(cells) + len(more) - 1 > self._width or len(more) == self._width:
                break
            cells += more[1:]
            self._remark("Joined to the row above", self._pending.popleft()[0])
        return cells

    def _split_quoted(self, number: int, line: str) -> list[str]:
        unclosed = "a quote opens here and is not closed"

        def lines() -> Iterator[str]:
            yield line + "\n"
            while (following := self._peek()) is not None:
                if following.count(self._separator) >= self._width - 1 and '"' not in following:
                    raise self._text.error(f"{unclosed}. Close it, or remove it.", number)
                yield self._pending.popleft()[1] + "\n"
            raise self._text.cut_off(number, unclosed)

        try:
            return next(csv.reader(lines(), delimiter=self._separator, skipinitialspace=True))
        except csv.Error:
            limit = f"within {csv.field_size_limit():,} characters, the limit"
            raise self._text.error(f"{unclosed} {limit}. Close it, or remove it.", number) from None

    def _wanted_cells(self, cells: list[str], number: int) -> list[str] | None:
        if not "".join(cells).strip(" \t\x1a\xa0"):
            return None
        if self._is_header(cells):
            self._remark("Skipped as the header again", number)
            return None
        if len(cells) < self._width and not self._admits_short_row(cells, number):
            return None
        if len(cells) > self._width and self._mender and (row := self._mender.wanted_cells(cells)):
            self._remark("A | in a name or other text was taken as part of it", number)
            return row
        if "".join(cells[self._width :]).strip():
            if self._has_bare_commas and any("=" in cell or "[" in cell for cell in cells):
                raise self._text.error(
                    "sacct quotes nothing, so the commas in this line's lists part cells. Run it "
                    "with --parsable2, and without --delimiter.",
                    number,
                )
            self._collector.leave_out(f"it has more than {self._width} cells", number)
            return None
        return [cells[position] if position < len(cells) else "" for position in self._wanted]

    def _is_header(self, cells: list[str]) -> bool:
        header = self._layout.header or []
        matches = (cell.strip("\ufeff ") == name for cell, name in zip(cells, header, strict=False))
        return bool(header) and len(cells) > 1 and all(matches)

    def _admits_short_row(self, cells: list[str], number: int) -> bool:
        is_all_there = not any(self._layout.names[len(cells) :])
        if number == self._text.open_line and not is_all_there:
            raise self._text.cut_off(number, f"the line has {len(cells)} of {self._width} cells")
        if len(cells) <= self._last_needed or (self._mender and not is_all_there):
            self._collector.leave_out(f"it has fewer than {self._width} cells", number)
            return False
        if not is_all_there:
            self._remark("Short rows, whose last cells were taken as empty", number)
        return True

    def _remark(self, remark: str, line: int) -> None:
        count, first_line = self._remarks.get(remark, (0, line))
        self._remarks[remark] = count + 1, first_line
