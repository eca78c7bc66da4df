"""The market: from what each point is worth to each job, to the points that the jobs take."""

import math

import numpy as np

from speedgym.compiled.decorators import allocating_kernel, inline_kernel
from speedgym.model.curve import POWER, PROCESSORS, SPEED
from speedgym.model.machine import fastest_within, kind_of
from speedgym.model.rounding import SLACK, all_off, fits, move, set_shares, strongest
from speedgym.model.state import DRAWN, HELD, Clock
from speedgym.support.arrays import FloatArray

_LEAST_ROOM = 1e-12  # of a move that gives back as much as it takes


@allocating_kernel
def clear_market(
    queue: FloatArray,
    now: Clock,
    curves: FloatArray,
    values: FloatArray,
    crowding: float,
    shares: FloatArray,
) -> None:
    """From all off, keep making the move up that gains most for its room, while one fits and gains.

    Args:
        values: of each job at each point, and 0 at OFF.
        crowding: a move's room is its part of the budget, plus this times its part of the machine.
    """
    points, room = all_off(queue, now)
    scales = 1 / now.power_budget, crowding / now.processors
    claims, targets = np.empty(len(points)), np.empty(len(points), np.int64)
    stale = range(len(points))
    while True:
        for job in stale:
            curve = curves[kind_of(queue, job)]
            claims[job], targets[job] = _best_move(curve, values[job], points[job], room, scales)
        job = strongest(claims)
        if claims[job] <= 0:
            break
        curve, stale = curves[kind_of(queue, job)], range(job, job + 1)
        if fits(curve, points[job], targets[job], room):
            move(curve, points, job, targets[job], room)
        else:  # room has run short, and so for others too
            stale = range(len(points))
    set_shares(queue, now, curves, points, shares)


@inline_kernel
def _best_move(
    curve: FloatArray, values: FloatArray, point: int, room: FloatArray, scales: tuple[float, float]
) -> tuple[float, int]:
    best_gain, best_room, target = 0.0, 1.0, point
    for other in range(point + 1, curve.shape[1]):
        power = curve[POWER, other] - curve[POWER, point]
        if power > room[POWER] or curve[SPEED, other] == 0:
            break
        processors = curve[PROCESSORS, other] - curve[PROCESSORS, point]
        gain = values[other] - values[point]
        taken = max(power * scales[0] + processors * scales[1], _LEAST_ROOM)
        if processors <= room[PROCESSORS] and gain * best_room > best_gain * taken:
            best_gain, best_room, target = gain, taken, other
    return best_gain / best_room, target


@inline_kernel
def value_points(
    queue: FloatArray,
    now: Clock,
    curve: FloatArray,
    job: int,
    worth: float,
    loyalty: float,
    values: FloatArray,
) -> None:
    """Value each point at `worth` times its speed, less the price of its power.

    Points that need no restart gain `loyalty` times the job's present speed. So a suspended job
    loses nothing, and resumes even if the restart is longer than its work.
    """
    held, bonus = queue[HELD, job], 0.0
    if held and now.restart:
        bonus = loyalty * curve[SPEED, fastest_within(curve, queue[DRAWN, job] * SLACK, held)]
    for point in range(curve.shape[1]):
        values[point] = worth * curve[SPEED, point] - now.energy_weight * curve[POWER, point]
        values[point] += bonus if curve[PROCESSORS, point] == held else 0.0


@inline_kernel
def top_speed(curve: FloatArray, now: Clock) -> float:
    return float(curve[SPEED, fastest_within(curve, math.inf, now.processors)])
