"""What the per-job network is told of each job: its own figures, then the queue's pooled ones.

Every feature is a ratio, so no unit of time, size, power or weight can matter, and each lies within
about [-2, 2] for a queue of any length. Stored policies depend on every number here: a change needs
a new kind of policy.

A job's *time* is its work over its speed on the whole budget. Without sizes, attained work stands
in for both remaining work and size, and nothing is ranked.
"""

import math
from typing import NamedTuple

import numpy as np

from speedgym.agents.learned.bids import LARGEST_Q, base_bids, shares_from
from speedgym.compiled.decorators import allocating_kernel, inline_kernel, kernel
from speedgym.compiled.loops import blocks
from speedgym.compiled.powers import exp2, log2, power
from speedgym.compiled.simd import (
    WIDTH,
    Lanes,
    broadcast,
    load,
    maximum,
    minimum,
    positions,
    square_root,
    store,
    total,
    where,
)
from speedgym.model.state import (
    ALPHA,
    ARRIVAL,
    ATTAINED,
    MEMO,
    REMAINING,
    WEIGHT,
    Clock,
    time_since,
)
from speedgym.rules.marginal import load_alpha
from speedgym.rules.ranking import count_larger, weight_of_larger
from speedgym.rules.totals import fill, greatest_of, least_of, sum_of
from speedgym.support.arrays import FloatArray

OWN_FEATURES = 23
FEATURES = 50

# Rows of the working array.
_LEFT, _SIZE, _LARGER, _WORK_BEHIND, _BASE_SHARE = range(5)
_RANGE = 2.0**30  # ratios beyond this, and so 0 and infinity too, all look alike


class _Pool(NamedTuple):
    """Figures of the whole queue. Sizes are times, and `unit` is their mean."""

    unit: float
    weight: float
    work: float
    shortest: float
    longest: float
    inverse_alpha: float
    inverse_alpha_spread: float
    log_size: float
    log_size_spread: float
    log_weight: float
    log_weight_spread: float
    recent_jobs: float
    recent_size: float
    age: float


@allocating_kernel
def describe(queue: FloatArray, now: Clock, clairvoyant: bool) -> tuple[FloatArray, FloatArray]:
    """The features (FEATURES, jobs), and each job's bid before the network moves it."""
    count = queue.shape[1]
    features, bids, rows = np.empty((FEATURES, count)), np.empty(count), np.zeros((5, count))
    _set_times(queue, now, clairvoyant, rows, bids)
    if clairvoyant:
        count_larger(bids, queue[MEMO])
        weight_of_larger(queue[MEMO], queue[WEIGHT], rows[_LARGER])
        weight_of_larger(queue[MEMO], rows[_LEFT], rows[_WORK_BEHIND])
    base_bids(queue, now, clairvoyant, rows[_LARGER], bids)
    shares_from(queue, now, bids, np.zeros(count), rows[_BASE_SHARE])
    pool = _pool(queue, now, rows)
    for job in blocks(count):
        _set_own_features(queue, now, clairvoyant, rows, bids, pool, job, features)
    _set_pooled_features(queue, now, pool, features)
    return features, bids


@kernel
def _set_times(
    queue: FloatArray, now: Clock, clairvoyant: bool, rows: FloatArray, keys: FloatArray
) -> None:
    """Set each job's times, and the key that ranks it."""
    whole = sum_of(queue[WEIGHT]) + now.energy_weight * now.power_budget
    for job in blocks(len(keys)):
        alpha, attained = load_alpha(queue[ALPHA], job), load(queue[ATTAINED], job, 0.0)
        slowness = exp2(-math.log2(now.power_budget) / load(queue[ALPHA], job, 1.0))
        left = load(queue[REMAINING], job, 0.0) if clairvoyant else attained
        size = left + attained if clairvoyant else attained
        store(rows[_LEFT], job, left * slowness)
        store(rows[_SIZE], job, size * slowness)
        # Of two neighbours in a long queue, the optimum first finishes the one with the lower key.
        crowding = log2(whole / load(queue[WEIGHT], job, 1.0)) / alpha
        factor = exp2(crowding + (1.0 - 1.0 / alpha) * log2(alpha / (alpha - 1.0))) / alpha
        store(keys, job, left * slowness * factor)


