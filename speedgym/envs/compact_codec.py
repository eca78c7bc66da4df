"""What `SpeedScalingCompact-v0` shows of a queue, and how its action becomes shares.

Stored policies depend on every number here: a change needs a new env id.
"""

import math
from typing import Any

from numpy.typing import NDArray

from speedgym.compiled.decorators import inline_kernel, kernel
from speedgym.compiled.intrinsics import blocks
from speedgym.compiled.simd import (
    Lanes,
    broadcast,
    exp2,
    least,
    load,
    log2,
    maximum,
    minimum,
    positions,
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
from speedgym.rules.optimal import optimal_shares
from speedgym.rules.ranking import count_larger
from speedgym.rules.totals import greatest_of, least_of, mean_alpha, rescale, sum_of
from speedgym.support.arrays import FloatArray

OBSERVATION_SIZE = 12
ACTION_SIZE = 4

# The tilt towards small jobs grows without end as alpha nears 1; it stops growing here.
_LEAST_ALPHA = 1.02
_LEAST_PART = 1e-12


@kernel
def summarize(queue: FloatArray, now: Clock, clairvoyant: bool, summary: NDArray[Any]) -> None:
    """Fill `summary` with the observation that `SpeedScalingCompactEnv` lists."""
    count = queue.shape[1]
    if count == 0:
        for entry in range(len(summary)):
            summary[entry] = 0.0
        return
    mean_time, shortest, longest = _times_alone(queue, now, clairvoyant)
    weight = sum_of(queue[WEIGHT])
    quiet = time_since(now, greatest_of(queue[ARRIVAL])) * now.arrival_rate
    summary[0] = _balance(math.log2(count), 4.0)
    summary[1] = _balance(mean_alpha(queue) - 1.0, 0.5)
    summary[2] = 1 / least_of(queue[ALPHA]) - 1 / greatest_of(queue[ALPHA])
    summary[3] = _balance(now.energy_weight * now.power_budget, weight)
    summary[4] = _balance(now.arrival_rate * mean_time, 2.0)
    summary[5] = _balance(quiet, 2.0)
    summary[6] = _balance(shortest * count, mean_time)
    summary[7] = _balance(longest, 4.0 * mean_time)
    summary[8] = _balance(greatest_of(queue[WEIGHT]) * count, weight)
    summary[9] = _balance(now.next_power_budget, now.power_budget)
    summary[10] = _balance(now.next_energy_weight, now.energy_weight)
    summary[11] = _balance(now.time_to_change, mean_time * count) if now.time_to_change else 1.0


@inline_kernel
def _balance(first: float, second: float) -> float:
    """From -1 where `second` dwarfs `first`, through 0 where they are equal, to 1."""
    both = first + second
    if both == math.inf:
        return 1.0 if first > second else -1.0
    return (first - second) / both if both > 0 else 0.0


@inline_kernel
def _time_alone(queue: FloatArray, now: Clock, clairvoyant: bool, job: int) -> Lanes:
    """The time that the jobs' known work takes on the whole budget."""
    work = load(queue[REMAINING if clairvoyant else ATTAINED], job, 0.0)
    return work * exp2(-math.log2(now.power_budget) / load(queue[ALPHA], job, 1.0))


@inline_kernel
def _times_alone(queue: FloatArray, now: Clock, clairvoyant: bool) -> tuple[float, float, float]:
    """The mean, least and greatest `_time_alone`."""
    count = queue.shape[1]
    sums, shortest, longest = broadcast(0.0), broadcast(math.inf), broadcast(0.0)
    for job in blocks(count):
        time = _time_alone(queue, now, clairvoyant, job)
        sums += time
        shortest = minimum(where(positions(job) < count, time, math.inf), shortest)
        longest = maximum(time, longest)
    return total(sums) / count, least(shortest), -least(0.0 - longest)


@kernel
def decode(
    queue: FloatArray, now: Clock, clairvoyant: bool, action: FloatArray, shares: FloatArray
) -> None:
    """Fill `shares` from the action that `SpeedScalingCompactEnv` lists."""
    count = len(shares)
    tilt, spending = _clip(action[0]), _clip(action[1])
    evenness, parallelism = _clip(action[2]), _clip(action[3])
    # Favouring large jobs is never wise, so that half of the range is kept gentle.
    tilt *= 2.0 if tilt > 0 else 0.25

    for job in blocks(count):
        density = _time_alone(queue, now, clairvoyant, job) / load(queue[WEIGHT], job, 1.0)
        store(shares, job, density)
    count_larger(shares, queue[MEMO])
    full_price = now.energy_weight * now.power_budget
    ghost = sum_of(queue[WEIGHT]) / count * 2.0 ** (1 + 3 * evenness)
    optimal_shares(queue, max(mean_alpha(queue), _LEAST_ALPHA), full_price, ghost, shares)
    floor, alpha_tilt = _LEAST_PART * sum_of(shares), 3 * parallelism * math.log2(count + 1)
    for job in blocks(count):
        score = tilt * log2(maximum(load(shares, job, 1.0), floor))
        store(shares, job, score + alpha_tilt / load(queue[ALPHA], job, 1.0))
    top_score = greatest_of(shares)
    for job in blocks(count):
        store(shares, job, exp2(load(shares, job, 0.0) - top_score))

    spent = min(count * 8.0**spending / full_price, 1.0)
    rescale(shares, spent / sum_of(shares))


@inline_kernel
def _clip(entry: float) -> float:
    return min(max(float(entry), -1.0), 1.0)
