"""What the per-job network is told of each job: its own figures, then the queue's pooled ones.

Stored policies depend on every number here. `pooling` says what a job's time is.
"""

import numpy as np

from speedgym.agents.learned.bids import LARGEST_Q, base_bids, shares_from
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
from speedgym.compiled.loops import blocks
from speedgym.compiled.powers import exp2, power
from speedgym.compiled.simd import (
    load,
    maximum,
    minimum,
    square_root,
    store,
)
from speedgym.model.state import (
    ALPHA,
    MEMO,
    WEIGHT,
    Clock,
)
from speedgym.rules.marginal import load_alpha
from speedgym.rules.totals import fill
from speedgym.support.arrays import FloatArray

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
