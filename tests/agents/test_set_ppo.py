"""Model-free PPO on each job's share: its parts, and `train.py --policy set`."""

import json
import math
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from scipy import stats
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import speedgym
from speedgym import Jobs, Piecewise, Problem, agents, batch_optimum, scenario, simulate
from speedgym.agents.set_ppo import (
    DrainShaping,
    PackedRolloutBuffer,
    SetPolicy,
    TwinBaseline,
    Twins,
)
from speedgym.agents.set_ppo.policy import HELD_TOTAL_NOISE, TOTAL_NOISE, NoisyShares
from speedgym.agents.set_ppo.twins import busy_period_advantages, twin_advantages
from speedgym.agents.training.episodes import TrainingEpisodes
from speedgym.agents.training.learners import FINE_LEARNERS
from speedgym.agents.training.settings import TrainSettings
from speedgym.cli.main import main
from speedgym.envs.sb3 import SB3VecEnv
from speedgym.envs.vector import SpeedScalingVectorEnv
from speedgym.workloads import AtOnce, Generated, Poisson, Scenario

SHORT = Scenario(Generated(Poisson(3), count=12), Problem(2, 4, 1))
TINY = {"policy": "set", "envs": 4, "steps": 1000, "eval_episodes": 2}


def twins(count=8, **settings):
    settings = {"scenario": SHORT, "autoreset_mode": "Disabled"} | settings
    envs = Twins(gym.make_vec("SpeedScaling-v0", count, **settings))
    envs.seed(0)
    return envs


def noisy(observations, rng):
    return observations["active"] * rng.uniform(0.05, 0.4, observations["active"].shape)


def some_observations(name, **settings):
    envs, rng = twins(scenario=name, **settings), np.random.default_rng(0)
    observations = envs.reset()
    for _ in range(70):
        observations = envs.step(noisy(observations, rng) / 4)[0]
    return envs, observations


def test_a_short_run_learns(tmp_path):
    agent = speedgym.train(tmp_path, policy="set", steps=250_000, envs=64, eval_episodes=8)
    bursty = scenario("bursty")
    own, equi = (
        sum(simulate(one, bursty.sample(seed), bursty.problem).cost for seed in range(20))
        for one in (agent, agents.EQUI())
    )
    assert agent.curve[0]["cost"] == pytest.approx(agent.curve[0]["rules"]["equi"])
    assert own < 0.965 * equi
    assert list((tmp_path / "tensorboard").iterdir())


def test_every_step_that_a_run_reports_is_a_noisy_step_of_the_env(tmp_path, monkeypatch):
    played, step = [], SpeedScalingVectorEnv.step_raw

    def counting(envs, actions):
        played.extend(np.array(actions))
        return step(envs, actions)

    monkeypatch.setattr(SpeedScalingVectorEnv, "step_raw", counting)
    assert speedgym.train(tmp_path, **TINY).curve[-1]["steps"] == len(played) >= TINY["steps"]
    assert len({action.tobytes() for action in played[:4]}) == 4  # twins, with the same queue


@pytest.mark.parametrize(
    "flags",
    [
        ["--scenario", "mixed", "--slot", "0.25"],
        ["--scenario", "peak-hours", "--non-clairvoyant", "--max-hold", "0.5"],
        ["--scenario", "slowdown", "--no-shaping"],
        ["--trace", "sample"],
    ],
    ids=" ".join,
)
def test_it_trains_on_any_workload_from_an_even_split(flags, tmp_path, capsys):
    small = ["--steps", "1000", "--envs", "4", "--eval-episodes", "2", "--json"]
    assert main(["train", "--policy", "set", "--out", str(tmp_path), *small, *flags]) == 0
    first, *_, last = json.loads(capsys.readouterr().out)["curve"]
    if "--slot" in flags:  # what a job does not need goes to the others
        assert first["cost"] < first["rules"]["equi"]
    elif "slowdown" not in flags:  # there it spends by weight, which EQUI ignores
        assert first["cost"] == pytest.approx(first["rules"]["equi"])
    assert last["cost"] != first["cost"]


