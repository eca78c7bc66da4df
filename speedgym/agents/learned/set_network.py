"""The set policy's decision, compiled. `set_ppo.SetPolicy` is the same in torch, with noise.

The queue's network gives a level, a context and some slopes. The level is the logarithm of the
total power over an even split's. A job's log-share is what the job's network makes of its features
and the context, plus its first features times the slopes. With all outputs at 0, this is EQUI.
"""

import math

import numpy as np

from speedgym.agents.learned.network import forward
from speedgym.agents.learned.set_features import JOB_FEATURES, QUEUE_FEATURES, describe_set
from speedgym.compiled.decorators import allocating_kernel, inline_kernel, kernel
from speedgym.compiled.loops import blocks
from speedgym.compiled.powers import exp2
from speedgym.compiled.simd import load, store
from speedgym.model.state import WEIGHT, Clock
from speedgym.rules.totals import fill, greatest_of, rescale, sum_of
from speedgym.support.arrays import FloatArray

CONTEXT, SLOPES = 14, 6
QUEUE_OUTPUTS = CONTEXT + SLOPES + 1  # in this order; the last is the level
JOB_INPUTS = JOB_FEATURES + CONTEXT

# Within these no share rounds to 0 in a float32 action, which would lose its log-probability.
LARGEST_LOG_SHARE = 24.0
LARGEST_LEVEL = 8.0
_FREE_ENERGY = 1e12


@allocating_kernel
def decide_set(queue: FloatArray, now: Clock, parameters: FloatArray, shares: FloatArray) -> None:
    """Parameters: whether it sees sizes, the length of the job's network, then both networks."""
    count, split = len(shares), 2 + int(parameters[1])
    of_jobs, of_queue = np.empty((JOB_INPUTS, count)), np.empty(QUEUE_FEATURES)
    describe_set(queue, now, parameters[0] > 0, of_jobs, of_queue)
    outputs = np.empty(QUEUE_OUTPUTS)
    forward(parameters[split:], of_queue.reshape(-1, 1), outputs.reshape(-1, 1))
    for entry in range(CONTEXT):
        fill(of_jobs[JOB_FEATURES + entry], outputs[entry])
    forward(parameters[2:split], of_jobs, shares.reshape(1, -1))
    for job in range(count):
        for slope in range(SLOPES):
            shares[job] += outputs[CONTEXT + slope] * of_jobs[slope, job]
        shares[job] = min(max(shares[job], -LARGEST_LOG_SHARE), LARGEST_LOG_SHARE)
    level = LARGEST_LEVEL * math.tanh(outputs[-1] / LARGEST_LEVEL)
    spend(even_level(queue, now) + level, shares)


@inline_kernel
def even_level(queue: FloatArray, now: Clock) -> float:
    """The logarithm of the budgets that cost as much as the queue's flow time: EQUI's spending."""
    full_price = now.energy_weight * now.power_budget
    return math.log(min(sum_of(queue[WEIGHT]) / full_price, _FREE_ENERGY))


@kernel
def spend(log_total: float, shares: FloatArray) -> None:
    """Turn log-shares into shares that sum to exp(log_total), or to 1 if that is less."""
    highest = greatest_of(shares)
    for job in blocks(len(shares)):
        store(shares, job, exp2((load(shares, job, 0.0) - highest) / math.log(2)))
    rescale(shares, math.exp(min(log_total, 0.0)) / sum_of(shares))
