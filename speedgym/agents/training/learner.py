"""What every way of training has in common. This module needs the train extra."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import set_random_seed

from speedgym.agents.learned.network import Layer
from speedgym.agents.learned.weights import Weights
from speedgym.agents.training.episodes import TrainingEpisodes
from speedgym.workloads.seeds import training_seeds


class Learner:
    """A PPO model and a way to feed it. `update` collects experience and learns from it once.

    The learning rate falls linearly to 0 over the run, and the exploration noise geometrically
    between the two values of `noise`.
    """

    model: PPO
    noise: tuple[float, float]

    def __init__(self, episodes: TrainingEpisodes, start: Weights | None) -> None:
        self.episodes = episodes
        self.steps = self.updates = 0
        self.model = self._new_model(start)
        self.model.set_logger(Logger(None, []))

    @property
    def progress(self) -> float:
        return self.steps / self.episodes.steps

    def update(self) -> None:
        noise = self.noise[0] * (self.noise[1] / self.noise[0]) ** self.progress
        rate = self.episodes.learning_rate * (1 - self.progress)
        self.model.lr_schedule = lambda _: rate
        self._set_noise(noise)
        # Seeded by its number, an update does not depend on where the run was resumed.
        rng = np.random.default_rng([training_seeds(self.episodes.settings.seed)[0], self.updates])
        set_random_seed(int(rng.integers(2**32)))
        self.steps += self._learn(noise, rng)
        self.updates += 1

    def weights(self) -> Weights:
        raise NotImplementedError

    def state(self) -> dict[str, Any]:
        policy = self.model.policy
        return {
            "steps": self.steps,
            "updates": self.updates,
            "network": policy.state_dict(),
            "optimizer": policy.optimizer.state_dict(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.steps, self.updates = int(state["steps"]), int(state["updates"])
        self.model.policy.load_state_dict(state["network"])
        self.model.policy.optimizer.load_state_dict(state["optimizer"])

    def diagnostics(self) -> dict[str, float]:
        """PPO's own figures for the latest update."""
        figures = self.model.logger.name_to_value
        return {name: float(value) for name, value in figures.items() if name.startswith("train/")}

    def _new_model(self, start: Weights | None) -> PPO:
        raise NotImplementedError

    def _set_noise(self, noise: float) -> None:
        raise NotImplementedError

    def _learn(self, noise: float, rng: np.random.Generator) -> int:
        """One round of collecting and learning. Returns how many decisions were played."""
        raise NotImplementedError


def hidden_widths(layers: Sequence[Layer]) -> list[int]:
    return [len(biases) for _, biases in layers[:-1]]


def load_layers(modules: Iterable[torch.nn.Module], layers: Sequence[Layer]) -> None:
    linear = [module for module in modules if isinstance(module, torch.nn.Linear)]
    for module, (weights, biases) in zip(linear, layers, strict=True):
        module.load_state_dict({"weight": torch.tensor(weights), "bias": torch.tensor(biases)})
