"""Two families of rules with a few free numbers, which the agent `tuned` searches."""

import math

import numpy as np

from speedgym.compiled.decorators import allocating_kernel, inline_kernel
from speedgym.compiled.intrinsics import blocks
from speedgym.compiled.simd import load, log2, store
from speedgym.model.state import ALPHA, MEMO, REMAINING, WEIGHT, Clock
from speedgym.rules.optimal import clear_market, load_alpha, optimal_shares, rank_by_density
from speedgym.rules.ranking import weight_of_larger
from speedgym.rules.totals import mean_alpha
from speedgym.support.arrays import FloatArray

# The parameters of both families.
GHOST, CHEAP_FACTOR, DEAR_FACTOR, EXPONENT = range(4)


def ghost_jobs(queue: FloatArray, now: Clock, parameters: FloatArray, shares: FloatArray) -> float:
    """`hesrpt-energy`, as if larger jobs of weight GHOST were queued too, at an adjusted price.

    Jobs that are yet to come make an even split worth more than it looks.
    """
    rank_by_density(queue, REMAINING, shares)
    optimal_shares(
        queue, mean_alpha(queue), _felt_price(now, parameters), parameters[GHOST], shares
    )
    return math.inf


def ranked_values(
    queue: FloatArray, now: Clock, parameters: FloatArray, shares: FloatArray
) -> float:
    """Equal marginal value, a job's work being worth (GHOST + its rank) ** EXPONENT.

    The largest job has rank 1, and with weights a rank is the weight up to and with the job's own.
    """
    _share_by_rank(queue, now, parameters, shares)
    return math.inf


@allocating_kernel
def _share_by_rank(
    queue: FloatArray, now: Clock, parameters: FloatArray, shares: FloatArray
) -> None:
    log_bids = np.empty(len(shares))
    rank_by_density(queue, REMAINING, shares)
    weight_of_larger(queue[MEMO], queue[WEIGHT], log_bids)
    for job in blocks(len(shares)):
        rank = load(log_bids, job, 0.0) + load(queue[WEIGHT], job, 1.0) + parameters[GHOST]
        alpha = load_alpha(queue[ALPHA], job)
        on_whole_budget = math.log2(now.power_budget) / alpha
        store(log_bids, job, parameters[EXPONENT] * log2(rank) + on_whole_budget - log2(alpha))
    clear_market(log_bids, queue[ALPHA], _felt_price(now, parameters), shares)


@inline_kernel
def _felt_price(now: Clock, parameters: FloatArray) -> float:
    """The price of the whole budget, times DEAR_FACTOR if it is about to fall."""
    is_dear = now.next_energy_weight < now.energy_weight
    factor = parameters[DEAR_FACTOR] if is_dear else parameters[CHEAP_FACTOR]
    return float(factor * now.energy_weight * now.power_budget)
