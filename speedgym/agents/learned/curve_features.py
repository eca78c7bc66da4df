"""What the set policy is told on a real machine: of each job, and of the queue as a whole.

Every feature is a ratio, so no unit of time, size, power or weight can matter. A point's *room* is
its part of the budget or of the processors, whichever is larger, and a job's *area* is its room
times its time, on its first point. Stored policies depend on every number here.
"""

import math

import numpy as np

from speedgym.agents.learned.pooling import bounded_log, squash
from speedgym.compiled.decorators import allocating_kernel, inline_kernel, kernel
from speedgym.compiled.intrinsics import blocks
from speedgym.compiled.simd import broadcast, load, store, total
from speedgym.model.calendar import BUDGET, PRICE
from speedgym.model.curve import POWER, PROCESSORS, SPEED
from speedgym.model.points import MachineState, fastest_within, kind_of
from speedgym.model.rounding import SLACK
from speedgym.model.state import (
    ARRIVAL,
    ASKED,
    ATTAINED,
    DRAWN,
    ESTIMATE,
    HELD,
    MEMO,
    REMAINING,
    RESTARTING,
    WEIGHT,
    Clock,
    time_since,
)
from speedgym.rules.machines.market import plan
from speedgym.rules.ranking import count_larger, weight_of_larger
from speedgym.rules.totals import greatest_of, least_of, sum_of
from speedgym.support.arrays import FloatArray

JOB_FEATURES, QUEUE_FEATURES = 24, 32

# The rows of `measure_on_curves`. TIME is what is left of WORK at the TOP speed, after a PAUSE to
# restart. PLANNED, PLANNED_COST and MAY_WAIT are of the job's own plan against the forecast.
WORK, TOP, TIME, PAUSE, FIRST_ROOM, PLANNED, PLANNED_COST, MAY_WAIT = range(8)
_AT_ONCE, _AREA, _ROOM_BEHIND, _TOP_POWER, _TOP_PROCESSORS = range(8, 13)
_SPEED_UP, _WIDENING, _HELD_ROOM, _HELD_SPEED, _THRIFT = range(13, 18)
MEASURES = 18

# The first features are logarithms over the queue's geometric mean, and the next are squashed
# logarithms, each at its scale. The rest are plain.
RELATIVE = 5
_JOB_SCALES = 3.0, 3.0, 4.0, 1.0, 3.0, 0.4, 0.2, 4.0, 2.0, 2.0, 2.0
_QUEUE_SCALES = (
    *(3.0, 1.5, 3.0, 2.0, 2.0, 3.0, 1.0, 4.0, 4.0, 1.5, 2.0, 3.0, 2.0, 1.0, 4.0),
    *(1.0, 1.0, 3.0, 3.0),
    *(0.4, 0.5, 0.6, 0.8, 0.8, 0.8, 0.8),
)
_PRICES_AHEAD = 1, 2, 3, 5, 8
OF_THE_CALENDAR = range(15, len(_QUEUE_SCALES))  # the queue's features that are 0 if it is constant

# Where sizes are hidden: a job that has run is taken to need at least this part of that again, and
# one with no estimate the time of so many arrivals more.
_LEAST_LEFT, _ARRIVALS_MORE = 0.1, 4.0


@allocating_kernel
def measure_on_curves(
    queue: FloatArray, now: Clock, machine: MachineState, clairvoyant: bool, rows: FloatArray
) -> None:
    """Fill `rows` (MEASURES, jobs), and rank the jobs in MEMO by their area over their weight."""
    keys = np.empty(queue.shape[1])
    for job in range(len(keys)):
        curve = machine.curves[kind_of(queue, job)]
        work = queue[REMAINING, job] if clairvoyant else _guessed_work(queue, now, curve, job)
        _measure_job(queue, now, curve, job, work, rows)
        planned, cost, at_once, may_wait = plan(queue, now, machine, job, work)
        rows[PLANNED, job], rows[PLANNED_COST, job] = planned, cost
        rows[_AT_ONCE, job], rows[MAY_WAIT, job] = at_once, may_wait
        keys[job] = rows[_AREA, job] / queue[WEIGHT, job]
    count_larger(keys, queue[MEMO])
    weight_of_larger(queue[MEMO], rows[FIRST_ROOM], rows[_ROOM_BEHIND])


@inline_kernel
def room_of(now: Clock, power: float, processors: float) -> float:
    return float(max(power / now.power_budget, processors / now.processors))


