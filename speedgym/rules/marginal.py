"""Splitting power so that its last unit is worth the same in every job.

A job whose work has the value v gains v s^(1/alpha) from the share s. At the price x for the whole
budget, it takes s = (v / (alpha x))^q. Optimal schedules have this form, with unlike alpha too.
"""

import math

from speedgym.compiled.decorators import inline_kernel, kernel
from speedgym.compiled.loops import blocks
from speedgym.compiled.powers import exp2
from speedgym.compiled.simd import Lanes, broadcast, load, maximum, store, total
from speedgym.rules.totals import greatest_of, rescale
from speedgym.support.arrays import FloatArray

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
