"""The optimum on a real machine, from below and from above, and fitting the market's numbers."""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from speedgym.model import state
from speedgym.model.calendar import PRICE, VALUES
from speedgym.model.episode import Episode, Outcome
from speedgym.model.jobs import Jobs
from speedgym.model.piecewise import as_piecewise
from speedgym.model.policy import CompiledPolicy
from speedgym.model.problem import Problem
from speedgym.options.episode import EpisodeOptions
from speedgym.rules.catalogue import CURVE_RULES, OLDEST_FIRST, ROUNDED, RULES, CurvePolicy
from speedgym.rules.machines.market import NUMBERS, OF_TIME, priced_by_rank
from speedgym.support.arrays import FloatArray
from speedgym.theory.machines.bound import MachineDualSearch
from speedgym.theory.machines.lists import ListSearch
from speedgym.theory.machines.rollouts import bids_by_rank, bids_by_value, roll_out
from speedgym.theory.search import OTHER_BETAS, SOLVED, Search, SearchProgress, play_under

RIVALS = (*CURVE_RULES.values(), *(RULES[name] for name in ROUNDED), *OTHER_BETAS, OLDEST_FIRST)
# At an effort of 1: trials of the market's numbers, the rollouts' allowance, and moves in the list.
FITTING_TRIALS, ALLOWANCE, MOVES = 21, 4000, 12_000
# Rollouts start from each market that costs at most this many times the best one.
PROMISING = 1.02
# Times the bound. A rule that starves wide jobs can do well on a stretch, but on the whole log its
# queue grows without end, and playing it out would take quadratic time.
CEILINGS = 8, 64, 512
_TICKS = 100  # for each of the two searches
_FITTING, _RULES = 10, 15  # those of the first that are done after each of these

# Where searches on training seeds have ended: for curves of widths, of power limits, for rigid
# jobs, and where there is room for all.
USUAL = np.array(
    [
        [1.7, -1.5, -0.5, -1.0, 0.3, 0.2, 0.4],
        [3.0, -2.0, 3.0, -5.0, 0.6, 0.0, 0.7],
        [4.5, -0.5, 5.0, -1.0, 2.0, 1.0, 0.7],
        [-3.0, -1.0, 1.0, 0.0, 0.5, 0.5, 0.7],
    ]
)
_STEPS = np.where(np.arange(NUMBERS) < OF_TIME, 1.5, 0.3)
_GROWTH, _SHRINKAGE = 1.3, 0.6


