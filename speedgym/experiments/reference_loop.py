"""The dynamics of both machines and three rules as plain NumPy loops: slow, and easy to check.

This is the only second copy of either. It is the oracle of the tests and the baseline of
`speedgym speed`, so it shares no code with the compiled core.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from speedgym.model.curve import Curve
from speedgym.model.jobs import Jobs
from speedgym.model.piecewise import Piecewise
from speedgym.model.problem import Problem
from speedgym.support.arrays import FloatArray, IntArray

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
                next_arrival = release[upcoming[-1]] if upcoming else math.inf
                event = min(next_arrival, budget_ends, price_ends)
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


class PlainQueue(NamedTuple):
    """The queued jobs, oldest first. `worked` is the time that each has spent working."""

    index: IntArray  # type: ignore[assignment]
    held: FloatArray
    worked: FloatArray
    budget: float


# From the queue to each job's share, and a hold.
PlainRule: TypeAlias = Callable[[PlainQueue], tuple[FloatArray, float]]


class MachineOutcome(NamedTuple):
    cost: float
    energy: float
    completion: FloatArray
    start: FloatArray
    wait: FloatArray
    restarts: FloatArray


def reference_simulate_machine(
    rule: PlainRule, jobs: Jobs, problem: Problem, slot: float | None = None
) -> MachineOutcome:
    """What `simulate` must give for jobs with curves."""
    curves, remaining = list(jobs.curves()), jobs.size.copy()
    release = jobs.arrival if slot is None else np.ceil(jobs.arrival / slot - ROUNDING) * slot
    upcoming = jobs.arrival.argsort(kind="stable")[::-1].tolist()
    completion, held, restarting, worked, restarts = np.zeros((5, len(jobs)))
    start, queue = np.full(len(jobs), np.nan), np.zeros(0, dtype=np.int64)
    time = energy = energy_cost = 0.0

    with np.errstate(divide="ignore"):
        while upcoming or len(queue):
            if len(queue) == 0:
                time = max(time, release[upcoming[-1]])
            while upcoming and release[upcoming[-1]] <= time:
                queue = np.append(queue, upcoming.pop())
            budget, budget_ends = level_at(problem.power_budget, time)
            price, price_ends = level_at(problem.energy_weight, time)

            shares, hold = rule(PlainQueue(queue, held[queue], worked[queue], budget))
            shares = shares.clip(0, 1)
            offers = shares / max(shares.sum(), 1) * budget
            taken, power, speed = _points([curves[job] for job in queue], offers, problem)
            changed = queue[(taken > 0) & (taken != held[queue]) & ~np.isnan(start[queue])]
            restarting[queue[taken == 0]], restarting[changed] = 0, problem.restart
            restarts[changed] += 1
            start[queue[(taken > 0) & np.isnan(start[queue])]], held[queue] = time, taken

            to_end = restarting[queue] + remaining[queue] / speed
            if slot is None:
                next_arrival = release[upcoming[-1]] if upcoming else math.inf
                event = min(next_arrival, budget_ends, price_ends)
                step = min(to_end.min(), hold, event - time)
                time = event if step >= (event - time) * (1 - ROUNDING) else time + step
            else:
                step, time = slot, (round(time / slot) + 1) * slot

            busy = np.minimum(to_end, step) * (taken > 0)
            working = np.maximum(busy - restarting[queue], 0)
            energy, energy_cost = energy + power @ busy, energy_cost + price * (power @ busy)
            restarting[queue] = np.maximum(restarting[queue] - step, 0)
            worked[queue] += working
            remaining[queue] -= speed * working
            is_done = (to_end <= step) | (remaining[queue] <= ROUNDING * jobs.size[queue])
            completion[queue[is_done]] = time
            queue = queue[~is_done]

    flow = completion - jobs.arrival
    cost = float(jobs.weights() @ flow + energy_cost)
    return MachineOutcome(cost, energy, completion, start, flow - worked, restarts)


def _points(curves: list[Curve], offers: FloatArray, problem: Problem) -> FloatArray:
    """Each job's processors, power and speed."""
    chosen, free = np.zeros((3, len(curves))), problem.processors or math.inf
    for job in np.flatnonzero(offers):
        curve = curves[job]
        fits = (curve.power <= offers[job] * (1 + 1e-6)) & (curve.processors <= free)
        if fits.any():
            point = (curve.speed * fits).argmax()
            chosen[:, job] = curve.processors[point], curve.power[point], curve.speed[point]
            free -= curve.processors[point]
    return chosen


def easy(jobs: Jobs, processors: int) -> PlainRule:
    """For rigid jobs with widths and estimates, under a budget that equals the processors."""

    def rule(queue: PlainQueue) -> tuple[FloatArray, float]:
        assert jobs.width is not None and jobs.estimate is not None
        width, runs = jobs.width[queue.index], queue.held > 0
        ends = np.maximum(jobs.estimate[queue.index] - queue.worked, 0)
        free, reserved, spare = processors - width[runs].sum(), None, 0.0
        for job in np.flatnonzero(~runs):
            if reserved is None and width[job] > free:
                order = ends[runs].argsort()
                is_enough = free + width[runs][order].cumsum() >= width[job]
                reserved = ends[runs][order][is_enough.argmax()]
                spare = free + width[runs & (ends <= reserved)].sum() - width[job]
            elif width[job] <= free:
                is_late = reserved is not None and ends[job] > reserved
                if not is_late or width[job] <= spare:
                    runs[job], free, spare = True, free - width[job], spare - is_late * width[job]
        return width * runs / queue.budget, math.inf

    return rule