@kernel
def _pool(queue: FloatArray, now: Clock, rows: FloatArray) -> _Pool:
    count = queue.shape[1]
    unit, weight = sum_of(rows[_SIZE]) / count, sum_of(queue[WEIGHT])
    zero = broadcast(0.0)
    alphas = alpha_squares = sizes = size_squares = weights = weight_squares = zero
    recent_jobs = recent_work = lately = ages = zero
    for job in blocks(count):
        is_job = where(positions(job) < count, 1.0, 0.0)
        size = load(rows[_SIZE], job, 0.0)
        inverse_alpha = is_job / load(queue[ALPHA], job, 1.0)
        log_size = is_job * _log(size / unit)
        log_weight = is_job * _log(load(queue[WEIGHT], job, 1.0) * count / weight)
        alphas, alpha_squares = (
            alphas + inverse_alpha,
            alpha_squares + inverse_alpha * inverse_alpha,
        )
        sizes, size_squares = sizes + log_size, size_squares + log_size * log_size
        weights, weight_squares = weights + log_weight, weight_squares + log_weight * log_weight
        arrivals_ago = minimum(_age(queue, now, job) * now.arrival_rate, _RANGE)
        ages += is_job * _age(queue, now, job)
        recent_jobs += is_job / (1.0 + arrivals_ago * arrivals_ago / 16.0)
        recency = is_job / (1.0 + arrivals_ago * arrivals_ago / 256.0)
        recent_work, lately = recent_work + recency * size, lately + recency
    return _Pool(
        unit,
        weight,
        sum_of(rows[_LEFT]),
        least_of(rows[_LEFT]),
        greatest_of(rows[_LEFT]),
        total(alphas) / count,
        _spread(6.0 * alphas, 36.0 * alpha_squares, count),
        total(sizes) / count,
        _spread(sizes, size_squares, count),
        total(weights) / count,
        _spread(weights, weight_squares, count),
        total(recent_jobs),
        total(recent_work) / total(lately),
        total(ages) / count,
    )


@kernel
def _set_own_features(
    queue: FloatArray,
    now: Clock,
    clairvoyant: bool,
    rows: FloatArray,
    bids: FloatArray,
    pool: _Pool,
    job: int,
    features: FloatArray,
) -> None:
    count, rate = queue.shape[1], now.arrival_rate
    mean_weight = pool.weight / count
    left, weight = load(rows[_LEFT], job, 1.0), load(queue[WEIGHT], job, 1.0)
    alpha, age = load_alpha(queue[ALPHA], job), _age(queue, now, job)
    steepness = minimum(1.0 / (alpha - 1.0), 4 * LARGEST_Q)
    rank = load(rows[_LARGER], job, 0.0) + weight
    work_ahead = maximum(pool.work - load(rows[_WORK_BEHIND], job, 0.0), left)
    ghost = 4.0 * mean_weight
    # How much the share would grow if four larger jobs were queued too.
    evening = _log((1.0 + ghost / rank) / (1.0 + ghost / pool.weight)) * square_root(steepness)
    relative_size = _log(left / pool.unit) - pool.log_size
    relative_weight = _log(weight / mean_weight) - pool.log_weight
    base_share = load(rows[_BASE_SHARE], job, 1.0)
    at_base_share = left / power(base_share, 1.0 / alpha)
    # What the job's remaining work is worth, as the time for which its wait would cost as much.
    worth = left * exp2(load(bids, job, 0.0)) * alpha / weight
    has_ranks = 1.0 if clairvoyant else 0.0
    has_change = 1.0 if now.time_to_change > 0 else 0.0
    values = (
        has_ranks * _squash(_log(rank / pool.weight), 2.0),
        has_ranks * _squash(_log(count - load(queue[MEMO], job, 0.0)), 3.0),
        has_ranks * _squash(evening, 4.0),
        _squash(_log(base_share * count), 6.0),
        _squash(relative_weight, 3.0),
        4.0 * (1.0 / alpha - pool.inverse_alpha),
        4.0 * (1.0 / alpha - 0.6),
        _squash(_log(steepness), 4.0),
        _squash(relative_size, 4.0),
        _squash(relative_size - relative_weight, 4.0),
        _squash(_log(left * rate), 4.0),
        _squash(_log(work_ahead * rate), 5.0),
        2.0 * maximum(left / load(rows[_SIZE], job, 1.0), 0.0) - 1.0,
        _squash(_log(1.0 + age * rate) - 3.0, 3.0),
        has_change * _squash(_log(now.time_to_change / left), 3.0),
        has_change * _squash(_log(now.time_to_change / work_ahead), 3.0),
        _squash(_log(left / pool.shortest), 4.0),
        _squash(_log(left / pool.longest), 4.0),
        _squash(_log(left / pool.recent_size), 3.0),
        _squash(_log(at_base_share * rate), 4.0),
        _squash(_log(worth * rate), 4.0),
        has_change * _squash(_log(now.time_to_change / at_base_share), 3.0),
        has_change * _squash(_log(now.time_to_change / worth), 2.0),
    )
    for feature in range(OWN_FEATURES):
        store(features[feature], job, values[feature])


