"""The set policy on real machines: its parts, `train.py`, and the shipped weights."""

import dataclasses
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import speedgym
from docs.scripts.machine_trials import episodes_of, scaled
from speedgym import Curve, Jobs, Piecewise, Problem, agents, scenario, simulate
from speedgym.agents.learned.policy import LearnedAgent, shipped_weights
from speedgym.agents.set_ppo import Bidding, BidPolicy, Twins
from speedgym.cli.main import main
from speedgym.envs.vector import SpeedScalingClusterVectorEnv
from speedgym.model.machines import REAL
from speedgym.workloads import CLUSTER_SCENARIOS, Replay, Scenario
from speedgym.workloads.families import MOST_POINTS, draw_machines

TINY = {"envs": 4, "steps": 200, "eval_episodes": 1}
AFTERNOONS = "75% Mon-Fri 12:00-18:00"


def bidding(source, **options):
    native = gym.make_vec("SpeedScalingCluster-v0", 2, scenario=source, autoreset_mode="Disabled")
    envs = Bidding(Twins(native, 2), **options)
    envs.seed(0)
    return envs


def random_policy(envs, spread=0.05):
    torch.manual_seed(0)
    policy = BidPolicy(envs.observation_space, envs.action_space)
    with torch.no_grad():
        for parameter in policy.parameters():
            parameter += spread * torch.randn_like(parameter)
    return policy


def short(name, count=25):
    named = scenario(name)
    return Scenario(Replay([named.sample(0).earliest(count)]), named.sample_problem(0))


@pytest.mark.parametrize("clairvoyant", [True, False])
@pytest.mark.parametrize("name", CLUSTER_SCENARIOS)
def test_torch_behind_the_env_and_the_compiled_agent_play_the_same_episode(name, clairvoyant):
    source = short(name)
    envs = bidding(source, hide_sizes=not clairvoyant)
    policy, observations, dones = random_policy(envs), envs.reset(), [False]
    while not dones[0]:
        actions = policy.predict(observations, deterministic=True)[0]
        observations, _, dones, infos = envs.step(actions)
    compiled = simulate(
        policy.agent(clairvoyant), source.sample(0), source.problem, clairvoyant=clairvoyant
    )
    assert infos[0]["cost"] == pytest.approx(compiled.cost, rel=1e-4)


def test_twins_get_opposite_noise_whose_log_probability_the_update_finds_again():
    envs = bidding("carbon")
    policy, observations = random_policy(envs), envs.reset()
    for _ in range(30):
        observations = envs.step(policy.predict(observations, deterministic=True)[0])[0]
    tensors = {key: torch.as_tensor(value) for key, value in observations.items()}
    policy.reset_noise(2)
    (actions, _, log_probs), means = policy(tensors), policy(tensors, deterministic=True)[0]
    noise = (actions - means).numpy()
    assert np.abs(noise).max() > 0.1
    assert noise[0] == pytest.approx(-noise[1], abs=1e-5)
    assert policy.evaluate_actions(tensors, actions)[1].detach() == pytest.approx(
        log_probs, rel=1e-4
    )


def test_shaping_changes_every_return_by_the_same_number():
    envs, rng = bidding(short("elastic"), shaping=True), np.random.default_rng(0)
    envs.reset()
    returns, dones = np.zeros(2), [False]
    while not dones[0]:
        _, rewards, dones, infos = envs.step(rng.normal(size=(2, *envs.action_space.shape)))
        returns += rewards
    costs = np.array([info["cost"] for info in infos])
    assert costs[0] != pytest.approx(costs[1], rel=1e-3)
    assert np.ptp(returns + costs) < 1e-4 * costs[0]


def test_hidden_sizes_stay_out_of_the_features_though_the_shaping_sees_them():
    def first_features(size, **options):
        jobs = Jobs([0, 0], [1, size], curve=Curve.rigid(1))
        envs = bidding(Scenario(Replay([jobs]), Problem(2, 1, 0, 1)), shaping=True, **options)
        observations = envs.reset()
        return np.append(observations["jobs"][0, :2], observations["queue"][0]).tolist()

    assert first_features(2, hide_sizes=True) == first_features(9, hide_sizes=True)
    assert first_features(2) != first_features(9)


@given(st.integers(0, 2**32), st.booleans(), st.sampled_from([0.0, 0.3]))
def test_whatever_the_weights_every_episode_of_the_family_ends(seed, clairvoyant, spread):
    rng = np.random.default_rng(seed)
    jobs, problem = draw_machines(rng, clairvoyant)
    weights = shipped_weights(clairvoyant, "ppo", REAL)
    noisy = tuple((w + spread * rng.normal(size=w.shape), b) for w, b in weights.layers)
    agent = LearnedAgent(dataclasses.replace(weights, layers=noisy))
    jobs = jobs.earliest(12)
    assert jobs.curve.most_points <= MOST_POINTS
    assert simulate(agent, jobs, problem, clairvoyant=clairvoyant).cost < np.inf


def test_a_short_run_learns_from_steps_of_the_env(tmp_path, monkeypatch):
    played, step = [], SpeedScalingClusterVectorEnv.step_raw

    def counting(envs, actions):
        played.append(len(actions))
        return step(envs, actions)

    monkeypatch.setattr(SpeedScalingClusterVectorEnv, "step_raw", counting)
    settings = {"scenario": "rigid", "steps": 130_000, "envs": 64, "learning_rate": 0.004}
    agent = speedgym.train(tmp_path, **settings, eval_episodes=8)
    own, start = (
        sum(simulate(one, *episode).cost for episode in episodes_of("rigid", 20))
        for one in (agent, agents.make("market"))
    )
    assert agent.curve[-1]["steps"] == sum(played)
    assert own < 0.98 * start


