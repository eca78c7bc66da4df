"""The two parts of a task, as wrappers for the envs that show the queue."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper

from speedgym.envs import ranked_view
from speedgym.envs.batch import Batch, nan_error
from speedgym.envs.ranked_view import ACTION_SIZE, OBSERVATION_SIZE, SCRATCH_ROWS
from speedgym.envs.regret import Regret
from speedgym.envs.task_batch import decode_all, observe_all
from speedgym.model.state import RUNNING
from speedgym.support.arrays import Float32Array, FloatArray
from speedgym.support.registration import CLUSTER, SHARES


class RankedJobs(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """The observation and the action of `TaskEnv`, for one env or a native vector env.

    The env is `SpeedScaling-v0` or `SpeedScalingCluster-v0`. Its `max_jobs` hides no job here.
    """

    def __new__(cls, env: Any = None) -> Any:
        return _VectorRankedJobs(env) if isinstance(env, VectorEnv) else super().__new__(cls)

    def __init__(self, env: Any) -> None:
        _require_shares(env)
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        self.observation_space, self.action_space = ranked_view.spaces()

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        observations, info = _reset_ranked(self.env, seed, options)
        return observations[0], info

    def step(self, action: Any) -> Any:
        observations, *rest = _step_ranked(self.env, action, ())
        return observations[0], *rest


class _VectorRankedJobs(VectorWrapper):
    def __init__(self, env: Any) -> None:
        _require_shares(env)
        super().__init__(env)
        spaces = self.single_observation_space, self.single_action_space = ranked_view.spaces()
        batched = (gym.vector.utils.batch_space(space, env.num_envs) for space in spaces)
        self.observation_space, self.action_space = batched

    def reset(self, *, seed: Any = None, options: Any = None) -> Any:
        return _reset_ranked(self.env, seed, options)

    def step(self, actions: Any) -> Any:
        *_, infos = returned = _step_ranked(self.env, actions, (self.num_envs,))
        for env in np.flatnonzero(infos.get("_final_obs", False)):
            infos["final_obs"][env] = np.zeros(OBSERVATION_SIZE, np.float32)  # an empty queue
        return returned


def _reset_ranked(env: Any, seed: Any, options: Any) -> tuple[Float32Array, Any]:
    with _batch_of(env).without_max_jobs(1):
        _, info = env.reset(seed=seed, options=options)
    return _observations(_batch_of(env)), info


def _step_ranked(env: Any, action: Any, shape: tuple[int, ...]) -> tuple[Any, ...]:
    batch = _batch_of(env)
    actions = batch.read_actions(action, (*shape, ACTION_SIZE)).reshape(batch.size, -1)
    if np.isnan(actions[batch.status == RUNNING]).any():
        raise nan_error()
    places = max(_longest_queue(batch), batch.settings.max_jobs)
    shares = np.zeros((batch.size, 1, places))
    decode_all(batch.tables, batch.clocks, *batch.machine_arrays(), actions, shares, 0, batch.size)
    with batch.without_max_jobs(places):
        _, *rest = env.step(shares.reshape(*shape, places))
    return _observations(batch), *rest


def _observations(batch: Batch) -> Float32Array:
    output = np.empty((batch.size, OBSERVATION_SIZE), np.float32)
    scratch = np.empty((SCRATCH_ROWS, _longest_queue(batch)))
    arrays = batch.tables, batch.clocks, *batch.machine_arrays()
    observe_all(*arrays, batch.settings.options.clairvoyant, scratch, output, 0, batch.size)
    return output


def _longest_queue(batch: Batch) -> int:
    return int((batch.clocks["arrived"] - batch.clocks["first"]).max())


class RelativeReward(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """The reward of `TaskEnv` in place of the env's, for one env or a native vector env."""

    def __new__(cls, env: Any = None) -> Any:
        return _VectorRelativeReward(env) if isinstance(env, VectorEnv) else super().__new__(cls)

    def __init__(self, env: Any) -> None:
        self._regret = Regret(_batch_of(env))
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        returned = self.env.reset(seed=seed, options=options)
        self._regret.begin(_batch_of(self.env), 0)
        return returned

    def step(self, action: Any) -> Any:
        observation, _, *rest = self.env.step(action)
        return observation, _falls(self._regret, _batch_of(self.env), {}).item(), *rest


class _VectorRelativeReward(VectorWrapper):
    def __init__(self, env: Any) -> None:
        self._regret = Regret(_batch_of(env))
        super().__init__(env)

    def reset(self, *, seed: Any = None, options: Any = None) -> Any:
        returned = self.env.reset(seed=seed, options=options)
        _falls(self._regret, _batch_of(self.env), {})
        return returned

    def step(self, actions: Any) -> Any:
        observations, _, *ends, infos = self.env.step(actions)
        rewards = _falls(self._regret, _batch_of(self.env), infos.get("final_info", {}))
        return observations, rewards, *ends, infos


def _falls(regret: Regret, batch: Batch, final_infos: dict[str, Any]) -> FloatArray:
    """The rewards of a step, in which episodes may have been restarted."""
    rewards, ended = np.zeros(batch.size), np.flatnonzero(final_infos.get("_cost", 0)).tolist()
    last_rewards = [regret.last_fall(env, final_infos["cost"][env]) for env in ended]
    for env in np.flatnonzero((batch.clocks["steps"] == 0) & (batch.status == RUNNING)).tolist():
        regret.begin(batch, env)
    regret.falls(batch, rewards, 0, batch.size)
    rewards[ended] = last_rewards
    return rewards


def _batch_of(env: Any) -> Batch:
    bare = getattr(env, "unwrapped", None)
    if not isinstance(batch := getattr(bare, "_batch", None), Batch):
        raise ValueError(
            f"env is {env!r:.60}; wrap one of speedgym's envs, or its native vector env. In any "
            "other vector env, wrap each env."
        )
    if getattr(bare, "autoreset_mode", None) is AutoresetMode.SAME_STEP and bare.step_limit:  # type: ignore[union-attr]
        raise ValueError(
            "with SameStep and max_episode_steps, an episode is gone before a wrapper sees its "
            "last state; choose another autoreset_mode, or give scenario= to a task's id."
        )
    return batch


def _require_shares(env: Any) -> None:
    if (
        _batch_of(env).env_id not in (SHARES, CLUSTER)
        or env.action_space != env.unwrapped.action_space
    ):
        raise ValueError(
            f"RankedJobs sets each job's share, so it needs {SHARES} or {CLUSTER} with its own "
            "actions; put any wrapper that changes them around RankedJobs."
        )
