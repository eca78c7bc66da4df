"""The rules of real machines: by hand, against the plain loop, and against a published figure."""

import dataclasses
import itertools

import numpy as np
import pytest

import speedgym
from speedgym import Curve, Jobs, Piecewise, Problem, agents, simulate
from speedgym.experiments import reference_loop
from tests.conftest import SHARED
from tests.strategies import machine_instance

NAMES = [name.partition(":")[0] for name in agents.CLUSTER_NAMES if name != "tuned"]
THROTTLED = Curve([1, 1, 1], [0.6, 0.9, 1], [0.5, 0.75, 1])


def rigid(arrival, size, width, estimate=None):
    return Jobs(arrival, size, curve=map(Curve.rigid, width), width=width, estimate=estimate)


def machine(processors, **settings):
    return Problem(
        **{"power_budget": processors, "energy_weight": 0} | settings, processors=processors
    )


def play(name, jobs, problem, **options):
    return simulate(agents.make(name), jobs, problem, **options)


def first_power(name, jobs, problem):
    return speedgym.record(agents.make(name), jobs, problem).power(0).tolist()


@pytest.mark.parametrize(
    ("width", "estimate", "start"),
    [
        (2, 8, 2),  # it ends just as the blocked job is to start
        (2, 9, 15),  # it would delay that
        (1, 50, 2),  # it takes only the processor that will be left over
    ],
)
def test_easy_backfills_only_what_cannot_delay_the_first_in_line(width, estimate, start):
    jobs = rigid([0, 1, 2], [10, 5, 3], [3, 4, width], [10, 5, estimate])
    assert play("easy", jobs, machine(5)).start.tolist() == [0, 10, start]


def test_easy_counts_the_spare_processors_after_all_that_end_together():
    jobs = rigid([0, 0, 1, 2], [10, 10, 5, 50], [2, 2, 3, 1], [10, 10, 5, 50])
    assert play("easy", jobs, machine(5)).start.tolist() == [0, 0, 10, 2]


def test_easy_throttles_evenly_under_a_cap_and_then_suspends_the_newest():
    jobs = Jobs([0, 0.1, 0.2, 0.3], 20, curve=THROTTLED, estimate=20)
    cap = Piecewise([0, 1, 2, 3], [4, 3, 1, 4])
    trajectory = speedgym.record(agents.make("easy"), jobs, machine(4, power_budget=cap))
    powers = [trajectory.power(step).tolist() for step in range(3, 7)]
    assert powers == [[1] * 4, [0.75] * 4, [0.5, 0.5, 0, 0], [1] * 4]


def test_easy_plays_as_the_plain_loops():
    scenario = speedgym.scenario("rigid")
    for seed, overrun in itertools.product(range(3), [1, 0.4]):
        jobs = scenario.sample(seed)
        jobs = dataclasses.replace(jobs, estimate=jobs.estimate * overrun)
        rule = reference_loop.easy(jobs, 64)
        plain = reference_loop.reference_simulate_machine(rule, jobs, scenario.problem)
        assert play("easy", jobs, scenario.problem).start == pytest.approx(plain.start, rel=1e-9)


def test_easy_without_estimates_uses_sizes_where_they_are_shown_and_else_refuses():
    stated = rigid([0, 1, 2], [10, 5, 3], [3, 4, 2], [10, 5, 3])
    unstated = dataclasses.replace(stated, estimate=None)
    hidden = play("easy", stated, machine(5), clairvoyant=False)
    assert play("easy", unstated, machine(5)).cost == hidden.cost == 10 + 14 + 3
    with pytest.raises(ValueError, match="needs each job's estimate"):
        play("easy", unstated, machine(5), clairvoyant=False)


def test_easy_gives_the_published_flow_times_on_the_kth_log():
    if not (log := SHARED / "published" / "kth_sp2_whole.swf").exists():
        pytest.skip("the log is not beside this checkout")
    scenario = speedgym.scenario(log, rigid=True)
    flow_times = play("easy", scenario.sample(0), scenario.problem).job_flow_time
    assert len(flow_times) == 28_481
    assert flow_times.mean() == pytest.approx(15_696.8, rel=0.01)
    assert flow_times.max() == 309_231


@pytest.mark.parametrize(
    ("name", "completion"), [("tiresias:3", [7, 3.5]), ("tiresias:5", [5, 6.5])]
)
def test_tiresias_lets_a_new_job_pass_one_that_has_had_its_time(name, completion):
    out = play(name, rigid([0, 2], [5, 1.5], [2, 2]), machine(2, restart=0.5))
    assert out.completion.tolist() == completion


def test_tiresias_counts_its_hours_in_a_logs_seconds():
    on_log = agents.make("tiresias", speedgym.scenario("sample", rigid=True))
    assert (agents.make("tiresias").parameters[0], on_log.parameters[0]) == (16, 57600)


def test_optimus_steps_where_the_remaining_time_falls_most():
    # The steps save 0.5 and 0.167 of a size, and there is room for two.
    curve = Curve([1, 2, 3], [1, 2, 3])
    assert first_power("optimus", Jobs([0, 0], [1, 4], curve=curve), machine(4)) == [1, 3]
    assert first_power("optimus", Jobs([0, 0], [2, 4], curve=curve), machine(4)) == [2, 2]


