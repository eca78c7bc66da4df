import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from speedgym import Jobs, Problem, Scenario, agents, benchmark
from speedgym.agents import Group
from speedgym.bench import BenchmarkResult
from speedgym.cli.main import main
from speedgym.workloads import Replay

RUN = Path(__file__).parents[1] / "data" / "run-v1-compact"

# On the whole budget these lone jobs take 1 and 3, and use 4 and 12.
LONE_JOBS = Scenario(Replay([Jobs([0], [2]), Jobs([5], [6])]), Problem(2, 4, 0), "lone")


def slower(times, curve=None):
    """An agent that takes this many times as long, on as many times less energy."""
    agent = agents.make(lambda queue: [1 / times**2])
    agent.curve = curve
    return agent


def quick(*given, scenario=LONE_JOBS, **options):
    return benchmark(scenario, list(given), reference=False, **options)


def test_a_groups_figures_are_those_of_its_middle_runs():
    result = quick("equi", Group([slower(times) for times in (50, 2, 1, 4)], "mine"))
    _, row = result.results
    assert [run.cost for run in row.runs] == pytest.approx([100, 4, 2, 8])
    assert (row.agent, row.cost, row.ratio) == ("mine", pytest.approx(6), pytest.approx(3))
    assert row.costs == pytest.approx([3, 9])
    assert (row.energy, row.p99_flow_time) == pytest.approx(((4 + 2) / 2, 3 * 2.98))
    assert row.ratio_interval[0] < 2 and row.ratio_interval[1] > 4
    assert "mine (4 runs)" in str(result)
    assert "interquartile mean" in str(result)


def test_a_group_of_like_runs_costs_what_one_does():
    alone, group = quick("hesrpt", Group(["hesrpt"] * 4), scenario="heavy-tail", episodes=9).results
    assert group.cost == pytest.approx(alone.cost)
    assert group.ratio_interval == pytest.approx((1, 1))


def test_a_baselines_runs_widen_the_interval_of_a_lone_agent():
    group, alone = quick(Group([slower(1), slower(2)]), "equi").results
    assert group.ratio_interval == pytest.approx((1, 1))
    assert alone.ratio_interval[0] < 0.5 and alone.ratio_interval[1] > 1


def test_on_one_episode_a_group_still_has_an_interval():
    result = quick("equi", Group([slower(1), slower(1.02)]), episodes=1)
    factor = np.exp(12.706 * 0.01 * 2**0.5 / 1.01)  # Student's t for one degree of freedom
    assert result.results[1].ratio_interval == pytest.approx((1.01 / factor, 1.01 * factor), 1e-4)
    assert "0.845-1.207" in str(result)


def test_a_group_fails_with_any_of_its_runs():
    group, kept = quick(Group({"good": "equi", "bad": lambda queue: 1 / 0}), "equi").results
    assert group.error.startswith("with bad, in episode 0, ZeroDivisionError")
    assert (group.cost, kept.baseline) == (None, "equi")


def test_a_group_is_saved_and_exported(tmp_path):
    result = quick(Group({"a": slower(1), "b": slower(2)}, "g"), per_job=True)
    result.save(tmp_path / "result.json")
    assert BenchmarkResult.load(tmp_path) == result
    result.write_csv(tmp_path / "table.csv")
    result.write_jobs_csv(tmp_path / "jobs.csv")
    (line,), jobs = (
        list(csv.DictReader((tmp_path / name).read_text().splitlines()))
        for name in ("table.csv", "jobs.csv")
    )
    assert (line["runs"], float(line["cost"])) == ("2", pytest.approx(3))
    assert [job["agent"] for job in jobs] == ["g [a]", "g [a]", "g [b]", "g [b]"]
    assert [float(job["flow_time"]) for job in jobs] == pytest.approx([1, 3, 2, 6])


def curve(steps, ratios, equi):
    return [
        {"steps": step, "seconds": 0, "cost": ratio * equi, "rules": {"equi": equi}}
        for step, ratio in zip(steps, ratios, strict=True)
    ]


def test_learning_curves_join_across_unlike_steps_and_validation_episodes():
    curves = (
        curve([0, 100, 200], [1, 0.9, 0.8], equi=50),
        curve([0, 50, 198], [1, 0.7, 0.7], equi=150),
        curve([0], [1], equi=100),
    )
    (joined,) = quick(Group([slower(1, each) for each in curves])).learning_curves
    assert (joined.steps, joined.rules) == ([0, 100, 200], {"equi": pytest.approx(100)})
    assert joined.costs == pytest.approx([100, 80, 75])
    assert joined.band[0] == pytest.approx((100, 100))
    assert all(low < 70 and high > 90 for low, high in joined.band[1:])


def change(path, **changes):
    document = json.loads(path.read_text())
    document["settings"].update(changes)
    path.write_text(json.dumps(document))


@pytest.fixture
def seeds(tmp_path):
    for seed in 10, 2, 0:
        shutil.copytree(RUN, tmp_path / f"seed-{seed}")
        change(tmp_path / f"seed-{seed}" / "settings.json", seed=seed)
    return tmp_path


def test_a_folder_of_seeds_is_one_row_on_the_command_line(seeds, capsys):
    flags = "--episodes", "2", "--no-reference", "--json"
    assert main(["benchmark", "--agents", str(seeds), str(RUN), *flags]) == 0
    document = json.loads(capsys.readouterr().out)
    group, alone = document["results"]
    assert [run["name"] for run in group["runs"]] == ["seed-0", "seed-2", "seed-10"]
    assert (group["learned"], group["cost"]) == (True, pytest.approx(alone["cost"]))
    assert document["notes"] == []


def test_runs_that_are_unfinished_or_unlike_the_others_are_named(seeds):
    (seeds / "seed-3").mkdir()
    change(seeds / "seed-2" / "settings.json", steps=5000)
    result = quick(seeds)
    assert len(result.results[0].runs) == 3
    unfinished, left_out, unlike = result.notes
    assert "seed-2 is judged after 640 of 5,000 steps" in unfinished
    assert "seed-3 has no policy yet, and is left out" in left_out
    assert unlike.endswith("seed-0 in steps, not just seed.")


def test_a_group_is_no_single_agent(seeds):
    with pytest.raises(ValueError, match=r"only the benchmark takes.*such as .*seed-0"):
        agents.make(seeds)
    with pytest.raises(ValueError, match="only the benchmark takes"):
        quick(Group([seeds]))


def test_a_run_with_seeds_inside_stays_a_run(seeds):
    shutil.copytree(RUN, seeds, dirs_exist_ok=True)
    assert agents.make(seeds).learned


def test_a_group_with_no_policy_yet_says_so(tmp_path):
    (tmp_path / "seed-0").mkdir()
    with pytest.raises(ValueError, match="none of its runs has a policy yet"):
        quick(tmp_path)


@pytest.mark.parametrize("runs", [[], {}, "equi", None])
def test_a_group_needs_several_things(runs):
    with pytest.raises(ValueError, match="give a list of agents"):
        Group(runs)
