import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import speedgym
from speedgym import Jobs, Piecewise, Problem, agents, simulate
from speedgym.rules.catalogue import RULES
from speedgym.theory import bracket, dual, hindsight, ideal_search, lower_bound
from speedgym.theory.ideal_search import IdealDualSearch
from speedgym.theory.schedules import ScheduleSearch
from tests import strategies
from tests.conic import conic_optimum, conic_slotted_optimum
from tests.known_values import INSTANCES

RIVALS = [agents.make(name) for name in (*RULES, "lcfs:1/4", "lcfs:1/6")]
SOLVER_ERROR = 1e-6


def assert_in_order(jobs, problem, slot=None, effort=0.2):
    bound, outcome = bracket(jobs, problem, slot, effort=effort)
    assert 0 < bound <= outcome.cost
    for rule in RIVALS:
        if not (slot and rule.needs_holds):
            assert outcome.cost <= simulate(rule, jobs, problem, slot).cost
    return outcome.cost / bound


def bound_from_prices(jobs, problem):
    """Without the closed forms that `lower_bound` takes where it can."""
    search = IdealDualSearch(jobs, problem, None, simulate(RULES["hesrpt-energy"], jobs, problem))
    list(search.rounds(120))
    return search.bound


@pytest.mark.parametrize("known", INSTANCES)
def test_the_known_optima_are_bracketed_closely(known):
    bound, outcome = bracket(known.jobs, known.problem)
    assert 0.99 * known.optimum <= bound <= known.optimum + 1e-5
    assert known.optimum - 1e-5 <= outcome.cost <= 1.001 * known.optimum
    assert 0.98 * known.optimum <= bound_from_prices(known.jobs, known.problem) <= outcome.cost


@pytest.mark.parametrize("seed", range(10))
def test_a_solvers_optimum_is_bracketed_closely(seed):
    rng = np.random.default_rng(seed)
    count = 2 + seed % 2
    jobs = Jobs(
        arrival=rng.choice([0, 0.4], count) if count == 3 else rng.uniform(0, 1, count),
        size=rng.uniform(0.3, 3, count),
        alpha=rng.choice([1.1, 1.5, 3], count) if seed % 3 == 0 else None,
        weight=rng.uniform(0.5, 3, count) if seed % 4 < 2 else None,
    )
    budget, price = rng.choice([1.5, 4], 2), rng.choice([0, 0.5, 2], 2)
    pieces = [0, 1.3] if seed < 7 else [0]
    levels = (Piecewise(pieces, values[: len(pieces)]) for values in (budget, price))
    problem = Problem(rng.choice([1.2, 2, 3]), *levels)
    optimum = conic_optimum(jobs, problem)
    bound, outcome = bracket(jobs, problem)
    assert 0.96 * optimum <= bound <= optimum * (1 + SOLVER_ERROR)
    assert optimum * (1 - SOLVER_ERROR) <= outcome.cost <= 1.001 * optimum


@pytest.mark.parametrize("seed", range(4))
def test_a_solvers_slotted_optimum_is_bracketed(seed):
    rng = np.random.default_rng(seed)
    jobs = Jobs(rng.uniform(0, 1, 2), rng.uniform(0.3, 1.2, 2))
    # Both change inside slots, where the dynamics keep the levels of the slot's start.
    problem = Problem(2, Piecewise([0, 1.2], [3, 1.5]), Piecewise([0, 0.7], [0, 0.6], period=1.6))
    optimum = conic_slotted_optimum(jobs, problem, slot=0.5, slots=6)
    bound, outcome = bracket(jobs, problem, slot=0.5)
    assert 0.85 * optimum <= bound <= optimum * (1 + SOLVER_ERROR)
    assert optimum * (1 - SOLVER_ERROR) <= outcome.cost <= 1.1 * optimum


@given(strategies.jobs(), strategies.problems(), strategies.slots)
def test_bound_hindsight_and_rules_are_in_order(jobs, problem, slot):
    assert_in_order(jobs, problem, slot)


@given(
    st.integers(0, 2**32),
    st.sampled_from([1, 1 + 1e-12, 1.0001, 1.01, 1.03, 2, 50]),
    st.sampled_from([0, 1, Piecewise([0, 1e-3, 1e5], [2, 0, 0.1])]),
)
def test_they_are_in_order_over_fifteen_orders_of_magnitude(seed, alpha, price):
    rng = np.random.default_rng(seed)
    arrival, size = 10 ** rng.uniform(-6, 9, (2, rng.integers(1, 20)))
    assert assert_in_order(Jobs(arrival, size), Problem(alpha, 3, price)) < 1.5


@pytest.mark.parametrize("scale", [1e-6, 1e9])
def test_the_unit_of_time_changes_nothing(scale):
    jobs, problem = INSTANCES[-1][:2]
    bound, outcome = bracket(jobs, problem)
    scaled = bracket(Jobs(jobs.arrival * scale, jobs.size * scale, weight=jobs.weight), problem)
    assert scaled[0] / scale == pytest.approx(bound, rel=1e-3)
    assert scaled[1].cost / scale == pytest.approx(outcome.cost)


def test_a_lone_job_waits_for_free_energy():
    # Now it would cost 2 sqrt(100) = 20. Waiting until 3, it does 0.015 on the way, for 0.0075.
    bound, outcome = bracket(Jobs([0], [1]), Problem(2, 1, Piecewise([0, 3], [100, 0])))
    assert bound == pytest.approx(3.9925) == outcome.cost


def test_at_alpha_one_the_bound_is_srpt():
    # The second job interrupts the first: they leave at 2 and 5.
    assert lower_bound(Jobs([0, 1], [4, 1]), Problem(1, 1, 0)) == pytest.approx(1 + 5)
    assert 5.7 < bound_from_prices(Jobs([0, 1], [4, 1]), Problem(1, 1, 0)) <= 6


