"""One month, exported three ways: python -m docs.scripts.month_exports LOG.swf 1997-03 ..."""

import io
import itertools
import sys
from typing import Any

import numpy as np

import speedgym
from docs.scripts.markdown import head, line

CAP = "75% Mon-Fri 12:00-18:00"
WAYS = "submitted in it", "ended in it", "all, on its last day"


def exports(log: Any, month: str) -> list[str]:
    """As sacct prints them. In the last, jobs are still running or waiting."""
    jobs, zero = log.recorded, np.datetime64(log.first_arrival.replace(tzinfo=None), "s")
    first, last = (np.datetime64(month) + np.arange(2)).astype("M8[s]")
    submit, start, end = (zero + own.astype(int) for own in (jobs.arrival, *jobs.starts_and_ends()))

    def export(chosen: Any, now: np.datetime64) -> str:
        lines = ["JobID|User|Submit|Start|ElapsedRaw|TimelimitRaw|NCPUS"]
        for at in np.flatnonzero(chosen):
            started = start[at] if start[at] < now else "Unknown"
            elapsed = max((min(end[at], now) - start[at]).astype(int), 0)
            asked = round(jobs.estimate[at] / 60), round(jobs.width[at])
            cells = at + 1, f"u{jobs.user[at]}", submit[at], started, elapsed, *asked
            lines.append("|".join(map(str, cells)))
        return "\n".join(lines) + "\n"

    return [
        export((submit >= first) & (submit < last), end.max()),
        export((end >= first) & (end < last), end.max()),
        export((end >= first) & (submit < last), last),
    ]


def main(path: str, *months: str) -> None:
    log = speedgym.load_trace(path, rigid=True)
    flags = {"processors": log.machine_size, "cap": CAP, "agents": "calibrated"}
    print(*head("month", *WAYS, "each within the others'"), sep="\n")
    for month in months:
        results = (speedgym.what_if(io.StringIO(text), **flags) for text in exports(log, month))
        rows: Any = [result.results[-1] for result in results]
        found = np.array([(row.extra_wait, *row.extra_wait_interval) for row in rows]) / 60
        agree = all(
            low <= own <= high for (own, *_), (_, low, high) in itertools.product(found, found)
        )
        cells = ("{:.0f} min ({:.0f} to {:.0f})".format(*own) for own in found)
        print(line(month, *cells, "yes" if agree else "no"), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
