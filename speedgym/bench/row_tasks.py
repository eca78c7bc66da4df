"""One row's work, cut into tasks: an agent, or the reference, in one case."""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from speedgym.agents import Agent
from speedgym.agents.env_agent import EnvAgent
from speedgym.bench import wording
from speedgym.bench.cases import CasePlan, Conditions
from speedgym.bench.flow_times import FlowTimes
from speedgym.bench.metrics import TOTALS, Distribution, PowerCurve
from speedgym.bench.pickling import Content, Pickled
from speedgym.bench.play import Failure, StretchResult, Task, TaskResult
from speedgym.compiled.cache import is_own
from speedgym.model.jobs import Jobs
from speedgym.model.machines import IDEAL, REAL
from speedgym.model.problem import Problem
from speedgym.model.simulate import is_compiled
from speedgym.support.arrays import IntArray
from speedgym.theory import stretches
from speedgym.workloads import Scenario

# Work is counted in units of about a microsecond. No digit depends on these rough figures.
UNITS_A_SECOND = 1e6
_PYTHON, _REFERENCE = 60, 500  # for a job, where a compiled rule pays 1
_MACHINE, _MACHINE_IN_STRETCHES = {IDEAL: 1.0, REAL: 10.0}, 1.5
_QUEUED, _PLAYS_OF_A_REFERENCE = 0.015, 60  # for each job that a job finds queued, in each play
_TASK_WORK = 300_000  # a few tenths of a second
_TASKS_PER_WORKER = 4
_MOST_JOBS_IN_ENVS = 1_000_000  # at about 100 bytes each


class RowTasks:
    """Makes a row's tasks, and adds up their results in whatever order they come.

    A group's row has one of these for each run.

    Args:
        number: its place among all rows.
        case: its plan's place among the cases.
        run: the run's name, if the row is a group's.
        agent: None for the reference.
        for_workers: whether the tasks go to other processes.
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
        for_workers: bool,
    ) -> None:
        self.number, self.case, self.plan, self.name = number, case, plan, name
        self.run, self.player = run, wording.player(name, run)
        self.envs_at_once = 0  # unless the agent plays in an env
        if isinstance(agent, EnvAgent) and not conditions.is_metered:
            # A network's rounding depends on its batch, so this must not depend on the workers.
            per_env = max(plan.typical_jobs, agent.interfaces[0].max_jobs)
            self.envs_at_once = max(1, min(agent.most_envs, _MOST_JOBS_IN_ENVS // per_env))
        self.learned = agent is not None and bool(agent.learned)
        self.is_reference = agent is None
        self.episode_work = _episode_work(plan, agent, conditions)
        self.agent, self._conditions = agent, conditions
        self._agent = None
        if agent is not None:
            self._agent = _pickled(
                f"agent {self.player!r}", agent, not is_compiled(agent), for_workers
            )
        self._episodes = plan.scenario.workload.fixed_episodes or _pickled(
            f"scenario {plan.scenario.name!r}", plan.scenario, False, for_workers
        )

        self.totals = np.empty((plan.episodes, len(TOTALS)))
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
    def pieces(self) -> int:
        """How many workers it can keep busy."""
        return self.plan.episodes + sum(len(cuts) - 1 for cuts in self._stretches.values())

    def agent_bytes(self) -> bytes | None:
        """What tells its agent from any other; None if nothing does."""
        agent: Any = self.agent
        if self._agent is None:
            return b"reference"
        if is_compiled(agent) and is_own(rule := getattr(agent, "curve_rule", agent.rule)):
            # Built-in rules differ in their names or their numbers, wherever their code lies.
            return repr(
                (rule.__name__, agent.parameters.tolist(), getattr(agent, "aging", 0))
            ).encode()
        return None if self._agent.error else self._agent.digest()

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
        rest = self._agent, self._conditions, bool(self.envs_at_once)
        for episodes in self._unplayed_runs(self._task_length(workers)):
            if self.failure is None:
                searched = tuple(
                    own for _, own in sorted(self._searched.get(episodes[0], {}).items())
                )
                work = self.episode_work * (stretches.JOINING if searched else len(episodes))
                source, problems = self._source(episodes), self._problems(episodes)
                yield Task(self.number, episodes, source, problems, *rest, work, searched=searched)

    def _task_length(self, workers: int) -> int:
        if self.envs_at_once:
            return self.envs_at_once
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


def _pickled(
    subject: str, content: Content, keeps_state: bool, for_workers: bool
) -> Pickled[Content]:
    pickled = Pickled(content, keeps_state)
    if for_workers and pickled.error:
        raise ValueError(
            f"{subject} cannot be sent to workers ({pickled.error}); keep open files and locks "
            "out of it, or run without workers and dask."
        )
    return pickled


def _episode_work(plan: CasePlan, agent: Agent | None, conditions: Conditions) -> float:
    """`agent` is None for the reference."""
    machine = _MACHINE[plan.machine]
    if agent is not None:
        own = machine * (1 if is_compiled(agent) else _PYTHON)
        return plan.typical_jobs * (own + _QUEUED * plan.queue)
    if plan.typical_jobs >= stretches.LONG:
        machine = min(machine, _MACHINE_IN_STRETCHES)
    own = machine * _REFERENCE + _PLAYS_OF_A_REFERENCE * _QUEUED * plan.queue
    return plan.typical_jobs * own * max(conditions.effort or 0, 0.1)
