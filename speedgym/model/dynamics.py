"""The dynamics: the only code that advances time. It knows no policy.

`start` loads an episode, and `advance` holds a set of shares until the next event. What happens at
the event is in `turnover`.
"""

import math

import numpy as np

from speedgym.compiled.decorators import allocating_kernel, inline_kernel
from speedgym.compiled.loops import blocks
from speedgym.compiled.powers import TINY, exp2, log2, power
from speedgym.compiled.simd import (
    Lanes,
    broadcast,
    columns,
    count_true,
    first_true,
    least,
    load,
    maximum,
    minimum,
    positions,
    store,
    total,
    where,
)
from speedgym.model.events import begin_decision, next_arrival, retire
from speedgym.model.stalling import LEAST_SHARE, first_review, is_out_of_steps
from speedgym.model.state import (
    ALPHA,
    ARRIVAL,
    ARRIVAL_LOG,
    ATTAINED,
    ENERGY,
    EQUAL_POWER,
    EQUAL_SPEED,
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
    visible_count,
)
from speedgym.support.arrays import FloatArray

# Events this close, relative to a job's size or to the wait for them, are simultaneous.
SIMULTANEOUS = 1e-12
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
    if not _is_sorted(arrival):
        _sort_by_arrival(loaded)
    for job in blocks(len(arrival)):
        store(loaded[ARRIVAL_LOG], job, load(loaded[ARRIVAL], job, 0.0))
    clock.count = len(arrival)
    clock.has_one_alpha, clock.one_alpha = alpha.min() == alpha.max(), alpha[0]
    clock.has_unit_weights = weight.min() == weight.max() == 1
    clock.first = clock.arrived = clock.steps = clock.last_first = clock.last_running = 0
    clock.epoch = clock.offset = clock.change_at = clock.duration = clock.power_per_share = 0.0
    clock.unpaid = clock.cost = clock.flow_time = clock.energy = clock.busy_time = 0.0
    clock.overflowed = False
    clock.next_review = first_review(clock)
    begin_decision(table, clock, calendar)


@inline_kernel
def _is_sorted(arrival: FloatArray) -> bool:
    earlier, later, falls = arrival, columns(arrival, 1, len(arrival) - 1), 0
    for job in blocks(len(later)):
        falls += count_true(load(later, job, math.inf) < load(earlier, job, 0.0))
    return falls == 0


