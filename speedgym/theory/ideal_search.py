"""The optimum on the ideal machine, from below and from above."""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from speedgym.compiled.simd import TINY, WIDTH
from speedgym.model.calendar import BUDGET, PRICE, VALUES, levels_at
from speedgym.model.episode import Outcome
from speedgym.model.jobs import Jobs
from speedgym.model.piecewise import Piecewise, as_piecewise
from speedgym.model.policy import CompiledPolicy
from speedgym.model.problem import Problem
from speedgym.rules.catalogue import RULES
from speedgym.support.arrays import FloatArray
from speedgym.theory import response
from speedgym.theory.batch import batch_optimum, closed_form_obstacle
from speedgym.theory.dual import DualSearch, cut_grid, move_duals
from speedgym.theory.response import LEAST_ALPHA, add_demands, cost_alone, log_floor
from speedgym.theory.schedules import ScheduleSearch, by_value, cheapest_ends
from speedgym.theory.search import OTHER_BETAS, SOLVED, Search, play_under

# The search starts from the best of RIVALS, and another start would move its results either way.
# So they are fixed, and the rules that follow them in the catalogue are played once it has ended.
_STARTING_RULES = 7
RIVALS = (*tuple(RULES.values())[:_STARTING_RULES], *OTHER_BETAS)
LATE_RIVALS = tuple(RULES.values())[_STARTING_RULES:]
# At an effort of 1: the rounds of schedules from the best rule, the rounds of dual prices, and how
# often in their second half the schedules start afresh from them, for how many rounds.
FROM_RULE, DUAL_ROUNDS, RESTARTS, RESTART_ROUNDS = 15, 120, 2, 25
# Above this, nu = level ** (alpha - 1) loses too many digits. Such a job pays its cost alone.
HIGHEST_ALPHA = 1e4
# Demand falls as the price to the power q, but only below the cap: steps shrink by q to this power.
CAUTION = 0.3
COST_MARGIN = 1e-10
_SAMPLE = 5000  # jobs in a rough schedule


class IdealSearch(Search):
    """A stretch's plan is each job's bid."""

    def bracket(self, finish_schedule: bool) -> tuple[float, Outcome]:
        bound, schedules = self._search(finish_schedule)
        return bound, schedules.best

    def as_stretch(self) -> tuple[float, FloatArray]:
        bound, schedules = self._search(finish_schedule=True)
        return bound, schedules.best_bids()

    def join(self, bound: float, plans: list[FloatArray]) -> tuple[float, Outcome]:
        bids = np.empty(len(self.jobs))
        bids[np.argsort(self.jobs.arrival, kind="stable")] = np.concatenate(plans)
        rules = CompiledPolicy("hindsight", by_value, bids), *RIVALS, *LATE_RIVALS
        best = self.best_rule(rules, self.progress.counter(len(rules))) or self._without_rules()
        return max(bound, self._known_optimum(best)), best

    def rough_schedule(self) -> tuple[FloatArray, FloatArray]:
        """One job in k, on a k-th of the budget, gets the power that it would among all."""
        every, budget = math.ceil(len(self.jobs) / _SAMPLE), as_piecewise(self.problem.power_budget)
        some = self.jobs.take(np.argsort(self.jobs.arrival, kind="stable")[::every])
        part = Piecewise(budget.times, budget.values / every, budget.period)
        smaller = dataclasses.replace(self.problem, power_budget=part)
        played = play_under(math.inf, RULES["equi"], some, smaller, None)
        return some.arrival, played.completion if played else some.arrival

    def _search(self, finish_schedule: bool) -> tuple[float, ScheduleSearch]:
        instance, effort, progress = (
            (self.jobs, self.problem, self.slot),
            self.effort,
            self.progress,
        )
        from_rule, dual_rounds = math.ceil(FROM_RULE * effort), math.ceil(DUAL_ROUNDS * effort)
        starts = math.ceil(RESTARTS * effort) if finish_schedule else 0
        restarts = set(np.linspace(dual_rounds, dual_rounds / 2, starts, dtype=int).tolist())
        restart_rounds = math.ceil(RESTART_ROUNDS * min(RESTARTS * effort, 1))
        total = len(RIVALS) + from_rule + dual_rounds + starts * restart_rounds
        tick = progress.counter(total)

        schedules = ScheduleSearch(*instance, self.best_rule(RIVALS, tick) or self._without_rules())
        bound = self._known_optimum(schedules.best)
        if bound < schedules.best.cost * (1 - SOLVED):
            if not progress.is_over:
                schedules.start_from_order(schedules.best.completion)
                schedules.run(from_rule, tick)
            duals = IdealDualSearch(*instance, schedules.best)
            for done in () if progress.is_over else duals.rounds(dual_rounds):
                if tick():
                    break
                if done in restarts:
                    schedules.start_from_values(duals.values())
                    schedules.run(restart_rounds, tick)
            bound = max(bound, duals.bound)
            ends = (
                cheapest_ends(self.jobs, self.problem) if starts and not progress.is_over else None
            )
            if ends is not None:
                schedules.start_from_order(ends)
                schedules.run(from_rule, lambda: progress.is_over)
        for rule in LATE_RIVALS if finish_schedule and not progress.is_over else ():
            schedules.best = self.play(rule, schedules.best.cost) or schedules.best
        progress.finish(total)
        return bound, schedules

    def _known_optimum(self, of_rules: Outcome) -> float:
        """Just under the optimum without slots, which can only add to it, where theory gives it.

        Otherwise 0. `of_rules` is the best of RIVALS, unless time ran out before the last.
        """
        jobs, problem = self.jobs, self.problem
        if not closed_form_obstacle(jobs, problem):
            return batch_optimum(jobs, problem) * (1 - COST_MARGIN)
        is_steady = levels_at(problem.calendar, float(jobs.arrival.min()))[2] == math.inf
        is_one_server = jobs.alphas(problem.alpha).max() == 1 and np.ptp(jobs.weights()) == 0
        # There, srpt is optimal, and every schedule uses the same energy.
        is_known = is_steady and is_one_server and self.slot is None and not self.progress.is_over
        return of_rules.cost * (1 - COST_MARGIN) if is_known else 0.0

    def _without_rules(self) -> Outcome:
        """A first schedule where every rule stalls, as under a vast budget at a high price."""
        budget, price = self.problem.calendar[[BUDGET, PRICE], VALUES].max(axis=1)
        bids = np.log2(price + self.jobs.weights() / budget)
        if outcome := self.play(CompiledPolicy("hindsight", by_value, bids)):
            return outcome
        raise ValueError(
            "no schedule finished these jobs; choose units that bring the sizes, power_budget "
            "and energy_weight nearer to 1."
        )


