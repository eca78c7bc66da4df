import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from speedgym import Jobs, Problem, agents, simulate
from speedgym.theory import (
    batch_optimum,
    best_beta,
    equi_batch_bound,
    equi_batch_ratio,
    lcfs_bound,
    lower_bound,
)
from tests import strategies

plain_jobs = strategies.jobs(most=25, own_alphas=False, weights=False)
budgets = st.sampled_from([0.5, 2.0, 100.0])


def test_the_bounds_are_the_papers():
    assert (equi_batch_bound(2), equi_batch_bound(2, energy=False)) == (6, 3)
    # The paper rounds these up to 693, 680 and 345.
    assert lcfs_bound(2, 1 / 6) == pytest.approx(688.2, abs=0.05)
    assert lcfs_bound(3, 1 / 6) == pytest.approx(679.1, abs=0.05)
    assert lcfs_bound(2, 1 / 6, energy=False) == pytest.approx(344.1, abs=0.05)


@pytest.mark.parametrize("alpha", [1 + 1e-9, 1.01, 1.2, 2, 3, 1e9])
def test_no_nearby_beta_beats_the_best(alpha):
    beta = best_beta(alpha)
    assert lcfs_bound(alpha, beta) < min(lcfs_bound(alpha, beta * f) for f in (0.5, 0.99, 1.01))


@pytest.mark.parametrize(("alpha", "beta"), [(2, 0.5), (1.2, 1 / 6), (2, 1), (2, 7)])
def test_it_says_where_the_theorems_condition_fails(alpha, beta):
    with pytest.raises(ValueError, match=r"condition fails.*needs beta below 0\.\d"):
        lcfs_bound(alpha, beta)


@pytest.mark.parametrize("guarantee", [equi_batch_bound, best_beta, lambda a: lcfs_bound(a, 0.1)])
def test_the_paper_proves_nothing_at_alpha_one(guarantee):
    with pytest.raises(ValueError, match="proves no bound"):
        guarantee(1)


@pytest.mark.parametrize("alpha", [1, 1.3, 2])
def test_equal_jobs_reach_equis_exact_ratio(alpha):
    jobs, problem = Jobs(np.zeros(30), np.ones(30)), Problem(alpha, 4, 0)
    ratio = simulate(agents.EQUI(), jobs, problem).cost / batch_optimum(jobs, problem)
    assert equi_batch_ratio(alpha, 30) == pytest.approx(ratio)
    assert equi_batch_ratio(alpha) == pytest.approx(equi_batch_ratio(alpha, 10**5), rel=1e-4)


@given(plain_jobs, st.floats(1.01, 20), budgets, st.booleans())
def test_equi_keeps_its_batch_guarantees(jobs, alpha, budget, energy):
    jobs, problem = Jobs(np.zeros(len(jobs)), jobs.size), Problem(alpha, budget, float(energy))
    ratio = simulate(agents.EQUI(), jobs, problem).cost / batch_optimum(jobs, problem)
    assert ratio <= equi_batch_bound(alpha, energy)
    assert energy or ratio <= equi_batch_ratio(alpha, len(jobs)) * (1 + 1e-9)


@given(plain_jobs, st.floats(1.1, 20), budgets, st.booleans())
def test_fractional_lcfs_equi_keeps_its_guarantee(jobs, alpha, budget, energy):
    problem, beta = Problem(alpha, budget, float(energy)), best_beta(alpha)
    cost = simulate(agents.FractionalLCFSEQUI(beta), jobs, problem).cost
    assert cost <= lcfs_bound(alpha, beta, energy) * lower_bound(jobs, problem, effort=0.05)
