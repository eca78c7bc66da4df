"""A lane is one row's work: an agent, or the reference, at one point. It is cut into tasks."""

import math
from collections.abc import Iterator

import numpy as np

from speedgym.agents import Agent
from speedgym.bench.execution.cases import Conditions, Point
from speedgym.bench.execution.pickling import Content, Parcel
from speedgym.bench.execution.play import BOUND, Failure, Piece, Task
from speedgym.bench.results.flow_times import FlowTimes
from speedgym.bench.results.records import Distribution, PowerCurve
from speedgym.model.jobs import Jobs
from speedgym.model.simulate import is_compiled
from speedgym.workloads import Scenario

# Roughly what a job costs, where a compiled rule pays 1. Only progress and the size of tasks
# depend on these; a task of _TASK_WORK takes a few tenths of a second.
_PYTHON_WORK, _REFERENCE_WORK = 60, 500
_TASK_WORK = 300_000
_TASKS_PER_WORKER = 4


class Lane:
    """Makes a row's tasks, and adds up their pieces in whatever order they come.

    Args:
        number: its place among all lanes.
        case: its point's place among the points.
        agent: None for the reference.
        travels: whether the tasks go to other processes.
    """

    def __init__(
        self,
        number: int,
        case: int,
        point: Point,
        name: str,
        agent: Agent | None,
        conditions: Conditions,
        travels: bool,
    ) -> None:
        self.number, self.case, self.point, self.name = number, case, point, name
        self.learned = agent is not None and bool(agent.learned)
        self.is_reference = agent is None
        self.episode_work = point.typical_jobs * _work_per_job(agent, conditions)
        self._conditions = conditions
        self._agent = None
        if agent is not None:
            self._agent = _parcel(f"agent {name!r}", agent, not is_compiled(agent), travels)
        self._episodes = point.scenario.workload.fixed_episodes or _parcel(
            f"scenario {point.scenario.name!r}", point.scenario, False, travels
        )

        self.totals = np.empty((point.episodes, BOUND + 1))
        self.failure: Failure | None = None
        self.power: PowerCurve | None = None
        self.p99_flow_time: float | None = None
        self.distribution: Distribution | None = None
        self._flow_times: FlowTimes | None = None
        self._is_played = np.zeros(point.episodes, bool)
        self._unplayed = point.episodes

    @property
    def work(self) -> float:
        return self.point.episodes * self.episode_work

    @property
    def work_left(self) -> float:
        return 0.0 if self.failure else self._unplayed * self.episode_work

    def tasks(self, workers: int) -> Iterator[Task]:
        """The tasks that have no piece yet. They stop coming once one has failed."""
        count = self.point.episodes
        even_share = math.ceil(count / (workers * _TASKS_PER_WORKER))
        length = max(1, min(int(_TASK_WORK / self.episode_work), even_share))
        problem = self.point.scenario.problem
        for first in range(0, count, length):
            episodes = range(first, min(first + length, count))
            if self.failure is None and not self._is_played[first]:
                source = self._source(episodes)
                yield Task(self.number, episodes, source, problem, self._agent, self._conditions)

    def _source(self, episodes: range) -> Parcel[Scenario] | tuple[Jobs, ...]:
        if isinstance(self._episodes, Parcel):
            return self._episodes
        return tuple(self._episodes[episodes.start : episodes.stop])

    def add(self, piece: Piece) -> None:
        place = slice(piece.episodes.start, piece.episodes.stop)
        self.totals[place], self._is_played[place] = piece.totals, True
        self._unplayed -= len(piece.episodes)
        self.power = self.power or piece.power
        if self._flow_times is None:
            self._flow_times = piece.flow_times
        else:
            self._flow_times.add(piece.flow_times)
        if self._unplayed == 0:  # a long sweep would otherwise hold megabytes for every row
            levels = self._flow_times.drawn_levels()
            self.p99_flow_time, *quantiles = self._flow_times.quantiles([0.99, *levels])
            self.distribution, self._flow_times = Distribution(levels, quantiles), None

    def fail(self, failure: Failure) -> None:
        """Keep the earliest episode's failure: the one that a single worker would have met."""
        failures = [failure] if self.failure is None else [self.failure, failure]
        self.failure = min(failures, key=lambda each: each.episode or 0)


def _work_per_job(agent: Agent | None, conditions: Conditions) -> float:
    if agent is None:
        return _REFERENCE_WORK * max(conditions.effort or 0, 0.1)
    return 1 if is_compiled(agent) else _PYTHON_WORK


def _parcel(subject: str, content: Content, keeps_state: bool, travels: bool) -> Parcel[Content]:
    parcel = Parcel(content, keeps_state)
    if travels and parcel.obstacle:
        raise ValueError(
            f"{subject} cannot be sent to workers ({parcel.obstacle}); keep open files and locks "
            "out of it, or run without workers and dask."
        )
    return parcel
