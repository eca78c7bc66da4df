"""The optimum for a queue that no job will join, played as a rule.

Number the jobs from the largest, and let z_i be the weight of the first i. While i jobs remain,
the optimum spends K_i = min(budget, z_i / (price (alpha - 1))), and a unit of total speed costs
D_i = (z_i + price K_i) / K_i^(1/alpha). Job i gets the part (D_i^q - D_(i-1)^q) / D_n^q of K_n.
"""

import math

from speedgym.compiled.decorators import inline_kernel, kernel
from speedgym.compiled.loops import blocks
from speedgym.compiled.powers import exp2, log2, power
from speedgym.compiled.simd import (
    Lanes,
    broadcast,
    load,
    maximum,
    minimum,
    store,
    total,
    where,
)
from speedgym.model.state import MEMO, REMAINING, WEIGHT, Clock
from speedgym.rules.ranking import count_larger, weight_of_larger
from speedgym.rules.totals import HUGE_EXPONENT, mean_alpha, rescale, sum_of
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
    """The optimum's cost, the sum of (D_i^q - D_(i-1)^q)^(1/q) x_i, at the queue's mean alpha."""
    alpha, full_price = mean_alpha(queue), now.energy_weight * now.power_budget
    rank_by_density(queue, REMAINING, scratch)
    weight_of_larger(queue[MEMO], queue[WEIGHT], scratch)
    cost = broadcast(0.0)
    for job in blocks(len(scratch)):
        larger, own = load(scratch, job, 0.0), load(queue[WEIGHT], job, 1.0)
        value = exp2(log_value(larger, own, broadcast(alpha), full_price))
        cost += value * load(queue[REMAINING], job, 0.0)
    return float(total(cost) / now.power_budget ** (1 / alpha))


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
