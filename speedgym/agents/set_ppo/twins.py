"""Envs in groups that play the same jobs, so that each is a baseline for the others.

Twins play the same jobs with different noise. A *stretch* is the time from one arrival to the next,
which they all cover, each in its own steps. A twin's reward over a stretch, less the twins' mean,
holds nothing of the arrivals' luck. A step's advantage is the sum of those differences, from its
stretch to the horizon. This is an input-dependent baseline (Mao et al., ICLR 2019).

Noise that is held acts on a whole busy period at once. All its steps then share one advantage, as
in an evolution strategy with mirrored sampling (Salimans et al., 2017).
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from speedgym.compiled.decorators import allocating_kernel
from speedgym.envs.sb3 import SB3VecEnv
from speedgym.envs.vector import SpeedScalingClusterVectorEnv, SpeedScalingVectorEnv
from speedgym.model.jobs import Jobs
from speedgym.model.machines import IDEAL, REAL, machine_of
from speedgym.model.problem import Problem
from speedgym.model.simulate import simulate
from speedgym.rules.catalogue import CURVE_RULES, RULES
from speedgym.support import checks
from speedgym.support.arrays import FloatArray, IntArray
from speedgym.workloads.seeds import training_seeds

_SLOWEST_TO_FORGET = 20.0
_EPISODE = np.dtype(
    [("number", "i8"), ("jobs", "i8"), ("weight", "f8"), ("unit", "f8"), ("memory", "f8")]
)


class Stretches(NamedTuple):
    """For each env, the stretch between two arrivals that a step is in.

    Attributes:
        number: the same for twins in the same stretch, and rising.
        memory: for how many arrivals the queue remembers what was done before this step.
        unit: a job's usual cost in this episode, which makes rewards alike across episodes.
    """

    number: IntArray
    memory: FloatArray
    unit: FloatArray


class Twins(SB3VecEnv):
    """`Twins(gym.make_vec("SpeedScaling-v0", num_envs=64, autoreset_mode="Disabled"))`.

    Each group of `twins` envs plays the same episodes. One that is done first waits for the others,
    with an empty queue and no reward. Rewards are the env's own. Whatever the seed, the episodes
    are training episodes, which no benchmark plays. The id may be `SpeedScalingCluster-v0` too.

    Args:
        draw: gives each episode's jobs and problem from a generator, in place of the scenario.

    Attributes:
        stretches: those of the latest step.
    """

    def __init__(
        self,
        envs: gym.vector.VectorEnv[Any, Any, Any],
        twins: int = 4,
        draw: Callable[[np.random.Generator], tuple[Jobs, Problem]] | None = None,
    ) -> None:
        mode = getattr(envs, "autoreset_mode", None)
        has_shares = isinstance(envs, SpeedScalingVectorEnv | SpeedScalingClusterVectorEnv)
        if not has_shares or mode != gym.vector.AutoresetMode.DISABLED:
            raise ValueError(
                'twins restart together; pass gym.make_vec("SpeedScaling-v0", num_envs=..., '
                'autoreset_mode="Disabled"), with no wrappers.'
            )
        super().__init__(envs)
        self.twins = checks.whole_number("twins", twins, least=2)
        if self.num_envs % self.twins:
            raise ValueError(f"num_envs is {self.num_envs}; make it a multiple of {twins} twins.")
        self._draw = draw or self.envs.envs[0].scenario.draw
        self._episodes = np.zeros(self.num_envs, _EPISODE)
        self._rng = np.random.default_rng()

    def reset(self) -> VecEnvObs:
        if (seed := self._seeds[0]) is not None:
            self._rng = np.random.default_rng([training_seeds(0)[0], seed])
        self._reset_seeds()
        output = self.envs.new_output()
        self._restart(range(self.num_envs // self.twins), output)
        return self._observe(output)

    def step_wait(self) -> VecEnvStepReturn:
        episodes, arrivals = self._episodes, self.envs.arrivals
        # Only jobs that arrived earlier in the episode can have a past.
        carried = np.where(self._is_new, 0, np.maximum(self._queued - 1, 0))
        number = (episodes["number"] << 32) + arrivals
        self.stretches = Stretches(number, carried * episodes["memory"], episodes["unit"].copy())
        output, rewards, terminated, truncated, _ = self.envs.step_raw(self._actions)
        if truncated.any():
            raise ValueError("twins must play their episodes out; leave max_episode_steps out.")
        is_over = terminated.reshape(-1, self.twins).all(axis=1)
        dones = is_over.repeat(self.twins)
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for env in dones.nonzero()[0].tolist():
            infos[env] = self.envs.info_of(env)
            infos[env]["terminal_observation"] = self.envs.observation_of(env, output)
        self._restart(np.flatnonzero(is_over).tolist(), output)
        return self._observe(output), rewards.astype(np.float32), dones, infos

    def to_come(self) -> tuple[IntArray, FloatArray]:
        """For each env, how many jobs are yet to arrive, and a typical job's weight."""
        return self._episodes["jobs"] - self.envs.arrivals, self._episodes["weight"]

    def _restart(self, groups: Iterable[int], output: Any) -> None:
        self._is_new = np.zeros(self.num_envs, np.bool_)
        for group in groups:
            jobs, problem = self._draw(self._rng)
            envs = range(group * self.twins, (group + 1) * self.twins)
            self.envs.restart(envs, output, jobs, problem)
            unit, memory = _SCALES[machine_of(jobs)](jobs, problem)
            number = self._episodes["number"][envs[0]] + 1
            self._episodes[envs] = number, len(jobs), np.median(jobs.weights()), unit, memory
            self._is_new[envs] = True

    def _observe(self, output: Any) -> VecEnvObs:
        observations: dict[str, Any] = self.envs.observations(output)
        self._queued = observations["system"][:, 0]
        return observations


