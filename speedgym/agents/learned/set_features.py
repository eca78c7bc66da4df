"""What the set policy's two networks are told: of the queue as a whole, and of each job.

No rule's decision is among them. Stored policies depend on every number here. `pooling` says what
a job's time is.
"""

import math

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
from speedgym.compiled.loops import blocks
from speedgym.compiled.powers import exp2
from speedgym.compiled.records import local_copy
from speedgym.compiled.simd import load, maximum, minimum, store
from speedgym.model.state import ALPHA, MEMO, WEIGHT, Clock
from speedgym.rules.marginal import load_alpha
from speedgym.rules.totals import least_of, sum_of
from speedgym.support.arrays import FloatArray

JOB_FEATURES = 18
QUEUE_FEATURES = POOLED_FEATURES + 3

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
    of_queue[-3] = math.log2(steepness) / 2
    of_queue[-2] = 4.0 * (pool.inverse_alpha - 0.6)
    of_queue[-1] = (
        squashed_log(felt.time_to_change / pool.work, 3.0) if felt.time_to_change else 0.0
    )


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