def test_fine_tuning_on_a_logs_past_under_its_cap_and_prices(tmp_path, capsys):
    log = [
        "--cap",
        AFTERNOONS,
        "--watts",
        "200",
        "--price",
        "0.1, 0.3 12:00-18:00",
        "--wait-cost",
        "1",
    ]
    log += ["--split", "0.7", "--non-clairvoyant"]
    flags = ["--trace", "sample", "--window-jobs", "40", "--steps", "200", "--envs", "4"]
    assert main(["train", "--init", "ppo", *log, *flags, "--out", str(tmp_path)]) == 0
    assert main(["train", "--out", str(tmp_path), "--resume", "--steps", "400"]) == 0
    assert (
        main(["what-if", "sample", *log, "--replays=1", "--agents", "ppo", f"{tmp_path}:6h"]) == 0
    )
    assert "flatters" not in capsys.readouterr().out


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"scenario": "elastic", "policy": "compact"}, "real machine.*use --policy set"),
        ({"scenario": "elastic", "init": "adjoint"}, "for the ideal machine.*give ppo"),
    ],
)
def test_a_policy_for_the_ideal_machine_is_refused(tmp_path, settings, message):
    with pytest.raises(ValueError, match=message):
        speedgym.train(tmp_path, **settings, **TINY)


def test_a_run_of_version_3_plays_and_resumes(tmp_path):
    run = shutil.copytree(
        Path(__file__).parents[1] / "data" / "run-v3-set-curves", tmp_path / "run"
    )
    assert simulate(agents.make(run), *episodes_of("rigid", 1)[0]).cost > 0
    assert speedgym.train(run, resume=True, steps=400).curve[-1]["steps"] >= 400
    with pytest.raises(ValueError, match="cannot play the ideal machine"):
        simulate(agents.make(run), Jobs([0], [1]), Problem())


@pytest.mark.parametrize("name", CLUSTER_SCENARIOS)
def test_the_shipped_policy_beats_the_published_rules_whatever_the_units(name):
    episodes = episodes_of(name, 3)
    own, *rules = (
        sum(simulate(agents.make(agent), *episode).cost for episode in episodes)
        for agent in ("ppo", "easy", "tiresias", "optimus", "pollux")
    )
    assert own < min(rules)
    jobs, problem = scaled(episodes[0])
    in_hours = dataclasses.replace(
        jobs,
        arrival=jobs.arrival / 4096,
        size=jobs.size / 4096,
        estimate=None if jobs.estimate is None else jobs.estimate / 4096,
    )
    levels = {
        field: Piecewise(own.times / 4096, own.values, own.period / 4096)
        for field in ("power_budget", "energy_weight", "forecast")
        if isinstance(own := getattr(problem, field), Piecewise)
    }
    smaller = dataclasses.replace(problem, restart=problem.restart / 4096, **levels)
    costs = [
        simulate(agents.make("ppo"), *each).cost for each in ((jobs, problem), (in_hours, smaller))
    ]
    assert costs[0] == pytest.approx(4096 * costs[1], rel=1e-6)


def test_aging_serves_a_job_that_would_otherwise_starve():
    jobs = Jobs([0.5, *range(60)], [5, *[0.9] * 60], curve=Curve.rigid(1))
    problem = Problem(2, 1, 0, processors=1, restart=0.1)
    plain, aged = (simulate(agents.make(name), jobs, problem) for name in ("ppo", "ppo:1"))
    assert aged.job_flow_time.max() < plain.job_flow_time.max() / 2
    assert aged.cost > plain.cost


def test_without_easy_a_note_says_that_the_tails_have_nothing_to_stand_beside():
    def has_note(*names):
        notes = speedgym.benchmark("rigid", names, 1, reference=False).notes
        return any("compare the tails" in note for note in notes)

    assert has_note("ppo")
    assert not has_note("easy", "ppo")
    assert not has_note("market")


@pytest.mark.parametrize(("init", "advice"), [("ppo:4", "no aging"), ("market", "leave out")])
def test_training_does_not_start_from_an_aged_or_untrained_policy(tmp_path, init, advice):
    with pytest.raises(ValueError, match=advice):
        speedgym.train(tmp_path, scenario="rigid", init=init)


def test_what_if_does_not_blame_another_schedulers_gain_on_the_model():
    said = " ".join(speedgym.what_if("sample", agents=["ppo"], replays=1).answer)
    assert "put calibrated first" in said
    assert "does not behave" not in said


def test_aging_takes_a_unit_on_a_log_and_only_there():
    with pytest.raises(ValueError, match="needs a unit, as in ppo:6h"):
        speedgym.what_if("sample", agents=["ppo:6"])
    assert agents.make("ppo:6h", "sample").aging == 21600
    with pytest.raises(ValueError, match="bare number"):
        speedgym.benchmark("rigid", "ppo:6h", 1, reference=False)
    with pytest.raises(ValueError, match="cannot play"):
        speedgym.benchmark("bursty", "ppo:6", 1, reference=False)


@pytest.mark.parametrize(("log", "most"), [("kth_sp2_1996.swf", 0.85), ("hpc2n_2002.swf", 0.95)])
def test_on_real_logs_it_is_quicker_than_easy_by_the_users_estimates(traces, log, most):
    result = speedgym.what_if(
        traces / log, cap=AFTERNOONS, agents=["easy", "ppo"], at_cap="suspend", replays=1
    )
    easy, own = (result.row(agent, AFTERNOONS) for agent in ("easy", "ppo"))
    assert own.mean_flow_time <= most * easy.mean_flow_time
    assert own.hours_over_cap == 0
