"""Hindsight by a rollout algorithm on the market, in which each job has a bid of its own.

The episode is played once, through the dynamics. Before each step, random changes to a job's bid
that would change the step are each played ahead on a copy, and kept if they cost less.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np

from speedgym.compiled.decorators import allocating_kernel, inline_kernel, kernel
from speedgym.compiled.intrinsics import local_copy
from speedgym.compiled.simd import columns
from speedgym.model import state
from speedgym.model.allocation import POWERS
from speedgym.model.calendar import look_ahead
from speedgym.model.curve import SPEED
from speedgym.model.episode import WORK_PER_CALL, Episode, Outcome, play
from speedgym.model.jobs import Jobs
from speedgym.model.points import MachineState, kind_of
from speedgym.model.policy import CompiledPolicy, decide
from speedgym.model.state import INDEX, Clock, time_since
from speedgym.rules.catalogue import CurvePolicy
from speedgym.rules.machines import market
from speedgym.support.arrays import FloatArray

# A bid: factors on the job's value and on its loyalty; a time UNTIL which it takes no point above
# MOST; and the OWN value of its work until it is DUE, after which it plans for itself.
FACTOR, LOYALTY, UNTIL, MOST, OWN, DUE = range(6)
BID = 6
_WITHOUT_RANKS = np.array([-30.0, -2.0, 0.0, -5.0, 0.0, 0.0, 0.0])


def by_bids(
    queue: FloatArray, now: Clock, machine: MachineState, parameters: FloatArray, shares: FloatArray
) -> float:
    """Parameters: those of `priced_by_rank`, then each job's bid, by its INDEX."""
    curves, numbers = machine.curves, columns(parameters, 1, market.NUMBERS)
    values = np.empty((len(shares), curves.shape[2]))
    ranked = market.rank_values(queue, now, curves, numbers)
    for job in range(len(shares)):
        curve, bid = curves[kind_of(queue, job)], columns(parameters, bid_at(queue, job), BID)
        is_on_time = time_since(now, bid[DUE]) < 0
        own = bid[OWN] if is_on_time else market.planned_value(queue, now, machine, job)
        worth = bid[FACTOR] * (own + ranked[market.EXTRA, job])
        loyalty = bid[FACTOR] * bid[LOYALTY] * ranked[market.BONUS, job]
        market.value_points(queue, now, curve, job, worth, loyalty, values[job])
        if time_since(now, bid[UNTIL]) < 0:
            values[job, int(bid[MOST]) + 1 :] = 0.0
    market.clear_market(queue, now, curves, values, math.exp(numbers[market.CROWDING]), shares)
    return math.inf


@inline_kernel
def bid_at(table: FloatArray, column: int) -> int:
    return 1 + market.NUMBERS + BID * int(table[INDEX, column])


def bids_by_rank(numbers: FloatArray, values: FloatArray, due: FloatArray | float) -> CurvePolicy:
    """The market at these numbers. Until it is due, a job goes by its value, not by a plan."""
    return _policy(numbers, 1.0, values, due)


def bids_by_value(jobs: Jobs, values: FloatArray) -> CurvePolicy:
    """Each job's work is worth its value throughout, as in the bound."""
    top_speed = jobs.curves().points[:, SPEED].max(axis=1)[jobs.curves().kind]
    return _policy(_WITHOUT_RANKS, values * top_speed / jobs.weights(), values, math.inf)


def _policy(
    numbers: FloatArray, loyalty: FloatArray | float, own: FloatArray, due: FloatArray | float
) -> CurvePolicy:
    bids = np.zeros((len(own), BID))
    bids[:, FACTOR], bids[:, LOYALTY], bids[:, OWN], bids[:, DUE] = 1.0, loyalty, own, due
    return CurvePolicy("hindsight", by_bids, np.append(numbers, bids))


# A trial looks so many events ahead, to a horizon that moves in strides. Work that is left there
# costs what the dual prices say. That is too little, so a nearer horizon invites putting off.
HORIZON, STRIDE = 450, 50
# A step's search ends after so many changes in a row that lead to nothing new.
PATIENCE = 40
_WORK_PER_STEP = 4  # beside one for each queued job


class _Rollout(NamedTuple):
    """The arguments of `episode.play`; a second table, for trials; and what a horizon needs."""

    address: int
    bids: FloatArray
    table: FloatArray
    calendar: FloatArray
    allocation: FloatArray
    machine: MachineState
    trial_table: FloatArray
    values: FloatArray
    events: FloatArray


def roll_out(
    episode: Episode, bidding: CompiledPolicy, values: FloatArray, guide: Outcome, allowance: float
) -> Iterator[float]:
    """Play the episode until it stops. Now and then it yields the part of the jobs that is done.

    Args:
        bidding: a policy of `by_bids`, to start from.
        values: of a unit of each job's work.
        guide: a schedule whose events set the horizons.
        allowance: how many queued jobs the trials may touch, for each step.
    """
    events, rng = np.append(episode.jobs.arrival, guide.completion), np.random.default_rng(0)
    arrays = episode.table, episode.problem.calendar, episode.allocation
    machine = cast(MachineState, episode.machine_state)
    address, bids = bidding.bind_to_curves(True)
    on = _Rollout(address, bids, *arrays, machine, episode.table.copy(), values, np.sort(events))
    while episode.status == state.RUNNING:
        episode.status = _roll_out(on, episode.clocks, allowance, rng)
        yield episode.clock["first"] / episode.clock["count"]


