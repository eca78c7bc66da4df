"""Timing a task against its baseline: medians of CPU time, taken in turn in one run."""

import contextlib
import dataclasses
import os
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

# Does some work, and returns how many units (steps, episodes, frames) that was.
Task: TypeAlias = Callable[[], float]


@dataclass(frozen=True)
class Measure:
    """One row of the table.

    Attributes:
        ratio: `what`'s speed over the baseline's; or, with `is_ceiling`, its cost over theirs.
        target: the least that the ratio should be; or, with `is_ceiling`, the most.
        detail: the absolute figures behind it.
    """

    what: str
    baseline: str
    ratio: float
    target: float | None = None
    is_ceiling: bool = False
    detail: str = ""

    @property
    def met(self) -> bool | None:
        if self.target is None:
            return None
        return self.ratio <= self.target if self.is_ceiling else self.ratio >= self.target


@contextlib.contextmanager
def one_core() -> Iterator[None]:
    """Keep this thread, and those that it starts, on one core, where the system allows it."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def seconds_per_unit(work: Task, clock: Callable[[], float] = time.process_time) -> float:
    began = clock()
    units = work()
    return (clock() - began) / units


def calls(work: Callable[[Any], object], arguments: Sequence[Any]) -> Task:
    """A task whose unit is one call of `work`, on each of the arguments in turn."""

    def run() -> float:
        for argument in arguments:
            work(argument)
        return len(arguments)

    return run


@dataclass(frozen=True)
class Timer:
    """Makes rows from the medians of `rounds` turns, after one turn to warm up."""

    rounds: int
    clock: Callable[[], float] = time.process_time

    def at_most(self, rounds: int) -> "Timer":
        return Timer(min(self.rounds, rounds), self.clock)

    def speedup(
        self, what: str, task: Task, baseline: str, theirs: Task, target: float | None
    ) -> Measure:
        samples = [
            seconds_per_unit(work, self.clock) for work in [task, theirs] * (self.rounds + 1)
        ]
        own_time, their_time = statistics.median(samples[2::2]), statistics.median(samples[3::2])
        detail = f"{_duration(own_time)} against {_duration(their_time)}"
        return Measure(what, baseline, their_time / own_time, target, detail=detail)

    def ceiling(self, what: str, task: Task, baseline: str, theirs: Task, most: float) -> Measure:
        row = self.speedup(what, task, baseline, theirs, most)
        return dataclasses.replace(row, ratio=1 / row.ratio, is_ceiling=True)


def _duration(seconds: float) -> str:
    for unit, size in ("s", 1.0), ("ms", 1e-3), ("µs", 1e-6):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e9:.3g} ns"
