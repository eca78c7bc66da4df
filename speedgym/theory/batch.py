"""The exact optimum when all jobs arrive together.

Number the jobs from the largest, and let z_i be the weight of the first i. While i jobs remain,
a unit of speed costs at best D_i = min over K <= budget of (z_i + price K) / K^(1/alpha). The
optimum is the sum of size_i (D_i^q - D_(i-1)^q)^(1/q), with q = alpha / (alpha - 1).
"""

import math

import numpy as np

from speedgym.compiled.decorators import kernel
from speedgym.compiled.loops import blocks
from speedgym.compiled.powers import exp2
from speedgym.compiled.simd import broadcast, load, total
from speedgym.model.calendar import levels_at
from speedgym.model.jobs import Jobs, require_jobs
from speedgym.model.problem import Problem, require_problem
from speedgym.rules.energy import log_value
from speedgym.support.arrays import FloatArray, IntArray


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
        _ranked_optimum(size, weight, larger, alpha, price * budget) / budget ** (1 / alpha)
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


@kernel
def _ranked_optimum(
    size: FloatArray, weight: FloatArray, larger: FloatArray, alpha: float, full_price: float
) -> float:
    """With the budget as the unit of power. `larger` is the weight of the jobs before each."""
    cost = broadcast(0.0)
    for job in blocks(len(size)):
        before, own = load(larger, job, 0.0), load(weight, job, 1.0)
        cost += exp2(log_value(before, own, broadcast(alpha), full_price)) * load(size, job, 0.0)
    return float(total(cost))
