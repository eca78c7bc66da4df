"""The optimum of any instance, from below and from above."""

from collections.abc import Callable

from speedgym.model import checks
from speedgym.model.calendar import BUDGET, PRICE, VALUES
from speedgym.model.jobs import Jobs
from speedgym.model.outcome import Outcome
from speedgym.model.policy import CompiledPolicy
from speedgym.model.problem import Problem
from speedgym.model.simulate import simulate
from speedgym.rules.catalogue import RULES
from speedgym.theory.batch import cost_of_speed

Progress = Callable[[int, int], None]


def bracket(
    jobs: Jobs,
    problem: Problem,
    slot: float | None = None,
    *,
    effort: float = 1.0,
    progress: Progress | None = None,
) -> tuple[float, Outcome]:
    """`lower_bound` and `hindsight` together."""
    checks.number("effort", effort, checks.POSITIVE)
    rules = [*RULES.values()]
    rules += [CompiledPolicy("lcfs", RULES["lcfs"].rule, [beta]) for beta in (1 / 4, 1 / 6)]
    best = min((simulate(rule, jobs, problem, slot) for rule in rules), key=lambda out: out.cost)
    budget, price = problem.calendar[BUDGET, VALUES].max(), problem.calendar[PRICE, VALUES].min()
    each = zip(jobs.size, jobs.weights(), jobs.alphas(problem.alpha), strict=True)
    alone = sum(size * cost_of_speed(weight, alpha, budget, price) for size, weight, alpha in each)
    if progress:
        progress(1, 1)
    return float(alone) * (1 - 1e-9), best


def lower_bound(
    jobs: Jobs,
    problem: Problem,
    slot: float | None = None,
    *,
    effort: float = 1.0,
    progress: Progress | None = None,
) -> float:
    """A cost that no schedule beats."""
    return bracket(jobs, problem, slot, effort=effort, progress=progress)[0]


def hindsight(
    jobs: Jobs,
    problem: Problem,
    slot: float | None = None,
    *,
    effort: float = 1.0,
    progress: Progress | None = None,
) -> Outcome:
    """The outcome of a schedule that knows the future."""
    return bracket(jobs, problem, slot, effort=effort, progress=progress)[1]
