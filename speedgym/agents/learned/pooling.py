"""Figures of a queue that the features of the per-job and the set policy are made of.

Every feature is a ratio, so no unit of time, size, power or weight can matter, and each lies within
about [-2, 2] for a queue of any length. Stored policies depend on every number here: a change needs
a new kind of policy.

A job's *time* is its work over its speed on the whole budget. Without sizes, attained work stands
in for both remaining work and size, and nothing is ranked.
"""

import math
from typing import NamedTuple

import numpy as np

from speedgym.compiled.decorators import allocating_kernel, inline_kernel, kernel
from speedgym.compiled.intrinsics import blocks
from speedgym.compiled.simd import (
    WIDTH,
    Lanes,
    broadcast,
    exp2,
    load,
    log2,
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
from speedgym.rules.optimal import load_alpha
from speedgym.rules.ranking import count_larger, weight_of_larger
from speedgym.rules.totals import greatest_of, least_of, sum_of
from speedgym.support.arrays import FloatArray

POOLED_FEATURES = 27

# A job's remaining and whole time, and the weight and the time of the jobs that rank as larger.
LEFT, SIZE, LARGER, WORK_BEHIND, _KEY = range(5)
_RANGE = 2.0**30  # ratios beyond this, and so 0 and infinity too, all look alike


class Pool(NamedTuple):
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
def measure_jobs(queue: FloatArray, now: Clock, clairvoyant: bool) -> FloatArray:
    """The rows LEFT to WORK_BEHIND, for each job. With sizes, it also ranks them in MEMO."""
    rows = np.zeros((_KEY + 1, queue.shape[1]))
    _set_times(queue, now, clairvoyant, rows, rows[_KEY])
    if clairvoyant:
        count_larger(rows[_KEY], queue[MEMO])
        weight_of_larger(queue[MEMO], queue[WEIGHT], rows[LARGER])
        weight_of_larger(queue[MEMO], rows[LEFT], rows[WORK_BEHIND])
    return rows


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
        store(rows[LEFT], job, left * slowness)
        store(rows[SIZE], job, size * slowness)
        # Of two neighbours in a long queue, the optimum first finishes the one with the lower key.
        crowding = log2(whole / load(queue[WEIGHT], job, 1.0)) / alpha
        factor = exp2(crowding + (1.0 - 1.0 / alpha) * log2(alpha / (alpha - 1.0))) / alpha
        store(keys, job, left * slowness * factor)


@kernel
def pool_jobs(queue: FloatArray, now: Clock, rows: FloatArray) -> Pool:
    count = queue.shape[1]
    unit, weight = sum_of(rows[SIZE]) / count, sum_of(queue[WEIGHT])
    zero = broadcast(0.0)
    alphas = alpha_squares = sizes = size_squares = weights = weight_squares = zero
    recent_jobs = recent_work = lately = ages = zero
    for job in blocks(count):
        is_job = where(positions(job) < count, 1.0, 0.0)
        size = load(rows[SIZE], job, 0.0)
        inverse_alpha = is_job / load(queue[ALPHA], job, 1.0)
        log_size = is_job * bounded_log(size / unit)
        log_weight = is_job * bounded_log(load(queue[WEIGHT], job, 1.0) * count / weight)
        alphas += inverse_alpha
        alpha_squares += inverse_alpha * inverse_alpha
        sizes, size_squares = sizes + log_size, size_squares + log_size * log_size
        weights, weight_squares = weights + log_weight, weight_squares + log_weight * log_weight
        arrivals_ago = minimum(age_of(queue, now, job) * now.arrival_rate, _RANGE)
        ages += is_job * age_of(queue, now, job)
        recent_jobs += is_job / (1.0 + arrivals_ago * arrivals_ago / 16.0)
        recency = is_job / (1.0 + arrivals_ago * arrivals_ago / 256.0)
        recent_work, lately = recent_work + recency * size, lately + recency
    return Pool(
        unit,
        weight,
        sum_of(rows[LEFT]),
        least_of(rows[LEFT]),
        greatest_of(rows[LEFT]),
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
def pooled_features(queue: FloatArray, now: Clock, pool: Pool) -> tuple[float, ...]:
    """The POOLED_FEATURES numbers that describe the queue as a whole."""
    count, rate = queue.shape[1], now.arrival_rate
    mean_weight, full_price = pool.weight / count, now.energy_weight * now.power_budget
    youngest = time_since(now, greatest_of(queue[ARRIVAL]))
    oldest = time_since(now, least_of(queue[ARRIVAL]))
    quiet = min(youngest * rate, 16.0)
    next_price = now.next_energy_weight * now.power_budget
    slack = 0.01 * mean_weight  # so that a price of 0 compares
    has_change = 1.0 if now.time_to_change > 0 else 0.0
    return (
        squashed_log(count / 8, 4.0),
        2.0 / count - 1.0,
        pool.inverse_alpha_spread,
        squashed_log(full_price * (1 / pool.inverse_alpha - 1) / pool.weight, 2.0),
        squashed_log(full_price / mean_weight, 3.0),
        squashed_log(rate * pool.unit * 2.0**pool.log_size, 3.0),
        squashed_log(rate * pool.recent_size, 3.0),
        squashed_log(rate * pool.work, 5.0),
        squashed_log(1.0 + pool.log_size_spread, 2.0),
        squashed_log(1.0 + pool.log_weight_spread, 2.0),
        math.log2(1.0 + quiet) / 2,
        1.0 / (1.0 + 2.0 * (16.0 - quiet)),
        1.0 if rate == 0 else 0.0,
        youngest / oldest if oldest > 0 else 1.0,
        squashed_log(pool.recent_jobs / 2, 3.0),
        squashed_log((1.0 + oldest * rate) / 16, 3.0),
        has_change,
        squashed_log(now.next_power_budget / now.power_budget, 2.0),
        squashed_log((next_price + slack) / (full_price + slack), 3.0),
        has_change * squashed_log(now.time_to_change * rate, 3.0),
        has_change * squashed_log(next_price / mean_weight, 3.0),
        # Whether the queue is still filling or has settled, and whether large jobs are piling up.
        squashed_log((1.0 + oldest * rate) / 256, 2.0),
        squashed_log((1.0 + oldest * rate) / count / 4, 2.0),
        squashed_log((1.0 + pool.age * rate) / count, 2.0),
        squashed_log(rate * pool.recent_size / count ** (1 - pool.inverse_alpha), 1.0),
        squashed_log(pool.unit / pool.recent_size, 1.0),
        squashed_log(pool.work / (pool.unit * count), 1.0) + 1.0,
    )


@inline_kernel
def age_of(queue: FloatArray, now: Clock, job: int) -> Lanes:
    return time_since(now, load(queue[ARRIVAL], job, now.epoch))


@inline_kernel
def bounded_log(ratio: Lanes) -> Lanes:
    """log2 within bounds. 0 / 0 counts as 0."""
    return log2(minimum(maximum(ratio, 1 / _RANGE), _RANGE))


@inline_kernel
def squash(value: Lanes, scale: float) -> Lanes:
    return 2.0 * value / square_root(scale * scale + value * value)


@kernel
def squashed_log(ratio: float, scale: float) -> float:
    return float(total(squash(bounded_log(broadcast(ratio)), scale)) / WIDTH)


@inline_kernel
def _spread(sums: Lanes, squares: Lanes, count: int) -> float:
    """The standard deviation, rounded off near 0, where a square root would magnify rounding."""
    variance = total(squares) / count - (total(sums) / count) ** 2
    return math.sqrt(max(variance, 0.0) + 0.01) - 0.1
