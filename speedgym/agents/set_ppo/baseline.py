"""Advantages from twins, in place of a critic's.

Twins play the same jobs with different noise. A *stretch* is the time from one arrival to the next,
which they all cover, each in its own steps. A twin's reward over a stretch, less the twins' mean,
holds nothing of the arrivals' luck. A step's advantage is the sum of those differences, from its
stretch to the horizon. This is an input-dependent baseline (Mao et al., ICLR 2019).
"""

from typing import Any

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback

from speedgym.agents.set_ppo.twins import Twins
from speedgym.compiled.decorators import allocating_kernel
from speedgym.model import checks
from speedgym.support.arrays import FloatArray, IntArray

_LARGEST = 5.0  # advantages are cut at this many standard deviations: job sizes have heavy tails


class TwinBaseline(BaseCallback):
    """`model.learn(steps, callback=TwinBaseline())`, for a model whose env is or wraps `Twins`.

    It replaces the rollout's advantages, and leaves the critic nothing to learn. A step whose
    horizon lies beyond the rollout gets none, so `n_steps` should be about an episode's length.

    Args:
        horizon: how far a step is credited, in the times that the queue takes to forget a change.
            A short one is less noisy, and a long one less short-sighted.
    """

    def __init__(self, horizon: float = 1.0) -> None:
        super().__init__()
        self.horizon = checks.number("horizon", horizon, checks.POSITIVE)
        self._steps: list[tuple[Any, ...]] = []

    def _init_callback(self) -> None:
        if not isinstance(twins := self.training_env.unwrapped, Twins):
            raise ValueError("TwinBaseline needs twins; give the model Twins(gym.make_vec(...)).")
        self._twins = twins

    def _on_step(self) -> bool:
        stretches, memories, units = self._twins.stretches
        self._steps.append((stretches, memories, self.locals["rewards"] / units))
        return True

    def _on_rollout_end(self) -> None:
        buffer = self.model.rollout_buffer  # type: ignore[attr-defined]
        shape = -1, self._twins.twins, len(self._steps)
        by_group = [
            np.stack(part, axis=1).reshape(shape) for part in zip(*self._steps, strict=True)
        ]
        found = [
            twin_advantages(stretches, memories, rewards, self.horizon)
            for stretches, memories, rewards in zip(*by_group, strict=True)
        ]
        advantages = np.concatenate(found).T[-buffer.buffer_size :]
        largest = _LARGEST * advantages.std()
        buffer.advantages[:], buffer.returns[:] = advantages.clip(-largest, largest), buffer.values
        # The next rollout's first stretch began in this one.
        self._steps = self._steps[-buffer.buffer_size :]


@allocating_kernel
def twin_advantages(
    stretches: IntArray, memories: FloatArray, rewards: FloatArray, horizon: float
) -> FloatArray:
    """The advantages of one group of twins. Every array has the shape (twins, steps).

    Args:
        stretches: a number for each step's stretch. They rise.
        memories: as a stretch starts, for how many more arrivals the past will matter.
    """
    starts, twins = _common_starts(stretches), len(rewards)
    gains, forgotten = np.zeros((len(starts), twins)), np.empty(len(starts))
    for stretch in range(len(starts) - 1):
        memory = mean = 0.0
        for twin in range(twins):
            begin, end = starts[stretch, twin], starts[stretch + 1, twin]
            gains[stretch, twin] = rewards[twin, begin:end].sum()
            memory, mean = memory + memories[twin, end] / twins, mean + gains[stretch, twin] / twins
        for twin in range(twins):
            gains[stretch, twin] -= mean
        forgotten[stretch] = 1 / (horizon * memory)
    advantages = np.zeros(rewards.shape)
    for stretch in range(len(starts) - 1):
        for twin in range(twins):
            # Full weight for half of the horizon: delayed harm is what a short view misses.
            later, way, advantage = stretch, 0.0, 0.0
            while way < 1 and later < len(starts) - 1:
                advantage += min(2 * (1 - way), 1.0) * gains[later, twin]
                later, way = later + 1, way + forgotten[later]
            if way >= 1:
                advantages[twin, starts[stretch, twin] : starts[stretch + 1, twin]] = advantage
    return advantages


@allocating_kernel
def _common_starts(stretches: IntArray) -> IntArray:
    """For each stretch that every twin is seen to start, their first steps: (stretches, twins)."""
    twins, steps = stretches.shape
    starts, found = np.empty((steps, twins), np.int64), 0
    for step in range(1, steps):
        stretch = stretches[0, step]
        is_common = stretch > stretches[0, step - 1]
        for twin in range(twins if is_common else 0):
            starts[found, twin] = at = np.searchsorted(stretches[twin], stretch)
            is_common &= 0 < at < steps and stretches[twin, at] == stretch
        found += is_common
    return starts[:found]
