"""The job sets that the worst-case search moves through: patterns, and small changes to them.

A job set is an array of shape (2, jobs): the logarithm of each job's size, and of the gap after
its arrival, in the work that one job alone could do in that time.
"""

import math

import numpy as np

from speedgym.model.calendar import levels_at
from speedgym.model.jobs import Jobs
from speedgym.model.problem import Problem
from speedgym.support.arrays import FloatArray

SIZE, GAP = 0, 1
# Logarithms stay within this, so that a long stream's shortest gaps still survive rounding.
WIDEST = 12.0

KNOTS = 5
# A pattern is a stream. Its sizes, and its gaps over its sizes, run through knots. It opens with a
# batch, and in every period the last few jobs are odd ones.
PATTERN_BOUNDS = [
    (0.0, 1.0),  # the number of jobs, on a logarithmic scale up to the most allowed
    (-0.3, 1.0),  # the part of them that is in the batch
    (-8.0, 4.0),  # the batch's sizes against the stream's
    (1.0, 13.0),  # the period
    (0.0, 1.0),  # the part of a period that is odd
    (-10.0, 4.0),  # the odd jobs' sizes against the others'
    (-10.0, 4.0),  # and their gaps
    *[(-4.0, 4.0)] * KNOTS,
    *[(-5.0, 1.0)] * KNOTS,
]


def from_pattern(pattern: FloatArray, most_jobs: int) -> FloatArray:
    """The job set of a point within PATTERN_BOUNDS."""
    scale, batch_part, batch_size, period, odd_part, odd_size, odd_gap = pattern[: -2 * KNOTS]
    count = round(2 * (most_jobs / 2) ** math.sqrt(scale))
    place, knots = np.linspace(0, 1, count), np.linspace(0, 1, KNOTS)
    size = np.interp(place, knots, pattern[-2 * KNOTS : -KNOTS])
    gap = size + np.interp(place, knots, pattern[-KNOTS:])
    is_odd = np.arange(count) % int(period) >= int(period) * (1 - odd_part)
    in_batch = place < batch_part
    size += np.where(in_batch, batch_size, odd_size * is_odd)
    gap = np.where(in_batch, -WIDEST, gap + odd_gap * is_odd)
    return np.clip([size, gap], -WIDEST, WIDEST)


def changed(job_set: FloatArray, most_jobs: int, rng: np.random.Generator) -> FloatArray:
    """The job set with a run of jobs removed, repeated, or moved in size, in gap or in both."""
    count = job_set.shape[1]
    length = int((count + 1) ** (rng.random() ** 1.5))
    start = int(rng.integers(1 - length, count))
    run = np.arange(max(start, 0), min(start + length, count))
    kind = rng.random()
    if kind < 0.1 and count - len(run) >= 2:
        return np.delete(job_set, run, axis=1)
    if kind < 0.25 and count + len(run) <= most_jobs:
        return np.insert(job_set, [run[0]], job_set[:, run], axis=1)
    moved, rows = job_set.copy(), [[SIZE], [GAP], [SIZE, GAP]][rng.integers(3)]
    ends = rng.normal(0, 10 ** rng.uniform(-1.5, 0.5), 2)
    shift = np.linspace(ends[0], ends[1], len(run)) if rng.random() < 0.5 else ends[0]
    moved[rows, run[0] : run[-1] + 1] += shift
    return np.clip(moved, -WIDEST, WIDEST)


def as_jobs(job_set: FloatArray, problem: Problem) -> Jobs:
    """The jobs, in arrival order from time 0."""
    budget, price, _ = levels_at(problem.calendar, 0.0)
    speed = (min(budget, 1 / price) if price else budget) ** (1 / problem.alpha)
    size, gap = np.exp(job_set)
    return Jobs(np.append(0.0, np.cumsum(gap[:-1])), size * speed)