@allocating_kernel
def _sort_by_arrival(loaded: FloatArray) -> None:
    order = np.argsort(np.ascontiguousarray(loaded[ARRIVAL]), kind="mergesort")
    unsorted = np.empty(len(order))
    for row in REMAINING, ARRIVAL, ALPHA, WEIGHT, INDEX:
        for job in range(len(order)):
            unsorted[job] = loaded[row, job]
        for column, job in enumerate(order):
            loaded[row, column] = unsorted[job]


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
        shares: of the budget, one for each visible job; any more are ignored. They are clipped
            to [0, 1], and scaled down if they sum to more than 1.
        speeds: scratch space, at least as long. It keeps the step's speeds.

    Returns:
        RUNNING, FINISHED, OUT_OF_STEPS, or STALLED, in which case no time has passed.
    """
    if divide_budget(clock, shares) and clock.has_one_alpha:
        to_completion = _set_equal_speeds(table, clock, shares[0], speeds)
    else:
        set_log_speeds(table, clock, shares, speeds)
        to_completion = set_speeds(table, clock, speeds)
    set_duration(table, clock, hold, to_completion)
    do_work(table, clock, shares, speeds)
    return end_step(table, clock, calendar)


# The stages of `advance`. Each is one chain of dependent arithmetic, so a caller with many
# episodes takes several through a stage before the next, and the processor overlaps them.


@inline_kernel
def divide_budget(clock: Clock, shares: FloatArray) -> bool:
    """Find the power that a share stands for. Returns whether all jobs get the same."""
    clock.last_first, clock.last_running = clock.first, visible_count(clock)
    shares = columns(shares, 0, clock.last_running)
    sums, first, same = broadcast(0.0), shares[0], 0
    for job in blocks(len(shares)):
        share = clipped_shares(shares, job)
        sums += share
        same += count_true(share == first)
    clock.spent = total(sums)
    clock.power_per_share = clock.power_budget / (clock.spent if clock.spent > WHOLE else 1.0)
    return bool(first > 0 and same == len(shares))


@inline_kernel
def set_log_speeds(table: FloatArray, clock: Clock, shares: FloatArray, speeds: FloatArray) -> None:
    shares, speeds = columns(shares, 0, clock.last_running), columns(speeds, 0, clock.last_running)
    alpha, power_per_share = columns(table[ALPHA], clock.first, len(shares)), clock.power_per_share
    has_one_alpha, one_exponent = clock.has_one_alpha, broadcast(1.0 / clock.one_alpha)
    for job in blocks(len(shares)):
        drawn = clipped_shares(shares, job) * power_per_share
        exponent = one_exponent if has_one_alpha else 1.0 / load(alpha, job, 1.0)
        log_speed = exponent * log2(drawn)
        store(speeds, job, where(drawn > TINY, log_speed, -math.inf))


@inline_kernel
def set_speeds(table: FloatArray, clock: Clock, speeds: FloatArray) -> float:
    """Turn the logarithms into speeds. Returns the time to the first completion."""
    speeds = columns(speeds, 0, clock.last_running)
    remaining, soonest = columns(table[REMAINING], clock.first, len(speeds)), broadcast(math.inf)
    for job in blocks(len(speeds)):
        speed = exp2(load(speeds, job, -math.inf))
        store(speeds, job, speed)
        soonest = minimum(load(remaining, job, 1.0) / speed, soonest)
    return float(least(soonest))


@inline_kernel
def _set_equal_speeds(table: FloatArray, clock: Clock, share: float, speeds: FloatArray) -> float:
    """The two stages above, to the digit, for like jobs on equal shares: rarely a new power."""
    speeds = columns(speeds, 0, clock.last_running)
    memo, drawn = len(speeds) - 1, share * clock.power_per_share
    if table[EQUAL_POWER, memo] != drawn:
        table[EQUAL_POWER, memo] = drawn
        table[EQUAL_SPEED, memo] = least(power(broadcast(drawn), 1.0 / clock.one_alpha))
    speed, shortest = table[EQUAL_SPEED, memo], broadcast(math.inf)
    remaining = columns(table[REMAINING], clock.first, len(speeds))
    for job in blocks(len(speeds)):
        store(speeds, job, speed)
        shortest = minimum(load(remaining, job, math.inf), shortest)
    return float(least(shortest) / speed)


@inline_kernel
def set_duration(table: FloatArray, clock: Clock, hold: float, to_completion: float) -> None:
    """Find how long the step lasts: for ever, if it is a stall."""
    to_interruption = min(-time_since(clock, _outside_event(table, clock)), hold, clock.max_hold)
    duration = clock.slot if clock.slot else min(to_completion, to_interruption)
    is_stalled = clock.spent < LEAST_SHARE and to_interruption == math.inf
    clock.duration = math.inf if is_stalled else duration


@inline_kernel
def do_work(table: FloatArray, clock: Clock, shares: FloatArray, speeds: FloatArray) -> None:
    """Run the jobs for the step, charge its energy, and note which have no work left."""
    duration, power_per_share, slotted = clock.duration, clock.power_per_share, clock.slot > 0
    if duration == math.inf:
        return
    shares, speeds = columns(shares, 0, clock.last_running), columns(speeds, 0, clock.last_running)
    running, energy = columns(table, clock.first, len(shares)), broadcast(0.0)
    finished = finished_place = 0
    for job in blocks(len(shares)):
        speed, remaining = load(speeds, job, 0.0), load(running[REMAINING], job, 1.0)
        # In a slot, a job that is done early stops drawing power.
        busy = minimum(remaining / speed, duration) if slotted else broadcast(duration)
        used, work = clipped_shares(shares, job) * power_per_share * busy, speed * busy
        attained = load(running[ATTAINED], job, 0.0) + work
        is_done = remaining - work <= SIMULTANEOUS * attained
        store(running[REMAINING], job, where(is_done, 0.0, remaining - work))
        store(running[ATTAINED], job, attained)
        if not clock.is_lean:
            store(running[ENERGY], job, load(running[ENERGY], job, 0.0) + used)
        energy += used
        finished += count_true(is_done)
        finished_place = job + first_true(is_done) if count_true(is_done) else finished_place
    _charge_flow_time(table, clock)
    clock.energy += total(energy)
    clock.unpaid += clock.energy_weight * total(energy)
    clock.finished, clock.finished_place = finished, finished_place


@inline_kernel
def end_step(table: FloatArray, clock: Clock, calendar: FloatArray) -> int:
    """Move the clock, let jobs leave and arrive, and return what `advance` returns."""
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
def _outside_event(table: FloatArray, clock: Clock) -> float:
    """When the next arrival, or change of budget or price, comes."""
    return float(min(next_arrival(table, clock), clock.change_at))


@inline_kernel
def _charge_flow_time(table: FloatArray, clock: Clock) -> None:
    queued = clock.arrived - clock.first
    weight = float(queued)
    if not clock.has_unit_weights:
        weights, sums = columns(table[WEIGHT], clock.first, queued), broadcast(0.0)
        for job in blocks(queued):
            sums += load(weights, job, 0.0)
        weight = total(sums)
    clock.unpaid += weight * clock.duration
    clock.flow_time += queued * clock.duration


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
