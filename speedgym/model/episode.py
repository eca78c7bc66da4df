"""One episode's state, the ways to drive the dynamics over it, and what it came to."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from speedgym.compiled.decorators import allocating_kernel, kernel
from speedgym.compiled.simd import columns
from speedgym.model import state
from speedgym.model.allocation import POWERS
from speedgym.model.dynamics import SIMULTANEOUS, collect_cost, start, step
from speedgym.model.jobs import Jobs, require_jobs
from speedgym.model.machines import machine_of
from speedgym.model.points import MachineState
from speedgym.model.policy import decide
from speedgym.model.problem import Problem, require_problem
from speedgym.model.queue import Queue, pack_queue
from speedgym.model.stalling import check_step_count
from speedgym.options.episode import DEFAULT_OPTIONS, EpisodeOptions
from speedgym.support.arrays import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Outcome:
    """The totals of an episode, and each job's part. Arrays are in the order of the `Jobs` given.

    Attributes:
        cost: weighted flow time plus priced energy.
        flow_time: the jobs' total time in the system, unweighted.
        energy: the total energy, unpriced.
        completion: when each job left.
        job_flow_time: each job's completion minus its arrival, free of their rounding.
        job_energy: the energy that each job used.
        steps: how many decisions were made.

    Only for jobs with curves, and else None:
        start: when each job first ran.
        wait: its flow time less the time that it spent working. So a restart counts.
        restarts: how often it restarted.
    """

    cost: float
    flow_time: float
    energy: float
    completion: FloatArray = field(repr=False)
    job_flow_time: FloatArray = field(repr=False)
    job_energy: FloatArray = field(repr=False)
    steps: int
    start: FloatArray | None = field(default=None, repr=False)
    wait: FloatArray | None = field(default=None, repr=False)
    restarts: IntArray | None = field(default=None, repr=False)


Progress: TypeAlias = Callable[[float, float], None]  # hears what is done, and what there is in all

# Compiled code returns to Python after touching this many jobs, so that Ctrl-C gets through.
WORK_PER_CALL = 500_000

# NumPy takes longer to copy a record, field by field, than a short episode takes to play.
_UNLIMITED_CLOCK = state.new_clocks(1, DEFAULT_OPTIONS).tobytes()


@functools.lru_cache(maxsize=64)
def _constant(value: float) -> FloatArray:
    array = np.array([value])
    array.setflags(write=False)  # as the arrays of Jobs are, so that `start` compiles once
    return array


_UNIT_WEIGHT = _constant(1.0)


def job_arrays(jobs: Jobs, problem: Problem) -> tuple[FloatArray, ...]:
    """The last four arguments of `dynamics.start`."""
    alpha = _constant(problem.alpha) if jobs.alpha is None else jobs.alpha
    return jobs.arrival, jobs.size, alpha, _UNIT_WEIGHT if jobs.weight is None else jobs.weight


class Episode:
    """Jobs under way. `status` is one of `state`'s RUNNING, FINISHED, STALLED, OUT_OF_STEPS."""

    def __init__(
        self,
        jobs: Jobs,
        problem: Problem,
        options: EpisodeOptions = DEFAULT_OPTIONS,
        max_steps: int | None = None,
        progress: Progress | None = None,
    ) -> None:
        self.jobs, self.problem = require_jobs(jobs), require_problem(problem)
        self.options, self.progress, self.status = options, progress, state.RUNNING
        self.machine = machine = machine_of(jobs)
        if options.ticks() or max_steps is not None:
            self.clocks = state.new_clocks(1, options, max_steps)
        else:
            self.clocks = np.frombuffer(bytearray(_UNLIMITED_CLOCK), state.CLOCK)
        machine.require_fit(jobs, problem)
        check_step_count(jobs, problem, options)
        self.table = np.empty((machine.table_rows, len(jobs)))
        self.allocation = np.empty((machine.allocation_rows, len(jobs)))
        start_at(self.table, self.clocks, 0, problem.calendar, *job_arrays(jobs, problem))
        self.machine_state = machine.install(self.table, self.clocks, 0, jobs, problem)

    @property
    def clock(self) -> state.Clock:
        return self.clocks[0]

    def queue(self, clairvoyant: bool = True) -> Queue:
        clock = self.clock
        queued = self.table[:, clock["first"] : clock["arrived"]]
        return pack_queue(queued, clock, clairvoyant, self.machine_state)

    def step(self, shares: FloatArray, hold: float = math.inf) -> None:
        """Play one decision: a share for each queued job."""
        playing = self.table, self.clocks, self.problem.calendar
        self.status = _step(*playing, shares, hold, self.allocation, self.machine_state)

    def play_rule(self, address: int, parameters: FloatArray, ceiling: float | None = None) -> None:
        """Let a compiled rule decide until the episode stops, or is seen to cost `ceiling`."""
        playing = self.table, self.clocks, self.problem.calendar, self.allocation
        while self.status == state.RUNNING:
            self.status = _play(address, parameters, *playing, self.machine_state)
            if ceiling is not None and not self.clock["accrued_cost"] < ceiling:
                self.status = state.OUT_OF_STEPS
            self.report_progress()

    def report_progress(self) -> None:
        """How many jobs are done, to whoever listens."""
        if self.progress:
            self.progress(int(self.clock["first"]), len(self.jobs))

    def outcome(self) -> Outcome:
        """The results of a finished episode."""
        return read_outcome(self.table, self.clocks)


