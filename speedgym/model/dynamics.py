"""The dynamics: the only code that advances time. It knows no policy.

`start` loads an episode, and `advance` holds a set of shares until the next event.
"""

import math

import numpy as np

from speedgym.model.arrays import FloatArray, IntArray
from speedgym.model.calendar import SAME_MOMENT, levels_at
from speedgym.model.jit import allocating_kernel, inline_kernel, kernel
from speedgym.model.lanes import (
    WIDTH,
    Lanes,
    broadcast,
    columns,
    count_true,
    first_true,
    least,
    load,
    maximum,
    minimum,
    store,
    total,
    where,
)
from speedgym.model.powers import power
from speedgym.model.stalling import LEAST_SHARE, first_review, is_out_of_steps
from speedgym.model.state import (
    ALPHA,
    ARRIVAL,
    ARRIVAL_LOG,
    ATTAINED,
    COMPLETION,
    ENERGY,
    EQUAL_POWER,
    EQUAL_SPEED,
    FINISHED,
    FLOW_TIME,
    INDEX,
    JOB_ROWS,
    MEMO,
    OUT_OF_STEPS,
    REMAINING,
    RUNNING,
    STALLED,
    WEIGHT,
    Clock,
    time_since,
)

# Events this close, relative to a job's size or to the wait for them, are simultaneous.
SIMULTANEOUS = 1e-12
RATE_WINDOW = 16
# Shares that were meant to sum to 1 may miss it by a few roundings.
WHOLE = 1.0 + 1e-15


@allocating_kernel
def start(
    table: FloatArray,
    clock: Clock,
    calendar: FloatArray,
    arrival: FloatArray,
    size: FloatArray,
    alpha: FloatArray,
    weight: FloatArray,
) -> None:
    """Load the jobs and go to the first decision. One `alpha` or `weight` serves all jobs."""
    order = _arrival_order(arrival)
    for column, job in enumerate(order):
        table[REMAINING, column] = size[job]
        table[ARRIVAL, column] = table[ARRIVAL_LOG, column] = arrival[job]
        table[ALPHA, column] = alpha[min(job, len(alpha) - 1)]
        table[WEIGHT, column] = weight[min(job, len(weight) - 1)]
        table[INDEX, column] = job
        table[ATTAINED, column] = table[ENERGY, column] = 0.0
        table[MEMO, column] = table[EQUAL_POWER, column] = -1.0
    clock.count = len(order)
    clock.has_one_alpha = alpha.min() == alpha.max()
    clock.first = clock.arrived = clock.steps = clock.last_first = clock.last_running = 0
    clock.epoch = clock.offset = clock.change_at = clock.duration = clock.power_per_share = 0.0
    clock.unpaid = clock.cost = clock.flow_time = clock.energy = clock.busy_time = 0.0
    clock.overflowed = False
    clock.next_review = first_review(clock)
    _begin_decision(table, clock, calendar)


@allocating_kernel
def _arrival_order(arrival: FloatArray) -> IntArray:
    for job in range(1, len(arrival)):
        if arrival[job] < arrival[job - 1]:
            return np.argsort(arrival, kind="mergesort")
    return np.arange(len(arrival))


@inline_kernel
def advance(
    table: FloatArray,
    clock: Clock,
    calendar: FloatArray,
    shares: FloatArray,
    hold: float,
    speeds: FloatArray,
) -> int:
    """Hold `shares` until the next event, or for `hold` if that is sooner.

    Args:
        shares: of the budget, one for each visible job. They are clipped to [0, 1], and scaled
            down if they sum to more than 1.
        speeds: scratch space, at least as long. It keeps the step's speeds.

    Returns:
        RUNNING, FINISHED, OUT_OF_STEPS, or STALLED, in which case no time has passed.
    """
    plan(table, clock, shares, hold, speeds)
    return carry_out(table, clock, calendar, shares, speeds)


@inline_kernel
def plan(
    table: FloatArray, clock: Clock, shares: FloatArray, hold: float, speeds: FloatArray
) -> None:
    """The first half of `advance`: find the speeds, and how long the step lasts.

    It is one long chain of arithmetic. A caller with many episodes plans several before it
    carries any out, so that the processor can overlap them.
    """
    running, speeds = columns(table, clock.first, len(shares)), columns(speeds, 0, len(shares))
    spent, are_equal = _sum_of_shares(shares)
    power_per_share = clock.power_budget / (spent if spent > WHOLE else 1.0)
    if are_equal and clock.has_one_alpha:
        to_completion = _set_equal_speeds(table, running, shares[0] * power_per_share, speeds)
    else:
        to_completion = _set_speeds(running, shares, power_per_share, speeds)
    to_interruption = min(-time_since(clock, _outside_event(table, clock)), hold, clock.max_hold)
    duration = clock.slot if clock.slot else min(to_completion, to_interruption)
    is_stalled = spent < LEAST_SHARE and to_interruption == math.inf
    clock.duration = math.inf if is_stalled else duration
    clock.power_per_share = power_per_share


