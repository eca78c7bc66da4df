"""The native vector env behind Stable-Baselines3's `VecEnv`. This module needs the train extra."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvObs, VecEnvStepReturn

from speedgym.envs.sub_env import SubEnv
from speedgym.envs.vector import NativeVectorEnv

_USUAL_INFO = {"overflowed": False, "forced": False, "TimeLimit.truncated": False}


class SB3VecEnv(VecEnv):
    """`PPO("MlpPolicy", SB3VecEnv(gym.make_vec("SpeedScalingCompact-v0", num_envs=256)))`.

    It gives what `DummyVecEnv` gives, infos included, whatever the autoreset mode of `envs`.
    """

    def __init__(self, envs: gym.vector.VectorEnv[Any, Any, Any]) -> None:
        if not isinstance(envs, NativeVectorEnv):
            raise ValueError(
                f"envs is a {type(envs).__name__}; pass what gym.make_vec gives for a speedgym id, "
                "with no wrappers and no vectorization_mode. For RankedJobs and RelativeReward, "
                "give scenario= to a task's id."
            )
        self.envs = envs
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> VecEnvObs:
        observations, _ = self.envs.reset(seed=self._seeds, options=self._options)
        self.reset_infos = [self.envs.info_of(env) for env in range(self.num_envs)]
        self._reset_seeds()
        self._reset_options()
        return observations  # type: ignore[no-any-return]

    def step_async(self, actions: NDArray[Any]) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        output, rewards, terminated, truncated, merged = self.envs.step_raw(self._actions)
        is_over = terminated | truncated
        # Nearly every env's info is the usual one, and copying that is the quickest way to it.
        infos: list[dict[str, Any]] = [_USUAL_INFO.copy() for _ in range(self.num_envs)]
        is_unusual = is_over | merged["overflowed"] | merged.get("_cost", False)
        is_unusual |= "action_mask" in merged
        for env in is_unusual.nonzero()[0].tolist():
            infos[env] |= self.envs.info_of(env)
        ended = is_over.nonzero()[0].tolist()
        for env in ended:
            infos[env]["terminal_observation"] = self.envs.observation_of(env, output)
            infos[env]["TimeLimit.truncated"] = not terminated[env]
        self.envs.restart(ended, output)
        for env in ended:
            self.reset_infos[env] = self.envs.info_of(env)
        return self.envs.observations(output), rewards.astype(np.float32), is_over, infos

    def close(self) -> None:
        self.envs.close()

    def get_images(self) -> Sequence[Any]:
        return self.envs.render()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Each env's attribute, or else the vector env's."""
        envs = self._envs_at(indices)
        return [getattr(env if hasattr(env, attr_name) else self.envs, attr_name) for env in envs]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        for env in self._envs_at(indices):
            setattr(env, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        return [method(*args, **kwargs) for method in self.get_attr(method_name, indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _envs_at(self, indices: VecEnvIndices) -> list[SubEnv]:
        return [self.envs.envs[env] for env in self._get_indices(indices)]
