"""The Standard Workload Format, and OAR's OWF: a job on each line, as numbers parted by blanks."""

import functools
import re
from collections.abc import Sequence
from statistics import median_low

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from speedgym.logs.cells import Column, Style
from speedgym.logs.clock import known_zone
from speedgym.logs.table import RowCollector, Rows, Table, as_cells
from speedgym.logs.text import Text

_FIELDS, _OAR_FIELDS = 18, 16
_JOB, _WAIT, _RUN_TIME, _STATUS = 0, 2, 3, 10
_SWF = {"job_id": _JOB, "arrival": 1, "wait": _WAIT, "run_time": _RUN_TIME, "width": 4}
_SWF |= {"spare_width": 7, "estimate": 8, "user": 11, "queue": 14, "partition": 15}
_SWF |= {"predecessor": 16, "think_time": 17}
_OAR = {"job_id": 0, "arrival": 1, "start": 2, "end": 3, "estimate": 4, "width": 5}
_OAR |= {"user": 8, "partition": 10}
_OAR_NAMES = (
    "job_id submission_time start_time stop_time walltime nb_default_ressources "
    "nb_extra_ressources status user command queue"
)
_PARTIAL = pa.array(["2", "3", "4"])  # the statuses of the parts of a job that was preempted
_BLANKS = bytes(range(33)).decode()  # with control characters, such as the one that ends DOS files
_JOB_LINE = re.compile(r"\s*\S+(\s+-?\d+(\.\d*)?([eE][+-]?\d+)?){4}(\s|$)")


def oar_table(text: Text, columns: Sequence[str] | None = None) -> Table | None:
    is_titled = any(line.strip("; ").startswith("OAR trace workload") for line in text.head[:5])
    if columns is not None or not (is_titled or _stated(text, "OWF Format")):
        return None
    read = functools.partial(_read_fields, text, _OAR_FIELDS)
    table = Table(text.name, "oar", _OAR_NAMES.split(), read, [], _OAR, title="OAR workload (OWF)")
    return _with_header(table, text, "MaxProcs", "Nb Defaults Resource", "Nb Resources")


def swf_table(text: Text, columns: Sequence[str] | None = None) -> Table | None:
    lines = [line for line in text.head if line.strip()[:1] not in ("", ";", "#")][:50]
    jobs = [line.split() for line in lines if _JOB_LINE.match(line)]
    is_declared = bool(_stated(text, "(?:Version|MaxJobs|MaxProcs|MaxNodes)"))
    if not lines and (is_declared or text.head[0].startswith("; ")):
        raise text.error("no usable job: the file has only comments.")
    if columns is not None or not jobs or 2 * len(jobs) < len(lines):
        return None
    fields = median_low(map(len, jobs))
    above = lines[: next(at for at, line in enumerate(lines) if _JOB_LINE.match(line))]
    has_header = bool(above) and fields in (len(above[-1].split(s)) for s in (None, "\t"))
    if not is_declared and (fields < _FIELDS or has_header):
        return None
    way_out = "If it is another format, name its fields with --columns"
    is_rising = all(float(job[1]) <= float(job[2]) <= float(job[3]) for job in jobs)
    if fields != _FIELDS and is_rising and float(jobs[-1][1]) > 0:
        raise text.error(
            f"it has {fields} fields where SWF has {_FIELDS}, and fields 3 and 4 look like a start "
            f"and an end. {way_out}; OAR's begin id,submit,start,end,walltime,width."
        )
    doubt = f"It was taken as SWF, with {fields} fields. {way_out}."
    notes = [] if is_declared and fields == _FIELDS else [doubt]
    names = [f"field {number + 1}" for number in range(fields)]
    standard = {purpose: at for purpose, at in _SWF.items() if at < fields}
    is_cut_off = text.open_line == len(text.head)  # with no whole line to go by
    read = functools.partial(_read_swf, text, _FIELDS if is_cut_off else min(_FIELDS, fields))
    table = Table(text.name, "swf", names, read, notes, standard, title="Standard Workload Format")
    return _with_header(table, text, "MaxProcs", "MaxNodes")


def _with_header(table: Table, text: Text, *sizes: str) -> Table:
    """With what the comments state: the machine's size, under one of these names, and its clock."""

    def count(key: str) -> float | None:
        digits = re.match(r"-?[0-9]{1,15}\b", _stated(text, key).replace(",", ""))
        return float(digits[0]) if digits else None

    table.machine_size = next((size for size in map(count, sizes) if size and size > 0), None)
    table.epoch = max(count("UnixStartTime") or 0, 0) or None
    table.zone = known_zone(_stated(text, "TimeZoneString").strip())
    table.offsets = [] if (offset := count("TimeZone")) is None else [(0.0, int(offset))]
    return table


def _stated(text: Text, key: str) -> str:
    pattern = re.compile(rf"\s*;\s*{key}\s*:\s*(\S.*)", re.IGNORECASE)
    return next((match[1] for line in text.head[:500] if (match := pattern.match(line))), "")


def _read_swf(text: Text, fields: int, wanted: Sequence[int]) -> Rows:
    """A preempted job has a line for each part, and may have one more that sums them up."""
    if fields <= _STATUS:
        return _read_fields(text, fields, wanted)
    rows = _read_fields(text, fields, sorted({*wanted, _JOB, _WAIT, _RUN_TIME, _STATUS}))
    if not (is_part := np.asarray(pc.is_in(rows.cells[_STATUS], _PARTIAL))).any():
        return rows
    job = np.asarray(rows.cells[_JOB].combine_chunks().dictionary_encode().indices)
    first_row = np.unique(job, return_index=True)[1][job]
    has_summary = np.isin(job, job[~is_part])
    is_joined = ~has_summary & (first_row < np.arange(len(job)))
    for field in (_WAIT, _RUN_TIME) if is_joined.any() else ():
        times = Column("", "", rows.cells[field], str).amounts(Style()).numbers.copy()
        np.add.at(times, first_row[is_joined], np.fmax(times[is_joined], 0))
        rows.cells[field] = as_cells(times.tolist())
    return rows.without(is_joined | (is_part & has_summary), "it is a part of a preempted job")


def _read_fields(text: Text, fields: int, wanted: Sequence[int]) -> Rows:
    """Of the lines that have at least so many."""
    collector = RowCollector(wanted)
    for first_line, block in text.blocks():
        texts = pc.split_pattern(pa.array([block[:-1]], pa.string()), "\n").values
        texts = pc.ascii_trim(texts, _BLANKS)
        is_row = np.asarray(pc.match_substring_regex(texts, "^[^;#]"))
        words = pc.ascii_split_whitespace(texts)
        counts = np.asarray(pc.list_value_length(words))
        lines = np.arange(first_line, first_line + len(counts))
        if first_line == text.open_line and is_row[0] and counts[0] < fields:
            raise text.cut_off(first_line, f"the line has only {counts[0]} fields")
        if short := lines[is_row & (counts < fields)].tolist():
            collector.leave_out(f"it has fewer than {fields} fields", short[0], len(short))
        is_whole = is_row & (counts >= fields)
        first_words = np.asarray(words.offsets)[:-1][is_whole]
        collector.add([words.values.take(first_words + at) for at in wanted], lines[is_whole])
    return collector.rows()
