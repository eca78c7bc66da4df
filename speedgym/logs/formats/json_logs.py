"""JSON: records with named fields, a Batsim workload, and Microsoft's Philly trace."""

import contextlib
import datetime as dt
import graphlib
import json
import math
import re
from collections.abc import Sequence
from typing import Any, TypeAlias

from speedgym.logs.formats.accounting import grid_engine_json_table
from speedgym.logs.table import Table, as_cells, column_reader, encodable
from speedgym.logs.text import Text
from speedgym.support.text import counted

Objects: TypeAlias = list[dict[str, Any]]
_DELAY, _ATTEMPTS = "profiles[jobs[].profile].delay", "the sum of attempts[].end_time - start_time"


def json_table(text: Text, columns: Sequence[str] | None = None) -> Table | None:
    """A list of objects, an object that holds one or a list for each column, or JSON lines."""
    if not text.is_json:
        return None
    if columns is not None:
        raise text.error(f"JSON names its own fields; leave {text.options.flag('columns')} out.")
    documents = _documents(text)
    top = documents[0] if len(documents) == 1 else documents
    jobs = _objects(text, top)
    if isinstance(top, dict) and "profiles" in top:
        return _batsim_table(text, top, jobs)
    if {"profile", "subtime"} <= jobs[0].keys():
        raise text.error('this Batsim workload has no "profiles", which hold the run times.')
    if {"job_number", "submission_time", "qname"} <= jobs[0].keys():
        return grid_engine_json_table(text, jobs)
    if "submitted_time" in jobs[0] and isinstance(jobs[0].get("attempts"), list):
        return _philly_table(text, jobs)
    if isinstance(jobs[0].get("time"), dict):
        raise text.error("this looks like `sacct --json`; run sacct with --parsable2 instead.")
    return _table(text, "json", "JSON records", list(map(_flattened, jobs)), {})


def _flattened(job: dict[str, Any]) -> dict[str, Any]:
    """With the fields of an object in it as its own, such as intensity.actual."""
    for name in [name for name, own in job.items() if isinstance(own, dict)]:
        job |= {f"{name}.{key}": value for key, value in job.pop(name).items()}
    return job


def _documents(text: Text) -> list[Any]:
    content, documents, position = text.whole().rstrip(), [], 0
    decoder, blanks = json.JSONDecoder(strict=False), re.compile(r"\s*")
    try:
        while position < len(content):
            start = blanks.match(content, position).end()  # type: ignore[union-attr]
            document, position = decoder.raw_decode(content, start)
            documents.append(document)
    except json.JSONDecodeError as error:
        is_closed_later = max(content.rfind("}"), content.rfind("]")) >= error.pos
        if not is_closed_later or error.msg.startswith("Unterminated"):
            raise text.error("the JSON is cut off. Copy it again.", error.lineno) from None
        complaint = f"not valid JSON at column {error.colno} ({error.msg}). Correct it there."
        raise text.error(complaint, error.lineno) from None
    except (ValueError, RecursionError):
        raise text.error("the JSON holds a number or a nesting too large to read.") from None
    return documents


def _objects(text: Text, top: Any) -> Objects:
    if isinstance(top, dict):
        listed = {name: own for name, own in top.items() if isinstance(own, list) and own}
        lists = [own for own in listed.values() if isinstance(own[0], dict)]
        if not lists and len(listed) > 1 and len(set(map(len, listed.values()))) == 1:  # columns
            rows = zip(*listed.values(), strict=True)
            return [top | dict(zip(listed, row, strict=True)) for row in rows]
        is_wrapper = len(lists) == 1 and "attempts" not in top
        is_record = not all(isinstance(own, dict | list) for own in top.values())
        top = top.get("jobs", lists[0] if is_wrapper else [top] * is_record)
    if not isinstance(top, list) or not any(isinstance(each, dict) for each in top):
        raise text.error(
            "the JSON has no jobs or other rows; it needs a list with an object for each. From "
            'pandas, write it with to_json(orient="records").'
        )
    return [each if isinstance(each, dict) else {} for each in top]


