"""The first part of a step: shares become each job's power and speed.

It is the only part that knows the speed curve, power ** (1 / alpha). An *allocation* is an array
with the rows POWERS and SPEEDS, at least as long as the visible queue.
"""

import math

from speedgym.compiled.decorators import inline_kernel
from speedgym.compiled.intrinsics import blocks
from speedgym.compiled.simd import (
    TINY,
    Lanes,
    broadcast,
    columns,
    count_true,
    exp2,
    least,
    load,
    log2,
    maximum,
    minimum,
    power,
    store,
    total,
    where,
)
from speedgym.model.state import ALPHA, EQUAL_POWER, EQUAL_SPEED, REMAINING, Clock, visible_count
from speedgym.support.arrays import FloatArray

POWERS, SPEEDS = 0, 1
# Shares that were meant to sum to 1 may miss it by a few roundings.
WHOLE = 1.0 + 1e-15


@inline_kernel
def allocate(table: FloatArray, clock: Clock, shares: FloatArray, allocation: FloatArray) -> float:
    """Fill `allocation`, and return the time to the first completion under it.

    Args:
        shares: of the budget, one for each visible job; any more are ignored. They are clipped
            to [0, 1], and scaled down if they sum to more than 1. They may lie in the row POWERS.
    """
    if divide_budget(clock, shares) and clock.has_one_alpha:
        return _allocate_equally(table, clock, shares[0], allocation)
    set_log_speeds(table, clock, shares, allocation)
    return set_speeds(table, clock, allocation[SPEEDS])


@inline_kernel
def divide_budget(clock: Clock, shares: FloatArray) -> bool:
    """Find the power that a share stands for. Returns whether all jobs get the same."""
    clock.last_first, clock.last_running = clock.first, visible_count(clock)
    sums, first, same = broadcast(0.0), shares[0], 0
    shares = columns(shares, 0, clock.last_running)
    for job in blocks(len(shares)):
        share = clipped_shares(shares, job)
        sums += share
        same += count_true(share == first)
    clock.spent = total(sums)
    clock.power_per_share = clock.power_budget / (clock.spent if clock.spent > WHOLE else 1.0)
    return bool(first > 0 and same == len(shares))


@inline_kernel
def clipped_shares(shares: FloatArray, job: int) -> Lanes:
    return minimum(maximum(load(shares, job, 0.0), 0.0), 1.0)


@inline_kernel
def set_log_speeds(
    table: FloatArray, clock: Clock, shares: FloatArray, allocation: FloatArray
) -> None:
    """Set the powers, and in place of the speeds their logarithms."""
    shares = columns(shares, 0, clock.last_running)
    allocation = columns(allocation, 0, len(shares))
    alpha, power_per_share = columns(table[ALPHA], clock.first, len(shares)), clock.power_per_share
    has_one_alpha, one_exponent = clock.has_one_alpha, broadcast(1.0 / clock.one_alpha)
    for job in blocks(len(shares)):
        drawn = clipped_shares(shares, job) * power_per_share
        exponent = one_exponent if has_one_alpha else 1.0 / load(alpha, job, 1.0)
        log_speed = exponent * log2(drawn)
        store(allocation[POWERS], job, drawn)
        store(allocation[SPEEDS], job, where(drawn > TINY, log_speed, -math.inf))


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
def _allocate_equally(
    table: FloatArray, clock: Clock, share: float, allocation: FloatArray
) -> float:
    """The two stages above, to the digit, for like jobs on equal shares: rarely a new power."""
    count, drawn = clock.last_running, share * clock.power_per_share
    if table[EQUAL_POWER, count - 1] != drawn:
        table[EQUAL_POWER, count - 1] = drawn
        table[EQUAL_SPEED, count - 1] = least(power(broadcast(drawn), 1.0 / clock.one_alpha))
    speed, shortest = table[EQUAL_SPEED, count - 1], broadcast(math.inf)
    remaining = columns(table[REMAINING], clock.first, count)
    allocation = columns(allocation, 0, count)
    for job in blocks(count):
        store(allocation[POWERS], job, drawn)
        store(allocation[SPEEDS], job, speed)
        shortest = minimum(load(remaining, job, math.inf), shortest)
    return float(least(shortest) / speed)
