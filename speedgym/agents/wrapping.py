"""A user's wrappers as a function from our env to the wrapped one, also those of a live model."""

import functools
import io
import pickle
import re
import types
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import cloudpickle
import gymnasium as gym
import numpy as np

from speedgym.envs.task_wrappers import RankedJobs
from speedgym.envs.wrappers import RoundToCurves

Wrapper: TypeAlias = Callable[[gym.Env[Any, Any]], gym.Env[Any, Any]]

# These change neither what a policy sees nor what its action does. A time limit only cuts the
# episodes of training short, and `_Pinned` is our own.
_PASSIVE = {
    *("PassiveEnvChecker", "OrderEnforcing", "TimeLimit", "Autoreset", "Monitor", "_Pinned"),
    *("RecordEpisodeStatistics", "RecordVideo", "RenderCollection", "HumanRendering"),
    *("NormalizeReward", "TransformReward", "ClipReward", "DrainShaping", "RelativeReward"),
    *("VecMonitor", "VecCheckNan", "VecVideoRecorder", "VecNormalize"),
}


def layers_of(env: Any) -> list[Any]:
    """The wrappers that matter to a policy, the innermost first."""
    return [layer for layer in _all_layers(env) if type(layer).__name__ not in _PASSIVE]


def _all_layers(env: Any) -> list[Any]:
    return [*_all_layers(env.env), env] if isinstance(env, gym.Wrapper) else []


def checked_wrapper(wrapper: Any) -> list[Wrapper]:
    if wrapper is not None and not callable(wrapper):
        raise ValueError(
            f"wrapper is {wrapper!r:.60}; pass a function from an env to the wrapped one, such as "
            "speedgym.envs.RoundToCurves."
        )
    return [] if wrapper is None else [wrapper]


def chained(wrappers: Sequence[Wrapper]) -> Wrapper:
    return functools.partial(_wrap, tuple(wrappers))


def _wrap(wrappers: Sequence[Wrapper], env: gym.Env[Any, Any]) -> gym.Env[Any, Any]:
    for wrapper in wrappers:
        if not isinstance(env := wrapper(env), gym.Env):
            raise ValueError(
                f"wrapper returned a {type(env).__name__}; it must return one Gymnasium env."
            )
    return env


def reshaping_for(model: Any) -> Wrapper:
    """`FlattenObservation` and `RescaleAction`, as far as the model's spaces show them."""
    return functools.partial(_reshape, model.observation_space, model.action_space)


def _reshape(seen: gym.Space[Any], actions: Any, env: gym.Env[Any, Any]) -> gym.Env[Any, Any]:
    if isinstance(seen, gym.spaces.Box) and isinstance(env.observation_space, gym.spaces.Dict):
        env = gym.wrappers.FlattenObservation(env)
    if actions != env.action_space and actions.shape == env.action_space.shape:
        env = gym.wrappers.RescaleAction(env, actions.low, actions.high)
    return env


class NormalizeLike(gym.ObservationWrapper[Any, Any, Any]):
    """Does to one env's observations what a `VecNormalize` does, with its statistics frozen."""

    def __init__(self, env: gym.Env[Any, Any], moments: Mapping[Any, Any], limit: float) -> None:
        super().__init__(env)
        self._moments, self._limit = moments, limit

    @classmethod
    def of(cls, vec_normalize: Any) -> Wrapper:
        """It copies the statistics, since a `VecNormalize` can be pickled only once."""
        running = vec_normalize.obs_rms if vec_normalize.norm_obs else {}
        moments = {
            key: (each.mean.copy(), np.sqrt(each.var + vec_normalize.epsilon))
            for key, each in (running if isinstance(running, dict) else {None: running}).items()
        }
        return functools.partial(cls, moments=moments, limit=vec_normalize.clip_obs)

    def observation(self, observation: Any, key: str | None = None) -> Any:
        if isinstance(observation, Mapping):
            return {key: self.observation(values, key) for key, values in observation.items()}
        if key not in self._moments:
            return observation
        mean, spread = self._moments[key]
        return np.clip((observation - mean) / spread, -self._limit, self._limit).astype(np.float32)


