"""The accounting files of PBS, Grid Engine and LSF: a record on each line, some of them jobs."""

import contextlib
import csv
import datetime as dt
import functools
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

from speedgym.logs.table import RowCollector, Rows, Table, encodable
from speedgym.logs.text import Text
from speedgym.logs.trace import STEP

# A job's cells, by the purposes of its format's fields; or why its row is left out.
Record: TypeAlias = Mapping[str, Any] | str
Lines: TypeAlias = Iterator[tuple[int, str]]
Records: TypeAlias = Iterator[tuple[int, Record]]

_UNREADABLE, _UNSTARTED = "it is not a whole record", "it never started"
_PBS_RECORD = re.compile(  # grep puts a file's name in front
    r"(?:[^\s:;]+:)?(\d\d/\d\d/\d{4} \d\d:\d\d:\d\d)(?:\.\d+)?;([A-Za-z]);([^;]*);(.*)"
)
_PBS_FIELDS = {
    **{"job_id": "id", "arrival": "ctime", "eligible": "etime", "start": "start"},
    **{"run_time": "resources_used.walltime", "estimate": "Resource_List.walltime"},
    **{"width": "exec_host or Resource_List.ncpus", "nodes": "the hosts of exec_host"},
    **{"gpus": "exec_gpus or Resource_List.ngpus", "user": "user", "partition": "queue"},
}
_SGE_RECORD = re.compile(r"(?:[^:]*:){5}\d+:[^:]*:-?\d+(?::\d+){3}:(?:[^:]*:){23}\d+:")
_SGE_POSITIONS = {"qname": 0, "owner": 3, "job_number": 5, "submission_time": 8, "start_time": 9}
_SGE_POSITIONS |= {"end_time": 10, "slots": 34, "task_number": 35}
# The category may hold colons. After it come the time in I/O and the task of a parallel job.
_SGE_REST = re.compile(r"(?P<category>.*?):[\d.]+:(?P<pe_taskid>NONE|\d+\.[^:]+):")
_SGE_FIELDS = {
    **{"job_id": "job_number", "arrival": "submission_time", "start": "start_time"},
    **{"end": "end_time", "width": "slots", "user": "owner", "partition": "qname"},
    **{"estimate": "h_rt in category", "gpus": "gpu in category"},
}
_LSF_EVENT = re.compile(r'"([A-Z_0-9]+)" "\d[\w.]*" \d')
# It has a beginTime and a termTime too, but those are limits that the user asked for.
_LSF_POSITIONS = {"end": 2, "arrival": 7, "start": 10, "user": 11, "partition": 12}
_LSF_FIELDS = {
    **{"job_id": "jobId", "arrival": "submitTime", "start": "startTime", "end": "Event Time"},
    **{"width": "execHosts or numProcessors", "nodes": "the hosts of execHosts"},
    **{"estimate": "runLimit", "eligible": "beginTime", "user": "userName", "partition": "queue"},
}


def pbs_table(text: Text, columns: Sequence[str] | None = None) -> Table | None:
    if columns is not None or not _mostly(text, _PBS_RECORD):
        return None
    offsets: dict[str, tuple[float, int]] = {}
    records = functools.partial(_pbs_records, offsets)
    table = _table(text, "pbs", "PBS or Torque accounting", _PBS_FIELDS, records)
    table.offsets = offsets.values()
    table.notes.append("Only runs that have ended, the records of type E and R, are read.")
    return table


def grid_engine_table(text: Text, columns: Sequence[str] | None = None) -> Table | None:
    if any(line.startswith("qsub_time ") for line in text.head[:50]):
        raise text.error("this is what qacct prints; give $SGE_ROOT/$SGE_CELL/common/accounting.")
    if columns is not None or not _mostly(text, _SGE_RECORD):
        return None
    return _table(text, "sge", "Grid Engine accounting", _SGE_FIELDS, _grid_engine_records)


def grid_engine_json_table(text: Text, jobs: list[dict[str, Any]]) -> Table:
    """From version 9 on, Grid Engine writes the same fields to accounting.jsonl."""
    records = [(number, _grid_engine_job(job)) for number, job in enumerate(jobs, 1)]
    return _table(text, "sge", "Grid Engine accounting", _SGE_FIELDS, lambda _: iter(records))


def lsf_table(text: Text, columns: Sequence[str] | None = None) -> Table | None:
    if columns is not None or not (_LSF_EVENT.match(text.head[0]) or _mostly(text, _LSF_EVENT)):
        return None
    events = {line.partition(" ")[0] for line in text.head}
    if events & {'"JOB_NEW"', '"JOB_STATUS"'} and '"JOB_FINISH"' not in events:
        raise text.error("this is LSF's lsb.events; give lsb.acct, which lies beside it.")
    table = _table(text, "lsf", "LSF accounting (lsb.acct)", _LSF_FIELDS, _lsf_records)
    table.notes.append("A job's run time is from its start to its end, with any suspension.")
    return table