@inline_kernel
def carry_out(
    table: FloatArray, clock: Clock, calendar: FloatArray, shares: FloatArray, speeds: FloatArray
) -> int:
    """The second half of `advance`."""
    if clock.duration == math.inf:
        return STALLED
    running = columns(table, clock.first, len(shares))
    clock.last_first, clock.last_running = clock.first, len(shares)
    _charge_flow_time(columns(table, clock.first, clock.arrived - clock.first), clock)
    finished, first_finished = _do_work(running, clock, shares, columns(speeds, 0, len(shares)))
    _move_clock(clock, _outside_event(table, clock))
    if finished:
        _retire(running, clock, finished, first_finished)
    if clock.first == clock.count:
        return FINISHED
    _begin_decision(table, clock, calendar)
    if clock.steps >= clock.next_review and is_out_of_steps(table, clock, calendar):
        return OUT_OF_STEPS
    return RUNNING


@inline_kernel
def settle(clock: Clock) -> float:
    """Add the cost run up since the last call to `clock.cost`, and return it."""
    due: float = clock.unpaid
    clock.cost += due
    clock.unpaid = 0.0
    return due


@inline_kernel
def clipped_shares(shares: FloatArray, job: int) -> Lanes:
    return minimum(maximum(load(shares, job, 0.0), 0.0), 1.0)


@inline_kernel
def _sum_of_shares(shares: FloatArray) -> tuple[float, bool]:
    """Their sum, and whether all are one number that needs no clipping."""
    sums, first, same = broadcast(0.0), shares[0], 0
    for job in range(0, len(shares), WIDTH):
        share = clipped_shares(shares, job)
        sums += share
        same += count_true(share == first)
    return float(total(sums)), first > 0 and same == len(shares)


@inline_kernel
def _set_equal_speeds(
    table: FloatArray, running: FloatArray, drawn: float, speeds: FloatArray
) -> float:
    """As `_set_speeds`, to the digit, for like jobs on equal power: a power is rarely needed."""
    memo = len(speeds) - 1
    if table[EQUAL_POWER, memo] != drawn:
        table[EQUAL_POWER, memo] = drawn
        table[EQUAL_SPEED, memo] = least(power(broadcast(drawn), 1.0 / running[ALPHA, 0]))
    speed, shortest = table[EQUAL_SPEED, memo], broadcast(math.inf)
    for job in range(0, len(speeds), WIDTH):
        store(speeds, job, speed)
        shortest = minimum(load(running[REMAINING], job, math.inf), shortest)
    return float(least(shortest) / speed)


@inline_kernel
def _set_speeds(
    running: FloatArray, shares: FloatArray, power_per_share: float, speeds: FloatArray
) -> float:
    """Fill `speeds`, and return the time to the first completion."""
    soonest = broadcast(math.inf)
    for job in range(0, len(shares), WIDTH):
        drawn = clipped_shares(shares, job) * power_per_share
        speed = power(drawn, 1.0 / load(running[ALPHA], job, 1.0))
        store(speeds, job, speed)
        soonest = minimum(load(running[REMAINING], job, 1.0) / speed, soonest)
    return float(least(soonest))


@inline_kernel
def _next_arrival(table: FloatArray, clock: Clock) -> float:
    return float(table[ARRIVAL_LOG, clock.arrived]) if clock.arrived < clock.count else math.inf


@inline_kernel
def _outside_event(table: FloatArray, clock: Clock) -> float:
    """When the next arrival, or change of budget or price, comes."""
    return float(min(_next_arrival(table, clock), clock.change_at))


@inline_kernel
def _charge_flow_time(queue: FloatArray, clock: Clock) -> None:
    weights = broadcast(0.0)
    for job in range(0, queue.shape[1], WIDTH):
        weights += load(queue[WEIGHT], job, 0.0)
    clock.unpaid += total(weights) * clock.duration
    clock.flow_time += queue.shape[1] * clock.duration


