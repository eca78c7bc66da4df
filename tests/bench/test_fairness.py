"""The default table, rivals at their best, and nothing judged on what it learned from."""

import shutil

import gymnasium as gym
import numpy as np
import pytest

import speedgym
from speedgym import Jobs, Problem, Scenario, agents, benchmark, simulate
from speedgym.logs import SAMPLE_LOG
from speedgym.workloads import Replay
from speedgym.workloads.seeds import training_seeds

FUTURE = {"split": 0.7, "part": "future"}
TINY = {"steps": 64, "envs": 2, "eval_episodes": 1}


def judged(scenario, agent=None, episodes=1, **options):
    return benchmark(scenario, agent, episodes, reference=False, **options)


@pytest.mark.parametrize(
    ("scenario", "options", "names"),
    [
        ("bursty", {}, "equi hesrpt lcfs:0.5 hesrpt-energy ppo"),
        ("sample", {}, "equi hesrpt lcfs:0.5 hesrpt-energy ppo"),
        ("bursty", {"clairvoyant": False}, "equi setf lcfs:0.5 shadow-price ppo"),
        ("bursty", {"clairvoyant": False, "slot": 0.5}, "equi lcfs:0.5 shadow-price ppo"),
        ("rigid", {}, "easy tiresias optimus pollux hesrpt ppo"),
        ("carbon", {}, "easy tiresias optimus pollux hesrpt wait-for-cheap ppo"),
    ],
)
def test_the_default_table_has_the_rules_and_ppo(scenario, options, names):
    result = judged(scenario, **options)
    assert [row.agent for row in result.results] == names.split()
    assert not result.failures


@pytest.mark.parametrize("scenario", ["bursty", "capped"])
def test_ppo_is_the_model_free_policy(scenario):
    ppo, set_ppo = judged(scenario, ["ppo", "set-ppo"]).results
    assert ppo.costs == set_ppo.costs
    assert (agents.make("ppo").weights.kind, agents.make("adjoint").weights.kind) == (
        "set",
        "per-job",
    )


def test_a_bare_tiresias_has_the_threshold_that_is_best_on_the_training_episodes():
    rigid = speedgym.scenario("rigid")
    training = [rigid.sample(seed) for seed in training_seeds(0, 100)]

    def cost(name):
        return sum(simulate(agents.make(name), jobs, rigid.problem).cost for jobs in training)

    best = min((f"tiresias:{2**power}" for power in range(2, 9)), key=cost)
    result = judged("rigid", ["tiresias", best], 2)
    assert result.results[0].costs == result.results[1].costs
    assert f"tiresias is {best}, tuned on training episodes." in result.notes


def test_a_bare_lcfs_is_tuned_for_each_case_and_says_so():
    result = judged("batch", ["lcfs", "equi"], alpha=[3, 4])
    assert result.results[0].costs == result.results[1].costs  # on a batch, none should wait
    assert result.notes == ["lcfs is lcfs:1, tuned on training episodes."]


def test_on_a_log_tiresias_is_tuned_on_the_past_or_else_has_the_published_threshold():
    whole = judged("sample", ["tiresias", "tiresias:57600"], rigid=True)
    assert whole.results[0].costs == whole.results[1].costs
    assert "is tiresias:57600, the published value; --split" in whole.notes[0]
    assert "tuned on the past" in judged("sample", "tiresias", rigid=True, **FUTURE).notes[0]


@pytest.mark.parametrize("machine", [{}, {"rigid": True}, {"cap": "75% Mon-Fri 12:00-18:00"}])
def test_tuned_on_a_log_is_searched_on_its_past_or_refused(machine):
    with pytest.raises(ValueError, match=r"very jobs of sample.*--split"):
        judged("sample", "tuned", **machine)
    past = speedgym.scenario("sample", split=0.7, part="past", **machine)
    rows = judged("sample", ["tuned", agents.make("tuned", past)], **FUTURE, **machine).results
    assert rows[0].costs == rows[1].costs


def test_tuned_is_not_judged_on_given_jobs_that_it_was_searched_on():
    given = Scenario(Replay([Jobs([0, 1, 2], [3, 2, 1])]), Problem())
    with pytest.raises(ValueError, match="tuned:bursty"):
        judged(given, "tuned")
    assert "learned from jobs of custom" in judged(given, agents.make("tuned", given)).notes[0]
    assert not judged(given, "tuned:batch").failures


def test_a_run_is_not_judged_on_its_log_by_any_name_alpha_or_descendant(tmp_path):
    pytest.importorskip("stable_baselines3")
    past = speedgym.scenario("sample", split=0.7, part="past", window_jobs=50)
    speedgym.train(run := tmp_path / "run", scenario=past, **TINY)
    speedgym.train(child := tmp_path / "child", init=run, **TINY)
    renamed = shutil.copy(SAMPLE_LOG, tmp_path / "other.swf")
    for agent in run, run / "policy.npz", child:
        assert not judged(renamed, agent, **FUTURE).failures
        for options in {"alpha": 2}, {"split": 0.6, "part": "future"}:
            with pytest.raises(ValueError, match=r"learned from jobs of other\.swf.*--split"):
                judged(renamed, agent, **options)


def test_setf_refuses_wherever_it_cannot_ask_for_a_hold():
    setf, bursty = agents.make("setf"), speedgym.scenario("bursty")
    with pytest.raises(ValueError, match=r"setf asks to decide again.*simulate"):
        setf.predict(gym.make("SpeedScaling-v0").reset(seed=0)[0])
    with pytest.raises(ValueError, match="leave out the slot"):
        simulate(setf, bursty.sample(0), bursty.problem, slot=0.5)
    with pytest.raises(ValueError, match="leave out the slot"):
        judged("bursty", "setf", slot=0.5)


def test_any_rule_that_asks_for_a_hold_refuses_an_env():
    def compiled(queue, now, parameters, shares):
        shares[0] = 1.0
        return 0.1

    observation, _ = gym.make("SpeedScaling-v0").reset(seed=0)
    in_python = agents.make(lambda queue: (np.ones(len(queue)), 0.1))
    for agent in in_python, agents.base.CompiledAgent("mine", compiled):
        with pytest.raises(ValueError, match="asks to decide again"):
            agent.predict(observation)
