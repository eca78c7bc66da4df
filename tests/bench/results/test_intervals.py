import numpy as np
import pytest
import scipy.stats

from speedgym.bench.results.intervals import (
    interquartile_mean,
    mean_interval,
    ratio_interval,
    runs_interval,
)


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


@pytest.mark.parametrize("runs", range(1, 13))
def test_the_interquartile_mean_is_scipys_trimmed_mean(runs):
    means = np.random.default_rng(runs).gamma(2, size=(runs, 3))
    assert interquartile_mean(means) == pytest.approx(scipy.stats.trim_mean(means, 0.25))


def test_over_runs_alone_the_bootstrap_is_scipys():
    means = np.random.default_rng(0).normal(100, 5, 12)
    theirs = scipy.stats.bootstrap(
        [means],
        lambda sample, axis: scipy.stats.trim_mean(sample, 0.25, axis),
        method="percentile",
        random_state=0,
    )
    assert runs_interval(means[:, None]) == pytest.approx(theirs.confidence_interval, abs=0.3)


def test_heavy_episodes_cancel_in_a_groups_ratio_but_not_in_its_cost():
    baseline = np.array([[1.0, 50.0, 3000.0]])
    costs = np.repeat(0.9 * baseline, 5, axis=0)
    assert runs_interval(costs, baseline) == pytest.approx((0.9, 0.9))
    low, high = runs_interval(costs)
    assert high > 10 * low


def test_the_interval_of_ten_runs_holds_the_true_ratio_about_95_times_in_100():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(200):
        baseline = rng.gamma(8, size=(1, 10))
        costs = baseline * rng.normal(0.9, 0.02, (10, 1)) * rng.normal(1, 0.03, 10)
        low, high = runs_interval(costs, baseline)
        covered += low < 0.9 < high
    assert 0.88 < covered / 200 < 0.99