@allocating_kernel
def _roll_out(
    on: _Rollout, clocks: state.Clocks, allowance: float, rng: np.random.Generator
) -> int:
    clock: state.Clock = clocks[0]
    credit, spent, horizon, best, status = 0.0, 0, 0.0, math.inf, state.RUNNING
    while status == state.RUNNING and spent < 4 * WORK_PER_CALL:
        credit, before = credit + allowance, spent
        if credit > 0 and horizon != _horizon(on.events, clock):
            horizon = _horizon(on.events, clock)
            best, work = _try(on, clock, horizon, math.inf)
            spent += work
        if credit > spent - before:
            best, work = _improve(on, clock, horizon, best, credit - (spent - before), rng)
            spent += work
        credit, spent = credit - (spent - before), spent + clock.arrived - clock.first
        status = _step(on, on.table, clock)
    return status


@allocating_kernel
def _horizon(events: FloatArray, clock: state.Clock) -> float:
    ahead = (np.searchsorted(events, clock.epoch + clock.offset) + HORIZON) // STRIDE * STRIDE
    return float(events[ahead]) if ahead < len(events) else math.inf


@allocating_kernel
def _improve(
    on: _Rollout,
    clock: state.Clock,
    horizon: float,
    best: float,
    credit: float,
    rng: np.random.Generator,
) -> tuple[float, int]:
    """Returns what the bids now cost, and the work spent."""
    queued, work, misses = clock.arrived - clock.first, 0, 0
    seen = [_decision(on, clock)]
    while work < credit and misses < PATIENCE:
        column = clock.first + int(rng.random() * queued)
        bid = columns(on.bids, bid_at(on.table, column), BID)
        before = bid.copy()
        _change(on, clock, column, bid, rng)
        decision, cost = _decision(on, clock), math.inf
        work, misses = work + _WORK_PER_STEP + queued, misses + 1
        if decision not in seen:
            seen.append(decision)
            cost, more = _try(on, clock, horizon, best)
            work, misses = work + more, 0
        if cost < best:
            best = cost
        else:
            bid[:] = before
    return best, work


@allocating_kernel
def _change(
    on: _Rollout, clock: state.Clock, column: int, bid: FloatArray, rng: np.random.Generator
) -> None:
    kind = rng.random()
    if kind < 0.55:
        bid[FACTOR] *= math.exp(rng.standard_normal() * 2 * math.exp(-4 * rng.random()))
    elif kind < 0.75:
        bid[LOYALTY] *= math.exp(rng.standard_normal() * 2)
    elif kind < 0.85:
        bid[FACTOR], bid[UNTIL] = 1.0, 0.0
    else:
        curve = on.machine.curves[kind_of(on.table, column)]
        longest = on.table[state.REMAINING, column] / curve[SPEED, 1]
        bid[UNTIL] = clock.epoch + clock.offset + longest * rng.random() ** 3
        bid[MOST] = int(rng.random() * (curve.shape[1] - 1))


@kernel
def _decision(on: _Rollout, clock: state.Clock) -> float:
    """A number that tells the shares that the bids give now from any others."""
    queue = columns(on.table, clock.first, clock.arrived - clock.first)
    shares, mark = columns(on.allocation[POWERS], 0, queue.shape[1]), 0.0
    decide(on.address, queue, clock, on.machine, on.bids, shares)
    for job in range(len(shares)):
        mark += shares[job] * math.sqrt(job + math.pi)
    return mark


@kernel
def _try(on: _Rollout, clock: state.Clock, horizon: float, ceiling: float) -> tuple[float, int]:
    """What the episode costs under the bids, or more than `ceiling`; and the work spent."""
    table, trial, work, status = on.trial_table, local_copy(clock), 1, state.RUNNING
    _copy_columns(on.table, table, clock.first, clock.arrived)
    while status == state.RUNNING and trial.accrued_cost < ceiling:
        if state.stop_by(trial, horizon) <= 1e-12 * trial.epoch:
            break
        work += _WORK_PER_STEP + trial.arrived - trial.first
        status = _step(on, table, trial)
    cost = trial.accrued_cost if status in (state.RUNNING, state.FINISHED) else math.inf
    for job in range(trial.first, trial.arrived):
        if table[state.ARRIVAL, job] <= horizon:
            cost += on.values[int(table[state.INDEX, job])] * table[state.REMAINING, job]
    _copy_columns(on.table, table, clock.arrived, trial.arrived)
    clock.forecasts_expire = 0.0  # the trial has written its own
    look_ahead(clock, on.calendar, on.machine.forecasts)
    return cost, work


@kernel
def _step(on: _Rollout, table: FloatArray, clock: state.Clock) -> int:
    return play(on.address, on.bids, table, clock, on.calendar, on.allocation, 1, on.machine)


@inline_kernel
def _copy_columns(source: FloatArray, target: FloatArray, begin: int, end: int) -> None:
    for row in range(len(source)):
        for column in range(begin, end):
            target[row, column] = source[row, column]
