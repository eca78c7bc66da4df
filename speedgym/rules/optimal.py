"""Optimal splits of power: for a queue that no job will join, and at given values of work.

Number the jobs from the largest, and let z_i be the weight of the first i. While i jobs remain,
the optimum spends K_i = min(budget, z_i / (price (alpha - 1))), and a unit of total speed costs
D_i = (z_i + price K_i) / K_i^(1/alpha). Job i gets the part (D_i^q - D_(i-1)^q) / D_n^q of K_n.
"""

import math

from speedgym.compiled.decorators import inline_kernel, kernel
from speedgym.compiled.intrinsics import blocks
from speedgym.compiled.simd import (
    Lanes,
    broadcast,
    exp2,
    load,
    log2,
    maximum,
    minimum,
    power,
    store,
    total,
    where,
)
from speedgym.model.state import ALPHA, MEMO, REMAINING, WEIGHT, Clock
from speedgym.rules.ranking import count_larger, weight_of_larger
from speedgym.rules.totals import HUGE_EXPONENT, greatest_of, mean_alpha, rescale, sum_of
from speedgym.support.arrays import FloatArray


def hesrpt_energy(
    queue: FloatArray, now: Clock, parameters: FloatArray, shares: FloatArray
) -> float:
    """The optimum's first step, by remaining size over weight and at the queue's mean alpha."""
    rank_by_density(queue, REMAINING, shares)
    optimal_shares(queue, mean_alpha(queue), now.energy_weight * now.power_budget, 0.0, shares)
    return math.inf


@kernel
def rank_by_density(queue: FloatArray, size_row: int, scratch: FloatArray) -> None:
    """Set the MEMO row to each job's rank by size over weight, the largest being 0."""
    for job in blocks(len(scratch)):
        store(scratch, job, load(queue[size_row], job, 0.0) / load(queue[WEIGHT], job, 1.0))
    count_larger(scratch, queue[MEMO])


@kernel
def optimal_shares(
    queue: FloatArray, alpha: float, full_price: float, ghost: float, shares: FloatArray
) -> None:
    """Set the shares of a queue that is ranked in its MEMO row.

    Args:
        full_price: what the whole budget costs in a unit of time.
        ghost: the weight of larger jobs to split the power as if they were queued too.
    """
    weight = weight_of_larger(queue[MEMO], queue[WEIGHT], shares)
    whole, alphas = broadcast(weight + ghost), broadcast(alpha)
    for job in blocks(len(shares)):
        larger = load(shares, job, 0.0)
        with_own = larger + load(queue[WEIGHT], job, 0.0)
        upper = _cumulative_part(with_own + ghost, whole, alphas, full_price)
        lower = _cumulative_part(larger + ghost, whole, alphas, full_price)
        store(shares, job, maximum(upper - lower, 0.0))
    spending = min((weight + ghost) / (full_price * (alpha - 1.0)), 1.0)
    rescale(shares, spending / sum_of(shares))


@kernel
def cost_to_drain(queue: FloatArray, now: Clock, scratch: FloatArray) -> float:
    """The optimum's cost, at the queue's mean alpha."""
    alpha, full_price = mean_alpha(queue), now.energy_weight * now.power_budget
    rank_by_density(queue, REMAINING, scratch)
    weight_of_larger(queue[MEMO], queue[WEIGHT], scratch)
    cost = ranked_optimum(queue[REMAINING], queue[WEIGHT], scratch, alpha, full_price)
    return float(cost / now.power_budget ** (1 / alpha))


@inline_kernel
def ranked_optimum(
    size: FloatArray, weight: FloatArray, larger: FloatArray, alpha: float, full_price: float
) -> float:
    """The sum of (D_i^q - D_(i-1)^q)^(1/q) x_i, with the budget as the unit of power.

    Args:
        larger: for each job, the weight of those that rank as larger.
    """
    cost = broadcast(0.0)
    for job in blocks(len(larger)):
        before, own = load(larger, job, 0.0), load(weight, job, 1.0)
        cost += exp2(log_value(before, own, broadcast(alpha), full_price)) * load(size, job, 0.0)
    return float(total(cost))


