"""The bracket of a long log, in stretches that can be searched apart and in any order.

Any schedule of all jobs is a schedule of each stretch's, so the sum of the stretches' bounds is a
bound. It misses only how they get in each other's way, so a stretch is long beside the queue.
Their schedules are never pasted together: their bids are played once more, on the whole log.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from speedgym.model.episode import Outcome
from speedgym.model.jobs import Jobs
from speedgym.model.machines import IDEAL, REAL, Machine, machine_of
from speedgym.model.problem import Problem
from speedgym.support.arrays import FloatArray, IntArray
from speedgym.theory.ideal_search import IdealSearch
from speedgym.theory.machines.search import MachineSearch
from speedgym.theory.search import Search, SearchProgress

LEAST_JOBS, QUEUES = 8000, 20  # a stretch has about the greater of these: jobs, and usual queues
LONG = 2 * LEAST_JOBS
JOINING = 0.1  # about the part of the work that is left after the stretches
SEARCHES: dict[Machine, type[Search]] = {IDEAL: IdealSearch, REAL: MachineSearch}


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


def usual_queue(jobs: Jobs, problem: Problem) -> float:
    """Roughly, how many jobs a job finds there as it arrives. Every event touches each of them."""
    arrival, completion = SEARCHES[machine_of(jobs)](jobs, problem).rough_schedule()
    found = np.searchsorted(arrival, completion) - np.arange(len(arrival))
    return max(math.ceil(len(jobs) / len(arrival)) * float(found.mean()), 0.0)


def search_stretch(
    jobs: Jobs, problem: Problem, slot: float | None, effort: float, progress: SearchProgress
) -> Searched:
    return Searched(*SEARCHES[machine_of(jobs)](jobs, problem, slot, effort, progress).as_stretch())


def join_stretches(
    jobs: Jobs,
    problem: Problem,
    slot: float | None,
    searched: Sequence[Searched],
    progress: SearchProgress,
) -> tuple[float, Outcome]:
    """The bracket, from what was found for each of `cut_stretches`."""
    search = SEARCHES[machine_of(jobs)](jobs, problem, slot, progress=progress)
    return search.join(math.fsum(each.bound for each in searched), [each.plan for each in searched])


def search_in_stretches(
    jobs: Jobs, problem: Problem, slot: float | None, effort: float, progress: SearchProgress
) -> tuple[float, Outcome]:
    total, done, searched = round(len(jobs) / (1 - JOINING)), 0, []
    for places in cut_stretches(jobs, problem):
        own = progress.part(done, done + len(places), total)
        searched.append(search_stretch(jobs.take(places), problem, slot, effort, own))
        done += len(places)
    bracket = join_stretches(jobs, problem, slot, searched, progress.part(done, total, total))
    progress.finish(total)
    return bracket