@inline_kernel
def _guessed_work(queue: FloatArray, now: Clock, curve: FloatArray, job: int) -> float:
    attained = queue[ATTAINED, job]
    speed = curve[SPEED, max(fastest_within(curve, math.inf, queue[ASKED, job]), 1)]
    if queue[ESTIMATE, job]:
        return float(max(queue[ESTIMATE, job] * speed - attained, _LEAST_LEFT * attained))
    time = _ARRIVALS_MORE / now.arrival_rate if now.arrival_rate else now.restart or 1.0
    return float(attained + time * curve[SPEED, 1])


@inline_kernel
def _measure_job(
    queue: FloatArray, now: Clock, curve: FloatArray, job: int, work: float, rows: FloatArray
) -> None:
    top, held = fastest_within(curve, math.inf, now.processors), queue[HELD, job]
    pause = now.restart if queue[ATTAINED, job] > 0 and not held else queue[RESTARTING, job]
    first_room = room_of(now, curve[POWER, 1], curve[PROCESSORS, 1])
    rows[WORK, job], rows[TOP, job], rows[FIRST_ROOM, job] = work, curve[SPEED, top], first_room
    rows[TIME, job], rows[PAUSE, job] = work / curve[SPEED, top] + pause, pause
    rows[_AREA, job] = (work / curve[SPEED, 1] + pause) * first_room
    rows[_TOP_POWER, job] = curve[POWER, top] / now.power_budget
    rows[_TOP_PROCESSORS, job] = curve[PROCESSORS, top] / now.processors
    rows[_SPEED_UP, job] = curve[SPEED, top] / curve[SPEED, 1]
    rows[_WIDENING, job] = curve[PROCESSORS, top] / curve[PROCESSORS, 1]
    rows[_HELD_ROOM, job] = room_of(now, queue[DRAWN, job], held)
    rows[_HELD_SPEED, job] = curve[SPEED, fastest_within(curve, queue[DRAWN, job] * SLACK, held)]
    thrift = math.inf  # the least energy for a unit of work
    for point in range(1, top + 1):
        thrift = min(thrift, curve[POWER, point] / curve[SPEED, point])
    rows[_THRIFT, job] = thrift


@kernel
def describe_on_curves(
    queue: FloatArray,
    now: Clock,
    machine: MachineState,
    rows: FloatArray,
    of_jobs: FloatArray,
    of_queue: FloatArray,
) -> None:
    """Fill `of_jobs` (JOB_FEATURES, jobs) and `of_queue` from the `rows` that were measured."""
    count = queue.shape[1]
    all_room, free_room = sum_of(rows[FIRST_ROOM]), SLACK - sum_of(rows[_HELD_ROOM])
    for job in range(count):
        values = _job_ratios(queue, now, rows, job, all_room, free_room)
        for feature in range(JOB_FEATURES):
            of_jobs[feature, job] = values[feature]
    time, time_spread = _make_relative(of_jobs[0, :count])
    _make_relative(of_jobs[1, :count])
    _make_relative(of_jobs[2, :count])
    room, room_spread = _make_relative(of_jobs[3, :count])
    speed_up, _ = _make_relative(of_jobs[4, :count])
    for place in range(len(_JOB_SCALES)):
        row = of_jobs[RELATIVE + place, :count]
        for job in blocks(count):
            store(row, job, squash(bounded_log(load(row, job, 1.0)), _JOB_SCALES[place]))
    _set_queue_ratios(queue, now, machine, rows, time, room, speed_up, of_queue)
    squashed = len(_QUEUE_SCALES)
    for first in blocks(squashed):
        store(of_queue[:squashed], first, bounded_log(load(of_queue, first, 1.0)))
    for feature in range(squashed):
        of_queue[feature] *= 2.0 / math.hypot(_QUEUE_SCALES[feature], of_queue[feature])
    of_queue[squashed], of_queue[squashed + 1] = time_spread - 1.0, 2.0 * room_spread - 0.5