class _FrameStack(gym.Wrapper[Any, Any, Any, Any]):
    """`VecFrameStack` for one env."""

    def __init__(self, env: gym.Env[Any, Any], frames: int) -> None:
        from stable_baselines3.common.vec_env import StackedObservations

        super().__init__(env)
        self._stack: Any = StackedObservations(1, frames, env.observation_space)  # type: ignore[arg-type]
        self.observation_space = self._stack.stacked_observation_space

    def reset(self, **options: Any) -> Any:
        observation, info = self.env.reset(**options)
        return indexed(self._stack.reset(indexed(observation, None)), 0), info

    def step(self, action: Any) -> Any:
        observation, *rest = self.env.step(action)
        stacked, _ = self._stack.update(indexed(observation, None), [False], [{}])
        return indexed(stacked, 0), *rest


def indexed(observation: Any, index: int | None) -> Any:
    """One observation of a batch; or with None, a batch of this one."""
    if isinstance(observation, Mapping):
        return {key: indexed(values, index) for key, values in observation.items()}
    return np.asarray(observation)[index]


def wrappers_of(model: Any, name: str) -> list[Wrapper]:
    """Those between a live model and our env, the innermost first."""
    vector, outer = model.env, []
    while hasattr(vector, "venv"):
        kind = type(vector).__name__
        if kind == "VecNormalize":
            outer.append(NormalizeLike.of(vector))
        elif kind == "VecFrameStack":
            outer.append(functools.partial(_FrameStack, frames=vector.stacked_obs.n_stack))
        elif kind not in _PASSIVE:
            raise _cannot_rebuild(name, kind, "it wraps many envs at once")
        vector = vector.venv
    if type(vector).__name__ == "SubprocVecEnv":
        inner = _by_their_names(vector, name)
    else:
        envs = vector.envs if isinstance(vector.envs, list) else vector.envs.envs
        inner = [_template(layer, name) for layer in layers_of(envs[0])]
    return [*inner, *reversed(outer)]


def _by_their_names(vector: Any, name: str) -> list[Wrapper]:
    """Asking another process for a wrapper that cannot be pickled would end that process."""
    shown = vector.env_method("__str__", indices=0)[0]
    kinds = re.findall(r"<(\w+)", re.split("<SpeedScaling|<TaskEnv|<RigidPickEnv", shown)[0])
    inferred = "FlattenObservation", "RescaleAction"
    ours: dict[str, Wrapper] = {"RoundToCurves": RoundToCurves, "RankedJobs": RankedJobs}
    for kind in kinds:
        if kind not in (*_PASSIVE, *inferred, *ours):
            raise _cannot_rebuild(name, kind, "it lies in another process")
    return [*(ours[kind] for kind in ours if kind in kinds), reshaping_for(vector)]


def _template(layer: Any, name: str) -> Wrapper:
    """What wraps an env in a copy of `layer`, with all that it has learned."""
    stand_ins = inner, bare = gym.Env[Any, Any](), gym.Env[Any, Any]()
    below = {id(each): inner for each in _all_layers(layer.env)} | {id(layer.unwrapped): bare}
    try:
        template = _copy(layer, below)
    except Exception as error:  # pickling raises any kind
        raise _cannot_rebuild(name, type(layer).__name__, str(error)) from None
    template.env = inner
    return functools.partial(_around, template, stand_ins)


def _around(template: Any, stand_ins: Sequence[Any], env: gym.Env[Any, Any]) -> Any:
    return _copy(template, dict(zip(map(id, stand_ins), (env, env.unwrapped), strict=True)))


def _copy(original: Any, replacements: Mapping[int, Any]) -> Any:
    """A deep copy with some objects replaced, by their ids. It also reaches into closures."""
    kept: list[Any] = []

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, value: Any) -> int | None:
            if id(value) not in replacements and not isinstance(value, type | types.ModuleType):
                return None
            kept.append(replacements.get(id(value), value))
            return len(kept) - 1

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, place: int) -> Any:
            return kept[place]

    Pickler(content := io.BytesIO()).dump(original)
    return Unpickler(io.BytesIO(content.getvalue())).load()


def _cannot_rebuild(name: str, kind: str, cause: str) -> ValueError:
    return ValueError(
        f"{name} was trained behind {kind}, which cannot be rebuilt ({cause}); use "
        "agents.from_sb3(model, wrapper=...), with a function from our env to the wrapped one."
    )