def _ideal_scales(jobs: Jobs, problem: Problem) -> tuple[float, float]:
    """EQUI's cost a job, and for how many arrivals each queued job makes the queue remember."""
    unit = simulate(RULES["equi"], jobs, problem).cost / len(jobs)
    # n jobs run n ** (1 / q) times as fast as one, so a queue settles in q * n arrivals.
    q = 1 / max(1 - np.mean(1 / jobs.alphas(problem.alpha)), 1 / _SLOWEST_TO_FORGET)
    return unit, float(q)


def _real_scales(jobs: Jobs, problem: Problem) -> tuple[float, float]:
    """As `_ideal_scales`, with the cost under `shadow-price`."""
    return simulate(CURVE_RULES["shadow-price"], jobs, problem).cost / len(jobs), 1.0


_SCALES = {IDEAL: _ideal_scales, REAL: _real_scales}
_LARGEST = 5.0  # advantages are cut at this many standard deviations: job sizes have heavy tails


class TwinBaseline(BaseCallback):
    """`model.learn(steps, callback=TwinBaseline())`, for a model whose env is or wraps `Twins`.

    It replaces the rollout's advantages, and leaves the critic nothing to learn. A step whose
    horizon lies beyond the rollout gets none, so `n_steps` should be about an episode's length.

    Args:
        horizon: how far a step is credited, in the times that the queue takes to forget a change.
            A short one is less noisy, and a long one less short-sighted. With `use_sde`, the
            busy period takes its place.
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
        shape, is_held = (-1, self._twins.twins, len(self._steps)), self.model.use_sde
        by_group = [
            np.stack(part, axis=1).reshape(shape) for part in zip(*self._steps, strict=True)
        ]
        find = busy_period_advantages if is_held else partial(twin_advantages, horizon=self.horizon)
        found = [find(*group) for group in zip(*by_group, strict=True)]
        advantages = np.concatenate(found).T[-buffer.buffer_size :]
        largest = _LARGEST * advantages.std()
        buffer.advantages[:], buffer.returns[:] = advantages.clip(-largest, largest), buffer.values
        # The next rollout's first stretch began in this one, but held noise is drawn anew.
        self._steps = [] if is_held else self._steps[-buffer.buffer_size :]


@allocating_kernel
def twin_advantages(
    stretches: IntArray, memories: FloatArray, rewards: FloatArray, horizon: float
) -> FloatArray:
    """The advantages of one group of twins. Every array has the shape (twins, steps).

    Args:
        stretches: a number for each step's stretch. They rise.
        memories: as a stretch starts, for how many more arrivals the past will matter.
    """
    starts, gains, memory = _compare(stretches, memories, rewards)
    advantages = np.zeros(rewards.shape)
    for stretch in range(len(starts) - 1):
        for twin in range(len(rewards)):
            # Full weight for half of the horizon: delayed harm is what a short view misses.
            later, way, advantage = stretch, 0.0, 0.0
            while way < 1 and later < len(starts) - 1:
                advantage += min(2 * (1 - way), 1.0) * gains[later, twin]
                later, way = later + 1, way + 1 / (horizon * memory[later])
            if way >= 1:
                advantages[twin, starts[stretch, twin] : starts[stretch + 1, twin]] = advantage
    return advantages


@allocating_kernel
def busy_period_advantages(
    stretches: IntArray, memories: FloatArray, rewards: FloatArray
) -> FloatArray:
    """As `twin_advantages`: a twin's lead from one empty queue to the next, over its steps."""
    starts, gains, memory = _compare(stretches, memories, rewards)
    advantages, first = np.zeros(rewards.shape), 0
    for last in range(len(starts) - 1):
        if memory[last] == 0 or last == len(starts) - 2:
            for twin in range(len(rewards)):
                steps = advantages[twin, starts[first, twin] : starts[last + 1, twin]]
                steps[:] = gains[first : last + 1, twin].sum() / len(steps)
            first = last + 1
    return advantages


@allocating_kernel
def _compare(
    stretches: IntArray, memories: FloatArray, rewards: FloatArray
) -> tuple[IntArray, FloatArray, FloatArray]:
    """The common starts; each twin's lead in each stretch; and their mean memory at its end."""
    starts, twins = _common_starts(stretches), len(rewards)
    gains, memory = np.zeros((len(starts), twins)), np.zeros(len(starts))
    for stretch in range(len(starts) - 1):
        mean = 0.0
        for twin in range(twins):
            begin, end = starts[stretch, twin], starts[stretch + 1, twin]
            gains[stretch, twin] = rewards[twin, begin:end].sum()
            memory[stretch] += memories[twin, end] / twins
            mean += gains[stretch, twin] / twins
        for twin in range(twins):
            gains[stretch, twin] -= mean
    return starts, gains, memory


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
