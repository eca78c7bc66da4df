"""The lower bound: a rent on power takes the place of the shared budget.

Whatever the rent in each cell of time, the jobs then separate, and no schedule costs less than
their least payments minus the rent of the whole budget. So a poor search for rents loosens the
bound and never breaks it.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from speedgym.compiled.powers import TINY
from speedgym.compiled.simd import WIDTH
from speedgym.model.jobs import Jobs
from speedgym.model.outcome import Outcome
from speedgym.model.problem import Problem
from speedgym.support.arrays import FloatArray
from speedgym.theory import response
from speedgym.theory.demand import MEAN_VALUE, PAYMENT, SCAN_ROWS, ask_jobs
from speedgym.theory.grid import cut_grid
from speedgym.theory.response import LEAST_ALPHA, cost_alone, log_floor

# Both are far above the roundings in the sums, and above the 1e-12 of its size that the dynamics
# let a finished job leave undone.
COST_MARGIN, SIZE_MARGIN = 1e-10, 1e-11
# Above this, nu = level ** (alpha - 1) loses too many digits. Such a job pays its cost alone.
HIGHEST_ALPHA = 1e4

# From the first round to the last: the softness as a part of a job's flow cost, and the step.
SOFTNESS, STEP = (0.12, 0.0005), (0.25, 0.005)
# A search of fewer rounds than this stops short of the last values, or it would barely move.
FULL_ROUNDS = 120
MOMENTUM = 0.9
# Demand falls as the price to the power q, but only below the cap: steps shrink by q to this power.
CAUTION = 0.3


def move_rents(rent: FloatArray, cushion: Any, velocity: FloatArray, push: FloatArray) -> None:
    """A step with momentum, in place. It multiplies rent + cushion, so a rent can leave 0."""
    velocity[:] = MOMENTUM * velocity + push
    rent += (rent + cushion) * np.expm1(MOMENTUM * velocity + push)
    velocity[rent <= 0] = rent[rent <= 0] = 0.0


class PriceSearch:
    """The search for rents, on a grid that is cut along the schedule `guide`.

    Attributes:
        bound: the best so far.
    """

    def __init__(self, jobs: Jobs, problem: Problem, slot: float | None, guide: Outcome) -> None:
        grid = self._grid = cut_grid(jobs, problem, slot, guide.completion)
        alpha, weight = jobs.alphas(problem.alpha), jobs.weights()
        size = jobs.size * (1 - SIZE_MARGIN)
        best_budget = np.maximum.accumulate(grid.budget[::-1])[::-1][grid.first_cell]
        best_price = np.minimum.accumulate(grid.price[::-1])[::-1][grid.first_cell]
        floor = np.fromiter(map(log_floor, alpha, weight, best_budget, best_price), float)
        self._value = np.fromiter(map(cost_alone, weight, alpha, best_budget, best_price), float)
        self._slot = slot or 0.0
        self._alone = np.maximum(size * self._value, weight * self._slot)
        self._waiting = float(weight @ grid.wait)
        self._asked = asked = np.flatnonzero(alpha <= HIGHEST_ALPHA)
        columns = size, alpha, weight, grid.first_cell, grid.first_length, floor
        self._jobs = np.ascontiguousarray(np.column_stack(columns)[asked])
        self._flow_cost = (weight * guide.job_flow_time)[asked]
        self._answers = np.zeros((2, len(asked)))

        count = len(grid.length)
        self._cells = np.array([grid.length, np.log2(grid.budget), *np.zeros((2, count))])
        room = count + WIDTH
        self._scratch = np.zeros((SCAN_ROWS, room)), np.zeros((2, room), np.int64)  # scan and links
        self._energy_bill = grid.price * grid.budget
        self._cushion = self._energy_bill + self._mean_queued_weight(weight)
        # Twice the rent of a queue that no job will join, to allow for those that will.
        self._rent = 2 * np.maximum(grid.queued_weight / alpha.mean() - self._energy_bill, 0.0)
        self._rent[grid.queued == 0] = 0.0
        self._stride = (1 - 1 / max(alpha.min(), LEAST_ALPHA)) ** CAUTION
        self.bound = (float(self._alone.sum()) + self._waiting) * (1 - COST_MARGIN)

    def rounds(self, count: int) -> Iterator[int]:
        """Raise the rents where the jobs want more than the budget, and lower them elsewhere.

        Yields the number of rounds done after each.
        """
        velocity = np.zeros(len(self._rent))
        for done, part in enumerate(np.linspace(0, min(count / FULL_ROUNDS, 1) ** 0.5, count), 1):
            softness, step = (first * (last / first) ** part for first, last in (SOFTNESS, STEP))
            push = step * self._stride * np.fmin(self._load(softness) - 1, 1.0)
            move_rents(self._rent, self._cushion, velocity, push)
            yield done

    def values(self) -> FloatArray:
        """What a unit of each job's work is worth at the latest rents."""
        values: FloatArray = self._value.copy()
        answered = self._answers[MEAN_VALUE]
        is_sound = (answered > 0) & (answered < np.inf)
        values[self._asked[is_sound]] = answered[is_sound]
        return values

    def _load(self, softness: float) -> FloatArray:
        """Each cell's demand over its budget at the present rents, whose bound is recorded."""
        self._rent[-1] = 0.0  # the last cell has no end
        bill = self._cells[response.BILL] = self._energy_bill + self._rent
        self._cells[response.LOG_BILL] = np.log2(np.maximum(bill, TINY))
        usage, scale, done = np.zeros(len(bill)), softness * self._flow_cost + TINY, 0
        market = self._jobs, self._cells, self._slot, scale
        while done < len(self._jobs):
            done = ask_jobs(done, *market, *self._scratch, usage, self._answers)
        payments = self._alone.copy()
        payments[self._asked] = np.maximum(payments[self._asked], self._answers[PAYMENT])
        paid = (float(payments.sum()) + self._waiting) * (1 - COST_MARGIN)
        bound = paid - float((self._rent[:-1] * self._grid.length[:-1]).sum())
        if self.bound < bound < np.inf:
            self.bound = bound
        return np.append(usage[:-1] / self._grid.length[:-1], 0.0)

    def _mean_queued_weight(self, weight: FloatArray) -> FloatArray:
        """For each cell, that of the latest one with a queue."""
        queued = self._grid.queued
        latest = np.maximum.accumulate(np.where(queued > 0, np.arange(len(queued)), 0))
        mean = self._grid.queued_weight / np.maximum(queued, 1)
        return np.clip(mean[latest], weight.min(), weight.max())
