"""The optimum of any instance, from below and from above.

The two searches feed each other. A good schedule says where the bound's grid must be fine, and
the bound's prices say what each job's work is worth, which is a far better start for the schedule
than any rule.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from speedgym.model import checks, state
from speedgym.model.calendar import BUDGET, PRICE, VALUES
from speedgym.model.episode import Episode, check_timing
from speedgym.model.jobs import Jobs, require_jobs
from speedgym.model.outcome import Outcome
from speedgym.model.policy import CompiledPolicy
from speedgym.model.problem import Problem, require_problem
from speedgym.rules.catalogue import RULES
from speedgym.theory.batch import batch_optimum, closed_form_obstacle
from speedgym.theory.prices import COST_MARGIN, PriceSearch
from speedgym.theory.schedules import ScheduleSearch, play_bids

Progress: TypeAlias = Callable[[int, int], None]

# Rounds at an effort of 1: schedules from the best rule, prices, and schedules from the prices.
ROUNDS = 15, 150, 50
MOST_EFFORT = 10_000
# Bound and schedule this close, relatively, leave nothing to search for.
SOLVED = 1e-8

_LCFS = RULES["lcfs"]
_RIVALS = (*RULES.values(), *(CompiledPolicy(_LCFS.name, _LCFS.rule, [b]) for b in (1 / 4, 1 / 6)))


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
        jobs: in any order, with or without their own alphas and weights.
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
    jobs, problem, slot = (
        require_jobs(jobs),
        require_problem(problem),
        check_timing(slot, None, None)[0],
    )
    from_rule, for_prices, from_prices = (math.ceil(r * check_effort(effort)) for r in ROUNDS)
    from_prices *= finish_schedule
    counter = _Counter(len(_RIVALS) + from_rule + for_prices + from_prices, progress)

    schedules = ScheduleSearch(jobs, problem, slot, _best_rule(jobs, problem, slot, counter.tick))
    bound = _closed_form_bound(jobs, problem)
    if bound < schedules.best.cost * (1 - SOLVED):
        schedules.start_from_order(schedules.best.completion)
        schedules.run(from_rule, counter.tick)
        prices = PriceSearch(jobs, problem, slot, schedules.best)
        prices.run(for_prices, counter.tick)
        bound = max(bound, prices.bound)
        schedules.start_from_values(prices.values())
        schedules.run(from_prices, counter.tick)
    counter.finish()
    return bound, schedules.best


def check_effort(effort: float) -> float:
    if checks.number("effort", effort, checks.POSITIVE) > MOST_EFFORT:
        raise ValueError(f"effort is {effort:g}; effort must be at most {MOST_EFFORT:,}.")
    return float(effort)


def _closed_form_bound(jobs: Jobs, problem: Problem) -> float:
    """The batch optimum where there is one, since slots can only add to it; or else 0."""
    if closed_form_obstacle(jobs, problem):
        return 0.0
    return batch_optimum(jobs, problem) * (1 - COST_MARGIN)


def _best_rule(
    jobs: Jobs, problem: Problem, slot: float | None, after_each: Callable[[], None]
) -> Outcome:
    best = None
    for rule in _RIVALS:
        episode = Episode(jobs, problem, slot)
        episode.play_rule(*rule.bind(clairvoyant=True))
        if episode.status == state.FINISHED:
            outcome = episode.outcome()
            best = outcome if best is None or outcome.cost < best.cost else best
        after_each()
    return best or _without_rules(jobs, problem, slot)


def _without_rules(jobs: Jobs, problem: Problem, slot: float | None) -> Outcome:
    """A first schedule where every rule stalls, as under a vast budget at a high price."""
    budget, price = problem.calendar[[BUDGET, PRICE], VALUES].max(axis=1)
    outcome = play_bids(np.log2(price + jobs.weights() / budget), jobs, problem, slot, None)
    if outcome is None:
        raise ValueError(
            "no schedule finished these jobs; choose units that bring the sizes, power_budget "
            "and energy_weight nearer to 1."
        )
    return outcome


class _Counter:
    """Counts rounds for a `progress` callback, if there is one."""

    def __init__(self, total: int, progress: Progress | None) -> None:
        self.done, self.total, self.progress = 0, total, progress

    def tick(self) -> None:
        self.done += 1
        if self.progress:
            self.progress(self.done, self.total)

    def finish(self) -> None:
        """Count the rounds that turned out not to be needed."""
        if self.done < self.total:
            self.done = self.total - 1
            self.tick()
