import numpy as np
import pytest

from speedgym import Jobs, Piecewise, Problem
from speedgym.theory import batch_optimum
from tests.conic import conic_optimum
from tests.known_values import INSTANCES


@pytest.mark.parametrize("known", [each for each in INSTANCES if not each.jobs.arrival.any()])
def test_it_gives_the_known_optima(known):
    assert batch_optimum(known.jobs, known.problem) == pytest.approx(known.optimum, abs=1e-5)


@pytest.mark.parametrize("price", [0, 0.3, 5])
def test_it_agrees_with_a_solver_on_weights_that_favour_small_jobs(price):
    jobs, problem = Jobs([2, 2, 2], [1, 3, 1], weight=[4, 0.5, 2]), Problem(1.7, 3, price)
    assert batch_optimum(jobs, problem) == pytest.approx(conic_optimum(jobs, problem), rel=1e-6)


@pytest.mark.parametrize("alpha", [1, 1 + 1e-12, 1 + 1e-7])
def test_at_alpha_one_it_is_shortest_first_at_full_power(alpha):
    # At speed 2 the jobs finish at 1, 2.5 and 5, and their energy is their size.
    optimum = batch_optimum(Jobs([0, 0, 0], [5, 2, 3]), Problem(alpha, 2, 0.5))
    assert optimum == pytest.approx(8.5 + 5, rel=1e-5)


def test_it_takes_the_levels_that_hold_once_the_jobs_arrive():
    assert batch_optimum(Jobs([7], [6]), Problem(2, Piecewise([0, 5], [1, 9]), 0)) == pytest.approx(
        2
    )


def test_many_jobs_near_alpha_one_do_not_overflow():
    count = 100_000
    optimum = batch_optimum(Jobs(np.zeros(count), np.ones(count)), Problem(1.0001, 1, 0))
    assert optimum == pytest.approx(count * (count + 1) / 2, rel=2e-3)


@pytest.mark.parametrize(
    ("jobs", "problem", "cause"),
    [
        (Jobs([0, 1], [1, 1]), Problem(), "different times"),
        (Jobs([0, 0], [1, 1], alpha=[2, 3]), Problem(), "differ in alpha"),
        (Jobs([0, 0], [2, 1], weight=[3, 1]), Problem(), "higher weight"),
        (Jobs([0], [1]), Problem(2, Piecewise([0, 1], [1, 2])), "changes"),
        ([1, 2], Problem(), "pass speedgym.Jobs"),
    ],
)
def test_it_says_why_the_closed_form_fails(jobs, problem, cause):
    with pytest.raises(ValueError, match=cause):
        batch_optimum(jobs, problem)
