"""The first part of a step on a real machine: shares become a point of each job's curve.

Its allocation has two rows more than the ideal machine's: the processors that each job takes, and
for how long it restarts before it works.
"""

import math
from typing import NamedTuple

from speedgym.compiled.decorators import inline_kernel
from speedgym.compiled.intrinsics import blocks, short_range
from speedgym.compiled.simd import (
    WIDTH,
    Lanes,
    broadcast,
    columns,
    count_true,
    first_true,
    least,
    load,
    maximum,
    minimum,
    store,
    where,
)
from speedgym.model.allocation import POWERS, SPEEDS, clipped_shares, divide_budget
from speedgym.model.curve import OFF, POWER, PROCESSORS, SPEED
from speedgym.model.state import (
    DRAWN,
    HELD,
    KIND,
    LEAST_POWER,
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


class MachineState(NamedTuple):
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
    fastest, top = OFF, 0.0
    if curve.shape[1] == 2:  # a rigid job
        return int((curve[POWER, 1] <= power) & (curve[PROCESSORS, 1] <= processors))
    for block in blocks(curve.shape[1]):  # with no branch on a point, which none could predict
        speeds = where(load(curve[POWER], block, 0.0) <= power, load(curve[SPEED], block, 0.0), 0.0)
        speeds = where(load(curve[PROCESSORS], block, 0.0) <= processors, speeds, 0.0)
        speed = -least(0.0 - speeds)
        fastest, top = (
            (block + first_true(speeds == speed), speed) if speed > top else (fastest, top)
        )
    return fastest


@inline_kernel
def allocate_points(
    table: FloatArray, clock: Clock, curves: FloatArray, shares: FloatArray, allocation: FloatArray
) -> float:
    """As `allocate`. Oldest first, each job takes its fastest point that fits its offer."""
    divide_budget(clock, shares)
    queue = columns(table, clock.first, clock.last_running)
    shares, allocation = columns(shares, 0, queue.shape[1]), columns(allocation, 0, queue.shape[1])
    free, running, soonest = clock.processors, 0, broadcast(math.inf)
    for block in blocks(len(shares)):
        offers = clipped_shares(shares, block) * (clock.power_per_share * LEEWAY)
        for row in SPEEDS, TAKEN, DELAYS:
            store(allocation[row], block, 0.0)
        # Most jobs of a long queue are off, so every stage passes over blocks of such jobs.
        if not count_true(offers >= load(queue[LEAST_POWER], block, math.inf)):
            store(allocation[POWERS], block, 0.0)
            continue
        store(allocation[POWERS], block, offers)
        for job in short_range(block, min(block + WIDTH, len(shares)), 1):
            curve = curves[kind_of(queue, job)]
            point = fastest_within(curve, allocation[POWERS, job], free)
            allocation[POWERS, job], allocation[SPEEDS, job] = (
                curve[POWER, point],
                curve[SPEED, point],
            )
            allocation[TAKEN, job] = curve[PROCESSORS, point]
            free, running = free - curve[PROCESSORS, point], running + (point != OFF)
    for block in blocks(len(shares) if running else 0):
        soonest = minimum(_set_delays(queue, clock.restart, allocation, block), soonest)
    # So that a step is a stall just if nothing runs.
    clock.spent = max(clock.spent, 1.0) if running else 0.0
    return float(least(soonest))


@inline_kernel
def _set_delays(queue: FloatArray, restart: float, allocation: FloatArray, block: int) -> Lanes:
    """Returns each job's time to its completion."""
    taken = load(allocation[TAKEN], block, 0.0)
    if not count_true(taken > 0):
        return broadcast(math.inf)
    anew = where(load(queue[START], block, -1.0) < 0, 0.0, where(taken > 0, restart, 0.0))
    delay = where(taken == load(queue[HELD], block, 0.0), load(queue[RESTARTING], block, 0.0), anew)
    store(allocation[DELAYS], block, delay)
    return delay + load(queue[REMAINING], block, 1.0) / load(allocation[SPEEDS], block, 0.0)


@inline_kernel
def occupy(table: FloatArray, clock: Clock, allocation: FloatArray) -> None:
    """Note what each job holds during the step, and what that leaves of its restart."""
    if clock.duration == math.inf:
        return  # a stall changes nothing
    queue = columns(table, clock.first, clock.last_running)
    allocation, now = columns(allocation, 0, queue.shape[1]), clock.epoch + clock.offset
    for job in blocks(queue.shape[1]):
        taken, delay = load(allocation[TAKEN], job, 0.0), load(allocation[DELAYS], job, 0.0)
        if not count_true(taken + load(queue[HELD], job, 0.0) > 0):
            continue
        start, runs = load(queue[START], job, 0.0), where(taken > 0, 1.0, 0.0)
        if not clock.totals_only:
            changes = where(taken == load(queue[HELD], job, 0.0), 0.0, where(start < 0, 0.0, runs))
            store(queue[RESTARTS], job, load(queue[RESTARTS], job, 0.0) + changes)
            to_work = load(queue[REMAINING], job, 1.0) / load(allocation[SPEEDS], job, 0.0)
            working = runs * minimum(maximum(clock.duration - delay, 0.0), to_work)
            store(queue[WORKING], job, load(queue[WORKING], job, 0.0) + working)
        store(queue[START], job, where(runs * start < 0, now, start))
        store(queue[HELD], job, taken)
        store(queue[DRAWN], job, load(allocation[POWERS], job, 0.0))
        store(queue[RESTARTING], job, maximum(delay - clock.duration, 0.0))
