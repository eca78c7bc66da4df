"""The lower bound on a real machine: dual prices on power, processors and `paths`' blocks."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from speedgym.compiled.decorators import kernel
from speedgym.model.curve import POWER, PROCESSORS, SPEED
from speedgym.model.episode import Outcome
from speedgym.model.jobs import Jobs
from speedgym.model.points import LEEWAY
from speedgym.model.problem import Problem
from speedgym.support.arrays import FloatArray, IntArray
from speedgym.theory.dual import DualSearch, Grid, cut_grid, move_duals
from speedgym.theory.machines.paths import (
    BLOCKS,
    BROKEN,
    BUDGET,
    COVERED,
    LENGTH,
    LEVELS,
    Paths,
    PricedJob,
    add_demand,
    by_width,
    find_paths,
    proven_payment,
)

PROOFS = 2  # in the last fifth of the rounds
# Jobs wait for cheap hours, and would all flock to a cell that spans some.
MOST_CHANGES_PER_CELL = 1000
BLOCK_CUSHION = 0.1  # of a job's weight
# A job's values, as multiples of the one that it last had. The first does no work, the last all.
_NEAR = np.array([0.015, 0.05, 0.12, 0.25, 0.5, 1.1])
_TO_SEARCH = np.array([0, *np.exp([*-_NEAR[::-1], 0, *_NEAR]), 8, 1000])
_TO_PROVE = np.array([0, *np.exp(np.sinh(np.linspace(-6, 6, 61)) / 80), 50, 1000])
_CELLS_PER_CALL = 200_000


class _AllJobs(NamedTuple):
    """All jobs, from which a kernel cuts each `PricedJob`.

    Attributes:
        figures: (job, 4), the first fields of its `PricedJob`.
        own_begins: job i has the columns of `own_duals` from own_begins[i] to own_begins[i + 1].
    """

    figures: FloatArray
    kind: IntArray
    first_cell: IntArray
    own_begins: IntArray
    restart: float
    curves: FloatArray
    cells: FloatArray
    use: FloatArray
    own_duals: FloatArray
    own_use: FloatArray


class MachineDualSearch(DualSearch):
    """The dual prices, on a grid that is cut along the schedule `guide`.

    Attributes:
        values, flow_times: at the latest prices, what a unit of each job's work is worth, and by
            when after its arrival it plans to be done.
    """

    cost_margin = 1e-9  # the highest value multiplies the roundings
    softness, step, full_rounds = (0.12, 0.003), (0.1, 0.002), 100

    def __init__(self, jobs: Jobs, problem: Problem, slot: float | None, guide: Outcome) -> None:
        grid = cut_grid(jobs, problem, slot, guide.completion, MOST_CHANGES_PER_CELL)
        processors, weight, budget = problem.processors, jobs.weights(), grid.budget * LEEWAY
        curves, kind = by_width(jobs.curves(), processors), np.array(jobs.curves().kind)
        self.values, least_energy = _alone(curves[:, : SPEED + 1][kind], weight, grid)
        self.flow_times = guide.job_flow_time.copy()
        super().__init__(jobs, slot, guide, grid, self.values)

        any_covers = curves[:, COVERED:BROKEN].any()
        can_break = (curves[:, BROKEN:].max(axis=(1, 2))[kind] > 0) & any_covers
        own_begins, self._own_cell = _own_cells(grid, guide.job_flow_time, can_break)
        cells = np.zeros((BROKEN, len(budget)))
        cells[LENGTH], cells[BUDGET] = grid.length, budget
        figures = np.column_stack([self._size, weight, grid.first_length, least_energy])
        per_job = figures, kind, grid.first_cell, own_begins
        own = np.zeros((2, LEVELS, len(self._own_cell)))
        self._market = _AllJobs(*per_job, problem.restart, curves, cells, cells.copy(), *own)

        # Each dual price is for the whole machine or budget. Without a limit, the first stays at 0.
        self._limits = np.array([np.full(len(budget), processors or 1e300), budget])
        self._duals = np.array([grid.queued_weight * bool(processors), grid.queued_weight]) / 2
        self._weight = float(np.median(weight))
        self._cushion = self._weight + np.outer([0, 1], grid.price * budget) / 8

    def rounds(self, count: int) -> Iterator[int]:
        """Raise each price where the jobs want more than there is. Yields the rounds done."""
        market, paths = self._market, self._new_paths(len(_TO_SEARCH))
        velocity, own_velocity = np.zeros_like(self._duals), np.zeros_like(market.own_duals)
        proofs = set(np.linspace(count, 0.8 * count, PROOFS, dtype=int).tolist())
        for done, (softness, step) in enumerate(self._cooling(count), 1):
            market.use[:] = market.own_use[:] = 0.0
            self._price(_TO_SEARCH, softness * self._flow_cost, paths, is_proof=False)
            load = market.use[:2] / self._limits / self._grid.length
            move_duals(self._duals, self._cushion, velocity, step * np.fmin(load - 1, 1.0))
            blocks = market.use[COVERED:, self._own_cell] + market.own_use
            excess = blocks / self._grid.length[self._own_cell] - BLOCKS[:, None]
            push = step * np.clip(excess, -1.0, 1.0)
            move_duals(market.own_duals, self._weight * BLOCK_CUSHION, own_velocity, push)
            if done in proofs:
                self.prove()
            yield done

    def prove(self) -> None:
        """Raise `bound` to what the present prices prove."""
        payments = np.zeros(len(self.values))
        self._price(_TO_PROVE, payments, self._new_paths(len(_TO_PROVE)), is_proof=True)
        of_blocks = BLOCKS[:, None] * self._market.cells[COVERED:]
        self._raise_bound(payments, self._duals.sum(axis=0) + of_blocks.sum(axis=0))

    def _price(
        self, multiples: FloatArray, per_job: FloatArray, paths: Paths, is_proof: bool
    ) -> None:
        market, done = self._market, 0
        self._duals[:, -1] = 0.0  # the last cell has no end
        market.cells[:2] = self._duals / self._limits
        market.cells[POWER] += self._grid.price
        for level, duals in enumerate(market.own_duals, COVERED):
            market.cells[level] = np.bincount(self._own_cell, duals, len(self._grid.price))
        plans = self.values, self.flow_times
        while done < len(per_job):
            done = _price_jobs(done, market, *plans, multiples, per_job, paths, is_proof)

    def _new_paths(self, lanes: int) -> Paths:
        """Only the pages that a job reaches are ever touched."""
        edges = len(self._grid.length) + 1
        widths = int((np.diff(self._market.curves[:, PROCESSORS]) != 0).sum(axis=1).max())
        paid, work, last_width = np.empty((3, edges, lanes))
        origin, power = np.empty((2, edges, widths, lanes))
        held, ends = np.zeros((2, widths, lanes)), np.empty((3, edges))
        return Paths(np.empty(lanes), paid, work, last_width, held, origin, power, ends)


def _alone(curves: FloatArray, weight: FloatArray, grid: Grid) -> tuple[FloatArray, FloatArray]:
    """The least that a unit of each job's work can cost: in all, and in energy."""
    budget, price = (each[:, None] for each in grid.best_to_come())
    power, speed = curves[:, POWER], curves[:, SPEED]
    time = np.divide(1, speed, out=np.zeros_like(speed), where=speed > 0)
    is_in_budget = power <= budget * LEEWAY
    among: Any = {"axis": 1, "where": (speed > 0) & is_in_budget, "initial": math.inf}
    energy = price * power * time
    return (weight[:, None] * time + energy).min(**among), energy.min(**among)


