"""Job logs as workloads: SWF, Slurm's sacct, Batsim, and any table of jobs.

A log passes through these steps, each a module:

    text        bytes to lines: unpacking and encodings (limits)
    formats     lines to a `Table` of text cells (swf, layout, delimited, records)
    plan        which columns could serve as arrival, run time and so on (names, sacct)
    interpreter cells to numbers and times (cells, amounts, dates)
    loading     which rows are jobs (sieve, ordering); the result is a `Trace`
    replay      a `Trace` as episodes and a scenario

The readers are imported on first use, so that `import speedgym` stays light.
"""

import os
import warnings
from typing import Any

from speedgym.model.jobs import Jobs
from speedgym.model.piecewise import Piecewise
from speedgym.workloads.traces.options import split_options
from speedgym.workloads.traces.replay import TraceReplay
from speedgym.workloads.traces.sample import SAMPLE_LOG
from speedgym.workloads.traces.trace import DEFAULT_ALPHA, LeftOut, Trace

__all__ = [
    "SAMPLE_LOG",
    "LeftOut",
    "Trace",
    "TraceReplay",
    "load_trace",
    "read_piecewise",
    "read_trace",
]


def load_trace(source: Any, **options: Any) -> Trace:
    """A job log's usable jobs, with an account of what was read, assumed and left out.

    Args:
        source: a path, "-" for standard input, an open file, a pandas DataFrame, or "sample".
        options: the flags of `speedgym trace` as keywords, such as `run_time="wall"`.

    Raises:
        ValueError: if the log cannot be read, is ambiguous, or has no usable job.
    """
    from speedgym.workloads.traces.loading import load

    reading, shaping = split_options(options)
    return load(source, reading).shaped(shaping)


def read_trace(source: Any, alpha: float = DEFAULT_ALPHA, **options: Any) -> Jobs:
    """A job log's jobs in order of arrival, the first at time 0.

    A job's size is its run time * width ** (1 / alpha), with its own alpha if the log gives one.
    A warning tells of jobs that were left out. `source` and `options` are those of `load_trace`.
    """
    trace = load_trace(source, **options)
    if trace.shaping.has_windows:
        raise ValueError(
            "read_trace gives one set of jobs, and windows make many; "
            "pass window or window_jobs to speedgym.scenario."
        )
    if trace.usable + trace.step_rows < trace.rows:
        warnings.warn(f"{trace.name}: {' '.join(trace.left_out_notes())}", stacklevel=2)
    return TraceReplay.of(trace, alpha, with_ids=False).episodes[0]


def read_piecewise(
    path: str | os.PathLike[str], period: float | str | None = None, **options: Any
) -> Piecewise:
    """A changing budget or price, from a CSV with a column of times and a column of values.

    Args:
        path: the file. Times with a unit become seconds, and dates count from the earliest.
        period: the pattern repeats after this long: a number, or a text such as "24h".
        options: `decimal`, `date_order` and the other options of `load_trace` for spellings.
    """
    from speedgym.workloads.traces.levels import load_levels

    return load_levels(path, period, options)
