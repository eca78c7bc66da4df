"""The power that jobs would buy at given prices, which tells how to move the prices.

A job's cheapest finishing time jumps as prices move, and so would its demand. So each job is
spread over its finishing cells, with odds that halve for each `softness` of extra cost. This only
steers the search: the payments that make the bound are the exact ones.
"""

import math

from speedgym.compiled.decorators import inline_kernel, kernel
from speedgym.compiled.loops import blocks
from speedgym.compiled.powers import exp2
from speedgym.compiled.simd import load, store
from speedgym.model.episode import WORK_PER_CALL
from speedgym.rules.totals import rescale, sum_of
from speedgym.support.arrays import FloatArray, IntArray
from speedgym.theory import response
from speedgym.theory.response import (
    BUSY,
    CAP,
    COST,
    FREED,
    FULL_BILL,
    LEVEL,
    SPAN,
    SPEED,
    VALUE,
    curve_of,
    least_payment,
)

# More rows of `scan`: the chance of finishing in a cell, of finishing there or later, and the sum
# over those cells of chance times level times value, to which uncapped power is proportional.
CHANCE, LATER_CHANCE, LATER_POWER = range(response.SCAN_ROWS, response.SCAN_ROWS + 3)
SCAN_ROWS = response.SCAN_ROWS + 3
# The rows of `answers`: each job's least cost, and its mean value of a unit of work.
PAYMENT, MEAN_VALUE = 0, 1


@kernel
def ask_jobs(
    first: int,
    jobs: FloatArray,
    cells: FloatArray,
    slot: float,
    softness: FloatArray,
    scan: FloatArray,
    links: IntArray,
    usage: FloatArray,
    answers: FloatArray,
) -> int:
    """Ask a batch of jobs from the `first` on, and return the next to ask.

    Each one's energy is added to `usage`, as time at the cell's whole budget.
    """
    work = WORK_PER_CALL
    for index in range(first, len(jobs)):
        job = jobs[index]
        payment, count = least_payment(job, cells, slot, scan, links)
        chance = scan[CHANCE, :count]
        for cell in blocks(count):
            extra = load(scan[COST, :count], cell, math.inf) - payment
            store(chance, cell, exp2(extra * (-1.0 / softness[index])))
        rescale(chance, 1.0 / sum_of(chance))
        own_cells = usage[int(job[response.FIRST_CELL]) :]
        value = _add_usage(curve_of(job[response.ALPHA]), count, scan, links[FREED], own_cells)
        answers[PAYMENT, index], answers[MEAN_VALUE, index] = payment, value / job[response.SIZE]
        work -= count
        if work <= 0:
            return index + 1
    return len(jobs)


@inline_kernel
def _add_usage(
    alpha: float, count: int, scan: FloatArray, freed: IntArray, usage: FloatArray
) -> float:
    """Add the job's mean use of each cell, and return its mean VALUE."""
    later_chance = later_power = mean_value = 0.0
    scan[LATER_CHANCE, count] = scan[LATER_POWER, count] = 0.0
    for cell in range(count - 1, -1, -1):
        # Below its cap, a job draws (level / cap)^alpha = level nu / (cap theta) of the budget.
        scale = scan[SPEED, cell] / (scan[CAP, cell] * alpha * scan[FULL_BILL, cell])
        if later_chance > 0:
            share = later_chance - scan[LATER_CHANCE, freed[cell]]
            if scan[LATER_POWER, freed[cell]] > 0:
                share += scan[LATER_POWER, freed[cell]] * scale
            usage[cell] += share * scan[SPAN, cell]
        chance = scan[CHANCE, cell]
        if chance > 0:
            power = scan[LEVEL, cell] * scan[VALUE, cell]
            usage[cell] += chance * scan[BUSY, cell] * min(power * scale, 1.0)
            later_chance += chance
            later_power += chance * power
            mean_value += chance * scan[VALUE, cell]
        scan[LATER_CHANCE, cell], scan[LATER_POWER, cell] = later_chance, later_power
    return mean_value
