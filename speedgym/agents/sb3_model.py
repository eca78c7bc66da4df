"""A model that a user trained with Stable-Baselines3, on any of the envs, as an agent."""

import contextlib
import json
import os
import pickle
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from speedgym.agents.batch_function import ObservingAgent, flattened
from speedgym.envs import cluster_observation, shares
from speedgym.envs.compact_codec import ACTION_SIZE, OBSERVATION_SIZE
from speedgym.envs.settings import MOST_PLACES
from speedgym.model.queue import CURVE_FIELDS
from speedgym.support.arrays import FloatArray
from speedgym.support.extras import import_extra
from speedgym.workloads.seeds import training_seeds, validation_seeds

_RESERVED_SEEDS = range(training_seeds(0).start, validation_seeds(0, 1).start)
_GIVE_STATISTICS = (
    "give the file that VecNormalize.save wrote, as in model.zip:vecnormalize.pkl or "
    "agents.from_sb3(model, vec_normalize)"
)


def is_sb3_model(candidate: object) -> bool:
    return all(
        hasattr(candidate, name) for name in ("predict", "observation_space", "action_space")
    )


class ModelAgent(ObservingAgent):
    """Plays the model's most likely action. Its spaces tell which env it was trained on.

    `FlattenObservation` and `RescaleAction` are recognised, as is a live model's `VecNormalize`.

    Attributes:
        training_seeds: with which its envs began their first episodes, as far as one can tell.
    """

    def __init__(self, model: Any, name: str | None = None, vec_normalize: Any = None) -> None:
        name, self._actions = name or type(model).__name__, model.action_space
        space = _env_space(model, name)
        if isinstance(space, gym.spaces.Dict):
            is_flat = isinstance(model.observation_space, gym.spaces.Box)
            places = self._actions.shape[0]
            super().__init__(
                name, "flat" if is_flat else "dict", places, "remaining" in space.spaces
            )
            curves = space.spaces.get("curve_speed")
            self.plays_ideal, self.plays_curves = curves is None, curves is not None
            self.max_points = curves.shape[1] if curves is not None and curves.shape else None
        else:
            super().__init__(name, "compact", MOST_PLACES, None)
        # A whole model holds its env and buffers, which workers do not need.
        self.model = getattr(model, "policy", model)
        self.training_seeds = _training_seeds(model)
        if vec_normalize is None and hasattr(model, "get_vec_normalize_env"):
            vec_normalize = model.get_vec_normalize_env()
        self._normalizer = (
            None if vec_normalize is None else _Normalizer(vec_normalize, model, name)
        )
        self.notes = () if self._normalizer else _doubts(model, space, name)

    def act(self, observations: Any) -> FloatArray:
        observations = self.as_input(observations)
        if self._normalizer:
            observations = self._normalizer(observations)
        actions = self.model.predict(observations, deterministic=True)[0].astype(np.float64)
        low, high = self._actions.low, self._actions.high
        unit = np.asarray((actions - low) / (high - low), dtype=np.float64)
        return 2 * unit - 1 if self.observation == "compact" else unit


def _env_space(model: Any, name: str) -> gym.Space[Any]:
    """The observation space of the bare env that fits the model."""
    seen, actions = model.observation_space, model.action_space
    if (seen.shape, actions.shape) == ((OBSERVATION_SIZE,), (ACTION_SIZE,)):
        return gym.spaces.Box(-1, 1, seen.shape)
    if isinstance(actions, gym.spaces.Box) and len(actions.shape) == 1:
        places, length = actions.shape[0], gym.spaces.flatdim(seen)
        for clairvoyant in True, False:
            if length == gym.spaces.flatdim(space := shares.observation_space(places, clairvoyant)):
                return space
            bare = gym.spaces.flatdim(cluster_observation.observation_space(places, 0, clairvoyant))
            points, rest = divmod(length - bare, len(CURVE_FIELDS) * places)
            if points > 0 and rest == 0:
                return cluster_observation.observation_space(places, points, clairvoyant)
    raise ValueError(
        f"{name}: its spaces are not those of SpeedScaling-v0 or SpeedScalingCompact-v0, nor of "
        "SpeedScalingCluster-v0; "
        "for a model behind other wrappers, give agents.from_batch a function that calls it."
    )


