"""The least that one job can pay, alone, for flow time and for power at given prices.

This is the lower bound's proof. In a cell where the whole budget gives speed P and runs up a
`bill` in a unit of time, a job that values a unit of work at nu runs at

    P min(1, (nu / theta)^(1 / (alpha - 1))),    theta = alpha bill / P,

and that is the cheapest way to do the work that it gets done. So speeds are linear in a *level*,
(nu / floor)^(1 / (alpha - 1)), until each cell's *cap*: finishing by a given time is a
water-filling. The later the finish, the lower the level, so one sweep over the cells prices every
finishing time, with a heap of the cells that are still at their cap. Within a cell the cost is
convex in the finishing time, and least at the level where more time just stops paying.

`floor` is that level's nu at the best budget and price to come, so no level is below 1. Wherever
range or rounding forces a choice, the job is given the benefit, which can only lower the bound.
"""

import math
from typing import TypeAlias

from speedgym.compiled.decorators import inline_kernel, kernel
from speedgym.compiled.intrinsics import blocks
from speedgym.compiled.simd import (
    WIDTH,
    exp2,
    least,
    load,
    log2,
    maximum,
    minimum,
    positions,
    store,
    where,
)
from speedgym.model.episode import WORK_PER_CALL
from speedgym.rules.totals import rescale, sum_of
from speedgym.support.arrays import FloatArray, IntArray

# The rows of `cells`.
LENGTH, LOG_BUDGET, BILL, LOG_BILL = range(4)
# The entries of a `job`. It starts in the cell FIRST_CELL, which has FIRST_LENGTH left.
SIZE, ALPHA, WEIGHT, FIRST_CELL, FIRST_LENGTH, LOG_FLOOR = range(6)
# The rows of `scan`, which has a column for each cell from the job's first. Work is in job sizes.
SPAN, SPEED, FULL_BILL, CAP, PAYS_UNTIL, CAPACITY, SLOPE = range(7)
# If the job finishes in this cell: its level, the work of the earlier cells below their caps and
# the cost of those at them, the work left for this cell, its age as the cell starts, nu times its
# size, the time for which it runs in the cell, and its whole cost.
LEVEL, FREE_WORK, CAPPED_COST, LEFT, START, VALUE, BUSY, COST = range(7, 15)
# For the demand: the chance of finishing in a cell, of finishing there or later, and the sum over
# those cells of chance times level times value, to which uncapped power is proportional.
CHANCE, LATER_CHANCE, LATER_POWER = range(15, 18)
SCAN_ROWS = 18
# The rows of `answers`: each job's least cost, and its mean value of a unit of work.
PAYMENT, MEAN_VALUE = 0, 1
# The rows of `links`: the heap, and the first finishing cell for which each cell is below its cap.
HEAP, FREED = 0, 1

# Levels are powers of 1 / (alpha - 1). A job below this alpha is given the speed curve of this
# alpha through the same top speed, which lies above its own.
LEAST_ALPHA = 1.02
# A cell that would have a higher cap than 2 ** this has its price lowered to match.
LOG_HIGHEST_CAP = 700.0
# Sums that are later taken apart again shrink by more than their rounding at every step.
ROUND_DOWN = 1 - 1e-15

# The cells before the current one: how many are capped, the work and the cost of those, and the
# work that the others do for a unit of level.
Filled: TypeAlias = tuple[int, float, float, float]


@inline_kernel
def curve_of(alpha: float) -> float:
    return max(alpha, LEAST_ALPHA)


@kernel
def cost_alone(weight: float, alpha: float, budget: float, price: float) -> float:
    """The least that a unit of work costs a job that has this budget to itself."""
    power = min(budget, weight / (price * (alpha - 1.0)))
    return float((weight + price * power) / power ** (1.0 / alpha))


@kernel
def log_floor(alpha: float, weight: float, budget: float, price: float) -> float:
    """log2 of the least that a unit of work can cost, given the best budget and price."""
    at_unit_budget = cost_alone(weight, curve_of(alpha), 1.0, price * budget)
    return math.log2(at_unit_budget) - math.log2(budget) / alpha