def read_outcome(table: FloatArray, clocks: state.Clocks) -> Outcome:
    cost, flow_time, energy, steps, per_job = _results(table, clocks)
    real = _waits(table, per_job.shape[1]) if len(table) == state.MACHINE_ROWS else ()
    return Outcome(cost, flow_time, energy, per_job[0], per_job[1], per_job[2], steps, *real)


@allocating_kernel
def _waits(table: FloatArray, count: int) -> tuple[FloatArray, FloatArray, IntArray]:
    start, wait, restarts = np.empty(count), np.empty(count), np.empty(count, np.int64)
    for column in range(count):
        job, flow_time = int(table[state.INDEX, column]), table[state.FLOW_TIME, column]
        start[job], restarts[job] = table[state.START, column], table[state.RESTARTS, column]
        idle = flow_time - table[state.WORKING, column]
        wait[job] = idle if idle > SIMULTANEOUS * flow_time else 0.0
    return start, wait, restarts


def start_at(
    table: FloatArray, clocks: state.Clocks, index: int, calendar: FloatArray, *jobs: FloatArray
) -> None:
    """`start` on clocks[index], with the `job_arrays` of jobs in any order."""
    if _start(table, clocks, index, calendar, *jobs):
        return
    # Sorting in the kernel would double the time that a first use compiles for.
    order = np.argsort(jobs[0], kind="stable")
    in_order = [each[order] if len(each) > 1 else each for each in jobs]
    for each in in_order:
        each.setflags(write=False)
    _start(table, clocks, index, calendar, *in_order)
    table[state.INDEX, : len(order)] = order


@kernel
def _start(
    table: FloatArray,
    clocks: state.Clocks,
    index: int,
    calendar: FloatArray,
    arrival: FloatArray,
    size: FloatArray,
    alpha: FloatArray,
    weight: FloatArray,
) -> bool:
    """From Python, an array is far quicker to pass than its record."""
    return start(table, clocks[index], calendar, arrival, size, alpha, weight)


@kernel
def _step(
    table: FloatArray,
    clocks: state.Clocks,
    calendar: FloatArray,
    shares: FloatArray,
    hold: float,
    allocation: FloatArray,
    machine: MachineState | None,
) -> int:
    return step(table, clocks[0], calendar, shares, hold, allocation, machine)


@kernel
def _play(
    address: int,
    parameters: FloatArray,
    table: FloatArray,
    clocks: state.Clocks,
    calendar: FloatArray,
    allocation: FloatArray,
    machine: MachineState | None,
) -> int:
    return play(address, parameters, table, clocks[0], calendar, allocation, WORK_PER_CALL, machine)


@kernel
def play(
    address: int,
    parameters: FloatArray,
    table: FloatArray,
    clock: state.Clock,
    calendar: FloatArray,
    allocation: FloatArray,
    work: int,
    machine: MachineState | None = None,
) -> int:
    """Play a rule until the episode stops or `work` jobs have been touched; one step at least."""
    while True:
        queue = columns(table, clock.first, state.visible_count(clock))
        shares = columns(allocation[POWERS], 0, queue.shape[1])
        hold = decide(address, queue, clock, machine, parameters, shares)
        status = step(table, clock, calendar, shares, hold, allocation, machine)
        work -= len(shares)
        if status != state.RUNNING or work <= 0:
            return status


@allocating_kernel
def _results(
    table: FloatArray, clocks: state.Clocks
) -> tuple[float, float, float, int, FloatArray]:
    clock: state.Clock = clocks[0]
    collect_cost(clock)
    per_job = np.empty((3, clock.count))
    for column in range(clock.count):
        job = int(table[state.INDEX, column])
        per_job[0, job] = table[state.COMPLETION, column]
        per_job[1, job] = table[state.FLOW_TIME, column]
        per_job[2, job] = table[state.ENERGY, column]
    return clock.cost, clock.flow_time, clock.energy, clock.steps, per_job
