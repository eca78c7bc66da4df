"""The exact optimum when all jobs arrive together. `rules.optimal` has the formula."""

import math

import numpy as np

from speedgym.model.calendar import levels_at
from speedgym.model.jobs import Jobs, require_jobs
from speedgym.model.problem import Problem, require_problem
from speedgym.rules.optimal import ranked_optimum
from speedgym.support.arrays import IntArray


def batch_optimum(jobs: Jobs, problem: Problem) -> float:
    """The least cost of jobs that all arrive at one time.

    Raises:
        ValueError: where the closed form fails. It needs one arrival time, one alpha, a budget
            and price that no longer change, and weights that never favour a larger job.
    """
    if obstacle := closed_form_obstacle(require_jobs(jobs), require_problem(problem)):
        raise ValueError(
            f"batch_optimum has no closed form here: {obstacle}. "
            "Use lower_bound and hindsight, which take any instance."
        )
    order = _largest_first(jobs)
    budget, price, _ = levels_at(problem.calendar, float(jobs.arrival[0]))
    alpha = float(jobs.alphas(problem.alpha)[0])
    size, weight = jobs.size[order], jobs.weights()[order]
    larger = np.append(0.0, np.cumsum(weight[:-1]))
    return float(
        ranked_optimum(size, weight, larger, alpha, price * budget) / budget ** (1 / alpha)
    )


def closed_form_obstacle(jobs: Jobs, problem: Problem) -> str | None:
    """Why `batch_optimum` cannot take this instance, or None if it can."""
    if jobs.curve is not None or problem.machine_setting:
        return "this is a real machine"
    if np.ptp(jobs.arrival) > 0:
        return "the jobs arrive at different times"
    if np.ptp(jobs.alphas(problem.alpha)) > 0:
        return "the jobs differ in alpha"
    if levels_at(problem.calendar, float(jobs.arrival[0]))[2] < math.inf:
        return "power_budget or energy_weight changes after the jobs arrive"
    if (np.diff(jobs.weights()[_largest_first(jobs)]) < 0).any():
        return "a larger job has a higher weight than a smaller one"
    return None


def _largest_first(jobs: Jobs) -> IntArray:
    return np.lexsort((jobs.weights(), -jobs.size))
