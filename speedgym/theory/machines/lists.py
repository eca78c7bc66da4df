"""Hindsight for rigid jobs: list scheduling, with the list found by simulated annealing.

Each job in the list takes, of what the earlier ones have left free, the stretches that finish it
soonest. Unlike a market, that never starts a job only to suspend it a moment later. The result is
only a timetable: its cost is what the dynamics make of it.
"""

import math
from collections.abc import Iterator

import numpy as np

from speedgym.compiled.decorators import allocating_kernel, inline_kernel, kernel
from speedgym.compiled.simd import columns
from speedgym.model.calendar import levels_at
from speedgym.model.curve import OFF, POWER, PROCESSORS
from speedgym.model.episode import WORK_PER_CALL, Outcome
from speedgym.model.jobs import Jobs
from speedgym.model.points import MachineState, kind_of
from speedgym.model.problem import Problem
from speedgym.model.rounding import SLACK, all_off, fits, move, set_shares
from speedgym.model.state import HELD, INDEX, Clock
from speedgym.rules.catalogue import CurvePolicy
from speedgym.support.arrays import FloatArray, IntArray
from speedgym.theory.dual import CHANGES, CHANGES_PER_CELL

# A profile's rows: the PROCESSORS and POWER that are free, from each TIME on. A job's columns: the
# PROCESSORS and POWER that it takes, and for what TIME; its arrival; its weight.
TIME, ARRIVAL, WEIGHT = 2, 3, 4
STRETCHES = 6  # the most that a job runs in
# A move takes a job about so many places along the list. The first temperature is this part of a
# job's mean flow cost.
REACH, WARMTH = 10.0, 0.25


