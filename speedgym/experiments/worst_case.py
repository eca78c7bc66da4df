"""Searching for the jobs on which an agent does worst against hindsight.

The search moves through *job sets*, arrays of shape (2, jobs): the logarithm of each job's size,
and of the gap after its arrival, in the work that one job alone could do in that time.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from speedgym import agents
from speedgym.agents.user_code import errors_of
from speedgym.model.calendar import levels_at
from speedgym.model.jobs import Jobs
from speedgym.model.problem import Problem, require_problem
from speedgym.model.simulate import is_compiled, simulate
from speedgym.rules.catalogue import RULES
from speedgym.support import checks
from speedgym.support.arrays import FloatArray
from speedgym.support.files import write_text
from speedgym.theory import hindsight
from speedgym.theory.bracketing import check_effort
from speedgym.theory.schedules import ScheduleSearch

# Job sets tried at an effort of 1: patterns, then changes to the worst of them.
PATTERNS, CHANGES = 12_000, 14_000
POPULATION = 48
# An agent in Python takes most of the time of a trial, so it gets this part of them.
PYTHON_PART = 0.25
QUICK_ROUNDS = 4
MOST_JOBS = 100_000


@dataclass(frozen=True)
class WorstCase:
    """Jobs, with an agent's cost on them and that of `hindsight` at its default effort."""

    agent: str
    problem: Problem
    jobs: Jobs
    cost: float
    hindsight_cost: float
    notes: tuple[str, ...] = ()  # the agent's

    @property
    def ratio(self) -> float:
        """A floor under the agent's competitive ratio, since hindsight is a real schedule."""
        return self.cost / self.hindsight_cost

    def save(self, path: str | Path) -> None:
        """Write the jobs as a CSV that `read_trace` reads back to the last digit."""
        rows = zip(self.jobs.arrival.tolist(), self.jobs.size.tolist(), strict=True)
        write_text(Path(path), "arrival,size\n" + "".join(f"{a!r},{x!r}\n" for a, x in rows))


def worst_case(
    agent: Any,
    problem: Problem,
    *,
    jobs: int = 200,
    effort: float = 1.0,
    seed: int = 0,
    clairvoyant: bool = True,
    progress: Callable[[int, int], None] | None = None,
) -> WorstCase:
    """Search for up to `jobs` jobs on which `agent` costs the most over hindsight.

    Differential evolution finds a pattern, and a climb then changes it a few jobs at a time. The
    same arguments give the same jobs.

    Args:
        agent: anything that `agents.make` takes.
        effort: scales the number of job sets tried.
        progress: called as `progress(done, total)` after each of them.
    """
    most_jobs = checks.whole_number("jobs", jobs, least=2, most=MOST_JOBS)
    rng = np.random.default_rng(checks.whole_number("seed", seed, least=0))
    problem, effort = require_problem(problem), check_effort(effort)
    policy = agents.make(agent, clairvoyant=clairvoyant)
    effort *= 1 if is_compiled(policy) else PYTHON_PART
    generations, changes = math.ceil(PATTERNS * effort / POPULATION), math.ceil(CHANGES * effort)
    objective = _Objective(
        policy, problem, clairvoyant, generations * POPULATION + changes, progress
    )

    pattern = _worst_pattern(objective, most_jobs, generations, rng)
    finalists = pattern, _climb(objective, pattern, most_jobs, changes, rng)
    return max(map(objective.in_full, finalists), key=lambda case: case.ratio)


@dataclass
class _Objective:
    policy: agents.Agent
    problem: Problem
    clairvoyant: bool
    total: int
    progress: Callable[[int, int], None] | None
    done: int = 0

    def quickly(self, job_set: FloatArray) -> float:
        """The agent's cost over that of a schedule that is a few rounds from a good rule."""
        jobs = as_jobs(job_set, self.problem)
        start = simulate(RULES["hesrpt-energy"], jobs, self.problem)
        search = ScheduleSearch(jobs, self.problem, None, start)
        search.start_from_order(start.completion)
        search.run(QUICK_ROUNDS, after_round=lambda: None)
        ratio = self._cost(jobs) / search.best.cost
        self.done += 1
        if self.progress:
            self.progress(min(self.done, self.total), self.total)
        return ratio

    def in_full(self, job_set: FloatArray) -> WorstCase:
        jobs = as_jobs(job_set, self.problem)
        best = hindsight(jobs, self.problem)
        notes = self.policy.notes
        return WorstCase(self.policy.name, self.problem, jobs, self._cost(jobs), best.cost, notes)

    def _cost(self, jobs: Jobs) -> float:
        with errors_of(self.policy.name):
            return simulate(self.policy, jobs, self.problem, clairvoyant=self.clairvoyant).cost


def _worst_pattern(
    objective: _Objective, most_jobs: int, generations: int, rng: np.random.Generator
) -> FloatArray:
    from scipy.optimize import differential_evolution

    def score(patterns: FloatArray) -> FloatArray:
        return -np.array([objective.quickly(from_pattern(each, most_jobs)) for each in patterns.T])

    low, high = np.transpose(PATTERN_BOUNDS)
    population = rng.uniform(low, high, (POPULATION, len(low)))
    # SciPy turns a ValueError from `score` into advice on its own arguments. Keep the agent's.
    try:
        found = differential_evolution(
            score,
            PATTERN_BOUNDS,
            strategy="currenttobest1bin",
            maxiter=generations - 1,
            init=population,
            tol=0,
            recombination=0.9,
            mutation=(0.4, 0.9),
            seed=rng,
            polish=False,
            updating="deferred",
            vectorized=True,
        )
    except RuntimeError as error:
        own = error.__cause__ or error
        raise own from own.__cause__
    return from_pattern(found.x, most_jobs)


def _climb(
    objective: _Objective,
    job_set: FloatArray,
    most_jobs: int,
    changes: int,
    rng: np.random.Generator,
) -> FloatArray:
    ratio = objective.quickly(job_set)
    for _ in range(changes):
        trial = changed(job_set, most_jobs, rng)
        if (trial_ratio := objective.quickly(trial)) > ratio:
            job_set, ratio = trial, trial_ratio
    return job_set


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
