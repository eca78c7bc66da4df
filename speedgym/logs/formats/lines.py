"""What the accounting files share: a record on each line, of which some are jobs."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from speedgym.logs.table import RowCollector, Rows, Table
from speedgym.logs.text import Text

# From a line to a job's cells; or to why its row is left out; or to None if it is no row at all.
Parser: TypeAlias = Callable[[str], Sequence[str] | str | None]

UNREADABLE = "it is not a whole record"
_LINES_TO_JUDGE = 50


def first_lines(text: Text, comment_marks: str = "#") -> list[tuple[int, str]]:
    """Those that hold anything, with their numbers."""
    numbered = ((number, line.strip()) for number, line in enumerate(text.head, 1))
    lines = [(number, line) for number, line in numbered if line and line[0] not in comment_marks]
    return lines[:_LINES_TO_JUDGE]


def mostly(text: Text, is_record: Callable[[str], object]) -> bool:
    lines = first_lines(text)
    return bool(lines) and 2 * sum(bool(is_record(line)) for _, line in lines) >= len(lines)


def record_table(text: Text, kind: str, title: str, fields: dict[str, str], parse: Parser) -> Table:
    """`fields` has the name of each cell that `parse` gives, by its purpose."""
    notes: list[str] = []
    read = functools.partial(_read, text, parse, notes)
    standard = {purpose: position for position, purpose in enumerate(fields)}
    return Table(text.name, kind, list(fields.values()), read, notes, standard, title=title)


def _read(text: Text, parse: Parser, notes: list[str], wanted: Sequence[int]) -> Rows:
    collector = RowCollector(wanted)
    for first_line, block in text.blocks():
        jobs, lines = [], []
        for number, line in _numbered(first_line, block):
            parsed = parse(line)
            if number == text.open_line:
                if parsed == UNREADABLE:
                    raise text.cut_off(number, "its last record is not whole")
                notes.append(f"Line {number}, the last, has no line end. It was taken as whole.")
            if isinstance(parsed, str):
                collector.leave_out(parsed, number)
            elif parsed is not None:
                jobs.append(parsed)
                lines.append(number)
        columns = [pa.array([job[at] for job in jobs], pa.string()) for at in wanted]
        collector.add(columns, np.array(lines, dtype=np.int32))
    rows = collector.rows()
    if not rows.count and not rows.broken:
        raise text.error("no usable job: none of its records tells of a job that has ended.")
    return rows


def _numbered(first_line: int, block: bytes) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(block.decode().split("\n"), first_line):
        if (bare := line.strip(" \t\x1a\ufeff")) and not bare.startswith("#"):
            yield number, bare
