"""95% intervals from the episodes' costs, and for a group from those of its runs too.

Costs have the shape (episodes,) or (runs, episodes). A group's figure is the interquartile mean of
its runs, as in Agarwal et al., "Deep Reinforcement Learning at the Edge of the Statistical
Precipice" (NeurIPS 2021). Their bootstrap is far too narrow for a few runs. So each source of luck
gets Student's margin with its own degrees of freedom, and the margins add in squares (Banerjee).
"""

import math
from typing import TypeAlias

import numpy as np

from speedgym.support.arrays import FloatArray, IntArray

Interval: TypeAlias = tuple[float, float]

_CONFIDENCE = 0.95


def mean_interval(costs: FloatArray) -> Interval | None:
    """For the mean cost, cut off at 0. One run of one episode gives none."""
    if costs.size < 2:
        return None
    mean, margin = mean_and_margin(costs)
    return max(0.0, mean - margin), mean + margin


def mean_and_margin(values: FloatArray) -> tuple[float, float]:
    episodes, of_runs = _middle(values)
    return float(episodes.mean()), math.hypot(_margin(episodes), of_runs)


def ratio_interval(costs: FloatArray, baseline_costs: FloatArray) -> Interval | None:
    """For mean cost over mean baseline cost, where both met the same episodes.

    This is the delta method on the ratio's logarithm. What the two share, such as a heavy
    episode, cancels within each pair.
    """
    if costs.size < 2 and baseline_costs.size < 2:
        return None
    (own, of_runs), (other, of_other_runs) = _middle(costs), _middle(baseline_costs)
    mean, other_mean = float(own.mean()), float(other.mean())
    paired = _margin(own / mean - other / other_mean)
    factor = math.exp(math.hypot(paired, of_runs / mean, of_other_runs / other_mean))
    return mean / other_mean / factor, mean / other_mean * factor


def middle_runs(means: FloatArray) -> IntArray:
    """The places of the runs, along the first axis, without the best and the worst quarter."""
    quarter = len(means) // 4
    return np.argsort(means, axis=0, kind="stable")[quarter : len(means) - quarter]


def interquartile_mean(means: FloatArray) -> FloatArray:
    """Along the first axis. Of fewer than four runs it is the plain mean."""
    return np.asarray(np.take_along_axis(means, middle_runs(means), axis=0).mean(axis=0))


def _middle(costs: FloatArray) -> tuple[FloatArray, float]:
    """Each episode's mean over the middle runs, and the margin for the luck of the runs.

    That is Yuen's for a trimmed mean, from the variance of the winsorized runs. Hers covers only
    93% at 4, 8 or 12 runs, so this divides by (kept - 1) ** 2 in place of kept * (kept - 1).
    """
    costs = np.atleast_2d(costs)
    means = costs.mean(axis=1)
    middle = middle_runs(means)
    kept, winsorized = len(middle), means.clip(means[middle[0]], means[middle[-1]])
    error = math.sqrt(len(means) * winsorized.var()) / (kept - 1) if kept > 1 else 0.0
    return costs[middle].mean(axis=0), error and _quantile(kept - 1) * error


def _margin(values: FloatArray) -> float:
    if len(values) < 2:
        return 0.0
    return float(_quantile(len(values) - 1) * values.std(ddof=1) / math.sqrt(len(values)))


def _quantile(degrees_of_freedom: int) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(degrees_of_freedom, (1 + _CONFIDENCE) / 2))
