"""Potential-based reward shaping (Ng, Harada and Russell, ICML 1999) by the cost of draining."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

from speedgym.agents.learned.pooling import LARGER, LEFT, measure_jobs
from speedgym.agents.set_ppo.queues import unpack_observations
from speedgym.agents.set_ppo.twins import Twins
from speedgym.compiled.decorators import allocating_kernel
from speedgym.compiled.loops import blocks
from speedgym.compiled.powers import exp2
from speedgym.compiled.simd import broadcast, columns, load, total
from speedgym.model.state import ALPHA, WEIGHT, Clocks
from speedgym.rules.energy import log_value
from speedgym.rules.marginal import load_alpha
from speedgym.support.arrays import FloatArray, IntArray

_GHOSTS_A_JOB, _MOST_GHOSTS = 0.04, 150


class DrainShaping(VecEnvWrapper):
    """Adds to each reward the fall in what it would cost to drain the queue optimally.

    Over an episode those falls sum to a number that no action changes, so the best policy stays the
    best. A step is paid at once for work whose worth would show only later. Infos are untouched, so
    their `cost` is the true one.

    Work is worth more while arrivals go on. Behind `Twins`, which knows how many are to come, the
    queue is drained as if a few larger jobs were in it too. The policy sees nothing of that.
    """

    def __init__(self, venv: VecEnv) -> None:
        super().__init__(venv)
        if "remaining" not in getattr(venv.observation_space, "spaces", ()):
            raise ValueError(
                "DrainShaping needs SpeedScaling-v0's observation with the jobs' sizes; "
                "with clairvoyant=False, leave it out."
            )

    def reset(self) -> Any:
        observations = self.venv.reset()
        self._outlook = self._cost_to_drain(observations)
        return observations

    def step_wait(self) -> Any:
        observations, rewards, dones, infos = self.venv.step_wait()
        before, self._outlook = self._outlook, self._cost_to_drain(observations)
        shaped = rewards + before - np.where(dones, 0.0, self._outlook)
        return observations, shaped.astype(np.float32), dones, infos

    def _cost_to_drain(self, observations: Any) -> FloatArray:
        ghosts = np.zeros(self.num_envs)
        if isinstance(twins := self.unwrapped, Twins):
            jobs, weight = twins.to_come()
            ghosts = weight * np.minimum(_GHOSTS_A_JOB * jobs, _MOST_GHOSTS)
        return _costs_to_drain(*unpack_observations(observations), ghosts)


@allocating_kernel
def _costs_to_drain(
    table: FloatArray, offsets: IntArray, clocks: Clocks, ghosts: FloatArray
) -> FloatArray:
    """As `rules.energy.cost_to_drain`, with each job's own alpha: a mean jumps as one leaves."""
    costs = np.zeros(len(clocks))
    for env in range(len(clocks)):
        queue, now = columns(table, offsets[env], offsets[env + 1] - offsets[env]), clocks[env]
        if queue.shape[1]:
            rows, cost = measure_jobs(queue, now, True), broadcast(0.0)
            full_price = now["energy_weight"] * now["power_budget"]
            for job in blocks(queue.shape[1]):
                larger, own = load(rows[LARGER], job, 0.0), load(queue[WEIGHT], job, 1.0)
                value = exp2(
                    log_value(larger + ghosts[env], own, load_alpha(queue[ALPHA], job), full_price)
                )
                cost += value * load(rows[LEFT], job, 0.0)
            costs[env] = total(cost)
    return costs
