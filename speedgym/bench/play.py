"""One task of a benchmark: an agent, or the reference, on a few episodes. Workers run this."""

import contextlib
import math
import random
import sys
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from speedgym import theory
from speedgym.agents import Agent
from speedgym.agents.env_agent import EnvAgent
from speedgym.agents.user_code import describe
from speedgym.bench.cases import Conditions
from speedgym.bench.flow_times import FlowTimes
from speedgym.bench.metrics import EPISODE_FIGURES, PowerCurve
from speedgym.bench.pickling import Pickled
from speedgym.model.episode import Episode, Outcome, Progress
from speedgym.model.jobs import Jobs
from speedgym.model.machines import machine_of
from speedgym.model.problem import Problem
from speedgym.model.recording import PowerTrace, meter
from speedgym.model.simulate import simulate
from speedgym.support.arrays import FloatArray
from speedgym.theory.search import SearchProgress
from speedgym.theory.stretches import Searched, join_stretches, search_stretch
from speedgym.workloads import Replay, Scenario

SPANS, DRAWN_STEPS = 300, 200_000  # of the first episode's power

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
        is_batch: whether it is an `EnvAgent`, which plays the episodes all at once.
        work: as `RowTasks` counts it.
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
    """What a task came to. `totals` has a row of `metrics.TOTALS` for each episode."""

    row: int
    episodes: range
    totals: FloatArray
    flow_times: FlowTimes
    power: PowerCurve | None
    per_job: list[FloatArray]
    draws: list[PowerTrace] = field(default_factory=list)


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
_Played: TypeAlias = tuple[Jobs, Outcome, float, float, float]  # and the rest of its totals


def play(task: Task, report: Callable[[float], None] | None = None) -> Result:
    """Play the task. During a long episode, `report` is told how much of its `work` is done."""
    player = _Player(task, report and (lambda done, total: report(task.work * done / total)))
    try:
        with player.isolation():
            return player.play_all() if task.stretch is None else player.search(task.stretch)
    except (Exception, SystemExit) as error:  # a user's policy may raise anything
        return Failure(task.row, player.episode, describe(error))


class _Player:
    def __init__(self, task: Task, progress: Progress | None) -> None:
        self.task = task
        self.progress = progress if len(task.episodes) == 1 else None
        self.pace = SearchProgress(self.progress, task.seconds)
        self.draws: list[PowerTrace] = []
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
        for jobs, out, *more in self._in_envs() if task.is_batch else self._one_by_one():
            totals.append([*(figure(out) for figure in EPISODE_FIGURES.values()), *more])
            flow_times.append(out.job_flow_time)
            if task.conditions.per_job and task.agent is not None:
                columns = jobs.arrival, out.completion, out.job_flow_time, out.job_energy
                of_machine = (getattr(out, name) for name in machine_of(jobs).job_results)
                per_job.append(np.stack([*columns, *of_machine]))
        spread = FlowTimes(np.concatenate(flow_times))
        kept = self.power, per_job, self.draws
        return TaskResult(task.row, task.episodes, np.array(totals), spread, *kept)

    def search(self, stretch: int) -> StretchResult:
        task, jobs = self.task, next(self._each_episode())
        slot, effort = task.conditions.slot, task.conditions.effort or 0
        searched = search_stretch(jobs, task.problems[0], slot, effort, self.pace)
        return StretchResult(task.row, task.episodes[0], stretch, searched)

    def _one_by_one(self) -> Iterator[_Played]:
        for jobs, problem in zip(self._each_episode(), self.task.problems, strict=True):
            if self.task.agent:
                bound, outcome = 0.0, self._simulate(jobs, problem)
            else:
                bound, outcome = self._bracket(jobs, problem)
            yield jobs, outcome, math.nan, math.nan, bound

    def _in_envs(self) -> Iterator[_Played]:
        task, episodes = self.task, list(self._each_episode())
        self.episode = self.episode if len(episodes) == 1 else None
        agent = self._new_agent()
        assert isinstance(agent, EnvAgent)
        conditions = task.conditions
        seeds = [conditions.seed + number for number in task.episodes]
        scenarios = [
            Scenario(Replay((jobs,)), problem)
            for jobs, problem in zip(episodes, task.problems, strict=True)
        ]
        # So a wrapper that draws from the env's generator draws as in the user's own loop.
        if (
            isinstance(task.source, Pickled)
            and not task.source.load().workload.weights_reveal_sizes
        ):
            scenarios = [task.source.load()] * len(seeds)
        with _seeded_torch(seeds[0]):
            played = agent.play(
                list(zip(scenarios, seeds, strict=True)),
                conditions,
                "steps" if task.episodes[0] == 0 else None,
                self.progress,
            )
        if steps := played[0].steps:
            self.power = power_curve(
                PowerTrace.of_steps(*np.transpose(steps)), not played[0].forced
            )
        for jobs, each in zip(episodes, played, strict=True):
            yield jobs, each.outcome, each.overflowed, each.forced, 0.0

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
        conditions, agent = self.task.conditions, self._new_agent()
        if self.episode and not conditions.is_metered:
            return simulate(agent, jobs, problem, **conditions.keywords(), progress=self.progress)
        episode = Episode(jobs, problem, conditions, None, self.progress)
        outcome, drawn = meter(agent, episode, math.inf if conditions.is_metered else DRAWN_STEPS)
        if conditions.is_metered:
            self.draws.append(drawn)
        else:
            self.power = power_curve(
                drawn, drawn.times[-1] >= outcome.completion.max() * (1 - 1e-12)
            )
        return outcome

    def _new_agent(self) -> Agent:
        """The agent as it was given, so that no episode depends on those played before it."""
        assert self.task.agent is not None
        fresh = self.task.agent.load()
        if self.runs_python:
            episode_seed = self.task.conditions.seed + (self.episode or self.task.episodes[0])
            random.seed(episode_seed)
            np.random.seed(episode_seed % 2**32)  # noqa: NPY002
        return fresh.for_episode(self.episode or 0)


@contextlib.contextmanager
def _seeded_torch(seed: int) -> Iterator[None]:
    """For a network that samples its actions. Without torch loaded, there is none to seed."""
    if (torch := sys.modules.get("torch")) is None:
        yield
        return
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        yield


def power_curve(drawn: PowerTrace, whole: bool) -> PowerCurve:
    edges = np.linspace(0, drawn.times[-1], SPANS + 1)
    power = drawn.means(edges).clip(0)
    return PowerCurve(float(edges[-1]), bool(whole), [float(f"{each:.5g}") for each in power])
