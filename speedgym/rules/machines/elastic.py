"""Rules that choose each job's width, whatever was asked for. They ignore price and weights."""

import math

import numpy as np

from speedgym.model.curve import OFF, POWER, PROCESSORS, SPEED
from speedgym.model.machine import Machine, fastest_within, kind_of
from speedgym.model.policy import size_blind
from speedgym.model.rounding import SLACK, all_off, climb, fits, move, next_point, set_shares
from speedgym.model.state import ARRIVAL, ATTAINED, HELD, REMAINING, Clock, time_since
from speedgym.rules.machines.market import clear_market
from speedgym.support.arrays import FloatArray

# A job that is off counts as this many times slower than on its fair share.
SLOWDOWN_WHEN_OFF = 1000.0


def optimus(
    queue: FloatArray, now: Clock, machine: Machine, parameters: FloatArray, shares: FloatArray
) -> float:
    """A first point for each job, then steps by marginal gain.

    The next step goes to the job whose remaining time falls most for the power. Unlike Optimus,
    it is told the sizes and curves that Optimus fits as it runs, and has no parameter servers.
    It decides at every event, and like Optimus takes no account of restarts in doing so.
    """
    curves = machine.curves
    points, room = all_off(queue, now)
    saving = np.full((len(shares), curves.shape[2]), -math.inf)
    for job in range(len(shares)):
        curve = curves[kind_of(queue, job)]
        point = next_point(curve, OFF, now.processors)
        if not fits(curve, OFF, point, room):
            continue
        move(curve, points, job, point, room)
        other = next_point(curve, point, now.processors)
        while other != OFF:
            time = queue[REMAINING, job] * (1 / curve[SPEED, point] - 1 / curve[SPEED, other])
            saving[job, point] = time / (curve[POWER, other] - curve[POWER, point])
            point, other = other, next_point(curve, other, now.processors)
    climb(queue, curves, saving, np.full(len(shares), now.processors), points, room)
    set_shares(queue, now, curves, points, shares)
    return math.inf


@size_blind
def pollux(
    queue: FloatArray, now: Clock, machine: Machine, parameters: FloatArray, shares: FloatArray
) -> float:
    """The best harmonic mean of speed-ups over a fair share.

    A restart cuts a speed-up to age / (age + restart) of itself. Unlike Pollux, it does not tune
    batch sizes or count past restarts, and the market stands in for a genetic search.
    """
    curves, count = machine.curves, len(shares)
    values = np.zeros((count, curves.shape[2]))
    for job in range(count):
        curve = curves[kind_of(queue, job)]
        fair = fastest_within(curve, now.power_budget * SLACK / count, now.processors / count)
        penalty = now.restart / time_since(now, queue[ARRIVAL, job]) if queue[ATTAINED, job] else 0
        for point in range(1, curve.shape[1]):
            slowdown = curve[SPEED, max(fair, 1)] / curve[SPEED, point]
            if curve[PROCESSORS, point] != queue[HELD, job]:
                slowdown *= 1 + penalty
            values[job, point] = max(SLOWDOWN_WHEN_OFF - slowdown, 1 / (1 + slowdown))
    clear_market(queue, now, curves, values, 1.0, shares)
    return math.inf
