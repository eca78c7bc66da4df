"""The least that one job can pay on a real machine, alone, at given dual prices.

Prices on power and on processors would let jobs fill the machine like a liquid. So think of it also
as 2, 4 or 8 equal *blocks*. A job covers as many as its width holds whole, and while it runs with
processors to spare, it *breaks* one more. At any moment, the blocks that all jobs cover and the one
that any single job breaks must fit the machine. That is a limit for each job, with its own dual
price: a job pays its own for the block that it breaks, and the sum of all for each that it covers.

A unit of the job's work is given a value v. A *path* says on which width it runs in each cell, if
any, and pays the dual prices and the energy, less v for each unit of work done. A restart is taken
as running on, and handing back the work that the width's slowest point does in that time. That is
never dearer than the real thing, and within a cell the prices are constant, so the best path
changes only between cells: a dynamic program finds it, for many values of v side by side.

Whatever v is, a job that finishes at time t pays at least its flow time, plus v * size, plus the
cheapest path up to t.
"""

import math
from typing import NamedTuple

import numpy as np

from speedgym.compiled.decorators import inline_kernel, kernel
from speedgym.compiled.intrinsics import blocks
from speedgym.compiled.simd import (
    Lanes,
    broadcast,
    count_true,
    least,
    load,
    maximum,
    minimum,
    store,
    total,
    where,
)
from speedgym.model.curve import POWER, PROCESSORS, SPEED, Curves
from speedgym.rules.totals import fill
from speedgym.support.arrays import FloatArray

BLOCKS = np.array([2.0, 4.0, 8.0])
LEVELS = len(BLOCKS)
# The rows of `cells`, from the price of a unit of PROCESSORS and of POWER; and those of a curve,
# from SPEED. COVERED and BROKEN begin a row for each level.
LENGTH, BUDGET = 2, 3
COVERED = 4
BROKEN = COVERED + LEVELS


class PricedJob(NamedTuple):
    """One job. Its cells count from the first in which it can run.

    Attributes:
        least_energy: the least that the energy for a unit of its work can cost.
        curve: from `by_width`.
        cells, use: the prices, and what all jobs have used of each thing so far, times time.
        own_duals, own_use: (level, cell), the same for the block that it breaks, in early cells.
    """

    size: float
    weight: float
    first_length: float
    least_energy: float
    curve: FloatArray
    cells: FloatArray
    use: FloatArray
    own_duals: FloatArray
    own_use: FloatArray


def by_width(curves: Curves, processors: int | None) -> FloatArray:
    """Each kind's points that fit the machine, by width and then power, and then zeros."""
    widths = curves.points[:, PROCESSORS]
    is_usable = (widths > 0) & (widths <= (processors or np.inf))
    order = np.argsort(np.where(is_usable, widths, np.inf), axis=1, kind="stable")
    table = np.zeros((len(widths), BROKEN + LEVELS, widths.shape[1]))
    usable = curves.points * is_usable[:, None]
    table[:, : SPEED + 1] = np.take_along_axis(usable, order[:, None], 2)
    if processors:
        covered, spare = np.divmod(table[:, [PROCESSORS]] * BLOCKS[:, None], processors)
        table[:, COVERED:BROKEN], table[:, BROKEN:] = covered, spare > 0
    return table


@inline_kernel
def dual_cost(job: PricedJob, cell: int, point: int) -> float:
    """The dual price of a point's processors and blocks, in a unit of time."""
    dual = job.cells[PROCESSORS, cell] * job.curve[PROCESSORS, point]
    for level in range(LEVELS):
        dual += job.cells[COVERED + level, cell] * job.curve[COVERED + level, point]
        if cell < job.own_duals.shape[1]:
            dual += job.own_duals[level, cell] * job.curve[BROKEN + level, point]
    return float(dual)


@inline_kernel
def add_use(job: PricedJob, cell: int, point: int, time: float, energy: float) -> None:
    job.use[PROCESSORS, cell] += time * job.curve[PROCESSORS, point]
    job.use[POWER, cell] += energy
    for level in range(LEVELS):
        job.use[COVERED + level, cell] += time * job.curve[COVERED + level, point]
        if cell < job.own_use.shape[1]:
            job.own_use[level, cell] += time * job.curve[BROKEN + level, point]


