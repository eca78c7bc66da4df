"""Searching the market's free numbers on given episodes: for `tuned`, and to start hindsight."""

import math
from collections.abc import Sequence

import numpy as np

from speedgym.model.jobs import Jobs
from speedgym.model.problem import Problem
from speedgym.rules.catalogue import CurvePolicy
from speedgym.rules.machines.family import NUMBERS, OF_TIME, priced_by_rank
from speedgym.support.arrays import FloatArray
from speedgym.theory.pace import Pace
from speedgym.theory.rivals import play_under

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


def market_rule(parameters: FloatArray) -> CurvePolicy:
    return CurvePolicy("tuned", priced_by_rank, parameters)


def fit_market(
    episodes: Sequence[tuple[Jobs, Problem]],
    trials: int,
    slot: float | None = None,
    pace: Pace | None = None,
) -> FloatArray:
    """A compass search from the best of the USUAL numbers: each in turn goes up or down."""
    pace, total = pace or Pace(), len(USUAL) + trials
    least, best, steps = math.inf, USUAL[0], _STEPS.copy()
    for done, start in enumerate(USUAL):
        if not pace.tell(done, total) and (cost := _cost(start, episodes, slot, least)) < least:
            least, best = cost, start
    for trial in range(trials):
        if pace.tell(len(USUAL) + trial, total):
            break
        entry, candidate = trial % len(best), best.copy()
        candidate[entry] += steps[entry]
        if (cost := _cost(candidate, episodes, slot, least)) < least:
            least, best = cost, candidate
            steps[entry] *= _GROWTH
        else:
            steps[entry] *= -1.0 if steps[entry] > 0 else -_SHRINKAGE
    return np.array(best)


def _cost(
    parameters: FloatArray,
    episodes: Sequence[tuple[Jobs, Problem]],
    slot: float | None,
    ceiling: float,
) -> float:
    rule, cost = market_rule(parameters), 0.0
    for jobs, problem in episodes:
        if (outcome := play_under(ceiling - cost, rule, jobs, problem, slot)) is None:
            return math.inf
        cost += outcome.cost
    return cost
