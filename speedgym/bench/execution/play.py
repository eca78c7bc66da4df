"""One task of a benchmark: an agent, or the reference, on a few episodes. Workers run this."""

import contextlib
import itertools
import random
import sys
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from speedgym import theory
from speedgym.agents import Agent
from speedgym.agents.batch_function import BatchAgent
from speedgym.agents.user_errors import describe
from speedgym.bench.execution.cases import Conditions
from speedgym.bench.execution.pickling import Pickled
from speedgym.bench.execution.power_curve import play_and_draw
from speedgym.bench.execution.vector_play import Played, play_together
from speedgym.bench.results.flow_times import FlowTimes
from speedgym.bench.results.records import PowerCurve
from speedgym.model.episode import Progress
from speedgym.model.jobs import Jobs
from speedgym.model.metering import Draw, meter
from speedgym.model.outcome import Outcome
from speedgym.model.problem import Problem
from speedgym.model.simulate import simulate
from speedgym.support.arrays import FloatArray
from speedgym.theory.pace import Pace
from speedgym.theory.stretches import Searched, join_stretches, search_stretch
from speedgym.workloads import Scenario

# The columns of a task's totals. WAIT and RESTARTS are a real machine's, and BOUND the reference's.
COST, FLOW_TIME, ENERGY, JOBS, OVERFLOWED, FORCED, LONGEST, WAIT, RESTARTS, BOUND = range(10)

# The global random generators are shared by a Dask worker's threads. Python policies hold the
# GIL as it is, so taking turns costs them little.
_PYTHON_POLICY_RUNS = threading.RLock()


@dataclass(frozen=True)
class Task:
    """Everything that it takes to play some episodes, on a machine that has none of our files.

    Attributes:
        row: the place of its row among all of the benchmark's.
        source: a scenario to sample the episodes from, or their jobs.
        problems: each episode's.
        agent: None for the reference.
        is_batch: whether it is a `BatchAgent`, which plays the episodes all at once.
        work: as `forecast` counts it.
        seconds: the reference's share of a time limit.
        stretch: its number, if `source` is only one stretch of a long episode's reference.
        searched: what was found for each of those, if all that is left is to join them.
    """

    row: int
    episodes: range
    source: Pickled[Scenario] | tuple[Jobs, ...]
    problems: tuple[Problem, ...]
    agent: Pickled[Agent] | None
    conditions: Conditions
    is_batch: bool = False
    work: float = 0.0
    seconds: float | None = None
    stretch: int | None = None
    searched: tuple[Searched, ...] = ()


@dataclass(frozen=True)
class TaskResult:
    """What a task came to. `totals` has a row for each episode."""

    row: int
    episodes: range
    totals: FloatArray
    flow_times: FlowTimes
    power: PowerCurve | None
    per_job: list[FloatArray]
    draws: list[Draw] = field(default_factory=list)


@dataclass(frozen=True)
class StretchResult:
    row: int
    episode: int
    stretch: int
    searched: Searched


@dataclass(frozen=True)
class Failure:
    """Why a task stopped, and in which episode, if that is known."""

    row: int
    episode: int | None
    cause: str


Result: TypeAlias = TaskResult | StretchResult | Failure


def play(task: Task, progress: Progress | None = None) -> Result:
    """Play the task. `progress` hears how far it is with a long episode."""
    player = _Player(task, progress)
    try:
        with player.isolation():
            return player.play_all() if task.stretch is None else player.search(task.stretch)
    except (Exception, SystemExit) as error:  # a user's policy may raise anything
        return Failure(task.row, player.episode, describe(error))


