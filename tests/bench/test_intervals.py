import numpy as np
import pytest
import scipy.stats

from speedgym.bench.intervals import (
    interquartile_mean,
    mean_interval,
    ratio_interval,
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


def test_heavy_episodes_cancel_in_a_groups_ratio_but_not_in_its_cost():
    baseline = np.array([[1.0, 50.0, 3000.0]])
    costs = np.repeat(0.9 * baseline, 5, axis=0)
    assert ratio_interval(costs, baseline) == pytest.approx((0.9, 0.9))
    low, high = mean_interval(costs)
    assert high > 10 * low


@pytest.mark.parametrize(("of_runs", "of_episodes"), [(0.05, 0), (0.02, 0.03), (0.001, 0.03)])
@pytest.mark.parametrize("runs", [2, 3, 4, 5, 6, 7, 8, 12, 20])
def test_a_groups_interval_holds_the_true_ratio_95_times_in_100(runs, of_runs, of_episodes):
    rng, covered = np.random.default_rng(0), 0
    for _ in range(1000):
        baseline = rng.gamma(8, size=(1, 20))
        costs = baseline * rng.normal(0.9, of_runs, (runs, 1)) * rng.normal(1, of_episodes, 20)
        low, high = ratio_interval(costs, baseline)
        covered += low < 0.9 < high
    assert 930 <= covered < 1000


@pytest.mark.parametrize("runs", [2, 3, 4, 8])
def test_it_also_holds_between_two_groups_and_for_a_groups_cost(runs):
    rng, ratios, means = np.random.default_rng(0), 0, 0
    for _ in range(1000):
        episodes = rng.gamma(50, 1 / 50, size=20)
        costs, baseline = (episodes * rng.normal(mean, 0.05, (runs, 1)) for mean in (0.9, 1))
        (low, high), (least, most) = ratio_interval(costs, baseline), mean_interval(costs)
        ratios, means = ratios + (low < 0.9 < high), means + (least < 0.9 < most)
    assert min(ratios, means) >= 930
