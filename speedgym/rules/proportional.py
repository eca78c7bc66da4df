"""Rules that split in proportion to a number of each job's own. They need no sizes."""

import math

from speedgym.compiled.loops import blocks
from speedgym.compiled.simd import load, maximum, store
from speedgym.model.policy import size_blind
from speedgym.model.state import ALPHA, WEIGHT, Clock
from speedgym.rules.totals import mean_alpha, rescale, sum_of, worthwhile_spending
from speedgym.support.arrays import FloatArray

# Stands for alpha - 1 at alpha = 1, where a job's demand dwarfs any other job's and any price.
_NEXT_TO_NOTHING = 1e-200


@size_blind
def shadow_price(
    queue: FloatArray, now: Clock, parameters: FloatArray, shares: FloatArray
) -> float:
    """Each job draws weight / ((alpha - 1) (price + mu)), with the least mu that keeps the budget.

    That is what the job would draw alone if energy cost price + mu.
    """
    for job in blocks(len(shares)):
        excess = maximum(load(queue[ALPHA], job, 2.0) - 1.0, _NEXT_TO_NOTHING)
        store(shares, job, load(queue[WEIGHT], job, 0.0) / excess)
    rescale(shares, 1 / max(sum_of(shares), now.energy_weight * now.power_budget))
    return math.inf


@size_blind
def fair(queue: FloatArray, now: Clock, parameters: FloatArray, shares: FloatArray) -> float:
    """Proportional fairness: the most sum of weight * log(speed), on the power worth spending."""
    for job in blocks(len(shares)):
        store(shares, job, load(queue[WEIGHT], job, 0.0) / load(queue[ALPHA], job, 1.0))
    spending = worthwhile_spending(sum_of(queue[WEIGHT]), mean_alpha(queue), now)
    rescale(shares, spending / sum_of(shares))
    return math.inf
