"""Job logs and other tables, as people save them.

The readers take what a file or its format states. Where that leaves two readings, they raise an
error that names the flag which resolves it. A log passes through these modules:

    text      bytes to lines: unpacking, the encoding and the limits
    formats   lines to a `Table` of text cells (table)
    columns   which columns could serve as arrival, run time and so on (names)
    parser    cells to numbers and times (cells, dates)
    loading   which rows are jobs, and what else they record (history); a `Trace`

They are imported on first use, so that `import speedgym` stays light.
"""

import os
from pathlib import Path
from typing import Any

from speedgym.logs.options import split_options, table_options
from speedgym.logs.trace import LeftOut, Trace
from speedgym.model.curve import Curve

__all__ = ["SAMPLE_LOG", "LeftOut", "Trace", "load_trace", "read_curve"]

SAMPLE_LOG = Path(__file__).with_name("sample.swf")


def load_trace(source: Any, **options: Any) -> Trace:
    """A job log's usable jobs, with an account of what was read, assumed and left out.

    Args:
        source: a path, "-" for standard input, an open file, a pandas DataFrame, or "sample".
        options: the flags of `speedgym trace` as keywords, such as `where={"Partition": "gpu"}`.

    Raises:
        ValueError: if the log cannot be read, is ambiguous, or has no usable job.
    """
    from speedgym.logs.formats import open_table
    from speedgym.logs.loading import trace_of

    read_options, shaping = split_options(options)
    with open_table(source, read_options) as table:
        return trace_of(table, read_options, shaping)


def read_curve(path: str | os.PathLike[str], job: str | None = None, **options: Any) -> Curve:
    """A job's curve, from a table with a line for each measured setting. Its units are kept.

    Args:
        path: it has a column of speeds or of times, and one of processors, of power, or both. A
            power limit stands in where the power drawn is not given.
        job: which one, if a column names several.
        options: `decimal`, `encoding`, `where` and the like, as for `load_trace`.
    """
    from speedgym.logs.curves import load_curve

    return load_curve(path, job, table_options(options))
