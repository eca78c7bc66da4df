"""Rules that run jobs on the widths that their users asked for, throttled evenly under a cap."""

import math

import numpy as np

from speedgym.compiled.decorators import allocating_kernel, inline_kernel
from speedgym.model.calendar import BUDGET
from speedgym.model.curve import OFF, POWER, PROCESSORS, SPEED
from speedgym.model.points import MachineState, fastest_within, kind_of
from speedgym.model.policy import size_blind
from speedgym.model.queue import NO_ESTIMATE, HiddenError
from speedgym.model.rounding import SLACK, all_off, climb, fits, move, next_point, set_shares
from speedgym.model.state import (
    ASKED,
    ATTAINED,
    DRAWN,
    ESTIMATE,
    HELD,
    REMAINING,
    RESTARTING,
    Clock,
)
from speedgym.rules.totals import greatest_of
from speedgym.support.arrays import FloatArray, IntArray

# Expected ends this close, relatively, are a tie.
TIE = 1 + 1e-9


@size_blind  # where it is told so
def easy(
    queue: FloatArray, now: Clock, machine: MachineState, parameters: FloatArray, shares: FloatArray
) -> float:
    """EASY backfilling: start jobs in order, and a later one if it cannot delay the first blocked.

    Unlike the original, it lets a job run past its estimate, and then takes it to be about to end.
    It also counts power as it counts processors, with every job at its lowest point.

    Parameters: whether it sees sizes.
    """
    if not parameters[0] and not queue[ESTIMATE].all():
        raise HiddenError(NO_ESTIMATE)
    curves, lowest = machine.curves, lowest_asked(queue, now, machine, True)
    points, room = all_off(queue, now)
    _keep_running(queue, curves, lowest, points, room)
    blocked = _start_in_order(queue, now, curves, lowest, points, room)
    _backfill(queue, now, curves, lowest, blocked, points, room)
    raise_evenly(queue, curves, points, room)
    set_shares(queue, now, curves, points, shares)
    return math.inf


@inline_kernel
def _keep_running(
    queue: FloatArray, curves: FloatArray, lowest: IntArray, points: IntArray, room: FloatArray
) -> None:
    """Under a cap, that leaves the newest suspended."""
    for job in range(len(points)):
        if queue[HELD, job]:
            curve = curves[kind_of(queue, job)]
            if not fits(curve, OFF, lowest[job], room):
                return
            move(curve, points, job, lowest[job], room)


@inline_kernel
def _start_in_order(
    queue: FloatArray,
    now: Clock,
    curves: FloatArray,
    lowest: IntArray,
    points: IntArray,
    room: FloatArray,
) -> int:
    """Returns the first job that is blocked. One that the cap cannot run at all blocks none."""
    for job in range(len(points)):
        curve = curves[kind_of(queue, job)]
        if points[job] == OFF and curve[POWER, lowest[job]] <= now.power_budget * SLACK:
            if not fits(curve, OFF, lowest[job], room):
                return job
            move(curve, points, job, lowest[job], room)
    return len(points)


@allocating_kernel
def _backfill(
    queue: FloatArray,
    now: Clock,
    curves: FloatArray,
    lowest: IntArray,
    blocked: int,
    points: IntArray,
    room: FloatArray,
) -> None:
    reserved, spare = -1.0, room
    for job in range(blocked + 1, len(points)):
        curve = curves[kind_of(queue, job)]
        if points[job] != OFF or not fits(curve, OFF, lowest[job], room):
            continue
        if reserved < 0:
            reserved, spare = _reserve(queue, now, curves, lowest, blocked, points, room)
        if _expected_end(queue, now, curve, job, lowest[job]) > reserved * TIE:
            if not fits(curve, OFF, lowest[job], spare):
                continue
            _give_back(curve, lowest[job], -1, spare)
        move(curve, points, job, lowest[job], room)


@allocating_kernel
def _reserve(
    queue: FloatArray,
    now: Clock,
    curves: FloatArray,
    lowest: IntArray,
    blocked: int,
    points: IntArray,
    room: FloatArray,
) -> tuple[float, FloatArray]:
    """How soon the blocked job is expected to start, and the room that it will leave then."""
    running = np.flatnonzero(points)
    ends = np.empty(len(running))
    for place in range(len(running)):
        job = running[place]
        ends[place] = _expected_end(queue, now, curves[kind_of(queue, job)], job, points[job])
    reserved, spare = 0.0, room.copy()
    _give_back(curves[kind_of(queue, blocked)], lowest[blocked], -1, spare)
    for place in np.argsort(ends):
        if spare.min() >= 0 and ends[place] > reserved * TIE:
            break
        reserved, job = ends[place], running[place]
        _give_back(curves[kind_of(queue, job)], points[job], 1, spare)
    return reserved, spare


