"""95% intervals from the episodes' costs. One episode gives none."""

import math
from typing import TypeAlias

from speedgym.support.arrays import FloatArray

Interval: TypeAlias = tuple[float, float]

_CONFIDENCE = 0.95


def mean_interval(costs: FloatArray) -> Interval | None:
    """Student's interval for the mean cost, cut off at 0."""
    if len(costs) < 2:
        return None
    mean, margin = float(costs.mean()), _margin(costs)
    return max(0.0, mean - margin), mean + margin


def ratio_interval(costs: FloatArray, baseline_costs: FloatArray) -> Interval | None:
    """The interval for mean cost over mean baseline cost, where both met the same episodes.

    This is the delta method on the ratio's logarithm. What the two share, such as a heavy
    episode, cancels within each pair.
    """
    if len(costs) < 2:
        return None
    mean, baseline_mean = float(costs.mean()), float(baseline_costs.mean())
    factor = math.exp(_margin(costs / mean - baseline_costs / baseline_mean))
    return mean / baseline_mean / factor, mean / baseline_mean * factor


def _margin(values: FloatArray) -> float:
    from scipy.special import stdtrit

    quantile = stdtrit(len(values) - 1, (1 + _CONFIDENCE) / 2)
    return float(quantile * values.std(ddof=1) / math.sqrt(len(values)))
