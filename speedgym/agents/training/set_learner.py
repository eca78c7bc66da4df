"""Model-free PPO on each job's share, from the parts in `set_ppo`. It needs the train extra."""

import math
from typing import Any, cast

import numpy as np
from stable_baselines3 import PPO

from speedgym.agents.learned.weights import Weights
from speedgym.agents.set_ppo import (
    Bidding,
    BidPolicy,
    DrainShaping,
    PackedRolloutBuffer,
    SetPolicy,
    TwinBaseline,
    Twins,
)
from speedgym.agents.training.episodes import TrainingEpisodes
from speedgym.agents.training.learner import Learner, hidden_widths, load_layers
from speedgym.envs.vector import (
    NativeVectorEnv,
    SpeedScalingClusterVectorEnv,
    SpeedScalingVectorEnv,
)
from speedgym.workloads import machine_family

TWINS, CURVE_TWINS = 4, 2
# A rollout is as long as leaves the run this many updates, within these bounds.
UPDATES, SHORTEST_ROLLOUT, LONGEST_ROLLOUT = 60, 64, 2048
# The horizon grows to its full length over the first part of a run: a short one learns faster, and
# a long one learns the right thing.
FULL_HORIZON, FIRST_PART_OF_HORIZON, GROWING_PART_OF_RUN = 3.0, 0.1, 0.3
ROLLOUT_A_HORIZON = 256
# On a real machine: a rollout is about an episode, and the noise is the same all through it.
CURVE_ROLLOUT, KEPT_EVERY, CURVE_HORIZON = 512, 8, 1.5
# A trained policy only gets worse under the short view and the loud noise that teach a new one.
FINE_HORIZON, FINE_NOISE = 4.0, (0.25, 0.15)


class SetLearner(Learner):
    """Every sample comes from the `step` of `SpeedScaling-v0`'s native vector env."""

    noise = (0.5, 0.25)
    _policy: Any

    def weights(self) -> Weights:
        weights: Weights = self._policy.agent().weights
        return weights

    def _new_model(self, start: Weights | None) -> PPO:
        widths = {}
        if start is not None:
            widths["job_layers"] = hidden_widths(start.layers)
            widths["queue_layers"] = hidden_widths(start.queue_layers)
        model = PPO(
            n_epochs=1,
            rollout_buffer_class=PackedRolloutBuffer,
            policy_kwargs=widths,
            seed=self.episodes.settings.seed,
            device="cpu",
            **self._arguments(),
        )
        self._policy = cast(Any, model.policy)
        if start is not None:
            load_layers(self._policy.job_net, start.layers)
            load_layers(self._policy.queue_net, start.queue_layers)
        self._baseline, self._has_begun = TwinBaseline(), False
        return model

    def _arguments(self) -> dict[str, Any]:
        """Those of `PPO` that depend on the kind of machine."""
        episodes, settings = self.episodes, self.episodes.settings
        # A family's draws take the scenario's place.
        scenario = episodes.scenario or "bursty"
        self._make_twins(SpeedScalingVectorEnv, TWINS, settings.clairvoyant, scenario=scenario)
        is_shaped = settings.shaping and settings.clairvoyant
        rollout = episodes.steps // (episodes.envs * UPDATES)
        return {
            "policy": SetPolicy,
            "env": DrainShaping(self._twins) if is_shaped else self._twins,
            "n_steps": min(max(rollout, SHORTEST_ROLLOUT), LONGEST_ROLLOUT) // 4 * 4,
            "batch_size": 4 * episodes.envs,
            "clip_range": 0.6,  # the ratio is of a whole queue's shares, and so moves far
        }

    def _make_twins(
        self, kind: type[NativeVectorEnv], twins: int, clairvoyant: bool, **arguments: Any
    ) -> None:
        episodes, settings = self.episodes, self.episodes.settings
        native = kind(
            episodes.envs,
            threads=1,
            autoreset_mode="Disabled",
            max_jobs=episodes.places(),
            clairvoyant=clairvoyant,
            slot=settings.slot,
            max_hold=settings.max_hold,
            **arguments,
        )
        self._twins = Twins(native, math.gcd(episodes.envs, twins), episodes.draw)

    def _set_noise(self, noise: float) -> None:
        self._policy.noise = noise

    def _learn(self, noise: float, rng: np.random.Generator) -> int:
        if not self._has_begun:  # so that a resumed run does not play its first episodes again
            self._twins.seed(int(rng.integers(2**62)))
            self._has_begun = True
        self._baseline.horizon = self._horizon()
        before = self.model.num_timesteps
        self.model.learn(1, self._baseline, reset_num_timesteps=False, log_interval=None)  # type: ignore[arg-type]
        return self.model.num_timesteps - before

    def _horizon(self) -> float:
        is_fine_tuning = self.episodes.settings.init is not None
        to_grow = 0 if is_fine_tuning else max(1 - self.progress / GROWING_PART_OF_RUN, 0)
        full = min(FULL_HORIZON, self.model.n_steps / ROLLOUT_A_HORIZON)
        return float(full * FIRST_PART_OF_HORIZON**to_grow)


class CurveSetLearner(SetLearner):
    """The same on `SpeedScalingCluster-v0`, where the network bids and the market shares out."""

    noise = (0.45, 0.25)

    def __init__(self, episodes: TrainingEpisodes, start: Weights | None) -> None:
        super().__init__(episodes, start)
        if episodes.settings.init is not None:
            self.noise = FINE_NOISE

    def weights(self) -> Weights:
        weights: Weights = self._policy.agent(self.episodes.settings.clairvoyant).weights
        return weights

    def _arguments(self) -> dict[str, Any]:
        episodes, any_curves = self.episodes, {"max_points": machine_family.MOST_POINTS}
        own = {"scenario": episodes.scenario} if episodes.scenario else any_curves
        shaping, clairvoyant = episodes.settings.shaping, episodes.settings.clairvoyant
        self._make_twins(SpeedScalingClusterVectorEnv, CURVE_TWINS, clairvoyant or shaping, **own)
        to_keep = min(CURVE_ROLLOUT, math.ceil(episodes.steps / episodes.envs)) // KEPT_EVERY or 1
        return {
            "policy": BidPolicy,
            "env": Bidding(self._twins, shaping, hide_sizes=not clairvoyant),
            "use_sde": True,
            "n_steps": to_keep * KEPT_EVERY,
            "batch_size": 4 * episodes.envs,
            "clip_range": 0.4,
            "rollout_buffer_kwargs": {"every": KEPT_EVERY},
        }

    def _horizon(self) -> float:
        return CURVE_HORIZON if self.episodes.settings.init is None else FINE_HORIZON
