"""What TorchRL and Minari rely on. Neither needs to be installed."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

from speedgym import Jobs

IDS = ["SpeedScaling-v0", "SpeedScalingCompact-v0"]


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_torchrl_can_tell_that_frameskip_is_not_an_argument(make, env_id):
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):
        make(env_id, frameskip=1)


@pytest.mark.parametrize("env_id", IDS)
def test_minari_can_store_the_arguments_and_finds_the_same_keys_in_every_info(env_id):
    spec = gym.make(env_id, alpha=1, power_budget=1, running_totals=True).spec
    env = gym.make(EnvSpec.from_json(spec.to_json()))
    infos = [env.reset(options={"jobs": Jobs([0, 5], [2, 1]), "minari_autoseed": False})[1]]
    infos += [env.step(np.ones(env.action_space.shape))[4] for _ in range(2)]
    assert [info.keys() for info in infos] == [infos[-1].keys()] * 3
    # At speed 1 on power 1, a unit of work costs one of flow time and one of energy.
    assert [info["cost"] for info in infos] == pytest.approx([0, 4, 6])
    assert env.reset(options={"minari_autoseed": False})[1] == infos[0]
