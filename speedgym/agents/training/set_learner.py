"""Model-free PPO on each job's share, from the parts in `set_ppo`. It needs the train extra."""

import math
from typing import Any

import numpy as np
from stable_baselines3 import PPO

from speedgym.agents.learned.weights import Weights
from speedgym.agents.set_ppo import (
    DrainShaping,
    PackedRolloutBuffer,
    SetPolicy,
    TwinBaseline,
    Twins,
)
from speedgym.agents.training.learner import Learner, hidden_widths, load_layers
from speedgym.envs.vector import SpeedScalingVectorEnv

TWINS = 4
# A rollout is as long as leaves the run this many updates, within these bounds.
UPDATES, SHORTEST_ROLLOUT, LONGEST_ROLLOUT = 60, 64, 2048
# The horizon grows to its full length over the first part of a run: a short one learns faster, and
# a long one learns the right thing.
FULL_HORIZON, FIRST_PART_OF_HORIZON, GROWING_PART_OF_RUN = 3.0, 0.1, 0.3
ROLLOUT_A_HORIZON = 256


class SetLearner(Learner):
    """Every sample comes from the `step` of `SpeedScaling-v0`'s native vector env."""

    noise = (0.5, 0.25)

    def weights(self) -> Weights:
        return self._policy.agent().weights

    def _new_model(self, start: Weights | None) -> PPO:
        episodes, settings = self.episodes, self.episodes.settings
        rollout = episodes.steps // (episodes.envs * UPDATES)
        widths = {}
        if start is not None:
            widths["job_layers"] = hidden_widths(start.layers)
            widths["queue_layers"] = hidden_widths(start.queue_layers)
        model = PPO(
            SetPolicy,  # type: ignore[arg-type]
            self._new_envs(),
            n_steps=min(max(rollout, SHORTEST_ROLLOUT), LONGEST_ROLLOUT) // 4 * 4,
            batch_size=4 * episodes.envs,
            n_epochs=1,
            clip_range=0.6,  # the ratio is of a whole queue's shares, and so moves far
            rollout_buffer_class=PackedRolloutBuffer,
            policy_kwargs=widths,
            seed=settings.seed,
            device="cpu",
        )
        self._policy: SetPolicy = model.policy  # type: ignore[assignment]
        if start is not None:
            load_layers(self._policy.job_net, start.layers)
            load_layers(self._policy.queue_net, start.queue_layers)
        self._baseline, self._has_begun = TwinBaseline(), False
        return model

    def _new_envs(self) -> Any:
        episodes, settings = self.episodes, self.episodes.settings
        native = SpeedScalingVectorEnv(
            episodes.envs,
            threads=1,
            autoreset_mode="Disabled",
            scenario=episodes.scenario or "bursty",  # a family's draws take its place
            max_jobs=episodes.places(),
            clairvoyant=settings.clairvoyant,
            slot=settings.slot,
            max_hold=settings.max_hold,
        )
        self._twins = Twins(native, math.gcd(episodes.envs, TWINS), episodes.draw)
        is_shaped = settings.shaping and settings.clairvoyant
        return DrainShaping(self._twins) if is_shaped else self._twins

    def _set_noise(self, noise: float) -> None:
        self._policy.noise = noise

    def _learn(self, noise: float, rng: np.random.Generator) -> int:
        if not self._has_begun:  # so that a resumed run does not play its first episodes again
            self._twins.seed(int(rng.integers(2**62)))
            self._has_begun = True
        is_fine_tuning = self.episodes.settings.init is not None
        to_grow = 0 if is_fine_tuning else max(1 - self.progress / GROWING_PART_OF_RUN, 0)
        full = min(FULL_HORIZON, self.model.n_steps / ROLLOUT_A_HORIZON)
        self._baseline.horizon = full * FIRST_PART_OF_HORIZON**to_grow
        before = self.model.num_timesteps
        self.model.learn(1, self._baseline, reset_num_timesteps=False, log_interval=None)  # type: ignore[arg-type]
        return self.model.num_timesteps - before
