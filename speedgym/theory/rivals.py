"""Playing compiled policies against a cost to beat, and finding the best of the rules."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from speedgym.model import state
from speedgym.model.calendar import BUDGET, PRICE, VALUES
from speedgym.model.episode import Episode
from speedgym.model.jobs import Jobs
from speedgym.model.outcome import Outcome
from speedgym.model.policy import CompiledPolicy
from speedgym.model.problem import Problem
from speedgym.rules.catalogue import RULES
from speedgym.theory.values import by_value

# The search starts from the best of RIVALS, and another start would move its results either way.
# So they are fixed, and the rules that follow them in the catalogue are played once it has ended.
_STARTING_RULES = 7
LATE_RIVALS = tuple(RULES.values())[_STARTING_RULES:]
OTHER_BETAS = tuple(CompiledPolicy("lcfs", RULES["lcfs"].rule, [beta]) for beta in (1 / 4, 1 / 6))
RIVALS = (*tuple(RULES.values())[:_STARTING_RULES], *OTHER_BETAS)


def best_rule(
    jobs: Jobs,
    problem: Problem,
    slot: float | None,
    after_each: Callable[[], bool | None],
    rules: Sequence[CompiledPolicy] = RIVALS,
) -> Outcome:
    """The cheapest outcome of `rules`, until `after_each` says that time is up."""
    best = None
    for rule in rules:
        best = play_under(best.cost if best else math.inf, rule, jobs, problem, slot) or best
        if after_each() and best:
            break
    return best or _without_rules(jobs, problem, slot)


def play_under(
    ceiling: float,
    policy: CompiledPolicy,
    jobs: Jobs,
    problem: Problem,
    slot: float | None,
    max_steps: int | None = None,
) -> Outcome | None:
    """The policy's outcome, or None as soon as it stalls or is seen to cost `ceiling` or more."""
    episode = Episode(jobs, problem, slot, max_steps=max_steps)
    episode.play_rule(*policy.bind_for(jobs.curve is not None, clairvoyant=True), ceiling)
    return episode.outcome() if episode.status == state.FINISHED else None


def _without_rules(jobs: Jobs, problem: Problem, slot: float | None) -> Outcome:
    """A first schedule where every rule stalls, as under a vast budget at a high price."""
    budget, price = problem.calendar[[BUDGET, PRICE], VALUES].max(axis=1)
    eager = CompiledPolicy("hindsight", by_value, np.log2(price + jobs.weights() / budget))
    if outcome := play_under(math.inf, eager, jobs, problem, slot):
        return outcome
    raise ValueError(
        "no schedule finished these jobs; choose units that bring the sizes, power_budget "
        "and energy_weight nearer to 1."
    )
