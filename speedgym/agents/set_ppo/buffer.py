"""A rollout buffer that stores no padding."""

from collections.abc import Generator
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.buffers import BaseBuffer, DictRolloutBuffer
from stable_baselines3.common.type_aliases import DictRolloutBufferSamples

from speedgym.agents.set_ppo.queues import job_counts, without_padding
from speedgym.compiled.decorators import allocating_kernel
from speedgym.support.arrays import Float32Array, IntArray

_PER_STEP = ("rewards", "returns", "episode_starts", "values", "log_probs", "advantages")


class PackedRolloutBuffer(DictRolloutBuffer):
    """`rollout_buffer_class` for a `SetPolicy`. It saves time and memory.

    A step of `SpeedScaling-v0` is mostly padding. This keeps the real jobs alone, and pads a
    minibatch only to its longest queue. Steps that were given no advantage are left out.
    """

    def reset(self) -> None:
        for name in _PER_STEP:
            setattr(self, name, np.zeros((self.buffer_size, self.n_envs), np.float32))
        self._keys = [key for key in self.obs_shape if key != "system"]
        self._jobs: list[Float32Array] = []
        self._systems: list[Float32Array] = []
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
        counts = job_counts(obs)
        self._jobs.append(without_padding((*(obs[key] for key in self._keys), action), counts).T)
        self._systems.append(obs["system"])
        self._counts.append(counts)
        self.rewards[self.pos], self.episode_starts[self.pos] = reward, episode_start
        self.values[self.pos], self.log_probs[self.pos] = value.numpy()[:, 0], log_prob.numpy()
        self.pos += 1
        self.full = self.pos == self.buffer_size

    def get(  # type: ignore[override]
        self, batch_size: int | None = None
    ) -> Generator[DictRolloutBufferSamples, None, None]:
        systems, counts = np.concatenate(self._systems), np.concatenate(self._counts)
        # Each step's jobs lie together, so that drawing it touches few lines of the cache.
        jobs = np.concatenate(self._jobs, out=np.empty((counts.sum(), len(self._keys) + 1), "f4"))
        starts, useful = np.cumsum(counts) - counts, np.flatnonzero(self.advantages)
        order = np.random.permutation(useful if len(useful) else len(counts))  # noqa: NPY002
        size = batch_size or len(order)
        for steps in np.split(order, range(size, len(order), size)):
            *per_job, actions = torch.from_numpy(_padded(jobs, starts[steps], counts[steps]))
            observations = dict(zip(self._keys, per_job, strict=True))
            observations["system"] = torch.from_numpy(systems[steps])
            per_step = self.values, self.log_probs, self.advantages, self.returns
            yield DictRolloutBufferSamples(
                observations, actions, *(torch.from_numpy(own.ravel()[steps]) for own in per_step)
            )


@allocating_kernel
def _padded(jobs: Float32Array, starts: IntArray, counts: IntArray) -> Float32Array:
    """Some of the packed queues, in the shape (fields, queues, longest queue)."""
    padded = np.zeros((jobs.shape[1], len(starts), max(counts.max(), 1)), np.float32)
    for queue, start in enumerate(starts):
        for field in range(jobs.shape[1]):
            for place in range(counts[queue]):
                padded[field, queue, place] = jobs[start + place, field]
    return padded
