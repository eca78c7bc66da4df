"""The optimum on the ideal machine, from below and from above.

The two searches feed each other. A good schedule says where the bound's grid must be fine, and
the bound's prices say what each job's work is worth, which is a far better start for the schedule
than any rule.
"""

import itertools
import math

import numpy as np

from speedgym.model.calendar import levels_at
from speedgym.model.jobs import Jobs
from speedgym.model.outcome import Outcome
from speedgym.model.problem import Problem
from speedgym.theory.batch import batch_optimum, closed_form_obstacle
from speedgym.theory.pace import Pace
from speedgym.theory.prices import COST_MARGIN, PriceSearch
from speedgym.theory.rivals import LATE_RIVALS, RIVALS, best_rule, play_under
from speedgym.theory.schedules import ScheduleSearch, cheapest_ends

# At an effort of 1: the rounds of schedules from the best rule, the rounds of prices, and how
# often in their second half the schedules start afresh from them, for how many rounds.
FROM_RULE, PRICE_ROUNDS, RESTARTS, RESTART_ROUNDS = 15, 120, 2, 25
# Bound and schedule this close, relatively, leave nothing to search for.
SOLVED = 1e-8


def search_ideal(
    jobs: Jobs,
    problem: Problem,
    slot: float | None,
    effort: float,
    pace: Pace,
    finish_schedule: bool,
) -> tuple[float, ScheduleSearch]:
    """The bound, and the search that holds the best schedule."""
    from_rule, price_rounds = math.ceil(FROM_RULE * effort), math.ceil(PRICE_ROUNDS * effort)
    starts = math.ceil(RESTARTS * effort) if finish_schedule else 0
    restarts = set(np.linspace(price_rounds, price_rounds / 2, starts, dtype=int).tolist())
    restart_rounds = math.ceil(RESTART_ROUNDS * min(RESTARTS * effort, 1))
    total = len(RIVALS) + from_rule + price_rounds + starts * restart_rounds
    counter = itertools.count(1)

    def tick() -> bool:
        return pace.tell(next(counter), total)

    schedules = ScheduleSearch(jobs, problem, slot, best_rule(jobs, problem, slot, tick))
    bound = known_optimum(jobs, problem, slot, None if pace.is_over else schedules.best)
    if bound < schedules.best.cost * (1 - SOLVED):
        if not pace.is_over:
            schedules.start_from_order(schedules.best.completion)
            schedules.run(from_rule, tick)
        prices = PriceSearch(jobs, problem, slot, schedules.best)
        for done in () if pace.is_over else prices.rounds(price_rounds):
            if tick():
                break
            if done in restarts:
                schedules.start_from_values(prices.values())
                schedules.run(restart_rounds, tick)
        bound = max(bound, prices.bound)
        if starts and not pace.is_over and (ends := cheapest_ends(jobs, problem)) is not None:
            schedules.start_from_order(ends)
            schedules.run(from_rule, lambda: pace.is_over)
    for rule in LATE_RIVALS if finish_schedule and not pace.is_over else ():
        best = schedules.best
        schedules.best = play_under(best.cost, rule, jobs, problem, slot) or best
    if next(counter) <= total:  # some rounds turned out not to be needed
        pace.tell(total, total)
    return bound, schedules


def known_optimum(
    jobs: Jobs, problem: Problem, slot: float | None, of_rules: Outcome | None
) -> float:
    """Just under the optimum without slots, which can only add to it, where theory gives it.

    Otherwise 0. `of_rules` is the best of RIVALS, if they have all been played.
    """
    if not closed_form_obstacle(jobs, problem):
        return batch_optimum(jobs, problem) * (1 - COST_MARGIN)
    is_steady = levels_at(problem.calendar, float(jobs.arrival.min()))[2] == math.inf
    is_one_server = jobs.alphas(problem.alpha).max() == 1 and np.ptp(jobs.weights()) == 0
    # There, srpt is optimal, and every schedule uses the same energy.
    is_known = is_steady and is_one_server and slot is None
    return of_rules.cost * (1 - COST_MARGIN) if of_rules and is_known else 0.0
