"""What a job's work is worth if it plans alone against the forecast, and `wait-for-cheap`.

A plan is a value v of a unit of work: at each price, the job takes the point with the greatest
v * speed - price * power, or is off. The best plan's v is what a unit of work costs in the step in
which it finishes, so there is one to try for each step of the forecast.
"""

import math

import numpy as np

from speedgym.compiled.decorators import inline_kernel, kernel
from speedgym.compiled.loops import blocks
from speedgym.compiled.simd import (
    Lanes,
    broadcast,
    first_true,
    least,
    load,
    minimum,
    positions,
    total,
    where,
)
from speedgym.model.calendar import PRICE
from speedgym.model.curve import POWER, PROCESSORS, SPEED
from speedgym.model.forecast import FORECAST_LENGTH
from speedgym.model.machine import Machine, kind_of
from speedgym.model.rounding import SLACK
from speedgym.model.state import ARRIVAL, ATTAINED, HELD, REMAINING, WEIGHT, Clock, time_since
from speedgym.rules.machines.market import clear_market, value_points
from speedgym.rules.totals import greatest_of, least_of
from speedgym.support.arrays import FloatArray


def wait_for_cheap(
    queue: FloatArray, now: Clock, machine: Machine, parameters: FloatArray, shares: FloatArray
) -> float:
    """Each job plans alone, and runs now only if waiting would not pay.

    After CarbonScaler and Let's Wait Awhile. Unlike them it has no deadlines: waiting costs a job
    its weight. Where the plans do not all fit, the market decides.
    """
    values = np.empty((len(shares), machine.curves.shape[2]))
    for job in range(len(shares)):
        curve = machine.curves[kind_of(queue, job)]
        worth = planned_value(queue, now, machine, job)
        value_points(queue, now, curve, job, worth, 0.0, values[job])
    clear_market(queue, now, machine.curves, values, 1.0, shares)
    return until_next_forecast(now, machine)


@inline_kernel
def until_next_forecast(now: Clock, machine: Machine) -> float:
    """A hold, since a change that was only forecast is no event."""
    return float(now.time_to_change) if _may_wait(now, machine.forecasts[PRICE]) else math.inf


@inline_kernel
def _may_wait(now: Clock, prices: FloatArray) -> bool:
    return bool(now.time_to_change and least_of(prices) < greatest_of(prices))


@inline_kernel
def planned_value(queue: FloatArray, now: Clock, machine: Machine, job: int) -> float:
    """The v of the job's cheapest plan."""
    return plan(queue, now, machine, job, queue[REMAINING, job])[0]


@kernel
def plan(
    queue: FloatArray, now: Clock, machine: Machine, job: int, work: float
) -> tuple[float, float, float, bool]:
    """For so much work: the best plan's v and cost, v if it ran at once, and if it may wait."""
    curve, prices = machine.curves[kind_of(queue, job)], machine.forecasts[PRICE]
    weight = queue[WEIGHT, job]
    at_once = float(least(_unit_cost(curve, now, weight, broadcast(now.energy_weight))))
    # A forecast that keeps promising better holds a job back only until it has paid as much for
    # waiting as it would for running.
    idle = time_since(now, queue[ARRIVAL, job]) - queue[ATTAINED, job] / curve[SPEED, 1]
    has_waited = weight * idle >= at_once * (queue[ATTAINED, job] + work)
    if has_waited or not _may_wait(now, prices):
        return at_once, at_once * work, at_once, False
    best_value, best_cost = at_once, math.inf
    for step in blocks(FORECAST_LENGTH):
        values = _unit_cost(curve, now, weight, load(prices, step, 0.0))
        costs = _cost_of_plans(queue, now, curve, job, work, prices, values, best_cost)
        if least(costs) < best_cost:
            best_cost = least(costs)
            best_value = total(where(positions(0) == first_true(costs == best_cost), values, 0.0))
    return float(best_value), float(best_cost), at_once, True


@inline_kernel
def _can_take(curve: FloatArray, point: int, now: Clock) -> bool:
    """If the budget cannot run it at all, a job still plans with its points."""
    is_in_budget = curve[POWER, point] <= now.power_budget * SLACK
    has_any = curve[POWER, 1] <= now.power_budget * SLACK and curve[PROCESSORS, 1] <= now.processors
    return bool(0 < curve[PROCESSORS, point] <= now.processors and (is_in_budget or not has_any))


@inline_kernel
def _unit_cost(curve: FloatArray, now: Clock, weight: float, prices: Lanes) -> Lanes:
    cheapest = broadcast(math.inf)
    for point in range(1, curve.shape[1]):
        if _can_take(curve, point, now):
            cheapest = minimum(
                (weight + prices * curve[POWER, point]) / curve[SPEED, point], cheapest
            )
    return cheapest


@inline_kernel
def _cost_of_plans(
    queue: FloatArray,
    now: Clock,
    curve: FloatArray,
    job: int,
    work: float,
    prices: FloatArray,
    values: Lanes,
    ceiling: float,
) -> Lanes:
    """Each plan's, or else a cost above `ceiling`. Work left at the end pays the last price."""
    weight, left, costs = queue[WEIGHT, job], broadcast(work), broadcast(0.0)
    is_paused = broadcast(1.0 if queue[ATTAINED, job] and not queue[HELD, job] else 0.0)
    has_started = broadcast(1.0 if queue[ATTAINED, job] else 0.0)
    length = min(now.time_to_change, now.forecast_step)
    for price in prices:
        speed, power = _response(curve, now, price, values)
        runs = where(speed > 0, where(left > 0, 1.0, 0.0), 0.0)
        time = where(left > 0, minimum(left / speed, length), 0.0)
        costs += (time + runs * is_paused * now.restart) * (weight + price * power)
        left = where(time < length, 0.0, left - speed * length)
        has_started = where(runs > 0, 1.0, has_started)
        is_paused, length = has_started * (1.0 - runs), now.forecast_step
        if least(where(left > 0, costs, math.inf)) >= min(
            ceiling, least(where(left > 0, math.inf, costs))
        ):
            break
    return costs + left * least(_unit_cost(curve, now, weight, broadcast(prices[-1])))


@inline_kernel
def _response(curve: FloatArray, now: Clock, price: float, values: Lanes) -> tuple[Lanes, Lanes]:
    """The speed and the power that each plan takes at this price."""
    best, speed, power = broadcast(0.0), broadcast(0.0), broadcast(0.0)
    for point in range(1, curve.shape[1]):
        if _can_take(curve, point, now):
            gain = values * curve[SPEED, point] - price * curve[POWER, point]
            is_better = gain > best
            best, speed = where(is_better, gain, best), where(is_better, curve[SPEED, point], speed)
            power = where(is_better, curve[POWER, point], power)
    return speed, power
