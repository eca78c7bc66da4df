import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from speedgym import Jobs, Problem, Queue, agents, scenario, simulate
from speedgym.model.policy import unpack_queue
from speedgym.rules.optimal import clear_market, cost_to_drain
from speedgym.rules.ranking import count_larger
from tests.known_values import INSTANCES


def queue_of(remaining, alpha=2.0, budget=1.0, price=0.0, attained=0.0, weight=1.0):
    ones = np.ones(len(remaining))
    return Queue(
        remaining=np.array(remaining, float),
        attained=ones * attained,
        age=ones,
        alpha=ones * alpha,
        weight=ones * weight,
        power_budget=budget,
        energy_weight=price,
        next_power_budget=budget,
        next_energy_weight=price,
        time_to_change=0,
        arrival_rate=0,
    )


def shares(name, *arguments, **keywords):
    return agents.make(name)(queue_of(*arguments, **keywords))


def test_hesrpt_gives_the_smaller_of_two_jobs_three_quarters():
    assert shares("hesrpt", [1, 2]) == pytest.approx([0.75, 0.25])


@pytest.mark.parametrize("name", ["hesrpt", "hesrpt-energy"])
def test_at_alpha_one_hesrpt_is_srpt(name):
    assert shares(name, [3, 1, 2], alpha=1, price=0.1).tolist() == [0, 1, 0]


def test_the_papers_rules_spend_one_unit_a_job_over_the_price():
    assert shares("equi", [1, 2, 3], budget=10, price=2) == pytest.approx([0.05] * 3)


def test_lcfs_guards_its_ceiling_against_rounding():
    assert math.ceil(0.28 * 25) == 8
    assert shares("lcfs:0.28", np.ones(25)) == pytest.approx([0] * 18 + [1 / 7] * 7)


def test_srpt_and_fcfs_give_one_job_the_power_worth_spending():
    setting = {"alpha": 3, "budget": 10, "price": 0.5}  # 3 / (0.5 * 2) = 3
    assert shares("srpt", [2, 1, 3], **setting) == pytest.approx([0, 0.3, 0])
    assert shares("fcfs", [2, 1, 3], **setting) == pytest.approx([0.3, 0, 0])


@pytest.mark.parametrize(
    ("alpha", "budget", "price", "powers"),
    [
        ([2, 3, 1.5], 100, 0.5, [2, 4, 8]),  # weight / ((alpha - 1) price)
        ([2, 3, 1.5], 7, 0.5, [1, 2, 4]),  # the budget binds, and mu is 0.5
        ([2, 3, 1.5], 70, 0, [10, 20, 40]),
        ([1, 3, 1], 9, 1e6, [3, 0, 6]),  # at alpha 1 energy is the same at any speed
        (1, 7, 0, [1, 4, 2]),
    ],
)
def test_shadow_price_gives_each_job_what_it_would_draw_alone(alpha, budget, price, powers):
    given = shares("shadow-price", [1, 2, 3], alpha, budget, price, weight=[1, 4, 2])
    assert given * budget == pytest.approx(powers)


@pytest.mark.parametrize(
    ("alpha", "price", "powers"),
    [
        ([1, 2, 6], 0, [30, 60, 10]),  # in proportion to weight / alpha
        ([1, 2, 6], 0.35, [3, 6, 1]),  # a weight of 7 at a mean alpha of 3 is worth 7 / (2 * 0.35)
        (1, 1e6, [100 / 7, 400 / 7, 200 / 7]),
    ],
)
def test_fair_splits_the_power_worth_spending_by_weight_over_alpha(alpha, price, powers):
    given = shares("fair", [1, 2, 3], alpha, 100, price, weight=[1, 4, 2])
    assert given * 100 == pytest.approx(powers)


def test_shadow_price_has_its_documented_cost_without_sizes():
    agent, mixed = agents.make("shadow-price", clairvoyant=False), scenario("mixed")
    episodes = map(mixed.sample, range(200))
    costs = [simulate(agent, jobs, mixed.problem, clairvoyant=False).cost for jobs in episodes]
    assert np.mean(costs) == pytest.approx(123.9, abs=0.05)


