"""Job logs and time series as people save them: schedulers' own formats, and any table of jobs.

A log passes through these steps, each a module:

    text        bytes to lines: unpacking and encodings (limits)
    formats     lines to a `Table` of text cells (table, layout); see formats/detection.py
    plan        which columns could serve as arrival, run time and so on (names, sacct)
    interpreter cells to numbers and times (cells, amounts, dates)
    loading     which rows are jobs (row_filter), and what else is recorded (history); a `Trace`

The readers are imported on first use, so that `import speedgym` stays light.
"""

import os
from typing import Any

from speedgym.logs.options import split_options
from speedgym.logs.sample import SAMPLE_LOG
from speedgym.logs.trace import LeftOut, Trace
from speedgym.model.curve import Curve
from speedgym.model.piecewise import Piecewise

__all__ = [
    "SAMPLE_LOG",
    "LeftOut",
    "Trace",
    "load_trace",
    "read_curve",
    "read_piecewise",
]


def load_trace(source: Any, **options: Any) -> Trace:
    """A job log's usable jobs, with an account of what was read, assumed and left out.

    Args:
        source: a path, "-" for standard input, an open file, a pandas DataFrame, or "sample".
        options: the flags of `speedgym trace` as keywords, such as `run_time="wall"`.

    Raises:
        ValueError: if the log cannot be read, is ambiguous, or has no usable job.
    """
    from speedgym.logs.loading import load

    reading, shaping = split_options(options)
    return load(source, reading, shaping.has_curves).shaped(shaping)


def read_piecewise(
    path: str | os.PathLike[str],
    period: float | str | None = None,
    *,
    value: str | None = None,
    **options: Any,
) -> Piecewise:
    """A changing budget or price, from a table of times and values, in the file's own units.

    A warning tells of a gap, and of what a change of the clocks made necessary.

    Args:
        path: the file. Times with a unit become seconds, and dates count from the earliest.
        period: the pattern repeats after this long: a number, or a text such as "24h".
        value: the name of the column of values, or a part of it, where there are several.
        options: `time_zone`, `decimal` and the other options of `load_trace` for spellings.
    """
    from speedgym.logs.time_series import load_levels

    return load_levels(path, period, options | {"value": value})


def read_curve(path: str | os.PathLike[str], job: str | None = None, **options: Any) -> Curve:
    """A job's curve, from a CSV with a line for each measured setting. Its units are kept.

    Args:
        path: it has a column of speeds or of times, and one of processors, of power, or both. A
            power limit stands in where the power drawn is not given.
        job: which one, if a column names several.
        options: `columns`, `decimal` and `encoding`, as for `load_trace`.
    """
    from speedgym.logs.curves import load_curve

    return load_curve(path, job, options)
