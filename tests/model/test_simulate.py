import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import speedgym
from speedgym import Jobs, Piecewise, Problem, agents, record, simulate
from speedgym.experiments import reference_loop
from speedgym.workloads import Generated, Poisson, Scenario
from tests import strategies
from tests.known_values import BIRTH_DEATH, INSTANCES

EQUI = agents.make("equi")
FLOW_TIME_ONLY = Problem(alpha=2, power_budget=4, energy_weight=0)


def oldest_first(queue):
    return np.eye(1, len(queue))[0]


def assert_same(outcome, expected):
    for name in "cost", "flow_time", "energy", "completion", "job_energy":
        assert getattr(outcome, name) == pytest.approx(getattr(expected, name), rel=1e-9), name


@pytest.mark.parametrize("instance", INSTANCES)
def test_known_costs(instance):
    for name, cost in instance.costs.items():
        outcome = simulate(agents.make(name), instance.jobs, instance.problem)
        assert outcome.cost == pytest.approx(cost, abs=1e-8), name


@pytest.mark.parametrize(("problem", "rate", "mean_jobs"), BIRTH_DEATH)
def test_equi_has_the_birth_death_chains_queue_length(problem, rate, mean_jobs):
    jobs = Scenario(Generated(Poisson(rate), count=1_000_000), problem).sample(0)
    outcome = simulate(EQUI, jobs, problem)
    assert outcome.flow_time / outcome.completion.max() == pytest.approx(mean_jobs, rel=0.01)


@given(
    st.sampled_from(["equi", "hesrpt"]),
    strategies.jobs(),
    strategies.problems(),
    strategies.slots,
    strategies.max_holds,
)
def test_rules_agree_with_the_plain_loop(name, jobs, problem, slot, max_hold):
    rule = getattr(reference_loop, name)
    expected = reference_loop.reference_simulate(rule, jobs, problem, slot, max_hold)
    assert_same(simulate(agents.make(name), jobs, problem, slot, max_hold), expected)


@given(strategies.jobs(), strategies.problems(), strategies.slots)
def test_a_python_policy_agrees_with_the_plain_loop(jobs, problem, slot):
    def uneven(count):
        return np.arange(count, 0, -1) / count**2

    expected = reference_loop.reference_simulate(
        lambda remaining, alpha, budget, price: uneven(len(alpha)) * budget, jobs, problem, slot
    )
    assert_same(simulate(lambda queue: uneven(len(queue)), jobs, problem, slot), expected)


@pytest.mark.parametrize("spread", [0, 3])
def test_long_queues_agree_with_the_plain_loop(spread):
    rng = np.random.default_rng(0)
    sizes = np.ceil(rng.exponential(8, 600)) / 8
    jobs = Jobs(np.round(rng.uniform(0, spread, 600), 1), sizes, rng.choice([1.2, 3], 600))
    expected = reference_loop.reference_simulate(reference_loop.hesrpt, jobs, FLOW_TIME_ONLY)
    assert_same(simulate(agents.make("hesrpt"), jobs, FLOW_TIME_ONLY), expected)


def test_a_timeline_by_hand():
    # Speed 2 until the budget falls at time 1, then speed 1.
    problem = Problem(2, Piecewise([0, 1], [4, 1]), energy_weight=0.5)
    outcome = simulate(oldest_first, Jobs([0.5, 0], [1, 3], weight=[2, 1]), problem)
    assert outcome.completion == pytest.approx([3, 2])
    assert outcome.job_energy == pytest.approx([1, 5])
    assert (outcome.flow_time, outcome.cost) == pytest.approx((4.5, 2 * 2.5 + 2 + 0.5 * 6))


def test_a_slot_by_hand():
    # The job starts at 1, is done at 2.5, and leaves at 3.
    outcome = simulate(oldest_first, Jobs([0.25], [3]), Problem(2, 4, 1), slot=1)
    assert (outcome.completion[0], outcome.flow_time) == (3, 2.75)
    assert outcome.energy == pytest.approx(6)


def test_an_arrival_on_a_multiple_of_the_slot_is_not_put_off_by_rounding():
    assert 2.1 / 0.3 > 7
    outcome = simulate(EQUI, Jobs([2.1], [0.1]), FLOW_TIME_ONLY, slot=0.3)
    assert outcome.completion[0] == pytest.approx(2.4)


def test_simultaneous_events_make_one_step():
    problem = Problem(1, Piecewise([0, 0.3], [1, 2]), 0)
    assert simulate(EQUI, Jobs([0.1, 0.1, 0.3], [0.1, 0.1, 1]), problem).steps == 2


def test_a_level_that_repeats_is_no_event():
    problem = Problem(2, Piecewise([0, 1, 2], [4, 4, 4], period=3), 0)
    assert simulate(EQUI, Jobs([0], [20]), problem).steps == 1


