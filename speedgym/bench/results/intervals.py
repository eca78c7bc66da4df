"""95% intervals from the episodes' costs, and for a group from those of its runs too.

A group's statistics follow Agarwal et al., "Deep Reinforcement Learning at the Edge of the
Statistical Precipice" (NeurIPS 2021).
"""

import math
from typing import TypeAlias

import numpy as np

from speedgym.support.arrays import FloatArray, IntArray

Interval: TypeAlias = tuple[float, float]

_CONFIDENCE = 0.95
_RESAMPLES = 2000
_DRAWS_AT_ONCE = 500_000
_EPISODES_SEED, _RUNS_SEED, _BASELINE_RUNS_SEED = range(3)


def mean_interval(costs: FloatArray) -> Interval | None:
    """Student's interval for the mean cost, cut off at 0. One episode gives none."""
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


def middle_runs(means: FloatArray) -> IntArray:
    """The places of the runs, along the first axis, without the best and the worst quarter."""
    quarter = len(means) // 4
    return np.argsort(means, axis=0, kind="stable")[quarter : len(means) - quarter]


def interquartile_mean(means: FloatArray) -> FloatArray:
    """Along the first axis. Of fewer than four runs it is the plain mean."""
    return np.asarray(np.take_along_axis(means, middle_runs(means), axis=0).mean(axis=0))


def runs_interval(costs: FloatArray, baseline_costs: FloatArray | None = None) -> Interval | None:
    """The bootstrap interval for the interquartile mean of the runs' mean costs, or for its ratio.

    Costs have the shape (runs, episodes). A resample draws episodes once, for every run of both
    sides, so that a ratio stays paired. Then each side draws its own runs.
    """
    if costs.size == 1 and (baseline_costs is None or baseline_costs.size == 1):
        return None
    resampled = _resampled(costs, _RUNS_SEED)
    if baseline_costs is not None:
        resampled /= _resampled(baseline_costs, _BASELINE_RUNS_SEED)
    low, high = np.quantile(resampled, [(1 - _CONFIDENCE) / 2, (1 + _CONFIDENCE) / 2])
    return float(low), float(high)


def _resampled(costs: FloatArray, runs_seed: int) -> FloatArray:
    runs, episodes = costs.shape
    rng, at_once = np.random.default_rng(_EPISODES_SEED), max(1, _DRAWS_AT_ONCE // episodes)
    means = np.empty((runs, _RESAMPLES))
    for first in range(0, _RESAMPLES, at_once):
        part = means[:, first : first + at_once]
        drawn = rng.integers(episodes, size=(part.shape[1], episodes))
        part[:] = [run[drawn].mean(axis=1) for run in costs]
    drawn = np.random.default_rng(runs_seed).integers(runs, size=means.shape)
    return interquartile_mean(np.take_along_axis(means, drawn, axis=0))
