"""The rows of `speedgym speed`, in groups: every target, as a ratio beside its baseline."""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from speedgym.experiments.speed import commands, core, peers
from speedgym.experiments.speed.timing import Measure, Timer, one_core


def _loading(timer: Timer) -> Iterator[Measure]:
    for kind, ratio in commands.measure_loading().items():
        yield Measure(f"reading a million jobs: {kind}", "pandas.read_csv", ratio, 1.5, True)


class _Group(NamedTuple):
    rows: Callable[..., Iterator[Measure]]
    needs: tuple[str, ...] = ()  # packages
    is_parallel: bool = False


DEFAULT_GROUPS = {
    "envs": _Group(core.measure_envs),
    "simulate": _Group(core.measure_simulate),
    "ppo": _Group(core.measure_shipped_policy),
    "cluster-envs": _Group(core.measure_cluster_envs),
    "tasks": _Group(core.measure_tasks),
    "score": _Group(core.measure_score),
    "easy": _Group(core.measure_easy),
    "training": _Group(peers.measure_training, ("stable-baselines3", "tensorboard")),
    "jobshop": _Group(peers.measure_jobshop, ("jumanji", "dm-tree")),
    "simpy": _Group(peers.measure_simpy, ("simpy",)),
    "threads": _Group(core.measure_threads, is_parallel=True),
    "workers": _Group(commands.measure_workers, is_parallel=True),
}
GROUPS = DEFAULT_GROUPS | {
    "scaling": _Group(core.measure_scaling),
    "easy-scaling": _Group(core.measure_easy_scaling),
    "what-if": _Group(commands.measure_what_if),
    "first-use": _Group(commands.measure_first_use),
    "avx2": _Group(commands.measure_avx2),
    "whole-log": _Group(commands.measure_whole_log, is_parallel=True),
    "whole-rigid-log": _Group(partial(commands.measure_whole_log, rigid=True), is_parallel=True),
    "bounds": _Group(core.measure_bounds),
    "loading": _Group(_loading),
    "more-workers": _Group(commands.measure_more_workers, is_parallel=True),
}


def measure(group: str, rounds: int, log: Path | None = None) -> list[Measure]:
    """The group's rows. All but those about cores are taken on one core. `log` is for easy's."""
    own = {"log": log} if group == "easy" else {}
    with contextlib.nullcontext() if GROUPS[group].is_parallel else one_core():
        return list(GROUPS[group].rows(Timer(rounds), **own))