@kernel
def _set_pooled_features(queue: FloatArray, now: Clock, pool: _Pool, features: FloatArray) -> None:
    count, rate = queue.shape[1], now.arrival_rate
    mean_weight, full_price = pool.weight / count, now.energy_weight * now.power_budget
    youngest = time_since(now, greatest_of(queue[ARRIVAL]))
    oldest = time_since(now, least_of(queue[ARRIVAL]))
    quiet = min(youngest * rate, 16.0)
    next_price = now.next_energy_weight * now.power_budget
    slack = 0.01 * mean_weight  # so that a price of 0 compares
    has_change = 1.0 if now.time_to_change > 0 else 0.0
    values = (
        _squashed_log(count / 8, 4.0),
        2.0 / count - 1.0,
        pool.inverse_alpha_spread,
        _squashed_log(full_price * (1 / pool.inverse_alpha - 1) / pool.weight, 2.0),
        _squashed_log(full_price / mean_weight, 3.0),
        _squashed_log(rate * pool.unit * 2.0**pool.log_size, 3.0),
        _squashed_log(rate * pool.recent_size, 3.0),
        _squashed_log(rate * pool.work, 5.0),
        _squashed_log(1.0 + pool.log_size_spread, 2.0),
        _squashed_log(1.0 + pool.log_weight_spread, 2.0),
        math.log2(1.0 + quiet) / 2,
        1.0 / (1.0 + 2.0 * (16.0 - quiet)),
        1.0 if rate == 0 else 0.0,
        youngest / oldest if oldest > 0 else 1.0,
        _squashed_log(pool.recent_jobs / 2, 3.0),
        _squashed_log((1.0 + oldest * rate) / 16, 3.0),
        has_change,
        _squashed_log(now.next_power_budget / now.power_budget, 2.0),
        _squashed_log((next_price + slack) / (full_price + slack), 3.0),
        has_change * _squashed_log(now.time_to_change * rate, 3.0),
        has_change * _squashed_log(next_price / mean_weight, 3.0),
        # Whether the queue is still filling or has settled, and whether large jobs are piling up.
        _squashed_log((1.0 + oldest * rate) / 256, 2.0),
        _squashed_log((1.0 + oldest * rate) / count / 4, 2.0),
        _squashed_log((1.0 + pool.age * rate) / count, 2.0),
        _squashed_log(rate * pool.recent_size / count ** (1 - pool.inverse_alpha), 1.0),
        _squashed_log(pool.unit / pool.recent_size, 1.0),
        _squashed_log(pool.work / (pool.unit * count), 1.0) + 1.0,
    )
    for feature in range(FEATURES - OWN_FEATURES):
        fill(features[OWN_FEATURES + feature], values[feature])


@inline_kernel
def _age(queue: FloatArray, now: Clock, job: int) -> Lanes:
    return time_since(now, load(queue[ARRIVAL], job, now.epoch))


@inline_kernel
def _log(ratio: Lanes) -> Lanes:
    """log2 within bounds. 0 / 0 counts as 0."""
    return log2(minimum(maximum(ratio, 1 / _RANGE), _RANGE))


@inline_kernel
def _squash(value: Lanes, scale: float) -> Lanes:
    return 2.0 * value / square_root(scale * scale + value * value)


@kernel
def _squashed_log(ratio: float, scale: float) -> float:
    return float(total(_squash(_log(broadcast(ratio)), scale)) / WIDTH)


@inline_kernel
def _spread(sums: Lanes, squares: Lanes, count: int) -> float:
    """The standard deviation, rounded off near 0, where a square root would magnify rounding."""
    variance = total(squares) / count - (total(sums) / count) ** 2
    return math.sqrt(max(variance, 0.0) + 0.01) - 0.1
