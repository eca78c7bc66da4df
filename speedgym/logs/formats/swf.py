"""The Standard Workload Format: a job on each line, as 18 numbers parted by blanks."""

import functools
import re
from collections.abc import Sequence
from statistics import median_low

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from speedgym.logs.table import RowCollector, Rows, Table
from speedgym.logs.text import Text

FIELDS = 18
REQUESTED_PROCESSORS = 7
_WHERE_PRESENT = {"spare_width": REQUESTED_PROCESSORS, "estimate": 8}
_STANDARD = {"job_id": 0, "arrival": 1, "run_time": 3, "width": 4}
_COMMENT_MARKS = ";#"
_BLANKS = bytes(range(33)).decode()  # with control characters, such as the one that ends DOS files
_JOB_LINE = re.compile(r"\s*\S+(\s+-?\d+(\.\d*)?([eE][+-]?\d+)?){4}(\s|$)")
_LINES_TO_JUDGE = 50


def swf_table(text: Text, columns: Sequence[str] | None = None) -> Table | None:
    """The file as a table; None if it is in another format, or the user names its columns."""
    if columns is not None:
        return None
    lines = _first_lines(text)
    jobs = [(number, line) for number, line in lines if _JOB_LINE.match(line)]
    is_declared = any(_stated(text, key) for key in ("Version", "MaxJobs", "MaxProcs", "MaxNodes"))
    if not lines and (is_declared or text.head[0].startswith("; ")):
        raise text.error("no usable job: the file has only comments.")
    if not jobs or 2 * len(jobs) < len(lines):
        return None
    usual_fields = median_low(len(line.split()) for _, line in jobs)
    start = jobs[0][0]
    above = [line for number, line in lines if number < start]
    has_header = bool(above) and usual_fields in (len(above[-1].split(s)) for s in (None, "\t"))
    if not is_declared and (usual_fields < FIELDS or has_header):
        return None
    notes = []
    if (_stated(text, "Preemption") or "").lower().startswith(("double", "yes")):
        notes.append("The log may record a preempted job in parts; each row counts as a job.")
    fields = FIELDS if start == text.open_line else min(FIELDS, usual_fields)
    present = {purpose: at for purpose, at in _WHERE_PRESENT.items() if at < usual_fields}
    return Table(
        text.name,
        "swf",
        [f"field {number + 1}" for number in range(usual_fields)],
        functools.partial(_read, text, fields),
        notes,
        _STANDARD | present,
        _machine_size(text),
        title="Standard Workload Format",
    )


def _first_lines(text: Text) -> list[tuple[int, str]]:
    numbered = ((number, line.strip()) for number, line in enumerate(text.head, 1))
    lines = [(number, line) for number, line in numbered if line and line[0] not in _COMMENT_MARKS]
    return lines[:_LINES_TO_JUDGE]


def _stated(text: Text, key: str) -> str | None:
    pattern = re.compile(rf"\s*;\s*{key}\s*:\s*(\S.*)", re.IGNORECASE)
    return next((match[1] for line in text.head[:500] if (match := pattern.match(line))), None)


def _machine_size(text: Text) -> float | None:
    for key in "MaxProcs", "MaxNodes":
        match = re.match(r"[0-9]{1,15}\b", (_stated(text, key) or "").replace(",", ""))
        if match and int(match[0]):
            return float(match[0])
    return None


def _read(text: Text, fields: int, wanted: Sequence[int]) -> Rows:
    collector = RowCollector(wanted)
    fields = max(fields, max(wanted) + 1)
    for first_line, block in text.blocks():
        texts = pc.split_pattern(pa.array([block[:-1]], pa.string()), "\n").values
        texts = pc.ascii_trim(texts, _BLANKS)
        is_row = np.asarray(pc.match_substring_regex(texts, f"^[^{_COMMENT_MARKS}]"))
        words = pc.ascii_split_whitespace(texts)
        counts = np.asarray(pc.list_value_length(words))
        lines = np.arange(first_line, first_line + len(counts), dtype=np.int32)
        short = lines[is_row & (counts < fields)].tolist()
        if short and short[-1] == text.open_line:
            raise text.cut_off(short[-1], f"the line has {counts[-1]} of {fields} fields")
        if short:
            collector.leave_out(f"it has fewer than {fields} fields", short[0], len(short))
        is_whole = is_row & (counts >= fields)
        jobs = words.filter(is_whole)
        collector.add([pc.list_element(jobs, at) for at in wanted], lines[is_whole])
    return collector.rows()