# The rows of `Paths.ends`: the time since the job could start; what it pays to finish just then,
# by a mix of two neighbouring values; and the place of that mix among the values.
TIME, PAYMENT, MIX = range(3)
# How a path comes to be on a width in a cell.
_STAYS, _RESTARTS, _STARTS = 0.0, -1.0, -2.0
_PAID, _DONE = 0, 1
# An end that pays this many softnesses more than the best has no weight worth counting.
_NEGLIGIBLE = 6.0


class Paths(NamedTuple):
    """Room for one job at a time. Its cells count from its first, and edge i comes before cell i.

    Attributes:
        values: the v of each lane, rising from 0.
        paid, work: (edge, lane), of the cheapest path.
        last_width: (cell, lane), that on which this path ran in the cell, or -1.
        held: (2, width, lane), what the cheapest path on each width has paid and done so far.
        origin, power: (cell, width, lane), of that path.
        ends: (3, edge).
    """

    values: FloatArray
    paid: FloatArray
    work: FloatArray
    last_width: FloatArray
    held: FloatArray
    origin: FloatArray
    power: FloatArray
    ends: FloatArray


@kernel
def find_paths(job: PricedJob, restart: float, softness: float, paths: Paths) -> int:
    """Go on until a later end cannot pay less, or to the endless cell. Returns the last edge."""
    fill(paths.paid[0], 0.0)
    fill(paths.work[0], 0.0)
    for width in range(paths.held.shape[1]):
        fill(paths.held[_PAID, width], math.inf)
    paths.ends[TIME, 0], paths.ends[PAYMENT, 0] = 0.0, math.inf
    edge, least = 0, math.inf
    while edge < job.cells.shape[1] - 1:
        _cross_cell(job, edge, restart, paths)
        paths.ends[TIME, edge + 1] = paths.ends[TIME, edge] + _length(job, edge)
        edge += 1
        least = min(least, _end_at(job, edge, paths))
        if floor_after(job, edge, paths) >= least + _NEGLIGIBLE * softness:
            break
    return edge


@inline_kernel
def floor_after(job: PricedJob, edge: int, paths: Paths) -> float:
    """The least that the job pays if it finishes after this edge."""
    return float(job.weight * paths.ends[TIME, edge] + job.size * job.least_energy)


@inline_kernel
def _length(job: PricedJob, cell: int) -> float:
    return float(job.cells[LENGTH, cell]) if cell else job.first_length


@inline_kernel
def _cross_cell(job: PricedJob, cell: int, restart: float, paths: Paths) -> None:
    for lane in blocks(len(paths.values)):
        store(paths.paid[cell + 1], lane, load(paths.paid[cell], lane, 0.0))
        store(paths.work[cell + 1], lane, load(paths.work[cell], lane, 0.0))
        store(paths.last_width[cell], lane, -1.0)
    point = width = 0
    while job.curve[SPEED, point] > 0:
        dual, lost = dual_cost(job, cell, point), restart * job.curve[SPEED, point]
        for lane in blocks(len(paths.values)):
            rate, speed, power = _best_on_width(job, cell, point, load(paths.values, lane, 0.0))
            held, done = _enter(cell, width, lane, lost, paths)
            held += _length(job, cell) * (rate + dual)
            done += _length(job, cell) * speed
            store(paths.power[cell, width], lane, power)
            _leave(cell, width, lane, held, done, paths)
        point, width = _next_width(job.curve, point), width + 1


@inline_kernel
def _next_width(curve: FloatArray, point: int) -> int:
    other = point + 1
    while curve[PROCESSORS, other] == curve[PROCESSORS, point]:
        other += 1
    return other


