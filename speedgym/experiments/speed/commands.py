"""The speed of whole commands: a first use, long logs, and two workers against one."""

import contextlib
import json
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from speedgym.bench.evaluate import benchmark
from speedgym.cap_study import what_if
from speedgym.experiments.speed.timing import Measure, Timer, calls, seconds_per_unit
from speedgym.model.queue import Queue
from speedgym.support import checks
from speedgym.support.arrays import FloatArray
from speedgym.workloads import Generated, Poisson, Replay, Scenario, scenario
from speedgym.workloads.log_replay import read_trace

_BASELINE = "import numba, gymnasium"
_FIRST_STEP = (
    "import gymnasium as gym, speedgym; env = gym.make('SpeedScaling-v0'); env.reset(seed=0); "
    "env.step(env.action_space.sample())"
)
_FIRST_USES = {
    "speedgym --help": (["-m", "speedgym", "--help"], 1),
    "gym.make, reset and step, empty cache": (["-c", _FIRST_STEP], 15),
    "benchmark --episodes 3, empty cache": (["-m", "speedgym", "benchmark", "--episodes", "3"], 45),
}
# ru_maxrss would count the parent's memory too, from before the new program was loaded.
_PEAK = (
    "import sys; from speedgym.cli.main import main; assert not main(sys.argv[1:]); "
    "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
)

MANY, FEW = 500_000, 50_000
# The KTH SP2 log has a job every 1,030 s, on 100 processors, at a load of 0.69.
_PROCESSORS, _GAP, _LOAD = 100, 1030.0, 0.69
_START = 1_000_000_000
_SITE = {"watts": "200", "cap": "75% Mon-Fri 12:00-18:00"}
# About how long one worker takes for a benchmark, and for the trial that sizes it.
_BENCHMARK_SECONDS, _TRIAL_SECONDS = 60.0, 1.0


def _python(arguments: list[str], **environment: str) -> str:
    command, variables = [sys.executable, *arguments], os.environ | environment
    return subprocess.run(command, capture_output=True, text=True, check=True, env=variables).stdout


