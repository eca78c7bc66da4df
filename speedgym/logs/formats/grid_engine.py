"""Grid Engine's accounting file: 43 fields or more between colons, as in accounting(5)."""

import re
from collections.abc import Sequence

from speedgym.logs.formats.lines import UNREADABLE, first_lines, mostly, record_table
from speedgym.logs.table import Table
from speedgym.logs.text import Text
from speedgym.logs.trace import STEP

_JOB_NUMBER, _SUBMISSION, _START, _END, _SLOTS, _TASK_NUMBER, _CATEGORY = 5, 8, 9, 10, 34, 35, 39
_RECORD = re.compile(r"(?:[^:]*:){5}\d+:[^:]*:-?\d+(?::\d+){3}:(?:[^:]*:){23}\d+:")
# The category may hold colons. After it come the time in I/O and the task of a parallel job.
_REST = re.compile(r"(?P<category>.*?):[\d.]+:(?P<task>NONE|\d+\.[^:]+):")
_FIELDS = {
    "job_id": "job_number",
    "arrival": "submission_time",
    "start": "start_time",
    "end": "end_time",
    "width": "slots",
    "estimate": "h_rt in category",
    "gpus": "gpu in category",
}


def grid_engine_table(text: Text, columns: Sequence[str] | None = None) -> Table | None:
    if columns is not None:
        return None
    if mostly(text, _RECORD.match):
        return record_table(text, "sge", "Grid Engine accounting", _FIELDS, _job)
    if any(line.startswith("qsub_time ") for _, line in first_lines(text)):
        raise text.error("this is what qacct prints; give $SGE_ROOT/$SGE_CELL/common/accounting.")
    return None


def _job(line: str) -> Sequence[str] | str | None:
    fields = line.split(":", _CATEGORY)
    rest = _REST.match(fields[-1]) if len(fields) > _CATEGORY and _RECORD.match(line) else None
    if rest is None:
        return UNREADABLE
    if rest["task"] != "NONE":
        return STEP
    if fields[_START] == "0":
        return "it never started"
    limit = re.search(r"\bh_rt=(\d+(?::\d+:\d+)?)", rest["category"])
    gpus = re.search(r"\b(?:gpus?|ngpus?|gpu_card)=(\d+)", rest["category"])
    task = fields[_TASK_NUMBER]
    return (
        fields[_JOB_NUMBER] + (f".{task}" if task.isdigit() and task != "0" else ""),
        *(fields[at] for at in (_SUBMISSION, _START, _END, _SLOTS)),
        limit[1] if limit else "",
        gpus[1] if gpus else "0",
    )
