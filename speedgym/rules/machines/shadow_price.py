"""`shadow-price` on a real machine: power and processors each get the least rent that fits."""

import math

import numpy as np

from speedgym.compiled.decorators import allocating_kernel, inline_kernel, kernel
from speedgym.model.curve import OFF, POWER, PROCESSORS, SPEED
from speedgym.model.machine import Machine, kind_of
from speedgym.model.policy import size_blind
from speedgym.model.rounding import all_off, fits, move, set_shares
from speedgym.model.state import HELD, WEIGHT, Clock
from speedgym.support.arrays import FloatArray, IntArray

# Rents for the whole budget or machine are sought within this factor of what the jobs pay without
# them, by so many halvings. Where both limits bind, each rent is set in turn, so many times.
_RANGE, _HALVINGS, _TURNS = 2.0**24, 20, 4


@size_blind
def shadow_price(
    queue: FloatArray, now: Clock, machine: Machine, parameters: FloatArray, shares: FloatArray
) -> float:
    """Each job takes the point with the least (weight + price of its power and processors) / speed.

    Where no rents make all fit, running jobs go first and then the oldest, as far as they fit.
    """
    curves, limits = machine.curves, all_off(queue, now)[1]
    usual = queue[WEIGHT].sum() + now.energy_weight * now.power_budget
    thriftiest = _admit(queue, now, curves, limits, usual * _RANGE / limits)
    points, rents = thriftiest.copy(), np.zeros(2)
    for _ in range(_TURNS):
        for resource in POWER, PROCESSORS:
            _set_rent(queue, now, curves, limits, resource, usual / limits[resource], rents, points)
        if _respond(queue, now, curves, limits, rents, points)[POWER] <= limits[POWER]:
            break
    used = _respond(queue, now, curves, limits, rents, points)
    is_within = used[POWER] <= limits[POWER] and used[PROCESSORS] <= limits[PROCESSORS]
    set_shares(queue, now, curves, points if is_within else thriftiest, shares)
    return math.inf


@allocating_kernel
def _admit(
    queue: FloatArray, now: Clock, curves: FloatArray, limits: FloatArray, rents: FloatArray
) -> IntArray:
    points, room = all_off(queue, now)
    for is_running in True, False:
        for job in range(len(points)):
            if (queue[HELD, job] > 0) == is_running:
                curve = curves[kind_of(queue, job)]
                point = _cheapest(curve, queue[WEIGHT, job], now, limits, rents)
                if fits(curve, OFF, point, room):
                    move(curve, points, job, point, room)
    return points


@kernel
def _set_rent(
    queue: FloatArray,
    now: Clock,
    curves: FloatArray,
    limits: FloatArray,
    resource: int,
    usual: float,
    rents: FloatArray,
    points: IntArray,
) -> None:
    """The least at which this resource suffices, with the other's rent as it is."""
    low, high, rents[resource] = usual / _RANGE, usual * _RANGE, 0.0
    if _respond(queue, now, curves, limits, rents, points)[resource] <= limits[resource]:
        return
    for _ in range(_HALVINGS):
        middle = rents[resource] = math.sqrt(low * high)
        suffices = _respond(queue, now, curves, limits, rents, points)[resource] <= limits[resource]
        low, high = (low, middle) if suffices else (middle, high)
    rents[resource] = high


@kernel
def _respond(
    queue: FloatArray,
    now: Clock,
    curves: FloatArray,
    limits: FloatArray,
    rents: FloatArray,
    points: IntArray,
) -> tuple[float, float]:
    """Move the jobs that are not off to their cheapest points. Returns the PROCESSORS and POWER."""
    processors = power = 0.0
    for job in range(len(points)):
        if points[job] != OFF:
            curve = curves[kind_of(queue, job)]
            point = points[job] = _cheapest(curve, queue[WEIGHT, job], now, limits, rents)
            processors, power = processors + curve[PROCESSORS, point], power + curve[POWER, point]
    return processors, power


@inline_kernel
def _cheapest(
    curve: FloatArray, weight: float, now: Clock, limits: FloatArray, rents: FloatArray
) -> int:
    """Among the points that an empty machine could run now; OFF if there is none."""
    cheapest, least = OFF, math.inf
    for point in range(1, curve.shape[1]):
        bill = weight + (now.energy_weight + rents[POWER]) * curve[POWER, point]
        unit = (bill + rents[PROCESSORS] * curve[PROCESSORS, point]) / curve[SPEED, point]
        if unit < least and fits(curve, OFF, point, limits):
            cheapest, least = point, unit
    return cheapest
