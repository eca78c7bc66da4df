"""The native vector env behind Stable-Baselines3's `VecEnv`. This module needs the train extra."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvObs, VecEnvStepReturn

from speedgym.envs.batch import TOTALS
from speedgym.envs.vector import NativeVectorEnv


class SB3VecEnv(VecEnv):
    """`PPO("MlpPolicy", SB3VecEnv(gym.make_vec("SpeedScalingCompact-v0", num_envs=256)))`.

    As Stable-Baselines3 expects, an episode's last step already returns the next one's first
    observation, and has `terminal_observation` and `TimeLimit.truncated` in its info. The other
    steps' infos are empty.
    """

    def __init__(self, envs: gym.vector.VectorEnv[Any, Any, Any]) -> None:
        if not isinstance(envs, NativeVectorEnv):
            raise ValueError(
                f"envs is a {type(envs).__name__}; pass what gym.make_vec gives for a speedgym id, "
                "with no wrappers and no vectorization_mode."
            )
        self.envs = envs
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> VecEnvObs:
        observations, _ = self.envs.reset(seed=self._seeds, options=self._options[0])
        self._reset_seeds()
        self._reset_options()
        return observations  # type: ignore[no-any-return]

    def step_async(self, actions: NDArray[Any]) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        output, rewards, terminated, truncated, merged = self.envs.step_raw(self._actions)
        observations, is_over = self.envs.observations(output), terminated | truncated
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        ended = is_over.nonzero()[0].tolist()
        for env in ended:
            names = "overflowed", "forced", *(TOTALS if terminated[env] else ())
            infos[env] = {name: merged[name][env].item() for name in names}
            infos[env]["terminal_observation"] = _row(observations, env)
            infos[env]["TimeLimit.truncated"] = not terminated[env]
        self.envs.restart(ended, output)
        return observations, rewards.astype(np.float32), is_over, infos

    def close(self) -> None:
        self.envs.close()

    def get_images(self) -> Sequence[Any]:
        return self.envs.render()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self.envs, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise _no_single_envs("set_attr")

    def env_method(self, method_name: str, *args: Any, **kwargs: Any) -> list[Any]:
        raise _no_single_envs("env_method")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


def _row(observations: Any, env: int) -> Any:
    if isinstance(observations, dict):
        return {key: value[env].copy() for key, value in observations.items()}
    return observations[env].copy()


def _no_single_envs(method: str) -> ValueError:
    return ValueError(
        f"{method} needs an env object for each episode, and the native vector env has none; "
        "use stable_baselines3.common.env_util.make_vec_env instead."
    )
