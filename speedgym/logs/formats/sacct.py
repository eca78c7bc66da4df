"""What is special in the output of Slurm's sacct: steps, GPUs, and text that is not quoted."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc

from speedgym.logs.cells import Column, contains
from speedgym.logs.names import key
from speedgym.logs.table import Cells
from speedgym.support.arrays import BoolArray, FloatArray, IntArray

# For each purpose, sacct's fields from the best to the worst.
FIELDS = {
    "job_id": ("jobid", "jobidraw"),
    "steps": ("jobid", "jobidraw", "jobname"),
    "arrival": ("submit",),
    "run_time": ("elapsed", "elapsedraw"),
    "start": ("start",),
    "end": ("end",),
    "suspended": ("suspended",),
    "energy": ("consumedenergyraw", "consumedenergy"),
    "cpus": ("ncpus", "alloccpus", "alloctres", "reqcpus", "reqtres"),
    "gpus": ("alloctres", "allocgres", "reqtres", "reqgres"),
    "nodes": ("nnodes", "allocnodes", "alloctres", "reqnodes"),
}
RESOURCE_LISTS = FIELDS["gpus"]
_DISTINCTIVE = {"elapsedraw", "jobidraw", "nnodes", "exitcode", "maxrss", *FIELDS["cpus"]}
_FREE_TEXT = {
    *("jobname", "comment", "admincomment", "systemcomment", "constraints", "extra"),
    *("submitline", "workdir", "stdin", "stdout", "stderr", "wckey", "licenses", "container"),
}
_OTHER_FIELDS = {"state", "user", "account", "partition", "eligible", "timelimit", "nodelist"}
_KNOWN = set().union(*FIELDS.values(), _DISTINCTIVE, _FREE_TEXT, _OTHER_FIELDS)

_TIME = r"\d[\d:.,/T+ -]*|Unknown|None|"
_SPELLINGS = {
    **dict.fromkeys(("submit", "start", "end", "elapsed"), _TIME),
    **dict.fromkeys(("elapsedraw", *FIELDS["cpus"], *FIELDS["nodes"]), r"[\d.]*[KM]?"),
    **dict.fromkeys(RESOURCE_LISTS, r"([\w/]+[:=]\S*)?"),
    **dict.fromkeys(FIELDS["job_id"], r"\d\S*"),
}
# Where sacct pads its columns, a value that is too long ends in a +.
_STEP_ID = r"^\s*\d+(_\d+|\+\d+)?[.,](batch|extern|interactive|\d+(\+\d+)?|\w*\+)\s*$"
_CUT_ID = r"^[^.]*\+\s*$"
_TASKS = re.compile(
    r"\s*\d+_\[(\d{1,9}(?:-\d{1,9}(?::[1-9]\d{0,8})?)?(?:,|(?=[%\]])))+(?:%\d+)?\]\s*"
)
_MOST_TASKS = 10_000_000
# As SLURM_TIME_FORMAT=relative writes a day near today, with 0 for any digit.
RELATIVE_TIME = r"(ystday|tomorr|mon|tue|wed|thu|fri|sat|sun|00? [a-z]{3}) 00:00"
_COUNT = r"(\d{1,15}(?:\.\d+)?)([KM]?)(?![\w:=])"
_PATTERNS = {
    "cpus": [rf"(?:^|,)cpu={_COUNT}"],
    "nodes": [rf"(?:^|,)node={_COUNT}"],
    # The plain entry is the total of the typed ones, so those count only without it.
    "gpus": [rf"gres/gpu={_COUNT}", rf"(?:^|,)(?:gres[/:])?gpu(?::[\w.-]+)?[:=]{_COUNT}"],
}


def is_sacct(names: Sequence[str], separator: str | None) -> bool:
    """Whether these are sacct's columns, even after a spreadsheet changed the separator."""
    keys = set(map(key, names))
    known = keys & _KNOWN
    if not keys & {"submit", "start", "elapsed", "elapsedraw", "alloccpus"}:
        return False
    if separator == "|":
        return len(known) >= 2 and (2 * len(known) > len(keys) or bool(keys & _DISTINCTIVE))
    return len(known) >= 3 and (bool(keys & _DISTINCTIVE) or {"jobid", "elapsed"} <= keys)