class MachineSearch(Search):
    """A stretch's plan is the market's numbers. Every schedule is played through the dynamics."""

    def bracket(self, finish_schedule: bool) -> tuple[float, Outcome]:
        total = _TICKS * (1 + finish_schedule)
        duals = self._find_duals(self.progress.part(0, _TICKS, total))
        if finish_schedule and self._is_open(duals) and not self.progress.is_over:
            for part in self._improve(duals):
                self.progress.report(_TICKS + int((_TICKS - 1) * part), total)
        self.progress.finish(total)
        return duals.bound, self._best

    def as_stretch(self) -> tuple[float, FloatArray]:
        return self._find_duals(self.progress).bound, self._numbers

    def join(self, bound: float, plans: list[FloatArray]) -> tuple[float, Outcome]:
        rows, counts = np.unique(plans, axis=0, return_counts=True)
        ceilings = [times * bound for times in CEILINGS]
        return bound, self.best_rival(rows[counts.argmax()], self.progress, ceilings)

    def rough_schedule(self) -> tuple[FloatArray, FloatArray]:
        """As if each job in its turn could fill the machine with no waste, like a liquid."""
        order, curves = np.argsort(self.jobs.arrival, kind="stable"), self.jobs.curves()
        arrival, (processors, power, speed) = self.jobs.arrival[order], curves.points.swapaxes(0, 1)
        budget = as_piecewise(self.problem.power_budget)(arrival).mean()
        part = np.maximum(processors / (self.problem.processors or math.inf), power / budget)
        least = np.divide(part, speed, out=np.full_like(part, math.inf), where=speed > 0).min(
            axis=1
        )
        time = (self.jobs.size * least[curves.kind])[order]
        busy = np.cumsum(time)
        return arrival, busy + np.maximum.accumulate(arrival - (busy - time))

    def play(self, policy: CompiledPolicy, ceiling: float = math.inf) -> Outcome | None:
        """A rule meets the forecast, as it would in `simulate`. Hindsight knows the true prices."""
        problem = self.problem if policy in RIVALS else self._known
        return play_under(ceiling, policy, self.jobs, problem, self.slot)

    def best_rival(
        self, numbers: FloatArray, progress: SearchProgress, ceilings: Sequence[float] = ()
    ) -> Outcome:
        """Of RIVALS and the market at these numbers, under the first ceiling that any keeps."""
        rules = market_rule(numbers), *RIVALS
        tick = progress.counter(len(rules) * (len(ceilings) + 1))
        for ceiling in *ceilings, math.inf:
            if best := self.best_rule(rules, tick, ceiling):
                return best
        raise ValueError(
            "no rule finished these jobs, since power_budget changes faster than a job can "
            "restart; shorten restart, or let the budget hold for longer."
        )

    @cached_property
    def _known(self) -> Problem:
        return dataclasses.replace(self.problem, forecast=None)

    @cached_property
    def _price_changes(self) -> bool:
        return bool(np.ptp(self.problem.calendar[PRICE, VALUES]))

    def _is_open(self, duals: MachineDualSearch) -> bool:
        return duals.bound < self._best.cost * (1 - SOLVED)

    def _find_duals(self, progress: SearchProgress) -> MachineDualSearch:
        """Along the best rule's schedule, which is the first `_best`."""
        # Planning against a changing price is slow, and leaves the numbers little to do.
        trials = 0 if self._price_changes else math.ceil(FITTING_TRIALS * min(self.effort, 5))
        fitting = progress.part(0, _FITTING, _TICKS)
        self._numbers = fit_market([(self.jobs, self._known)], trials, self.slot, fitting)
        self._best = self.best_rival(self._numbers, progress.part(_FITTING, _RULES, _TICKS))
        duals = MachineDualSearch(self.jobs, self.problem, self.slot, self._best)
        rounds = math.ceil(duals.full_rounds * self.effort)
        for done in duals.rounds(rounds) if self._is_open(duals) and not progress.is_over else ():
            if progress.report(_RULES + (_TICKS - _RULES) * (done - 1) // rounds, _TICKS):
                duals.prove()
                break
        return duals

    def _improve(self, duals: MachineDualSearch) -> Iterator[float]:
        """Yields the part of the work that is done."""
        if self.jobs.curves().most_points == 1 and not (self.slot or self._price_changes):
            lists = ListSearch(self.jobs, self._known, self._best)
            moves = lists.run(math.ceil(MOVES * self.effort))
            yield from itertools.takewhile(lambda _: not self.progress.is_over, moves)
            self._keep(self.play(lists.policy(), self._best.cost))
            return
        starts = self._promising_starts(duals)
        for number, start in enumerate(starts):
            episode = Episode(self.jobs, self._known, EpisodeOptions(slot=self.slot))
            for part in roll_out(episode, start, duals.values, self._best, ALLOWANCE * self.effort):
                if self.progress.is_over and episode.status == state.RUNNING:
                    return
                yield (number + part) / len(starts)
            self._keep(episode.outcome() if episode.status == state.FINISHED else None)

    def _promising_starts(self, duals: MachineDualSearch) -> list[CompiledPolicy]:
        due = self.jobs.arrival + duals.flow_times if self._price_changes else 0.0
        by_rank = bids_by_rank(self._numbers, duals.values, due)
        costs: dict[CompiledPolicy, float] = {}
        for market in by_rank, bids_by_value(self.jobs, duals.values):
            if outcome := self.play(market, 2 * self._best.cost):
                costs[market] = outcome.cost
            self._keep(outcome)
        return [market for market in costs if costs[market] <= PROMISING * min(costs.values())]

    def _keep(self, outcome: Outcome | None) -> None:
        if outcome is not None and outcome.cost < self._best.cost:
            self._best = outcome


def market_rule(parameters: FloatArray) -> CurvePolicy:
    return CurvePolicy("tuned", priced_by_rank, parameters)


def fit_market(
    episodes: Sequence[tuple[Jobs, Problem]],
    trials: int,
    slot: float | None = None,
    progress: SearchProgress | None = None,
) -> FloatArray:
    """A compass search from the best of the USUAL numbers: each in turn goes up or down."""

    def cost_of(numbers: FloatArray, ceiling: float) -> float:
        rule, cost = market_rule(numbers), 0.0
        for jobs, problem in episodes:
            if (outcome := play_under(ceiling - cost, rule, jobs, problem, slot)) is None:
                return math.inf
            cost += outcome.cost
        return cost

    progress, total = progress or SearchProgress(), len(USUAL) + trials
    least, best, steps = math.inf, USUAL[0], _STEPS.copy()
    for done, start in enumerate(USUAL):
        if not progress.report(done, total) and (cost := cost_of(start, least)) < least:
            least, best = cost, start
    for trial in range(trials):
        if progress.report(len(USUAL) + trial, total):
            break
        entry, candidate = trial % len(best), best.copy()
        candidate[entry] += steps[entry]
        if (cost := cost_of(candidate, least)) < least:
            least, best = cost, candidate
            steps[entry] *= _GROWTH
        else:
            steps[entry] *= -1.0 if steps[entry] > 0 else -_SHRINKAGE
    return np.array(best)
