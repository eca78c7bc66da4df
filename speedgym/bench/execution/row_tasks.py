"""One row's work, cut into tasks: an agent, or the reference, in one case."""

import functools
import hashlib
import itertools
import math
import pickle
from collections.abc import Iterator

import numpy as np

from speedgym.agents import Agent
from speedgym.agents.batch_function import BatchAgent
from speedgym.bench.execution.cases import CasePlan, Conditions
from speedgym.bench.execution.forecast import episode_work
from speedgym.bench.execution.pickling import Content, Pickled
from speedgym.bench.execution.play import BOUND, Failure, StretchResult, Task, TaskResult
from speedgym.bench.execution.vector_play import envs_at_once
from speedgym.bench.results import wording
from speedgym.bench.results.flow_times import FlowTimes
from speedgym.bench.results.records import Distribution, PowerCurve
from speedgym.model.jobs import Jobs
from speedgym.model.problem import Problem
from speedgym.model.simulate import is_compiled
from speedgym.support.arrays import IntArray
from speedgym.theory import stretches
from speedgym.version import __version__
from speedgym.workloads import Scenario

_TASK_WORK = 300_000  # a few tenths of a second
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
        self.episode_work = episode_work(plan, agent, conditions)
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
        self._searched: dict[int, dict[int, stretches.Searched]] = {}  # by episode and stretch

    @property
    def work(self) -> float:
        return self.plan.episodes * self.episode_work

    @property
    def work_left(self) -> float:
        searched = sum(len(own) * self._stretch_work(at) for at, own in self._searched.items())
        return 0.0 if self.failure else self._unplayed * self.episode_work - searched

    @property
    def is_finished(self) -> bool:
        return self.distribution is not None or self.failure is not None

    @property
    def has_stretches(self) -> bool:
        return bool(self._stretches)

    @property
    def pieces(self) -> int:
        """How many workers it can keep busy."""
        return self.plan.episodes + sum(len(cuts) - 1 for cuts in self._stretches.values())

    @functools.cached_property
    def key(self) -> str | None:
        """The same only for a row that has the same digits; None if that cannot be told."""
        names = self.plan.scenario.name, self.plan.sweep, self.player
        digest = hashlib.sha256(repr((__version__, self._conditions, *names)).encode())
        for pickled in self._agent, self._episodes:
            if isinstance(pickled, Pickled):
                if pickled.error:
                    return None
                digest.update(pickled.digest())
        episodes = range(self.plan.episodes)
        is_generated = isinstance(self._episodes, Pickled)
        for number in episodes[:1] if is_generated else episodes:
            jobs = self.plan.scenario.episode(number, self._conditions.seed)
            digest.update(
                pickle.dumps((len(episodes), jobs, self._problems(range(number, number + 1))), 4)
            )
        return digest.hexdigest()

    def stretch_tasks(self, workers: int = 1) -> Iterator[Task]:
        """Those of long episodes that have no result yet. `tasks` then has their joining."""
        for episode, cuts in self._stretches.items():
            alone, work = range(episode, episode + 1), self._stretch_work(episode)
            for number, places in enumerate(cuts):
                is_done = self._is_played[episode] or number in self._searched.get(episode, ())
                if self.failure is None and not is_done:
                    jobs = (self.plan.scenario.episode(episode).take(places),)
                    yield Task(
                        self.number,
                        alone,
                        jobs,
                        self._problems(alone),
                        None,
                        self._conditions,
                        work=work,
                        stretch=number,
                    )

    def tasks(self, workers: int) -> Iterator[Task]:
        """The tasks that have no result yet. They stop coming once one has failed."""
        rest = self._agent, self._conditions, bool(self.max_jobs)
        for episodes in self._unplayed_runs(self._task_length(workers)):
            if self.failure is None:
                searched = tuple(
                    own for _, own in sorted(self._searched.get(episodes[0], {}).items())
                )
                work = self.episode_work * (stretches.JOINING if searched else len(episodes))
                source, problems = self._source(episodes), self._problems(episodes)
                yield Task(self.number, episodes, source, problems, *rest, work, searched=searched)

    def _task_length(self, workers: int) -> int:
        if self.max_jobs:
            return envs_at_once(self.plan.typical_jobs, self.max_jobs)
        even_share = math.ceil(self.plan.episodes / (workers * _TASKS_PER_WORKER))
        return (
            1 if self._stretches else max(1, min(int(_TASK_WORK / self.episode_work), even_share))
        )

    def _unplayed_runs(self, length: int) -> Iterator[range]:
        for first in range(0, self.plan.episodes, length):
            episodes = range(first, min(first + length, self.plan.episodes))
            for is_played, run in itertools.groupby(episodes, self._is_played.__getitem__):
                if not is_played:
                    numbers = list(run)
                    yield range(numbers[0], numbers[-1] + 1)

    @functools.cached_property
    def _stretches(self) -> dict[int, list[IntArray]]:
        """Of each long episode of a log, for the reference."""
        if not self.is_reference or isinstance(self._episodes, Pickled):
            return {}
        return {
            number: stretches.cut_stretches(jobs, self.plan.scenario.episode_problem(number))
            for number, jobs in enumerate(self._episodes[: self.plan.episodes])
            if len(jobs) >= stretches.LONG
        }

    def _stretch_work(self, episode: int) -> float:
        return self.episode_work * (1 - stretches.JOINING) / len(self._stretches[episode])

    def _problems(self, episodes: range) -> tuple[Problem, ...]:
        scenario, seed = self.plan.scenario, self._conditions.seed
        return tuple(scenario.episode_problem(number, seed) for number in episodes)

    def _source(self, episodes: range) -> Pickled[Scenario] | tuple[Jobs, ...]:
        if isinstance(self._episodes, Pickled):
            return self._episodes
        return tuple(self._episodes[episodes.start : episodes.stop])

    def overlaps(self, result: TaskResult | StretchResult) -> bool:
        """Whether one of the result's episodes is played already."""
        return isinstance(result, TaskResult) and bool(self._is_played[result.episodes].any())

    def add(self, result: TaskResult | StretchResult) -> None:
        if isinstance(result, StretchResult):
            if not self._is_played[result.episode]:
                self._searched.setdefault(result.episode, {})[result.stretch] = result.searched
            return
        self._searched.pop(result.episodes.start, None)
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


def _pickled(subject: str, content: Content, keeps_state: bool, travels: bool) -> Pickled[Content]:
    pickled = Pickled(content, keeps_state)
    if travels and pickled.error:
        raise ValueError(
            f"{subject} cannot be sent to workers ({pickled.error}); keep open files and locks "
            "out of it, or run without workers and dask."
        )
    return pickled
