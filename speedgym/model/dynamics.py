"""The dynamics: the only code that advances time. It knows no policy.

`start` loads an episode. A `step` has three parts: allocate (in `allocation`, or in `points` for
a real one), advance and charge. The last two work from each job's power and speed, so they serve
both. What then happens at the event is in `events`.

`machine` is None for the paper's ideal machine. Each test of that is made when compiling.
"""

import math

import numpy as np

from speedgym.compiled.decorators import inline_kernel, kernel
from speedgym.compiled.intrinsics import blocks
from speedgym.compiled.simd import (
    broadcast,
    columns,
    count_true,
    first_true,
    load,
    maximum,
    minimum,
    positions,
    store,
    total,
    where,
)
from speedgym.model.allocation import POWERS, SPEEDS, allocate
from speedgym.model.calendar import look_ahead
from speedgym.model.events import begin_decision, next_arrival, retire
from speedgym.model.points import DELAYS, MachineState, allocate_points, occupy
from speedgym.model.stalling import LEAST_SHARE, first_review, is_out_of_steps
from speedgym.model.state import (
    ALPHA,
    ARRIVAL,
    ARRIVAL_LOG,
    ATTAINED,
    ENERGY,
    EQUAL_POWER,
    FINISHED,
    INDEX,
    MEMO,
    OUT_OF_STEPS,
    REMAINING,
    RUNNING,
    STALLED,
    WEIGHT,
    Clock,
    time_since,
)
from speedgym.support.arrays import FloatArray

# Events this close, relative to a job's size or to the wait for them, are simultaneous.
SIMULTANEOUS = 1e-12


@kernel
def start(
    table: FloatArray,
    clock: Clock,
    calendar: FloatArray,
    arrival: FloatArray,
    size: FloatArray,
    alpha: FloatArray,
    weight: FloatArray,
) -> bool:
    """Load the jobs and go to the first decision. One `alpha` or `weight` serves all jobs.

    Returns False, and does nothing, unless they are in the order of their arrival.
    """
    if not _is_sorted(arrival):
        return False
    loaded = columns(table, 0, len(arrival))
    for job in blocks(len(arrival)):
        store(loaded[REMAINING], job, load(size, job, 0.0))
        store(loaded[ARRIVAL], job, load(arrival, job, 0.0))
        store(loaded[ALPHA], job, load(alpha, job, alpha[0]))
        store(loaded[WEIGHT], job, load(weight, job, weight[0]))
        store(loaded[INDEX], job, positions(job))
        store(loaded[ATTAINED], job, 0.0)
        store(loaded[ENERGY], job, 0.0)
        store(loaded[MEMO], job, -1.0)
        store(loaded[EQUAL_POWER], job, -1.0)
        store(loaded[ARRIVAL_LOG], job, load(arrival, job, 0.0))
    clock.count = len(arrival)
    clock.has_one_alpha, clock.one_alpha = _are_all(alpha, alpha[0]), alpha[0]
    clock.has_unit_weights = _are_all(weight, 1.0)
    clock.first = clock.arrived = clock.steps = clock.last_first = clock.last_running = 0
    clock.epoch = clock.offset = clock.change_at = clock.duration = clock.power_per_share = 0.0
    clock.accrued_cost = clock.cost = clock.flow_time = clock.energy = clock.busy_time = 0.0
    clock.overflowed = False
    clock.next_review = first_review(clock)
    begin_decision(table, clock, calendar)
    return True


@inline_kernel
def _is_sorted(arrival: FloatArray) -> bool:
    earlier, later, falls = arrival, columns(arrival, 1, len(arrival) - 1), 0
    for job in blocks(len(later)):
        falls += count_true(load(later, job, math.inf) < load(earlier, job, 0.0))
    return falls == 0


@inline_kernel
def _are_all(values: FloatArray, value: float) -> bool:
    others = 0
    for job in range(len(values)):
        others += values[job] != value
    return others == 0


@inline_kernel
def step(
    table: FloatArray,
    clock: Clock,
    calendar: FloatArray,
    shares: FloatArray,
    hold: float,
    allocation: FloatArray,
    machine: MachineState | None = None,
) -> int:
    """Hold `shares` until the next event, or for `hold` if that is sooner.

    Returns RUNNING, FINISHED, OUT_OF_STEPS, or STALLED, in which case no time has passed.
    `allocation` keeps the step's powers and speeds.
    """
    if machine is None:
        to_completion = allocate(table, clock, shares, allocation)
    else:
        to_completion = allocate_points(table, clock, machine.curves, shares, allocation)
    energy = advance(table, clock, allocation, hold, to_completion, machine)
    charge(table, clock, energy)
    status = end_step(table, clock, calendar)
    if machine is not None:
        look_ahead(clock, calendar, machine.forecasts)
    return status