@inline_kernel
def log_value(larger: Lanes, own: Lanes, alpha: Lanes, full_price: float) -> Lanes:
    """log2 of (D_i^q - D_(i-1)^q)^(1/q), with the budget as the unit of power.

    It is what the optimum pays for one more unit of work in a job of weight `own`, when the
    larger jobs weigh `larger`.
    """
    weight = larger + own
    # Relative to D_i no power underflows, and the floor covers what the subtraction rounds away.
    own_part = 1.0 - _cumulative_part(larger, weight, alpha, full_price)
    own_part = maximum(own_part, own / (weight + full_price))
    return log_speed_cost(weight, alpha, full_price) + (1.0 - 1.0 / alpha) * log2(own_part)


@inline_kernel
def log_speed_cost(weight: Lanes, alpha: Lanes, full_price: float) -> Lanes:
    """log2 of D, for queued jobs of this weight and with the budget as the unit of power."""
    spending = minimum(weight / (full_price * (alpha - 1.0)), 1.0)
    return log2(weight + full_price * spending) - log2(spending) / alpha


@inline_kernel
def _cumulative_part(weight: Lanes, whole: Lanes, alpha: Lanes, full_price: float) -> Lanes:
    """(D_i / D_n)^q, where z_i is `weight` and z_n is `whole`."""
    # The budget binds from this weight on. Above it D is linear in z, and below it D^q is.
    knee = minimum(whole, full_price * (alpha - 1.0))
    ratio = (maximum(weight, knee) + full_price) / (whole + full_price)
    q = minimum(alpha / (alpha - 1.0), HUGE_EXPONENT)
    return power(ratio, q) * where(weight < knee, weight / knee, 1.0)


# At alpha = 1, q is infinite. Here it is a million, which gives all to the highest bid.
LEAST_ALPHA = 1 + 1e-6


@inline_kernel
def load_alpha(alpha: FloatArray, job: int) -> Lanes:
    return maximum(load(alpha, job, 2.0), LEAST_ALPHA)


@kernel
def clear_market(
    log_bids: FloatArray, alpha: FloatArray, full_price: float, shares: FloatArray
) -> None:
    """Set the shares at the least price, from `full_price` up, at which they fit the budget.

    A job whose work has the value v gains v s^(1/alpha) from the share s. At the price x for the
    whole budget it takes s = (v / (alpha x))^q, so the last unit of power is worth the same in
    every job. Optimal schedules have this form, with unlike alpha too.

    Args:
        log_bids: each job's log2(v / alpha), the price at which it would take the whole budget.
    """
    floor = math.log2(full_price) if full_price > 0 else -math.inf
    # Newton's method on log2(demand), which is convex and falls with log2(price). It starts left
    # of the root, where no share is above 1, so it never overshoots and no power overflows.
    log_price = max(greatest_of(log_bids), floor)
    for _ in range(100):
        demands, slopes = broadcast(0.0), broadcast(0.0)
        for job in blocks(len(shares)):
            own_alpha = load_alpha(alpha, job)
            q = own_alpha / (own_alpha - 1.0)
            share = exp2(q * (load(log_bids, job, -math.inf) - log_price))
            store(shares, job, share)
            demands += share
            slopes += q * share
        demand = total(demands)
        if demand <= 1 + 1e-9:
            break
        log_price += math.log2(demand) * demand / total(slopes)
    if demand > 1:
        rescale(shares, 1 / demand)


@inline_kernel
def enough_for_slot(queue: FloatArray, now: Clock, job: int, slot: float) -> Lanes:
    """The share on which each job is just done after `slot`."""
    log_power = log2(load(queue[REMAINING], job, 1.0) / slot) * load(queue[ALPHA], job, 1.0)
    return exp2(maximum(log_power - math.log2(now.power_budget), -900.0))
