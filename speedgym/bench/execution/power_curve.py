"""An episode's total power over time, as a few hundred numbers however long it is."""

from collections.abc import Callable
from typing import Any

import numpy as np

from speedgym.bench.results.records import PowerCurve
from speedgym.model.jobs import Jobs
from speedgym.model.outcome import Outcome
from speedgym.model.piecewise import Piecewise
from speedgym.model.policy import Policy
from speedgym.model.problem import Problem
from speedgym.model.simulate import simulate
from speedgym.model.trajectory import Trajectory, record
from speedgym.support.arrays import FloatArray

SPANS = 300

# A recorded step takes about 200 bytes. An episode of up to MOST_JOBS is recorded as it is played;
# of any other, about the first REPLAYED_STEPS are played again.
MOST_JOBS = 50_000
REPLAYED_STEPS = 40_000


def _is_short(jobs: Jobs, problem: Problem, slot: float | None, max_hold: float | None) -> bool:
    """Whether it is known beforehand that the whole episode can be recorded."""
    levels = problem.power_budget, problem.energy_weight
    has_ticks = slot or max_hold or any(isinstance(level, Piecewise) for level in levels)
    return not has_ticks and len(jobs) <= MOST_JOBS


def play_and_draw(
    new_policy: Callable[[], Policy], jobs: Jobs, problem: Problem, **options: Any
) -> tuple[Outcome, PowerCurve | None]:
    """The outcome of `simulate`, with the power over time. `new_policy()` gives the policy."""
    if _is_short(jobs, problem, options["slot"], options["max_hold"]):
        trajectory = record(new_policy(), jobs, problem, per_job=False, **options)
        return trajectory.outcome, _curve(trajectory, None)
    outcome = simulate(new_policy(), jobs, problem, **options)
    count = len(jobs) * REPLAYED_STEPS // outcome.steps
    return outcome, _curve_of_start(
        new_policy(), jobs, problem, count, options | {"progress": None}
    )


def _curve_of_start(
    policy: Policy, jobs: Jobs, problem: Problem, count: int, options: dict[str, Any]
) -> PowerCurve | None:
    """A policy cannot see ahead, so the first `count` jobs alone fix it until the next arrives."""
    end = None
    if count < len(jobs):
        end = float(np.partition(jobs.arrival, count)[count])
        if not (earlier := int(np.count_nonzero(jobs.arrival < end))):
            return None
        jobs = jobs.earliest(earlier)
    return _curve(record(policy, jobs, problem, per_job=False, **options), end)


def _curve(trajectory: Trajectory, end: float | None) -> PowerCurve:
    energy = np.append(trajectory.clocks["energy"][1:], trajectory.outcome.energy)
    return curve_of_steps(trajectory.time, trajectory.duration, energy, end is None, end)


def curve_of_steps(
    starts: FloatArray,
    durations: FloatArray,
    energy: FloatArray,
    whole: bool,
    end: float | None = None,
) -> PowerCurve:
    """`energy` is the total as each step ends. The curve runs to `end`, or to the last step's."""
    times = np.maximum.accumulate(np.column_stack([starts, starts + durations]).ravel())
    edges = np.linspace(0, end or times[-1], SPANS + 1)
    power = np.diff(np.interp(edges, times, np.append(0, np.repeat(energy, 2)[:-1]))) / edges[1]
    return PowerCurve(float(edges[-1]), whole, [float(f"{k:.5g}") for k in power.clip(0)])
