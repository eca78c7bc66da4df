"""The benchmark, its report and `render` on real machines."""

import csv
import dataclasses

import numpy as np
import pytest
from PIL import Image

import speedgym
from speedgym import agents, benchmark, simulate
from speedgym.bench import BenchmarkResult
from speedgym.cli.main import main


def short(name):
    scenario = speedgym.scenario(name)
    return dataclasses.replace(scenario, workload=dataclasses.replace(scenario.workload, count=25))


def test_the_figures_are_those_of_each_episodes_own_problem():
    carbon = short("carbon")
    row = benchmark(carbon, "wait-for-cheap", 3, seed=7, reference=False).results[0]
    agent = agents.make("wait-for-cheap")
    played = [
        simulate(agent, carbon.sample(seed), carbon.sample_problem(seed)) for seed in (7, 8, 9)
    ]
    assert row.costs == [out.cost for out in played]
    assert row.max_flow_time == max(out.job_flow_time.max() for out in played)
    assert row.mean_wait == pytest.approx(np.mean([out.wait for out in played]))
    assert row.restarts == pytest.approx(np.mean([out.restarts.sum() for out in played]))
    assert row.restarts > 0


def test_sweeps_cover_size_and_restart_and_the_report_shows_them(tmp_path):
    result = benchmark(
        short("elastic"), ["easy", "pollux"], 2, processors=[16, 64], restart=[0, 0.5], effort=0.1
    )
    assert [(case.processors, case.power_budget, case.restart) for case in result.cases] == [
        (16, 16, 0),
        (16, 16, 0.5),
        (64, 64, 0),
        (64, 64, 0.5),
    ]
    assert all(
        row.cost >= row.cost / row.over_hindsight > row.cost / row.over_bound
        for row in result.results
    )
    assert "Where a job has no estimate, easy uses its true run time." in result.notes
    assert "power budget as the processors" in str(result)
    page = result.write_report(tmp_path).read_text()
    assert all(f">{name}<" in page for name in ("longest flow time", "mean wait", "restarts"))
    assert BenchmarkResult.load(tmp_path) == result


def test_workers_change_no_digit():
    arguments = [short("carbon"), short("rigid")], ["tiresias", "equi"], 2
    alone, shared = (benchmark(*arguments, effort=0.1, workers=workers) for workers in (1, 2))
    assert alone.to_dict() == shared.to_dict()


@pytest.mark.parametrize(
    ("scenarios", "clairvoyant", "expected"),
    [
        (["rigid"], True, agents.CLUSTER_AGENTS),
        (["rigid"], False, ("easy", "tiresias", "pollux", "shadow-price", "ppo")),
        (["elastic"], False, ("tiresias", "pollux", "shadow-price", "ppo")),
        (["rigid", "bursty"], True, (*agents.PAPER_AGENTS, "ppo")),
    ],
)
def test_the_default_agents_are_those_that_can_play(scenarios, clairvoyant, expected):
    result = benchmark(
        [*map(short, scenarios)], episodes=1, clairvoyant=clairvoyant, reference=False
    )
    assert tuple(row.agent for row in result.results if row.case == 0) == expected
    assert not result.failures


def test_easy_is_refused_before_any_work_without_estimates_and_sizes():
    with pytest.raises(ValueError, match="needs each job's estimate"):
        benchmark("elastic", "easy", clairvoyant=False, progress=pytest.fail)


def test_the_command_replays_a_log_with_each_jobs_wait(tmp_path, capsys):
    flags = "--trace sample --throttle resnet50 --power-budget 48 --agents easy --no-reference"
    assert not main(["benchmark", *flags.split(), "--jobs-csv", str(tmp_path / "jobs.csv")])
    assert "restarts" in capsys.readouterr().out
    with (tmp_path / "jobs.csv").open() as file:
        jobs = list(csv.DictReader(file))
    run_times = speedgym.load_trace("sample").recorded.run_time
    working = np.array([float(job["flow_time"]) - float(job["wait"]) for job in jobs])
    assert (working / run_times).min() == pytest.approx(1)
    assert 1.01 < (working / run_times).max() <= 1 / 0.518 + 1e-9


def test_render_draws_a_real_machine(tmp_path):
    flags = f"--scenario carbon --agents easy equi --jobs 8 --frames 3 --out {tmp_path}/a.gif"
    assert not main(["render", *flags.split()])
    assert Image.open(tmp_path / "a.gif").n_frames == 3
