"""The market of `priced_by_rank`, with a bid of its own for each job, for hindsight to adjust."""

import math

import numpy as np

from speedgym.compiled.decorators import inline_kernel
from speedgym.compiled.simd import columns
from speedgym.model.curve import SPEED
from speedgym.model.jobs import Jobs
from speedgym.model.machine import Machine, kind_of
from speedgym.model.state import INDEX, Clock, time_since
from speedgym.rules.catalogue import CurvePolicy
from speedgym.rules.machines.family import BONUS, CROWDING, EXTRA, NUMBERS, rank_values
from speedgym.rules.machines.market import clear_market, value_points
from speedgym.rules.machines.planning import planned_value
from speedgym.support.arrays import FloatArray

# A bid: factors on the job's value and on its loyalty; a time UNTIL which it takes no point above
# MOST; and the OWN value of its work until it is DUE, after which it plans for itself.
FACTOR, LOYALTY, UNTIL, MOST, OWN, DUE = range(6)
BID = 6
_WITHOUT_RANKS = np.array([-30.0, -2.0, 0.0, -5.0, 0.0, 0.0, 0.0])


def by_bids(
    queue: FloatArray, now: Clock, machine: Machine, parameters: FloatArray, shares: FloatArray
) -> float:
    """Parameters: those of `priced_by_rank`, then each job's bid, by its INDEX."""
    curves, numbers = machine.curves, columns(parameters, 1, NUMBERS)
    values = np.empty((len(shares), curves.shape[2]))
    ranked = rank_values(queue, now, curves, numbers)
    for job in range(len(shares)):
        curve, bid = curves[kind_of(queue, job)], columns(parameters, bid_at(queue, job), BID)
        is_on_time = time_since(now, bid[DUE]) < 0
        own = bid[OWN] if is_on_time else planned_value(queue, now, machine, job)
        worth = bid[FACTOR] * (own + ranked[EXTRA, job])
        loyalty = bid[FACTOR] * bid[LOYALTY] * ranked[BONUS, job]
        value_points(queue, now, curve, job, worth, loyalty, values[job])
        if time_since(now, bid[UNTIL]) < 0:
            values[job, int(bid[MOST]) + 1 :] = 0.0
    clear_market(queue, now, curves, values, math.exp(numbers[CROWDING]), shares)
    return math.inf


@inline_kernel
def bid_at(table: FloatArray, column: int) -> int:
    return 1 + NUMBERS + BID * int(table[INDEX, column])


def bids_by_rank(numbers: FloatArray, values: FloatArray, due: FloatArray | float) -> CurvePolicy:
    """The market at these numbers. Until it is due, a job goes by its value, not by a plan."""
    return _policy(numbers, 1.0, values, due)


def bids_by_value(jobs: Jobs, values: FloatArray) -> CurvePolicy:
    """Each job's work is worth its value throughout, as in the bound."""
    assert jobs.curve is not None
    top_speed = jobs.curve.points[:, SPEED].max(axis=1)[jobs.curve.kind]
    return _policy(_WITHOUT_RANKS, values * top_speed / jobs.weights(), values, math.inf)


def _policy(
    numbers: FloatArray, loyalty: FloatArray | float, own: FloatArray, due: FloatArray | float
) -> CurvePolicy:
    bids = np.zeros((len(own), BID))
    bids[:, FACTOR], bids[:, LOYALTY], bids[:, OWN], bids[:, DUE] = 1.0, loyalty, own, due
    return CurvePolicy("hindsight", by_bids, np.append(numbers, bids))