def test_setf_advances_unlike_jobs_together_until_they_catch_up():
    # At speed 2, alpha 1 and 2 draw 2 + 4 = 6.
    given_shares, hold = shares("setf", [9] * 3, [1, 2, 2], budget=6, attained=np.array([1, 1, 4]))
    assert (*given_shares, hold) == pytest.approx([2 / 6, 4 / 6, 0, 1.5])


def exact_setf(jobs, problem):
    """Completions, from groups of jobs that have attained exactly the same work."""
    alphas, completion, time = jobs.alphas(problem.alpha), np.zeros(len(jobs)), 0.0
    upcoming, groups = list(np.argsort(jobs.arrival)), []  # [level, jobs], the lowest last
    while upcoming or groups:
        arrival = jobs.arrival[upcoming[0]] if upcoming else math.inf
        if not groups or arrival <= time:
            time = max(time, arrival)
            groups.append([0.0, [upcoming.pop(0)]])
            continue
        level, members = groups[-1]
        queued = [job for _, group in groups for job in group]
        worth = len(queued) / (problem.energy_weight * (alphas[queued].mean() - 1))
        spent, exponents = min(problem.power_budget, worth), alphas[members]
        speed = brentq(lambda s, k=spent, e=exponents: (s**e).sum() - k, 0, 1e3, xtol=1e-15)
        goal = min(jobs.size[members].min(), groups[-2][0] if groups[1:] else math.inf)
        if time + (goal - level) / speed > arrival:
            groups[-1][0], time = level + speed * (arrival - time), arrival
            continue
        time += (goal - level) / speed
        completion[members] = time
        groups[-1] = [goal, [job for job in members if jobs.size[job] > goal]]
        if groups[1:] and groups[-2][0] == goal:
            groups[-2][1] += groups[-1][1]
            groups.pop()
        elif not groups[-1][1]:
            groups.pop()
    return completion


@pytest.mark.parametrize("seed", range(6))
def test_setf_agrees_with_an_exact_computation(seed):
    rng = np.random.default_rng(seed)
    alpha = rng.choice([1.2, 2, 3], 60) if seed % 2 else None
    jobs = Jobs(np.round(rng.uniform(0, 12, 60), 1), rng.exponential(1, 60), alpha)
    problem = Problem(1.5, 6, 1)
    outcome = simulate(agents.make("setf"), jobs, problem, clairvoyant=False)
    assert outcome.completion == pytest.approx(exact_setf(jobs, problem), rel=1e-8)


@given(st.integers(0, 2**32), st.integers(1, 400), st.booleans())
def test_ranks_do_not_depend_on_the_last_decisions(seed, count, is_stale):
    rng = np.random.default_rng(seed)
    keys = np.round(rng.exponential(1, count), 1)
    expected = np.argsort(np.argsort(keys, kind="stable")[::-1])
    ranks = rng.permutation(count) * 2.0 if is_stale else expected.astype(float)
    ranks[-3:] = -1
    count_larger(keys, ranks)
    assert ranks.tolist() == expected.tolist()


@pytest.mark.parametrize("instance", INSTANCES[:5])
def test_the_cost_to_drain_a_batch_is_its_optimum(instance):
    jobs, problem = instance.jobs, instance.problem
    queue = queue_of(jobs.size, problem.alpha, problem.power_budget, problem.energy_weight)
    columns, now = unpack_queue(queue)
    cost = cost_to_drain(columns, now[0], np.empty(len(jobs)))
    assert cost == pytest.approx(instance.optimum, abs=1e-5)


@pytest.mark.parametrize("floor", [0.0, 50.0])
def test_the_market_equalizes_marginal_value(floor):
    values, alpha, result = np.array([3.0, 5.0, 4.0]), np.array([1.1, 2.0, 5.0]), np.empty(3)
    clear_market(np.log2(values / alpha), alpha, floor, result)
    marginal = values / alpha * result ** (1 / alpha - 1)
    assert marginal == pytest.approx([floor or marginal[0]] * 3)
    assert result.sum() < 1 if floor else result.sum() == pytest.approx(1)
