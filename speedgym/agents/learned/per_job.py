"""The per-job policy, which `adjoint` is: its features, and how its outputs become shares.

Each job bids for power what its work is worth, and `clear_market` sets the shares. So the bids'
differences set the split, and their level, against the price of energy, sets the total. The network
moves each bid from a base: the job's exact worth if no other job were to come.

It sees a job's own figures, then the queue's from `pooling`. Stored policies depend on all of them.
"""

import numpy as np

from speedgym.agents.learned.pooling import (
    LARGER,
    LEFT,
    POOLED_FEATURES,
    SIZE,
    WORK_BEHIND,
    Pool,
    age_of,
    bounded_log,
    measure_jobs,
    pool_jobs,
    pooled_features,
    squash,
)
from speedgym.compiled.decorators import allocating_kernel, kernel
from speedgym.compiled.intrinsics import blocks
from speedgym.compiled.simd import (
    broadcast,
    exp2,
    load,
    log2,
    maximum,
    minimum,
    power,
    square_root,
    store,
)
from speedgym.model.state import ALPHA, MEMO, WEIGHT, Clock
from speedgym.rules.optimal import clear_market, load_alpha, log_speed_cost, log_value
from speedgym.rules.totals import fill, greatest_of, sum_of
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


OWN_FEATURES = 23
FEATURES = OWN_FEATURES + POOLED_FEATURES


@allocating_kernel
def describe(queue: FloatArray, now: Clock, clairvoyant: bool) -> tuple[FloatArray, FloatArray]:
    """The features (FEATURES, jobs), and each job's bid before the network moves it."""
    count = queue.shape[1]
    features, bids, base = np.empty((FEATURES, count)), np.empty(count), np.empty(count)
    rows = measure_jobs(queue, now, clairvoyant)
    base_bids(queue, now, clairvoyant, rows[LARGER], bids)
    shares_from(queue, now, bids, np.zeros(count), base)
    pool = pool_jobs(queue, now, rows)
    for job in blocks(count):
        _set_own_features(queue, now, clairvoyant, rows, bids, base, pool, job, features)
    for feature, value in enumerate(pooled_features(queue, now, pool)):
        fill(features[OWN_FEATURES + feature], value)
    return features, bids


@kernel
def _set_own_features(
    queue: FloatArray,
    now: Clock,
    clairvoyant: bool,
    rows: FloatArray,
    bids: FloatArray,
    base: FloatArray,
    pool: Pool,
    job: int,
    features: FloatArray,
) -> None:
    count, rate = queue.shape[1], now.arrival_rate
    mean_weight = pool.weight / count
    left, weight = load(rows[LEFT], job, 1.0), load(queue[WEIGHT], job, 1.0)
    alpha, age = load_alpha(queue[ALPHA], job), age_of(queue, now, job)
    steepness = minimum(1.0 / (alpha - 1.0), 4 * LARGEST_Q)
    rank = load(rows[LARGER], job, 0.0) + weight
    work_ahead = maximum(pool.work - load(rows[WORK_BEHIND], job, 0.0), left)
    ghost = 4.0 * mean_weight
    # How much the share would grow if four larger jobs were queued too.
    evening = bounded_log((1.0 + ghost / rank) / (1.0 + ghost / pool.weight)) * square_root(
        steepness
    )
    relative_size = bounded_log(left / pool.unit) - pool.log_size
    relative_weight = bounded_log(weight / mean_weight) - pool.log_weight
    base_share = load(base, job, 1.0)
    at_base_share = left / power(base_share, 1.0 / alpha)
    # What the job's remaining work is worth, as the time for which its wait would cost as much.
    worth = left * exp2(load(bids, job, 0.0)) * alpha / weight
    has_ranks = 1.0 if clairvoyant else 0.0
    has_change = 1.0 if now.time_to_change > 0 else 0.0
    values = (
        has_ranks * squash(bounded_log(rank / pool.weight), 2.0),
        has_ranks * squash(bounded_log(count - load(queue[MEMO], job, 0.0)), 3.0),
        has_ranks * squash(evening, 4.0),
        squash(bounded_log(base_share * count), 6.0),
        squash(relative_weight, 3.0),
        4.0 * (1.0 / alpha - pool.inverse_alpha),
        4.0 * (1.0 / alpha - 0.6),
        squash(bounded_log(steepness), 4.0),
        squash(relative_size, 4.0),
        squash(relative_size - relative_weight, 4.0),
        squash(bounded_log(left * rate), 4.0),
        squash(bounded_log(work_ahead * rate), 5.0),
        2.0 * maximum(left / load(rows[SIZE], job, 1.0), 0.0) - 1.0,
        squash(bounded_log(1.0 + age * rate) - 3.0, 3.0),
        has_change * squash(bounded_log(now.time_to_change / left), 3.0),
        has_change * squash(bounded_log(now.time_to_change / work_ahead), 3.0),
        squash(bounded_log(left / pool.shortest), 4.0),
        squash(bounded_log(left / pool.longest), 4.0),
        squash(bounded_log(left / pool.recent_size), 3.0),
        squash(bounded_log(at_base_share * rate), 4.0),
        squash(bounded_log(worth * rate), 4.0),
        has_change * squash(bounded_log(now.time_to_change / at_base_share), 3.0),
        has_change * squash(bounded_log(now.time_to_change / worth), 2.0),
    )
    for feature in range(OWN_FEATURES):
        store(features[feature], job, values[feature])
