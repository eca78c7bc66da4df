"""An episode's total power over time, in 24 bytes a step: for the bill of a whole log."""

from dataclasses import dataclass

import numpy as np

from speedgym.compiled.decorators import kernel
from speedgym.model import state
from speedgym.model.allocation import POWERS
from speedgym.model.episode import WORK_PER_CALL, Episode, Progress, play
from speedgym.model.jobs import Jobs
from speedgym.model.machine import Machine
from speedgym.model.outcome import Outcome
from speedgym.model.policy import Policy
from speedgym.model.problem import Problem
from speedgym.model.simulate import check_policy, finished_outcome, is_compiled, play_function
from speedgym.support.arrays import FloatArray

_STEPS_A_CALL = 2**16


@dataclass(frozen=True, eq=False)
class Draw:
    """The power that all jobs draw together: `power[i]` from `times[i]` on. The last is 0."""

    times: FloatArray
    power: FloatArray

    @classmethod
    def of_steps(cls, starts: FloatArray, ends: FloatArray, power: FloatArray) -> "Draw":
        """From steps that follow each other, with nothing drawn in a gap between two."""
        # A step's end and the next one's start are sums that may differ by a rounding.
        is_last = np.append(starts[1:] - ends[:-1] > 4 * np.spacing(starts[1:]), True)
        places = np.flatnonzero(is_last) + 1
        times, power = np.insert(starts, places, ends[is_last]), np.insert(power, places, 0.0)
        is_change = np.diff(power, prepend=np.nan) != 0
        return cls(np.maximum.accumulate(times[is_change]), power[is_change])

    @classmethod
    def of_jobs(cls, starts: FloatArray, ends: FloatArray, power: FloatArray) -> "Draw":
        """From jobs that each draw one power from their start to their end."""
        times, moment = np.unique(np.concatenate([starts, ends]), return_inverse=True)
        total = np.cumsum(np.bincount(moment, np.concatenate([power, -power])))
        total[-1] = 0.0
        return cls(times, total.astype(np.float64))


def meter(
    policy: Policy,
    jobs: Jobs,
    problem: Problem,
    clairvoyant: bool = True,
    progress: Progress | None = None,
) -> tuple[Outcome, Draw]:
    """As `simulate`, with the power that was drawn."""
    episode = Episode(jobs, problem, progress=progress)
    check_policy(policy, jobs, clairvoyant)
    if is_compiled(policy):
        steps = _meter_rule(episode, *policy.bind_for(jobs.curve is not None, clairvoyant))
    else:
        steps = _meter_function(episode, policy, clairvoyant)
    return finished_outcome(episode), Draw.of_steps(*steps.T)


def _meter_rule(episode: Episode, address: int, parameters: FloatArray) -> FloatArray:
    """A row for each step: its start, its end and its power."""
    playing = episode.table, episode.clocks, episode.problem.calendar, episode.allocation
    parts, room = [], np.empty((_STEPS_A_CALL, 3))
    while episode.status == state.RUNNING:
        episode.status, count = _play(address, parameters, *playing, episode.machine, room)
        parts.append(room[:count].copy())
        episode.tell_progress()
    return np.concatenate(parts)


def _meter_function(episode: Episode, policy: Policy, clairvoyant: bool) -> FloatArray:
    steps = []

    def step(shares: FloatArray, hold: float) -> None:
        clock = episode.clock
        start = clock["epoch"] + clock["offset"]
        episode.step(shares, hold)
        power = episode.allocation[POWERS, : clock["last_running"]].sum()
        steps.append((start, start + clock["duration"], power))

    play_function(policy, episode, clairvoyant, step)
    return np.array(steps)


@kernel
def _play(
    address: int,
    parameters: FloatArray,
    table: FloatArray,
    clocks: state.Clocks,
    calendar: FloatArray,
    allocation: FloatArray,
    machine: Machine | None,
    steps: FloatArray,
) -> tuple[int, int]:
    """Play while `steps` has room. Returns the status, and how many were played."""
    clock: state.Clock = clocks[0]
    status, count, work = state.RUNNING, 0, WORK_PER_CALL
    while status == state.RUNNING and count < len(steps) and work > 0:
        start, power = clock.epoch + clock.offset, 0.0
        status = play(address, parameters, table, clock, calendar, allocation, 1, machine)
        for job in range(clock.last_running):
            power += allocation[POWERS, job]
        steps[count, 0], steps[count, 1], steps[count, 2] = start, start + clock.duration, power
        count, work = count + 1, work - clock.last_running
    return status, count
