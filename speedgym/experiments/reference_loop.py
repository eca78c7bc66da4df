"""The dynamics and two rules as a plain NumPy loop: slow, and easy to check by eye.

With `reference_machine`, this is the only second copy of either. It is the oracle of the tests and
the baseline of `speedgym speed`, so it shares no code with the compiled core.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from speedgym.model.jobs import Jobs
from speedgym.model.piecewise import Piecewise
from speedgym.model.problem import Problem
from speedgym.support.arrays import FloatArray

# From the queue's remaining work and alphas, the budget and the price, to each job's power.
ReferenceRule: TypeAlias = Callable[[FloatArray, FloatArray, float, float], FloatArray]

ROUNDING = 1e-12


class ReferenceOutcome(NamedTuple):
    cost: float
    flow_time: float
    energy: float
    completion: FloatArray
    job_energy: FloatArray


def equi(remaining: FloatArray, alpha: FloatArray, budget: float, price: float) -> FloatArray:
    count = len(remaining)
    return np.full(count, _paper_power(count, budget, price) / count)


def hesrpt(remaining: FloatArray, alpha: FloatArray, budget: float, price: float) -> FloatArray:
    count = len(remaining)
    mean_alpha = alpha.sum() / count
    q = mean_alpha / (mean_alpha - 1) if mean_alpha > 1 else math.inf
    cumulative = (np.arange(count + 1) / count) ** q
    shares = np.empty(count)
    shares[remaining.argsort(kind="stable")[::-1]] = cumulative[1:] - cumulative[:-1]
    return shares * _paper_power(count, budget, price)


def _paper_power(count: int, budget: float, price: float) -> float:
    return min(count / price, budget) if price else budget


def reference_simulate(
    rule: ReferenceRule,
    jobs: Jobs,
    problem: Problem,
    slot: float | None = None,
    max_hold: float | None = None,
) -> ReferenceOutcome:
    """What `simulate` must give."""
    alphas, weights = jobs.alphas(problem.alpha), jobs.weights()
    release = jobs.arrival if slot is None else np.ceil(jobs.arrival / slot - ROUNDING) * slot
    upcoming = jobs.arrival.argsort(kind="stable")[::-1].tolist()
    remaining, completion, energy = jobs.size.copy(), np.zeros(len(jobs)), np.zeros(len(jobs))
    done_below = ROUNDING * jobs.size
    queue = np.zeros(0, dtype=np.int64)
    time = energy_cost = 0.0

    with np.errstate(divide="ignore", over="ignore"):
        while upcoming or len(queue):
            if len(queue) == 0:
                time = max(time, release[upcoming[-1]])
            while upcoming and release[upcoming[-1]] <= time:
                queue = np.append(queue, upcoming.pop())
            budget, budget_ends = level_at(problem.power_budget, time)
            price, price_ends = level_at(problem.energy_weight, time)

            left, alpha = remaining[queue], alphas[queue]
            power = rule(left, alpha, budget, price)
            speed = power ** (1 / alpha)
            if slot is None:
                event = min(
                    release[upcoming[-1]] if upcoming else math.inf, budget_ends, price_ends
                )
                step = min((left / speed).min(), max_hold or math.inf, event - time)
                used = power * step
                time = event if step >= (event - time) * (1 - ROUNDING) else time + step
            else:
                step = slot
                used = power * np.minimum(left / speed, slot)
                time = (round(time / slot) + 1) * slot

            energy[queue] += used
            energy_cost += price * used.sum()
            remaining[queue] = left = left - speed * step
            is_done = left <= done_below[queue]
            completion[queue[is_done]] = time
            queue = queue[~is_done]

    flow = completion - jobs.arrival
    cost = float(weights @ flow + energy_cost)
    return ReferenceOutcome(cost, flow.sum(), energy.sum(), completion, energy)


def level_at(level: float | Piecewise, time: float) -> tuple[float, float]:
    """The value at `time`, and when it next changes."""
    if not isinstance(level, Piecewise):
        return level, math.inf
    times, values = level.times, level.values
    if level.period is not None:
        cycles = math.floor(time / level.period) + np.arange(-1, 3)
        times = (cycles[:, None] * level.period + times).ravel()
        values = np.tile(values, len(cycles))
    is_past = times <= time * (1 + ROUNDING)
    value = values[is_past][-1]
    changes = times[~is_past & (values != value)]
    return float(value), float(changes[0]) if len(changes) else math.inf
