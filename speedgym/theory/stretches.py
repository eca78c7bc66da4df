"""The bracket of a long log, in stretches that can be searched apart and in any order.

Any schedule of all jobs is a schedule of each stretch's, so the sum of the stretches' bounds is a
bound. It misses only how they get in each other's way, so a stretch is long beside the queue.
Their schedules are never pasted together: their bids are played once more, on the whole log.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from speedgym.model.jobs import Jobs
from speedgym.model.outcome import Outcome
from speedgym.model.policy import CompiledPolicy
from speedgym.model.problem import Problem
from speedgym.support.arrays import FloatArray, IntArray
from speedgym.theory.congestion import usual_queue
from speedgym.theory.ideal_search import known_optimum, search_ideal
from speedgym.theory.machines.search import best_of_rules, bound_machine
from speedgym.theory.pace import Pace
from speedgym.theory.rivals import LATE_RIVALS, RIVALS, best_rule
from speedgym.theory.values import by_value

LEAST_JOBS, QUEUES = 8000, 20  # a stretch has about the greater of these: jobs, and usual queues
LONG = 2 * LEAST_JOBS
JOINING = 0.1  # about the part of the work that is left after the stretches
# Times the bound. A rule that starves wide jobs can do well on a stretch, but on the whole log its
# queue grows without end, and playing it out would take quadratic time.
_CEILINGS = (8, 64, 512)


class Searched(NamedTuple):
    """A stretch's bound, and each job's bid; or on a real machine, the market's numbers."""

    bound: float
    plan: FloatArray


def cut_stretches(jobs: Jobs, problem: Problem) -> list[IntArray]:
    """The places of each stretch's jobs. A cut falls at the longest lull that is near."""
    count = max(int(len(jobs) / max(LEAST_JOBS, QUEUES * usual_queue(jobs, problem))), 1)
    order, near = np.argsort(jobs.arrival, kind="stable"), len(jobs) // count // 10
    lulls = np.diff(jobs.arrival[order])
    firsts = (len(jobs) * number // count - near for number in range(1, count))
    return np.split(order, [at + 1 + int(lulls[at : at + 2 * near].argmax()) for at in firsts])


def search_stretch(
    jobs: Jobs, problem: Problem, slot: float | None, effort: float, pace: Pace
) -> Searched:
    if jobs.curve is not None:
        return Searched(*bound_machine(jobs, problem, slot, effort, pace))
    bound, schedules = search_ideal(jobs, problem, slot, effort, pace, finish_schedule=True)
    return Searched(bound, schedules.best_bids())


def join_stretches(
    jobs: Jobs, problem: Problem, slot: float | None, searched: Sequence[Searched], pace: Pace
) -> tuple[float, Outcome]:
    """The bracket, from what was found for each of `cut_stretches`."""
    bound, plans = math.fsum(each.bound for each in searched), [each.plan for each in searched]
    if jobs.curve is not None:
        rows, counts = np.unique(plans, axis=0, return_counts=True)
        ceilings = [times * bound for times in _CEILINGS]
        best = best_of_rules(jobs, problem, slot, rows[counts.argmax()], pace, ceilings)
    else:
        bids = np.empty(len(jobs))
        bids[np.concatenate(cut_stretches(jobs, problem))] = np.concatenate(plans)
        rules, counter = (CompiledPolicy("hindsight", by_value, bids), *RIVALS), itertools.count(1)
        rules += LATE_RIVALS
        best = best_rule(jobs, problem, slot, lambda: pace.tell(next(counter), len(rules)), rules)
        bound = max(bound, known_optimum(jobs, problem, slot, None if pace.is_over else best))
    return bound, best


def search_in_stretches(
    jobs: Jobs, problem: Problem, slot: float | None, effort: float, pace: Pace
) -> tuple[float, Outcome]:
    total, done, searched = round(len(jobs) / (1 - JOINING)), 0, []
    for places in cut_stretches(jobs, problem):
        own = pace.part(done, done + len(places), total)
        searched.append(search_stretch(jobs.take(places), problem, slot, effort, own))
        done += len(places)
    bracket = join_stretches(jobs, problem, slot, searched, pace.part(done, total, total))
    pace.tell(total, total)
    return bracket
