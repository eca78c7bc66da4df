"""The optimum on a real machine, from below and from above.

A good schedule says where the bound's grid must be fine, and the bound's rents say what each job's
work is worth, which is where the search for a better schedule starts.
"""

import dataclasses
import math
from collections.abc import Callable, Iterator

import numpy as np

from speedgym.model import state
from speedgym.model.calendar import PRICE, VALUES
from speedgym.model.episode import Episode
from speedgym.model.jobs import Jobs
from speedgym.model.outcome import Outcome
from speedgym.model.policy import CompiledPolicy
from speedgym.model.problem import Problem
from speedgym.rules.catalogue import CURVE_RULES, OLDEST_FIRST, ROUNDED, RULES
from speedgym.theory.machines.bids import bids_by_rank, bids_by_value
from speedgym.theory.machines.fitting import fit_market, market_rule
from speedgym.theory.machines.lists import ListSearch
from speedgym.theory.machines.rents import FULL_ROUNDS, RentSearch
from speedgym.theory.machines.rollouts import steer
from speedgym.theory.rivals import OTHER_BETAS, play_under

RIVALS = (*CURVE_RULES.values(), *(RULES[name] for name in ROUNDED), *OTHER_BETAS, OLDEST_FIRST)
# At an effort of 1: trials of the market's numbers, the rollouts' allowance, and moves in the list.
FITTING_TRIALS, ALLOWANCE, MOVES = 21, 4000, 12_000
# Rollouts start from each market that costs at most this many times the best one.
PROMISING = 1.02
# Bound and schedule this close, relatively, leave nothing to search for.
SOLVED = 1e-8
_TICKS = 100  # for each of the two searches


def search_machine(
    jobs: Jobs,
    problem: Problem,
    slot: float | None,
    effort: float,
    progress: Callable[[int, int], None] | None,
    finish_schedule: bool,
) -> tuple[float, Outcome]:
    """The bound, and the best schedule found."""
    report, total = progress or (lambda done, total: None), _TICKS * (1 + finish_schedule)
    schedules = _Schedules(jobs, problem, slot, effort)
    rents, rounds = RentSearch(jobs, problem, slot, schedules.best), math.ceil(FULL_ROUNDS * effort)

    def is_open() -> bool:
        return rents.bound < schedules.best.cost * (1 - SOLVED)

    for done, _ in enumerate(rents.rounds(rounds) if is_open() else ()):
        report(_TICKS * done // rounds, total)
    for part in schedules.improve(rents) if finish_schedule and is_open() else ():
        report(_TICKS + int((_TICKS - 1) * part), total)
    report(total, total)
    return rents.bound, schedules.best


class _Schedules:
    """Keeps the `best`, from the rules on. Every one is played through the dynamics."""

    def __init__(self, jobs: Jobs, problem: Problem, slot: float | None, effort: float) -> None:
        self._jobs, self._slot, self._effort = jobs, slot, effort
        self._known = dataclasses.replace(problem, forecast=None)
        # Planning against a changing price is slow, and leaves the numbers little to do.
        self._price_changes = bool(np.ptp(problem.calendar[PRICE, VALUES]))
        trials = 0 if self._price_changes else math.ceil(FITTING_TRIALS * min(effort, 5))
        self._numbers = fit_market([(jobs, self._known)], trials, slot)
        best = self._play(market_rule(self._numbers), math.inf)
        for rule in RIVALS:
            best = play_under(best.cost if best else math.inf, rule, jobs, problem, slot) or best
        if best is None:
            raise ValueError(
                "no rule finished these jobs, since power_budget changes faster than a job can "
                "restart; shorten restart, or let the budget hold for longer."
            )
        self.best = best

    def improve(self, rents: RentSearch) -> Iterator[float]:
        """Yields the part of the work that is done."""
        assert self._jobs.curve is not None
        if self._jobs.curve.most_points == 1 and not (self._slot or self._price_changes):
            lists = ListSearch(self._jobs, self._known, self.best)
            yield from lists.run(math.ceil(MOVES * self._effort))
            self._keep(self._play(lists.policy(), self.best.cost))
            return
        starts = self._promising_starts(rents)
        for number, start in enumerate(starts):
            episode = Episode(self._jobs, self._known, self._slot)
            for part in steer(episode, start, rents.values, self.best, ALLOWANCE * self._effort):
                yield (number + part) / len(starts)
            self._keep(episode.outcome() if episode.status == state.FINISHED else None)

    def _promising_starts(self, rents: RentSearch) -> list[CompiledPolicy]:
        due = self._jobs.arrival + rents.flow_times if self._price_changes else 0.0
        markets = (
            bids_by_rank(self._numbers, rents.values, due),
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