def _with_empty_cache(arguments: list[str]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        _python(arguments, NUMBA_CACHE_DIR=folder)
    return 1


def measure_first_use(timer: Timer) -> Iterator[Measure]:
    timer = Timer(
        min(timer.rounds, 3), lambda: os.times().children_user + os.times().children_system
    )
    baseline = partial(_with_empty_cache, ["-c", _BASELINE])
    for what, (arguments, most) in _FIRST_USES.items():
        yield timer.ceiling(what, partial(_with_empty_cache, arguments), _BASELINE, baseline, most)


def measure_avx2(timer: Timer) -> Iterator[Measure]:
    """The vector env's row of `envs`, in a process that compiles for another processor."""
    if platform.machine().lower() in ("x86_64", "amd64"):
        command = f"-m speedgym speed --only envs --rounds {timer.rounds} --json".split()
        printed = _python(command, NUMBA_CPU_NAME="haswell", NUMBA_CPU_FEATURES="")
        row, what = json.loads(printed)["results"][-1], "native vector env, for AVX2"
        yield Measure(what, row["baseline"], row["ratio"], row["target"], detail=row["detail"])


def _run_command(what: str, command: list[str]) -> tuple[float, list[Measure]]:
    """The wall time of a speedgym command, and on Linux the row of its peak memory."""
    began, is_linux = time.perf_counter(), sys.platform == "linux"
    printed = _python([*(["-c", _PEAK] if is_linux else ["-m", "speedgym"]), *command])
    seconds = time.perf_counter() - began
    if not is_linux:
        return seconds, []
    gigabytes = float(printed.split()[-1]) * 1024 / 1e9
    return seconds, [Measure(f"{what}: peak memory", "a GB", gigabytes, 1, True)]


def _write_log(path: Path, count: int) -> float:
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


@contextlib.contextmanager
def _long_logs() -> Iterator[tuple[Path, Path]]:
    """Logs of MANY and of FEW jobs, each with its hourly prices in a .csv beside it."""
    with tempfile.TemporaryDirectory() as folder:
        many, few = Path(folder, "many.swf"), Path(folder, "few.swf")
        for log, count in (many, MANY), (few, FEW):
            _write_prices(log.with_suffix(".csv"), _write_log(log, count))
        yield many, few


def measure_what_if(timer: Timer) -> Iterator[Measure]:
    def study(log: Path) -> object:
        return what_if(log, price=log.with_suffix(".csv"), **_SITE)

    what = f"what-if, {MANY:,} jobs"
    with _long_logs() as (many, few):
        yield timer.at_most(2).ceiling(
            what, calls(study, [many]), f"{FEW:,}", calls(study, [few]), 12
        )
        flags = [f"--{name}={value}" for name, value in _SITE.items()]
        prices = str(many.with_suffix(".csv"))
        yield from _run_command(what, ["what-if", str(many), "--price", prices, *flags])[1]


def measure_whole_log(timer: Timer, rigid: bool = False) -> Iterator[Measure]:
    """One run of each, since they take minutes. The long one also gives the peak memory."""
    what = f"bracket, {MANY:,} {'rigid ' * rigid}jobs"

    def run(log: Path, workers: int = 1) -> tuple[float, list[Measure]]:
        flags = ["--agents", "equi", "--workers", str(workers), *["--rigid"] * rigid]
        return _run_command(what, ["benchmark", "--trace", str(log), *flags])

    with _long_logs() as (many, few):
        run(few)  # compiles
        (short, _), (long, memory), (shared, _) = run(few), run(many), run(many, workers=2)
    yield Measure(what, f"{FEW:,}", long / short, 12, True, f"{long:.0f} s against {short:.0f} s")
    yield from memory
    yield Measure(f"{what}, two workers", "one", long / shared, 1.6, detail=f"{shared:.0f} s")


def measure_workers(timer: Timer) -> Iterator[Measure]:
    ratio = _two_workers(lambda size: {"episodes": size}, min(timer.rounds, 3))
    yield Measure("benchmark on two workers", "one worker", ratio, 1.7)


def measure_more_workers(timer: Timer) -> Iterator[Measure]:
    for kind, settings in ("python policy", _python_policy), ("long trace", _long_trace):
        yield Measure(f"benchmark on two workers: {kind}", "one worker", _two_workers(settings, 1))


def _favour_the_small(queue: Queue) -> FloatArray:
    shares = queue.remaining**-0.5
    return np.asarray(shares / shares.sum())


def _python_policy(size: int) -> dict[str, Any]:
    return {"agents": _favour_the_small, "episodes": size, "reference": False}


def _long_trace(size: int) -> dict[str, Any]:
    jobs = Generated(Poisson(6), count=100 * size).draw(np.random.default_rng(0))
    log = Scenario(Replay((jobs,)), scenario("steady").problem)
    return {"scenarios": log, "agents": [_favour_the_small] * 4, "reference": False}


def _two_workers(settings: Callable[[int], dict[str, Any]], rounds: int) -> float:
    """The median wall time on one worker over that on two, with the workers' start included."""
    from loky import get_reusable_executor

    _wall_time(settings(2), workers=1)  # compiles
    size, ratios = 4, []
    while (trial := _wall_time(settings(size), workers=1)) < _TRIAL_SECONDS:
        size *= 2
    long_run = settings(max(2, round(size * _BENCHMARK_SECONDS / trial)))
    for _ in range(rounds):
        # joblib keeps workers for the next call, which would then be spared their start.
        get_reusable_executor(reuse=True).shutdown()
        ratios.append(_wall_time(long_run, workers=1) / _wall_time(long_run, workers=2))
    return statistics.median(ratios)


def _wall_time(settings: dict[str, Any], workers: int) -> float:
    start = time.perf_counter()
    if failures := benchmark(**settings, workers=workers).failures:
        raise RuntimeError(f"the timed benchmark failed: {failures[0].error}")
    return time.perf_counter() - start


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
