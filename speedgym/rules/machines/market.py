"""The market, which gives jobs the points that are worth most to them, and the rules on it.

They value a job's work by its *plan*, which it makes alone against the forecast. A plan is a value
v of a unit of work: at each price, the job takes the point with the greatest
v * speed - price * power, or is off. The best plan's v is what a unit of work costs in the step in
which it finishes, so there is one to try for each step of the forecast.
"""

import math

import numpy as np

from speedgym.compiled.decorators import allocating_kernel, inline_kernel, kernel
from speedgym.compiled.intrinsics import blocks
from speedgym.compiled.simd import (
    Lanes,
    broadcast,
    exp2,
    first_true,
    least,
    load,
    log2,
    minimum,
    positions,
    store,
    total,
    where,
)
from speedgym.model.calendar import FORECAST_LENGTH, PRICE
from speedgym.model.curve import POWER, PROCESSORS, SPEED
from speedgym.model.points import MachineState, fastest_within, kind_of
from speedgym.model.rounding import SLACK, all_off, fits, move, set_shares, strongest
from speedgym.model.state import (
    ARRIVAL,
    ATTAINED,
    DRAWN,
    HELD,
    MEMO,
    REMAINING,
    WEIGHT,
    Clock,
    time_since,
)
from speedgym.rules.ranking import count_larger
from speedgym.rules.totals import greatest_of, least_of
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


def wait_for_cheap(
    queue: FloatArray, now: Clock, machine: MachineState, parameters: FloatArray, shares: FloatArray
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
def until_next_forecast(now: Clock, machine: MachineState) -> float:
    """A hold, since a change that was only forecast is no event."""
    return float(now.time_to_change) if _may_wait(now, machine.forecasts[PRICE]) else math.inf


@inline_kernel
def _may_wait(now: Clock, prices: FloatArray) -> bool:
    return bool(now.time_to_change and least_of(prices) < greatest_of(prices))


@inline_kernel
def planned_value(queue: FloatArray, now: Clock, machine: MachineState, job: int) -> float:
    """The v of the job's cheapest plan."""
    return plan(queue, now, machine, job, queue[REMAINING, job])[0]


@kernel
def plan(
    queue: FloatArray, now: Clock, machine: MachineState, job: int, work: float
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
            bill = weight + prices * curve[POWER, point]
            cheapest = minimum(bill / curve[SPEED, point], cheapest)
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
        best_finished = least(where(left > 0, math.inf, costs))
        if least(where(left > 0, costs, math.inf)) >= min(ceiling, best_finished):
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


# The numbers of `priced_by_rank`, which `tuned` searches: four logarithms, then exponents.
URGENCY, LOYALTY, LATE_LOYALTY, CROWDING, OF_TIME, OF_RANK, OF_TOP_SPEED = range(7)
NUMBERS = 7
# The rows of `rank_values`.
EXTRA, BONUS = 0, 1


def priced_by_rank(
    queue: FloatArray, now: Clock, machine: MachineState, parameters: FloatArray, shares: FloatArray
) -> float:
    """A unit of work is worth what the job's own plan says, and more for holding others up.

    Parameters: whether it sees sizes, then the numbers.
    """
    curves, numbers = machine.curves, parameters[1:]
    values = np.empty((len(shares), curves.shape[2]))
    ranked = rank_values(queue, now, curves, numbers)
    for job in range(len(shares)):
        curve = curves[kind_of(queue, job)]
        worth = planned_value(queue, now, machine, job) + ranked[EXTRA, job]
        value_points(queue, now, curve, job, worth, ranked[BONUS, job], values[job])
    clear_market(queue, now, curves, values, math.exp(numbers[CROWDING]), shares)
    return until_next_forecast(now, machine)


@allocating_kernel
def rank_values(
    queue: FloatArray, now: Clock, curves: FloatArray, numbers: FloatArray
) -> FloatArray:
    """For each job, the EXTRA value of a unit of work, and its BONUS for not restarting.

    The extra is a power of its time left at top speed, of its rank by that, and of that speed. The
    bonus is a part of the value: LOYALTY, and LATE_LOYALTY for each restart in the time left.
    """
    ranked = np.empty((4, queue.shape[1]))
    speeds, times, keys, weights = ranked[2], ranked[3], ranked[BONUS], queue[WEIGHT]
    for job in range(len(times)):
        speeds[job] = top_speed(curves[kind_of(queue, job)], now)
        is_suspended = queue[ATTAINED, job] > 0 and queue[HELD, job] == 0
        times[job] = queue[REMAINING, job] / speeds[job] + is_suspended * now.restart
        keys[job] = times[job] / weights[job]
    count_larger(keys, queue[MEMO])
    sums = broadcast(0.0)
    for job in blocks(len(times)):
        tilt = numbers[OF_TOP_SPEED] * log2(load(speeds, job, 1.0))
        tilt -= numbers[OF_TIME] * log2(load(times, job, 1.0))
        store(ranked[EXTRA], job, tilt + numbers[OF_RANK] * log2(load(queue[MEMO], job, 0.0) + 1.0))
        sums += tilt
    level = numbers[URGENCY] / math.log(2) - total(sums) / len(times)
    always, when_late = math.exp(numbers[LOYALTY]), math.exp(numbers[LATE_LOYALTY]) * now.restart
    for job in blocks(len(times)):
        alone = load(weights, job, 1.0) / load(speeds, job, 1.0)
        extra = alone * exp2(load(ranked[EXTRA], job, 0.0) + level)
        store(ranked[EXTRA], job, extra)
        store(ranked[BONUS], job, (alone + extra) * (always + when_late / load(times, job, 1.0)))
    return ranked