def test_late_times_lose_no_digits():
    jobs = Jobs([0, 0, 2**-18], [1e-6, 3e-5, 2e-6])
    late = Jobs(jobs.arrival + 2**30, jobs.size)
    early_cost, late_cost = (simulate(EQUI, j, FLOW_TIME_ONLY).cost for j in (jobs, late))
    assert late_cost == pytest.approx(early_cost, rel=1e-12)


def test_the_queue_says_what_is_known_now():
    seen = []
    problem = Problem(2, Piecewise([0, 3], [4, 9], period=5), Piecewise([0, 4], [1, 2]))
    jobs = Jobs([1, 0, 1], [5, 6, 7], alpha=[1.5, 2, 3], weight=[1, 2, 3])
    simulate(lambda queue: seen.append(queue) or oldest_first(queue), jobs, problem)
    first, second = seen[:2]
    assert (len(first), first.arrival_rate) == (1, 0)
    assert second.index.tolist() == [1, 0, 2]
    assert second.remaining == pytest.approx([4, 5, 7])
    assert second.attained == pytest.approx([2, 0, 0])
    assert (second.age.tolist(), second.alpha.tolist()) == ([1, 0, 0], [2, 1.5, 3])
    assert (second.time, second.time_to_change, second.arrival_rate) == (1, 2, 3)
    assert (second.power_budget, second.next_power_budget, second.next_energy_weight) == (4, 9, 1)


def test_a_policy_cannot_change_the_state_through_its_queue():
    def vandal(queue):
        queue.remaining[:] = queue.weight[:] = queue.alpha[:] = 99
        return oldest_first(queue)

    assert simulate(vandal, Jobs([0], [2]), FLOW_TIME_ONLY).cost == 1


def test_a_hold_brings_the_next_decision_forward():
    outcome = simulate(lambda queue: ([1.0], 0.25), Jobs([0], [2]), FLOW_TIME_ONLY)
    assert (outcome.steps, outcome.cost) == (4, 1)


def test_sizes_can_be_hidden():
    with pytest.raises(ValueError, match="needs the jobs' sizes"):
        simulate(lambda queue: queue.remaining, Jobs([0], [1]), Problem(), clairvoyant=False)
    with pytest.raises(ValueError, match="hesrpt needs the jobs' sizes"):
        simulate(agents.make("hesrpt"), Jobs([0], [1]), Problem(), clairvoyant=False)


@pytest.mark.parametrize(
    ("decision", "problem", "cause"),
    [
        ([0.0], Problem(), "stalled"),
        ([0.0], Problem(2, Piecewise([0, 1], [1, 2], period=2)), "max_steps"),
        (([0.0], 1.0), Problem(), "max_steps"),
        (([1.0], 1e-15), Problem(), "time stands still"),
        (([1.0], 0), Problem(), "hold must be above 0"),
        ([math.nan], Problem(), "NaN"),
        ([1.0, 0.0], Problem(), "one share for each"),
        (None, Problem(), "returned None"),
    ],
)
def test_a_policy_that_cannot_finish_is_told_why(decision, problem, cause):
    with pytest.raises(ValueError, match=cause):
        simulate(lambda queue: decision, Jobs([0], [1]), problem)


@pytest.mark.parametrize("name", ["equi", "srpt", "setf", "hesrpt-energy", "lcfs:0.1"])
def test_the_default_step_limit_never_stops_a_rule(name):
    jobs = Jobs([0, 0, 0], [5, 10, 20], alpha=[1, 3, 20], weight=[0.01, 0.02, 0.01])
    ticks = {"max_hold" if name == "setf" else "slot": 1e-3}
    assert simulate(agents.make(name), jobs, Problem(2, 100, 5), **ticks).steps > 20_000


@pytest.mark.parametrize("setting", ["slot", "max_hold"])
def test_an_absurdly_short_step_is_refused(setting):
    with pytest.raises(ValueError, match=f"{setting} is 1e-12"):
        simulate(EQUI, Jobs([0], [1]), Problem(), **{setting: 1e-12})


def test_a_subclass_that_overrides_a_rule_is_obeyed():
    class Half(agents.EQUI):
        def __call__(self, queue):
            return super().__call__(queue) / 4

    assert simulate(Half(), Jobs([0], [2]), FLOW_TIME_ONLY).cost == 2


@pytest.mark.parametrize("in_python", [False, True])
def test_a_trajectory_accounts_for_the_outcome(in_python):
    scenario, rule = speedgym.scenario("peak-hours"), agents.make("hesrpt")
    jobs, policy = scenario.sample(0), (lambda queue: rule(queue)) if in_python else rule
    run = record(policy, jobs, scenario.problem)
    expected = reference_loop.reference_simulate(reference_loop.hesrpt, jobs, scenario.problem)
    powers = np.array([run.power(step).sum() for step in range(len(run))])
    assert powers @ run.duration == pytest.approx(expected.energy)
    assert run.total_power == pytest.approx(powers)
    assert np.diff(run.offsets) @ run.duration == pytest.approx(expected.flow_time)
    assert run.power_budget == pytest.approx(scenario.problem.power_budget(run.time + 1e-9))
