"""From points of the jobs' curves to shares, and from any shares to points.

`points` has each queued job's point, and `room` the POWER and PROCESSORS that they leave.
"""

import math

import numpy as np

from speedgym.compiled.decorators import allocating_kernel, inline_kernel, kernel
from speedgym.compiled.intrinsics import blocks, short_range
from speedgym.compiled.simd import load, store, where
from speedgym.model.curve import OFF, POWER, PROCESSORS, SPEED
from speedgym.model.points import fastest_within, kind_of
from speedgym.model.state import Clock
from speedgym.support.arrays import FloatArray, IntArray

# Rules fill the budget to within this: more than the rounding of a float32 observation, so that
# they decide alike from one, and less than LEEWAY, so that the dynamics grant every point.
SLACK = 1 + 3e-7


@allocating_kernel
def all_off(queue: FloatArray, now: Clock) -> tuple[IntArray, FloatArray]:
    """`points` and `room` while nothing runs."""
    room = np.empty(2)
    room[PROCESSORS], room[POWER] = now.processors, now.power_budget * SLACK
    return np.zeros(queue.shape[1], np.int64), room


@inline_kernel
def fits(curve: FloatArray, point: int, other: int, room: FloatArray) -> bool:
    """Whether there is room for a job to go from `point` to `other`."""
    return bool(
        curve[POWER, other] - curve[POWER, point] <= room[POWER]
        and curve[PROCESSORS, other] - curve[PROCESSORS, point] <= room[PROCESSORS]
    )


@inline_kernel
def move(curve: FloatArray, points: IntArray, job: int, other: int, room: FloatArray) -> None:
    room[POWER] -= curve[POWER, other] - curve[POWER, points[job]]
    room[PROCESSORS] -= curve[PROCESSORS, other] - curve[PROCESSORS, points[job]]
    points[job] = other


@inline_kernel
def next_point(curve: FloatArray, point: int, processors: float) -> int:
    """The next in power that is faster, and has no more than so many processors; or OFF."""
    for other in range(point + 1, curve.shape[1]):
        if curve[SPEED, other] > curve[SPEED, point] and curve[PROCESSORS, other] <= processors:
            return other
    return OFF


@allocating_kernel
def climb(
    queue: FloatArray,
    curves: FloatArray,
    urgency: FloatArray,
    widest: FloatArray,
    points: IntArray,
    room: FloatArray,
) -> None:
    """Keep moving the most urgent job to its next point, skipping those for which it has no room.

    Args:
        urgency: of each job at each point. Of equals, the oldest goes first.
        widest: for each job, the most processors that it may take.
    """
    _climb(queue, curves, urgency, widest, points, room, np.empty((4, len(points))))


@kernel
def _climb(
    queue: FloatArray,
    curves: FloatArray,
    urgency: FloatArray,
    widest: FloatArray,
    points: IntArray,
    room: FloatArray,
    moves: FloatArray,
) -> None:
    """`moves` has each job's next: its claim, its point, and the power and processors it adds."""
    claims, others, powers, processors = moves[0], moves[1], moves[2], moves[3]
    begin, end = 0, len(points)
    while True:
        for job in short_range(begin, end, 1):  # at first all, and then the one that has moved
            curve, point = curves[kind_of(queue, job)], points[job]
            other = next_point(curve, point, widest[job])
            claims[job], others[job] = urgency[job, point], other
            powers[job] = math.inf if other == OFF else curve[POWER, other] - curve[POWER, point]
            processors[job] = curve[PROCESSORS, other] - curve[PROCESSORS, point]
        job = strongest(claims)
        if powers[job] > room[POWER] or processors[job] > room[PROCESSORS]:
            # Dropping all that are stuck at once keeps a long queue's cost linear.
            for block in blocks(len(points)):
                claim = load(claims, block, 0.0)
                claim = where(load(powers, block, 0.0) > room[POWER], -math.inf, claim)
                claim = where(load(processors, block, 0.0) > room[PROCESSORS], -math.inf, claim)
                store(claims, block, claim)
            job = strongest(claims)
        if claims[job] == -math.inf:
            return
        move(curves[kind_of(queue, job)], points, job, int(others[job]), room)
        begin, end = job, job + 1


@inline_kernel
def strongest(claims: FloatArray) -> int:
    """The first of the greatest."""
    found, greatest = 0, claims[0]
    for job in range(1, len(claims)):
        if claims[job] > greatest:
            found, greatest = job, claims[job]
    return found


@inline_kernel
def set_shares(
    queue: FloatArray, now: Clock, curves: FloatArray, points: IntArray, shares: FloatArray
) -> None:
    for job in range(len(shares)):
        shares[job] = curves[kind_of(queue, job)][POWER, points[job]] / now.power_budget


@allocating_kernel
def round_shares(queue: FloatArray, now: Clock, curves: FloatArray, shares: FloatArray) -> None:
    """In place; `round_to_curves` says how."""
    points, room = all_off(queue, now)
    shortfall, scratch = np.empty((len(shares), curves.shape[2])), np.empty((5, len(shares)))
    _round(queue, now, curves, shares, points, room, shortfall, scratch)


@kernel
def _round(
    queue: FloatArray,
    now: Clock,
    curves: FloatArray,
    shares: FloatArray,
    points: IntArray,
    room: FloatArray,
    shortfall: FloatArray,
    scratch: FloatArray,
) -> None:
    """Apart from `round_shares`, so that it counts no references."""
    offers, widest = shares, scratch[4]
    for job in short_range(0, len(shares), 1):
        offers[job], widest[job] = min(max(shares[job], 0.0), 1.0), now.processors
    per_share = now.power_budget / max(offers.sum(), 1.0)
    for job in short_range(0, len(shares), 1):
        offers[job] *= per_share
    room[POWER] = offers.sum() * SLACK
    for job in short_range(0, len(shares), 1):
        curve = curves[kind_of(queue, job)]
        move(curve, points, job, fastest_within(curve, offers[job] * SLACK, room[PROCESSORS]), room)
        for point in blocks(curves.shape[2]):
            store(shortfall[job], point, offers[job] - load(curve[POWER], point, 0.0))
    _climb(queue, curves, shortfall, widest, points, room, scratch)
    if offers.sum() > 0 and not points.any():
        _run_one(queue, now, curves, offers, points)
    set_shares(queue, now, curves, points, shares)


@inline_kernel
def _run_one(
    queue: FloatArray, now: Clock, curves: FloatArray, offers: FloatArray, points: IntArray
) -> None:
    """The first point of the job with the highest offer, among those that the budget can run."""
    for job in range(len(points)):
        curve = curves[kind_of(queue, job)]
        first = next_point(curve, OFF, now.processors)
        if first == OFF or curve[POWER, first] > now.power_budget * SLACK:
            offers[job] = -math.inf
    job = strongest(offers)
    if offers[job] > -math.inf:
        points[job] = next_point(curves[kind_of(queue, job)], OFF, now.processors)