def _mostly(text: Text, record: re.Pattern[str]) -> bool:
    lines = [line.strip() for line in text.head[:100] if line.strip()[:1] not in ("", "#")]
    return bool(lines) and 2 * sum(bool(record.match(line)) for line in lines) >= len(lines)


def _table(
    text: Text, kind: str, title: str, fields: dict[str, str], records: Callable[[Lines], Records]
) -> Table:
    """`fields` has the name of each of a record's cells, by its purpose."""
    purposes = list(fields)

    def read(wanted: Sequence[int]) -> Rows:
        collector, jobs = RowCollector(wanted), dict[int, list[str]]()
        for number, record in records(_lines(text)):
            if record == _UNREADABLE and number == text.open_line:
                raise text.cut_off(number, "its last record is not whole")
            if isinstance(record, str):
                collector.leave_out(record, number)
            else:
                jobs[number] = [encodable(record.get(purposes[at])) for at in wanted]
            if len(jobs) == 10_000:
                collector.add_rows(jobs)
                jobs.clear()
        collector.add_rows(jobs)
        return collector.rows()

    standard = {purpose: at for at, purpose in enumerate(purposes)}
    return Table(text.name, kind, list(fields.values()), read, [], standard, title=title)


def _lines(text: Text) -> Lines:
    for first_line, block in text.blocks():
        for number, line in enumerate(block.decode().split("\n"), first_line):
            if (bare := line.strip(" \t\x1a")) and not bare.startswith("#"):
                yield number, bare


def _pbs_records(offsets: dict[str, tuple[float, int]], lines: Lines) -> Records:
    """`offsets` gets, for each day, how far the stamps are from the Unix times beside them."""
    running: dict[str, tuple[str, str]] = {}
    requeued: set[str] = set()
    for number, line in lines:
        if not (record := _PBS_RECORD.fullmatch(line)):
            yield number, _UNREADABLE
            continue
        stamp, kind, job_id, message = record.groups()
        if kind == "S":
            running[job_id] = stamp, message
        if kind not in "ER":
            continue
        job, began = _attributes(message), running.pop(job_id, None)
        if kind == "R" and "end" not in job and began:  # Torque tells of that run only at its start
            job = _attributes(began[1])
            job["end"] = str(_count(job.get("start")) + _stamped(stamp) - _stamped(began[0]))
        if not 0 < (end := _count(job.get("end"))) < 10**10:
            yield number, _UNREADABLE if kind == "E" else "its start is not in the file"
            continue
        if stamp[:10] not in offsets and _stamped(stamp):
            offsets[stamp[:10]] = end, round((_stamped(stamp) - end) / 900) * 900
        requeued.update([job_id] if kind == "R" else [])
        yield number, _pbs_job(job_id, job, job_id in requeued)


def _pbs_job(job_id: str, job: dict[str, str], is_requeued: bool) -> Record:
    if "[]" in job_id:
        return "it sums up an array, whose tasks are jobs"
    start = _count(job.get("start"))  # a job that never began may lack it, or start at 0
    span = _count(job["end"]) - start if start else None
    hosts = [host.partition("/") for host in job.get("exec_host", "").split("+") if host]
    # Each way to ask for processors leaves another of these short.
    held = sum(_places(places) for _, _, places in hosts) or _asked(job, "ppn", 1)
    stated = "total_execution_slots", "Resource_List.ncpus", "Resource_List.procs"
    gpu_hosts = filter(None, job.get("exec_gpus", "").split("+"))
    gpus = sum(_places(host.rpartition("/")[2]) or 1 for host in gpu_hosts)
    return {purpose: job.get(name) for purpose, name in _PBS_FIELDS.items()} | {
        "job_id": job_id,
        "arrival": job.get("ctime") or job.get("qtime"),
        # The wall time leaves out a suspension, but that of a job that ran again may sum its runs.
        "run_time": span if is_requeued else job.get("resources_used.walltime", span),
        "width": max(held, *(_count(job.get(name)) for name in stated)) or None,
        "gpus": max(gpus, _count(job.get("Resource_List.ngpus")), _asked(job, "gpus", 0)),
        "nodes": len({name for name, _, _ in hosts}) or job.get("Resource_List.nodect"),
    }


def _attributes(message: str) -> dict[str, str]:
    return dict(re.findall(r"""([^\s=]+)=("[^"]*"|\S*)""", message))


