"""Microsoft's Philly trace: JSON in which a job lists its attempts, and each attempt its GPUs."""

import datetime as dt
from typing import Any

from speedgym.logs.table import Table, as_cells, column_reader
from speedgym.logs.text import Text

_FIELDS = {
    "job_id": "jobid",
    "arrival": "submitted_time",
    "start": "attempts[0].start_time",
    "run_time": "the sum of attempts[].end_time - start_time",
    "width": "attempts[].detail[].gpus",
}


def philly_table(text: Text, jobs: list[dict[str, Any]]) -> Table:
    rows = [_cells(job) for job in jobs]
    read = column_reader(
        lambda at: as_cells(row[at] for row in rows), len(rows), lambda row: f"object {row + 1}"
    )
    notes = ["A job's attempts count as one run, on the GPUs of the last."]
    standard = {purpose: position for position, purpose in enumerate(_FIELDS)}
    standard["gpus"] = standard["width"]
    names = list(_FIELDS.values())
    return Table(text.name, "philly", names, read, notes, standard, title="Philly trace")


def _cells(job: dict[str, Any]) -> tuple[Any, ...]:
    attempts = job.get("attempts")
    whole = [each for each in map(_attempt, attempts if isinstance(attempts, list) else ()) if each]
    run = (whole[0][0], sum(each[1] for each in whole), whole[-1][2]) if whole else (None,) * 3
    return job.get("jobid"), job.get("submitted_time"), *run


def _attempt(attempt: Any) -> tuple[dt.datetime, float, int] | None:
    """Its start, its seconds and its GPUs; None for one that has not begun or not ended."""
    try:
        start, end = (dt.datetime.fromisoformat(attempt[key]) for key in ("start_time", "end_time"))
        gpus = sum(len(host["gpus"]) for host in attempt["detail"])
        return (start, (end - start).total_seconds(), gpus) if gpus and end >= start else None
    except (KeyError, TypeError, ValueError):
        return None
