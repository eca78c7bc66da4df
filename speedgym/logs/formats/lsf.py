"""LSF's lsb.acct: an event on each line, of which JOB_FINISH is a job."""

import csv
import re
from collections.abc import Sequence

from speedgym.logs.formats.lines import UNREADABLE, first_lines, mostly, record_table
from speedgym.logs.table import Table
from speedgym.logs.text import Text

_EVENT = re.compile(r'"([A-Z_0-9]+)" "\d[\w.]*" \d')
# It has a beginTime and a termTime too, but those are limits that the user asked for.
_EVENT_TIME, _JOB_ID, _PROCESSORS, _SUBMIT, _START, _ASKED_HOSTS = 2, 3, 6, 7, 10, 22
_HOSTS_TO_INDEX = 29  # fields between the last execution host and the index in an array
_FIELDS = {
    "job_id": "jobId",
    "arrival": "submitTime",
    "start": "startTime",
    "end": "Event Time",
    "width": "execHosts or numProcessors",
    "nodes": "the hosts of execHosts",
}


def lsf_table(text: Text, columns: Sequence[str] | None = None) -> Table | None:
    begins_so = any(_EVENT.match(line) for _, line in first_lines(text)[:1])
    if columns is not None or not (begins_so or mostly(text, _EVENT.match)):
        return None
    events = {line.partition(" ")[0] for line in text.head}
    if events & {'"JOB_NEW"', '"JOB_STATUS"'} and '"JOB_FINISH"' not in events:
        raise text.error("this is LSF's lsb.events; give lsb.acct, which lies beside it.")
    table = record_table(text, "lsf", "LSF accounting (lsb.acct)", _FIELDS, _Lines().parse)
    table.notes.append("A job's run time is from its start to its end, with any suspension.")
    return table


class _Lines:
    """A job's script stands in its record with its line breaks, after all that is read."""

    _is_in_script = False

    def parse(self, line: str) -> Sequence[str] | str | None:
        toggles = line.count('"') % 2 == 1
        if self._is_in_script and not _EVENT.match(line):
            self._is_in_script = not toggles
            return None
        self._is_in_script = toggles
        return _job(line)


def _job(line: str) -> Sequence[str] | str | None:
    if not (event := _EVENT.match(line)):
        return UNREADABLE
    if event[1] != "JOB_FINISH":
        return None
    try:
        fields = next(csv.reader([line], delimiter=" "))
        at = _ASKED_HOSTS + 1 + int(fields[_ASKED_HOSTS])
        beyond = at + 1 + int(fields[at])
        # A host stands once for each of its slots, or once as 4*host.
        hosts = [host.rpartition("*") for host in fields[at + 1 : beyond]]
        slots = max(sum(int(times or 1) for times, _, _ in hosts), int(fields[_PROCESSORS]))
        int(fields[beyond])  # the job's status, which shows that the hosts were all there
    except (csv.Error, IndexError, ValueError):
        return UNREADABLE
    if fields[_START] == "0":
        return "it never started"
    index = "".join(fields[beyond + _HOSTS_TO_INDEX :][:1])
    return (
        fields[_JOB_ID] + (f"[{index}]" if index.isdigit() and index != "0" else ""),
        *(fields[at] for at in (_SUBMIT, _START, _EVENT_TIME)),
        str(slots),
        str(len({name for _, _, name in hosts})),
    )
