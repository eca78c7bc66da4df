"""Recording an episode: its total power for bills and plots, or every step in full."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from speedgym.compiled.decorators import kernel
from speedgym.model import state
from speedgym.model.allocation import POWERS, SPEEDS
from speedgym.model.calendar import FORECASTS_SHAPE, look_ahead
from speedgym.model.episode import WORK_PER_CALL, Episode, Outcome, Progress, play
from speedgym.model.jobs import Jobs
from speedgym.model.machines import IDEAL
from speedgym.model.points import ALLOCATION_ROWS, DELAYS, TAKEN, MachineState
from speedgym.model.policy import CompiledPolicy, Policy, curve_rule_address
from speedgym.model.problem import Problem
from speedgym.model.queue import Queue, pack_queue
from speedgym.model.simulate import play_out
from speedgym.options.episode import EPISODE_OPTIONS, EpisodeOptions
from speedgym.support.arrays import FloatArray, IntArray

POWER = state.JOB_ROWS  # the row that a trajectory adds to each queued job's column


@dataclass(frozen=True, eq=False)
class PowerTrace:
    """The power that all jobs draw together: `power[i]` from `times[i]` on. The last is 0."""

    times: FloatArray
    power: FloatArray

    @classmethod
    def of_steps(cls, starts: FloatArray, ends: FloatArray, power: FloatArray) -> "PowerTrace":
        """From steps that follow each other, with nothing drawn in a gap between two."""
        # A step's end and the next one's start are sums that may differ by a rounding.
        is_last = np.append(starts[1:] - ends[:-1] > 4 * np.spacing(starts[1:]), True)
        places = np.flatnonzero(is_last) + 1
        times, power = np.insert(starts, places, ends[is_last]), np.insert(power, places, 0.0)
        is_change = np.diff(power, prepend=np.nan) != 0
        return cls(np.maximum.accumulate(times[is_change]), power[is_change])

    @classmethod
    def of_jobs(cls, starts: FloatArray, ends: FloatArray, power: FloatArray) -> "PowerTrace":
        """From jobs that each draw one power from their start to their end."""
        times, moment = np.unique(np.concatenate([starts, ends]), return_inverse=True)
        total = np.cumsum(np.bincount(moment, np.concatenate([power, -power])))
        total[-1] = 0.0
        return cls(times, total.astype(np.float64))

    def means(self, edges: FloatArray) -> FloatArray:
        """The mean power between each two edges. Before the first time it is 0."""
        times = np.append(self.times, max(self.times[-1], edges[-1]))
        energy = np.append(0, np.cumsum(self.power * np.diff(times)))
        return np.asarray(np.diff(np.interp(edges, times, energy)) / np.diff(edges))


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Every decision of an episode. Between steps, the queue is empty.

    Attributes:
        outcome: the same as `simulate` gives.
        clocks: the clock at each decision, with `duration` that of the step that follows.
        columns: the queues of all steps, side by side, with a last row POWER. Shape
            (JOB_ROWS + 1, sum of the queues' lengths), or no columns without `per_job`.
        offsets: step i has the columns from offsets[i] to offsets[i + 1].
        machine: only for jobs with curves. The columns then have all the rows of the table,
            among them POWER, and after those the rows of the step's allocation.
    """

    outcome: Outcome
    clocks: state.Clocks
    columns: FloatArray
    offsets: IntArray
    machine: MachineState | None = None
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
        return np.array(self.clocks["accrued_cost"], dtype=np.float64)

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
    *in_order: Any,
    per_job: bool = True,
    progress: Progress | None = None,
    **options: Any,
) -> Trajectory:
    """As `simulate`, keeping every step. `per_job` takes 72 bytes for each job in each step."""
    chosen = EpisodeOptions(**dict(zip(EPISODE_OPTIONS, in_order, strict=False)), **options)
    episode = Episode(jobs, problem, chosen, None, progress)
    log = _Recorder(episode, with_clocks=True, per_job=per_job)
    outcome, clocks = play_out(policy, episode, log), log.clocks[: log.steps]
    offsets = np.concatenate([[0], np.cumsum(clocks["arrived"] - clocks["first"])])
    columns = log.columns[:, : log.filled]
    return Trajectory(outcome, clocks, columns, offsets, episode.machine_state, problem.calendar)