def _table(text: Text, kind: str, title: str, jobs: Objects, fields: dict[str, str]) -> Table:
    """`fields` are the keys that the format fixes, by purpose."""
    keys = list(dict.fromkeys([*fields.values(), *(key for job in jobs for key in job)]))
    read = column_reader(
        lambda at: as_cells(job.get(keys[at]) for job in jobs),
        len(jobs),
        lambda row: f"jobs[{row}]" if kind == "batsim" else f"object {row + 1}",
    )
    standard = {purpose: keys.index(key) for purpose, key in fields.items()}
    return Table(text.name, kind, list(map(encodable, keys)), read, [], standard, title=title)


def _batsim_table(text: Text, top: dict[str, Any], jobs: Objects) -> Table:
    if not isinstance(top["profiles"], dict):
        raise text.error('"profiles" must be an object that gives each profile by its name.')
    delays, cut = _delays(top["profiles"]), 0
    for job in jobs:
        job[_DELAY] = delays.get(str(job.get("profile")))
        if 0 < (limit := _seconds(job.get("walltime"))) < _seconds(job[_DELAY]):
            job[_DELAY], cut = limit, cut + 1
    fields = {"job_id": "id", "arrival": "subtime", "width": "res", "run_time": _DELAY}
    fields |= {"estimate": "walltime"} if any("walltime" in job for job in jobs) else {}
    table = _table(text, "batsim", "Batsim workload", jobs, fields)
    table.names = [name if name == _DELAY else f"jobs[].{name}" for name in table.names]
    if size := re.fullmatch(r"[1-9][0-9]{0,14}(\.0)?", str(top.get("nb_res"))):
        table.machine_size = float(size[0])
    if cut:
        table.notes.append(f"Batsim's walltime ends {counted(cut, 'job')} early.")
    return table


def _delays(profiles: dict[str, Any]) -> dict[str, Any]:
    """Each profile's delay. That of a sequence is the sum of its parts', if they all have one."""
    profiles = {name: each for name, each in profiles.items() if isinstance(each, dict)}
    delays = {name: each.get("delay") for name, each in profiles.items()}
    parts = {
        name: list(map(str, each["seq"]))
        for name, each in profiles.items()
        if isinstance(each.get("seq"), list)
        and not re.search("(?i)fork|merge", str(each.get("type")))
    }
    order = graphlib.TopologicalSorter(parts)
    with contextlib.suppress(graphlib.CycleError):  # those in a circle get no delay
        order.prepare()
    while ready := order.get_ready():
        for name in filter(parts.__contains__, ready):
            once = sum(_seconds(delays.get(part)) for part in parts[name])
            total = once * _seconds(profiles[name].get("repeat", profiles[name].get("nb", 1)))
            delays[name] = None if math.isnan(total) else total
        order.done(*ready)
    return delays


def _seconds(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _philly_table(text: Text, jobs: Objects) -> Table:
    fields = {"job_id": "jobid", "arrival": "submitted_time", "start": "attempts[0].start_time"}
    fields |= {"run_time": _ATTEMPTS, "width": "attempts[].detail[].gpus"}
    fields |= {"gpus": fields["width"], "user": "user", "partition": "vc"}
    for job in jobs:
        attempts = job["attempts"] if isinstance(job.get("attempts"), list) else []
        if runs := list(filter(None, map(_attempt, attempts))):
            job[fields["start"]], job[fields["width"]] = runs[0][0], runs[-1][2]
            job[_ATTEMPTS] = sum(seconds for _, seconds, _ in runs)
    table = _table(text, "philly", "Philly trace", jobs, fields)
    table.notes.append("A job's attempts count as one run, on the GPUs of the last.")
    return table


def _attempt(attempt: Any) -> tuple[dt.datetime, float, int] | None:
    """Its start, its seconds and its GPUs; None for one that has not begun or not ended."""
    try:
        start, end = (dt.datetime.fromisoformat(attempt[key]) for key in ("start_time", "end_time"))
        gpus = sum(len(host["gpus"]) for host in attempt["detail"])
        return (start, (end - start).total_seconds(), gpus) if gpus and end >= start else None
    except (KeyError, TypeError, ValueError):
        return None