def positions(names: Sequence[str], purpose: str) -> list[int]:
    """Those of the fields that serve a purpose, the best first."""
    keys = [key(name) for name in names]
    return [keys.index(field) for field in FIELDS.get(purpose, ()) if field in keys]


def steps(ids: Column, separator: str | None) -> BoolArray:
    """Which rows are steps of a job, such as 123.batch. Without ids, `ids` are the jobs' names."""
    if key(ids.name) == "jobname":
        way_out = "Add JobID to sacct's --format, or run it with --allocations."
        _refuse(ids, "^(batch|extern)$", f", a step, which only an id tells from a job. {way_out}")
        return np.zeros(len(ids.cells), dtype=bool)
    if contains(ids.cells, "+"):
        _refuse(ids, _CUT_ID, ", which sacct cut short. Run it with --parsable2.")
    if separator == "|":
        return np.asarray(contains(ids.cells, ".") and pc.match_substring(ids.cells, "."))
    # Elsewhere a dot may be another scheduler's 123.server, or a spreadsheet's 123.0 for 123.
    is_step: BoolArray = np.asarray(pc.match_substring_regex(ids.cells, _STEP_ID))
    return is_step & ~is_step.all()


def _refuse(column: Column, pattern: str, complaint: str) -> None:
    if (row := pc.index(pc.match_substring_regex(column.cells, pattern), True).as_py()) >= 0:
        raise column.error(row, complaint)


def task_counts(ids: Column, kept: BoolArray) -> IntArray | None:
    """How many jobs each row stands for, if any has a range of tasks such as 40_[1-3]."""
    if not contains(ids.cells, "["):
        return None
    counts, total = np.ones(len(kept), np.int64), 0
    for row in np.flatnonzero(kept & np.asarray(pc.match_substring(ids.cells, "_["))).tolist():
        job_id = ids.cells[row].as_py()
        listed = job_id.partition("[")[2].partition("%")[0] if _TASKS.fullmatch(job_id) else ""
        ranges = re.findall(r"(\d+)(?:-(\d+))?(?::(\d+))?", listed)
        counts[row] = sum(len(range(int(a), int(b or a) + 1, int(by or 1))) for a, b, by in ranges)
        if not counts[row] or (total := total + int(counts[row])) > _MOST_TASKS:
            raise ids.error(row, ", whose tasks cannot be counted. Run sacct with --array.")
    return counts


def resource_counts(cells: Cells, resource: str) -> FloatArray:
    """The CPUs, GPUs or nodes in lists such as `cpu=8,gres/gpu=2` or `gpu:a100:2`; else 0."""
    distinct = pc.unique(cells)
    counts = np.array([_count(text, resource) for text in distinct.to_pylist()], dtype=np.float64)
    return counts[np.asarray(pc.index_in(cells, distinct), dtype=np.intp)]


def _count(resources: str, resource: str) -> float:
    for pattern in _PATTERNS[resource]:
        if found := re.findall(pattern, resources.strip(' "')):
            return sum(float(count) * {"": 1, "K": 2**10, "M": 2**20}[by] for count, by in found)
    return 0.0


def mended(names: Sequence[str], cells: list[str], wanted: Sequence[int]) -> list[str] | None:
    """The wanted cells of a row in which a `|` of a job's name or other text has added cells.

    A cell that depends on which text holds the `|` is left empty.
    """
    keys, extra = [key(name) for name in names], len(cells) - len(names)
    readings = {
        tuple(cells[at if at <= free else at + extra] for at in wanted)
        for free, name in enumerate(keys)
        if name in _FREE_TEXT and extra > 0
    }
    spellings = [_SPELLINGS.get(keys[at], ".*") for at in wanted]
    sound = [reading for reading in readings if all(map(re.fullmatch, spellings, reading))]
    return [each[0] if len(set(each)) == 1 else "" for each in zip(*sound, strict=True)] or None
