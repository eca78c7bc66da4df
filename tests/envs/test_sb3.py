import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.vec_env import DummyVecEnv

from speedgym import Problem, Scenario, agents, simulate
from speedgym.envs.sb3 import SB3VecEnv
from speedgym.workloads import Generated, Poisson

RAW, COMPACT = "SpeedScaling-v0", "SpeedScalingCompact-v0"
SHORT = Scenario(Generated(Poisson(3), count=6), Problem())


def test_the_checker_passes_the_compact_env_with_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(COMPACT))


@pytest.mark.parametrize("env_id", [RAW, COMPACT])
@pytest.mark.parametrize("limit", [None, 5])
def test_the_adapter_gives_what_the_dummy_vec_env_gives(env_id, limit):
    arguments = {"scenario": SHORT, "max_episode_steps": limit}
    native = SB3VecEnv(gym.make_vec(env_id, 3, **arguments))
    dummy = DummyVecEnv([lambda: gym.make(env_id, **arguments)] * 3)
    native.seed(4), dummy.seed(4)

    def plain(observations):
        return dict(observations) if isinstance(observations, dict) else observations

    assert data_equivalence(native.reset(), plain(dummy.reset()), exact=True)
    rng, ends = np.random.default_rng(0), 0
    for _ in range(40):
        actions = rng.uniform(0.1, 1, (3, *native.action_space.shape))
        ours, theirs = native.step(actions), dummy.step(actions)
        assert data_equivalence(ours[:3], (plain(theirs[0]), *theirs[1:3]), exact=True)
        for env in np.flatnonzero(ours[2]):
            assert data_equivalence(ours[3][env], theirs[3][env], exact=True)
            ends += 1
    assert ends >= 6


@pytest.mark.parametrize("env_id", [RAW, COMPACT])
def test_ppo_trains_on_the_native_vector_env(env_id):
    envs = SB3VecEnv(gym.make_vec(env_id, 8, scenario=SHORT, max_jobs=8, max_episode_steps=9))
    policy = "MlpPolicy" if env_id == COMPACT else "MultiInputPolicy"
    model = PPO(policy, envs, n_steps=16, n_epochs=1, seed=0)
    before = model.policy.parameters_to_vector()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "An episode's end was forced")
        after = model.learn(128).policy.parameters_to_vector()
    assert np.isfinite(after).all()
    assert (after != before).any()


def rescaled(env):
    return gym.wrappers.RescaleAction(env, np.float32(-1), np.float32(1))


@pytest.mark.parametrize(
    ("env_id", "wrap", "algorithm"),
    [
        (COMPACT, lambda env: env, PPO),
        (COMPACT, lambda env: env, SAC),
        (RAW, rescaled, PPO),
        (RAW, lambda env: gym.wrappers.FlattenObservation(rescaled(env)), PPO),
    ],
)
def test_a_users_model_costs_in_simulate_what_it_costs_in_its_env(
    env_id, wrap, algorithm, tmp_path
):
    env = wrap(gym.make(env_id, scenario=SHORT, max_jobs=3 if env_id == RAW else 8))
    is_dict = isinstance(env.observation_space, gym.spaces.Dict)
    model = algorithm("MultiInputPolicy" if is_dict else "MlpPolicy", env, seed=0)
    if algorithm is PPO:
        model.policy.action_net.weight.data *= 50  # far enough from 0 for some entries to clip
    observation, info = env.reset(seed=1)
    while "cost" not in info:
        observation, *_, info = env.step(model.predict(observation, deterministic=True)[0])
    model.save(tmp_path / "model.zip")
    for agent in agents.make(model), agents.make(tmp_path / "model.zip"):
        assert agent.learned
        cost = simulate(agent, SHORT.sample(1), SHORT.problem).cost
        assert cost == pytest.approx(info["cost"], rel=1e-5)