def test_a_job_pays_for_its_wait_and_for_all_of_its_slot():
    assert lower_bound(Jobs([0.25], [1e-3]), Problem(2, 1, 0), slot=1) == pytest.approx(1.75)


def test_a_budget_so_vast_that_every_rule_stalls_is_solved():
    bound, outcome = bracket(Jobs([0, 1], [3, 2]), Problem(2, 1e15, 1))
    assert bound == pytest.approx(10) == outcome.cost


def test_an_alpha_too_high_to_price_is_still_bounded():
    assert assert_in_order(Jobs([0, 0.5], [1, 1], alpha=[1e20, 2]), Problem(2, 2, 0)) < 1.01


def test_more_changes_than_the_grid_takes_loosen_the_bound_and_keep_it(monkeypatch):
    jobs = Jobs([0, 1, 1e6], [30, 20, 5])
    problem = Problem(2, Piecewise([0, 0.01], [4, 1], period=0.02), 0.1)
    bound, outcome = bracket(jobs, problem, effort=0.3)
    monkeypatch.setattr(dual, "CHANGES", 0)
    monkeypatch.setattr(dual, "CHANGES_PER_CELL", 1)
    assert 0.5 * bound < lower_bound(jobs, problem, effort=0.3) < 0.95 * bound
    assert bound <= outcome.cost


@pytest.mark.parametrize("name", speedgym.workloads.SCENARIOS)
def test_every_scenario_is_bracketed_within_three_percent(name):
    scenario = speedgym.scenario(name)
    results = [bracket(scenario.sample(seed), scenario.problem) for seed in range(2)]
    assert 1 <= sum(out.cost for _, out in results) / sum(bound for bound, _ in results) < 1.03


def test_a_fifth_of_the_effort_still_brackets_the_hardest_scenario():
    scenario = speedgym.scenario("parallel")
    results = [bracket(scenario.sample(seed), scenario.problem, effort=0.2) for seed in range(5)]
    assert sum(out.cost for _, out in results) / sum(bound for bound, _ in results) < 1.05


def test_overload_is_bracketed_in_little_memory():
    rng = np.random.default_rng(0)
    jobs = Jobs(np.repeat(np.arange(60.0), 20), rng.exponential(400, 1200))
    problem, small = Problem(2, 1000, 0), Jobs([0, 1], [1, 1])
    bracket(small, problem, slot=1)  # compiles
    tracemalloc.start()
    bound, outcome = bracket(jobs, problem, slot=1, effort=0.5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 1 <= outcome.cost / bound < 1.01
    assert peak < 3000 * len(jobs)  # a table of jobs by events would take ten times this


def test_the_kth_log_is_bracketed(traces):
    scenario = speedgym.scenario(traces / "kth_sp2_1996.swf")
    assert assert_in_order(scenario.episode(0), scenario.problem, effort=0.5) < 1.05


def test_the_three_functions_agree_and_repeat():
    scenario = speedgym.scenario("mixed")
    arguments = scenario.sample(0), scenario.problem
    bound, outcome = bracket(*arguments, effort=0.1)
    assert lower_bound(*arguments, effort=0.1) == bound
    assert np.array_equal(hindsight(*arguments, effort=0.1).completion, outcome.completion)


@pytest.mark.parametrize("known", [INSTANCES[0], INSTANCES[-1]])
@pytest.mark.parametrize("function", [bracket, lower_bound])
def test_progress_rises_to_its_total(function, known):
    calls = []
    function(known.jobs, known.problem, progress=lambda *call: calls.append(call))
    done, totals = zip(*calls, strict=True)
    assert list(done) == sorted(set(done))
    assert set(totals) == {done[-1]}


def test_compiled_work_returns_to_python_in_batches(monkeypatch):
    batches, add_demands = [], ideal_search.add_demands
    monkeypatch.setattr(
        "speedgym.theory.ideal_search.add_demands",
        lambda *a: batches.append(a[0]) or add_demands(*a),
    )
    scenario = speedgym.scenario("bursty")
    rng = np.random.default_rng(0)
    jobs = Jobs(rng.exponential(0.15, 20_000).cumsum(), rng.exponential(1, 20_000))
    bound, outcome = bracket(jobs, scenario.problem, effort=1e-3)
    assert len(set(batches)) > 1
    assert bound <= outcome.cost


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"effort": 0}, "effort must be above 0"),
        ({"effort": 1e9}, "effort must be at most"),
        ({"slot": -1}, "slot must be above 0"),
        ({"jobs": [1]}, "pass speedgym.Jobs"),
        ({"problem": "bursty"}, "pass speedgym.Problem"),
    ],
)
def test_bad_input_is_named(changes, cause):
    with pytest.raises(ValueError, match=cause):
        bracket(**{"jobs": Jobs([0], [1]), "problem": Problem(), **changes})


def test_a_later_rule_leaves_the_search_as_it_was(monkeypatch):
    mixed = speedgym.scenario("mixed")
    jobs = mixed.sample(0).earliest(60)
    costs = {name: simulate(RULES[name], jobs, mixed.problem).cost for name in RULES}
    assert min(costs, key=costs.get) == "shadow-price"
    start = ideal_search.IdealSearch(jobs, mixed.problem).best_rule(
        ideal_search.RIVALS, lambda: False
    )
    assert start.cost > costs["shadow-price"]
    monkeypatch.setattr(ScheduleSearch, "run", lambda *_: None)  # a search that finds nothing
    assert hindsight(jobs, mixed.problem, effort=0.01).cost == costs["shadow-price"]
