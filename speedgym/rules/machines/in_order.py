"""Rules that serve the jobs in one order, each as far as there is room."""

import math

from speedgym.model.curve import OFF, POWER, PROCESSORS, SPEED
from speedgym.model.machine import Machine, fastest_within, kind_of
from speedgym.model.policy import size_blind
from speedgym.model.rounding import all_off, fits, move, set_shares
from speedgym.model.state import ATTAINED, Clock
from speedgym.rules.machines.asked import lowest_asked, raise_evenly, unthrottled
from speedgym.support.arrays import FloatArray


@size_blind
def oldest_first(
    queue: FloatArray, now: Clock, machine: Machine, parameters: FloatArray, shares: FloatArray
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
    queue: FloatArray, now: Clock, machine: Machine, parameters: FloatArray, shares: FloatArray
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
