"""The edges of an export: the jobs from before its start fill the machine, and are not counted."""

import dataclasses
import datetime as dt
from typing import Any

import numpy as np

from speedgym.logs.clock import date_from, spoken_date
from speedgym.logs.trace import Trace
from speedgym.support.text import counted


def within_edges(trace: Trace, since: Any, until: Any) -> tuple[Trace, int]:
    """The log as it stood from `since` on, and how many of its first jobs came earlier."""
    jobs, first = trace.recorded, trace.first_arrival
    if first is None or jobs.run_time is None or trace.shaping.split is not None:
        if since or until:
            raise ValueError("--since and --until need dates and run times, and no --split.")
        return trace, 0
    (start, end), zone = jobs.starts_and_ends(), first.tzinfo or dt.UTC

    def seconds(date: dt.datetime) -> float:
        return date.replace(tzinfo=date.tzinfo or zone).timestamp()

    zero, begin = seconds(first), 0.0
    stop = seconds(date_from(str(until), "--until")) - zero if until else np.inf
    if since:
        begin = seconds(date_from(str(since), "--since")) - zero
    elif trace.format == "sacct" and jobs.wait is not None:
        # No job in it ends before its start, which is most often a midnight.
        day = dt.datetime.fromtimestamp(zero + end.min(), zone)
        midnight = seconds(day.replace(hour=0, minute=0, second=0, microsecond=0)) - zero
        if 0 < midnight <= jobs.arrival[(len(end) - 1) // 2]:
            begin = max(midnight, end.min() - np.diff(np.sort(end)).max(initial=0))
    if not ((jobs.arrival >= begin) & (jobs.arrival < stop)).any():
        dates = " to ".join(spoken_date(zero + at, zone) for at in jobs.arrival[[0, -1]])
        raise ValueError(f"no job arrives from --since to --until; the log is from {dates}.")
    arrival, done = np.maximum(jobs.arrival, begin), np.maximum(begin - start, 0)
    rows = np.flatnonzero((end > begin) & (jobs.arrival < stop))
    rows = rows[np.argsort(done[rows] == 0, kind="stable")]  # the running take their processors
    zero, earlier = zero + arrival[rows[0]], int((jobs.arrival[rows] < begin).sum())
    left = {"arrival": arrival - arrival[rows[0]], "run_time": jobs.run_time - done}
    for name in (name for name in ("wait", "held") if getattr(jobs, name) is not None):
        left[name] = np.maximum(getattr(jobs, name) - (arrival - jobs.arrival), 0)
    if jobs.estimate is not None:
        left["estimate"] = np.maximum(jobs.estimate - done, np.minimum(jobs.estimate, 1))
    note = (
        f"Waits are of the jobs submitted from {spoken_date(zero, zone)} on; --since changes that. "
        f"What was left of {counted(earlier, 'earlier job')} fills the machine, and draws power."
    )
    first = dt.datetime.fromtimestamp(zero, zone).replace(tzinfo=first.tzinfo)
    trace = trace.noting([note] * bool(begin > 0), **left)
    cut: Any = {"recorded": trace.recorded[rows], "_job_rows": trace._job_rows[rows]}
    return dataclasses.replace(trace, first_arrival=first, **cut), earlier