@pytest.mark.parametrize("clairvoyant", [True, False])
@pytest.mark.parametrize("name", ["mixed", "peak-hours"])
def test_the_compiled_agent_equals_the_torch_policy(name, clairvoyant):
    envs, observations = some_observations(name, clairvoyant=clairvoyant)
    torch.manual_seed(0)
    policy = SetPolicy(envs.observation_space, envs.action_space)
    for parameter in policy.parameters():
        parameter.data += 0.1 * torch.randn_like(parameter)
    expected = policy.predict(observations, deterministic=True)[0]
    assert np.ptp(expected[expected > 0]) > 0.05
    assert policy.agent().predict(observations)[0] == pytest.approx(expected, rel=1e-3, abs=1e-6)


def two_jobs(log_total, copies, log_shares=(0.5, -0.5)):
    owners = torch.arange(copies).repeat_interleave(2)
    means = torch.as_tensor(log_shares).repeat(copies)
    return NoisyShares(means, torch.full([copies], log_total), owners, 2 * np.arange(copies + 1), 1)


@pytest.mark.parametrize("log_total", [-4.0, 0.1])
def test_the_log_probability_is_that_of_the_draws(log_total):
    torch.manual_seed(0)
    noise = two_jobs(log_total, 20_000)
    actions = noise.actions(places=3, deterministic=False)
    assert not actions[:, 2].any()
    odds, totals = (actions[:, 0] / actions[:, 1]).log().numpy(), actions.sum(1).log().numpy()
    is_capped = totals > -1e-5
    capped = stats.norm.sf(0, log_total, TOTAL_NOISE)
    assert is_capped.mean() == pytest.approx(capped, abs=0.01)
    assert odds.mean() == pytest.approx(1, abs=0.03)
    of_total = stats.norm.logpdf(totals, log_total, TOTAL_NOISE) + math.log(TOTAL_NOISE)
    expected = stats.norm.logpdf(odds, 1, odds.std()) + math.log(2 * math.pi) / 2
    expected += np.where(is_capped, math.log(capped), of_total + math.log(2 * math.pi) / 2)
    assert noise.log_prob(actions).numpy() == pytest.approx(expected, rel=0.03, abs=0.03)


def test_the_gradient_of_the_log_probability_points_to_the_draw():
    torch.manual_seed(0)
    means = torch.zeros(2, requires_grad=True)
    actions = two_jobs(-2.0, 20_000, means).actions(places=2, deterministic=False)
    odds = (actions[:, 0] / actions[:, 1]).log()
    two_jobs(-2.0, 1, means).log_prob(actions[:1]).backward()
    slope = float(odds[0] / odds.var())
    assert means.grad.tolist() == pytest.approx([slope, -slope], rel=0.03)


def test_twins_play_the_same_jobs_and_restart_together():
    envs, rng = twins(), np.random.default_rng(0)
    observations, rewards, ends = envs.reset(), np.zeros(8), 0
    while ends < 3:
        firsts = observations["remaining"][:, 0]
        assert len(set(firsts[:4])) == 1 != len(set(firsts))
        dones = np.zeros(8, bool)
        while not dones[0]:
            observations, reward, dones, infos = envs.step(noisy(observations, rng))
            rewards += reward
        assert dones[:4].all()
        assert [-info["cost"] for info in infos[:4]] == pytest.approx(rewards[:4], rel=1e-5)
        assert len(set(rewards[:4])) == 4
        rewards[:4], ends = 0, ends + 1


def test_a_twins_advantage_is_its_lead_over_the_others_up_to_the_horizon():
    # One twin takes two steps over stretch 1, and the other over stretch 3.
    stretches = np.array([[0, 1, 1, 2, 3, 4], [0, 1, 2, 3, 3, 4]])
    rewards = np.array([[9.0, -1, -2, -5, -7, 9], [0, -5, -1, -3, -2, 0]])
    leads = [1, -2, -1]  # of the first twin over the mean, in stretches 1, 2 and 3
    one = twin_advantages(stretches, np.ones((2, 6)), rewards, 1.0)
    assert one.tolist() == [[0, 1, 1, -2, -1, 0], [0, -1, 2, 1, 1, 0]]
    two = twin_advantages(stretches, np.ones((2, 6)), rewards, 2.0)
    assert two[0].tolist() == [0, sum(leads[:2]), sum(leads[:2]), sum(leads[1:]), 0, 0]


