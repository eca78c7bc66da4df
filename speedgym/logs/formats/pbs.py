"""The accounting logs of PBS and Torque: `date;type;id;name=value ...`. Type E is an ended job."""

import contextlib
import datetime as dt
import functools
import re
from collections.abc import Sequence

from speedgym.logs.formats.lines import UNREADABLE, mostly, record_table
from speedgym.logs.table import Table
from speedgym.logs.text import Text

_RECORD = re.compile(  # grep puts a file's name in front
    r"(?:[^\s:;]+:)?(\d\d/\d\d/\d{4} \d\d:\d\d:\d\d)(?:\.\d+)?;([A-Za-z]);([^;]*);(.*)"
)
_ATTRIBUTE = re.compile(r"""([^\s=]+)=("[^"]*"|\S*)""")
# Torque writes a host's processors as n1/0-3,8, and PBS Professional as n1/0*4.
_HELD = re.compile(r"(?:^|,)(\d{1,9})(?:-(\d{1,9})|\*(\d{1,9}))?")
_FIELDS = {
    "job_id": "id",
    "arrival": "ctime",
    "start": "start",
    "run_time": "resources_used.walltime",
    "width": "exec_host or Resource_List.ncpus",
    "estimate": "Resource_List.walltime",
    "gpus": "exec_gpus or Resource_List.ngpus",
    "nodes": "the hosts of exec_host",
}
_OFFSET_STEP = 900


def pbs_table(text: Text, columns: Sequence[str] | None = None) -> Table | None:
    if columns is not None or not mostly(text, _RECORD.fullmatch):
        return None
    offsets: dict[str, tuple[float, int]] = {}
    parse = functools.partial(_job, offsets)
    table = record_table(text, "pbs", "PBS or Torque accounting", _FIELDS, parse)
    table.offsets = offsets.values()
    table.notes.append("Only jobs that have ended, the records of type E, are read.")
    return table


def _job(offsets: dict[str, tuple[float, int]], line: str) -> Sequence[str] | str | None:
    """`offsets` gets, for each day, how far the stamps are from the Unix times beside them."""
    if not (record := _RECORD.fullmatch(line)):
        return UNREADABLE
    stamp, kind, job_id, message = record.groups()
    if kind != "E":
        return None
    if "[]" in job_id:
        return "it sums up an array, whose tasks are jobs"
    job = dict(_ATTRIBUTE.findall(message))
    start, end = job.get("start", ""), job.get("end", "")
    if not (end.isascii() and end.isdigit() and len(end) <= 10):
        return UNREADABLE
    if stamp[:10] not in offsets:
        with contextlib.suppress(ValueError):
            local = dt.datetime.strptime(stamp, "%m/%d/%Y %H:%M:%S").replace(tzinfo=dt.UTC)
            offset = round((local.timestamp() - int(end)) / _OFFSET_STEP) * _OFFSET_STEP
            offsets[stamp[:10]] = int(end), offset
    # The wall time leaves out a suspension. A job that never began may lack it, and start at 0.
    span = str(int(end) - _count(start)) if _count(start) else ""
    hosts = [host.partition("/") for host in job.get("exec_host", "").split("+") if host]
    return (
        job_id,
        job.get("ctime") or job.get("qtime", ""),
        start,
        job.get("resources_used.walltime") or span,
        str(_processors(job, [held for _, _, held in hosts]) or ""),
        job.get("Resource_List.walltime", ""),
        str(_gpus(job)),
        str(len({name for name, _, _ in hosts}) or job.get("Resource_List.nodect", "")),
    )


def _processors(job: dict[str, str], held: list[str]) -> int:
    """Each way to ask for them leaves another of these short."""
    on_hosts = sum(map(_places, held))
    stated = "total_execution_slots", "Resource_List.ncpus", "Resource_List.procs"
    asked = 0 if on_hosts else _asked(job, "ppn", 1)
    return max(on_hosts, asked, *(_count(job.get(name, "")) for name in stated))


def _places(held: str) -> int:
    return sum(
        int(times) if times else int(last or first) - int(first) + 1
        for first, last, times in _HELD.findall(held)
    )


def _gpus(job: dict[str, str]) -> int:
    hosts = filter(None, job.get("exec_gpus", "").split("+"))
    held = sum(_places(host.rpartition("/")[2]) or 1 for host in hosts)
    return max(held, _count(job.get("Resource_List.ngpus", "")), _asked(job, "gpus", 0))


def _asked(job: dict[str, str], resource: str, usual: int) -> int:
    """The total in a request such as 2:ppn=8+n7:ppn=4."""
    total = 0
    for part in filter(None, job.get("Resource_List.nodes", "").split("+")):
        each = re.search(rf":{resource}=(\d{{1,9}})", part)
        total += (_count(part.partition(":")[0]) or 1) * (int(each[1]) if each else usual)
    return total


def _count(text: str) -> int:
    return int(text) if re.fullmatch("[0-9]{1,15}", text) else 0
