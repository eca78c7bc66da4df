"""Real machines: curves, the dynamics against the plain loop and by hand, forecasts, rounding."""

import copy
import dataclasses
import math
import pickle

import numpy as np
import pytest

import speedgym
from speedgym import Curve, Jobs, Piecewise, Problem, agents, round_to_curves, simulate
from speedgym.experiments.reference_loop import reference_simulate_machine
from tests.strategies import machine_instance

CURVE = Curve(processors=[1, 2, 4], speed=[1, 1.8, 3], power=[0.25, 0.5, 1.0])


def machine(**settings):
    return Problem(**{"power_budget": 1.0, "energy_weight": 0} | settings)


def scripted(*decisions):
    """A policy that gives these in turn, and then the last for ever."""
    left = list(decisions)
    return lambda queue: left.pop(0) if len(left) > 1 else left[0]


def queues_of(jobs, problem, policy=None, **options):
    seen = []

    def watching(queue):
        seen.append(queue)
        return (policy or agents.make("equi"))(queue)

    simulate(watching, jobs, problem, **options)
    return seen


def test_a_curve_drops_beaten_points_and_orders_the_rest_by_power():
    curve = Curve([4, 1, 2, 2, 8, 1], speed=[3, 1, 2, 2, 2.5, 1.2], power=[5, 1, 2, 2, 6, 3])
    assert curve == Curve([1, 2, 1, 4], [1, 2, 1.2, 3], [1, 2, 3, 5])
    assert curve.power.tolist() == [1, 2, 3, 5]
    assert Curve([2, 1], [1.5, 1]).power.tolist() == [1, 2]
    assert Curve([1, 1], [1, 2], [1, 1]).speed.tolist() == [2]


def test_the_constructors_follow_their_laws_and_tables():
    assert Curve.rigid(8) == Curve([8], [1], [8])
    assert Curve.amdahl(0.2, 6).speed == pytest.approx([1, 1 / 0.6, 1 / 0.4, 1 / (0.2 + 0.8 / 6)])
    assert Curve.power_law(2, 4).speed == pytest.approx([1, 2**0.5, 2])
    assert Curve.a100("resnet50-cifar10") == Curve([1, 2, 4], [1, 1.22, 1.3])
    assert Curve.v100("bert-qa", gpus=2).power[[0, -1]] == pytest.approx([0.198, 0.456])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Curve([], []), "empty"),
        (lambda: Curve([1, 2], [1]), "speed has length 1 and processors has length 2"),
        (lambda: Curve(range(1, 66), range(1, 66)), "65 points; keep at most 64"),
        (lambda: Curve([1, 2], [1, 0]), r"speed\[1\] is 0"),
        (lambda: Curve([1], [1], [math.nan]), r"power\[0\] is nan"),
        (lambda: Curve([1, 1.5], [1, 2]), r"processors\[1\] is 1.5; .* whole"),
        (lambda: Curve.v100("alexnet"), "Choose from: resnet50"),
        (lambda: Jobs([0, 0], 1, curve=[CURVE, None]), r"curve\[1\] is None; give every job"),
        (lambda: Jobs([0, 0], 1, curve=[CURVE]), "one curve for each job"),
        (lambda: Jobs([0], 1, width=2), "width is for jobs with curves"),
        (lambda: Jobs([0], 1, curve=CURVE, width=0.5), "whole"),
        (lambda: Jobs([0], 1, curve=CURVE, estimate=-1), "at least 0"),
        (lambda: Problem(restart=-1), "restart must be at least 0"),
        (lambda: Problem(processors=2.5), "whole number"),
        (
            lambda: Problem(2, 1, Piecewise([0, 9], [1, 2]), forecast=Piecewise([0, 1], [1, 2])),
            "forecast ends at time 2, .* until time 9; extend",
        ),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize(
    ("curve", "problem", "message"),
    [
        (None, machine(processors=4), "processors is for jobs with curves"),
        (None, machine(restart=1), "restart is for jobs with curves"),
        (None, machine(forecast=Piecewise([0], [1])), "forecast is for jobs with curves"),
        ([CURVE, Curve.rigid(8, 1)], machine(processors=4), "job 1 .* 8 processors, .* has 4"),
        ([CURVE, Curve.rigid(2)], machine(), "job 1 .* power of 2, and the highest budget is 1"),
        (CURVE, machine(power_budget=Piecewise([0, 9], [1, 0.1])), "job 0 .* the last budget"),
    ],
)
def test_jobs_that_do_not_go_with_the_problem_are_refused(curve, problem, message):
    for call in (lambda *pair: simulate(agents.make("equi"), *pair)), speedgym.lower_bound:
        with pytest.raises(ValueError, match=message):
            call(Jobs([0, 1], [1, 1], curve=curve), problem)


