"""From the per-job network's outputs to shares.

Each job bids for power what its work is worth, and `rules.marginal` clears the market. So the
bids' differences set the split, and their level, against the price of energy, sets the total. The
network moves each bid from a base: the job's exact worth if no other job were to come.
"""

import numpy as np

from speedgym.compiled.decorators import allocating_kernel, kernel
from speedgym.compiled.loops import blocks
from speedgym.compiled.powers import log2
from speedgym.compiled.simd import broadcast, load, maximum, minimum, square_root, store
from speedgym.model.state import ALPHA, WEIGHT, Clock
from speedgym.rules.energy import log_speed_cost, log_value
from speedgym.rules.marginal import clear_market, load_alpha
from speedgym.rules.totals import greatest_of, sum_of
from speedgym.support.arrays import FloatArray

LARGEST_MOVE = 12.0
LARGEST_Q = 25.0


@kernel
def base_bids(
    queue: FloatArray, now: Clock, clairvoyant: bool, larger: FloatArray, bids: FloatArray
) -> None:
    """Set log2 of the bids that give `hesrpt-energy`, or without sizes shares by weight.

    Args:
        larger: for each job, the weight of those that rank as larger.
    """
    full_price, weight = now.energy_weight * now.power_budget, sum_of(queue[WEIGHT])
    for job in blocks(len(bids)):
        alpha, own = load_alpha(queue[ALPHA], job), load(queue[WEIGHT], job, 1.0)
        if clairvoyant:
            value = log_value(load(larger, job, 0.0), own, alpha, full_price)
        else:
            value = log_speed_cost(broadcast(weight), alpha, full_price)
            value += (1.0 - 1.0 / alpha) * log2(own / weight)
        store(bids, job, value - log2(alpha))


@allocating_kernel
def shares_from(
    queue: FloatArray, now: Clock, bids: FloatArray, moves: FloatArray, shares: FloatArray
) -> None:
    """Set the shares for bids that the network has moved.

    At a fixed price, a move of 1 multiplies a job's share by 2 ** sqrt(q): useful moves grow as
    alpha nears 1, and this keeps them of one size. Beyond LARGEST_Q a job's own move fades, so that
    the split tends to SRPT, and the highest bidder's move shifts all bids and so sets the total.
    """
    moved = np.empty(len(bids))
    lead, highest = -LARGEST_MOVE, greatest_of(bids)
    for job in range(len(bids)):
        if bids[job] == highest:
            lead = max(lead, min(moves[job], LARGEST_MOVE))
    if now.next_energy_weight >= now.energy_weight:
        lead = max(lead, 0.0)  # a lower bid could buy nothing, with nothing to wait for
    for job in blocks(len(bids)):
        alpha = load_alpha(queue[ALPHA], job)
        q = alpha / (alpha - 1.0)
        root = square_root(minimum(q, LARGEST_Q))
        move = minimum(maximum(load(moves, job, 0.0), -LARGEST_MOVE), LARGEST_MOVE)
        shift = move * root / q + lead * (1.0 / root - root / q)
        store(moved, job, load(bids, job, 0.0) + shift)
    clear_market(moved, queue[ALPHA], now.energy_weight * now.power_budget, shares)
