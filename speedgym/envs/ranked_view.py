"""The view by rank: a whole queue as a few numbers, and a few numbers as each job's share.

`TaskEnv`'s docstring is its specification. `observe` leaves each job's rank in the MEMO row, for
the `decode` that follows. `scratch` has SCRATCH_ROWS rows, as long as the queue.
"""

import math
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from speedgym.compiled.decorators import inline_kernel, kernel
from speedgym.compiled.intrinsics import blocks, short_range
from speedgym.compiled.simd import (
    TINY,
    Lanes,
    broadcast,
    columns,
    count_true,
    exp2,
    load,
    log2,
    maximum,
    minimum,
    multiply_add,
    positions,
    store,
    total,
    where,
)
from speedgym.model.calendar import FORECAST_LENGTH, PRICE
from speedgym.model.points import MachineState, kind_of
from speedgym.model.rounding import round_shares
from speedgym.model.state import (
    ALPHA,
    ARRIVAL,
    ASKED,
    ATTAINED,
    DRAWN,
    MEMO,
    REMAINING,
    WEIGHT,
    Clock,
    time_since,
)
from speedgym.rules.machines.market import top_speed
from speedgym.rules.optimal import rank_by_density
from speedgym.rules.totals import rescale, sum_of
from speedgym.support.arrays import Float32Array, FloatArray

RANKS, BREADTHS = 6, 3
TOTAL_POWER, INERTIA, ACTION_SIZE = range(RANKS + BREADTHS, RANKS + BREADTHS + 3)
LOGARITHMS, OBSERVATION_SIZE, BOUND = 16, 24, 3.0

# What an action of 1 does, in doublings. On a real machine a learner's noise costs restarts, so its
# shares move half as far.
_SHARE_RANGE, _POWER_RANGE, _BAND_RANGE = 2 / math.log(2), 4.0, 1.5
_ROUNDING = 1e-9
SCRATCH_ROWS, USUAL_QUEUE = 3, 8
_USUAL_PROCESSORS = 64.0  # for a machine that has no limit


def spaces() -> tuple[gym.spaces.Box, gym.spaces.Box]:
    """Of the observation and of the action."""
    observations = gym.spaces.Box(-BOUND, BOUND, (OBSERVATION_SIZE,), np.float32)
    return observations, gym.spaces.Box(-1.0, 1.0, (ACTION_SIZE,), np.float32)


@inline_kernel
def decode(
    queue: FloatArray,
    now: Clock,
    machine: MachineState | None,
    action: NDArray[Any],
    shares: FloatArray,
) -> None:
    count, sums = len(shares), broadcast(0.0)
    share_range = _SHARE_RANGE if machine is None else _SHARE_RANGE / 2
    spacing = (RANKS - 1) / max(count - 1, 1)
    for job in blocks(count):
        place = (count - 1 - load(queue[MEMO], job, 0.0)) * spacing
        log_share = _interpolated(action, 0, RANKS, place)
        if machine is not None or not now.has_one_alpha:
            place = _breadth(queue, now, machine, job) * (BREADTHS - 1)
            log_share += _interpolated(action, RANKS, BREADTHS, place)
        store(shares, job, exp2(share_range * log_share))
        sums += load(shares, job, 0.0)
    spending = 1.0
    if now.energy_weight:
        wanted = count * 2.0 ** (_POWER_RANGE * _clipped(action[TOTAL_POWER]))
        spending = min(wanted / (now.energy_weight * now.power_budget), 1.0)
    rescale(shares, spending / total(sums))
    if machine is not None:
        boldness = 0.0  # so that noise which moves the shares also widens the band
        for entry in range(TOTAL_POWER):
            boldness = max(boldness, abs(_clipped(action[entry])))
        band = 2.0 ** (_BAND_RANGE * (_clipped(action[INERTIA]) + boldness))
        if band > 1:
            _keep_points(queue[DRAWN], now.power_budget, band, shares)
        round_shares(queue, now, machine.curves, shares)


@inline_kernel
def _clipped(entry: float) -> float:
    return min(max(float(entry), -1.0), 1.0)


@inline_kernel
def _interpolated(action: NDArray[Any], first: int, knots: int, place: Lanes) -> Lanes:
    """The line through so many entries of the action, less the first of them."""
    value = broadcast(0.0)
    for knot in range(knots - 1):
        rise = _clipped(action[first + knot + 1]) - _clipped(action[first + knot])
        value = multiply_add(minimum(maximum(place - knot, 0.0), 1.0), rise, value)
    return value


@inline_kernel
def _breadth(queue: FloatArray, now: Clock, machine: MachineState | None, job: int) -> Lanes:
    """How much of the machine each job can use well, from 0 to 1."""
    if machine is None:
        return 1.0 / load(queue[ALPHA], job, 1.0)
    processors = now.processors if now.processors < math.inf else _USUAL_PROCESSORS
    return minimum(log2(load(queue[ASKED], job, 1.0)) / math.log2(max(processors, 2.0)), 1.0)


