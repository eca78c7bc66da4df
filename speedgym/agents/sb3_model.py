"""A model that a user trained with Stable-Baselines3, on either env, as an agent."""

import json
import zipfile
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from speedgym.agents.base import Agent
from speedgym.envs import shares
from speedgym.envs.compact_codec import ACTION_SIZE, OBSERVATION_SIZE, decode, summarize
from speedgym.model.policy import unpack_queue
from speedgym.model.queue import Queue, needs_sizes
from speedgym.support.arrays import FloatArray
from speedgym.support.extras import import_extra


def is_sb3_model(candidate: object) -> bool:
    return all(
        hasattr(candidate, name) for name in ("predict", "observation_space", "action_space")
    )


class ModelAgent(Agent):
    """Plays the model's most likely action. Its spaces tell which env it was trained on.

    `FlattenObservation` and `RescaleAction` are recognised. `VecNormalize` cannot be.
    """

    learned = True

    def __init__(self, model: Any, name: str | None = None) -> None:
        self.name = name or type(model).__name__
        # A whole model holds its env and buffers, which workers do not need.
        self.model = getattr(model, "policy", model)
        seen, self._actions = model.observation_space, model.action_space
        sizes = seen.shape, self._actions.shape
        self._is_compact = sizes == ((OBSERVATION_SIZE,), (ACTION_SIZE,))
        self._is_flat = isinstance(seen, gym.spaces.Box)
        self.needs_sizes = not self._is_compact and self._was_shown_sizes(seen)

    def _was_shown_sizes(self, seen: gym.Space[Any]) -> bool:
        if isinstance(self._actions, gym.spaces.Box) and len(self._actions.shape) == 1:
            for clairvoyant in True, False:
                self._space = shares.observation_space(self._actions.shape[0], clairvoyant)
                if gym.spaces.flatdim(seen) == gym.spaces.flatdim(self._space):
                    return clairvoyant
        raise ValueError(
            f"{self.name}: its spaces are not those of SpeedScaling-v0 or SpeedScalingCompact-v0; "
            "for a model behind other wrappers, write a function of the queue that calls it."
        )

    def __call__(self, queue: Queue) -> FloatArray:
        if self.needs_sizes and not queue.clairvoyant:
            raise needs_sizes(self.name)
        columns, now = unpack_queue(queue)
        decision = np.zeros(len(queue))
        if self._is_compact:
            summary = np.empty(OBSERVATION_SIZE, np.float32)
            summarize(columns, now[0], queue.clairvoyant, summary)
            decode(columns, now[0], queue.clairvoyant, 2 * self._act(summary) - 1, decision)
            return decision
        places = self._actions.shape[0]
        observation = shares.observe_queue(columns, now, places, self.needs_sizes)
        observation["system"][0] = queue.length
        if self._is_flat:
            observation = gym.spaces.flatten(self._space, observation)
        decision[:places] = self._act(observation)[: len(queue)]
        return decision

    def _act(self, observation: Any) -> FloatArray:
        """The model's action, from its own range to [0, 1]."""
        action = self.model.predict(observation, deterministic=True)[0].astype(np.float64)
        low, high = self._actions.low, self._actions.high
        return np.asarray((action - low) / (high - low), dtype=np.float64)


def load_model(path: Path) -> ModelAgent:
    """A file from Stable-Baselines3's `save`. Loading one runs code from it: trust its source."""
    library = import_extra("stable_baselines3", "train", f"reading {path}")
    try:
        with zipfile.ZipFile(path) as archive:
            saved = json.loads(archive.read("data"))
        home = saved["policy_class"]["__module__"]
        on_policy = "PPO" if "clip_range" in saved else "A2C"
        algorithm = "SAC" if ".sac." in home else "TD3" if ".td3." in home else on_policy
        model = getattr(library, algorithm).load(path, device="cpu")
    except Exception as error:  # unpickling raises any kind
        raise ValueError(
            f"{path}: not a model that Stable-Baselines3's PPO, A2C, SAC or TD3 can load "
            f"({type(error).__name__}: {error}). Load it yourself, and pass the model."
        ) from error
    return ModelAgent(model, str(path))
