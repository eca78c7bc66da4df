"""How a what-if grows with its log: a generated one at the KTH log's load, with hourly prices."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from speedgym.experiments.speed.processes import peak_memory
from speedgym.experiments.speed.timing import Measure, Task, ceiling
from speedgym.experiments.what_if import what_if

MANY, FEW = 500_000, 50_000
# The KTH SP2 log has a job every 1,030 s, on 100 processors, at a load of 0.69.
_PROCESSORS, _GAP, _LOAD = 100, 1030.0, 0.69
_START = 1_000_000_000
_SITE = {"watts": "200", "cap": "75% Mon-Fri 12:00-18:00"}


def write_log(path: Path, count: int) -> float:
    """The first `count` of MANY rigid jobs with requested times, as SWF. Returns its seconds."""
    rng = np.random.default_rng(0)
    arrival = np.cumsum(rng.exponential(_GAP, MANY)).round()
    width = np.minimum(2 ** rng.geometric(0.35, MANY).clip(1, 8) // 2, _PROCESSORS)
    run_time = np.minimum(rng.lognormal(7, 2.2, MANY), 40_000)
    run_time = np.ceil(run_time * _LOAD * _PROCESSORS * _GAP / np.mean(run_time * width))
    fields = np.full((MANY, 18), -1.0)
    fields[:, 0], fields[:, 1], fields[:, 3] = np.arange(MANY) + 1, arrival, run_time
    fields[:, 4], fields[:, 8] = width, np.ceil(run_time * rng.uniform(1, 3, MANY))
    header = f"MaxProcs: {_PROCESSORS}\nUnixStartTime: {_START}\nTimeZoneString: Europe/Stockholm"
    np.savetxt(path, fields[:count], "%d", header=header, comments="; ")
    return float((arrival + run_time)[:count].max())


def _write_prices(path: Path, seconds: float) -> None:
    hours = np.arange(seconds // 3600 + 2)
    prices = np.random.default_rng(1).uniform(20, 200, len(hours))
    columns = np.column_stack([_START + 3600 * hours, prices])
    np.savetxt(path, columns, "%d,%.2f", header="timestamp,price (EUR/MWh)", comments="")


def measure_scaling(rounds: int) -> Iterator[Measure]:
    with tempfile.TemporaryDirectory() as folder:
        files = {
            count: (Path(folder, f"{count}.swf"), Path(folder, f"{count}.csv"))
            for count in (MANY, FEW)
        }
        for count, (log, prices) in files.items():
            _write_prices(prices, write_log(log, count))
        what = f"what-if, {MANY:,} jobs"
        yield ceiling(what, _task(*files[MANY]), f"{FEW:,}", _task(*files[FEW]), 12, min(rounds, 2))
        flags = [word for name, value in _SITE.items() for word in (f"--{name}", value)]
        log, prices = files[MANY]
        yield from peak_memory(what, ["what-if", str(log), "--price", str(prices), *flags])


def _task(log: Path, prices: Path) -> Task:
    return lambda: float(bool(what_if(log, price=prices, **_SITE)))  # type: ignore[arg-type]
