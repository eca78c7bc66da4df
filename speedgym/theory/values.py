"""Schedules that are described by one number for each job: nu, the value of a unit of its work.

In an optimal schedule a job keeps its value for life, and draws (nu / (alpha pi))^q, where pi is
the least price, no lower than energy's, at which the budget holds. Any values give a feasible
schedule. Values and prices are kept as base-2 logarithms, since q is huge near alpha = 1, and a
job's *bid* is log2(nu / alpha).
"""

import math

from speedgym.compiled.decorators import inline_kernel, kernel
from speedgym.compiled.loops import blocks
from speedgym.compiled.powers import exp2, log2
from speedgym.compiled.simd import (
    Lanes,
    broadcast,
    least,
    load,
    maximum,
    minimum,
    store,
    total,
    where,
)
from speedgym.model.state import ALPHA, INDEX, MEMO, REMAINING, Clock
from speedgym.support.arrays import FloatArray

# Schedules are planned as if every alpha lay between these.
LEAST_ALPHA, HIGHEST_ALPHA = 1.001, 1e6
NEWTON_STEPS, TOLERANCE = 30, 1e-6
# The dynamics take a tiny share with no hold for a stall, but under a vast budget it is right.
LONG_HOLD = 1e200
# In a slot: how often spare power is handed on, and how much more than enough a job is given.
HANDOVERS, TO_BE_SURE = 3, 1e-9


def by_value(queue: FloatArray, now: Clock, parameters: FloatArray, shares: FloatArray) -> float:
    """The rule that plays such a schedule. Parameters: each job's bid, in the order given."""
    bids = queue[MEMO]
    for job in range(len(shares) - 1, -1, -1):  # only the newest jobs have no bid yet
        if bids[job] != -1.0:
            break
        bids[job] = parameters[int(queue[INDEX, job])]
    log_budget, log_price = math.log2(now.power_budget), math.log2(now.energy_weight)
    log_pi = _clear_market(bids, queue[ALPHA], log_budget, log_price, shares)[0]
    if now.slot:
        for _ in range(HANDOVERS):
            finishing, others, slope = _trim_to_slot(queue, now, shares)
            if log_pi <= log_price or others == 0 or finishing + others > 1 - TOLERANCE:
                return LONG_HOLD
            log_pi += math.log2(others / (1 - finishing)) * others / slope
            log_pi = max(log_pi, log_price)
            _demand(bids, queue[ALPHA], log_budget, log_pi, shares)
        _trim_to_slot(queue, now, shares)
    return LONG_HOLD


@kernel
def finishing_bid(
    alpha: float,
    weight: float,
    bids: FloatArray,
    alphas: FloatArray,
    budget: float,
    price: float,
    scratch: FloatArray,
) -> float:
    """The optimal bid of a job that finishes and leaves jobs with these `bids` behind.

    Let G be the most that a set of jobs gains in a unit of time: the value of its work less the
    cost of its energy. The job must add its `weight` to G. Below, all is per unit of budget.
    """
    log_budget, log_price, worth = math.log2(budget), math.log2(price), weight / budget
    log_pi, drawn, slope, earned = log_price, 0.0, 0.0, 0.0
    if len(bids):
        log_pi, drawn, slope, earned = _clear_market(bids, alphas, log_budget, log_price, scratch)
    pi = without_job = max(2.0**log_pi, price)
    wanted = pi * (earned + 1 - drawn) + worth  # G with the job, plus `price`
    share = worth / ((alpha - 1) * price)
    if log_pi > log_price or drawn + share > 1:  # the budget binds: the job gets what is left
        for _ in range(NEWTON_STEPS):
            shortfall = wanted - pi * (earned + alpha * (1 - drawn))
            if abs(shortfall) < 1e-3 * worth + 1e-14 * wanted:
                break
            pi = max(pi + shortfall / (alpha * (1 - drawn) + (alpha - 1) * slope), without_job)
            drawn, slope, earned = _demand(bids, alphas, log_budget, math.log2(pi), scratch)
        share = max(1 - drawn, worth / (alpha * pi))
    return math.log2(pi) + (math.log2(share) + log_budget) * (1 - 1 / alpha)


@kernel
def _clear_market(
    bids: FloatArray, alphas: FloatArray, log_budget: float, log_price: float, shares: FloatArray
) -> tuple[float, float, float, float]:
    """Set the shares at the least price that the budget allows. Returns it, and `_demand`."""
    # Newton's method on log(demand), which is convex, from where one job would draw everything.
    lowest = broadcast(math.inf)
    for job in blocks(len(bids)):
        sole_price = load(bids, job, -math.inf) - log_budget * (1.0 - 1.0 / _planned(alphas, job))
        lowest = minimum(0.0 - sole_price, lowest)
    log_pi = max(-least(lowest), log_price)
    for _ in range(NEWTON_STEPS):
        drawn, slope, earned = _demand(bids, alphas, log_budget, log_pi, shares)
        if drawn <= 1 + TOLERANCE:
            break
        log_pi += math.log2(drawn) * drawn / slope
    return log_pi, drawn, slope, earned


@kernel
def _demand(
    bids: FloatArray, alphas: FloatArray, log_budget: float, log_pi: float, shares: FloatArray
) -> tuple[float, float, float]:
    """Set the shares at this price. Returns their sum, plain, times q and times alpha."""
    drawn, slope, earned = broadcast(0.0), broadcast(0.0), broadcast(0.0)
    for job in blocks(len(bids)):
        alpha = _planned(alphas, job)
        q = alpha / (alpha - 1.0)
        share = exp2(q * (load(bids, job, -math.inf) - log_pi) - log_budget)
        store(shares, job, share)
        drawn += share
        slope += share * q
        earned += share * alpha
    return float(total(drawn)), float(total(slope)), float(total(earned))


@inline_kernel
def _planned(alphas: FloatArray, job: int) -> Lanes:
    return minimum(maximum(load(alphas, job, 2.0), LEAST_ALPHA), HIGHEST_ALPHA)


@kernel
def _trim_to_slot(queue: FloatArray, now: Clock, shares: FloatArray) -> tuple[float, float, float]:
    """Give no job more than finishes it in this slot.

    Returns the shares of the jobs that finish, those of the others, and the latter times q.
    """
    finishing, others, slope = broadcast(0.0), broadcast(0.0), broadcast(0.0)
    log_budget = math.log2(now.power_budget)
    for job in blocks(len(shares)):
        log_speed = log2(load(queue[REMAINING], job, 1.0) * ((1 + TO_BE_SURE) / now.slot))
        enough = exp2(maximum(log_speed * load(queue[ALPHA], job, 1.0) - log_budget, -900.0))
        share, alpha = load(shares, job, 0.0), _planned(queue[ALPHA], job)
        store(shares, job, minimum(share, enough))
        finishing += where(share < enough, 0.0, enough)
        others += where(share < enough, share, 0.0)
        slope += where(share < enough, share * alpha / (alpha - 1.0), 0.0)
    return float(total(finishing)), float(total(others)), float(total(slope))
