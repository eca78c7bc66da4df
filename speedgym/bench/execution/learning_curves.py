"""The learning curve of a row: that of its training run, or of a group's runs together."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from speedgym.agents import Agent
from speedgym.bench.results.intervals import interquartile_mean, runs_interval
from speedgym.bench.results.records import LearningCurve

# Runs of one length stop a few steps apart. One that got this close to a step counts there.
_CLOSE = 0.95


def learning_curve(name: str, runs: Sequence[Agent]) -> LearningCurve | None:
    """None unless a run has a `curve`."""
    curves = [_own(name, points) for run in runs if (points := getattr(run, "curve", None))]
    return _together(curves) if len(curves) > 1 else next(iter(curves), None)


def _own(name: str, points: list[dict[str, Any]]) -> LearningCurve:
    steps, seconds, costs = (
        [float(point[key]) for point in points] for key in ("steps", "seconds", "cost")
    )
    rules = {str(rule): float(cost) for rule, cost in points[-1]["rules"].items()}
    return LearningCurve(name, steps, seconds, costs, rules)


def _together(curves: list[LearningCurve]) -> LearningCurve:
    """At each step of the longest run, the interquartile mean of the runs that got there."""
    longest = max(curves, key=lambda curve: curve.steps[-1])
    shared = [rule for rule in longest.rules if all(curve.rules.get(rule) for curve in curves)]
    # Each run validates on episodes of its own. How heavy those are must not pass for skill.
    weights = np.array([curve.rules[shared[0]] if shared else 1.0 for curve in curves])
    scales = weights.mean() / weights
    costs = np.array([np.interp(longest.steps, curve.steps, curve.costs) for curve in curves])
    ends = np.array([curve.steps[-1] for curve in curves])
    at_steps = [
        (scales * column)[ends >= _CLOSE * step]
        for step, column in zip(longest.steps, costs.T, strict=True)
    ]
    return LearningCurve(
        longest.agent,
        longest.steps,
        longest.seconds,
        [float(interquartile_mean(each)) for each in at_steps],
        {rule: float(np.mean(scales * [each.rules[rule] for each in curves])) for rule in shared},
        band=[runs_interval(each[:, None]) for each in at_steps],
    )
