import numpy as np
import pytest

from speedgym import Jobs, Problem, Scenario, scenario, workloads
from speedgym.workloads import families, seeds


@pytest.mark.parametrize(
    "sizes",
    [
        workloads.Constant(2),
        workloads.Exponential(2),
        workloads.Uniform(1, 3),
        workloads.LogNormal(2, 1),
        workloads.BoundedPareto(mean=2),
        workloads.BoundedPareto(shape=1, high=100, mean=2),
        workloads.Choice([1, 3]),
    ],
)
def test_sizes_have_the_mean_that_was_asked_for(sizes):
    assert sizes(np.random.default_rng(0), 2_000_000).mean() == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize(
    ("arrivals", "rate"), [(workloads.Poisson(6), 6), (workloads.Bursts(12, 5, 15), 3)]
)
def test_arrivals_have_their_long_run_rate(arrivals, rate):
    times = arrivals(np.random.default_rng(0), 1_000_000)
    assert (np.diff(times) >= 0).all()
    assert len(times) / times[-1] == pytest.approx(rate, rel=0.02)


def test_bursts_start_on():
    rng = np.random.default_rng(0)
    first = [workloads.Bursts(12, 5, 15)(rng, 1)[0] for _ in range(2000)]
    assert np.median(first) == pytest.approx(np.log(2) / 12, rel=0.1)


def test_an_alpha_overrides_the_jobs_own():
    assert set(scenario("mixed").sample(0).alpha) == {1.12, 1.45, 3}
    overridden = scenario("mixed", alpha=2)
    assert (overridden.sample(0).alpha, overridden.problem.alpha) == (None, 2)


def test_slowdown_weighs_jobs_by_their_inverse_size():
    jobs = scenario("slowdown").sample(0)
    assert jobs.weight * jobs.size == pytest.approx(1)


def test_a_users_own_function_composes():
    workload = workloads.Generated(lambda rng, count: np.arange(count), workloads.Constant(), 3)
    assert Scenario(workload, Problem()).sample(0) == Jobs([0, 1, 2], [1, 1, 1])


def test_training_validation_and_evaluation_seeds_never_meet():
    last_run = 2**32 - 1
    assert seeds.evaluation_seeds(2**63, 10**7)[-1] < seeds.training_seeds(0)[0]
    assert seeds.training_seeds(last_run)[-1] < seeds.validation_seeds(0, 1)[0]
    with pytest.raises(ValueError, match="seed"):
        seeds.evaluation_seeds(seeds.training_seeds(0)[0], 1)


def test_the_wide_family_is_wide():
    rng = np.random.default_rng(0)
    draws = [families.draw_wide(rng) for _ in range(1500)]
    alphas = [problem.alpha for _, problem in draws]
    assert min(alphas) < 1.05 < 5 < max(alphas)
    assert max(len(jobs) for jobs, _ in draws) > 1000
    for has_it in (
        lambda jobs, problem: jobs.weight is not None,
        lambda jobs, problem: jobs.alpha is not None,
        lambda jobs, problem: not jobs.arrival.any(),
        lambda jobs, problem: problem.calendar.shape[2] > 2,
    ):
        assert 0.1 < np.mean([has_it(*draw) for draw in draws]) < 0.5