class ListSearch:
    """For jobs of one point each. It starts from the order in which `guide` finishes them."""

    def __init__(self, jobs: Jobs, problem: Problem, guide: Outcome) -> None:
        processors, power, speed = jobs.curves().points[:, :, 1][jobs.curves().kind].T
        needs = processors, power, jobs.size / speed
        self._jobs = np.column_stack([*needs, jobs.arrival, jobs.weights()])
        self._restart, self._warmth = problem.restart, WARMTH * guide.cost / len(jobs)
        end, most = 2 * guide.completion.max(), CHANGES + CHANGES_PER_CELL * len(jobs)
        self._empty = _empty_profile(problem.calendar, problem.processors or math.inf, end, most)
        self._order = np.argsort(guide.completion, kind="stable")

    def run(self, moves: int) -> Iterator[float]:
        """Now and then it yields the part of the moves that is done."""
        rng, at_once = np.random.default_rng(0), max(WORK_PER_CALL // 4 // len(self._jobs), 1)
        for done in range(0, moves, at_once):
            heat = self._warmth * (1 - np.arange(done, min(done + at_once, moves)) / moves) ** 2
            _anneal(self._order, self._jobs, self._restart, self._empty, heat, rng)
            yield done / moves

    def policy(self) -> CurvePolicy:
        timetable, profile = _room_for(self._jobs, self._empty)
        _schedule(self._order, self._jobs, self._restart, self._empty, profile, timetable)
        return CurvePolicy("hindsight", by_timetable, timetable.ravel())


def by_timetable(
    queue: FloatArray, now: Clock, machine: MachineState, parameters: FloatArray, shares: FloatArray
) -> float:
    """Parameters: whether it sees sizes, then by INDEX each job's starts and stops.

    Those all fall on events. Running jobs go first, in case one ends a rounding late.
    """
    points, room = all_off(queue, now)
    time = (now.epoch + now.offset) * (1 + 1e-10)
    for is_running in True, False:
        for job in range(len(shares)):
            own = columns(parameters, 1 + 2 * STRETCHES * int(queue[INDEX, job]), 2 * STRETCHES)
            curve, is_due = machine.curves[kind_of(queue, job)], np.sum(own <= time) % 2 == 1
            if is_due and (queue[HELD, job] > 0) == is_running and fits(curve, OFF, 1, room):
                move(curve, points, job, 1, room)
    set_shares(queue, now, machine.curves, points, shares)
    return math.inf


@allocating_kernel
def _empty_profile(calendar: FloatArray, processors: float, end: float, most: int) -> FloatArray:
    """After `end`, or the `most` changes, it takes the budget to be no limit."""
    pieces: list[tuple[float, float, float]] = []
    time = 0.0
    while time < end and len(pieces) < most:
        budget, _, change = levels_at(calendar, time)
        pieces.append((processors, budget * SLACK, time))
        time = change
    if time < math.inf:
        pieces.append((processors, math.inf, time))
    pieces.append((0.0, 0.0, math.inf))
    return np.array(pieces).T.copy()


@allocating_kernel
def _room_for(jobs: FloatArray, empty: FloatArray) -> tuple[FloatArray, FloatArray]:
    """A timetable and a profile. Only a job's arrival and its completion can add a time."""
    return np.empty((len(jobs), 2 * STRETCHES)), np.empty((3, empty.shape[1] + 2 * len(jobs)))


@allocating_kernel
def _anneal(
    order: IntArray,
    jobs: FloatArray,
    restart: float,
    empty: FloatArray,
    heat: FloatArray,
    rng: np.random.Generator,
) -> None:
    timetable, profile = _room_for(jobs, empty)
    cost = _schedule(order, jobs, restart, empty, profile, timetable)
    for temperature in heat:
        old = int(rng.random() * len(order))
        new = min(max(old + round(rng.standard_normal() * REACH), 0), len(order) - 1)
        _shift(order, old, new)
        changed = _schedule(order, jobs, restart, empty, profile, timetable)
        if changed <= cost + temperature * rng.standard_exponential():
            cost = changed
        else:
            _shift(order, new, old)


@inline_kernel
def _shift(order: IntArray, old: int, new: int) -> None:
    job, step = order[old], 1 if new > old else -1
    for place in range(old, new, step):
        order[place] = order[place + step]
    order[new] = job


@kernel
def _schedule(
    order: IntArray,
    jobs: FloatArray,
    restart: float,
    empty: FloatArray,
    profile: FloatArray,
    timetable: FloatArray,
) -> float:
    """Fill the timetable, in which a job's last stretch has no stop. Returns the flow cost."""
    pieces, cost = empty.shape[1], 0.0
    for row in range(len(empty)):
        for piece in range(pieces):
            profile[row, piece] = empty[row, piece]
    for index in order:
        job, times = jobs[index], timetable[index]
        piece = pieces - 1
        while profile[TIME, piece] > job[ARRIVAL]:
            piece -= 1
        count = _find_stretches(job, restart, profile, piece, times)
        if count == 0:
            return math.inf
        for stretch in range(count):
            pieces = _take(job, times[2 * stretch], times[2 * stretch + 1], profile, pieces)
        cost += job[WEIGHT] * (times[2 * count - 1] - job[ARRIVAL])
        for unused in range(2 * count - 1, len(times)):
            times[unused] = math.inf
    return cost


@inline_kernel
def _has_room(job: FloatArray, profile: FloatArray, piece: int) -> bool:
    return bool(
        profile[PROCESSORS, piece] >= job[PROCESSORS] and profile[POWER, piece] >= job[POWER]
    )


@inline_kernel
def _find_stretches(
    job: FloatArray, restart: float, profile: FloatArray, piece: int, times: FloatArray
) -> int:
    """Write their starts and stops, and return how many there are: 0 if the job finds no room."""
    count, needed = 0, job[TIME]
    while profile[TIME, piece] < math.inf:
        if not _has_room(job, profile, piece):
            piece += 1
            continue
        if needed >= job[TIME] or count == STRETCHES:  # it had better not have started yet
            count, needed = 0, job[TIME]
        start = max(profile[TIME, piece], job[ARRIVAL])
        while _has_room(job, profile, piece + 1) and profile[TIME, piece + 1] < start + needed:
            piece += 1
        piece += 1
        times[2 * count], times[2 * count + 1] = start, min(profile[TIME, piece], start + needed)
        if profile[TIME, piece] >= start + needed:
            return count + 1
        if profile[TIME, piece] - start > restart:
            count, needed = count + 1, needed - (profile[TIME, piece] - start) + restart
    return 0


@inline_kernel
def _take(job: FloatArray, start: float, stop: float, profile: FloatArray, pieces: int) -> int:
    """Returns how many pieces the profile then has."""
    first, pieces = _cut(profile, pieces, start)
    beyond, pieces = _cut(profile, pieces, stop)
    for piece in range(first, beyond):
        profile[PROCESSORS, piece] -= job[PROCESSORS]
        profile[POWER, piece] -= job[POWER]
    return pieces


@inline_kernel
def _cut(profile: FloatArray, pieces: int, time: float) -> tuple[int, int]:
    """The piece that begins at `time`, which may be new, and the number of pieces."""
    piece = pieces - 1
    while profile[TIME, piece] > time:
        piece -= 1
    if profile[TIME, piece] == time:
        return piece, pieces
    for row in range(len(profile)):
        for later in range(pieces, piece, -1):
            profile[row, later] = profile[row, later - 1]
    profile[TIME, piece + 1] = time
    return piece + 1, pieces + 1
