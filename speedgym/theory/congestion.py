"""How long a long log's queue will be, told in a moment. Every event touches every queued job."""

import dataclasses
import math

import numpy as np

from speedgym.model.curve import POWER, PROCESSORS, SPEED
from speedgym.model.jobs import Jobs
from speedgym.model.piecewise import Piecewise, as_piecewise
from speedgym.model.problem import Problem
from speedgym.rules.catalogue import RULES
from speedgym.support.arrays import FloatArray
from speedgym.theory.rivals import play_under

_SAMPLE = 5000


def usual_queue(jobs: Jobs, problem: Problem) -> float:
    """Roughly, how many jobs a job finds there as it arrives."""
    order = np.argsort(jobs.arrival, kind="stable")
    if jobs.curve is not None:
        return _found(jobs.arrival[order], _as_a_liquid(jobs, problem, order))
    # One job in k, on a k-th of the budget, gets the power that it would among all.
    every, budget = math.ceil(len(jobs) / _SAMPLE), as_piecewise(problem.power_budget)
    some, part = jobs.take(order[::every]), budget.values / every
    smaller = dataclasses.replace(
        problem, power_budget=Piecewise(budget.times, part, budget.period)
    )
    played = play_under(math.inf, RULES["equi"], some, smaller, None)
    return every * _found(some.arrival, played.completion) if played else 0.0


def _as_a_liquid(jobs: Jobs, problem: Problem, order: np.ndarray) -> FloatArray:
    """The completions, if each job in its turn could fill the machine with no waste."""
    assert jobs.curve is not None
    points, arrival = jobs.curve.points, jobs.arrival[order]
    budget = as_piecewise(problem.power_budget)(arrival).mean()
    part = np.maximum(
        points[:, PROCESSORS] / (problem.processors or math.inf), points[:, POWER] / budget
    )
    speed = points[:, SPEED]
    least = np.divide(part, speed, out=np.full_like(part, math.inf), where=speed > 0).min(axis=1)
    time = (jobs.size * least[jobs.curve.kind])[order]
    busy = np.cumsum(time)
    return np.asarray(busy + np.maximum.accumulate(arrival - (busy - time)))


def _found(arrival: FloatArray, completion: FloatArray) -> float:
    return float(np.mean(np.searchsorted(arrival, completion) - np.arange(len(arrival))))