def test_jobs_keep_their_curves_when_copied_and_cut():
    jobs = Jobs([2, 0, 1], 1, curve=[CURVE, Curve.rigid(1), CURVE], width=[4, 1, 2], estimate=3)
    assert pickle.loads(pickle.dumps(jobs)) == copy.deepcopy(jobs) == jobs
    assert jobs != dataclasses.replace(jobs, curve=CURVE)
    assert jobs.earliest(2) == Jobs([0, 1], 1, None, None, [Curve.rigid(1), CURVE], [1, 2], 3)


def test_a_change_of_width_restarts_and_another_begins_it_anew():
    # 1 at speed 1; a restart on 2, cut off after 0.2; a whole restart on 4; then 3 at speed 3.
    policy = scripted(([0.25], 1), ([0.5], 0.2), [1.0])
    out = simulate(policy, Jobs([0], [4], curve=CURVE), machine(restart=0.5, energy_weight=1))
    assert (out.completion[0], out.wait[0]) == pytest.approx((2.7, 0.7))
    assert out.energy == pytest.approx(0.25 + 0.2 * 0.5 + 1.5)
    assert (out.restarts.tolist(), out.start.tolist(), out.steps) == ([2], [0], 3)


def test_the_first_start_and_a_change_of_power_are_free_but_resuming_is_not():
    jobs = Jobs([0], [4], curve=Curve([1, 1], [1, 2], [0.5, 1]))
    policy = scripted(([0], 1), ([0.5], 1), ([1], 1), ([0], 1), [1.0])
    out = simulate(policy, jobs, machine(restart=0.25))
    assert (out.start[0], out.completion[0], out.wait[0], out.restarts[0]) == (1, 4.75, 2.25, 1)


def test_the_oldest_job_takes_its_processors_first():
    jobs, problem = Jobs([0, 0], [3, 9], curve=CURVE), machine(power_budget=2, processors=5)
    later = queues_of(jobs, problem, lambda queue: np.full(len(queue), 0.5))[1]
    assert (later.time, later.processors[0], later.power[0], later.attained[0]) == (1, 1, 0.25, 1)


@pytest.mark.parametrize(("share", "time"), [(0.5 * (1 - 5e-7), 1), (0.5 * (1 - 2e-6), 1.8)])
def test_an_offer_may_fall_short_by_a_part_in_a_million(share, time):
    out = simulate(lambda queue: [share], Jobs([0], [1.8], curve=CURVE), machine())
    assert out.cost == pytest.approx(time)


def test_shares_that_run_nothing_are_a_stall():
    with pytest.raises(ValueError, match=r"stalled at time 0 .* round_to_curves|round_to_curves"):
        simulate(lambda queue: [0.2], Jobs([0], [1], curve=CURVE), machine())


def erratic(seed):
    rng = np.random.default_rng(seed)

    def decide(count):
        shares = rng.uniform(-0.2, 1.2, count) * (rng.random(count) < rng.choice([0.3, 1]))
        return shares * rng.choice([0.3, 1, 1]), rng.choice([0.13, 0.9, 3.1])

    return decide


@pytest.mark.parametrize("slot", [None, 0.25])
def test_erratic_policies_give_what_the_plain_loop_gives(slot):
    restarts = 0
    for seed in range(25 if slot else 60):
        jobs, problem = machine_instance(seed)
        one, other = erratic(seed), erratic(seed)
        out = simulate(lambda queue, one=one: one(len(queue)), jobs, problem, slot)
        rule = lambda queue, other=other: other(len(queue.index))  # noqa: E731
        plain = reference_simulate_machine(rule, jobs, problem, slot)
        for name, expected in plain._asdict().items():
            assert getattr(out, name) == pytest.approx(expected, rel=1e-9, abs=1e-9), (seed, name)
        restarts += out.restarts.sum()
    assert restarts > 300


def test_the_queue_shows_the_machine():
    jobs = Jobs([0, 1], [9, 1], curve=[CURVE, Curve.rigid(1, 0.25)], estimate=[2.5, 0])
    policy = scripted(([0.25], 0.9), [0.5], [0.5, 0.5], [1.0])
    queue = queues_of(jobs, machine(processors=4, restart=0.3), policy, clairvoyant=False)[2]
    assert queue.curve_speed.tolist() == [[1, 1.8, 3], [1, 0, 0]]
    assert queue.curve_processors.tolist() == [[1, 2, 4], [1, 0, 0]]
    assert (queue.processors.tolist(), queue.power.tolist()) == ([2, 0], [0.5, 0])
    assert queue.restarting == pytest.approx([0.2, 0])
    assert (queue.width.tolist(), queue.estimate.tolist()) == ([1, 1], [2.5, 0])
    assert (queue.total_processors, queue.restart, queue.forecast_step) == (4, 0.3, 0)
    with pytest.raises(ValueError, match="only a real machine has"):
        simulate(lambda queue: queue.width, Jobs([0], [1]), Problem())


