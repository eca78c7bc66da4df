"""The native vector envs: one compiled call steps every episode."""

import os
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from speedgym.envs.batch import NAN_ACTION, Batch, has_nan, nan_error
from speedgym.envs.compact import CompactBatch
from speedgym.envs.infos import report
from speedgym.envs.settings import read_settings
from speedgym.envs.shares import SharesBatch
from speedgym.envs.single import NoEpisodeError
from speedgym.model import checks, state
from speedgym.model.jobs import Jobs
from speedgym.rendering.viewer import RENDER_FPS, Viewer
from speedgym.support.arrays import BoolArray, FloatArray

# Below this many envs a thread, waking it costs more than it saves.
ENVS_PER_THREAD = 1024
MOST_THREADS = 256


class NativeVectorEnv(gym.vector.VectorEnv[Any, Any, Any]):
    """Gives what Gymnasium's sync vector env gives for the same seed, across episodes too.

    Args:
        num_envs: env i is seeded with seed + i.
        max_episode_steps: truncates as `TimeLimit` does.
        threads: that share each step. By default one for each 1,024 envs, as far as there are
            cores. They change no digit.
        settings: those of the single env.
    """

    metadata: dict[str, Any] = {  # noqa: RUF012 (Gymnasium's own declaration)
        "autoreset_mode": gym.vector.AutoresetMode.NEXT_STEP,
        "render_modes": ["rgb_array", "ansi"],
        "render_fps": RENDER_FPS,
    }
    _batch_type: ClassVar[type[Batch]]

    def __init__(
        self,
        num_envs: int = 1,
        max_episode_steps: int | None = None,
        threads: int | None = None,
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        self._pool: tuple[int, ThreadPoolExecutor] | None = None
        self.render_mode = render_mode
        self.num_envs = checks.whole_number("num_envs", num_envs)
        self._batch = batch = self._batch_type(read_settings(**settings), self.num_envs)
        self.single_observation_space = batch.observation_space
        self.single_action_space = batch.action_space
        self.observation_space = batch_space(batch.observation_space, self.num_envs)
        self.action_space = batch_space(batch.action_space, self.num_envs)
        self._action_shape = (self.num_envs, *batch.action_space.shape)
        self._step_limit = None
        if max_episode_steps not in (None, -1):  # -1 is Gymnasium's word for no limit
            self._step_limit = checks.whole_number("max_episode_steps", max_episode_steps)
        threads = _thread_count(threads, self.num_envs)
        self._parts = list(pairwise(self.num_envs * part // threads for part in range(threads + 1)))
        modes = self.metadata["render_modes"]
        self._viewers = [Viewer(render_mode, modes) for _ in range(self.num_envs) if render_mode]
        if render_mode is None:
            batch.never_drawn()
        self._workload = batch.settings.scenario.workload
        self._rngs: list[Any] = [None] * self.num_envs
        self._ended: list[int] = []
        self._has_begun = False

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Any, dict[str, Any]]:
        options = dict(options or {})
        chosen = self._read_mask(options.pop("reset_mask", None))
        jobs = self._batch.settings.jobs_from(options)
        envs, seeds = np.flatnonzero(chosen).tolist(), self._read_seeds(seed)
        for env in envs:
            if seeds[env] is not None or self._rngs[env] is None:
                self._rngs[env] = seeding.np_random(seeds[env])[0]
        output = self._batch.new_output()
        self.restart(envs, output, jobs)
        for env in np.flatnonzero(~chosen).tolist():
            self._batch.observe(env, output)
        infos = {name: flags & chosen for name, flags in report(self._batch, False)[1].items()}
        return self._batch.observations(output), infos

    def step(self, actions: Any) -> tuple[Any, FloatArray, BoolArray, BoolArray, dict[str, Any]]:
        output, rewards, terminated, truncated, infos = self.step_raw(actions)
        return self._batch.observations(output), rewards, terminated, truncated, infos

    def step_raw(self, actions: Any) -> tuple[Any, FloatArray, BoolArray, BoolArray, Any]:
        """As `step`, with the observations as an output that `restart` can write into."""
        if not self._has_begun:
            raise NoEpisodeError("no episode is under way; call reset before step.")
        batch = self._batch
        output, rewards = batch.new_output(), np.zeros(self.num_envs)
        stopped = self._step_all(batch.read_actions(actions, self._action_shape), output, rewards)
        if self._ended:
            self.restart(self._ended, output)
        truncated = self._truncated()
        if stopped:
            self._ended = batch.status.nonzero()[0].tolist()
            for env in self._ended:
                if batch.status.item(env) != state.FINISHED:
                    rewards[env] += batch.force_end(env, output)
        terminated, infos = report(batch, stopped > 0)
        if self._step_limit is not None and truncated.any():
            self._ended = (terminated | truncated).nonzero()[0].tolist()
            batch.status[truncated] = state.FINISHED
        return output, rewards, terminated, truncated, infos

    def restart(self, envs: Iterable[int], output: Any, jobs: Jobs | None = None) -> None:
        """Start a new episode in each of these envs, and write its first observation."""
        # A user's workload may raise. What the step had found is then lost, so a reset must follow.
        batch, self._has_begun = self._batch, False
        for env in envs:
            batch.load(env, self._workload.draw(self._rngs[env]) if jobs is None else jobs)
            batch.observe(env, output)
        self._ended = [env for env in self._ended if batch.status.item(env) != state.RUNNING]
        self._has_begun = True

    def observations(self, output: Any) -> Any:
        return self._batch.observations(output)

    def render(self) -> tuple[Any, ...]:
        if not self._has_begun:
            raise NoEpisodeError("there is nothing to draw yet; call reset before render.")
        return tuple(
            viewer.render(self._batch.snapshot(env)) for env, viewer in enumerate(self._viewers)
        )

    def close_extras(self, **kwargs: Any) -> None:
        if self._pool is not None:
            self._pool[1].shutdown(wait=False)
            self._pool = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_pool": None}

    def _step_all(self, actions: NDArray[Any], output: Any, rewards: FloatArray) -> int:
        batch = self._batch
        if len(self._parts) == 1:
            stopped = batch.step(actions, output, rewards, *self._parts[0])
            if stopped == NAN_ACTION:
                raise nan_error()
            return stopped
        if has_nan(actions, batch.status, 0, self.num_envs):
            raise nan_error()
        if self._pool is None or self._pool[0] != os.getpid():  # threads do not survive a fork
            self._pool = os.getpid(), ThreadPoolExecutor(len(self._parts) - 1)
        shared, (own, *others) = (actions, output, rewards), self._parts
        futures = [self._pool[1].submit(batch.step, *shared, *part) for part in others]
        return batch.step(*shared, *own) + sum(future.result() for future in futures)

    def _truncated(self) -> BoolArray:
        if self._step_limit is None:
            return np.zeros(self.num_envs, np.bool_)
        # A stall is a step of the env, though not of its clock.
        steps = self._batch.clocks["steps"] + (self._batch.status == state.STALLED)
        return np.asarray(steps >= self._step_limit, dtype=np.bool_)

    def _read_seeds(self, seed: Any) -> Sequence[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if np.ndim(seed) == 0:
            first = checks.whole_number("seed", seed, least=0)
            return range(first, first + self.num_envs)
        if len(seed) != self.num_envs:
            raise ValueError(f"seed has {len(seed)} entries; give one, or {self.num_envs}.")
        return [None if one is None else checks.whole_number("seed", one, least=0) for one in seed]

    def _read_mask(self, mask: Any) -> BoolArray:
        if mask is None:
            return np.ones(self.num_envs, np.bool_)
        if not self._has_begun:
            raise NoEpisodeError("reset_mask needs episodes under way; first reset without it.")
        if np.shape(mask) != (self.num_envs,):
            raise ValueError(f"reset_mask has shape {np.shape(mask)}; give one flag for each env.")
        return np.asarray(mask, dtype=np.bool_)


def _thread_count(threads: int | None, num_envs: int) -> int:
    if threads is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return max(1, min(num_envs // ENVS_PER_THREAD, cores or 1, MOST_THREADS))
    return min(checks.whole_number("threads", threads, most=MOST_THREADS), num_envs)


class SpeedScalingVectorEnv(NativeVectorEnv):
    """Many `SpeedScalingEnv`s: `gym.make_vec("SpeedScaling-v0", num_envs=...)`."""

    _batch_type = SharesBatch


class SpeedScalingCompactVectorEnv(NativeVectorEnv):
    """Many `SpeedScalingCompactEnv`s: `gym.make_vec("SpeedScalingCompact-v0", num_envs=...)`."""

    _batch_type = CompactBatch
