"""Playing a `from_batch` agent: many episodes at once, through the native vector env's step.

It drives the vector env's `Batch`, since the env around it would start other episodes as these
end, and keeps no job's results.
"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from speedgym.agents.batch_function import BatchAgent
from speedgym.bench.execution.cases import Conditions
from speedgym.bench.execution.power_curve import curve_of_steps
from speedgym.bench.results.records import PowerCurve
from speedgym.envs.batch import Batch
from speedgym.envs.cluster import ClusterBatch
from speedgym.envs.compact import CompactBatch
from speedgym.envs.settings import read_settings
from speedgym.envs.shares import SharesBatch
from speedgym.model import state
from speedgym.model.episode import Episode
from speedgym.model.jobs import Jobs
from speedgym.model.outcome import Outcome
from speedgym.model.problem import Problem
from speedgym.support.arrays import BoolArray
from speedgym.workloads import Replay, Scenario

MOST_ENVS = 128
_MOST_JOBS = 1_000_000  # in all envs together, at about 100 bytes each


@dataclass(frozen=True)
class Played:
    """An episode's outcome, and what the env had to do to reach it."""

    outcome: Outcome
    overflowed: bool = False
    forced: bool = False


def envs_at_once(typical_jobs: int, max_jobs: int) -> int:
    """A network's rounding depends on its batch, so this must not depend on the workers."""
    return max(1, min(MOST_ENVS, _MOST_JOBS // max(typical_jobs, max_jobs)))


def play_together(
    agent: BatchAgent, episodes: Sequence[Jobs], problems: Sequence[Problem], conditions: Conditions
) -> tuple[list[Played], PowerCurve | None]:
    """How each episode went, and the first one's power over time."""
    batch = _new_batch(agent, episodes, problems[0], conditions)
    output, rewards = batch.new_output(), np.zeros(batch.size)
    for env, jobs in enumerate(episodes):
        batch.load(env, jobs, problems[env])
        batch.observe(env, output)
    agent.reset()
    first = batch.clocks[0]
    steps: list[tuple[float, float, float]] = []  # the first episode's
    while (is_running := batch.status == state.RUNNING).any():
        actions = agent.act(_of_running(batch.observations(output), is_running))
        start = first["epoch"] + first["offset"]
        batch.step(actions, output, rewards, 0, batch.size)
        if first["steps"] > len(steps):  # it has neither ended before nor stalled now
            steps.append((start, first["duration"], first["energy"]))
    is_whole = bool(batch.status[0] == state.FINISHED)
    starts, durations, energy = np.reshape(steps, (-1, 3)).T
    power = curve_of_steps(starts, durations, energy, is_whole) if steps else None
    return [_finish(batch, env, jobs, output) for env, jobs in enumerate(episodes)], power


def _new_batch(
    agent: BatchAgent, episodes: Sequence[Jobs], problem: Problem, conditions: Conditions
) -> Batch:
    settings = read_settings(
        Scenario(Replay(tuple(episodes)), problem),
        max_jobs=agent.max_jobs,
        clairvoyant=agent.sees_sizes(conditions.clairvoyant),
        slot=conditions.slot,
        max_hold=conditions.max_hold,
    )
    if episodes[0].curve is not None:
        return ClusterBatch(settings, len(episodes))
    kind = CompactBatch if agent.observation == "compact" else SharesBatch
    return kind(settings, len(episodes))


def _of_running(observations: Any, is_running: BoolArray) -> Any:
    """A copy, in which each episode that has ended shows one that has not.

    So the function never meets an empty queue, and a compiled one meets one shape throughout.
    """
    rows = np.where(is_running, np.arange(len(is_running)), is_running.argmax())
    if isinstance(observations, Mapping):
        return {key: values[rows] for key, values in observations.items()}
    return observations[rows]


def _finish(batch: Batch, env: int, jobs: Jobs, output: Any) -> Played:
    if batch.status[env] != state.FINISHED:
        with warnings.catch_warnings(action="ignore"):  # the result's notes tell of it
            batch.force_end(env, output)
    episode = Episode(jobs, batch.problem)
    episode.table, episode.clocks = batch.tables[env], batch.clocks[env : env + 1]
    return Played(episode.outcome(), bool(episode.clock["overflowed"]), bool(batch.forced[env]))