def test_under_held_noise_the_steps_of_a_busy_period_share_a_twins_lead():
    # The queues are empty as stretch 3 starts. The leads are 1, -2 and -1, as above.
    stretches = np.array([[0, 1, 1, 2, 3, 4], [0, 1, 2, 3, 3, 4]])
    rewards = np.array([[9.0, -1, -2, -5, -7, 9], [0, -5, -1, -3, -2, 0]])
    found = busy_period_advantages(stretches, 1.0 * (stretches != 3), rewards)
    expected = [[0, -1 / 3, -1 / 3, -1 / 3, -1, 0], [0, 1 / 2, 1 / 2, 1 / 2, 1 / 2, 0]]
    assert found == pytest.approx(np.array(expected))


def test_held_noise_is_mirrored_between_twins_and_has_the_stated_spread():
    envs, observations = some_observations("peak-hours")
    policy = SetPolicy(envs.observation_space, envs.action_space, use_sde=True, noise=0.1)
    longest = observations["system"][:, 0].argmax()
    copies = {key: torch.tensor(own[[longest] * 2000]) for key, own in observations.items()}
    copies["system"][:, 2] = 1000  # so dear that no total is cut off at the budget
    torch.manual_seed(0)
    policy.reset_noise(2000)
    with torch.no_grad():
        first, again, plain = (policy(copies, is_plain)[0] for is_plain in (False, False, True))
    totals = (first.sum(1) / plain.sum(1)).log().numpy()
    assert torch.equal(first, again)
    assert totals[::2] == pytest.approx(-totals[1::2], abs=1e-4)
    assert totals.std() == pytest.approx(0.1 * HELD_TOTAL_NOISE, rel=0.1)


def test_shaping_knows_that_waiting_for_a_lower_price_is_no_loss():
    problem = Problem(1, 10, Piecewise([0, 1], [10, 0.1]))
    chosen = Scenario(Generated(AtOnce(), lambda rng, count: np.ones(1), 1), problem)
    envs = DrainShaping(SB3VecEnv(gym.make_vec("SpeedScaling-v0", 1, scenario=chosen)))
    envs.reset()
    for share in 0, 1:  # the optimum waits until time 1, and then runs on the whole budget
        _, rewards, dones, _ = envs.step(np.full((1, *envs.action_space.shape), share, "f4"))
        assert rewards == pytest.approx(0, abs=1e-4)
    assert dones[0]


def test_shaping_adds_the_same_to_every_twins_return_and_changes_no_cost():
    envs, rng = DrainShaping(twins(4)), np.random.default_rng(0)
    observations, returns, dones = envs.reset(), np.zeros(4), [False]
    while not dones[0]:
        observations, rewards, dones, infos = envs.step(noisy(observations, rng))
        returns += rewards
    added = returns + [info["cost"] for info in infos]
    assert np.ptp([info["cost"] for info in infos]) > 0.1
    assert added == pytest.approx([added[0]] * 4, abs=1e-4)
    assert added[0] > 0.1


def test_under_the_optimal_policy_of_a_batch_every_shaped_reward_is_zero():
    batch, problem = (
        Generated(AtOnce(), lambda rng, count: np.array([3, 1, 2]), 3),
        Problem(2, 2, 1),
    )
    jobs = Jobs([0, 0, 0], [3, 1, 2])
    native = gym.make_vec("SpeedScaling-v0", 1, scenario=Scenario(batch, problem))
    envs, agent = DrainShaping(SB3VecEnv(native)), agents.make("hesrpt-energy")
    observations = envs.reset()
    for _ in jobs.size:
        observations, rewards, _, infos = envs.step(agent.predict(observations)[0])
        assert rewards == pytest.approx(0, abs=1e-4)
    assert infos[0]["cost"] == pytest.approx(batch_optimum(jobs, problem), rel=1e-5)


