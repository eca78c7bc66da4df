"""The optimum of any instance, from below and from above.

The two searches feed each other. A good schedule says where the bound's grid must be fine, and
the bound's prices say what each job's work is worth, which is a far better start for the schedule
than any rule.
"""

import itertools
import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from speedgym.model import checks
from speedgym.model.calendar import levels_at
from speedgym.model.installing import require_fit
from speedgym.model.jobs import Jobs, require_jobs
from speedgym.model.outcome import Outcome
from speedgym.model.problem import Problem, require_problem
from speedgym.theory.batch import batch_optimum, closed_form_obstacle
from speedgym.theory.machines.search import search_machine
from speedgym.theory.prices import COST_MARGIN, PriceSearch
from speedgym.theory.rivals import LATE_RIVALS, RIVALS, best_rule, play_under
from speedgym.theory.schedules import ScheduleSearch

Progress: TypeAlias = Callable[[int, int], None]

# At an effort of 1: the rounds of schedules from the best rule, the rounds of prices, and how
# often in their second half the schedules start afresh from them, for how many rounds.
FROM_RULE, PRICE_ROUNDS, RESTARTS, RESTART_ROUNDS = 15, 120, 2, 25
MOST_EFFORT = 10_000
# Bound and schedule this close, relatively, leave nothing to search for.
SOLVED = 1e-8


def lower_bound(
    jobs: Jobs,
    problem: Problem,
    slot: float | None = None,
    *,
    effort: float = 1.0,
    progress: Progress | None = None,
) -> float:
    """A cost that no schedule of these jobs beats. The arguments are those of `bracket`."""
    return _search(jobs, problem, slot, effort, progress, finish_schedule=False)[0]


def hindsight(
    jobs: Jobs,
    problem: Problem,
    slot: float | None = None,
    *,
    effort: float = 1.0,
    progress: Progress | None = None,
) -> Outcome:
    """The outcome of a schedule that knows the future. The arguments are those of `bracket`.

    It is played through the same dynamics as any policy, and costs no more than any built-in rule.
    """
    return bracket(jobs, problem, slot, effort=effort, progress=progress)[1]


def bracket(
    jobs: Jobs,
    problem: Problem,
    slot: float | None = None,
    *,
    effort: float = 1.0,
    progress: Progress | None = None,
) -> tuple[float, Outcome]:
    """`lower_bound` and `hindsight` for the work of one. The optimum lies between them.

    Args:
        jobs: in any order, with or without their own alphas, weights and curves.
        problem: its budget and price may change.
        slot: as in `simulate`. The bound then holds for slotted schedules only.
        effort: scales the rounds of the search, and so its time. Any effort gives a true bracket.
        progress: called as `progress(done, total)` after each round.
    """
    return _search(jobs, problem, slot, effort, progress, finish_schedule=True)


def _search(
    jobs: Jobs,
    problem: Problem,
    slot: float | None,
    effort: float,
    progress: Progress | None,
    finish_schedule: bool,
) -> tuple[float, Outcome]:
    jobs, problem = require_jobs(jobs), require_problem(problem)
    slot = checks.optional_number("slot", slot, checks.POSITIVE)
    effort = check_effort(effort)
    require_fit(jobs, problem)
    if jobs.curve is not None:
        return search_machine(jobs, problem, slot, effort, progress, finish_schedule)
    from_rule, price_rounds = math.ceil(FROM_RULE * effort), math.ceil(PRICE_ROUNDS * effort)
    starts = math.ceil(RESTARTS * effort) if finish_schedule else 0
    restarts = set(np.linspace(price_rounds, price_rounds / 2, starts, dtype=int).tolist())
    restart_rounds = math.ceil(RESTART_ROUNDS * min(RESTARTS * effort, 1))
    total = len(RIVALS) + from_rule + price_rounds + starts * restart_rounds
    counter = itertools.count(1)

    def tick() -> None:
        if progress:
            progress(next(counter), total)

    schedules = ScheduleSearch(jobs, problem, slot, best_rule(jobs, problem, slot, tick))
    bound = _known_optimum(jobs, problem, slot, schedules.best) * (1 - COST_MARGIN)
    if bound < schedules.best.cost * (1 - SOLVED):
        schedules.start_from_order(schedules.best.completion)
        schedules.run(from_rule, tick)
        prices = PriceSearch(jobs, problem, slot, schedules.best)
        for done in prices.rounds(price_rounds):
            tick()
            if done in restarts:
                schedules.start_from_values(prices.values())
                schedules.run(restart_rounds, tick)
        bound = max(bound, prices.bound)
    best = schedules.best
    for rule in LATE_RIVALS if finish_schedule else ():
        best = play_under(best.cost, rule, jobs, problem, slot) or best
    if progress and next(counter) <= total:  # some rounds turned out not to be needed
        progress(total, total)
    return bound, best


def check_effort(effort: float) -> float:
    if checks.number("effort", effort, checks.POSITIVE) > MOST_EFFORT:
        raise ValueError(f"effort is {effort:g}; effort must be at most {MOST_EFFORT:,}.")
    return float(effort)


def _known_optimum(jobs: Jobs, problem: Problem, slot: float | None, of_rules: Outcome) -> float:
    """The optimum without slots, which can only add to it, where theory gives it; or else 0."""
    if not closed_form_obstacle(jobs, problem):
        return batch_optimum(jobs, problem)
    is_steady = levels_at(problem.calendar, float(jobs.arrival.min()))[2] == math.inf
    is_one_server = jobs.alphas(problem.alpha).max() == 1 and np.ptp(jobs.weights()) == 0
    # There, srpt is optimal, and every schedule uses the same energy.
    return of_rules.cost if is_steady and is_one_server and slot is None else 0.0