def test_pollux_finds_the_best_harmonic_mean_and_avoids_dear_restarts():
    curves = [Curve.amdahl(serial, 4) for serial in (0.02, 0.5, 0.9)]
    fair = [curve.speed[1] for curve in curves]
    best = min(
        (
            points
            for points in itertools.product(range(3), repeat=3)
            if sum(2**p for p in points) <= 7
        ),
        key=lambda points: sum(
            f / c.speed[p] for f, c, p in zip(fair, curves, points, strict=True)
        ),
    )
    assert first_power("pollux", Jobs([0] * 3, 1, curve=curves), machine(7)) == [2**p for p in best]
    jobs = Jobs([0, 0], [1, 9], curve=Curve.amdahl(0.5, 4))
    assert [play("pollux", jobs, machine(4, restart=r)).restarts[1] for r in (0.01, 5)] == [1, 0]


def test_shadow_price_takes_the_cheapest_unit_of_work_that_fits():
    alone = Jobs([0], [1], curve=THROTTLED)
    powers = [first_power("shadow-price", alone, machine(1, energy_weight=p)) for p in (0, 5)]
    assert powers == [[1], [0.75]]
    weighted = Jobs([0, 0], 1, weight=[1, 4], curve=Curve.power_law(2, 8))
    assert first_power("shadow-price", weighted, machine(10)) == [2, 8]
    assert first_power("shadow-price", rigid([0] * 3, 1, [3, 2, 1]), machine(4)) == [3, 0, 1]


@pytest.mark.parametrize(("later", "start", "cost"), [(2, 3, 4 + 2), (8, 0, 1 + 10)])
def test_wait_for_cheap_waits_only_if_that_pays(later, start, cost):
    price = Piecewise([0, 3], [10, later])
    out = play("wait-for-cheap", rigid([0], [1], [1]), machine(1, energy_weight=price))
    assert (out.start[0], out.cost) == (start, cost)


def test_wait_for_cheap_is_not_put_off_for_ever_by_a_hopeful_forecast():
    hopeful = Piecewise([0, 1], [0, 0.1], 2)
    problem = machine(1, energy_weight=10, forecast=hopeful, forecast_step=1)
    assert 0 < play("wait-for-cheap", rigid([0], [1], [1]), problem).start[0] <= 12


def test_the_market_resumes_a_job_whose_restart_is_longer_than_its_work():
    problem = machine(1, power_budget=Piecewise([0, 1, 2], [1, 0.1, 1]), energy_weight=3, restart=5)
    jobs = rigid([0], [1.001], [1])
    tuned = agents.make("tuned", speedgym.Scenario(speedgym.workloads.Replay(jobs), problem))
    assert simulate(tuned, jobs, problem).completion[0] == pytest.approx(7.001)


@pytest.mark.parametrize("name", NAMES)
def test_a_rule_finishes_any_instance_and_decides_alike_from_python(name):
    agent = agents.make(name)
    for seed in range(40):
        jobs, problem = machine_instance(seed)
        slot = [None, None, 0.25][seed % 3]
        out, told = simulate(agent, jobs, problem, slot), agent.with_slot(slot)
        assert simulate(told.__call__, jobs, problem, slot).cost == pytest.approx(out.cost)
        if not agent.needs_sizes:
            blind = simulate(agent, jobs, problem, slot, clairvoyant=False)
            assert blind.cost == out.cost or name in ("market", "ppo", "set-ppo")  # which use them


@pytest.mark.parametrize(
    ("name", "scenario", "those_that_can"),
    [
        ("easy", "bursty", "equi, hesrpt"),
        ("srpt", "rigid", "easy, tir"),
        ("adjoint", "rigid", "easy"),
    ],
)
def test_an_agent_of_the_other_machine_is_refused(name, scenario, those_that_can):
    chosen, message = speedgym.scenario(scenario), f"{name} cannot play .* can: {those_that_can}"
    with pytest.raises(ValueError, match=message):
        play(name, chosen.sample(0), chosen.problem)
    with pytest.raises(ValueError, match=message):
        speedgym.benchmark(scenario, ["tuned", name], progress=pytest.fail)


def test_the_scenarios_are_as_described():
    elastic, capped, carbon, wide = speedgym.workloads.CLUSTER_SCENARIOS.values()
    assert not {"elastic", "capped", "carbon", "rigid"} & set(speedgym.workloads.SCENARIOS)
    asked = dict(zip(elastic.sample(0).curve, elastic.sample(0).width, strict=True))
    assert [asked[Curve.a100(job)] for job in ("bert", "gpt2", "resnet50", "vgg16")] == [
        2,
        4,
        8,
        16,
    ]
    gpus = np.concatenate([capped.sample(seed).width for seed in range(20)])
    assert [np.mean(gpus == n) for n in (1, 2, 4, 8)] == pytest.approx(
        [0.6, 0.15, 0.15, 0.1], abs=0.02
    )
    overestimate = wide.sample(0).estimate / wide.sample(0).size
    assert 1 <= overestimate.min() < 1.1 < 2.9 < overestimate.max() <= 3

    problems = [carbon.sample_problem(seed) for seed in range(40)]
    assert problems[0] == carbon.sample_problem(0) != problems[1]
    true = np.array([problem.energy_weight.values for problem in problems])
    told = np.array([problem.forecast.values for problem in problems])
    noise = np.log(true / np.tile(carbon.problem.energy_weight.values, 14))
    for series, expected in (noise, (0.18, 0.92)), (np.log(told / true), (0.1, 0.8)):
        correlation = np.corrcoef(series[:, 1:].ravel(), series[:, :-1].ravel())[0, 1]
        assert (series.std(), correlation) == pytest.approx(expected, rel=0.06)
    assert carbon.override(energy_weight=3).sample_problem(0).energy_weight == 3


def test_wait_for_cheap_does_not_wait_for_a_change_that_is_not_due():
    levels = {"energy_weight": Piecewise([0, 1], [9, 10]), "forecast": Piecewise([0, 1], [9, 8])}
    assert play("wait-for-cheap", rigid([2], [1], [1]), machine(1, **levels)).cost == 11
