import numpy as np
import pytest
import scipy.stats

from speedgym.bench.results.intervals import mean_interval, ratio_interval


def test_the_interval_of_a_mean_is_students():
    costs = np.array([9.0, 11.0, 10.5, 12.0, 8.0])
    assert mean_interval(costs) == pytest.approx(
        scipy.stats.ttest_1samp(costs, 0).confidence_interval(0.95)
    )


def test_one_episode_has_no_interval():
    assert mean_interval(np.array([3.0])) is None
    assert ratio_interval(np.array([3.0]), np.array([2.0])) is None


def test_what_two_agents_share_cancels_in_the_paired_interval():
    baseline = np.array([1.0, 50.0, 3000.0])
    assert ratio_interval(0.9 * baseline, baseline) == pytest.approx((0.9, 0.9))


def test_the_paired_interval_holds_the_true_ratio_95_times_in_100():
    rng = np.random.default_rng(0)
    baselines = rng.gamma(8, size=(3000, 40))
    costs = baselines * rng.normal(0.9, 0.05, baselines.shape)
    intervals = np.array([ratio_interval(*pair) for pair in zip(costs, baselines, strict=True)])
    covered = (intervals[:, 0] < 0.9) & (intervals[:, 1] > 0.9)
    assert covered.mean() == pytest.approx(0.95, abs=0.015)
