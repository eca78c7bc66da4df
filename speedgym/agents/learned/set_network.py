"""The set policy's features and decision, compiled. `set_ppo.SetPolicy` is the same in torch.

The queue's network gives a level, a context and some slopes. The level is the logarithm of the
total power over an even split's. A job's log-share is what the job's network makes of its features
and the context, plus its first features times the slopes. With all outputs at 0, this is EQUI.

No rule's decision is among the features, and stored policies depend on every one. `pooling` says
what a job's time is.
"""

import math

import numpy as np

from speedgym.agents.learned.network import forward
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
    squashed_log,
)
from speedgym.compiled.decorators import allocating_kernel, inline_kernel, kernel
from speedgym.compiled.intrinsics import blocks, local_copy
from speedgym.compiled.simd import broadcast, exp2, load, maximum, minimum, store, total, where
from speedgym.model.stalling import LEAST_SHARE
from speedgym.model.state import ALPHA, MEMO, WEIGHT, Clock
from speedgym.rules.optimal import enough_for_slot, load_alpha
from speedgym.rules.totals import fill, greatest_of, least_of, rescale, sum_of
from speedgym.support.arrays import FloatArray

JOB_FEATURES = 18
QUEUE_FEATURES = POOLED_FEATURES + 4
FEWEST_QUEUE_FEATURES = QUEUE_FEATURES - 1  # a stored network may read only these first ones

_STEEPEST = 50.0  # 1 / (alpha - 1) counts up to this
_HEADROOM = 4.0  # a budget counts up to this many times the most power that could pay


@allocating_kernel
def describe_set(
    queue: FloatArray, now: Clock, clairvoyant: bool, of_jobs: FloatArray, of_queue: FloatArray
) -> None:
    """Fill `of_jobs` (JOB_FEATURES, jobs) and `of_queue` (QUEUE_FEATURES,)."""
    felt: Clock = local_copy(now)
    _ignore_idle_budget(queue, felt)
    rows = measure_jobs(queue, felt, clairvoyant)
    pool = pool_jobs(queue, felt, rows)
    for job in blocks(queue.shape[1]):
        _set_job_features(queue, felt, clairvoyant, rows, pool, job, of_jobs)
    for feature, value in enumerate(pooled_features(queue, felt, pool)):
        of_queue[feature] = value
    steepness = min(pool.inverse_alpha / max(1.0 - pool.inverse_alpha, 1e-9), _STEEPEST)
    of_queue[-4] = math.log2(steepness) / 2
    of_queue[-3] = 4.0 * (pool.inverse_alpha - 0.6)
    due = felt.time_to_change
    of_queue[-2] = squashed_log(due / pool.work, 3.0) if due else 0.0
    # What the next price would save on the queue's work, over what waiting for it would cost.
    saving = max(felt.energy_weight - felt.next_energy_weight, 0.0) * felt.power_budget * pool.work
    of_queue[-1] = math.log2(1.0 + min(saving / (pool.weight * due), 63.0)) if due else 0.0


@inline_kernel
def _ignore_idle_budget(queue: FloatArray, now: Clock) -> None:
    """Cut the budgets to what could be worth its price, so that a change beyond it goes unseen."""
    steepness = min(max(1.0 / (least_of(queue[ALPHA]) - 1.0), 1.0), _STEEPEST)
    most_spending = _HEADROOM * steepness * sum_of(queue[WEIGHT])
    now.power_budget = min(now.power_budget, most_spending / now.energy_weight)
    now.next_power_budget = min(now.next_power_budget, most_spending / now.next_energy_weight)
    if (now.next_power_budget, now.next_energy_weight) == (now.power_budget, now.energy_weight):
        now.time_to_change = 0.0


@kernel
def _set_job_features(
    queue: FloatArray,
    now: Clock,
    clairvoyant: bool,
    rows: FloatArray,
    pool: Pool,
    job: int,
    features: FloatArray,
) -> None:
    count, rate = queue.shape[1], now.arrival_rate
    left, weight = load(rows[LEFT], job, 1.0), load(queue[WEIGHT], job, 1.0)
    alpha, mean_weight = load_alpha(queue[ALPHA], job), pool.weight / count
    steepness = minimum(1.0 / (alpha - 1.0), _STEEPEST)
    rank, ghost = load(rows[LARGER], job, 0.0) + weight / 2, 4.0 * mean_weight
    log_rank = bounded_log(rank / pool.weight)
    log_later_rank = bounded_log((rank + ghost) / (pool.weight + ghost))  # once four larger came
    work_ahead = maximum(pool.work - load(rows[WORK_BEHIND], job, 0.0), left)
    at_even_share = left * exp2(math.log2(count) / alpha)
    has_ranks = 1.0 if clairvoyant else 0.0
    has_change = 1.0 if now.time_to_change > 0 else 0.0
    values = (
        # These first ones also enter a job's log-share directly, so they are not squashed.
        bounded_log(weight / mean_weight) / 2,
        has_ranks * maximum(steepness * log_rank, -16.0) / 4,
        has_ranks * maximum(steepness * log_later_rank, -16.0) / 2,
        has_ranks * maximum(log_rank, -8.0) / 2,
        2.0 * (1.0 / alpha - pool.inverse_alpha) * math.log2(count + 1),
        squash(bounded_log(left / pool.unit) - pool.log_size, 4.0),
        4.0 * (1.0 / alpha - 0.6),
        squash(bounded_log(steepness), 4.0),
        has_ranks * squash(bounded_log(count - load(queue[MEMO], job, 0.0)), 3.0),
        squash(bounded_log(left * rate), 4.0),
        squash(bounded_log(at_even_share * rate), 4.0),
        squash(bounded_log(work_ahead * rate), 5.0),
        2.0 * maximum(left / load(rows[SIZE], job, 1.0), 0.0) - 1.0,
        squash(bounded_log(1.0 + age_of(queue, now, job) * rate) - 3.0, 3.0),
        has_change * squash(bounded_log(now.time_to_change / left), 3.0),
        has_change * squash(bounded_log(now.time_to_change / work_ahead), 3.0),
        squash(bounded_log(left / pool.shortest), 4.0),
        squash(bounded_log(left / pool.recent_size), 3.0),
    )
    for feature in range(JOB_FEATURES):
        store(features[feature], job, values[feature])