class IdealDualSearch(DualSearch):
    """The dual price of power, on a grid that is cut along the schedule `guide`."""

    cost_margin, full_rounds = COST_MARGIN, DUAL_ROUNDS
    softness, step = (0.12, 0.0005), (0.25, 0.005)

    def __init__(self, jobs: Jobs, problem: Problem, slot: float | None, guide: Outcome) -> None:
        grid = cut_grid(jobs, problem, slot, guide.completion)
        alpha, weight, best = jobs.alphas(problem.alpha), jobs.weights(), grid.best_to_come()
        self._value = np.fromiter(map(cost_alone, weight, alpha, *best), float)
        super().__init__(jobs, slot, guide, grid, self._value)
        floor = np.fromiter(map(log_floor, alpha, weight, *best), float)
        self._slot, self._priced = slot or 0.0, np.flatnonzero(alpha <= HIGHEST_ALPHA)
        columns = self._size, alpha, weight, grid.first_cell, grid.first_length, floor
        self._jobs = np.ascontiguousarray(np.column_stack(columns)[self._priced])
        self._answers = np.zeros((2, len(self._priced)))

        count = len(grid.length)
        self._cells = np.array([grid.length, np.log2(grid.budget), *np.zeros((2, count))])
        room = count + WIDTH
        self._scratch = (
            np.zeros((response.SCAN_ROWS, room)),
            np.zeros((2, room), np.int64),
        )  # scan and links
        self._energy_bill = grid.price * grid.budget
        self._cushion = self._energy_bill + self._mean_queued_weight(weight)
        # Twice the dual price of a queue that no job will join, to allow for those that will.
        self._duals = 2 * np.maximum(grid.queued_weight / alpha.mean() - self._energy_bill, 0.0)
        self._duals[grid.queued == 0] = 0.0
        self._stride = (1 - 1 / max(alpha.min(), LEAST_ALPHA)) ** CAUTION

    def rounds(self, count: int) -> Iterator[int]:
        """Raise the prices where the jobs want more than the budget. Yields the rounds done."""
        velocity = np.zeros(len(self._duals))
        for done, (softness, step) in enumerate(self._cooling(count), 1):
            push = step * self._stride * np.fmin(self._load(softness) - 1, 1.0)
            move_duals(self._duals, self._cushion, velocity, push)
            yield done

    def values(self) -> FloatArray:
        """What a unit of each job's work is worth at the latest prices."""
        values: FloatArray = self._value.copy()
        answered = self._answers[response.MEAN_VALUE]
        is_sound = (answered > 0) & (answered < np.inf)
        values[self._priced[is_sound]] = answered[is_sound]
        return values

    def _load(self, softness: float) -> FloatArray:
        """Each cell's demand over its budget at the present prices, whose bound is recorded."""
        self._duals[-1] = 0.0  # the last cell has no end
        bill = self._cells[response.BILL] = self._energy_bill + self._duals
        self._cells[response.LOG_BILL] = np.log2(np.maximum(bill, TINY))
        usage, payments, done = np.zeros(len(bill)), np.zeros(len(self._value)), 0
        market = (
            self._jobs,
            self._cells,
            self._slot,
            softness * self._flow_cost[self._priced] + TINY,
        )
        while done < len(self._jobs):
            done = add_demands(done, *market, *self._scratch, usage, self._answers)
        payments[self._priced] = self._answers[response.PAYMENT]
        self._raise_bound(payments, self._duals)
        return np.append(usage[:-1] / self._grid.length[:-1], 0.0)

    def _mean_queued_weight(self, weight: FloatArray) -> FloatArray:
        """For each cell, that of the latest one with a queue."""
        queued = self._grid.queued
        latest = np.maximum.accumulate(np.where(queued > 0, np.arange(len(queued)), 0))
        mean = self._grid.queued_weight / np.maximum(queued, 1)
        return np.clip(mean[latest], weight.min(), weight.max())
