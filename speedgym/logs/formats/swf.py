"""The Standard Workload Format: a job on each line, as 18 numbers parted by blanks."""

import contextlib
import functools
import re
from collections.abc import Sequence
from statistics import median_low

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from speedgym.logs.clock import known_zone
from speedgym.logs.formats.lines import first_lines
from speedgym.logs.table import RowCollector, Rows, Table, as_cells
from speedgym.logs.text import Text
from speedgym.logs.trace import LeftOut
from speedgym.support.arrays import BoolArray

FIELDS, OAR_FIELDS = 18, 16
REQUESTED_PROCESSORS = 7
_JOB, _WAIT, _RUN_TIME, _STATUS = 0, 2, 3, 10
_WHERE_PRESENT = {"spare_width": REQUESTED_PROCESSORS, "estimate": 8}
_STANDARD = {"job_id": _JOB, "arrival": 1, "wait": _WAIT, "run_time": _RUN_TIME, "width": 4}
_PARTIAL = pa.array(["2", "3", "4"])  # the statuses of the parts of a job that was preempted
_COMMENT_MARKS = ";#"
_BLANKS = bytes(range(33)).decode()  # with control characters, such as the one that ends DOS files
_JOB_LINE = re.compile(r"\s*\S+(\s+-?\d+(\.\d*)?([eE][+-]?\d+)?){4}(\s|$)")


def swf_table(text: Text, columns: Sequence[str] | None = None) -> Table | None:
    """The file as a table; None if it is in another format, or the user names its columns."""
    if columns is not None:
        return None
    lines = first_lines(text, _COMMENT_MARKS)
    jobs = [(number, line) for number, line in lines if _JOB_LINE.match(line)]
    is_declared = any(stated(text, key) for key in ("Version", "MaxJobs", "MaxProcs", "MaxNodes"))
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
    notes = _doubts(text, is_declared, [line.split() for _, line in jobs], usual_fields)
    fields = FIELDS if start == text.open_line else min(FIELDS, usual_fields)
    present = {purpose: at for purpose, at in _WHERE_PRESENT.items() if at < usual_fields}
    table = Table(
        text.name,
        "swf",
        [f"field {number + 1}" for number in range(usual_fields)],
        functools.partial(_read, text, fields, notes),
        notes,
        _STANDARD | present,
        stated_count(text, "MaxProcs", "MaxNodes"),
        title="Standard Workload Format",
    )
    return with_stated_clock(table, text)


def _doubts(text: Text, is_declared: bool, jobs: list[list[str]], fields: int) -> list[str]:
    """Other formats have the same comments, or as many numbers."""
    way_out = "If it is another format, name its fields with --columns."
    times = [[float(word) for word in words[1:4]] for words in jobs]
    is_rising = all(submit <= third <= fourth for submit, third, fourth in times)
    if fields != FIELDS and is_rising and times[-1][0] > 0:
        raise text.error(
            f"it has {fields} fields where SWF has {FIELDS}, and fields 3 and 4 look like a start "
            "and an end, not a wait and a run time. Name every field with --columns; OAR's begin "
            "id,submit,start,end,walltime,width."
        )
    if fields != FIELDS:
        return [f"It has {fields} fields, and SWF {FIELDS}; they were taken as SWF's. {way_out}"]
    return [] if is_declared else [f"It was taken as SWF by its {FIELDS} fields alone. {way_out}"]


def with_stated_clock(table: Table, text: Text) -> Table:
    table.epoch = stated_count(text, "UnixStartTime")
    table.zone = known_zone((stated(text, "TimeZoneString") or "").strip())
    offset = re.match(r"-?[0-9]{1,5}\b", stated(text, "TimeZone") or "")
    table.offsets = [(0.0, int(offset[0]))] if offset else []
    return table


def stated(text: Text, key: str) -> str | None:
    pattern = re.compile(rf"\s*;\s*{key}\s*:\s*(\S.*)", re.IGNORECASE)
    return next((match[1] for line in text.head[:500] if (match := pattern.match(line))), None)


def stated_count(text: Text, *keys: str) -> float | None:
    """The first number above 0 that a comment gives under one of these."""
    for key in keys:
        match = re.match(r"[0-9]{1,15}\b", (stated(text, key) or "").replace(",", ""))
        if match and int(match[0]):
            return float(match[0])
    return None


def _read(text: Text, fields: int, notes: list[str], wanted: Sequence[int]) -> Rows:
    if fields <= _STATUS:
        return read_fields(text, fields, wanted)
    rows = read_fields(
        text, fields, list(dict.fromkeys([*wanted, _JOB, _WAIT, _RUN_TIME, _STATUS]))
    )
    is_part = np.asarray(pc.is_in(rows.cells[_STATUS], _PARTIAL))
    return _without_parts(rows, is_part, notes) if is_part.any() else rows


def _without_parts(rows: Rows, is_part: BoolArray, notes: list[str]) -> Rows:
    """A preempted job has a line for each part, and may have one more that sums them up."""
    job = np.asarray(rows.cells[_JOB].combine_chunks().dictionary_encode().indices)
    first_row = np.unique(job, return_index=True)[1][job]
    has_summary = np.isin(job, job[~is_part])
    is_dropped = is_part & (has_summary | (first_row < np.arange(len(job))))
    if not is_dropped.any():
        return rows
    cells, joined = dict(rows.cells), np.flatnonzero(is_dropped & ~has_summary)
    for field in (_WAIT, _RUN_TIME) if len(joined) else ():
        texts = cells[field].to_pylist()
        for row in joined.tolist():
            with contextlib.suppress(ValueError):
                if min(parts := (float(texts[first_row[row]]), float(texts[row]))) >= 0:
                    texts[first_row[row]] = repr(sum(parts))
        cells[field] = as_cells(texts)
    if len(joined):
        notes.append("The parts of a preempted job were joined into one run.")
    kept, reason = np.flatnonzero(~is_dropped), "it is a part of a preempted job"
    parts_left_out = LeftOut(reason, int(is_dropped.sum()), rows.place(int(is_dropped.argmax())))
    cells = {at: column.take(kept) for at, column in cells.items()}
    return Rows(cells, len(kept), lambda row: rows.place(kept[row]), [*rows.broken, parts_left_out])


def read_fields(text: Text, fields: int, wanted: Sequence[int]) -> Rows:
    """Of the lines that have at least so many."""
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
        first_words = np.asarray(words.offsets)[:-1][is_whole]
        collector.add([words.values.take(first_words + at) for at in wanted], lines[is_whole])
    return collector.rows()