@pytest.mark.parametrize(
    ("levels", "step"),
    [
        ({"power_budget": Piecewise([0, 12, 18], [2, 1, 2], 24)}, 6),
        (
            {
                "power_budget": Piecewise([0, 1], [2, 1]),
                "energy_weight": Piecewise([0, 3], [0, 1], 5),
            },
            2,
        ),
        ({"energy_weight": Piecewise(np.arange(7) * 0.1, np.arange(7) / 9, 0.7)}, 0.1),
        ({"energy_weight": Piecewise([0, 3], [0, 1], 5), "forecast_step": 0.7}, 0.7),
    ],
)
def test_forecasts_are_the_levels_a_step_apart(levels, step):
    problem = machine(**levels)
    for queue in queues_of(Jobs(np.arange(9) * 1.37, 4.3, curve=CURVE), problem):
        assert queue.forecast_step == pytest.approx(step)
        times = queue.time + np.arange(24) * step + 1e-9
        for shown, level in (
            (queue.price_forecast, "energy_weight"),
            (queue.budget_forecast, "power_budget"),
        ):
            given = getattr(problem, level)
            assert shown.tolist() == (given(times).tolist() if callable(given) else [given] * 24)


def test_with_a_forecast_nothing_tells_of_later_true_prices():
    told = {"forecast": Piecewise([0, 2, 4], [3, 5, 7], 6), "forecast_step": 2}
    prices = Piecewise([0, 1], [1, 9], 6), Piecewise([0, 3], [1, 0], 6)
    one, other = (
        vars(queues_of(Jobs([0], [1], curve=CURVE), machine(energy_weight=price, **told))[0])
        for price in prices
    )
    np.testing.assert_equal(one, other)
    assert one["price_forecast"][:4].tolist() == [1, 5, 7, 3]
    assert (one["next_energy_weight"], one["time_to_change"]) == (5, 2)


@pytest.mark.parametrize(
    ("shares", "processors", "rounded"),
    [
        ([0.5, 0.25, 0.25], None, [0.5, 0.25, 0.25]),
        ([0.3, 0.45, 0.25], None, [0.25, 0.5, 0.25]),
        ([0.2, 0.2, 0.21], None, [0.25, 0, 0.25]),
        ([0.9, 0.1, 0], None, [1, 0, 0]),
        ([0.7, 0.1, 0], None, [0.5, 0.25, 0]),
        ([0.3, 0.45, 0.25], 3, [0.25, 0.25, 0.25]),
        ([0.01, 0.03, 0.02], None, [0, 0.25, 0]),
        ([0, 0, -1], None, [0, 0, 0]),
        ([7, 1, 0], None, [0.5, 0.5, 0]),
    ],
)
def test_rounding_by_hand(shares, processors, rounded):
    queue = queues_of(Jobs([0, 0, 0], 1, curve=CURVE), machine(processors=processors))[0]
    assert round_to_curves(queue, shares).tolist() == rounded


def test_rounded_shares_name_points_within_both_limits():
    for seed in range(40):
        rng, queue = np.random.default_rng(seed), queues_of(*machine_instance(seed))[0]
        shares = rng.dirichlet(np.ones(len(queue))) * rng.random()
        power = round_to_curves(queue, shares) * queue.power_budget
        is_point = np.isclose(queue.curve_power, power[:, None]) & (power[:, None] > 0)
        assert (is_point.sum(axis=1) == (power > 0)).all()
        assert 0 < queue.curve_processors[is_point].sum() <= queue.total_processors
        assert power.sum() <= shares.sum() * queue.power_budget * (1 + 1e-6) or is_point.sum() == 1


def test_a_record_has_the_same_outcome_and_queues():
    jobs, problem = machine_instance(5)
    seen = queues_of(jobs, problem)
    for policy in agents.make("equi"), lambda queue: agents.make("equi")(queue):
        trajectory = speedgym.record(policy, jobs, problem)
        assert trajectory.outcome.cost == simulate(policy, jobs, problem).cost
        for step, queue in enumerate(seen):
            np.testing.assert_equal(vars(trajectory.queue(step)), vars(queue))
