"""The families of real machines that `set-ppo` is trained on. No job log is among them."""

import dataclasses

import numpy as np

from speedgym.model.curve import PROCESSORS, SPEED, Curve, Curves
from speedgym.model.jobs import Jobs
from speedgym.model.piecewise import Piecewise, as_piecewise
from speedgym.model.problem import Problem
from speedgym.workloads.arrivals import Bursts, Poisson
from speedgym.workloads.cluster_scenarios import CLUSTER_SCENARIOS
from speedgym.workloads.family import draw_log_like, log_uniform, pick

NAME = "machines"
MOST_POINTS = 7
_LOG_JOBS = 500


def draw_machines(rng: np.random.Generator, clairvoyant: bool = True) -> tuple[Jobs, Problem]:
    """One episode and its problem. Where sizes are hidden, more of them are shaped like a log."""
    odds = {"named": 58, "varied": 32, "other curves": 6, "log": 4 if clairvoyant else 40}
    kind = pick(rng, odds)
    if kind == "log":
        return _draw_log(rng)
    if kind == "other curves":
        jobs, problem = _draw_other_curves(rng)
    else:
        named = pick(rng, {"elastic": 3, "capped": 2, "carbon": 2, "rigid": 3})
        jobs, problem = CLUSTER_SCENARIOS[named].draw(rng)
        if kind == "varied":
            jobs, problem = _varied(rng, jobs, problem)
    return jobs if kind == "named" or rng.random() < 0.5 else _with_estimates(rng, jobs), problem


def _varied(rng: np.random.Generator, jobs: Jobs, problem: Problem) -> tuple[Jobs, Problem]:
    """A machine of another size, at another load, with other restarts and spread of sizes."""
    assert problem.processors is not None
    processors = 8 * round(problem.processors * log_uniform(rng, 0.7, 4) / 8)
    scale, budget = processors / problem.processors, as_piecewise(problem.power_budget)
    stretch = jobs.size ** rng.uniform(-0.3, 0.3)
    stretch *= jobs.size.sum() / (jobs.size * stretch).sum()
    jobs = dataclasses.replace(
        jobs,
        arrival=jobs.arrival / (scale * rng.uniform(0.6, 1.15)),
        size=jobs.size * stretch,
        weight=rng.lognormal(0, 0.7, len(jobs)) if rng.random() < 0.1 else None,
        estimate=None if jobs.estimate is None else jobs.estimate * stretch,
    )
    return jobs, dataclasses.replace(
        problem,
        power_budget=Piecewise(budget.times, budget.values * scale, budget.period),
        processors=processors,
        restart=problem.restart * log_uniform(rng, 0.2, 5),
    )


def _draw_other_curves(rng: np.random.Generator) -> tuple[Jobs, Problem]:
    """Jobs that follow Amdahl's law or a power law, beside rigid ones."""
    processors, count = 2 ** int(rng.integers(4, 8)), 200
    widths = 2 ** rng.integers(1, min(processors.bit_length(), MOST_POINTS), 6)
    kinds = (
        *(Curve.amdahl(log_uniform(rng, 0.01, 0.3), width) for width in widths[:3]),
        *(Curve.power_law(rng.uniform(1.1, 2), width) for width in widths[3:5]),
        Curve.rigid(max(widths[5] // 4, 1)),
    )
    curves = Curves(kinds, rng.choice(len(kinds), count, p=rng.dirichlet(np.ones(len(kinds)))))
    size = rng.lognormal(0, rng.uniform(0.7, 1.6), count)
    area = size * np.array([kind.processors[0] for kind in kinds])[curves.kind]
    rate = rng.uniform(0.15, 0.7) * processors / area.mean()
    arrivals = Poisson(rate) if rng.random() < 0.5 else Bursts(2 * rate, 30 / rate, 30 / rate)
    budget = _cap(rng, processors, log_uniform(rng, 4, 30))
    price = 0 if rng.random() < 0.7 else log_uniform(rng, 0.02, 1)
    problem = Problem(2, budget, price, processors, log_uniform(rng, 0.002, 0.1))
    return Jobs(arrivals(rng, count), size, curve=curves), problem


def _draw_log(rng: np.random.Generator) -> tuple[Jobs, Problem]:
    """Rigid jobs that come in sessions, with widely spread run times and poor estimates."""
    drawn = draw_log_like(rng)[0].earliest(_LOG_JOBS)
    processors, count = round(log_uniform(rng, 32, 512)), len(drawn)
    exponents = np.log2(processors) * rng.beta(rng.uniform(0.5, 1.2), rng.uniform(1.5, 3), count)
    width = 2 ** np.where(rng.random(count) < 0.7, np.floor(exponents), exponents.round(1))
    widths, kind = np.unique(width.round().clip(max=processors).astype(int), return_inverse=True)
    run_time = drawn.size ** rng.uniform(0.7, 1)
    run_time *= rng.uniform(0.4, 0.85) * processors * np.ptp(drawn.arrival) / (run_time @ width)
    jobs = Jobs(drawn.arrival, run_time, curve=Curves(tuple(map(Curve.rigid, widths)), kind))
    usual = float(run_time.mean())
    budget = _cap(rng, processors, usual * log_uniform(rng, 2, 30))
    problem = Problem(2, budget, 0, processors, usual * log_uniform(rng, 0.004, 0.12))
    return _with_estimates(rng, jobs) if rng.random() < 0.9 else jobs, problem


def _cap(rng: np.random.Generator, processors: int, day: float) -> float | Piecewise:
    """Most often, a lower budget for a part of each day."""
    if rng.random() < 0.35:
        return processors
    lowered = processors * rng.uniform(0.5, 0.9)
    return Piecewise([0, day * rng.uniform(0.6, 0.85)], [processors, lowered], day)


def _with_estimates(rng: np.random.Generator, jobs: Jobs) -> Jobs:
    """As users give them: too long, and most of all for short jobs."""
    assert jobs.curve is not None
    points = jobs.curve.points[jobs.curve.kind]
    asked = points[:, PROCESSORS, 1] if jobs.width is None else jobs.width
    speeds = (points[:, SPEED] * (points[:, PROCESSORS] <= asked[:, None])).max(axis=1)
    run_time = jobs.size / speeds
    shortness = np.maximum(run_time.mean() / run_time, 1) ** rng.uniform(0, 0.7)
    excess = np.abs(rng.normal(size=len(jobs))) * (np.log(shortness) + rng.uniform(0.2, 1.5))
    return dataclasses.replace(jobs, estimate=run_time * np.exp(np.minimum(excess, 9)))
