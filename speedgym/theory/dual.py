"""The lower bound of both machines: a grid of time, and the search for dual prices on it.

Dual prices take the place of the limits that the jobs share. Whatever they are in each cell of the
grid, the jobs then separate, and no schedule costs less than their least payments minus the price
of the whole machine. So a poor search loosens the bound and never breaks it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from speedgym.compiled.decorators import allocating_kernel, kernel
from speedgym.model.calendar import BUDGET, PRICE, SAME_MOMENT, VALUES, levels_at
from speedgym.model.episode import Outcome
from speedgym.model.jobs import Jobs
from speedgym.model.problem import Problem
from speedgym.support.arrays import FloatArray, IntArray

# Where the queue is long, a cell holds its length over this many events. So a job lives through
# a few times this many cells, however long the queue is.
CELLS_PER_QUEUE = 24
# Where it is short, the time between two events is cut in two, or further if the grid would
# otherwise have fewer cells than this.
LEAST_CELLS = 200
# Past the last completion of a busy period, cells of these parts of the period's longest flow time.
AFTERMATH = np.array([0.03, 0.1, 0.2, 0.4, 1.0, 3.0])
# The calendar may add this many cells in all, and this many more for each cell.
CHANGES, CHANGES_PER_CELL = 4000, 8
MOMENTUM = 0.9
# Far above the 1e-12 of its size that the dynamics let a finished job leave undone.
SIZE_MARGIN = 1e-11


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells, the last without an end, and where each job starts among them.

    A cell that spans changes of budget or price has the highest budget and the lowest price.

    Attributes:
        queued: for each cell, how many jobs wait in the schedule that the grid was cut along.
        queued_weight: their weight.
        first_length: for each job, how much of its first cell is left when it can start.
        wait: for each job, the time from its arrival to its first slot.
    """

    length: FloatArray
    budget: FloatArray
    price: FloatArray
    queued: FloatArray
    queued_weight: FloatArray
    first_cell: IntArray
    first_length: FloatArray
    wait: FloatArray

    def best_to_come(self) -> tuple[FloatArray, FloatArray]:
        """For each job, the highest budget and the lowest price from its first cell on."""
        budget = np.maximum.accumulate(self.budget[::-1])[::-1]
        price = np.minimum.accumulate(self.price[::-1])[::-1]
        return budget[self.first_cell], price[self.first_cell]


class DualSearch:
    """Subgradient ascent on the dual prices, with each job's demand smoothed.

    Attributes:
        bound: the best so far.
        cost_margin: the part by which it is lowered, far above the roundings in the sums.
        softness, step: in the first round and the last. The softness is a part of a flow cost.
        full_rounds: a search of fewer stops short of the last values, or it would barely move.
    """

    cost_margin: float
    softness: tuple[float, float]
    step: tuple[float, float]
    full_rounds: int

    def __init__(
        self, jobs: Jobs, slot: float | None, guide: Outcome, grid: Grid, unit_cost: FloatArray
    ) -> None:
        """`unit_cost` is the least that a unit of each job's work can cost."""
        weight, self._grid, self._size = jobs.weights(), grid, jobs.size * (1 - SIZE_MARGIN)
        self._alone = np.maximum(self._size * unit_cost, weight * (slot or 0.0))
        self._waiting, self._flow_cost = float(weight @ grid.wait), weight * guide.job_flow_time
        self.bound = (float(self._alone.sum()) + self._waiting) * (1 - self.cost_margin)

    def _cooling(self, rounds: int) -> Iterator[tuple[float, ...]]:
        """The softness and the step of each round."""
        for part in np.linspace(0, min(rounds / self.full_rounds, 1) ** 0.5, rounds):
            yield tuple(
                first * (last / first) ** part for first, last in (self.softness, self.step)
            )

    def _raise_bound(self, payments: FloatArray, duals: FloatArray) -> None:
        """From each job's least payment, and each cell's dual price of the whole machine."""
        paid = float(np.maximum(payments, self._alone).sum()) + self._waiting
        bound = paid * (1 - self.cost_margin) - float((duals[:-1] * self._grid.length[:-1]).sum())
        if self.bound < bound < math.inf:
            self.bound = bound


def move_duals(duals: FloatArray, cushion: Any, velocity: FloatArray, push: FloatArray) -> None:
    """A step with momentum, in place. It multiplies duals + cushion, so a price can leave 0."""
    velocity[:] = MOMENTUM * velocity + push
    duals += (duals + cushion) * np.expm1(MOMENTUM * velocity + push)
    velocity[duals <= 0] = duals[duals <= 0] = 0.0