@inline_kernel
def _job_ratios(
    queue: FloatArray, now: Clock, rows: FloatArray, job: int, all_room: float, free_room: float
) -> tuple[float, ...]:
    count, rate, time = queue.shape[1], now.arrival_rate, rows[TIME, job]
    attained, is_held, may_wait = queue[ATTAINED, job], queue[HELD, job] > 0, rows[MAY_WAIT, job]
    planned, energy_cost = rows[PLANNED, job], now.energy_weight * rows[_THRIFT, job]
    return (
        time,
        rows[_AREA, job],
        queue[WEIGHT, job],
        rows[FIRST_ROOM, job],
        rows[_SPEED_UP, job],
        2.0 * (count - queue[MEMO, job]) / (count + 1),
        16.0 * now.restart / time,
        time * rate / 4,
        all_room - rows[_ROOM_BEHIND, job],  # under 1 if it fits beside all smaller jobs
        now.time_to_change / time if now.time_to_change else 1.0,
        planned / rows[_AT_ONCE, job],
        planned / energy_cost if may_wait else 1.0,
        (1.0 + time_since(now, queue[ARRIVAL, job]) * rate) / 8,
        time / now.forecast_step if may_wait else 1.0,
        rows[_HELD_ROOM, job] * count if is_held else 1.0,
        1.0 + attained * rate / rows[TOP, job] / 4,
        2.0 * is_held - 1.0,
        1.0 if attained > 0 and not is_held else 0.0,
        rows[_HELD_SPEED, job] / rows[TOP, job],
        queue[RESTARTING, job] / now.restart if now.restart else 0.0,
        3.0 * min(rows[FIRST_ROOM, job], 1.0),
        2.0 * attained / (attained + rows[WORK, job]) - 0.5,
        1.0 if not is_held and rows[FIRST_ROOM, job] <= free_room else 0.0,
        1.0 if queue[ESTIMATE, job] else 0.0,
    )


@kernel
def _make_relative(values: FloatArray) -> tuple[float, float]:
    """Turn values into half their log2 over their geometric mean. Returns that, and the spread."""
    count, reference, sums, squares = len(values), greatest_of(values), 0.0, broadcast(0.0)
    for job in blocks(count):
        store(values, job, bounded_log(load(values, job, reference) / reference) / 2)
        sums += total(load(values, job, 0.0))
    mean = sums / count
    for job in blocks(count):
        deviation = load(values, job, mean) - mean
        store(values, job, deviation)
        squares += deviation * deviation
    return reference * 4.0**mean, min(math.sqrt(total(squares) / count + 0.01) - 0.1, 3.0)


@kernel
def _set_queue_ratios(
    queue: FloatArray,
    now: Clock,
    machine: MachineState,
    rows: FloatArray,
    time: float,
    room: float,
    speed_up: float,
    features: FloatArray,
) -> None:
    """`time`, `room` and `speed_up` are the geometric means of the jobs'."""
    count, rate, due = queue.shape[1], now.arrival_rate, now.time_to_change
    top_power, top_processors = sum_of(rows[_TOP_POWER]), sum_of(rows[_TOP_PROCESSORS])
    prices, budgets = machine.forecasts[PRICE], machine.forecasts[BUDGET]
    energy_cost, weight = now.energy_weight * now.power_budget * top_power, sum_of(queue[WEIGHT])
    slack = 0.01 * weight / (now.power_budget * top_power)  # so that a price of 0 compares
    price = now.energy_weight + slack
    ratios = (
        count / 12,
        sum_of(rows[FIRST_ROOM]),
        max(top_power, top_processors) / 2,
        speed_up,
        sum_of(rows[_WIDENING]) / count,
        room * 24,
        top_power / top_processors if top_processors else 4.0,
        2.0 * now.restart * rate,
        time * rate / 4,
        rate * sum_of(rows[_AREA]) / count,
        1.0 + rate * time_since(now, greatest_of(queue[ARRIVAL])),
        (1.0 + rate * time_since(now, least_of(queue[ARRIVAL]))) / 32,
        1.0 + energy_cost / weight,
        sum_of(rows[_HELD_ROOM]) + 0.25,
        16.0 * now.restart / time,
        now.next_power_budget / now.power_budget,
        least_of(budgets) / greatest_of(budgets),
        due * rate / 8 if due else 1.0,
        due / time if due else 1.0,
    )
    for feature in range(len(ratios)):
        features[feature] = ratios[feature]
    for place in range(len(_PRICES_AHEAD)):
        features[len(ratios) + place] = (prices[_PRICES_AHEAD[place]] + slack) / price
    features[len(_QUEUE_SCALES) - 2] = (least_of(prices) + slack) / price
    features[len(_QUEUE_SCALES) - 1] = (sum_of(prices) / len(prices) + slack) / price
    running = 0
    for job in range(count):
        running += queue[HELD, job] > 0
    features[-4], features[-3] = 2.0 * running / count - 1.0, 1.0 if due else 0.0
    features[-2], features[-1] = sum_of(rows[MAY_WAIT]) / count, 0.0 if rate else 1.0