@inline_kernel
def advance(
    table: FloatArray,
    clock: Clock,
    allocation: FloatArray,
    hold: float,
    to_completion: float,
    machine: MachineState | None = None,
) -> float:
    """Run the jobs up to the next event. Returns the energy that they drew."""
    set_duration(table, clock, hold, to_completion)
    if machine is not None:
        occupy(table, clock, allocation)
    return do_work(table, clock, allocation, machine)


@inline_kernel
def set_duration(table: FloatArray, clock: Clock, hold: float, to_completion: float) -> None:
    """Find how long the step lasts: for ever, if it is a stall."""
    to_outside_event = -time_since(clock, _outside_event(table, clock))
    to_interruption = min(to_outside_event, min(hold, clock.max_hold))
    duration = clock.slot if clock.slot else min(to_completion, to_interruption)
    is_stalled = clock.spent < LEAST_SHARE and to_interruption == math.inf
    clock.duration = math.inf if is_stalled else duration


@inline_kernel
def do_work(
    table: FloatArray, clock: Clock, allocation: FloatArray, machine: MachineState | None = None
) -> float:
    """Run the jobs for the step, and note which have no work left. Returns the energy."""
    duration, slotted = clock.duration, clock.slot > 0
    if duration == math.inf:
        return 0.0
    allocation = columns(allocation, 0, clock.last_running)
    running, energy = columns(table, clock.first, clock.last_running), broadcast(0.0)
    finished = finished_place = 0
    for job in blocks(running.shape[1]):
        speed = load(allocation[SPEEDS], job, 0.0)
        if machine is not None and not count_true(speed > 0):
            continue
        remaining = load(running[REMAINING], job, 1.0)
        # In a slot, a job that is done early stops drawing power.
        if machine is None:
            busy = minimum(remaining / speed, duration) if slotted else broadcast(duration)
            work = speed * busy
        else:
            delay = load(allocation[DELAYS], job, 0.0)
            to_end = delay + remaining / speed
            busy = minimum(to_end, duration)
            # Taking a long restart off again would lose a short job's digits.
            work = where(to_end <= duration, remaining, speed * maximum(duration - delay, 0.0))
        used = load(allocation[POWERS], job, 0.0) * busy
        attained = load(running[ATTAINED], job, 0.0) + work
        is_done = remaining - work <= SIMULTANEOUS * attained
        store(running[REMAINING], job, where(is_done, 0.0, remaining - work))
        store(running[ATTAINED], job, attained)
        if not clock.totals_only:
            store(running[ENERGY], job, load(running[ENERGY], job, 0.0) + used)
        energy += used
        finished += count_true(is_done)
        finished_place = job + first_true(is_done) if count_true(is_done) else finished_place
    clock.finished, clock.finished_place = finished, finished_place
    return float(total(energy))


@inline_kernel
def charge(table: FloatArray, clock: Clock, energy: float) -> None:
    """Run up the step's cost: the flow time of all queued jobs, seen or not, and the energy."""
    if clock.duration == math.inf:
        return
    queued = clock.arrived - clock.first
    weight = float(queued)
    if not clock.has_unit_weights:
        weights, sums = columns(table[WEIGHT], clock.first, queued), broadcast(0.0)
        for job in blocks(queued):
            sums += load(weights, job, 0.0)
        weight = total(sums)
    clock.accrued_cost += weight * clock.duration
    clock.accrued_cost += clock.energy_weight * energy
    clock.flow_time += queued * clock.duration
    clock.energy += energy


@inline_kernel
def end_step(table: FloatArray, clock: Clock, calendar: FloatArray) -> int:
    """Move the clock, let jobs leave and arrive, and return what `step` returns."""
    if clock.duration == math.inf:
        return STALLED
    _move_clock(clock, _outside_event(table, clock))
    if clock.finished:
        retire(table, clock)
    if clock.first == clock.count:
        return FINISHED
    begin_decision(table, clock, calendar)
    if clock.steps >= clock.next_review and is_out_of_steps(table, clock, calendar):
        return OUT_OF_STEPS
    return RUNNING


@inline_kernel
def collect_cost(clock: Clock) -> float:
    """Add the cost run up since the last call to `clock.cost`, and return it."""
    due: float = clock.accrued_cost
    clock.cost += due
    clock.accrued_cost = 0.0
    return due


@inline_kernel
def _outside_event(table: FloatArray, clock: Clock) -> float:
    """When the next arrival, or change of budget or price, comes."""
    return float(min(next_arrival(table, clock), clock.change_at))


@inline_kernel
def _move_clock(clock: Clock, outside_event: float) -> None:
    to_outside_event = -time_since(clock, outside_event)
    clock.steps += 1
    clock.busy_time += clock.duration
    if clock.slot:
        clock.epoch = (np.rint(clock.epoch / clock.slot) + 1) * clock.slot
    elif to_outside_event - clock.duration <= SIMULTANEOUS * (clock.offset + clock.duration):
        clock.epoch, clock.offset = outside_event, 0.0
    else:
        clock.offset += clock.duration
