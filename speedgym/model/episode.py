"""One episode's state, and the ways to drive the dynamics over it."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from speedgym.compiled.decorators import allocating_kernel, kernel
from speedgym.compiled.simd import columns
from speedgym.model import checks, state
from speedgym.model.allocation import POWERS
from speedgym.model.dynamics import SIMULTANEOUS, settle, start, step
from speedgym.model.forecast import FORECASTS_SHAPE
from speedgym.model.installing import install, require_fit
from speedgym.model.jobs import Jobs, require_jobs
from speedgym.model.machine import ALLOCATION_ROWS, Machine
from speedgym.model.outcome import Outcome
from speedgym.model.packing import pack_queue
from speedgym.model.policy import decide
from speedgym.model.problem import Problem, require_problem
from speedgym.model.queue import Queue
from speedgym.model.stalling import refuse_endless
from speedgym.support.arrays import FloatArray, IntArray

Progress: TypeAlias = Callable[[float, float], None]  # hears what is done, and what there is in all

# Compiled code returns to Python after touching this many jobs, so that Ctrl-C gets through.
WORK_PER_CALL = 500_000

# NumPy takes longer to copy a record, field by field, than a short episode takes to play.
_UNLIMITED_CLOCK = state.new_clocks(1).tobytes()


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


def rows_for(jobs: Jobs) -> tuple[int, int]:
    """How many the table has, and how many an allocation."""
    return (state.TABLE_ROWS, 2) if jobs.curve is None else (state.MACHINE_ROWS, ALLOCATION_ROWS)


class Episode:
    """Jobs under way. `status` is one of `state`'s RUNNING, FINISHED, STALLED, OUT_OF_STEPS."""

    def __init__(
        self,
        jobs: Jobs,
        problem: Problem,
        slot: float | None = None,
        max_hold: float | None = None,
        max_steps: int | None = None,
        progress: Progress | None = None,
    ) -> None:
        self.jobs, self.problem = require_jobs(jobs), require_problem(problem)
        self.progress = progress
        if slot is None and max_hold is None and max_steps is None:
            self.clocks = np.frombuffer(bytearray(_UNLIMITED_CLOCK), state.CLOCK)
        else:
            slot, max_hold, max_steps = check_timing(slot, max_hold, max_steps)
            self.clocks = state.new_clocks(1, slot, max_hold, None, max_steps)
        require_fit(jobs, problem)
        refuse_endless(jobs, problem, slot, max_hold)
        table_rows, allocation_rows = rows_for(jobs)
        self.table = np.empty((table_rows, len(jobs)))
        self.allocation = np.empty((allocation_rows, len(jobs)))
        self.status = state.RUNNING
        start_at(self.table, self.clocks, 0, problem.calendar, *job_arrays(jobs, problem))
        self.machine = None
        if jobs.curve is not None:
            self.machine = Machine(jobs.curve.points, np.empty(FORECASTS_SHAPE))
            install(self.table, self.clocks, 0, self.machine.forecasts, jobs, problem)

    @property
    def clock(self) -> state.Clock:
        return self.clocks[0]

    def queue(self, clairvoyant: bool = True) -> Queue:
        clock = self.clock
        queued = self.table[:, clock["first"] : clock["arrived"]]
        return pack_queue(queued, clock, clairvoyant, self.machine)

    def step(self, shares: FloatArray, hold: float = math.inf) -> None:
        """Play one decision: a share for each queued job."""
        playing = self.table, self.clocks, self.problem.calendar
        self.status = _step(*playing, shares, hold, self.allocation, self.machine)

    def play_rule(self, address: int, parameters: FloatArray, ceiling: float | None = None) -> None:
        """Let a compiled rule decide until the episode stops, or is seen to cost `ceiling`."""
        calendar = self.problem.calendar
        while self.status == state.RUNNING:
            self.status = _play(
                address,
                parameters,
                self.table,
                self.clocks,
                calendar,
                self.allocation,
                self.machine,
            )
            if ceiling is not None and not self.clock["unpaid"] < ceiling:
                self.status = state.OUT_OF_STEPS
            if self.progress:
                self.tell_progress()

    def tell_progress(self) -> None:
        """How many jobs are done, to whoever listens."""
        if self.progress:
            self.progress(int(self.clock["first"]), len(self.jobs))

    def outcome(self) -> Outcome:
        """The results of a finished episode."""
        cost, flow_time, energy, steps, per_job = _results(self.table, self.clocks)
        outcome = Outcome(cost, flow_time, energy, per_job[0], per_job[1], per_job[2], steps)
        return outcome if self.machine is None else _with_waits(outcome, self.table)


def _with_waits(outcome: Outcome, table: FloatArray) -> Outcome:
    start, wait, restarts = _waits(table, len(outcome.completion))
    return dataclasses.replace(outcome, start=start, wait=wait, restarts=restarts)


@allocating_kernel
def _waits(table: FloatArray, count: int) -> tuple[FloatArray, FloatArray, IntArray]:
    start, wait, restarts = np.empty(count), np.empty(count), np.empty(count, np.int64)
    for column in range(count):
        job, flow_time = int(table[state.INDEX, column]), table[state.FLOW_TIME, column]
        start[job], restarts[job] = table[state.START, column], table[state.RESTARTS, column]
        idle = flow_time - table[state.WORKING, column]
        wait[job] = idle if idle > SIMULTANEOUS * flow_time else 0.0
    return start, wait, restarts


def check_timing(
    slot: float | None, max_hold: float | None, max_steps: int | None
) -> tuple[float | None, float | None, int | None]:
    return (
        checks.optional_number("slot", slot, checks.POSITIVE),
        checks.optional_number("max_hold", max_hold, checks.POSITIVE),
        None if max_steps is None else checks.whole_number("max_steps", max_steps, 1, 2**62),
    )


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
    machine: Machine | None,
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
    machine: Machine | None,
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
    machine: Machine | None = None,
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
    settle(clock)
    per_job = np.empty((3, clock.count))
    for column in range(clock.count):
        job = int(table[state.INDEX, column])
        per_job[0, job] = table[state.COMPLETION, column]
        per_job[1, job] = table[state.FLOW_TIME, column]
        per_job[2, job] = table[state.ENERGY, column]
    return clock.cost, clock.flow_time, clock.energy, clock.steps, per_job
