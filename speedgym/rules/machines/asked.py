"""Running jobs on the widths that their users asked for, throttled evenly under a cap."""

import numpy as np

from speedgym.compiled.decorators import allocating_kernel, inline_kernel
from speedgym.model.calendar import BUDGET
from speedgym.model.curve import OFF, POWER, PROCESSORS
from speedgym.model.machine import Machine, fastest_within, kind_of
from speedgym.model.rounding import SLACK, climb, next_point
from speedgym.model.state import ASKED, HELD, Clock
from speedgym.rules.totals import greatest_of
from speedgym.support.arrays import FloatArray, IntArray


@allocating_kernel
def lowest_asked(queue: FloatArray, now: Clock, machine: Machine, keeps_held: bool) -> IntArray:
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