@kernel
def least_payment(
    job: FloatArray, cells: FloatArray, slot: float, scan: FloatArray, links: IntArray
) -> tuple[float, int]:
    """The job's least cost, and how many cells of `scan` now hold the cost of finishing there.

    `scan` and `links` have WIDTH more columns than there are cells. A `slot` of 0 is none.
    """
    available = cells.shape[1] - int(job[FIRST_CELL])
    level, best = math.inf, math.inf
    filled = (0, 0.0, 0.0, 0.0)
    elapsed, count = 0.0, 0
    # No later finish is cheaper once the level is 1, or once flow time alone costs more.
    while count < available and level > 1.0 and job[WEIGHT] * elapsed <= best:
        block = count
        _describe_block(job, cells, block, scan)
        while count < min(block + WIDTH, available) and level > 1.0:
            # In a cell of one slot, finishing early saves no flow time.
            pays_until = scan[PAYS_UNTIL, count] if scan[SPAN, count] > slot else 1.0
            ends_inside = pays_until < level
            if ends_inside:
                level, filled = _lower(level, pays_until, count, count, filled, scan, links)
            _, capped_work, capped_cost, slope = filled
            scan[LEVEL, count], scan[START, count] = level, elapsed
            scan[FREE_WORK, count], scan[CAPPED_COST, count] = level * slope, capped_cost
            left = max(1.0 - capped_work - level * slope, 0.0)
            scan[LEFT, count] = left if ends_inside else 0.0
            if level <= pays_until:
                level, filled = _lower(level, 1.0, count, count + 1, filled, scan, links)
            filled = _add_cell(count, level, filled, scan, links)
            elapsed += scan[SPAN, count]
            count += 1
        best = min(best, _cost_block(job, slot, block, count, scan))
    for place in range(filled[0]):
        links[FREED, links[HEAP, place]] = count
    return best, count


@inline_kernel
def _describe_block(job: FloatArray, cells: FloatArray, block: int, scan: FloatArray) -> None:
    """Fill the rows from SPAN to SLOPE for eight cells."""
    cell, weight, floor = int(job[FIRST_CELL]) + block, job[WEIGHT], job[LOG_FLOOR]
    alpha = curve_of(job[ALPHA])
    steepness, q = 1.0 / (alpha - 1.0), alpha / (alpha - 1.0)
    span = where(positions(block) == 0.0, job[FIRST_LENGTH], load(cells[LENGTH], cell, 1.0))
    log_speed = load(cells[LOG_BUDGET], cell, 0.0) * (1.0 / job[ALPHA])
    speed = exp2(log_speed)

    bill = load(cells[BILL], cell, 1.0)
    log_theta = load(cells[LOG_BILL], cell, 0.0) + math.log2(alpha) - log_speed
    highest = floor + LOG_HIGHEST_CAP * (alpha - 1.0)
    if least(highest - log_theta) < 0.0:
        bill = where(log_theta > highest, exp2(log_speed + highest) / alpha, bill)
        log_theta = minimum(log_theta, highest)
    cap = exp2(maximum((log_theta - floor) * steepness, 0.0))

    # The nu at which a moment's flow time equals what running for that moment saves.
    at_cap = log2(bill + weight) - log_speed
    below_cap = log_theta * (1.0 / alpha) + (math.log2(weight * q) - log_speed) * (1.0 / q)
    break_even = where(bill * (alpha - 1.0) <= weight, at_cap, below_cap)

    speed *= 1.0 / job[SIZE]
    store(scan[SPAN], block, span)
    store(scan[SPEED], block, speed)
    store(scan[FULL_BILL], block, bill)
    store(scan[CAP], block, cap)
    store(scan[PAYS_UNTIL], block, exp2(maximum((break_even - floor) * steepness, 0.0)))
    store(scan[CAPACITY], block, span * speed)
    store(scan[SLOPE], block, span * speed / cap)


@inline_kernel
def _lower(
    level: float,
    lowest: float,
    cell: int,
    finish: int,
    filled: Filled,
    scan: FloatArray,
    links: IntArray,
) -> tuple[float, Filled]:
    """Lower the level to `lowest`, or until the earlier cells and all of `cell` just do the job.

    Cells that drop below their caps on the way are marked as freed from the cell `finish` on.
    """
    capped, work, cost, slope = filled
    while True:
        enough = (1.0 - work) / (slope + scan[SLOPE, cell])
        if enough > scan[CAP, cell] and 1.0 - work > scan[CAPACITY, cell]:
            enough = (1.0 - work - scan[CAPACITY, cell]) / slope
        lowered = min(max(enough, lowest), level)
        if capped == 0 or lowered >= scan[CAP, links[HEAP, 0]]:
            return lowered, (capped, work, cost, slope)
        freed = _pop(links[HEAP], capped, scan[CAP])
        links[FREED, freed] = finish
        capped -= 1
        work -= scan[CAPACITY, freed]
        cost = max(cost * ROUND_DOWN - scan[SPAN, freed] * scan[FULL_BILL, freed], 0.0)
        slope += scan[SLOPE, freed]


