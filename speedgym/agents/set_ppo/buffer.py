"""A rollout buffer that stores no padding. Saved models name this module, so it may not move."""

from collections.abc import Generator
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.buffers import BaseBuffer, DictRolloutBuffer
from stable_baselines3.common.type_aliases import DictRolloutBufferSamples

from speedgym.agents.set_ppo.queues import job_counts, job_rows, without_padding
from speedgym.compiled.decorators import allocating_kernel
from speedgym.support.arrays import Float32Array, IntArray

_PER_STEP = ("rewards", "returns", "episode_starts", "values", "log_probs", "advantages")
_OF_THE_QUEUE = "system", "count", "queue"


class PackedRolloutBuffer(DictRolloutBuffer):
    """`rollout_buffer_class` for a `SetPolicy` or a `BidPolicy`. It saves time and memory.

    A step is mostly padding. This keeps the real jobs alone, and pads a minibatch only to its
    longest queue. Steps that were given no advantage are left out.

    Args:
        every: keep one step in so many. Where noise is held, the steps between teach little more.
    """

    def __init__(
        self,
        buffer_size: int,
        observation_space: spaces.Dict,
        action_space: spaces.Space[Any],
        device: torch.device | str = "auto",
        gae_lambda: float = 1,
        gamma: float = 0.99,
        n_envs: int = 1,
        every: int = 1,
    ) -> None:
        self.every = every
        super().__init__(
            buffer_size, observation_space, action_space, device, gae_lambda, gamma, n_envs
        )

    def reset(self) -> None:
        for name in _PER_STEP:
            setattr(self, name, np.zeros((self.buffer_size, self.n_envs), np.float32))
        self._job_keys = [key for key in self.obs_shape if key not in _OF_THE_QUEUE]
        self._queues: dict[str, list[Float32Array]] = {
            key: [] for key in self.obs_shape if key in _OF_THE_QUEUE
        }
        self._jobs: list[Float32Array] = []
        self._counts: list[IntArray] = []
        BaseBuffer.reset(self)

    def add(  # type: ignore[override]
        self,
        obs: dict[str, Float32Array],
        action: Float32Array,
        reward: Float32Array,
        episode_start: Any,
        value: torch.Tensor,
        log_prob: torch.Tensor,
    ) -> None:
        if self.pos % self.every == 0:
            per_job = *(obs[key] for key in self._job_keys), action
            counts = job_counts(obs)
            if action.ndim == 2:
                self._jobs.append(without_padding(per_job, counts).T)
            else:
                self._jobs.append(np.hstack([job_rows(padded, counts) for padded in per_job]))
            self._counts.append(counts)
            for key, kept in self._queues.items():
                kept.append(obs[key])
        self.rewards[self.pos], self.episode_starts[self.pos] = reward, episode_start
        self.values[self.pos], self.log_probs[self.pos] = value.numpy()[:, 0], log_prob.numpy()
        self.pos += 1
        self.full = self.pos == self.buffer_size

    def get(  # type: ignore[override]
        self, batch_size: int | None = None
    ) -> Generator[DictRolloutBufferSamples, None, None]:
        queues = {key: np.concatenate(kept) for key, kept in self._queues.items()}
        counts = np.concatenate(self._counts)
        # Each step's jobs lie together, so that drawing it touches few lines of the cache.
        shape = counts.sum(), self._jobs[0].shape[1]
        jobs = np.concatenate(self._jobs, out=np.empty(shape, np.float32))
        per_step = self.values, self.log_probs, self.advantages, self.returns
        kept = [own[:: self.every].ravel() for own in per_step]
        starts, useful = np.cumsum(counts) - counts, np.flatnonzero(self.advantages[:: self.every])
        order = np.random.permutation(useful if len(useful) else len(counts))  # noqa: NPY002
        size = batch_size or len(order)
        for steps in np.split(order, range(size, len(order), size)):
            *per_job, actions = self._fields(jobs, starts[steps], counts[steps])
            observations = dict(zip(self._job_keys, per_job, strict=True))
            observations |= {key: torch.from_numpy(own[steps]) for key, own in queues.items()}
            yield DictRolloutBufferSamples(
                observations, actions, *(torch.from_numpy(own[steps]) for own in kept)
            )

    def _fields(self, jobs: Float32Array, starts: IntArray, counts: IntArray) -> list[torch.Tensor]:
        """Each field of these queues' jobs in its own shape, and last the action."""
        padded = torch.from_numpy(_padded(jobs, starts, counts))
        if len(self.action_space.shape or ()) == 1:
            return list(padded)
        return list(torch.split(padded.permute(1, 2, 0), self.obs_shape["jobs"][1], dim=2))


@allocating_kernel
def _padded(jobs: Float32Array, starts: IntArray, counts: IntArray) -> Float32Array:
    """Some of the packed queues, in the shape (fields, queues, longest queue)."""
    padded = np.zeros((jobs.shape[1], len(starts), max(counts.max(), 1)), np.float32)
    for queue, start in enumerate(starts):
        for field in range(jobs.shape[1]):
            for place in range(counts[queue]):
                padded[field, queue, place] = jobs[start + place, field]
    return padded
