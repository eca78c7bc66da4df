"""The set policy's decision on a real machine. `set_ppo.BidPolicy` is the same in torch.

A share that misses a point is wasted, and a small change can cost a restart. So the networks give
each job a few *bids*, which say what its points are worth, and the market turns those into shares.
With every bid at 0, a job plans as in `wait-for-cheap`, its weight counts over the square root of
its time left, and it is loath to restart near its end.
"""

import math

import numpy as np

from speedgym.agents.learned.curve_features import (
    FIRST_ROOM,
    JOB_FEATURES,
    MAY_WAIT,
    MEASURES,
    PLANNED,
    QUEUE_FEATURES,
    TIME,
    TOP,
    WORK,
    describe_on_curves,
    measure_on_curves,
    room_of,
)
from speedgym.agents.learned.network import forward, known_slot
from speedgym.compiled.decorators import allocating_kernel, inline_kernel
from speedgym.compiled.intrinsics import blocks
from speedgym.compiled.simd import exp2, load, maximum, minimum, store
from speedgym.model.curve import POWER, PROCESSORS, SPEED
from speedgym.model.points import MachineState, kind_of
from speedgym.model.state import ARRIVAL, WEIGHT, Clock, time_since
from speedgym.rules.machines.market import clear_market, until_next_forecast, value_points
from speedgym.rules.totals import fill, least_of, sum_of
from speedgym.support.arrays import FloatArray

# Each bid is the logarithm of a factor, at its scale: on the job's weight; on its bonus for not
# restarting; on how much more its faster points count than its slower; on what room costs it; on
# the price that it will pay now rather than wait; and on how the market counts processors.
URGENCY, LOYALTY, CONVEXITY, MODESTY, IMPATIENCE, CROWDING = range(6)
BIDS = 6
_SCALES = tuple(scale / math.log(2) for scale in (1.0, 1.5, 0.5, 1.5, 0.1, 1.5))
LARGEST_BID = 12.0
_LOYALTY, _LATE_LOYALTY, _MODESTY, _CROWDING = 0.2, 3.0, 0.2, 0.2  # with every bid at 0

# The queue's network gives a context for the job's, a level for each bid, and for the first bids
# a slope on each of a job's first features.
CONTEXT, SLOPED_BIDS, SLOPES = 8, 2, 7
QUEUE_OUTPUTS = CONTEXT + BIDS + SLOPED_BIDS * SLOPES
JOB_INPUTS = JOB_FEATURES + CONTEXT
SHAPES = (JOB_INPUTS, BIDS), (QUEUE_FEATURES, QUEUE_OUTPUTS)  # of the two networks

# The parameters. After these come the job's network, the queue's, and that of `known_slot`.
SEES_SIZES, AGING, _JOB_NETWORK_LENGTH, _NETWORKS = range(4)
_MOST_AGING = 200.0  # its exponential is still a float


def decide_on_curves(
    queue: FloatArray, now: Clock, machine: MachineState, parameters: FloatArray, shares: FloatArray
) -> float:
    count, split = len(shares), _NETWORKS + int(parameters[_JOB_NETWORK_LENGTH])
    rows, bids = np.empty((MEASURES, count)), np.empty((BIDS, count))
    of_jobs, of_queue = np.empty((JOB_INPUTS, count)), np.empty(QUEUE_FEATURES)
    measure_on_curves(queue, now, machine, parameters[SEES_SIZES] > 0, rows)
    describe_on_curves(queue, now, machine, rows, of_jobs, of_queue)
    shared = np.empty(QUEUE_OUTPUTS)
    forward(parameters[split:], of_queue.reshape(-1, 1), shared.reshape(-1, 1))
    for entry in range(CONTEXT):
        fill(of_jobs[JOB_FEATURES + entry], shared[entry])
    forward(parameters[_NETWORKS:split], of_jobs, bids)
    slopes = shared[CONTEXT + BIDS :]
    for bid in range(BIDS):
        for job in range(count):
            bids[bid, job] += shared[CONTEXT + bid]
            for slope in range(SLOPES if bid < SLOPED_BIDS else 0):
                bids[bid, job] += slopes[bid * SLOPES + slope] * of_jobs[slope, job]
    aging, slot = parameters[AGING], known_slot(now, parameters)
    shares_from_bids(queue, now, machine.curves, rows, bids, aging, slot, shares)
    return until_next_forecast(now, machine)


@allocating_kernel
def shares_from_bids(
    queue: FloatArray,
    now: Clock,
    curves: FloatArray,
    rows: FloatArray,
    bids: FloatArray,
    aging: float,
    slot: float,
    shares: FloatArray,
) -> None:
    """Whatever the bids, a job that may not wait for a lower price has a point worth taking.

    Args:
        rows: from `measure_on_curves`.
        bids: (BIDS, jobs). They are overwritten.
        aging: a job's weight counts e times as much for each such time of its age.
        slot: more speed than finishes a job in so long is worth nothing to it. 0 is no slot.
    """
    count = len(shares)
    mean_crowding = min(max(sum_of(bids[CROWDING]) / count, -LARGEST_BID), LARGEST_BID)
    for bid in range(BIDS):
        for job in blocks(count):
            bounded = minimum(maximum(load(bids[bid], job, 0.0), -LARGEST_BID), LARGEST_BID)
            store(bids[bid], job, exp2(_SCALES[bid] * bounded))
    log_time = 0.0
    for job in range(count):
        log_time += math.log(rows[TIME, job]) / count
    aging = max(aging, time_since(now, least_of(queue[ARRIVAL])) / _MOST_AGING)
    values, usual_time = np.empty((count, curves.shape[2])), math.exp(log_time)
    for job in range(count):
        urgency = math.sqrt(usual_time / rows[TIME, job]) * bids[URGENCY, job]
        if aging < math.inf:
            urgency *= math.exp(time_since(now, queue[ARRIVAL, job]) / aging)
        curve = curves[kind_of(queue, job)]
        _value_job(queue, now, curve, rows, bids, job, urgency, slot, values[job])
    crowding = _CROWDING * 2.0 ** (_SCALES[CROWDING] * mean_crowding)
    clear_market(queue, now, curves, values, crowding, shares)


@inline_kernel
def _value_job(
    queue: FloatArray,
    now: Clock,
    curve: FloatArray,
    rows: FloatArray,
    bids: FloatArray,
    job: int,
    urgency: float,
    slot: float,
    values: FloatArray,
) -> None:
    top, weight = rows[TOP, job], queue[WEIGHT, job]
    # What a unit of work is worth for its energy, beyond what it is worth for its time.
    for_energy = max(rows[PLANNED, job] - weight / top, 0.0)
    for_energy *= bids[IMPATIENCE, job] if rows[MAY_WAIT, job] else 1.0
    loyalty = (_LOYALTY + _LATE_LOYALTY * now.restart / rows[TIME, job]) * bids[LOYALTY, job]
    value_points(queue, now, curve, job, for_energy, loyalty * urgency * weight / top, values)
    enough = min(top, rows[WORK, job] / slot) if slot else top
    for point in range(1, curve.shape[1]):
        speed = min(curve[SPEED, point] / enough, 1.0)
        room = room_of(now, curve[POWER, point], curve[PROCESSORS, point])
        values[point] += urgency * weight * speed / (speed + bids[CONVEXITY, job] * (1.0 - speed))
        extra_room = max(room - rows[FIRST_ROOM, job], 0.0)
        values[point] /= 1.0 + _MODESTY * bids[MODESTY, job] * extra_room
