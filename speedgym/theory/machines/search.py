"""The optimum on a real machine, from below and from above.

A good schedule says where the bound's grid must be fine, and the bound's rents say what each job's
work is worth, which is where the search for a better schedule starts.
"""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from speedgym.model import state
from speedgym.model.calendar import PRICE, VALUES
from speedgym.model.episode import Episode
from speedgym.model.jobs import Jobs
from speedgym.model.outcome import Outcome
from speedgym.model.policy import CompiledPolicy
from speedgym.model.problem import Problem
from speedgym.rules.catalogue import CURVE_RULES, OLDEST_FIRST, ROUNDED, RULES
from speedgym.support.arrays import FloatArray
from speedgym.theory.machines.bids import bids_by_rank, bids_by_value
from speedgym.theory.machines.fitting import fit_market, market_rule
from speedgym.theory.machines.lists import ListSearch
from speedgym.theory.machines.rents import FULL_ROUNDS, RentSearch
from speedgym.theory.machines.rollouts import steer
from speedgym.theory.pace import Pace
from speedgym.theory.rivals import OTHER_BETAS, play_under

RIVALS = (*CURVE_RULES.values(), *(RULES[name] for name in ROUNDED), *OTHER_BETAS, OLDEST_FIRST)
# At an effort of 1: trials of the market's numbers, the rollouts' allowance, and moves in the list.
FITTING_TRIALS, ALLOWANCE, MOVES = 21, 4000, 12_000
# Rollouts start from each market that costs at most this many times the best one.
PROMISING = 1.02
# Bound and schedule this close, relatively, leave nothing to search for.
SOLVED = 1e-8
_TICKS = 100  # for each of the two searches
_FITTING, _RULES = 10, 15  # those of the first that are done after each of these


def search_machine(
    jobs: Jobs,
    problem: Problem,
    slot: float | None,
    effort: float,
    pace: Pace,
    finish_schedule: bool,
) -> tuple[float, Outcome]:
    """The bound, and the best schedule found."""
    total = _TICKS * (1 + finish_schedule)
    first = pace.part(0, _TICKS, total)
    schedules = _Schedules(jobs, problem, slot, effort, first)
    rents = schedules.find_rents(first)
    if finish_schedule and schedules.is_open(rents) and not pace.is_over:
        for part in schedules.improve(rents, pace):
            pace.tell(_TICKS + int((_TICKS - 1) * part), total)
    pace.tell(total, total)
    return rents.bound, schedules.best


def bound_machine(
    jobs: Jobs, problem: Problem, slot: float | None, effort: float, pace: Pace
) -> tuple[float, FloatArray]:
    """The bound alone, and the market's numbers that suit these jobs."""
    schedules = _Schedules(jobs, problem, slot, effort, pace)
    return schedules.find_rents(pace).bound, schedules.numbers


def best_of_rules(
    jobs: Jobs,
    problem: Problem,
    slot: float | None,
    numbers: FloatArray,
    pace: Pace,
    ceilings: Sequence[float] = (),
) -> Outcome:
    """Of RIVALS, and of the market at these numbers, which is told the true prices.

    Args:
        ceilings: rising costs at which all are given up, until one rule stays under one.
    """
    known = dataclasses.replace(problem, forecast=None)
    for ceiling in *ceilings, math.inf:
        best = play_under(ceiling, market_rule(numbers), jobs, known, slot)
        for done, rule in enumerate(RIVALS, 1):
            if pace.tell(done, len(RIVALS) + 1) and best:
                break
            best = play_under(best.cost if best else ceiling, rule, jobs, problem, slot) or best
        if best:
            return best
    raise ValueError(
        "no rule finished these jobs, since power_budget changes faster than a job can "
        "restart; shorten restart, or let the budget hold for longer."
    )


class _Schedules:
    """Keeps the `best`, from the rules on. Every one is played through the dynamics."""

    def __init__(
        self, jobs: Jobs, problem: Problem, slot: float | None, effort: float, pace: Pace
    ) -> None:
        self._jobs, self._problem, self._slot, self._effort = jobs, problem, slot, effort
        self._known = dataclasses.replace(problem, forecast=None)
        # Planning against a changing price is slow, and leaves the numbers little to do.
        self._price_changes = bool(np.ptp(problem.calendar[PRICE, VALUES]))
        trials = 0 if self._price_changes else math.ceil(FITTING_TRIALS * min(effort, 5))
        fitting = pace.part(0, _FITTING, _TICKS)
        self.numbers = fit_market([(jobs, self._known)], trials, slot, fitting)
        rules = pace.part(_FITTING, _RULES, _TICKS)
        self.best = best_of_rules(jobs, problem, slot, self.numbers, rules)

    def is_open(self, rents: RentSearch) -> bool:
        return rents.bound < self.best.cost * (1 - SOLVED)

    def find_rents(self, pace: Pace) -> RentSearch:
        rents = RentSearch(self._jobs, self._problem, self._slot, self.best)
        rounds = math.ceil(FULL_ROUNDS * self._effort)
        for done, _ in enumerate(
            rents.rounds(rounds) if self.is_open(rents) and not pace.is_over else ()
        ):
            if pace.tell(_RULES + (_TICKS - _RULES) * done // rounds, _TICKS):
                rents.prove()
                break
        return rents

    def improve(self, rents: RentSearch, pace: Pace) -> Iterator[float]:
        """Yields the part of the work that is done."""
        assert self._jobs.curve is not None
        if self._jobs.curve.most_points == 1 and not (self._slot or self._price_changes):
            lists = ListSearch(self._jobs, self._known, self.best)
            moves = lists.run(math.ceil(MOVES * self._effort))
            yield from itertools.takewhile(lambda _: not pace.is_over, moves)
            self._keep(self._play(lists.policy(), self.best.cost))
            return
        starts = self._promising_starts(rents)
        for number, start in enumerate(starts):
            episode = Episode(self._jobs, self._known, self._slot)
            for part in steer(episode, start, rents.values, self.best, ALLOWANCE * self._effort):
                if pace.is_over and episode.status == state.RUNNING:
                    return
                yield (number + part) / len(starts)
            self._keep(episode.outcome() if episode.status == state.FINISHED else None)

    def _promising_starts(self, rents: RentSearch) -> list[CompiledPolicy]:
        due = self._jobs.arrival + rents.flow_times if self._price_changes else 0.0
        markets = (
            bids_by_rank(self.numbers, rents.values, due),
            bids_by_value(self._jobs, rents.values),
        )
        costs: dict[CompiledPolicy, float] = {}
        for market in markets:
            if outcome := self._play(market, 2 * self.best.cost):
                costs[market] = outcome.cost
                self._keep(outcome)
        return [market for market in costs if costs[market] <= PROMISING * min(costs.values())]

    def _play(self, policy: CompiledPolicy, ceiling: float) -> Outcome | None:
        return play_under(ceiling, policy, self._jobs, self._known, self._slot)

    def _keep(self, outcome: Outcome | None) -> None:
        if outcome is not None and outcome.cost < self.best.cost:
            self.best = outcome