@inline_kernel
def _add_cell(cell: int, level: float, filled: Filled, scan: FloatArray, links: IntArray) -> Filled:
    capped, work, cost, slope = filled
    if level <= scan[CAP, cell]:
        links[FREED, cell] = cell + 1
        return capped, work, cost, slope + scan[SLOPE, cell]
    _push(links[HEAP], capped, scan[CAP], cell)
    cost = cost * ROUND_DOWN + scan[SPAN, cell] * scan[FULL_BILL, cell]
    return capped + 1, work + scan[CAPACITY, cell], cost, slope


@inline_kernel
def _cost_block(job: FloatArray, slot: float, block: int, count: int, scan: FloatArray) -> float:
    """Fill VALUE, BUSY and COST for eight cells, and return the least cost."""
    alpha = curve_of(job[ALPHA])
    level, left = load(scan[LEVEL, :count], block, math.inf), load(scan[LEFT], block, 0.0)
    span, speed = load(scan[SPAN], block, 1.0), load(scan[SPEED], block, 1.0)
    value = exp2(log2(level) * (alpha - 1.0) + job[LOG_FLOOR]) * job[SIZE]
    throttle = minimum(level / load(scan[CAP], block, 1.0), 1.0)
    unit_cost = where(throttle < 1.0, value / alpha, load(scan[FULL_BILL], block, 0.0) / speed)
    busy = minimum(left / (speed * throttle), span)
    energy = load(scan[CAPPED_COST], block, 0.0) + load(scan[FREE_WORK], block, 0.0) * value / alpha
    energy += left * unit_cost
    if slot:
        # With time to spare, the job could go slower than level 1, and save at most this.
        saving = (span - busy) * speed * throttle * (value - unit_cost)
        energy = where(span > slot, energy, maximum(energy - saving, 0.0))
        busy = where(span > slot, busy, span)
    cost = energy + (load(scan[START], block, 0.0) + busy) * job[WEIGHT]
    cost = where(level < math.inf, maximum(cost, 0.0), math.inf)
    store(scan[VALUE], block, value)
    store(scan[BUSY], block, busy)
    store(scan[COST], block, cost)
    return float(least(cost))


@inline_kernel
def _push(heap: IntArray, size: int, keys: FloatArray, item: int) -> None:
    place = size
    while place and keys[heap[(place - 1) // 2]] < keys[item]:
        heap[place] = heap[(place - 1) // 2]
        place = (place - 1) // 2
    heap[place] = item


@inline_kernel
def _pop(heap: IntArray, size: int, keys: FloatArray) -> int:
    """Remove the item with the highest key from a heap of `size` items."""
    top, item, place = int(heap[0]), heap[size - 1], 0
    while 2 * place + 2 < size:
        # The right child may be `item` itself, which is harmless: it stops the descent.
        left = 2 * place + 1
        child = left + 1 if keys[heap[left + 1]] > keys[heap[left]] else left
        if keys[heap[child]] <= keys[item]:
            break
        heap[place] = heap[child]
        place = child
    heap[place] = item
    return top


@kernel
def add_demands(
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
    """Price a batch of jobs from the `first` on, and return the next.

    Each one's energy is added to `usage`, as time at the cell's whole budget. Its cheapest finish
    jumps as prices move, and so would its demand. So it is spread over its finishing cells, with
    odds that halve for each `softness` of extra cost. This only steers the search: the payments
    that make the bound are the exact ones.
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
        own_cells = usage[int(job[FIRST_CELL]) :]
        value = _add_usage(curve_of(job[ALPHA]), count, scan, links[FREED], own_cells)
        answers[PAYMENT, index], answers[MEAN_VALUE, index] = payment, value / job[SIZE]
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
