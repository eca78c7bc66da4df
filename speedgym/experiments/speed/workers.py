"""How much sooner two workers finish a long benchmark than one."""

import statistics
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from speedgym.bench.evaluate import benchmark
from speedgym.model.queue import Queue
from speedgym.support.arrays import FloatArray
from speedgym.workloads import Generated, Poisson, Replay, Scenario, scenario

_TRIAL_SECONDS = 1.0


def _favour_the_small(queue: Queue) -> FloatArray:
    shares = queue.remaining**-0.5
    return np.asarray(shares / shares.sum())


def _long_trace(size: int) -> dict[str, Any]:
    jobs = Generated(Poisson(6), count=100 * size).draw(np.random.default_rng(0))
    log = Scenario(Replay((jobs,)), scenario("steady").problem)
    return {"scenarios": log, "agents": [_favour_the_small] * 4, "reference": False}


KINDS: dict[str, Callable[[int], dict[str, Any]]] = {
    "default": lambda n: {"episodes": n},
    "python policy": lambda n: {"agents": _favour_the_small, "episodes": n, "reference": False},
    "long trace": _long_trace,
}


def measure_workers(kind: str = "default", seconds: float = 60.0, rounds: int = 1) -> float:
    """Wall time on one worker over that on two, with the workers' start included.

    Args:
        kind: "default" is `speedgym benchmark` with more episodes; "python policy" plays one over
            many episodes; "long trace" plays four on one episode.
        seconds: about how long one worker should take.
        rounds: the figure is the median of this many pairs of runs.
    """
    settings = KINDS[kind]
    _wall_time(settings(2), workers=1)  # compiles
    size = 4
    while (trial := _wall_time(settings(size), workers=1)) < min(_TRIAL_SECONDS, seconds):
        size *= 2
    long_run = settings(max(2, round(size * seconds / trial)))
    return statistics.median(_speedup(long_run) for _ in range(rounds))


def _speedup(settings: dict[str, Any]) -> float:
    from joblib.externals.loky import get_reusable_executor

    # joblib keeps workers for the next call, which would then be spared their start.
    get_reusable_executor(reuse=True).shutdown()
    return _wall_time(settings, workers=1) / _wall_time(settings, workers=2)


def _wall_time(settings: dict[str, Any], workers: int) -> float:
    start = time.perf_counter()
    result = benchmark(**settings, workers=workers)
    elapsed = time.perf_counter() - start
    if result.failures:
        raise RuntimeError(f"the timed benchmark failed: {result.failures[0].error}")
    return elapsed