def test_the_packed_buffer_gives_back_what_was_played():
    settings = {"n_steps": 48, "batch_size": 64, "learning_rate": 0.0, "n_epochs": 1, "seed": 0}
    model = PPO(SetPolicy, twins(), rollout_buffer_class=PackedRolloutBuffer, **settings)
    model.learn(1, TwinBaseline())
    samples = list(model.rollout_buffer.get(64))
    assert sum(len(one.actions) for one in samples) > 100
    for one in samples:
        _, log_prob, _ = model.policy.evaluate_actions(one.observations, one.actions)
        assert log_prob.detach().numpy() == pytest.approx(one.old_log_prob.numpy(), abs=1e-4)


def test_a_users_model_is_saved_loaded_and_benchmarked(tmp_path):
    model = PPO(SetPolicy, twins(), n_steps=48, learning_rate=0.01, seed=0)
    model.learn(1, TwinBaseline()).save(tmp_path / "model.zip")
    rivals = {"equi": "equi", "zip": tmp_path / "model.zip", "compiled": model.policy.agent()}
    equi, saved, compiled = speedgym.benchmark(SHORT, rivals, 3, reference=False).results
    assert saved.costs == pytest.approx(compiled.costs, rel=1e-4)
    assert saved.costs != pytest.approx(equi.costs, rel=1e-4)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: twins(6), "a multiple of 4 twins"),
        (lambda: twins(autoreset_mode="NextStep"), 'autoreset_mode="Disabled"'),
        (lambda: DrainShaping(twins(clairvoyant=False)), "leave it out"),
        (lambda: PPO(SetPolicy, gym.make("SpeedScalingCompact-v0")), "SpeedScaling-v0's own"),
        (lambda: PPO(SetPolicy, gym.make("SpeedScaling-v0")).learn(1, TwinBaseline()), "Twins"),
    ],
)
def test_parts_that_do_not_fit_are_refused(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()


def test_the_policy_refuses_what_it_cannot_use():
    with pytest.raises(ValueError, match="norm_obs=False"):
        PPO(SetPolicy, VecNormalize(twins()), n_steps=8, device="cpu").learn(8)
    with pytest.raises(ValueError, match=r"'net_arch'.*job_layers"):
        PPO(SetPolicy, twins(), policy_kwargs={"net_arch": [8]}, device="cpu")


def test_a_model_on_twins_never_trained_on_the_episodes_that_judge_it():
    model = PPO(SetPolicy, DrainShaping(twins()), n_steps=8, seed=0, device="cpu").learn(8)
    assert speedgym.benchmark(SHORT, model, 2, reference=False).notes == []


@pytest.mark.parametrize(
    ("file", "name", "cost"),
    [("sb3-set-policy.zip", "bursty", 637.29883), ("sb3-bid-policy.zip", "capped", 540.43031)],
)
def test_a_model_that_a_release_saved_still_loads_and_plays(file, name, cost):
    model, chosen = PPO.load(Path(__file__).parents[1] / "data" / file), scenario(name)
    assert isinstance(model.rollout_buffer, PackedRolloutBuffer)
    played = simulate(model.policy.agent(), chosen.sample(0), chosen.problem)
    assert played.cost == pytest.approx(cost)


def test_fine_tuning_holds_its_noise_in_one_update_of_three():
    settings = TrainSettings(scenario=SHORT, init="ppo", envs=4, steps=1000).completed("set")
    learner = FINE_LEARNERS["set"](TrainingEpisodes(settings), agents.make("ppo").weights)
    observations = some_observations("bursty", max_jobs=64)[1]
    repeats = []
    for _ in range(4):
        learner.update()
        first, second = (learner.policy.predict(observations)[0] for _ in range(2))
        repeats.append(np.array_equal(first, second))
    assert repeats == [True, False, False, True]