def meter(
    policy: Policy, episode: Episode, most_steps: float = math.inf
) -> tuple[Outcome, PowerTrace]:
    """Play the episode, and keep the power of about its first `most_steps`, in 24 bytes a step."""
    log = _Recorder(episode, most_steps=most_steps)
    return play_out(policy, episode, log), PowerTrace.of_steps(*log.power[: log.steps].T)


class _Recorder:
    """Drives an episode, and writes its steps into arrays that grow. An empty one is not kept."""

    def __init__(
        self,
        episode: Episode,
        with_clocks: bool = False,
        per_job: bool = False,
        most_steps: float = math.inf,
    ) -> None:
        count, machine = len(episode.jobs), episode.machine
        self.episode, self._most_steps = episode, most_steps
        self.power = np.empty((int(min(2 * count + 64, most_steps)), 3))  # start, end and power
        self.clocks = np.empty(len(self.power) * with_clocks, state.CLOCK)
        rows = POWER + 1 if machine is IDEAL else machine.table_rows + machine.allocation_rows
        self.columns = np.empty((rows, min(64 * count, count + 2**20) * per_job))
        self.steps = self.filled = 0

    def step(self, shares: FloatArray, hold: float) -> None:
        """Play a Python policy's decision, as a rule that decides nothing else."""
        if self.steps >= self._most_steps:
            return self.episode.step(shares, hold)
        is_ideal = self.episode.machine is IDEAL
        address = _AS_GIVEN.bind(True)[0] if is_ideal else curve_rule_address(_as_given_on_curves)
        self._play(address, np.append(shares, hold), work=1)

    def play_rule(self, address: int, parameters: FloatArray) -> None:
        while self.episode.status == state.RUNNING and self.steps < self._most_steps:
            self._play(address, parameters, WORK_PER_CALL)
            self.episode.report_progress()
        self.episode.play_rule(address, parameters)

    def _play(self, address: int, parameters: FloatArray, work: int) -> None:
        episode = self.episode
        if self.steps == len(self.power):
            self.power = np.concatenate([self.power, np.empty_like(self.power)])
            self.clocks = np.concatenate([self.clocks, np.empty_like(self.clocks)])
        if not _has_room(episode.clock, self.columns, self.filled):
            self.columns = np.concatenate([self.columns, np.empty_like(self.columns)], axis=1)
        playing = episode.table, episode.clock, episode.problem.calendar, episode.allocation
        log: Any = self.power, self.clocks, self.steps, self.columns, self.filled
        episode.status, self.steps, self.filled = _play_and_log(
            address, parameters, *playing, episode.machine_state, work, *log
        )


def _as_given(
    queue: FloatArray, now: state.Clock, decision: FloatArray, shares: FloatArray
) -> float:
    for job in range(len(shares)):
        shares[job] = decision[job]
    return float(decision[-1])


def _as_given_on_curves(
    queue: FloatArray,
    now: state.Clock,
    machine: MachineState,
    decision: FloatArray,
    shares: FloatArray,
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
    machine: MachineState | None,
    work: int,
    power: FloatArray,
    clocks: state.Clocks,
    step: int,
    columns: FloatArray,
    filled: int,
) -> tuple[int, int, int]:
    """Play while the log has room. Returns the status, and the log's steps and filled columns."""
    status = state.RUNNING
    while status == state.RUNNING and work > 0:
        if step == len(power) or not _has_room(clock, columns, filled):
            break
        kept = clock.arrived - clock.first if columns.shape[1] else 0
        start, energy = clock.epoch + clock.offset, clock.energy
        if len(clocks):
            clocks[step] = clock
        for row in range(state.JOB_ROWS if machine is None else state.MACHINE_ROWS):
            for job in range(kept):
                columns[row, filled + job] = table[row, clock.first + job]
        status = play(address, parameters, table, clock, calendar, allocation, 1, machine)
        if len(clocks):
            clocks[step]["duration"] = clock.duration
        drawn = 0.0
        for job in range(clock.last_running):
            drawn += allocation[POWERS, job]
        if clock.slot:  # a job that is done early stops drawing
            drawn = (clock.energy - energy) / clock.slot
        power[step, 0], power[step, 1], power[step, 2] = start, start + clock.duration, drawn
        for job in range(kept):
            columns[POWER, filled + job] = allocation[POWERS, job]
            for row in range(0 if machine is None else ALLOCATION_ROWS):
                columns[state.MACHINE_ROWS + row, filled + job] = allocation[row, job]
        step, filled, work = step + 1, filled + kept, work - clock.last_running
    return status, step, filled
