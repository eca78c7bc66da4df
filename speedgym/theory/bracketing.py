"""The optimum of any instance, from below and from above."""

from collections.abc import Callable
from typing import TypeAlias

from speedgym.model.episode import Outcome
from speedgym.model.jobs import Jobs, require_jobs
from speedgym.model.machines import machine_of
from speedgym.model.problem import Problem, require_problem
from speedgym.support import checks
from speedgym.theory import stretches
from speedgym.theory.search import SearchProgress

Progress: TypeAlias = Callable[[int, int], None]

MOST_EFFORT = 10_000


def lower_bound(
    jobs: Jobs,
    problem: Problem,
    slot: float | None = None,
    *,
    effort: float = 1.0,
    progress: Progress | None = None,
    time_limit: float | None = None,
) -> float:
    """A cost that no schedule of these jobs beats. The arguments are those of `bracket`."""
    return _search(jobs, problem, slot, effort, progress, time_limit, finish_schedule=False)[0]


def hindsight(
    jobs: Jobs,
    problem: Problem,
    slot: float | None = None,
    *,
    effort: float = 1.0,
    progress: Progress | None = None,
    time_limit: float | None = None,
) -> Outcome:
    """The outcome of a schedule that knows the future. The arguments are those of `bracket`.

    It is played through the same dynamics as any policy, and costs no more than any built-in rule.
    """
    return bracket(jobs, problem, slot, effort=effort, progress=progress, time_limit=time_limit)[1]


def bracket(
    jobs: Jobs,
    problem: Problem,
    slot: float | None = None,
    *,
    effort: float = 1.0,
    progress: Progress | None = None,
    time_limit: float | None = None,
) -> tuple[float, Outcome]:
    """`lower_bound` and `hindsight` for the work of one. The optimum lies between them.

    Args:
        jobs: in any order, with or without their own alphas, weights and curves.
        problem: its budget and price may change.
        slot: as in `simulate`. The bound then holds for slotted schedules only.
        effort: scales the rounds of the search, and so its time. Any effort gives a true bracket.
        progress: called as `progress(done, total)` after each round.
        time_limit: after about this many seconds, give the best true bracket so far. One schedule
            is always played to its end. With a limit, the digits depend on the clock.
    """
    return _search(jobs, problem, slot, effort, progress, time_limit, finish_schedule=True)


def _search(
    jobs: Jobs,
    problem: Problem,
    slot: float | None,
    effort: float,
    progress: Progress | None,
    time_limit: float | None,
    finish_schedule: bool,
) -> tuple[float, Outcome]:
    jobs, problem = require_jobs(jobs), require_problem(problem)
    slot = checks.optional_number("slot", slot, checks.POSITIVE)
    effort = check_effort(effort)
    machine_of(jobs).require_fit(jobs, problem)
    seconds = checks.optional_number("time_limit", time_limit, checks.POSITIVE)
    arguments = jobs, problem, slot, effort, SearchProgress(progress, seconds)
    if len(jobs) >= stretches.LONG:
        return stretches.search_in_stretches(*arguments)
    return stretches.SEARCHES[machine_of(jobs)](*arguments).bracket(finish_schedule)


def check_effort(effort: float) -> float:
    if checks.number("effort", effort, checks.POSITIVE) > MOST_EFFORT:
        raise ValueError(f"effort is {effort:g}; effort must be at most {MOST_EFFORT:,}.")
    return float(effort)