def _own_cells(grid: Grid, flow_time: FloatArray, is_wanted: Any) -> tuple[IntArray, IntArray]:
    """`own_begins`, and each own dual's cell. A job has one in each cell that it lives through."""
    ends = np.cumsum(grid.length)
    leaves = np.minimum(ends[grid.first_cell], ends[-2:].min()) - grid.first_length + flow_time
    last = np.minimum(np.searchsorted(ends, leaves), len(ends) - 2)
    counts = np.maximum(last + 1 - grid.first_cell, 0) * is_wanted
    begins = np.append(0, np.cumsum(counts))
    return begins, np.arange(begins[-1]) + np.repeat(grid.first_cell - begins[:-1], counts)


@kernel
def _price_jobs(
    done: int,
    market: _AllJobs,
    values: FloatArray,
    flow_times: FloatArray,
    multiples: FloatArray,
    per_job: FloatArray,
    paths: Paths,
    is_proof: bool,
) -> int:
    """Go on from job `done` for a while, and return how many are done then.

    A proof sets `per_job` to their least payments. Otherwise that is their softness, and they add
    their use and update their plans.
    """
    crossed = 0
    while done < len(values) and crossed < _CELLS_PER_CALL:
        size, weight, first_length, least_energy = market.figures[done]
        first = market.first_cell[done]
        own = slice(market.own_begins[done], market.own_begins[done + 1])
        job = PricedJob(
            size,
            weight,
            first_length,
            least_energy,
            market.curves[market.kind[done]],
            market.cells[:, first:],
            market.use[:, first:],
            market.own_duals[:, own],
            market.own_use[:, own],
        )
        for lane in range(len(multiples)):
            paths.values[lane] = values[done] * multiples[lane]
        last = find_paths(job, market.restart, per_job[done], paths)
        if is_proof:
            per_job[done] = proven_payment(job, last, paths)
        else:
            value, flow_times[done] = add_demand(job, last, per_job[done], paths)
            values[done] = math.sqrt(values[done] * value) if value else values[done]
        done, crossed = done + 1, crossed + last
    return done