CONTEXT, SLOPES = 14, 6
QUEUE_OUTPUTS = CONTEXT + SLOPES + 1  # in this order; the last is the level
JOB_INPUTS = JOB_FEATURES + CONTEXT
SHAPES = (JOB_INPUTS, 1), (QUEUE_FEATURES, QUEUE_OUTPUTS)  # of the two networks

# Within these no share rounds to 0 in a float32 action, which would lose its log-probability.
LARGEST_LOG_SHARE = 24.0
LARGEST_LEVEL = 8.0
_FREE_ENERGY = 1e12
_TO_BE_SURE = 1 + 1e-6  # an env's observation and action are rounded to float32


@allocating_kernel
def decide_set(queue: FloatArray, now: Clock, parameters: FloatArray, shares: FloatArray) -> None:
    """Parameters: whether it sees sizes, the length of the job's network, then both networks."""
    count, split = len(shares), 2 + int(parameters[1])
    of_jobs, of_queue = np.empty((JOB_INPUTS, count)), np.empty(QUEUE_FEATURES)
    describe_set(queue, now, parameters[0] > 0, of_jobs, of_queue)
    outputs = np.empty(QUEUE_OUTPUTS)
    forward(parameters[split:], of_queue.reshape(-1, 1), outputs.reshape(-1, 1))
    for entry in range(CONTEXT):
        fill(of_jobs[JOB_FEATURES + entry], outputs[entry])
    forward(parameters[2:split], of_jobs, shares.reshape(1, -1))
    for job in range(count):
        for slope in range(SLOPES):
            shares[job] += outputs[CONTEXT + slope] * of_jobs[slope, job]
        shares[job] = min(max(shares[job], -LARGEST_LOG_SHARE), LARGEST_LOG_SHARE)
    level = LARGEST_LEVEL * math.tanh(outputs[-1] / LARGEST_LEVEL)
    spend(even_level(queue, now) + level, shares)


@inline_kernel
def even_level(queue: FloatArray, now: Clock) -> float:
    """The logarithm of the budgets that cost as much as the queue's flow time: EQUI's spending."""
    full_price = now.energy_weight * now.power_budget
    return math.log(min(sum_of(queue[WEIGHT]) / full_price, _FREE_ENERGY))


@kernel
def spend(log_total: float, shares: FloatArray) -> None:
    """Turn log-shares into shares that sum to exp(log_total), or to 1 if that is less."""
    highest = greatest_of(shares)
    for job in blocks(len(shares)):
        store(shares, job, exp2((load(shares, job, 0.0) - highest) / math.log(2)))
    rescale(shares, math.exp(min(log_total, 0.0)) / sum_of(shares))


@allocating_kernel
def fit_to_slot(queue: FloatArray, now: Clock, slot: float, shares: FloatArray) -> None:
    """Give no job more than finishes it in this slot, and hand the rest on in proportion."""
    enough, whole, factor = np.empty(len(shares)), sum_of(shares), 1.0
    for job in blocks(len(shares)):
        needed = enough_for_slot(queue, now, job, slot / _TO_BE_SURE)
        store(enough, job, maximum(needed, 2 * LEAST_SHARE))  # less would count as a stall
    for _ in range(len(shares)):  # each round but the last satisfies one more job
        satisfied, others = broadcast(0.0), broadcast(0.0)
        for job in blocks(len(shares)):
            share, most = load(shares, job, 0.0), load(enough, job, 0.0)
            satisfied += where(share * factor < most, 0.0, most)
            others += where(share * factor < most, share, 0.0)
        raised = (whole - total(satisfied)) / total(others) if total(others) else factor
        if raised <= factor:
            break
        factor = raised
    for job in blocks(len(shares)):
        store(shares, job, minimum(load(shares, job, 0.0) * factor, load(enough, job, 0.0)))