class _Player:
    def __init__(self, task: Task, progress: Progress | None) -> None:
        self.task = task
        self.progress = progress if len(task.episodes) == 1 else None
        self.pace = Pace(self.progress, task.seconds)
        self.draws: list[Draw] = []
        self.episode: int | None = task.episodes[0]
        self.power: PowerCurve | None = None
        self.runs_python = task.agent is not None and task.agent.keeps_state

    @contextlib.contextmanager
    def isolation(self) -> Iterator[None]:
        """Keep a policy's prints off standard output, and leave the random generators as found."""
        if not self.runs_python:
            yield
            return
        with _PYTHON_POLICY_RUNS, contextlib.redirect_stdout(sys.stderr):
            python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002
            try:
                yield
            finally:
                random.setstate(python_state)
                np.random.set_state(numpy_state)  # noqa: NPY002

    def play_all(self) -> TaskResult:
        task = self.task
        totals, flow_times, per_job = [], [], []
        for jobs, played, bound in self._all_at_once() if task.is_batch else self._one_by_one():
            out, events = played.outcome, (played.overflowed, played.forced)
            real = [] if out.wait is None or out.restarts is None else [out.wait, out.restarts]
            extremes = out.job_flow_time.max(), *([each.sum() for each in real] or (0.0, 0.0))
            totals.append(
                (out.cost, out.flow_time, out.energy, len(jobs), *events, *extremes, bound)
            )
            flow_times.append(out.job_flow_time)
            if task.conditions.per_job and task.agent is not None:
                columns = jobs.arrival, out.completion, out.job_flow_time, out.job_energy
                per_job.append(np.stack([*columns, *real]))
        spread = FlowTimes(np.concatenate(flow_times))
        kept = self.power, per_job, self.draws
        return TaskResult(task.row, task.episodes, np.array(totals), spread, *kept)

    def search(self, stretch: int) -> StretchResult:
        task, jobs = self.task, next(self._each_episode())
        slot, effort = task.conditions.slot, task.conditions.effort or 0
        searched = search_stretch(jobs, task.problems[0], slot, effort, self.pace)
        return StretchResult(task.row, task.episodes[0], stretch, searched)

    def _one_by_one(self) -> Iterator[tuple[Jobs, Played, float]]:
        for jobs, problem in zip(self._each_episode(), self.task.problems, strict=True):
            if self.task.agent:
                bound, outcome = 0.0, self._simulate(jobs, problem)
            else:
                bound, outcome = self._bracket(jobs, problem)
            yield jobs, Played(outcome), bound

    def _all_at_once(self) -> Iterator[tuple[Jobs, Played, float]]:
        task, episodes = self.task, list(self._each_episode())
        self.episode = None
        agent = self._new_agent()
        assert isinstance(agent, BatchAgent)
        with _seeded_torch(task.conditions.seed + task.episodes[0]):
            played, power = play_together(agent, episodes, task.problems, task.conditions)
        self.power = power if task.episodes[0] == 0 else None
        return zip(episodes, played, itertools.repeat(0.0))

    def _each_episode(self) -> Iterator[Jobs]:
        task, seed = self.task, self.task.conditions.seed
        source = task.source.load() if isinstance(task.source, Pickled) else task.source
        for place, number in enumerate(task.episodes):
            self.episode = number
            yield source[place] if isinstance(source, tuple) else source.episode(number, seed)

    def _bracket(self, jobs: Jobs, problem: Problem) -> tuple[float, Outcome]:
        task = self.task
        assert task.conditions.effort is not None
        slot, effort = task.conditions.slot, task.conditions.effort
        if task.searched:
            return join_stretches(jobs, problem, slot, task.searched, self.pace)
        seconds = None if task.seconds is None else task.seconds / len(task.episodes)
        return theory.bracket(
            jobs, problem, slot, effort=effort, progress=self.progress, time_limit=seconds
        )

    def _simulate(self, jobs: Jobs, problem: Problem) -> Outcome:
        conditions = self.task.conditions
        options: dict[str, Any] = {"clairvoyant": conditions.clairvoyant, "progress": self.progress}
        if conditions.is_metered:
            outcome, draw = meter(self._new_agent(), jobs, problem, **options)
            self.draws.append(draw)
            return outcome
        options |= {"slot": conditions.slot, "max_hold": conditions.max_hold}
        if self.episode:
            return simulate(self._new_agent(), jobs, problem, **options)
        outcome, self.power = play_and_draw(self._new_agent, jobs, problem, **options)
        return outcome

    def _new_agent(self) -> Agent:
        """The agent as it was given, so that no episode depends on those played before it."""
        assert self.task.agent is not None
        fresh = self.task.agent.load()
        if self.runs_python:
            episode_seed = self.task.conditions.seed + (self.episode or self.task.episodes[0])
            random.seed(episode_seed)
            np.random.seed(episode_seed % 2**32)  # noqa: NPY002
        return fresh


@contextlib.contextmanager
def _seeded_torch(seed: int) -> Iterator[None]:
    """For a network that samples its actions. Without torch loaded, there is none to seed."""
    if (torch := sys.modules.get("torch")) is None:
        yield
        return
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        yield
