"""Sums over the queue, and how much of the budget a rule spends on it."""

import math

from speedgym.compiled.decorators import inline_kernel
from speedgym.compiled.intrinsics import blocks
from speedgym.compiled.simd import broadcast, least, load, maximum, minimum, store, total
from speedgym.model.state import ALPHA, Clock
from speedgym.support.arrays import Float32Array, FloatArray

# Stands for q = alpha / (alpha - 1) at alpha = 1, where every power of a ratio below 1 is 0.
HUGE_EXPONENT = 1e18


@inline_kernel
def sum_of(values: FloatArray | Float32Array) -> float:
    sums = broadcast(0.0)
    for job in blocks(len(values)):
        sums += load(values, job, 0.0)
    return float(total(sums))


@inline_kernel
def least_of(values: FloatArray) -> float:
    lowest = broadcast(math.inf)
    for job in blocks(len(values)):
        lowest = minimum(load(values, job, math.inf), lowest)
    return float(least(lowest))


@inline_kernel
def greatest_of(values: FloatArray) -> float:
    highest = broadcast(-math.inf)
    for job in blocks(len(values)):
        highest = maximum(load(values, job, -math.inf), highest)
    return -float(least(0.0 - highest))


@inline_kernel
def fill(values: FloatArray, value: float) -> None:
    for job in blocks(len(values)):
        store(values, job, value)


@inline_kernel
def rescale(values: FloatArray, factor: float) -> None:
    for job in blocks(len(values)):
        store(values, job, load(values, job, 0.0) * factor)


@inline_kernel
def mean_alpha(queue: FloatArray) -> float:
    first, excess = queue[ALPHA, 0], broadcast(0.0)  # so that like jobs give their alpha exactly
    for job in blocks(queue.shape[1]):
        excess += load(queue[ALPHA], job, first) - first
    return float(first + total(excess) / queue.shape[1])


@inline_kernel
def conjugate(alpha: float) -> float:
    """q = alpha / (alpha - 1)."""
    return min(alpha / (alpha - 1.0), HUGE_EXPONENT)


@inline_kernel
def paper_spending(count: int, now: Clock) -> float:
    """The part of the budget that the paper's rules spend: min(n / price, budget) / budget."""
    full_price: float = now.energy_weight * now.power_budget
    return 1.0 if count >= full_price else count / full_price


@inline_kernel
def worthwhile_spending(weight: float, alpha: float, now: Clock) -> float:
    """The part of the budget that is optimal for this much queued weight if no job follows."""
    return float(min(weight / (now.energy_weight * (alpha - 1.0) * now.power_budget), 1.0))
