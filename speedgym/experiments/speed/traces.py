"""How long a large job log takes to load, against `pandas.read_csv` on the same file."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from speedgym.experiments.speed.timing import calls, seconds_per_unit
from speedgym.model import checks
from speedgym.workloads.log_replay import read_trace

_ROUNDS = 5


def measure_loading(jobs: int = 1_000_000) -> dict[str, float]:
    """For each kind of log, the CPU time of `read_trace` over that of `pandas.read_csv`.

    pandas only splits the file and converts plain numbers; it leaves dates as text. The two take
    turns, and the best of five counts for each.
    """
    import pandas as pd

    ratios = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log"
        for kind, header, rows, pandas_options in _logs(checks.whole_number("jobs", jobs)):
            with path.open("w") as file:
                file.write(header + "\n")
                file.writelines(row + "\n" for row in rows)
            readers = (
                calls(read_trace, [path]),
                calls(partial(pd.read_csv, **pandas_options), [path]),
            )
            rounds = [[seconds_per_unit(read) for read in readers] for _ in range(_ROUNDS)]
            ours, theirs = np.min(rounds, axis=0)
            ratios[kind] = float(ours / theirs)
    return ratios


def _logs(count: int) -> Iterator[tuple[str, str, Iterator[str], dict[str, Any]]]:
    """The same jobs in each kind of log: its name, header and rows, and how pandas reads it."""
    rng = np.random.default_rng(0)
    arrival, size = rng.exponential(30, count).cumsum(), rng.lognormal(7, 1.5, count)
    ids, widths = range(1, count + 1), (2 ** rng.integers(7, size=count)).tolist()
    submits, run_times = arrival.astype(int).tolist(), np.ceil(size).astype(int).tolist()
    dates = (np.datetime64("2024-01-01T00:00:00") + submits).astype(str).tolist()
    clocks = list(map(_clock, run_times))

    rows = map("{!r},{!r}".format, arrival.tolist(), size.tolist())
    yield "csv of sizes", "arrival,size", rows, {}

    header = "job_id,submit_time,duration,num_gpu"
    yield "csv of run times", header, map("{},{},{},{}".format, ids, submits, run_times, widths), {}
    yield "csv with dates", header, map("{},{},{},{}".format, ids, dates, run_times, widths), {}

    rows = map("{}|{}|{}|{}|COMPLETED".format, ids, dates, clocks, widths)
    yield "sacct", "JobID|Submit|Elapsed|NCPUS|State", rows, {"sep": "|"}

    line = "{0:7} {1:9} -1 {2:7} {3:3} -1 -1 {3:3} -1 -1 1 12 3 -1 1 -1 -1 -1"
    rows = map(line.format, ids, submits, run_times, widths)
    yield "swf", "; MaxProcs: 64", rows, {"sep": r"\s+", "skiprows": 1, "header": None}


def _clock(seconds: int) -> str:
    days, hours, minutes = seconds // 86400, seconds // 3600 % 24, seconds // 60 % 60
    return f"{f'{days}-' if days else ''}{hours:02}:{minutes:02}:{seconds % 60:02}"