@inline_kernel
def _best_on_width(
    job: PricedJob, cell: int, first: int, value: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """The best point's bill for power less the value of its work; its speed; and its power."""
    curve, best, speed, power = job.curve, broadcast(math.inf), broadcast(0.0), broadcast(0.0)
    for point in range(first, _next_width(curve, first)):
        if curve[POWER, point] <= job.cells[BUDGET, cell]:
            rate = job.cells[POWER, cell] * curve[POWER, point] - value * curve[SPEED, point]
            is_best = rate < best
            best, speed = where(is_best, rate, best), where(is_best, curve[SPEED, point], speed)
            power = where(is_best, curve[POWER, point], power)
    return best, speed, power


@inline_kernel
def _enter(cell: int, width: int, lane: int, lost: float, paths: Paths) -> tuple[Lanes, Lanes]:
    """What the cheapest path onto this width has paid and done, however it got there."""
    held = load(paths.held[_PAID, width], lane, 0.0)
    done = load(paths.held[_DONE, width], lane, 0.0)
    anew = load(paths.paid[cell], lane, 0.0) + load(paths.values, lane, 0.0) * lost
    starts, restarts = held > 0, anew < minimum(held, 0.0)
    origin = where(restarts, _RESTARTS, where(starts, _STARTS, _STAYS))
    store(paths.origin[cell, width], lane, origin)
    done = where(restarts, load(paths.work[cell], lane, 0.0) - lost, where(starts, 0.0, done))
    return minimum(anew, minimum(held, 0.0)), done


@inline_kernel
def _leave(cell: int, width: int, lane: int, held: Lanes, done: Lanes, paths: Paths) -> None:
    store(paths.held[_PAID, width], lane, held)
    store(paths.held[_DONE, width], lane, done)
    paid, work, last_width = paths.paid[cell + 1], paths.work[cell + 1], paths.last_width[cell]
    is_best = held < load(paid, lane, 0.0)
    store(paid, lane, where(is_best, held, load(paid, lane, 0.0)))
    store(work, lane, where(is_best, done, load(work, lane, 0.0)))
    store(last_width, lane, where(is_best, width, load(last_width, lane, 0.0)))


@inline_kernel
def _end_at(job: PricedJob, edge: int, paths: Paths) -> float:
    """Mix the two paths whose work lies on either side of the size. Returns the payment."""
    work, paid, values = paths.work[edge], paths.paid[edge], paths.values
    above, payment = 0, math.inf
    for lane in blocks(len(work)):
        above += count_true(load(work, lane, math.inf) < job.size)
    if above < len(work) and work[above - 1] < job.size <= work[above]:
        below = above - 1
        part = (job.size - work[below]) / (work[above] - work[below])
        payment = job.weight * paths.ends[TIME, edge]
        payment += (1 - part) * (paid[below] + values[below] * work[below])
        payment += part * (paid[above] + values[above] * work[above])
        paths.ends[MIX, edge] = below + part
    paths.ends[PAYMENT, edge] = payment
    return payment


@kernel
def add_demand(job: PricedJob, last: int, softness: float, paths: Paths) -> tuple[float, float]:
    """Add what the job uses in each cell. Returns its `unit_cost`, or 0, and its latest end.

    It is a mean over ends, weighted softly towards the cheapest, so that prices converge. This uses
    up `paths.work`, `paths.held` and the payments.
    """
    last = _weigh_ends(last, softness, paths.ends[PAYMENT])
    for width in range(paths.held.shape[1]):
        fill(paths.held[_PAID, width], 0.0)
    weights, values, counted = paths.work[0], 0.0, 0.0
    for edge in range(last, 0, -1):
        weight = paths.ends[PAYMENT, edge]
        if weight:
            above = max(math.ceil(paths.ends[MIX, edge]), 1)
            weights[above - 1] += weight * (above - paths.ends[MIX, edge])
            weights[above] += weight * (1 - above + paths.ends[MIX, edge])
            value = unit_cost(job, edge - 1)
            if value < math.inf:
                values, counted = values + weight * value, counted + weight
        _cross_back(job, edge - 1, paths)
    return values / counted if counted else 0.0, paths.ends[TIME, last]


@inline_kernel
def unit_cost(job: PricedJob, cell: int) -> float:
    """What more work would cost the job if it finished in this cell, with its flow time."""
    curve, least = job.curve, math.inf
    for point in range(curve.shape[1]):
        if 0 < curve[POWER, point] <= job.cells[BUDGET, cell]:
            bill = job.cells[POWER, cell] * curve[POWER, point] + dual_cost(job, cell, point)
            least = min(least, (job.weight + bill) / curve[SPEED, point])
    return least


@inline_kernel
def _weigh_ends(last: int, softness: float, payments: FloatArray) -> int:
    """Turn payments into weights that sum to 1. Returns the last edge that has any."""
    least, whole, latest = math.inf, 0.0, 0
    for edge in range(last + 1):
        least = min(least, payments[edge])
    for edge in range(last + 1):
        excess = (payments[edge] - least) / softness
        payments[edge] = math.exp(-excess) if excess < _NEGLIGIBLE else 0.0
        whole, latest = whole + payments[edge], edge if payments[edge] else latest
    for edge in range(1, latest + 1):
        payments[edge] /= whole
    return latest


@inline_kernel
def _cross_back(job: PricedJob, cell: int, paths: Paths) -> None:
    """Follow the paths' weights back through a cell, and add what they use in it."""
    weights, earlier, last_width = paths.work[0], paths.work[1], paths.last_width[cell]
    for lane in blocks(len(weights)):
        store(earlier, lane, where(load(last_width, lane, 0.0) < 0, load(weights, lane, 0.0), 0.0))
    point = width = 0
    while job.curve[SPEED, point] > 0:
        staying, running, power = paths.held[_PAID, width], broadcast(0.0), broadcast(0.0)
        for lane in blocks(len(weights)):
            leaving = where(load(last_width, lane, 0.0) == width, load(weights, lane, 0.0), 0.0)
            own = load(staying, lane, 0.0) + leaving
            origin = load(paths.origin[cell, width], lane, 0.0)
            running, power = running + own, power + own * load(paths.power[cell, width], lane, 0.0)
            store(earlier, lane, load(earlier, lane, 0.0) + where(origin == _RESTARTS, own, 0.0))
            store(staying, lane, where(origin == _STAYS, own, 0.0))
        if count_true(running > 0):
            length = _length(job, cell)
            add_use(job, cell, point, length * total(running), length * total(power))
        point, width = _next_width(job.curve, point), width + 1
    for lane in blocks(len(weights)):
        store(weights, lane, load(earlier, lane, 0.0))


@kernel
def proven_payment(job: PricedJob, last: int, paths: Paths) -> float:
    """The least over all times at which it could finish, of the greatest over the values.

    Within a cell the cheapest path's payment is concave in that time, so it lies above its chord.
    """
    payment = floor_after(job, last, paths)
    if last == job.cells.shape[1] - 1:
        payment = max(payment, _in_endless_cell(job, last, paths))
    for edge in range(last + 1):
        payment = min(payment, _by_one_value(job, edge, edge, paths))
    for cell in range(last):
        by_one = _by_one_value(job, cell, cell + 1, paths)
        if by_one < payment:
            payment = min(payment, max(by_one, _by_two_values(job, cell, paths)))
    return payment


@inline_kernel
def _floors(job: PricedJob, edge: int, lane: int, paths: Paths) -> Lanes:
    flow_cost, paid = job.weight * paths.ends[TIME, edge], load(paths.paid[edge], lane, 0.0)
    return flow_cost + (load(paths.values, lane, 0.0) * job.size + paid)


@inline_kernel
def _by_one_value(job: PricedJob, begin: int, end: int, paths: Paths) -> float:
    """A floor for every end between these two edges."""
    greatest = broadcast(0.0)
    for lane in blocks(len(paths.values)):
        lower = minimum(_floors(job, begin, lane, paths), _floors(job, end, lane, paths))
        greatest = maximum(lower, greatest)
    return -float(least(0.0 - greatest))


@inline_kernel
def _by_two_values(job: PricedJob, cell: int, paths: Paths) -> float:
    """The highest crossing, within the cell, of a chord that rises and one that falls."""
    greatest, times = broadcast(0.0), paths.ends[TIME]
    for one in range(len(paths.values)):
        worth = paths.values[one] * job.size
        begin = job.weight * times[cell] + (worth + paths.paid[cell, one])
        rise = job.weight * times[cell + 1] + (worth + paths.paid[cell + 1, one]) - begin
        for lane in blocks(len(paths.values) if rise > 0 else 0):
            other = _floors(job, cell, lane, paths)
            fall = other - _floors(job, cell + 1, lane, paths)
            part = minimum((other - begin) / (rise + fall), 1.0)
            greatest = maximum(where(fall > 0, begin + rise * maximum(part, 0.0), 0.0), greatest)
    return -float(least(0.0 - greatest))


@inline_kernel
def _in_endless_cell(job: PricedJob, edge: int, paths: Paths) -> float:
    """Only values count at which going on for longer gains nothing."""
    highest, greatest = unit_cost(job, edge), broadcast(0.0)
    for lane in blocks(len(paths.values)):
        counts = load(paths.values, lane, 0.0) <= highest
        greatest = maximum(where(counts, _floors(job, edge, lane, paths), 0.0), greatest)
    return -float(least(0.0 - greatest))