@kernel
def _keep_points(drawn: FloatArray, budget: float, band: float, shares: FloatArray) -> None:
    """A job whose share is within a factor `band` of what it draws keeps that. The others share
    the rest. For as long as that is off by more than `band`, the job that it suits least joins
    them. Meanwhile a kept job's share is marked by its sign."""
    rest, others = sum_of(shares), 0.0
    for job in short_range(0, len(shares), 1):
        present = drawn[job] / budget
        if present / band < shares[job] < present * band:
            rest, shares[job] = rest - present, -shares[job]
        else:
            others += shares[job]
    while not others / band - _ROUNDING <= rest <= others * band + _ROUNDING:
        sign, worst, freed = 1.0 if rest < others else -1.0, -math.inf, -1
        for job in short_range(0, len(shares), 1):
            if shares[job] < 0 and sign * shares[job] / drawn[job] > worst:
                worst, freed = sign * shares[job] / drawn[job], job
        if freed < 0:
            break
        shares[freed] = -shares[freed]
        rest, others = rest + drawn[freed] / budget, others + shares[freed]
    for job in short_range(0, len(shares), 1):
        shares[job] = (
            drawn[job] / budget if shares[job] < 0 else shares[job] * max(rest, 0.0) / others
        )


@inline_kernel
def observe(
    queue: FloatArray,
    now: Clock,
    machine: MachineState | None,
    clairvoyant: bool,
    scratch: FloatArray,
    seen: Float32Array,
) -> None:
    """`take_logarithms` must follow. Until then, the first LOGARITHMS entries are ratios."""
    clear(seen, LOGARITHMS)
    count = queue.shape[1]
    if count == 0:
        return
    keys, breadths, order = columns(scratch[0], 0, count), scratch[1], scratch[2]
    size_row = REMAINING if clairvoyant else ATTAINED
    rank_by_density(queue, size_row, keys)
    for job in blocks(count):
        store(breadths, job, _breadth(queue, now, machine, job))
    for job in short_range(0, count, 1):
        order[count - 1 - int(queue[MEMO, job])] = job
    per_key = count / max(sum_of(keys), TINY)
    for rank in range(RANKS):
        job = int(order[(rank * (count - 1) + (RANKS - 1) // 2) // (RANKS - 1)])
        seen[rank], seen[LOGARITHMS + rank] = keys[job] * per_key, breadths[job]
    weight, rate, middle = sum_of(queue[WEIGHT]), now.arrival_rate, int(order[count // 2])
    seen[6] = count / USUAL_QUEUE
    seen[7] = rate * sum_of(queue[size_row]) / count / _speed_alone(queue, now, machine, middle)
    seen[8] = queue[WEIGHT, int(order[0])] * count / weight
    seen[9] = 1.0 + rate * time_since(now, queue[ARRIVAL, count - 1])
    seen[10] = 1.0 + now.energy_weight * now.power_budget / weight
    seen[11] = now.next_power_budget / now.power_budget
    seen[12] = (now.next_energy_weight + TINY) / (now.energy_weight + TINY)
    seen[13] = 1.0 + rate * now.time_to_change
    if machine is not None:
        seen[14] = (sum_of(machine.forecasts[PRICE]) / FORECAST_LENGTH + TINY) / (
            now.energy_weight + TINY
        )
        seen[15] = 1.0 + rate * now.restart
        seen[22] = sum_of(queue[DRAWN]) / max(now.power_budget, sum_of(queue[DRAWN]))
        seen[23] = _running(queue) / count


@inline_kernel
def _speed_alone(queue: FloatArray, now: Clock, machine: MachineState | None, job: int) -> float:
    if machine is None:
        return float(now.power_budget ** (1 / queue[ALPHA, job]))
    return top_speed(machine.curves[kind_of(queue, job)], now)


@inline_kernel
def _running(queue: FloatArray) -> int:
    running = 0
    for job in blocks(queue.shape[1]):
        running += count_true(load(queue[DRAWN], job, 0.0) > 0)
    return running


@inline_kernel
def clear(seen: Float32Array, ratios: int) -> None:
    """To what `take_logarithms` turns into zeros."""
    for entry in blocks(len(seen)):
        store(seen, entry, where(positions(entry) < ratios, 1.0, 0.0))


@inline_kernel
def take_logarithms(ratios: Float32Array) -> None:
    """To base 16, within BOUND."""
    for entry in blocks(len(ratios)):
        bounded = minimum(maximum(load(ratios, entry, 1.0), 16.0**-BOUND), 16.0**BOUND)
        store(ratios, entry, log2(bounded) / 4)
