"""What `SpeedScalingCompact-v0` shows of a queue, and how its action becomes shares.

Stored policies depend on every number here: a change needs a new env id.
"""

import math
from typing import Any

from numpy.typing import NDArray

from speedgym.model.arrays import FloatArray
from speedgym.model.jit import inline_kernel, kernel
from speedgym.model.lanes import (
    WIDTH,
    broadcast,
    least,
    load,
    maximum,
    minimum,
    positions,
    store,
    total,
    where,
)
from speedgym.model.powers import TINY, exp2, log2, power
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
from speedgym.rules.energy import rank_by_density
from speedgym.rules.ranking import weight_of_larger
from speedgym.rules.totals import conjugate, greatest_of, least_of, mean_alpha, rescale, sum_of

OBSERVATION_SIZE = 12
ACTION_SIZE = 4

# The tilt towards small jobs grows without end as alpha nears 1; it stops growing here.
_LEAST_ALPHA = 1.02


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
def _times_alone(queue: FloatArray, now: Clock, clairvoyant: bool) -> tuple[float, float, float]:
    """The mean, least and most time that a job's known work takes on the whole budget."""
    count = queue.shape[1]
    work = queue[REMAINING if clairvoyant else ATTAINED]
    sums, shortest, longest = broadcast(0.0), broadcast(math.inf), broadcast(0.0)
    for job in range(0, count, WIDTH):
        speed = power(broadcast(now.power_budget), 1.0 / load(queue[ALPHA], job, 1.0))
        time = load(work, job, 0.0) / speed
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
    tilt *= 2.0 if tilt > 0 else 0.5

    rank_by_density(queue, REMAINING if clairvoyant else ATTAINED, shares)
    weight = weight_of_larger(queue[MEMO], queue[WEIGHT], shares)
    ghost = weight / count * 2.0 ** (2 + 3 * evenness)
    steepness = conjugate(max(mean_alpha(queue), _LEAST_ALPHA)) - 1
    alpha_tilt = 3 * parallelism * math.log2(count + 1)
    for job in range(0, count, WIDTH):
        own = load(queue[WEIGHT], job, 1.0)
        height = (load(shares, job, 0.0) + own / 2 + ghost) / (weight + ghost)
        score = tilt * (steepness * log2(maximum(height, TINY)) + log2(own))
        score += alpha_tilt / load(queue[ALPHA], job, 1.0)
        store(shares, job, score)
    top_score = greatest_of(shares)
    for job in range(0, count, WIDTH):
        store(shares, job, exp2(load(shares, job, 0.0) - top_score))

    spent = min(count * 8.0**spending / (now.energy_weight * now.power_budget), 1.0)
    rescale(shares, spent / sum_of(shares))


@inline_kernel
def _clip(entry: float) -> float:
    return min(max(float(entry), -1.0), 1.0)