class _Normalizer:
    """A copy of a `VecNormalize`'s statistics. The wrapper itself can be pickled only once."""

    def __init__(self, wrapper: Any, model: Any, name: str) -> None:
        if not isinstance(wrapper, _library("vec_normalize").common.vec_env.VecNormalize):
            raise ValueError(f"{name}: vec_normalize is no VecNormalize; {_GIVE_STATISTICS}.")
        if wrapper.observation_space != model.observation_space:
            raise ValueError(f"{name}: the statistics are of another env; give the model's own.")
        running = wrapper.obs_rms if wrapper.norm_obs else {}
        by_key = running if isinstance(running, dict) else {None: running}
        self._limit = wrapper.clip_obs
        self._moments = {
            key: (each.mean.copy(), np.sqrt(each.var + wrapper.epsilon))
            for key, each in by_key.items()
        }

    def __call__(self, observations: Any, key: str | None = None) -> Any:
        if isinstance(observations, Mapping):
            return {key: self(values, key) for key, values in observations.items()}
        if key not in self._moments:
            return observations
        mean, spread = self._moments[key]
        return np.clip((observations - mean) / spread, -self._limit, self._limit).astype(np.float32)


def _doubts(model: Any, space: gym.Space[Any], name: str) -> tuple[str, ...]:
    """A model keeps its last observations, which can betray a wrapper that it no longer has."""
    last = getattr(model, "_last_obs", None)
    if isinstance(last, Mapping):
        last = flattened(last)
    bounds: Any = gym.spaces.flatten_space(space)
    if last is not None and ((last < bounds.low) | (last > bounds.high)).any():
        raise ValueError(
            f"{name} was trained on observations that the bare env never gives. If it was behind "
            f"VecNormalize, {_GIVE_STATISTICS}; behind another wrapper, use agents.from_batch."
        )
    # An on-policy model keeps the raw observations only if it was behind a VecNormalize.
    if hasattr(model, "gae_lambda") and getattr(model, "_last_original_obs", None) is not None:
        return (
            f"{name} was trained behind VecNormalize, and is judged without it. Unless that "
            f"normalized rewards alone, this is not its cost: {_GIVE_STATISTICS}.",
        )
    if hasattr(model, "features_extractor_class") and not hasattr(model, "agent"):
        return (
            f"{name} is a policy without its model, so it is judged on raw observations. If it "
            "was trained behind VecNormalize, this is not its cost: pass the model.",
        )
    return ()


def _training_seeds(model: Any) -> set[int]:
    """`seed=s` gives env i the seed s + i. A live model's envs also know any other seed."""
    draws_its_own = hasattr(getattr(model, "env", None), "twins")
    if draws_its_own or not getattr(model, "num_timesteps", 0):
        return set()
    own: set[int] = set()
    with contextlib.suppress(Exception):  # it has no envs, or their processes have ended
        own = {int(seed) for seed in model.env.get_attr("np_random_seed")}
    is_seeded_again = own and all(seed in _RESERVED_SEEDS for seed in own)
    if getattr(model, "seed", None) is None or is_seeded_again:
        return own
    return own | set(range(model.seed, model.seed + model.n_envs))


def from_sb3(model: Any, vec_normalize: Any = None, name: str | None = None) -> ModelAgent:
    """The agent of a Stable-Baselines3 model. Loading either file runs code from it.

    Args:
        model: a live one, or its `.zip`.
        vec_normalize: the `VecNormalize` that it was trained behind, or the file that its `save`
            wrote. A live model that still has its env needs none.
        name: for tables and messages.
    """
    if isinstance(model, str | os.PathLike):
        model, name = _read_model(Path(model)), name or os.fspath(model)
    if not is_sb3_model(model):
        raise ValueError(f"model is {model!r:.60}; pass a Stable-Baselines3 model, or its .zip.")
    if isinstance(vec_normalize, str | os.PathLike):
        vec_normalize = _read_statistics(Path(vec_normalize))
    return ModelAgent(model, name, vec_normalize)


def load_model(path: Path) -> ModelAgent:
    """A file from Stable-Baselines3's `save`. Loading one runs code from it: trust its source."""
    return from_sb3(path)


def _library(purpose: str) -> Any:
    return import_extra("stable_baselines3", "train", purpose)


def _read_model(path: Path) -> Any:
    library = _library(f"reading {path}")
    try:
        with zipfile.ZipFile(path) as archive:
            saved = json.loads(archive.read("data"))
        home = saved["policy_class"]["__module__"]
        on_policy = "PPO" if "clip_range" in saved else "A2C"
        algorithm = "SAC" if ".sac." in home else "TD3" if ".td3." in home else on_policy
        return getattr(library, algorithm).load(path, device="cpu")
    except Exception as error:  # unpickling raises any kind
        raise ValueError(
            f"{path}: not a model that Stable-Baselines3's PPO, A2C, SAC or TD3 can load "
            f"({type(error).__name__}: {error}). Load it yourself, and pass the model."
        ) from error


def _read_statistics(path: Path) -> Any:
    try:
        return pickle.loads(path.read_bytes())
    except Exception as error:  # unpickling raises any kind
        raise ValueError(
            f"{path}: cannot read it ({type(error).__name__}: {error}); {_GIVE_STATISTICS}."
        ) from error
