"""The true optimum of a small instance, from a conic solver and none of the package's theory.

Given the order of events the problem is convex, so the optimum is the best over all orders.
"""

import itertools
import math

import cvxpy as cp
import numpy as np

from speedgym.model.piecewise import as_piecewise


def conic_optimum(jobs, problem):
    """For a budget and price without a period."""
    levels = as_piecewise(problem.power_budget), as_piecewise(problem.energy_weight)
    fixed = np.unique(np.concatenate([jobs.arrival, levels[0].times, levels[1].times]))
    fixed = fixed[fixed >= jobs.arrival.min()]
    best = math.inf
    for order in itertools.permutations(range(len(jobs))):
        # The i-th job to finish does so after the fixed time number `after[i]`, before the next.
        for after in itertools.combinations_with_replacement(range(len(fixed)), len(jobs)):
            if all(jobs.arrival[job] <= fixed[at] for job, at in zip(order, after, strict=True)):
                best = min(
                    best, _with_order(jobs, problem, fixed, dict(zip(order, after, strict=True)))
                )
    return best


def conic_slotted_optimum(jobs, problem, slot, slots):
    """The best of the schedules that end within this many slots."""
    starts = np.arange(slots) * slot
    lengths = np.full(slots, slot)
    return min(
        _solve(jobs, problem, starts, lengths, np.array(last), [], starts[list(last)] + slot)
        for last in itertools.product(range(slots), repeat=len(jobs))
        if (starts[list(last)] >= jobs.arrival).all()
    )


def _with_order(jobs, problem, fixed, finishes_after):
    """Intervals end at each fixed time and each completion. `stage` is the fixed time before."""
    stage, last = [], np.zeros(len(jobs), int)
    for at in range(max(finishes_after.values()) + 1):
        for job in (job for job, after in finishes_after.items() if after == at):
            last[job] = len(stage)
            stage.append(at)
        stage.append(at)
    stage = np.array(stage)
    lengths = cp.Variable(len(stage), nonneg=True)
    timing = [
        (stage == at) @ lengths == fixed[at + 1] - fixed[at]
        for at in range(min(stage[-1] + 1, len(fixed) - 1))
    ]
    completion = fixed[0] + (np.arange(len(stage)) <= last[:, None]) @ lengths
    return _solve(jobs, problem, fixed[stage], lengths, last, timing, completion)


def _solve(jobs, problem, starts, lengths, last, timing, completion):
    budget = as_piecewise(problem.power_budget)(starts)
    price = as_piecewise(problem.energy_weight)(starts)
    may_run = (starts >= jobs.arrival[:, None]) & (np.arange(len(starts)) <= last[:, None])
    job, interval = np.nonzero(may_run)
    energy, work = cp.Variable(len(job), nonneg=True), cp.Variable(len(job), nonneg=True)
    of_interval = (interval == np.arange(len(starts))[:, None]).astype(float)
    of_job = (job == np.arange(len(jobs))[:, None]).astype(float)
    constraints = [
        *timing,
        # work <= length * (energy / length) ** (1 / alpha)
        cp.PowCone3D(energy, of_interval.T @ lengths, work, 1 / jobs.alphas(problem.alpha)[job]),
        of_interval @ energy <= cp.multiply(budget, lengths),
        of_job @ work >= jobs.size,
    ]
    cost = jobs.weights() @ (completion - jobs.arrival) + price[interval] @ energy
    return cp.Problem(cp.Minimize(cost), constraints).solve(solver=cp.CLARABEL)
