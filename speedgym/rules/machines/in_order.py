"""Rules that start jobs in one order, on their asked widths. Only a cap stops a job."""

import math

import numpy as np

from speedgym.compiled.decorators import allocating_kernel
from speedgym.model.curve import OFF, POWER, SPEED
from speedgym.model.points import MachineState, kind_of
from speedgym.model.policy import size_blind
from speedgym.model.rounding import SLACK, all_off, fits, move, set_shares
from speedgym.model.state import HELD, REMAINING, Clock
from speedgym.rules.machines.requested import lowest_asked, raise_evenly, unthrottled
from speedgym.rules.ranking import ascending
from speedgym.support.arrays import FloatArray, IntArray


@size_blind
def fcfs(
    queue: FloatArray, now: Clock, machine: MachineState, parameters: FloatArray, shares: FloatArray
) -> float:
    """First come, first served: a job that does not fit holds up all later ones."""
    lowest = lowest_asked(queue, now, machine, True)
    _start(queue, now, machine.curves, lowest, np.arange(len(shares)), True, shares)
    return math.inf


def sjf(
    queue: FloatArray, now: Clock, machine: MachineState, parameters: FloatArray, shares: FloatArray
) -> float:
    """Shortest job first, among those that fit, as in DeepRM."""
    lowest = lowest_asked(queue, now, machine, True)
    for job in range(len(shares)):
        curve = machine.curves[kind_of(queue, job)]
        shares[job] = queue[REMAINING, job] / curve[SPEED, unthrottled(curve, lowest[job])]
    _start(queue, now, machine.curves, lowest, ascending(shares), False, shares)
    return math.inf


@allocating_kernel
def _start(
    queue: FloatArray,
    now: Clock,
    curves: FloatArray,
    lowest: IntArray,
    order: IntArray,
    is_strict: bool,
    shares: FloatArray,
) -> None:
    """The running jobs, and then the others. One that the cap cannot run at all holds up none."""
    points, room = all_off(queue, now)
    for is_running in True, False:
        for job in order:
            if (queue[HELD, job] > 0) == is_running:
                curve = curves[kind_of(queue, job)]
                if fits(curve, OFF, lowest[job], room):
                    move(curve, points, job, lowest[job], room)
                elif is_strict and curve[POWER, lowest[job]] <= now.power_budget * SLACK:
                    break
    raise_evenly(queue, curves, points, room)
    set_shares(queue, now, curves, points, shares)
