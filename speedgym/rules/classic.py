"""Classic rules, given all the power that is worth spending on the queue.

`srpt`, `fcfs` and `setf` are those of a single server. `shadow-price` and `fair` split in
proportion to a number of each job's own.
"""

import math

import numpy as np

from speedgym.compiled.decorators import inline_kernel, kernel
from speedgym.compiled.intrinsics import blocks
from speedgym.compiled.simd import load, maximum, store
from speedgym.model.policy import size_blind
from speedgym.model.state import ALPHA, ATTAINED, REMAINING, WEIGHT, Clock
from speedgym.rules.totals import fill, least_of, mean_alpha, rescale, sum_of, worthwhile_spending
from speedgym.support.arrays import FloatArray

# Jobs whose attained work is this close, relatively, advance together under `setf`.
TIE = 1e-10


def srpt(queue: FloatArray, now: Clock, parameters: FloatArray, shares: FloatArray) -> float:
    """Shortest remaining processing time: all to the job with the least work left."""
    fill(shares, 0.0)
    shares[np.argmin(queue[REMAINING])] = _spending(queue, now)
    return math.inf


@size_blind
def fcfs(queue: FloatArray, now: Clock, parameters: FloatArray, shares: FloatArray) -> float:
    """First come, first served: all to the oldest job."""
    fill(shares, 0.0)
    shares[0] = _spending(queue, now)
    return math.inf


@size_blind
def setf(queue: FloatArray, now: Clock, parameters: FloatArray, shares: FloatArray) -> float:
    """Shortest elapsed time first: the jobs with the least attained work advance together.

    It asks to be called again when they catch up with the next job.
    """
    attained = queue[ATTAINED]
    level, next_level = least_of(attained), math.inf
    for job in range(len(shares)):
        is_served = attained[job] <= level * (1 + TIE)
        shares[job] = is_served
        if not is_served:
            next_level = min(next_level, attained[job])
    speed = _share_at_one_speed(queue[ALPHA], _spending(queue, now), now.power_budget, shares)
    return float((next_level - level) / speed)


@inline_kernel
def _spending(queue: FloatArray, now: Clock) -> float:
    return worthwhile_spending(sum_of(queue[WEIGHT]), mean_alpha(queue), now)


@kernel
def _share_at_one_speed(
    alpha: FloatArray, spending: float, budget: float, shares: FloatArray
) -> float:
    """Split `spending` among the jobs marked 1 in `shares` so that all run at one speed."""
    log_power = math.log(spending * budget)
    served, least_alpha, highest_alpha = 0, math.inf, 1.0
    for job in range(len(shares)):
        if shares[job]:
            served += 1
            least_alpha = min(least_alpha, alpha[job])
            highest_alpha = max(highest_alpha, alpha[job])
    if least_alpha == highest_alpha:
        for job in range(len(shares)):
            shares[job] *= spending / served
        return math.exp((log_power - math.log(served)) / least_alpha)

    # Newton's method on log(sum of speed ** alpha), which is convex in log(speed). It starts
    # where no job draws more than the whole, so that no power overflows.
    log_speed = min(log_power / least_alpha, log_power / highest_alpha)
    for _ in range(100):
        drawn = slope = 0.0
        for job in range(len(shares)):
            if shares[job]:
                part = math.exp(alpha[job] * log_speed - log_power)
                drawn += part
                slope += alpha[job] * part
        correction = math.log(drawn) * drawn / slope
        log_speed -= correction
        if abs(correction) < 1e-14 * (1 + abs(log_speed)):
            break
    for job in range(len(shares)):
        if shares[job]:
            shares[job] = spending * math.exp(alpha[job] * log_speed - log_power)
    return math.exp(log_speed)


# Stands for alpha - 1 at alpha = 1, where a job's demand dwarfs any other job's and any price.
_NEXT_TO_NOTHING = 1e-200


@size_blind
def shadow_price(
    queue: FloatArray, now: Clock, parameters: FloatArray, shares: FloatArray
) -> float:
    """Each job draws weight / ((alpha - 1) (price + mu)), with the least mu that keeps the budget.

    That is what the job would draw alone if energy cost price + mu.
    """
    for job in blocks(len(shares)):
        excess = maximum(load(queue[ALPHA], job, 2.0) - 1.0, _NEXT_TO_NOTHING)
        store(shares, job, load(queue[WEIGHT], job, 0.0) / excess)
    rescale(shares, 1 / max(sum_of(shares), now.energy_weight * now.power_budget))
    return math.inf


@size_blind
def fair(queue: FloatArray, now: Clock, parameters: FloatArray, shares: FloatArray) -> float:
    """Proportional fairness: the most sum of weight * log(speed), on the power worth spending."""
    for job in blocks(len(shares)):
        store(shares, job, load(queue[WEIGHT], job, 0.0) / load(queue[ALPHA], job, 1.0))
    spending = worthwhile_spending(sum_of(queue[WEIGHT]), mean_alpha(queue), now)
    rescale(shares, spending / sum_of(shares))
    return math.inf
