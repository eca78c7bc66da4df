"""The top-level `agents` folder."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

import agents
import speedgym
from agents import plain_ppo, recipe
from agents.inverse_size import inverse_size
from agents.round_robin import RoundRobin
from docs.scripts import (
    ablation,
    judge,
    judge_machines,
    machine_pictures,
    machine_trials,
    survey,
    survey_problems,
)
from docs.scripts.portrait import draw_portrait
from speedgym import Jobs, Problem, simulate
from speedgym.agents.learned.weights import load_weights


def test_it_offers_the_packages_agents():
    for name in "EQUI", "HeSRPT", "FractionalLCFSEQUI", "make":
        assert getattr(agents, name) is getattr(speedgym.agents, name)


def test_inverse_size_gives_a_job_a_quarter_the_size_twice_the_power():
    outcome = simulate(inverse_size, Jobs([0, 0], [1, 4]), Problem(1, 3, 0))
    assert outcome.completion == pytest.approx([1 / 2, 5 / 3])


def test_round_robin_takes_turns():
    outcome = simulate(RoundRobin(quantum=1), Jobs([0, 0], [2, 1.5]), Problem(1, 1, 0))
    assert outcome.completion == pytest.approx([3, 3.5])


def test_plain_ppo_starts_near_equi():
    assert plain_ppo.main(steps=1, episodes=2) == pytest.approx(1, abs=0.07)


def test_each_learner_of_the_ablation_starts_near_equi():
    table = ablation.main(("bursty",), steps=1, episodes=1)
    assert list(table.values()) == [[pytest.approx(1, abs=0.07)]] * 4


@pytest.mark.parametrize(
    ("agent", "families"), [("adjoint", ["wide"]), ("ppo", ["balanced", "machines"])]
)
def test_the_recipe_remakes_every_shipped_file(agent, families, tmp_path, monkeypatch):
    short = " --steps 1 --envs 2 --eval-episodes 1"
    shortened = {name: [flags + short for flags in own] for name, own in recipe.RECIPES.items()}
    monkeypatch.setattr(recipe, "RECIPES", shortened)
    monkeypatch.setattr(recipe, "ProcessPoolExecutor", lambda *_: ThreadPoolExecutor(1))
    shipped = {name: file for name, file in recipe.FILES.items() if name.startswith(agent)}
    monkeypatch.setattr(recipe, "FILES", {name: tmp_path / f"{name}.npz" for name in shipped})
    recipe.main(tmp_path, install=True, agent=agent)
    runs = [json.loads(file.read_text())["settings"] for file in tmp_path.glob("*/settings.json")]
    assert sorted(run["scenario"] for run in runs if not run["init"]) == sorted(2 * families)
    assert sum(run["init"] is not None for run in runs) == (agent == "ppo")
    for name, file in shipped.items():
        old, new = load_weights(file), load_weights(recipe.FILES[name])
        assert (new.kind, new.clairvoyant) == (old.kind, old.clairvoyant)


@pytest.mark.parametrize(("machine", "rule"), [("ideal", "equi"), ("real", "market")])
def test_the_survey_finds_that_no_rule_beats_the_best_one(machine, rule):
    drawn = (each for each in survey_problems.trials(machine, 20, 5))
    small = [trial for trial in drawn if len(trial.episodes[0][0]) <= 50][:3]
    *_, row, _, worst = survey.survey([rule], small, worst=1)
    mean, median, _, _, most = row.strip("| ").split(" | ")[1:]
    assert 1 <= float(median) <= float(most) > float(mean) > 1
    assert worst.startswith(f"- {rule}, {most} of ")


def test_the_judge_finds_that_equi_ties_with_itself(tmp_path):
    *_, row = judge.on_streams("equi", episodes=2)
    assert row.startswith("| α = 1.25, rate 1.7 | 1.0000 (1.0000 to 1.0000) | 1.")
    *_, row = judge.without_sizes("equi", episodes=3)
    assert row.startswith("| `peak-hours` | 1.0000 (1.0000 to 1.0000) `equi")
    draw_portrait("equi", tmp_path / "portrait.png")
    assert (tmp_path / "portrait.png").read_bytes().startswith(b"\x89PNG")


def test_the_judge_of_real_machines_finds_that_easy_ties_with_itself(tmp_path, monkeypatch):
    episodes = judge_machines.episodes_of("rigid", 2)
    easy = judge_machines.play("easy", episodes)
    assert judge_machines.over(easy, [easy]) == "1.0000 (1.000 to 1.000)"
    jobs, problem = machine_trials.scaled(episodes[0])
    assert (problem.processors, problem.power_budget, problem.restart) == (192, 192, 2700)
    assert jobs.arrival == pytest.approx(episodes[0][0].arrival * 1440)
    monkeypatch.setattr(machine_pictures, "AGING_HOURS", [4])
    machine_pictures.draw_trade("ppo", ["rigid", "capped"], 1, tmp_path / "aging.png")
    machine_pictures.draw_schedules(["easy", "ppo"], tmp_path / "schedules.png")
    assert all(path.read_bytes().startswith(b"\x89PNG") for path in tmp_path.iterdir())
