"""The native vector envs: one compiled call steps every episode."""

import dataclasses
import os
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise, repeat
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from speedgym.compiled.decorators import kernel
from speedgym.compiled.intrinsics import short_range
from speedgym.envs.batch import NAN_ACTION, TOTALS, TRUNCATED, Batch, has_nan, nan_error
from speedgym.envs.cluster import ClusterBatch
from speedgym.envs.compact import CompactBatch
from speedgym.envs.shares import SharesBatch
from speedgym.envs.sub_env import NoEpisodeError, SubEnv
from speedgym.model import state
from speedgym.model.jobs import Jobs
from speedgym.model.problem import Problem, require_problem
from speedgym.model.stalling import check_step_count
from speedgym.rendering.viewer import RENDER_FPS, Viewer
from speedgym.support import checks
from speedgym.support.arrays import BoolArray, FloatArray, IntArray

# Below this many envs a thread, waking it costs more than it saves.
ENVS_PER_THREAD = 1024
MOST_THREADS = 256
_OWN_ARGUMENTS = "num_envs", "vectorization_mode", "max_episode_steps", "threads", "autoreset_mode"


class NativeVectorEnv(gym.vector.VectorEnv[Any, Any, Any]):
    """Gives what Gymnasium's sync vector env gives for the same seed, across episodes too.

    Args:
        num_envs: env i is seeded with seed + i.
        max_episode_steps: truncates as `TimeLimit` does.
        threads: that share each step. By default one for each 1,024 envs, as far as there are
            cores. They change no digit.
        autoreset_mode: any of Gymnasium's three, or its value, such as "SameStep".
        settings: those of the single env.

    Attributes:
        envs: a `SubEnv` for each episode, which `call`, `get_attr` and `set_attr` reach.
    """

    metadata: dict[str, Any] = {  # noqa: RUF012 (Gymnasium's own declaration)
        "autoreset_mode": AutoresetMode.NEXT_STEP,
        "render_modes": ["rgb_array", "ansi"],
        "render_fps": RENDER_FPS,
    }
    _batch_type: ClassVar[type[Batch]]
    _env_type: ClassVar[type[SubEnv]] = SubEnv

    def __init__(
        self,
        num_envs: int = 1,
        max_episode_steps: int | None = None,
        threads: int | None = None,
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **settings: Any,
    ) -> None:
        self._pool: tuple[int, ThreadPoolExecutor] | None = None
        self.render_mode = render_mode
        self.autoreset_mode = _read_mode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self._is_manual = self.autoreset_mode is AutoresetMode.DISABLED
        self.num_envs = checks.whole_number("num_envs", num_envs)
        self._batch = batch = self._batch_type.make(self.num_envs, **settings)
        self.single_observation_space = batch.observation_space
        self.single_action_space = batch.action_space
        self.observation_space = batch_space(batch.observation_space, self.num_envs)
        self.action_space = batch_space(batch.action_space, self.num_envs)
        self._action_shape = (self.num_envs, *batch.action_space.shape)
        self.step_limit = None
        if max_episode_steps not in (None, -1):  # -1 is Gymnasium's word for no limit
            self.step_limit = checks.whole_number("max_episode_steps", max_episode_steps)
        threads = _thread_count(threads, self.num_envs)
        self._parts = list(pairwise(self.num_envs * part // threads for part in range(threads + 1)))
        modes = self.metadata["render_modes"]
        self.envs = [
            self._env_type(batch, at, Viewer(render_mode, modes)) for at in range(batch.size)
        ]
        if render_mode is None:
            batch.keep_totals_only()
        self._spec: EnvSpec | None = None
        self._ended: list[int] = []
        self._has_begun = False

    @property
    def arrivals(self) -> IntArray:
        """How many jobs have arrived so far in each env's episode."""
        return np.array(self._batch.clocks["arrived"])

    @property  # type: ignore[misc]
    def np_random(self) -> tuple[np.random.Generator, ...]:  # type: ignore[override]
        return self.get_attr("np_random")

    @property
    def np_random_seed(self) -> tuple[int, ...]:  # type: ignore[override]
        return self.get_attr("np_random_seed")

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec
        if spec is not None:
            shared = {name: spec.kwargs[name] for name in spec.kwargs if name not in _OWN_ARGUMENTS}
            spec = dataclasses.replace(spec, kwargs=shared, max_episode_steps=self.step_limit)
        self.set_attr("spec", spec)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | list[dict[str, Any]] | None = None,
    ) -> tuple[Any, dict[str, Any]]:
        """`options` are the single env's and `reset_mask`, or a list with each env's own."""
        chosen, jobs = self._read_options(options)
        seeds, output = self._read_seeds(seed), self.new_output()
        envs = np.flatnonzero(chosen).tolist()
        for env in envs:
            gym.Env.reset(self.envs[env], seed=seeds[env])  # only seeds it
        self._load(((env, jobs[env]) for env in envs), output, None)
        for env in np.flatnonzero(~chosen).tolist():
            self._batch.observe(env, output)
        return self._batch.observations(output), only(chosen, ends_and_infos(self._batch, False)[1])

    def step(self, actions: Any) -> tuple[Any, FloatArray, BoolArray, BoolArray, dict[str, Any]]:
        if self._is_manual and (ended := self._still_ended()):
            raise NoEpisodeError(
                f"the episode of env {ended[0]} has ended, and autoreset is disabled; "
                'first call reset(options={"reset_mask": terminated | truncated}).'
            )
        output, rewards, terminated, truncated, infos = self.step_raw(actions)
        if self._ended and self.autoreset_mode is AutoresetMode.SAME_STEP:
            infos = self._restart_ended(output, terminated | truncated, infos)
        return self._batch.observations(output), rewards, terminated, truncated, infos

    def step_raw(self, actions: Any) -> tuple[Any, FloatArray, BoolArray, BoolArray, Any]:
        """As `step`, with the observations as an output that `restart` can write into.

        It restarts no episode in the step that ends it. With autoreset disabled, an env that has
        ended stays as it is, with a reward of 0, until it is restarted.
        """
        if not self._has_begun:
            raise NoEpisodeError("no episode is under way; call reset before step.")
        batch, waiting = self._batch, self._ended and self._still_ended()
        output, rewards = batch.new_output(), np.zeros(self.num_envs)
        stopped = self._step_all(batch.read_actions(actions, self._action_shape), output, rewards)
        if waiting and not self._is_manual:
            self._ended = []
            self._load(zip(waiting, repeat(None)), output, None)
            waiting = []
        truncated = self._truncated(waiting)
        if stopped:
            self._ended = batch.status.nonzero()[0].tolist()
            for env in self._ended:
                if batch.status.item(env) not in (state.FINISHED, TRUNCATED):
                    rewards[env] += batch.force_end(env, output)
        terminated, infos = ends_and_infos(batch, bool(stopped or waiting))
        if self.step_limit is not None and truncated.any():
            self._ended = (terminated | truncated).nonzero()[0].tolist()
            batch.status[truncated & ~terminated] = TRUNCATED
        return output, rewards, terminated, truncated, infos

    def restart(
        self,
        envs: Iterable[int],
        output: Any,
        jobs: Jobs | None = None,
        problem: Problem | None = None,
    ) -> None:
        """Start a new episode in each of these envs, and write its first observation.

        Args:
            output: from `step_raw` or `new_output`.
            jobs: for all of them, in place of each one's own draw.
            problem: for these episodes alone, in place of the scenario's.
        """
        if problem is not None:
            settings = self._batch.settings
            check_step_count(
                jobs or settings.example_jobs, require_problem(problem), settings.options
            )
        self._load(zip(envs, repeat(jobs)), output, problem)

    def new_output(self) -> Any:
        return self._batch.new_output()

    def observations(self, output: Any) -> Any:
        return self._batch.observations(output)

    def observation_of(self, env: int, output: Any) -> Any:
        """A copy of one env's observation, which `restart` will not overwrite."""
        view = self._batch.only_observation(output, env)
        return {key: view[key].copy() for key in view} if isinstance(view, dict) else view.copy()

    def info_of(self, env: int) -> dict[str, Any]:
        """One env's info as the single env would give it now."""
        status = self._batch.status.item(env)
        return self._batch.info(env, status not in (state.RUNNING, TRUNCATED))

    def render(self) -> tuple[Any, ...]:
        return self.call("render")

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """What the method of this name returns for each env; for an attribute, its value."""
        members = (getattr(env, name) for env in self.envs)
        return tuple(member(*args, **kwargs) if callable(member) else member for member in members)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """A list or tuple has a value for each env; anything else is for all."""
        values = values if isinstance(values, list | tuple) else [values] * self.num_envs
        for env, value in zip(self.envs, self._one_each("values", values), strict=True):
            setattr(env, name, value)

    def close_extras(self, **kwargs: Any) -> None:
        if self._pool is not None:
            self._pool[1].shutdown(wait=False)
            self._pool = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_pool": None}

    def _load(
        self, episodes: Iterable[tuple[int, Jobs | None]], output: Any, problem: Problem | None
    ) -> None:
        # A user's workload may raise. What the step had found is then lost, so a reset must follow.
        batch, self._has_begun = self._batch, False
        for env, given in episodes:
            if given is not None and problem is not None:
                batch.load(env, given, problem)
            else:
                jobs, own_problem = batch.settings.episode(self.envs[env].np_random, given)
                batch.load(env, jobs, problem or own_problem)
            batch.observe(env, output)
        self._ended, self._has_begun = self._ended and self._still_ended(), True

    def _still_ended(self) -> list[int]:
        return [env for env in self._ended if self._batch.status.item(env) != state.RUNNING]

    def _restart_ended(self, output: Any, is_over: BoolArray, infos: Any) -> dict[str, Any]:
        """The infos of the new episodes, which keep the last observations and infos of the old."""
        observations = np.full(self.num_envs, None)
        for env in self._ended:
            observations[env] = self.observation_of(env, output)
        self.restart(self._ended, output)
        return ends_and_infos(self._batch, False)[1] | {
            "final_obs": observations,
            "_final_obs": is_over,
            "final_info": only(is_over, infos),
            "_final_info": is_over.copy(),
        }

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

    def _truncated(self, waiting: list[int]) -> BoolArray:
        if self.step_limit is None:
            return np.zeros(self.num_envs, np.bool_)
        # A stall is a step of the env, though not of its clock.
        steps = self._batch.clocks["steps"] + (self._batch.status == state.STALLED)
        truncated = np.asarray(steps >= self.step_limit, dtype=np.bool_)
        if waiting:
            truncated[waiting] = self._batch.status[waiting] == TRUNCATED
        return truncated

    def _one_each(self, name: str, values: Sequence[Any]) -> Sequence[Any]:
        if len(values) != self.num_envs:
            raise ValueError(f"{name} has {len(values)} entries; give one, or {self.num_envs}.")
        return values

    def _read_options(self, options: Any) -> tuple[BoolArray, list[Jobs | None]]:
        """Which envs to reset, and the jobs that each is given."""
        jobs_from = self._batch.jobs_from
        if isinstance(options, list | tuple):
            return self._read_mask(None), list(map(jobs_from, self._one_each("options", options)))
        options = dict(options or {})
        chosen = self._read_mask(options.pop("reset_mask", None))
        return chosen, [jobs_from(options)] * self.num_envs

    def _read_seeds(self, seed: Any) -> Sequence[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if np.ndim(seed) == 0:
            first = checks.whole_number("seed", seed, least=0)
            return range(first, first + self.num_envs)
        seed = self._one_each("seed", seed)
        return [None if one is None else checks.whole_number("seed", one, least=0) for one in seed]

    def _read_mask(self, mask: Any) -> BoolArray:
        if mask is None:
            return np.ones(self.num_envs, np.bool_)
        if not self._has_begun:
            raise NoEpisodeError("reset_mask needs episodes under way; first reset without it.")
        if np.shape(mask) != (self.num_envs,):
            raise ValueError(f"reset_mask has shape {np.shape(mask)}; give one flag for each env.")
        return np.asarray(mask, dtype=np.bool_)


def _read_mode(mode: Any) -> AutoresetMode:
    try:
        return AutoresetMode(mode)
    except ValueError:
        known = [known.value for known in AutoresetMode]
        raise checks.unknown_name("autoreset_mode", mode, known) from None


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


class SpeedScalingClusterVectorEnv(NativeVectorEnv):
    """Many `SpeedScalingClusterEnv`s: `gym.make_vec("SpeedScalingCluster-v0", num_envs=...)`."""

    _batch_type = ClusterBatch


# Every flag and mask is a row of one fresh array, which is cheaper than an array for each.
_TERMINATED, _OVERFLOWED, _FORCED = range(3)
_HAS_OVERFLOWED, _HAS_FORCED, _HAS_COST, _HAS_FLOW_TIME, _HAS_ENERGY = range(3, 8)
_FLAG_ROWS = 8
_BOOL = np.dtype(np.bool_)


def ends_and_infos(batch: Batch, with_totals: bool) -> tuple[BoolArray, dict[str, Any]]:
    """Which episodes have terminated, and the infos, each beside its mask as in Gymnasium."""
    flags = np.zeros((_FLAG_ROWS, batch.size), _BOOL)
    _fill_flags(batch.clocks, batch.status, batch.forced, flags)
    infos: dict[str, Any] = {
        "overflowed": flags[_OVERFLOWED],
        "_overflowed": flags[_HAS_OVERFLOWED],
        "forced": flags[_FORCED],
        "_forced": flags[_HAS_FORCED],
        **batch.own_infos(),
    }
    if batch.settings.running_totals:
        for name in TOTALS:
            infos[name], infos[f"_{name}"] = batch.clocks[name].copy(), np.ones(batch.size, _BOOL)
    elif with_totals:
        totals = np.zeros((3, batch.size))
        _fill_totals(batch.clocks, batch.status, totals)
        infos["cost"], infos["flow_time"], infos["energy"] = totals[0], totals[1], totals[2]
        infos["_cost"], infos["_flow_time"] = flags[_HAS_COST], flags[_HAS_FLOW_TIME]
        infos["_energy"] = flags[_HAS_ENERGY]
    return flags[_TERMINATED], infos


def only(chosen: BoolArray, infos: dict[str, Any]) -> dict[str, Any]:
    """The infos as they would be had only the chosen envs given any."""
    return {name: (values.T * chosen).T for name, values in infos.items()}


@kernel
def _fill_flags(
    clocks: state.Clocks, status: NDArray[np.int8], forced: BoolArray, flags: BoolArray
) -> None:
    for env in short_range(0, len(clocks), 1):
        flags[_OVERFLOWED, env], flags[_FORCED, env] = clocks[env]["overflowed"], forced[env]
        flags[_HAS_OVERFLOWED, env] = flags[_HAS_FORCED, env] = True
        if status[env] not in (state.RUNNING, TRUNCATED):
            for row in _TERMINATED, _HAS_COST, _HAS_FLOW_TIME, _HAS_ENERGY:
                flags[row, env] = True


@kernel
def _fill_totals(clocks: state.Clocks, status: NDArray[np.int8], totals: FloatArray) -> None:
    for env in short_range(0, len(clocks), 1):
        if status[env] not in (state.RUNNING, TRUNCATED):
            clock: state.Clock = clocks[env]
            totals[0, env], totals[1, env] = clock.cost, clock.flow_time
            totals[2, env] = clock.energy
