"""An episode step by step, for pictures and for training."""

from dataclasses import dataclass

import numpy as np

from speedgym.compiled.decorators import kernel
from speedgym.model import state
from speedgym.model.allocation import POWERS, SPEEDS
from speedgym.model.episode import WORK_PER_CALL, Episode, Progress, play
from speedgym.model.forecast import FORECASTS_SHAPE, look_ahead
from speedgym.model.jobs import Jobs
from speedgym.model.machine import ALLOCATION_ROWS, DELAYS, TAKEN, Machine
from speedgym.model.outcome import Outcome
from speedgym.model.packing import pack_queue
from speedgym.model.policy import CompiledPolicy, Policy, curve_rule_address
from speedgym.model.problem import Problem
from speedgym.model.queue import Queue
from speedgym.model.simulate import check_policy, finished_outcome, is_compiled, play_function
from speedgym.support.arrays import FloatArray, IntArray

POWER = state.JOB_ROWS  # the row that a trajectory adds to each queued job's column


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Every decision of an episode. Between steps, the queue is empty.

    Attributes:
        outcome: the same as `simulate` gives.
        clocks: the clock at each decision, with `duration` that of the step that follows.
        columns: the queues of all steps, side by side, with a last row POWER. Shape
            (JOB_ROWS + 1, sum of the queues' lengths), or no columns without `per_job`.
        offsets: step i has the columns from offsets[i] to offsets[i + 1].
        machine, calendar: only for jobs with curves. The columns then have all the rows of the
            table, among them POWER, and after those the rows of the step's allocation.
    """

    outcome: Outcome
    clocks: state.Clocks
    columns: FloatArray
    offsets: IntArray
    machine: Machine | None = None
    calendar: FloatArray | None = None

    def __len__(self) -> int:
        return len(self.clocks)

    @property
    def time(self) -> FloatArray:
        """When each step starts."""
        return np.asarray(self.clocks["epoch"] + self.clocks["offset"], dtype=np.float64)

    @property
    def duration(self) -> FloatArray:
        return np.array(self.clocks["duration"], dtype=np.float64)

    @property
    def power_budget(self) -> FloatArray:
        return np.array(self.clocks["power_budget"], dtype=np.float64)

    @property
    def total_power(self) -> FloatArray:
        """The power drawn during each step; in a slot, its average."""
        energy = np.diff(self.clocks["energy"], append=self.outcome.energy)
        # A difference of running totals is rough for a very short step.
        return np.minimum(energy / self.duration, self.power_budget)

    @property
    def cost(self) -> FloatArray:
        """The cost so far, as each step starts."""
        return np.array(self.clocks["unpaid"], dtype=np.float64)

    def queue(self, step: int) -> Queue:
        """The queue as a step starts."""
        clocks, machine = self.clocks[[step]], self.machine
        if machine is not None:
            machine = machine._replace(forecasts=np.empty(FORECASTS_SHAPE))
            clocks["forecasts_expire"] = 0.0
            look_ahead(clocks[0], self.calendar, machine.forecasts)  # type: ignore[arg-type]
        return pack_queue(self._columns(step), clocks[0], True, machine)

    def power(self, step: int) -> FloatArray:
        """The power given to each job of `queue(step)`."""
        return np.array(self._columns(step)[POWER])

    def processors(self, step: int) -> FloatArray:
        """On a real machine, how many each job of `queue(step)` takes."""
        return self._allocated(step, TAKEN)

    def restarting(self, step: int) -> FloatArray:
        """On a real machine, for how long each job of `queue(step)` restarts before it works."""
        return self._allocated(step, DELAYS)

    def speed(self, step: int) -> FloatArray:
        """The speed given to each job of `queue(step)`."""
        if self.machine is None:
            return np.array(self.power(step) ** (1 / self._columns(step)[state.ALPHA]))
        return self._allocated(step, SPEEDS)

    def _allocated(self, step: int, row: int) -> FloatArray:
        if self.machine is None:
            raise ValueError("these jobs have no curves, so they hold no processors.")
        return np.array(self._columns(step)[state.MACHINE_ROWS + row])

    def _columns(self, step: int) -> FloatArray:
        if self.columns.shape[1] == 0:
            raise ValueError("this trajectory has totals only; record it with per_job=True.")
        step = range(len(self))[step]
        return self.columns[:, self.offsets[step] : self.offsets[step + 1]]


def record(
    policy: Policy,
    jobs: Jobs,
    problem: Problem,
    slot: float | None = None,
    max_hold: float | None = None,
    clairvoyant: bool = True,
    per_job: bool = True,
    progress: Progress | None = None,
) -> Trajectory:
    """As `simulate`, keeping every step. `per_job` takes 72 bytes for each job in each step."""
    log = _Log(Episode(jobs, problem, slot, max_hold, None, progress), per_job)
    check_policy(policy, jobs, clairvoyant)
    if is_compiled(policy):
        log.play_rule(*policy.bind_for(jobs.curve is not None, clairvoyant))
    else:
        play_function(policy, log.episode, clairvoyant, log.step)
    clocks = log.clocks[: log.steps]
    offsets = np.concatenate([[0], np.cumsum(clocks["arrived"] - clocks["first"])])
    steps, machine = (clocks, log.columns[:, : log.filled], offsets), log.episode.machine
    calendar = None if machine is None else problem.calendar
    return Trajectory(finished_outcome(log.episode), *steps, machine, calendar)


class _Log:
    """Growing arrays that an episode's steps are written into."""

    def __init__(self, episode: Episode, per_job: bool) -> None:
        count = len(episode.jobs)
        self.episode = episode
        self.clocks = np.empty(2 * count + 64, state.CLOCK)
        rows = POWER + 1 if episode.machine is None else state.MACHINE_ROWS + ALLOCATION_ROWS
        self.columns = np.empty((rows, min(64 * count, count + 2**20) if per_job else 0))
        self.steps = self.filled = 0

    def step(self, shares: FloatArray, hold: float) -> None:
        """Play a Python policy's decision, as a rule that decides nothing else."""
        is_ideal = self.episode.machine is None
        address = _AS_GIVEN.bind(True)[0] if is_ideal else curve_rule_address(_as_given_on_curves)
        self._play(address, np.append(shares, hold), work=1)

    def play_rule(self, address: int, parameters: FloatArray) -> None:
        while self.episode.status == state.RUNNING:
            self._play(address, parameters, WORK_PER_CALL)
            self.episode.tell_progress()

    def _play(self, address: int, parameters: FloatArray, work: int) -> None:
        episode = self.episode
        if self.steps == len(self.clocks):
            self.clocks = np.concatenate([self.clocks, np.empty_like(self.clocks)])
        if not _has_room(episode.clock, self.columns, self.filled):
            self.columns = np.concatenate([self.columns, np.empty_like(self.columns)], axis=1)
        playing = episode.table, episode.clock, episode.problem.calendar, episode.allocation
        log = self.clocks, self.steps, self.columns, self.filled
        episode.status, self.steps, self.filled = _play_and_log(
            address, parameters, *playing, episode.machine, work, *log
        )


def _as_given(
    queue: FloatArray, now: state.Clock, decision: FloatArray, shares: FloatArray
) -> float:
    for job in range(len(shares)):
        shares[job] = decision[job]
    return float(decision[-1])


def _as_given_on_curves(
    queue: FloatArray, now: state.Clock, machine: Machine, decision: FloatArray, shares: FloatArray
) -> float:
    shares[:] = decision[:-1]
    return float(decision[-1])


_AS_GIVEN = CompiledPolicy("as given", _as_given)


@kernel
def _has_room(clock: state.Clock, columns: FloatArray, filled: int) -> bool:
    return bool(columns.shape[1] == 0 or filled + clock.arrived - clock.first <= columns.shape[1])


@kernel
def _play_and_log(
    address: int,
    parameters: FloatArray,
    table: FloatArray,
    clock: state.Clock,
    calendar: FloatArray,
    allocation: FloatArray,
    machine: Machine | None,
    work: int,
    clocks: state.Clocks,
    step: int,
    columns: FloatArray,
    filled: int,
) -> tuple[int, int, int]:
    """Play while the log has room. Returns the status, and the log's steps and filled columns."""
    status = state.RUNNING
    while status == state.RUNNING and work > 0:
        if step == len(clocks) or not _has_room(clock, columns, filled):
            break
        kept = clock.arrived - clock.first if columns.shape[1] else 0
        clocks[step] = clock
        for row in range(state.JOB_ROWS if machine is None else state.MACHINE_ROWS):
            for job in range(kept):
                columns[row, filled + job] = table[row, clock.first + job]
        status = play(address, parameters, table, clock, calendar, allocation, 1, machine)
        clocks[step]["duration"] = clock.duration
        for job in range(kept):
            columns[POWER, filled + job] = allocation[POWERS, job]
            for row in range(0 if machine is None else ALLOCATION_ROWS):
                columns[state.MACHINE_ROWS + row, filled + job] = allocation[row, job]
        step, filled, work = step + 1, filled + kept, work - clock.last_running
    return status, step, filled
