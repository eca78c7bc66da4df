"""Envs and agents whose arrays arrive as joblib delivers them: read-only, or shared."""

import gymnasium as gym
import joblib
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from speedgym import agents, scenario, simulate


def delivered(thing, path, mode):
    joblib.dump(thing, path)
    return joblib.load(path, mmap_mode=mode)


@pytest.mark.parametrize("mode", ["r", "r+"])
@pytest.mark.parametrize("env_id", ["SpeedScaling-v0", "SpeedScalingCompact-v0"])
@pytest.mark.parametrize("make", [gym.make, lambda env_id: gym.make_vec(env_id, 3)])
def test_a_mapped_env_goes_on_and_leaves_its_file_alone(make, env_id, mode, tmp_path):
    env = make(env_id)
    env.reset(seed=0)
    mapped = delivered(env, path := tmp_path / "env", mode)
    action = delivered(np.ones(env.action_space.shape), tmp_path / "action", mode)
    before = path.read_bytes()
    for _ in range(5):
        assert data_equivalence(mapped.step(action), env.step(np.array(action)), exact=True)
    assert data_equivalence(mapped.reset(), env.reset(), exact=True)
    assert path.read_bytes() == before


def first_rewards(envs):
    return envs.step(np.ones(envs.action_space.shape))[1]


def test_a_large_vector_env_steps_in_a_worker():
    envs = gym.make_vec("SpeedScaling-v0", 256)
    envs.reset(seed=0)
    (there,) = joblib.Parallel(2)([joblib.delayed(first_rewards)(envs)])
    assert there.tolist() == first_rewards(envs).tolist()


@pytest.mark.parametrize(("name", "clairvoyant"), [("hesrpt", True), ("ppo", False)])
def test_a_mapped_agent_plays_mapped_inputs(name, clairvoyant, tmp_path):
    chosen, envs = (
        scenario("peak-hours"),
        gym.make_vec("SpeedScaling-v0", 2, clairvoyant=clairvoyant),
    )

    def results(agent, jobs, problem, observations):
        cost = simulate(agent, jobs, problem, clairvoyant=clairvoyant).cost
        return cost, agent.predict(observations)[0].tolist()

    inputs = agents.make(name), chosen.sample(0), chosen.problem, envs.reset(seed=0)[0]
    expected = results(*inputs)
    assert results(*delivered(inputs, tmp_path / "inputs", "r")) == expected
