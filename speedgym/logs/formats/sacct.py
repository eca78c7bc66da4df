"""What is special in the output of Slurm's sacct: steps, GPUs, and text that is not quoted."""

import itertools
import re
from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc

from speedgym.logs.cells import Column, cell_error, contains
from speedgym.logs.names import key
from speedgym.logs.table import Cells, Rows, Table
from speedgym.support.arrays import BoolArray, FloatArray, IntArray

# For each purpose, sacct's fields from the best to the worst.
FIELDS = {
    "job_id": ("jobid", "jobidraw"),
    "arrival": ("submit",),
    "run_time": ("elapsed", "elapsedraw"),
    "start": ("start",),
    "end": ("end",),
    "suspended": ("suspended",),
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
_STEP_ID = r"^\s*\d+(_\d+|\+\d+)?\.(batch|extern|interactive|\d+(\+\d+)?|\w*\+)\s*$"
_CUT_ID = r"^[^.]*\+\s*$"
_TASKS = re.compile(
    r"\s*\d+_\[(\d{1,9}(?:-\d{1,9}(?::[1-9]\d{0,8})?)?(?:,|(?=[%\]])))+(?:%\d+)?\]\s*"
)
_MOST_TASKS = 10_000_000
# As SLURM_TIME_FORMAT=relative writes a day near today, with 0 for any digit.
_RELATIVE = re.compile(r"(ystday|tomorr|mon|tue|wed|thu|fri|sat|sun|00? [a-z]{3}) 00:00")
_COUNT = r"(\d{1,15}(?:\.\d+)?)([KM]?)(?![\w:=])"
_PATTERNS = {
    "cpus": [rf"(?:^|,)cpu={_COUNT}"],
    "nodes": [rf"(?:^|,)node={_COUNT}"],
    # The plain entry is the total of the typed ones, so those count only without it.
    "gpus": [rf"gres/gpu={_COUNT}", rf"(?:^|,)(?:gres[/:])?gpu(?::[\w.-]+)?[:=]{_COUNT}"],
}
MULTIPLES = {"": 1, "k": 2**10, "m": 2**20}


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


def step_evidence(table: Table) -> int | None:
    """The position of the column that tells steps from jobs best."""
    keys = [key(name) for name in table.names]
    return next((keys.index(k) for k in (*FIELDS["job_id"], "jobname") if k in keys), None)


def steps(table: Table, rows: Rows) -> BoolArray | None:
    """Which rows are steps of a job, such as 123.batch; None if nothing tells."""
    position = step_evidence(table)
    if position is None:
        return None
    cells = rows.cells[position]
    if key(table.names[position]) == "jobname":
        row = _first_match(cells, "^(batch|extern)$")
        if row < 0:
            return None
        raise table.error(
            "this is a job's step, and without a JobID column steps cannot be told from jobs. "
            "Add JobID to sacct's --format, or run it with --allocations.",
            rows.place(row),
        )
    if contains(cells, "+") and (row := _first_match(cells, _CUT_ID)) >= 0:
        raise table.error(
            f"sacct cut the id {cells[row].as_py().strip()!r} short, so a job cannot be told from "
            "its steps. Run it with --parsable2.",
            rows.place(row),
        )
    if table.separator == "|":
        return np.asarray(pc.match_substring(cells, "."))
    # Elsewhere a dot may be another scheduler's 123.server, or a spreadsheet's 123.0 for 123.
    is_step: BoolArray = np.asarray(pc.match_substring_regex(cells, _STEP_ID))
    return is_step & ~is_step.all()


def _first_match(cells: Cells, pattern: str) -> int:
    return int(pc.index(pc.match_substring_regex(cells, pattern), True).as_py())


def task_counts(table: Table, rows: Rows, kept: BoolArray) -> IntArray | None:
    """How many jobs each row stands for, if any has a range of tasks such as 40_[1-3]."""
    ids = [rows.cells[at] for at in positions(table.names, "job_id")[:1] if at in rows.cells]
    if not ids or not contains(ids[0], "["):
        return None
    counts = np.ones(rows.count, np.int64)
    for row in np.flatnonzero(kept & np.asarray(pc.match_substring(ids[0], "_["))).tolist():
        job_id = ids[0][row].as_py()
        listed = job_id.partition("[")[2].partition("%")[0] if _TASKS.fullmatch(job_id) else ""
        ranges = re.findall(r"(\d+)(?:-(\d+))?(?::(\d+))?", listed)
        counts[row] = sum(len(range(int(a), int(b or a) + 1, int(by or 1))) for a, b, by in ranges)
        if not 0 < counts[row] <= _MOST_TASKS or counts.sum() > _MOST_TASKS + rows.count:
            raise table.error(
                f"the tasks of {job_id[:40]!r} cannot be counted. Run sacct with --array, which "
                "gives each a line, or take this line out.",
                rows.place(row),
            )
    return counts


def refuse_relative_times(table: Table, column: Column) -> None:
    for group in column.groups:
        if _RELATIVE.fullmatch(group.shape):
            way_out = "Unset SLURM_TIME_FORMAT, and run sacct again."
            complaint = f", which tells the day only to who knows when sacct ran. {way_out}"
            raise cell_error(table, column, group.row(), complaint)


def doubtful_steps(table: Table, rows: Rows, is_step: BoolArray) -> BoolArray:
    """Rows with the id of the job above, in a log that a spreadsheet may have saved."""
    is_repeat = np.zeros(len(is_step), dtype=bool)
    if table.separator != "|":
        jobs = np.flatnonzero(~is_step)
        ids = rows.cells[positions(table.names, "job_id")[0]].take(jobs)
        is_repeat[jobs[1:]] = np.asarray(pc.equal(ids[1:], ids[:-1]), dtype=bool)
    return is_repeat


def repeats(ids: Cells, arrival: FloatArray, kept: BoolArray) -> BoolArray:
    """The kept rows that have the id and the arrival of an earlier one."""
    order = np.argsort(arrival, kind="stable")
    times = arrival[order]
    # Comparing ids takes as long as reading the file, so only rows that share an arrival do.
    is_tied = np.pad(times[1:] == times[:-1], 1)
    rows = order[is_tied[:-1] | is_tied[1:]]
    rows = rows[kept[rows]]
    job = np.asarray(ids.take(rows).combine_chunks().dictionary_encode().indices)
    firsts = np.unique(arrival[rows] + 1j * job, return_index=True)[1]
    is_repeat = np.zeros(len(kept), dtype=bool)
    is_repeat[np.delete(rows, firsts)] = True
    return is_repeat


def resource_counts(cells: Cells, resource: str) -> FloatArray:
    """The CPUs, GPUs or nodes in lists such as `cpu=8,gres/gpu=2` or `gpu:a100:2`; else 0."""
    distinct = pc.unique(cells)
    counts = np.array([_count(text, resource) for text in distinct.to_pylist()], dtype=np.float64)
    return counts[np.asarray(pc.index_in(cells, distinct), dtype=np.intp)]


def _count(resources: str, resource: str) -> float:
    for pattern in _PATTERNS[resource]:
        if found := re.findall(pattern, resources.strip(' "')):
            return sum(float(number) * MULTIPLES[suffix.lower()] for number, suffix in found)
    return 0.0


class Mender:
    """sacct quotes nothing, so a `|` in a job's name or constraints adds cells to its row."""

    def __init__(self, names: Sequence[str], wanted: Sequence[int], dispensable: set[int]) -> None:
        keys = [key(name) for name in names]
        self._width, self._wanted = len(names), wanted
        self._free = [position for position, name in enumerate(keys) if name in _FREE_TEXT]
        self._is_needed = [at not in dispensable for at in wanted]
        self._spellings = [re.compile(_SPELLINGS.get(keys[at], ".*")) for at in wanted]

    def wanted_cells(self, cells: list[str]) -> list[str] | None:
        """Those of a row with too many cells, if only one reading of it makes sense."""
        extra = len(cells) - self._width
        readings = {
            tuple(cells[at if at <= free else at + extra] for at in self._wanted)
            for free in self._free
        }
        sound = [r for r in readings if all(map(re.fullmatch, self._spellings, r))]
        needed = {tuple(itertools.compress(reading, self._is_needed)) for reading in sound}
        if len(needed) != 1:
            return None
        return [each[0] if len(set(each)) == 1 else "" for each in zip(*sound, strict=True)]
