"""The first part of a step on a real machine: shares become a point of each job's curve.

Its allocation has two rows more than the ideal machine's: the processors that each job takes, and
for how long it restarts before it works.
"""

import math
from typing import NamedTuple

from speedgym.compiled.decorators import inline_kernel
from speedgym.compiled.loops import blocks, short_range
from speedgym.compiled.simd import broadcast, columns, least, load, maximum, minimum, store, where
from speedgym.model.allocation import POWERS, SPEEDS, clipped_shares, divide_budget
from speedgym.model.curve import OFF, POWER, PROCESSORS, SPEED
from speedgym.model.state import (
    DRAWN,
    HELD,
    KIND,
    REMAINING,
    RESTARTING,
    RESTARTS,
    START,
    WORKING,
    Clock,
)
from speedgym.support.arrays import FloatArray

TAKEN, DELAYS = 2, 3
ALLOCATION_ROWS = 4
# A point fits an offer that falls this little short, so that a float32 share can name it.
LEEWAY = 1 + 1e-6


class Machine(NamedTuple):
    """What an episode on a real machine has beside its table and its clock.

    Attributes:
        curves: `Curves.points`. A job's is the one that its row KIND names.
        forecasts: what agents are told of the BUDGET and the PRICE; see `forecast`.
    """

    curves: FloatArray
    forecasts: FloatArray


@inline_kernel
def kind_of(queue: FloatArray, job: int) -> int:
    """The place of the job's curve among the machine's."""
    return int(queue[KIND, job]) & 0x7FFFFFFF  # the mask saves an index's test of its sign


@inline_kernel
def fastest_within(curve: FloatArray, power: float, processors: float) -> int:
    """The fastest point that needs no more than these, or OFF."""
    fastest = OFF
    for point in short_range(1, curve.shape[1], 1):
        if curve[POWER, point] > power:
            break
        if curve[PROCESSORS, point] <= processors and curve[SPEED, point] > curve[SPEED, fastest]:
            fastest = point
    return fastest


@inline_kernel
def allocate_points(
    table: FloatArray, clock: Clock, curves: FloatArray, shares: FloatArray, allocation: FloatArray
) -> float:
    """As `allocate`. Oldest first, each job takes its fastest point that fits its offer."""
    divide_budget(clock, shares)
    queue = columns(table, clock.first, clock.last_running)
    shares, allocation = columns(shares, 0, queue.shape[1]), columns(allocation, 0, queue.shape[1])
    for job in blocks(len(shares)):
        offer = clipped_shares(shares, job) * (clock.power_per_share * LEEWAY)
        store(allocation[POWERS], job, offer)
    free, running = clock.processors, 0
    for job in short_range(0, len(shares), 1):
        curve = curves[kind_of(queue, job)]
        point = fastest_within(curve, allocation[POWERS, job], free)
        allocation[POWERS, job], allocation[SPEEDS, job] = curve[POWER, point], curve[SPEED, point]
        allocation[TAKEN, job] = curve[PROCESSORS, point]
        if point != OFF:
            free -= curve[PROCESSORS, point]
            running += 1
    # So that a step is a stall just if nothing runs.
    clock.spent = max(clock.spent, 1.0) if running else 0.0
    return _set_delays(queue, clock.restart, allocation)


@inline_kernel
def _set_delays(queue: FloatArray, restart: float, allocation: FloatArray) -> float:
    """Returns the time to the first completion."""
    soonest = broadcast(math.inf)
    for job in blocks(queue.shape[1]):
        taken, held = load(allocation[TAKEN], job, 0.0), load(queue[HELD], job, 0.0)
        anew = where(load(queue[START], job, -1.0) < 0, 0.0, restart)
        delay = where(taken == held, load(queue[RESTARTING], job, 0.0), where(taken > 0, anew, 0.0))
        store(allocation[DELAYS], job, delay)
        to_work = load(queue[REMAINING], job, 1.0) / load(allocation[SPEEDS], job, 0.0)
        soonest = minimum(delay + to_work, soonest)
    return float(least(soonest))


@inline_kernel
def occupy(table: FloatArray, clock: Clock, allocation: FloatArray) -> None:
    """Note what each job holds during the step, and what that leaves of its restart."""
    if clock.duration == math.inf:
        return  # a stall changes nothing
    queue = columns(table, clock.first, clock.last_running)
    allocation, now = columns(allocation, 0, queue.shape[1]), clock.epoch + clock.offset
    for job in blocks(queue.shape[1]):
        taken, delay = load(allocation[TAKEN], job, 0.0), load(allocation[DELAYS], job, 0.0)
        start, runs = load(queue[START], job, 0.0), where(taken > 0, 1.0, 0.0)
        if not clock.is_lean:
            changes = where(taken == load(queue[HELD], job, 0.0), 0.0, where(start < 0, 0.0, runs))
            store(queue[RESTARTS], job, load(queue[RESTARTS], job, 0.0) + changes)
            to_work = load(queue[REMAINING], job, 1.0) / load(allocation[SPEEDS], job, 0.0)
            working = runs * minimum(maximum(clock.duration - delay, 0.0), to_work)
            store(queue[WORKING], job, load(queue[WORKING], job, 0.0) + working)
        store(queue[START], job, where(runs * start < 0, now, start))
        store(queue[HELD], job, taken)
        store(queue[DRAWN], job, load(allocation[POWERS], job, 0.0))
        store(queue[RESTARTING], job, maximum(delay - clock.duration, 0.0))