@inline_kernel
def _give_back(curve: FloatArray, point: int, times: int, room: FloatArray) -> None:
    room[PROCESSORS] += times * curve[PROCESSORS, point]
    room[POWER] += times * curve[POWER, point]


@inline_kernel
def _expected_end(queue: FloatArray, now: Clock, curve: FloatArray, job: int, point: int) -> float:
    """From now: at the job's present speed, or at full speed if it is yet to start or to resume."""
    speed, work = curve[SPEED, unthrottled(curve, point)], queue[REMAINING, job]
    if queue[ESTIMATE, job]:
        work = max(queue[ESTIMATE, job] * speed - queue[ATTAINED, job], 0.0)
    if not queue[HELD, job]:
        return float(work / speed + (now.restart if queue[ATTAINED, job] else 0.0))
    present = fastest_within(curve, queue[DRAWN, job] * SLACK, queue[HELD, job])
    return float(work / curve[SPEED, present or point] + queue[RESTARTING, job])


@size_blind
def oldest_first(
    queue: FloatArray, now: Clock, machine: MachineState, parameters: FloatArray, shares: FloatArray
) -> float:
    """Each job takes its fastest point that still fits, whatever the price. It forces an end."""
    points, room = all_off(queue, now)
    for job in range(len(shares)):
        curve = machine.curves[kind_of(queue, job)]
        move(curve, points, job, fastest_within(curve, room[POWER], room[PROCESSORS]), room)
    set_shares(queue, now, machine.curves, points, shares)
    return math.inf


@size_blind
def tiresias(
    queue: FloatArray, now: Clock, machine: MachineState, parameters: FloatArray, shares: FloatArray
) -> float:
    """Asked-for widths, and two queues by attained processor time.

    Unlike Tiresias, it demotes a job only at an event, never promotes one, orders a queue by
    arrival and not by first start, and places nothing on nodes.

    Parameters: whether it sees sizes, and the processor time that ends the first queue.
    """
    curves, lowest = machine.curves, lowest_asked(queue, now, machine, False)
    points, room = all_off(queue, now)
    for is_second_queue in False, True:
        for job in range(len(shares)):
            curve = curves[kind_of(queue, job)]
            full = unthrottled(curve, lowest[job])
            served = queue[ATTAINED, job] / curve[SPEED, full] * curve[PROCESSORS, full]
            if (served >= parameters[1]) == is_second_queue and fits(curve, OFF, lowest[job], room):
                move(curve, points, job, lowest[job], room)
    raise_evenly(queue, curves, points, room)
    set_shares(queue, now, curves, points, shares)
    return math.inf


@allocating_kernel
def lowest_asked(
    queue: FloatArray, now: Clock, machine: MachineState, keeps_held: bool
) -> IntArray:
    """Each job's point of least power on its asked width; with `keeps_held`, on any that it holds.

    Where the curve, the machine or every budget in sight lacks that width, a narrower one serves.
    """
    highest = max(greatest_of(machine.forecasts[BUDGET]), now.next_power_budget) * SLACK
    lowest = np.empty(queue.shape[1], np.int64)
    for job in range(len(lowest)):
        curve, width = machine.curves[kind_of(queue, job)], queue[HELD, job]
        if not (keeps_held and width):
            point = fastest_within(curve, highest, min(queue[ASKED, job], now.processors))
            width = curve[PROCESSORS, point or next_point(curve, OFF, now.processors)]
        lowest[job] = _first_on(curve, width)
    return lowest


@inline_kernel
def _first_on(curve: FloatArray, width: float) -> int:
    for point in range(1, curve.shape[1]):
        if curve[PROCESSORS, point] == width:
            return point
    return OFF


@inline_kernel
def unthrottled(curve: FloatArray, point: int) -> int:
    """The fastest point on the same width as this one."""
    for other in range(point + 1, curve.shape[1] if point != OFF else 0):
        if curve[PROCESSORS, other] == curve[PROCESSORS, point]:
            point = other
    return point


@allocating_kernel
def raise_evenly(queue: FloatArray, curves: FloatArray, points: IntArray, room: FloatArray) -> None:
    """Hand the power that is left to the running job with the least part of its full power."""
    if curves.shape[2] == 2:  # rigid jobs
        return
    urgency, widths = np.empty((len(points), curves.shape[2])), np.empty(len(points))
    for job in range(len(points)):
        curve = curves[kind_of(queue, job)]
        full, widths[job] = unthrottled(curve, points[job]), curve[PROCESSORS, points[job]]
        for point in range(curves.shape[2]):
            urgency[job, point] = (
                -curve[POWER, point] / curve[POWER, full] if point < full else -np.inf
            )
    climb(queue, curves, urgency, widths, points, room)
