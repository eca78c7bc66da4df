"""The rows of `speedgym speed`, in groups that can be run alone."""

import contextlib
import functools
import importlib.util
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from speedgym.experiments.speed import (
    bounds,
    core,
    machines,
    peers,
    processes,
    traces,
    what_if,
    whole_logs,
    workers,
)
from speedgym.experiments.speed.timing import Measure, one_core


def _bounds(rounds: int) -> Iterator[Measure]:
    found, what = bounds.measure_bounds(rounds), "bound and hindsight"
    detail = f"{found['seconds'] * 1e3:.0f} ms an episode"
    yield Measure(what, "the NumPy loop, equi", found["numpy_loop_runs"], 100, True, detail)
    yield Measure(f"{what}, 2,000 jobs", "200 jobs", found["growth"], 15, True)


def _loading(rounds: int) -> Iterator[Measure]:
    for kind, ratio in traces.measure_loading().items():
        yield Measure(f"reading a million jobs: {kind}", "pandas.read_csv", ratio, 3, True)


def _workers(rounds: int) -> Iterator[Measure]:
    ratio = workers.measure_workers(rounds=min(rounds, 3))
    yield Measure("benchmark on two workers", "one worker", ratio, 1.7)


def _more_workers(rounds: int) -> Iterator[Measure]:
    for kind in "python policy", "long trace":
        ratio = workers.measure_workers(kind)
        yield Measure(f"benchmark on two workers: {kind}", "one worker", ratio)


_whole_log = functools.partial(whole_logs.measure_brackets, rigid=False)
_whole_rigid_log = functools.partial(whole_logs.measure_brackets, rigid=True)


class _Group(NamedTuple):
    rows: Callable[[int], Iterator[Measure]]
    needs: tuple[str, ...] = ()
    is_parallel: bool = False
    is_default: bool = True


GROUPS = {
    "envs": _Group(core.measure_envs),
    "simulate": _Group(core.measure_simulate),
    "ppo": _Group(core.measure_shipped_policy),
    "cluster-envs": _Group(machines.measure_envs),
    "easy": _Group(machines.measure_easy),
    "training": _Group(peers.measure_training, ("stable_baselines3", "tensorboard")),
    "jobshop": _Group(peers.measure_jobshop, ("jumanji", "tree")),
    "simpy": _Group(peers.measure_simpy, ("simpy",)),
    "threads": _Group(core.measure_threads, is_parallel=True),
    "workers": _Group(_workers, is_parallel=True),
    "scaling": _Group(core.measure_scaling, is_default=False),
    "easy-scaling": _Group(machines.measure_scaling, is_default=False),
    "what-if": _Group(what_if.measure_scaling, is_default=False),
    "first-use": _Group(processes.measure_first_use, is_default=False),
    "avx2": _Group(processes.measure_avx2, is_default=False),
    "whole-log": _Group(_whole_log, is_parallel=True, is_default=False),
    "whole-rigid-log": _Group(_whole_rigid_log, is_parallel=True, is_default=False),
    "bounds": _Group(_bounds, is_default=False),
    "loading": _Group(_loading, is_default=False),
    "more-workers": _Group(_more_workers, is_parallel=True, is_default=False),
}


def missing_for(group: str) -> list[str]:
    """The modules that the group needs and that are not installed."""
    return [module for module in GROUPS[group].needs if importlib.util.find_spec(module) is None]


def measure(group: str, rounds: int, log: Path | None = None) -> list[Measure]:
    """The group's rows. All but those about cores are taken on one core. `log` is for easy's."""
    rows = (
        functools.partial(machines.measure_easy, log=log) if group == "easy" else GROUPS[group].rows
    )
    with contextlib.nullcontext() if GROUPS[group].is_parallel else one_core():
        return list(rows(rounds))
