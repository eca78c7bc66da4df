"""The set policy on a real machine in torch: `learned.curve_network` with noise and gradients.

Fresh noise at each step would mostly teach it the cost of its own restarts. So the noise is
state-dependent (Rückstieß, Felder and Schmidhuber, ECML 2008), as in Stable-Baselines3's gSDE: a
random linear map of a job's features and the calendar's, which an env keeps for a whole rollout.
"""

import math
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor

from speedgym.agents.learned.curve_features import JOB_FEATURES, OF_THE_CALENDAR, QUEUE_FEATURES
from speedgym.agents.learned.curve_network import BIDS, CONTEXT, SLOPED_BIDS, SLOPES
from speedgym.agents.learned.policy import LearnedAgent
from speedgym.agents.learned.weights import ON_CURVES
from speedgym.agents.set_ppo.policy import TwoNetworkPolicy
from speedgym.agents.set_ppo.queues import job_rows
from speedgym.compiled.decorators import allocating_kernel
from speedgym.compiled.intrinsics import blocks
from speedgym.compiled.simd import broadcast, load, store, total
from speedgym.support.arrays import Float32Array, IntArray


class BidPolicy(TwoNetworkPolicy):
    """A policy for `PPO(..., use_sde=True)` behind `Bidding`. It starts with every bid at 0.

    Args:
        noise: the spread of a bid. It is not learned: set the attribute to change it.
        job_layers, queue_layers: the hidden widths of the two networks.
    """

    kind, context = ON_CURVES, CONTEXT

    def __init__(
        self,
        observation_space: gym.Space[Any],
        action_space: gym.Space[Any],
        lr_schedule: Schedule = BasePolicy._dummy_schedule,
        use_sde: bool = True,
        noise: float = 0.5,
        job_layers: Sequence[int] = (32, 32),
        queue_layers: Sequence[int] = (64, 64),
    ) -> None:
        super().__init__(observation_space, action_space)
        if "jobs" not in getattr(observation_space, "spaces", ()) or not use_sde:
            raise ValueError("BidPolicy needs the env behind Bidding, and PPO(use_sde=True).")
        self._build(noise, job_layers, queue_layers, QUEUE_FEATURES)
        self.optimizer = self._new_optimizer(lr_schedule)
        self.reset_noise()

    def reset_noise(self, n_envs: int = 1) -> None:
        self._maps = self._mirrored(n_envs, JOB_FEATURES + 1 + len(OF_THE_CALENDAR), BIDS)

    def forward(self, obs: Any, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        counts, of_jobs = _unpadded(obs)
        means = self._means(of_jobs, obs["queue"], counts).detach().numpy()
        noise = 0.0 if deterministic else self.noise
        features = of_jobs.numpy(), obs["queue"].numpy()[:, OF_THE_CALENDAR].copy()
        places = obs["jobs"].shape[1]
        bids, log_probs = _with_noise(means, *features, counts, self._maps, noise, places)
        return torch.from_numpy(bids), self.predict_values(obs), torch.from_numpy(log_probs)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, None]:
        """A queue's jobs share one draw of noise, so they count as one: by their mean."""
        counts, of_jobs = _unpadded(obs)
        taken = torch.from_numpy(job_rows(actions.numpy(), counts))
        errors = (taken - self._means(of_jobs, obs["queue"], counts)) / self.noise
        sums = torch.zeros(len(counts)).index_add(0, _owners(counts), errors.square().sum(dim=1))
        return self.predict_values(obs), -0.5 * sums / obs["count"][:, 0].clamp(min=1), None

    def predict_values(self, obs: Any) -> Tensor:
        """There is no critic: `TwinBaseline` gives the advantages."""
        return torch.zeros(len(obs["count"]), 1)

    def agent(self, clairvoyant: bool = True, name: str = "set policy") -> LearnedAgent:
        """Its bids without noise as a compiled agent. `clairvoyant` is the env's."""
        return self._agent(clairvoyant, name)

    def _means(self, of_jobs: Tensor, of_queues: Tensor, counts: IntArray) -> Tensor:
        shared = self.queue_net(of_queues).index_select(0, _owners(counts))
        contexts, levels, slopes = shared.split([CONTEXT, BIDS, SLOPED_BIDS * SLOPES], dim=1)
        terms = slopes * torch.cat([of_jobs[:, :SLOPES]] * SLOPED_BIDS, dim=1)
        bids: Tensor = self.job_net(torch.cat([of_jobs, contexts], dim=1))
        return bids + torch.addmm(levels, terms, _TERMS_OF_BIDS)


_TERMS_OF_BIDS = torch.eye(SLOPED_BIDS, BIDS).repeat_interleave(SLOPES, dim=0)


def _unpadded(obs: Any) -> tuple[IntArray, Tensor]:
    counts = obs["count"].numpy()[:, 0].astype(np.int64)
    return counts, torch.from_numpy(job_rows(obs["jobs"].numpy(), counts))


def _owners(counts: IntArray) -> Tensor:
    return torch.from_numpy(np.repeat(np.arange(len(counts)), counts))


@allocating_kernel
def _with_noise(
    means: Float32Array,
    of_jobs: Float32Array,
    of_calendars: Float32Array,
    counts: IntArray,
    maps: Float32Array,
    noise: float,
    places: int,
) -> tuple[Float32Array, Float32Array]:
    """The padded bids, and their log-probabilities as `evaluate_actions` has them."""
    bids, log_probs = np.zeros((len(counts), places, BIDS), np.float32), np.zeros(len(counts), "f4")
    centre, first = np.empty(JOB_FEATURES), 0
    for queue, count in enumerate(counts):
        own = maps[queue % len(maps)]
        for feature in blocks(JOB_FEATURES):
            sums = broadcast(0.0)
            for job in range(first, first + count):
                sums += load(of_jobs[job], feature, 0.0)
            store(centre, feature, sums / max(count, 1))
        shared, shared_square = load(own[JOB_FEATURES], 0, 0.0), 1.0
        for entry, value in enumerate(of_calendars[queue]):
            shared += np.float64(value) * load(own[JOB_FEATURES + 1 + entry], 0, 0.0)
            shared_square += value**2
        for job in range(count):
            draws, square = shared, shared_square
            for feature in range(JOB_FEATURES):  # only how a job differs from the others matters
                deviation = of_jobs[first + job, feature] - centre[feature]
                draws += deviation * load(own[feature], 0, 0.0)
                square += deviation**2
            draws /= math.sqrt(square)
            store(bids[queue, job], 0, load(means[first + job], 0, 0.0) + noise * draws)
            log_probs[queue] -= 0.5 * total(draws * draws) / count if noise else 0.0
        first += count
    return bids, log_probs
