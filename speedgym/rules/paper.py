"""The rules of Vaze and Nair (arXiv 2108.06935). They ignore weights."""

import math

from speedgym.compiled.intrinsics import blocks
from speedgym.compiled.simd import WIDTH, columns, gather, load, positions, power, store, where
from speedgym.model.policy import size_blind
from speedgym.model.state import MEMO, REMAINING, Clock
from speedgym.rules.ranking import count_larger
from speedgym.rules.totals import conjugate, fill, mean_alpha, paper_spending
from speedgym.support.arrays import FloatArray

# heSRPT keeps a table of (i / _TABLE)^q for short queues, and for q at which none underflows.
_TABLE = 128
_LARGEST_TABLED_Q = 128.0
_Q, _FILLED, _POWERS, _STEPS = 0, 1, 2, 2 + _TABLE
HESRPT_MEMORY = [0.0] * (2 + 2 * _TABLE)


@size_blind
def equi(queue: FloatArray, now: Clock, parameters: FloatArray, shares: FloatArray) -> float:
    """Equal shares."""
    fill(shares, paper_spending(len(shares), now) / len(shares))
    return math.inf


def hesrpt(queue: FloatArray, now: Clock, parameters: FloatArray, shares: FloatArray) -> float:
    """The job with the i-th largest remaining size gets (i/n)^q - ((i-1)/n)^q.

    Parameters: HESRPT_MEMORY, in which it keeps the powers that the next decision needs again.
    """
    count = len(shares)
    spending, q = paper_spending(count, now), conjugate(mean_alpha(queue))
    count_larger(queue[REMAINING], queue[MEMO])
    if count > _TABLE or q > _LARGEST_TABLED_Q:
        for job in blocks(count):
            larger = load(queue[MEMO], job, 0.0)
            # Powers of ratios stay finite near alpha = 1, where q is huge.
            share = power((larger + 1.0) / count, q) - power(larger / count, q)
            store(shares, job, spending * share)
        return math.inf
    powers, steps = columns(parameters, _POWERS, _TABLE), columns(parameters, _STEPS, _TABLE)
    if parameters[_Q] != q:
        parameters[_Q], parameters[_FILLED] = q, 0
    for rank in range(int(parameters[_FILLED]), count, WIDTH):
        upper = power((positions(rank) + 1.0) / _TABLE, q)
        store(powers, rank, upper)
        store(steps, rank, upper - power(positions(rank) / _TABLE, q))
        parameters[_FILLED] = rank + WIDTH
    for job in blocks(count):
        step = gather(steps, load(queue[MEMO], job, 0.0))
        store(shares, job, step * (spending / powers[count - 1]))
    return math.inf


@size_blind
def fractional_lcfs_equi(
    queue: FloatArray, now: Clock, parameters: FloatArray, shares: FloatArray
) -> float:
    """Equal shares for the ceil(beta * n) newest jobs. Parameters: beta."""
    count = len(shares)
    served = math.ceil(parameters[0] * count * (1 - 1e-14))  # 0.28 * 25 rounds to above 7
    share = paper_spending(count, now) / served
    for job in blocks(count):
        store(shares, job, where(positions(job) >= count - served, share, 0.0))
    return math.inf
