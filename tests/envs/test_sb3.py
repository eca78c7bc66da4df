import copy
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.vec_env import DummyVecEnv

from speedgym import Jobs, Problem, Scenario, agents, simulate
from speedgym.envs.sb3 import SB3VecEnv
from speedgym.workloads import Generated, Poisson

RAW, COMPACT = "SpeedScaling-v0", "SpeedScalingCompact-v0"
SHORT = Scenario(Generated(Poisson(3), count=6), Problem())


def test_the_checker_passes_the_compact_env_with_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(COMPACT))


@pytest.mark.parametrize("env_id", [RAW, COMPACT])
@pytest.mark.parametrize(
    ("settings", "mode"),
    [
        ({}, "NextStep"),
        ({"max_episode_steps": 5, "max_jobs": 2}, "SameStep"),
        ({"max_steps": 7, "running_totals": True}, "Disabled"),
    ],
)
@pytest.mark.filterwarnings("ignore:An episode's end was forced")
def test_the_adapter_gives_what_the_dummy_vec_env_gives(env_id, settings, mode):
    def run(envs):
        envs.seed(4)
        envs.set_options([{"jobs": Jobs([0] * 3, [1, 2, 3])}, {}, {"jobs": Jobs([0], [4])}])
        rng, seen = np.random.default_rng(0), [(envs.reset(), copy.deepcopy(envs.reset_infos))]
        for _ in range(40):
            result = envs.step(rng.uniform(0.1, 1, (3, *envs.action_space.shape)))
            seen.append((*result, copy.deepcopy(envs.reset_infos)))
        assert sum(step[2].sum() for step in seen[1:]) >= 6
        envs.set_attr("label", "b", indices=1)
        answers = [envs.get_attr(name, [1]) for name in ("label", "problem", "action_space")]
        assert not envs.has_attr("no_such")
        seen.append(envs.env_method("reset", seed=9, indices=[0])[0])
        return answers, [(dict(one) if env_id == RAW else one, *rest) for one, *rest in seen]

    native = run(
        SB3VecEnv(gym.make_vec(env_id, 3, scenario=SHORT, autoreset_mode=mode, **settings))
    )
    dummy = run(DummyVecEnv([lambda: gym.make(env_id, scenario=SHORT, **settings)] * 3))
    assert native[0] == dummy[0]
    assert data_equivalence(native[1], dummy[1], exact=True)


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
