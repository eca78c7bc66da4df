"""Rules that choose each job's width, whatever was asked for."""

import math

import numpy as np

from speedgym.compiled.decorators import allocating_kernel, inline_kernel, kernel
from speedgym.model.curve import OFF, POWER, PROCESSORS, SPEED
from speedgym.model.points import MachineState, fastest_within, kind_of
from speedgym.model.policy import size_blind
from speedgym.model.rounding import SLACK, all_off, climb, fits, move, next_point, set_shares
from speedgym.model.state import ARRIVAL, ATTAINED, HELD, REMAINING, WEIGHT, Clock, time_since
from speedgym.rules.machines.market import clear_market
from speedgym.support.arrays import FloatArray, IntArray

# A job that is off counts as this many times slower than on its fair share.
SLOWDOWN_WHEN_OFF = 1000.0


def optimus(
    queue: FloatArray, now: Clock, machine: MachineState, parameters: FloatArray, shares: FloatArray
) -> float:
    """A first point for each job, then steps by marginal gain.

    The next step goes to the job whose remaining time falls most for the power. Unlike Optimus,
    it is told the sizes and curves that Optimus fits as it runs, and has no parameter servers.
    It decides at every event, and like Optimus takes no account of restarts, price or weights.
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
    queue: FloatArray, now: Clock, machine: MachineState, parameters: FloatArray, shares: FloatArray
) -> float:
    """The best harmonic mean of speed-ups over a fair share.

    A restart cuts a speed-up to age / (age + restart) of itself. Unlike Pollux, it does not tune
    batch sizes or count past restarts, and the market stands in for a genetic search. It
    ignores price and weights.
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


# Dual prices of the whole budget or machine are sought within this factor of what the jobs pay
# without them, by so many halvings. Where both limits bind, each is set in turn, so many times.
_RANGE, _HALVINGS, _TURNS = 2.0**24, 20, 4


@size_blind
def shadow_price(
    queue: FloatArray, now: Clock, machine: MachineState, parameters: FloatArray, shares: FloatArray
) -> float:
    """Each job takes the point with the least (weight + price of its power and processors) / speed.

    Power and processors each get the least dual price at which all fit. Where there is none,
    running jobs go first and then the oldest, as far as they fit.
    """
    curves, limits = machine.curves, all_off(queue, now)[1]
    usual = queue[WEIGHT].sum() + now.energy_weight * now.power_budget
    thriftiest = _admit(queue, now, curves, limits, usual * _RANGE / limits)
    points, duals = thriftiest.copy(), np.zeros(2)
    for _ in range(_TURNS):
        for resource in POWER, PROCESSORS:
            _set_dual(queue, now, curves, limits, resource, usual / limits[resource], duals, points)
        if _respond(queue, now, curves, limits, duals, points)[POWER] <= limits[POWER]:
            break
    used = _respond(queue, now, curves, limits, duals, points)
    is_within = used[POWER] <= limits[POWER] and used[PROCESSORS] <= limits[PROCESSORS]
    set_shares(queue, now, curves, points if is_within else thriftiest, shares)
    return math.inf


@allocating_kernel
def _admit(
    queue: FloatArray, now: Clock, curves: FloatArray, limits: FloatArray, duals: FloatArray
) -> IntArray:
    points, room = all_off(queue, now)
    for is_running in True, False:
        for job in range(len(points)):
            if (queue[HELD, job] > 0) == is_running:
                curve = curves[kind_of(queue, job)]
                point = _cheapest(curve, queue[WEIGHT, job], now, limits, duals)
                if fits(curve, OFF, point, room):
                    move(curve, points, job, point, room)
    return points


@kernel
def _set_dual(
    queue: FloatArray,
    now: Clock,
    curves: FloatArray,
    limits: FloatArray,
    resource: int,
    usual: float,
    duals: FloatArray,
    points: IntArray,
) -> None:
    """The least at which this resource suffices, with the other's price as it is."""
    low, high, duals[resource] = usual / _RANGE, usual * _RANGE, 0.0
    if _respond(queue, now, curves, limits, duals, points)[resource] <= limits[resource]:
        return
    for _ in range(_HALVINGS):
        middle = duals[resource] = math.sqrt(low * high)
        suffices = _respond(queue, now, curves, limits, duals, points)[resource] <= limits[resource]
        low, high = (low, middle) if suffices else (middle, high)
    duals[resource] = high


@kernel
def _respond(
    queue: FloatArray,
    now: Clock,
    curves: FloatArray,
    limits: FloatArray,
    duals: FloatArray,
    points: IntArray,
) -> tuple[float, float]:
    """Move the jobs that are not off to their cheapest points. Returns the PROCESSORS and POWER."""
    processors = power = 0.0
    for job in range(len(points)):
        if points[job] != OFF:
            curve = curves[kind_of(queue, job)]
            point = points[job] = _cheapest(curve, queue[WEIGHT, job], now, limits, duals)
            processors, power = processors + curve[PROCESSORS, point], power + curve[POWER, point]
    return processors, power


@inline_kernel
def _cheapest(
    curve: FloatArray, weight: float, now: Clock, limits: FloatArray, duals: FloatArray
) -> int:
    """Among the points that an empty machine could run now; OFF if there is none."""
    cheapest, least = OFF, math.inf
    for point in range(1, curve.shape[1]):
        bill = weight + (now.energy_weight + duals[POWER]) * curve[POWER, point]
        unit = (bill + duals[PROCESSORS] * curve[PROCESSORS, point]) / curve[SPEED, point]
        if unit < least and fits(curve, OFF, point, limits):
            cheapest, least = point, unit
    return cheapest