def cut_grid(
    jobs: Jobs, problem: Problem, slot: float | None, completion: FloatArray, most_changes: int = 0
) -> Grid:
    """A grid that is fine where the schedule with these completions is eventful.

    With slots, times are counted in slots until the end, which keeps them whole.

    Args:
        most_changes: while there is room, up to so many of the calendar's may split one cell.
    """
    tick = slot or 1.0
    release = np.ceil(jobs.arrival / SAME_MOMENT / slot) if slot else jobs.arrival
    leave = np.rint(completion / slot) if slot else completion
    points = _event_points(release, leave, bool(slot))
    allowance = CHANGES_PER_CELL + CHANGES // len(points)
    start, budget, price = _split_at_changes(points, problem.calendar, slot or 0.0, allowance)
    while 4 * len(start) < CHANGES + CHANGES_PER_CELL * len(points):
        if (allowance := 4 * allowance) > most_changes:
            break
        start, budget, price = _split_at_changes(points, problem.calendar, slot or 0.0, allowance)
    end = np.append(start[1:], math.inf)
    first_cell = np.searchsorted(start, release, side="right") - 1
    middle = (start + end) / 2
    return Grid(
        length=(end - start) * tick,
        budget=budget,
        price=price,
        queued_weight=_present(jobs.weights(), release, leave, middle),
        queued=_present(np.ones(len(jobs)), release, leave, middle),
        first_cell=first_cell,
        first_length=(end[first_cell] - release) * tick,
        wait=np.maximum(release * tick - jobs.arrival, 0.0),
    )


def _present(
    amount: FloatArray, release: FloatArray, leave: FloatArray, times: FloatArray
) -> FloatArray:
    """The sum of `amount` over the jobs that are queued at each of the rising `times`."""
    bins = len(times) + 1
    change = np.bincount(np.searchsorted(times, release), amount, bins)
    change -= np.bincount(np.searchsorted(times, leave), amount, bins)
    return np.maximum(np.cumsum(change)[:-1], 0.0)


def _event_points(release: FloatArray, leave: FloatArray, slotted: bool) -> FloatArray:
    times = np.concatenate([release, leave])
    order = np.argsort(times, kind="stable")
    events, queued = times[order], np.cumsum(np.where(order < len(release), 1, -1))
    flow_time = np.tile(leave - release, 2)[order]
    cuts = np.concatenate([_while_busy(events, queued), _while_idle(events, queued, flow_time)])
    if slotted:  # only a cell of one slot charges for all of the slot in which a job finishes
        cuts = np.rint(cuts) + np.array([[-1.0], [0.0], [1.0]])
    return np.unique(cuts[cuts >= events[0]])


def _while_busy(events: FloatArray, queued: IntArray) -> FloatArray:
    density = CELLS_PER_QUEUE / np.maximum(queued, 1)
    is_kept = np.diff(np.floor(np.cumsum(np.minimum(density, 1.0))), prepend=-1) > 0
    parts = max(2, LEAST_CELLS // len(events))
    gaps = np.flatnonzero((queued > 0) & (density >= 2))
    between = events[gaps, None] + np.diff(events)[gaps, None] * np.arange(1, parts) / parts
    return np.concatenate([events[is_kept], between.ravel()])


def _while_idle(events: FloatArray, queued: IntArray, flow_time: FloatArray) -> FloatArray:
    """The ends of each busy period, and room after it, where a job may choose to finish."""
    ends = np.flatnonzero(queued == 0)
    starts = np.append(0, ends[:-1] + 1)
    after = events[ends, None] + np.maximum.reduceat(flow_time, starts)[:, None] * AFTERMATH
    next_start = np.append(events[starts[1:]], math.inf)
    return np.concatenate([events[starts], events[ends], after[after < next_start[:, None]]])


@allocating_kernel
def _split_at_changes(
    points: FloatArray, calendar: FloatArray, slot: float, allowance: int
) -> FloatArray:
    """Each cell's start, budget and price, with up to `allowance` more cells after each point."""
    best = calendar[BUDGET, VALUES].max(), calendar[PRICE, VALUES].min()
    cells = []
    for point in range(len(points)):
        start = points[point]
        end = points[point + 1] if point + 1 < len(points) else math.inf
        for added in range(allowance + 1):
            budget, price, change = levels_at(calendar, start * slot if slot else start)
            if slot:
                change = _first_slot_from(change, slot)
            is_last = added == allowance or change <= start
            if is_last and change < end:
                budget, price = best
            cells.append((start, budget, price))
            if is_last or change >= end:
                break
            start = change
    return np.array(cells).T.copy()


@kernel
def _first_slot_from(time: float, slot: float) -> float:
    """The first slot whose start the dynamics take to have reached `time`."""
    index = float(np.floor(time / slot))
    return index if index * slot * SAME_MOMENT >= time else index + 1