def _stamped(stamp: str) -> int:
    with contextlib.suppress(ValueError):
        return int(dt.datetime.strptime(stamp + "Z", "%m/%d/%Y %H:%M:%S%z").timestamp())
    return 0


def _places(held: str) -> int:
    """Torque writes a host's processors as n1/0-3,8, and PBS Professional as n1/0*4."""
    ranges = re.findall(r"(?:^|,)(\d{1,9})(?:-(\d{1,9})|\*(\d{1,9}))?", held)
    return sum(int(times or int(last or first) - int(first) + 1) for first, last, times in ranges)


def _asked(job: dict[str, str], resource: str, usual: int) -> int:
    """The total in a request such as 2:ppn=8+n7:ppn=4."""
    total = 0
    for part in filter(None, job.get("Resource_List.nodes", "").split("+")):
        each = re.search(rf":{resource}=(\d{{1,9}})", part)
        total += (_count(part.partition(":")[0]) or 1) * (int(each[1]) if each else usual)
    return total


def _count(text: object) -> int:
    return int(str(text)) if re.fullmatch("[0-9]{1,15}", str(text)) else 0


def _grid_engine_records(lines: Lines) -> Records:
    for number, line in lines:
        fields = line.split(":", 39)
        if len(fields) > 39 and _SGE_RECORD.match(line) and (rest := _SGE_REST.match(fields[39])):
            job = {name: fields[at] for name, at in _SGE_POSITIONS.items()}
            yield number, _grid_engine_job(job | rest.groupdict())
        else:
            yield number, _UNREADABLE


def _grid_engine_job(job: Mapping[str, Any]) -> Record:
    if (job.get("pe_taskid") or job.get("pe_task_id") or "NONE") != "NONE":
        return STEP
    if str(job.get("start_time")) == "0":
        return _UNSTARTED
    limit = re.search(r"\bh_rt=(\d+(?::\d+:\d+)?)", str(job.get("category")))
    gpus = re.search(r"\b(?:gpus?|ngpus?|gpu_card)=(\d+)", str(job.get("category")))
    task = _count(job.get("task_number"))
    return {purpose: job.get(name) for purpose, name in _SGE_FIELDS.items()} | {
        "job_id": f"{job.get('job_number')}{f'.{task}' if task else ''}",
        "estimate": limit and limit[1],
        "gpus": gpus[1] if gpus else 0,
    }


def _lsf_records(lines: Lines) -> Records:
    """A job's script stands in its record with its line breaks."""
    first, record, quotes = 0, list[str](), 0
    for number, line in lines:
        if quotes % 2 and _LSF_EVENT.match(line):
            yield from _lsf_event(first, " ".join(record))
        if not quotes % 2 or _LSF_EVENT.match(line):
            first, record, quotes = number, [], 0
        record.append(line)
        if not (quotes := quotes + line.count('"')) % 2:
            yield from _lsf_event(first, " ".join(record))
    if quotes % 2:
        yield from _lsf_event(first, " ".join(record))


def _lsf_event(number: int, line: str) -> Records:
    try:
        fields = next(csv.reader([line], delimiter=" ", skipinitialspace=True))
        if not _LSF_EVENT.match(line) or fields[0] == "JOB_FINISH":
            yield number, _lsf_job(fields)
    except (csv.Error, IndexError, ValueError):
        yield number, _UNREADABLE


def _lsf_job(fields: list[str]) -> Record:
    """The positions are those of lsb.acct(5). Each list of hosts or pairs follows its length."""
    at = 23 + int(fields[22])
    rest = fields[at + 1 + int(fields[at]) :]
    int(rest[0])  # the job's status, which shows that the hosts were all there
    # A host stands once for each of its slots, or once as 4*host.
    hosts = [host.rpartition("*") for host in fields[at + 1 : -len(rest)]]
    index, limit = _count("".join(rest[29:30])), _count("".join(rest[45:46]))  # that of bsub -We
    with contextlib.suppress(IndexError, ValueError):
        usage = 54 + 2 * int(rest[53])
        limit = _count(rest[usage + 5 * int(rest[usage]) + 2]) or limit
    if fields[_LSF_POSITIONS["start"]] == "0":
        return _UNSTARTED
    return {purpose: fields[position] for purpose, position in _LSF_POSITIONS.items()} | {
        "job_id": fields[3] + (f"[{index}]" if index else ""),
        "width": max(sum(int(times or 1) for times, _, _ in hosts), int(fields[6])),
        "nodes": len({name for _, _, name in hosts}),
        "estimate": limit,
        "eligible": max(int(fields[7]), int(fields[8])),
    }
