"""One row's work, cut into tasks: an agent, or the reference, in one case."""

import math
from collections.abc import Iterator

import numpy as np

from speedgym.agents import Agent
from speedgym.agents.batch_function import BatchAgent
from speedgym.bench.execution.cases import CasePlan, Conditions
from speedgym.bench.execution.pickling import Content, Pickled
from speedgym.bench.execution.play import BOUND, Failure, Task, TaskResult
from speedgym.bench.execution.vector_play import envs_at_once
from speedgym.bench.results import wording
from speedgym.bench.results.flow_times import FlowTimes
from speedgym.bench.results.records import Distribution, PowerCurve
from speedgym.model.jobs import Jobs
from speedgym.model.problem import Problem
from speedgym.model.simulate import is_compiled
from speedgym.workloads import Scenario

# Roughly what a job costs, where a compiled rule pays 1. Only progress and the size of tasks
# depend on these; a task of _TASK_WORK takes a few tenths of a second.
_PYTHON_WORK, _REFERENCE_WORK = 60, 500
_MACHINE_WORK = 10  # times as much on a real machine
_TASK_WORK = 300_000
_TASKS_PER_WORKER = 4


class RowTasks:
    """Makes a row's tasks, and adds up their results in whatever order they come.

    A group's row has one of these for each run.

    Args:
        number: its place among all rows.
        case: its plan's place among the cases.
        run: the run's name, if the row is a group's.
        agent: None for the reference.
        travels: whether the tasks go to other processes.
    """

    def __init__(
        self,
        number: int,
        case: int,
        plan: CasePlan,
        name: str,
        run: str | None,
        agent: Agent | None,
        conditions: Conditions,
        travels: bool,
    ) -> None:
        self.number, self.case, self.plan, self.name = number, case, plan, name
        self.run, self.player = run, wording.player(name, run)
        # Only an agent that plays in the vector env has this.
        is_batch = isinstance(agent, BatchAgent) and not conditions.is_metered
        self.max_jobs = getattr(agent, "max_jobs", None) if is_batch else None
        self.learned = agent is not None and bool(agent.learned)
        self.is_reference = agent is None
        self.episode_work = plan.typical_jobs * _work_per_job(agent, conditions)
        self.episode_work *= _MACHINE_WORK if plan.scenario.has_curves else 1
        self._conditions = conditions
        self._agent = None
        if agent is not None:
            self._agent = _pickled(f"agent {self.player!r}", agent, not is_compiled(agent), travels)
        self._episodes = plan.scenario.workload.fixed_episodes or _pickled(
            f"scenario {plan.scenario.name!r}", plan.scenario, False, travels
        )

        self.totals = np.empty((plan.episodes, BOUND + 1))
        self.failure: Failure | None = None
        self.power: PowerCurve | None = None
        self.p99_flow_time: float | None = None
        self.distribution: Distribution | None = None
        self._flow_times: FlowTimes | None = None
        self._is_played = np.zeros(plan.episodes, bool)
        self._unplayed = plan.episodes

    @property
    def work(self) -> float:
        return self.plan.episodes * self.episode_work

    @property
    def work_left(self) -> float:
        return 0.0 if self.failure else self._unplayed * self.episode_work

    def tasks(self, workers: int) -> Iterator[Task]:
        """The tasks that have no result yet. They stop coming once one has failed."""
        count = self.plan.episodes
        even_share = math.ceil(count / (workers * _TASKS_PER_WORKER))
        length = max(1, min(int(_TASK_WORK / self.episode_work), even_share))
        if self.max_jobs:
            length = envs_at_once(self.plan.typical_jobs, self.max_jobs)
        rest = self._agent, self._conditions, bool(self.max_jobs)
        for first in range(0, count, length):
            episodes = range(first, min(first + length, count))
            if self.failure is None and not self._is_played[first]:
                yield Task(
                    self.number, episodes, self._source(episodes), self._problems(episodes), *rest
                )

    def _problems(self, episodes: range) -> tuple[Problem, ...]:
        scenario, seed = self.plan.scenario, self._conditions.seed
        return tuple(scenario.episode_problem(number, seed) for number in episodes)

    def _source(self, episodes: range) -> Pickled[Scenario] | tuple[Jobs, ...]:
        if isinstance(self._episodes, Pickled):
            return self._episodes
        return tuple(self._episodes[episodes.start : episodes.stop])

    def add(self, result: TaskResult) -> None:
        place = slice(result.episodes.start, result.episodes.stop)
        self.totals[place], self._is_played[place] = result.totals, True
        self._unplayed -= len(result.episodes)
        self.power = self.power or result.power
        if self._flow_times is None:
            self._flow_times = result.flow_times
        else:
            self._flow_times.add(result.flow_times)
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


def _pickled(subject: str, content: Content, keeps_state: bool, travels: bool) -> Pickled[Content]:
    pickled = Pickled(content, keeps_state)
    if travels and pickled.error:
        raise ValueError(
            f"{subject} cannot be sent to workers ({pickled.error}); keep open files and locks "
            "out of it, or run without workers and dask."
        )
    return pickled
