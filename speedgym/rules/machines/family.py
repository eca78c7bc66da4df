"""The market with a few free numbers, which the agent `tuned` searches."""

import math

import numpy as np

from speedgym.compiled.decorators import allocating_kernel
from speedgym.compiled.loops import blocks
from speedgym.compiled.powers import exp2, log2
from speedgym.compiled.simd import broadcast, load, store, total
from speedgym.model.machine import Machine, kind_of
from speedgym.model.state import ATTAINED, HELD, MEMO, REMAINING, WEIGHT, Clock
from speedgym.rules.machines.market import clear_market, top_speed, value_points
from speedgym.rules.machines.planning import planned_value, until_next_forecast
from speedgym.rules.ranking import count_larger
from speedgym.support.arrays import FloatArray

# The numbers. The first four are logarithms, and the rest exponents.
URGENCY, LOYALTY, LATE_LOYALTY, CROWDING, OF_TIME, OF_RANK, OF_TOP_SPEED = range(7)
NUMBERS = 7
# The rows of `rank_values`.
EXTRA, BONUS = 0, 1


def priced_by_rank(
    queue: FloatArray, now: Clock, machine: Machine, parameters: FloatArray, shares: FloatArray
) -> float:
    """A unit of work is worth what the job's own plan says, and more for holding others up.

    Parameters: whether it sees sizes, then the numbers.
    """
    curves, numbers = machine.curves, parameters[1:]
    values = np.empty((len(shares), curves.shape[2]))
    ranked = rank_values(queue, now, curves, numbers)
    for job in range(len(shares)):
        curve = curves[kind_of(queue, job)]
        worth = planned_value(queue, now, machine, job) + ranked[EXTRA, job]
        value_points(queue, now, curve, job, worth, ranked[BONUS, job], values[job])
    clear_market(queue, now, curves, values, math.exp(numbers[CROWDING]), shares)
    return until_next_forecast(now, machine)


@allocating_kernel
def rank_values(
    queue: FloatArray, now: Clock, curves: FloatArray, numbers: FloatArray
) -> FloatArray:
    """For each job, the EXTRA value of a unit of work, and its BONUS for not restarting.

    The extra is a power of its time left at top speed, of its rank by that, and of that speed. The
    bonus is a part of the value: LOYALTY, and LATE_LOYALTY for each restart in the time left.
    """
    ranked = np.empty((4, queue.shape[1]))
    speeds, times, keys, weights = ranked[2], ranked[3], ranked[BONUS], queue[WEIGHT]
    for job in range(len(times)):
        speeds[job] = top_speed(curves[kind_of(queue, job)], now)
        is_suspended = queue[ATTAINED, job] > 0 and queue[HELD, job] == 0
        times[job] = queue[REMAINING, job] / speeds[job] + is_suspended * now.restart
        keys[job] = times[job] / weights[job]
    count_larger(keys, queue[MEMO])
    sums = broadcast(0.0)
    for job in blocks(len(times)):
        tilt = numbers[OF_TOP_SPEED] * log2(load(speeds, job, 1.0))
        tilt -= numbers[OF_TIME] * log2(load(times, job, 1.0))
        store(ranked[EXTRA], job, tilt + numbers[OF_RANK] * log2(load(queue[MEMO], job, 0.0) + 1.0))
        sums += tilt
    level = numbers[URGENCY] / math.log(2) - total(sums) / len(times)
    always, when_late = math.exp(numbers[LOYALTY]), math.exp(numbers[LATE_LOYALTY]) * now.restart
    for job in blocks(len(times)):
        alone = load(weights, job, 1.0) / load(speeds, job, 1.0)
        extra = alone * exp2(load(ranked[EXTRA], job, 0.0) + level)
        store(ranked[EXTRA], job, extra)
        store(ranked[BONUS], job, (alone + extra) * (always + when_late / load(times, job, 1.0)))
    return ranked
