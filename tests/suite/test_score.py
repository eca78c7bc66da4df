"""The score, its shipped data, and its stored result."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import scipy.stats
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO

import speedgym
from speedgym.cli.main import main
from speedgym.suite import ScoreResult
from speedgym.suite.references import RATES, baselines, references, scenario_of
from speedgym.support.registration import PICK
from speedgym.workloads.seeds import SCORING_SEEDS

PARALLEL, MIXED, RIGID = (f"speedgym/{name}-v0" for name in ("Parallel", "Mixed", "Rigid"))
STORED = Path(__file__).with_name("score_v1.json")


def costs_of(rule, scenario, seeds=SCORING_SEEDS):
    agent = speedgym.agents.make(rule)
    episodes = ((scenario.sample(seed), scenario.sample_problem(seed)) for seed in seeds)
    return np.array([speedgym.simulate(agent, *episode).cost for episode in episodes])


def by_the_formula(rule, task, rate=1.0):
    zero, hindsight = references(task, rate).mean(axis=1)
    return (zero - costs_of(rule, scenario_of(task, rate)).mean()) / (zero - hindsight)


@pytest.mark.parametrize("task", speedgym.TASKS)
def test_the_shipped_zeros_are_the_rules_costs_and_hindsight_is_below_them(task):
    for rate in *RATES[False], *RATES[True]:
        zero, hindsight = references(task, rate)
        rule = "fcfs" if task == PICK else "equi"
        assert zero[::33] == pytest.approx(
            costs_of(rule, scenario_of(task, rate), SCORING_SEEDS[::33])
        )
        assert (hindsight < zero).all()


@pytest.mark.parametrize(("task", "rate"), [(PARALLEL, 1.3), (MIXED, 1.0), (RIGID, 0.7)])
def test_a_sample_of_the_shipped_hindsight_is_found_again(task, rate):
    found = speedgym.benchmark(scenario_of(task, rate), "equi", 1, seed=SCORING_SEEDS.start)
    # The search is seeded, but another processor's roundings can lead it elsewhere.
    assert found.reference[0].hindsight.costs[0] == pytest.approx(
        references(task, rate)[1, 0], 0.02
    )


def test_a_score_is_the_formulas_and_the_zero_rules_score_nothing():
    tasks = ["Parallel", "heavy-tail", MIXED, "Slowdown", "Rigid"]
    own, equi = speedgym.score(["hesrpt", "equi"], tasks=tasks).agents
    assert own.scores == pytest.approx(
        {task: by_the_formula("hesrpt", task) for task in own.scores}
    )
    assert own.iqm == pytest.approx(scipy.stats.trim_mean(own.matrix, 0.25, axis=None))
    assert own.interval[0] < own.iqm < own.interval[1]
    assert np.array(equi.matrix) == pytest.approx(np.zeros((1, 5)), abs=1e-6)
    assert speedgym.score("fcfs", tasks=PICK).scores[PICK] == pytest.approx(0, abs=1e-6)


def test_a_shifted_score_is_the_mean_at_two_rates():
    expected = np.mean([by_the_formula("hesrpt", PARALLEL, rate) for rate in (0.7, 1.3)])
    assert speedgym.score("hesrpt", tasks=PARALLEL, shifted=True).iqm == pytest.approx(expected)
    slow, plain = (scenario_of(PARALLEL, rate).sample(0).arrival for rate in (0.7, 1))
    assert 0.7 * slow == pytest.approx(plain)
    assert plain == pytest.approx(speedgym.scenario("parallel").sample(0).arrival)


def test_the_interval_is_that_of_a_bootstrap_over_episodes():
    costs, (zero, best) = costs_of("srpt", speedgym.scenario("parallel")), references(PARALLEL, 1)
    drawn = np.random.default_rng(0).integers(100, size=(4000, 100))
    scores = (zero - costs)[drawn].mean(axis=1) / (zero - best)[drawn].mean(axis=1)
    low, high = speedgym.score("srpt", tasks=PARALLEL).interval
    assert high - low == pytest.approx(np.ptp(np.percentile(scores, [2.5, 97.5])), rel=0.1)


def test_several_seeds_make_the_rows_of_the_matrix():
    rules = ["equi", "hesrpt", "srpt", "lcfs:0.9"]
    result = speedgym.score({PARALLEL: rules, MIXED: rules})
    expected = np.array([[by_the_formula(rule, task) for task in result.scores] for rule in rules])
    assert result.matrix == pytest.approx(expected, abs=1e-6)
    assert [*result.scores.values()] == pytest.approx(scipy.stats.trim_mean(expected, 0.25))
    assert result.iqm == pytest.approx(scipy.stats.trim_mean(expected, 0.25, axis=None))


@pytest.mark.parametrize(("learner", "task"), [(PPO, PARALLEL), (MaskablePPO, PICK), (DQN, PICK)])
def test_a_stock_model_scores_what_it_costs_in_the_users_own_loop(
    learner, task, tmp_path, monkeypatch
):
    seeds = SCORING_SEEDS[:2]
    monkeypatch.setattr("speedgym.suite.scoring.SCORING_SEEDS", seeds)
    monkeypatch.setattr("speedgym.suite.scoring.references", lambda *key: references(*key)[:, :2])
    env, costs = gym.make(task), []
    model = learner("MlpPolicy", env, seed=0, **({} if learner is DQN else {"n_steps": 64}))
    model.learn(128).save(tmp_path / f"{task.split('/')[1].removesuffix('-v0')}.zip")
    for seed in seeds:
        observation, info = env.reset(seed=seed)
        while "cost" not in info:
            masks = {"action_masks": env.action_masks()} if learner is MaskablePPO else {}
            action, _ = model.predict(observation, deterministic=True, **masks)
            observation, *_, info = env.step(action)
        costs.append(info["cost"])
    result = speedgym.score([{task: model}, str(tmp_path / "{task}.zip")])
    assert [row.cost for row in result.results] == pytest.approx([np.mean(costs)] * 2, rel=1e-5)
    assert not result.notes


def test_a_function_of_zeros_scores_nothing_on_either_machine():
    zeros = speedgym.agents.from_batch(lambda seen: np.zeros((len(seen), 11)), observation="ranked")
    assert speedgym.score(zeros, tasks=[MIXED, RIGID]).matrix == pytest.approx(0, abs=1e-6)


def test_a_task_that_is_left_out_and_a_function_of_the_wrong_kind_are_noted():
    result = speedgym.score(lambda seen: np.zeros(11), tasks=[PARALLEL, PICK])
    assert "nothing to play on RigidPick" in result.notes[0]
    assert "from_batch" in result.notes[1]


def test_a_rule_that_stops_jobs_gets_no_score_on_the_discrete_task():
    result = speedgym.score({PICK: "hesrpt"})
    assert result.iqm is None
    assert "it stopped a job" in str(result)


@pytest.mark.parametrize(
    ("agents", "keywords", "message"),
    [
        ("equi", {"tasks": "Paralel"}, "Parallel"),
        ("equi", {"episodes": 3}, "option of score"),
        ("easy", {"tasks": "Bursty"}, "nothing to play on Bursty"),
        ({PARALLEL: ["equi", "srpt"], MIXED: "equi"}, {}, "2 runs on Parallel and 1 run on Mixed"),
        ({PARALLEL: []}, {}, "list of runs"),
        ("nowhere/{task}.zip", {}, "no file matches"),
        ({PICK: speedgym.agents.from_batch(abs, observation="ranked")}, {}, "lacks the spaces"),
    ],
)
def test_a_mistake_is_named(agents, keywords, message):
    with pytest.raises(ValueError, match=message):
        speedgym.score(agents, **keywords)


def test_the_baselines_have_three_seeds_and_the_rules_present_scores():
    shipped = baselines()
    for learner, tasks in ("PPO", 10), ("SAC", 10), ("DQN", 1), ("MaskablePPO", 1):
        assert len(shipped[learner]) == tasks
        for own in shipped[learner].values():
            assert np.shape(own["curves"]) == (3, len(own["steps"]))
    for rule, task in ("hesrpt", MIXED), ("ppo", PARALLEL), ("sjf", PICK):
        assert shipped[rule][task]["scores"] == pytest.approx(
            [by_the_formula(rule, task)], abs=1e-3
        )


def test_a_stored_score_opens_whole_and_is_drawn_beside_the_baselines(tmp_path, capsys):
    stored = json.loads(STORED.read_text())
    assert (stored["format"], stored["version"]) == ("speedgym-score", 1)
    assert json.loads(json.dumps(ScoreResult.load(STORED).to_dict())) == stored
    assert main(["report", str(STORED), "--out", str(tmp_path)]) == 0
    assert f"{stored['agents'][0]['iqm']:.3f}" in capsys.readouterr().out
    page = (tmp_path / "report.html").read_text()
    assert "MaskablePPO" in page
    assert page.count("<figure") == len(stored["results"])