@inline_kernel
def _do_work(
    running: FloatArray, clock: Clock, shares: FloatArray, speeds: FloatArray
) -> tuple[int, int]:
    """Run the jobs for the step. Returns how many have no work left, and the first of them."""
    duration, power_per_share, slotted = clock.duration, clock.power_per_share, clock.slot > 0
    energy = broadcast(0.0)
    finished, first_finished = 0, len(shares)
    for job in range(0, len(shares), WIDTH):
        speed, remaining = load(speeds, job, 0.0), load(running[REMAINING], job, 1.0)
        # In a slot, a job that is done early stops drawing power.
        busy = minimum(remaining / speed, duration) if slotted else broadcast(duration)
        used = clipped_shares(shares, job) * power_per_share * busy
        work = speed * busy
        attained = load(running[ATTAINED], job, 0.0) + work
        is_done = remaining - work <= SIMULTANEOUS * attained
        store(running[REMAINING], job, where(is_done, 0.0, remaining - work))
        store(running[ATTAINED], job, attained)
        store(running[ENERGY], job, load(running[ENERGY], job, 0.0) + used)
        energy += used
        done = count_true(is_done)
        finished += done
        first_finished = min(first_finished, job + first_true(is_done) if done else len(shares))
    clock.energy += total(energy)
    clock.unpaid += clock.energy_weight * total(energy)
    return finished, first_finished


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


@inline_kernel
def _retire(running: FloatArray, clock: Clock, finished: int, first_finished: int) -> None:
    """Move the finished jobs to the front of the queue, and the queue's start past them."""
    if finished == 1:
        _move_to_front(running, first_finished)
    else:
        _gather_finished(running)
    for job in range(finished):
        running[FLOW_TIME, job] = time_since(clock, running[ARRIVAL, job])
        running[COMPLETION, job] = clock.epoch + clock.offset
    clock.first += finished


@inline_kernel
def _move_to_front(running: FloatArray, job: int) -> None:
    older, shifted = columns(running, 0, job), columns(running, 1, job)
    arrival, attained = running[ARRIVAL, job], running[ATTAINED, job]
    alpha, weight = running[ALPHA, job], running[WEIGHT, job]
    index, energy = running[INDEX, job], running[ENERGY, job]
    for column in range((job - 1) // WIDTH * WIDTH, -1, -WIDTH):
        for row in range(JOB_ROWS):
            store(shifted[row], column, load(older[row], column, 0.0))
    running[ARRIVAL, 0], running[ATTAINED, 0] = arrival, attained
    running[ALPHA, 0], running[WEIGHT, 0] = alpha, weight
    running[INDEX, 0], running[ENERGY, 0] = index, energy


@kernel
def _gather_finished(running: FloatArray) -> None:
    """Swap any number of finished jobs to the front in one pass, keeping the others in order."""
    place = running.shape[1] - 1
    for job in range(place, -1, -1):
        if running[REMAINING, job] > 0:
            for row in range(JOB_ROWS):
                running[row, job], running[row, place] = running[row, place], running[row, job]
            place -= 1


@inline_kernel
def _begin_decision(table: FloatArray, clock: Clock, calendar: FloatArray) -> None:
    """Skip idle time, let in the jobs that have arrived, and update what a policy sees."""
    if clock.first == clock.arrived:
        arrival = _next_arrival(table, clock)
        if clock.slot:
            arrival = np.ceil(arrival / SAME_MOMENT / clock.slot) * clock.slot
        if arrival > clock.epoch:
            clock.epoch, clock.offset = arrival, 0.0
    _admit(table, clock)
    if clock.epoch * SAME_MOMENT >= clock.change_at:
        _read_calendar(clock, calendar)
    is_due = clock.change_at < math.inf
    clock.time_to_change = -time_since(clock, clock.change_at) if is_due else 0.0
    recent = min(clock.arrived, RATE_WINDOW)
    window = time_since(clock, table[ARRIVAL_LOG, clock.arrived - recent])
    clock.arrival_rate = recent / window if window > 0 else 0.0


@inline_kernel
def _admit(table: FloatArray, clock: Clock) -> None:
    if clock.slot:
        # The same test as rounds an arrival up to its slot, so that the two cannot disagree.
        slots = np.rint(clock.epoch / clock.slot)
        while _next_arrival(table, clock) / SAME_MOMENT / clock.slot <= slots:
            table[ARRIVAL, clock.arrived] = min(table[ARRIVAL, clock.arrived], clock.epoch)
            waited = clock.epoch - table[ARRIVAL, clock.arrived]
            clock.unpaid += table[WEIGHT, clock.arrived] * waited
            clock.flow_time += waited
            clock.arrived += 1
    else:
        while _next_arrival(table, clock) <= clock.epoch:
            clock.arrived += 1
    if clock.arrived - clock.first > clock.max_jobs:
        clock.overflowed = True


@kernel
def _read_calendar(clock: Clock, calendar: FloatArray) -> None:
    budget, price, change_at = levels_at(calendar, clock.epoch)
    clock.power_budget, clock.energy_weight, clock.change_at = budget, price, change_at
    if change_at < math.inf:
        budget, price, _ = levels_at(calendar, change_at)
    clock.next_power_budget, clock.next_energy_weight = budget, price
