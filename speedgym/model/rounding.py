"""From points of the jobs' curves to shares, and from any shares to points.

`points` has each queued job's point, and `room` the POWER and PROCESSORS that they leave.
"""

import math

import numpy as np

from speedgym.compiled.decorators import allocating_kernel, inline_kernel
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
    claims = np.empty(len(points))
    for job in range(len(points)):
        claims[job] = urgency[job, points[job]]
    while True:
        job = strongest(claims)
        if claims[job] == -math.inf:
            return
        curve = curves[kind_of(queue, job)]
        other = next_point(curve, points[job], widest[job])
        if other != OFF and fits(curve, points[job], other, room):
            move(curve, points, job, other, room)
            claims[job] = urgency[job, other]
            continue
        # Dropping all that are stuck at once keeps a long queue's cost linear.
        for job in range(len(points)):
            if claims[job] > -math.inf:
                curve = curves[kind_of(queue, job)]
                other = next_point(curve, points[job], widest[job])
                if other == OFF or not fits(curve, points[job], other, room):
                    claims[job] = -math.inf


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
    offers = np.minimum(np.maximum(shares, 0.0), 1.0)
    offers *= now.power_budget / max(offers.sum(), 1.0)
    points, room = all_off(queue, now)
    room[POWER] = offers.sum() * SLACK
    shortfall = np.empty((len(shares), curves.shape[2]))
    for job in range(len(shares)):
        curve = curves[kind_of(queue, job)]
        move(curve, points, job, fastest_within(curve, offers[job] * SLACK, room[PROCESSORS]), room)
        for point in range(curves.shape[2]):
            shortfall[job, point] = offers[job] - curve[POWER, point]
    climb(queue, curves, shortfall, np.full(len(shares), now.processors), points, room)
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
