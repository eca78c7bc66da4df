"""`SpeedScalingCluster-v0` as the set policy meets it: features out, and bids in."""

import math
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

from speedgym.agents.learned.curve_features import (
    JOB_FEATURES,
    MEASURES,
    PAUSE,
    PLANNED_COST,
    QUEUE_FEATURES,
    TOP,
    WORK,
    describe_on_curves,
    measure_on_curves,
    room_of,
)
from speedgym.agents.learned.curve_network import BIDS, LARGEST_BID, shares_from_bids
from speedgym.agents.set_ppo.queues import unpack_machines
from speedgym.compiled.decorators import allocating_kernel
from speedgym.compiled.simd import columns
from speedgym.envs.recycling import Recycler
from speedgym.model.curve import POWER, PROCESSORS, SPEED
from speedgym.model.machine import Machine, kind_of
from speedgym.model.state import MEMO, WEIGHT, Clocks
from speedgym.rules.totals import sum_of
from speedgym.support.arrays import Float32Array, FloatArray, IntArray

# For the shaping: a job's room holds up this part of the larger jobs, among which are some to come
# for each that is queued. More makes the advantages noisy, and none makes them short-sighted.
_HELD_UP, _TO_COME = 0.25, 0.5


class Bidding(VecEnvWrapper):
    """The market turns each job's bids into the shares that the env is stepped with.

    It reads nothing but the env's observation. Its own has the number of jobs in `count`, and the
    features of the `queue` and of the `jobs`. Places past the last job may hold anything.

    Args:
        shaping: add to each reward the fall in a rough cost of draining the queue, as
            `DrainShaping` does. Without it, putting work off past the horizon looks like a gain.
        hide_sizes: keep them out of the features, though the env shows them for the shaping.
    """

    def __init__(self, venv: VecEnv, shaping: bool = False, hide_sizes: bool = False) -> None:
        keys = getattr(venv.observation_space, "spaces", {})
        if "curve_speed" not in keys:
            raise ValueError("Bidding is for real machines; give it SpeedScalingCluster-v0.")
        if shaping and "remaining" not in keys:
            raise ValueError("shaping needs an env that shows sizes; pass hide_sizes=True instead.")
        self.clairvoyant, self._shaping = "remaining" in keys and not hide_sizes, shaping
        (self._places,) = keys["active"].shape
        shapes = {"count": (1,), "jobs": (self._places, JOB_FEATURES), "queue": (QUEUE_FEATURES,)}
        features: dict[str, Any] = {
            key: gym.spaces.Box(-np.inf, np.inf, shape) for key, shape in shapes.items()
        }
        bids = gym.spaces.Box(-LARGEST_BID, LARGEST_BID, (self._places, BIDS))
        super().__init__(venv, gym.spaces.Dict(features), bids)
        self._of_jobs = Recycler((self.num_envs, *shapes["jobs"]))

    def reset(self) -> Any:
        described = self._described(self.venv.reset())
        self._outlook = self._cost_to_drain()
        return described

    def step_async(self, actions: Any) -> None:
        bids = np.ascontiguousarray(actions, np.float32)
        self.venv.step_async(_shares_of_all(*self._queues[:-1], self._measures, bids))

    def step_wait(self) -> Any:
        observations, rewards, dones, infos = self.venv.step_wait()
        described = self._described(observations)
        before, self._outlook = self._outlook, self._cost_to_drain()
        shaped = rewards + before - np.where(dones, 0.0, self._outlook)
        return described, shaped.astype(np.float32), dones, infos

    def _cost_to_drain(self) -> FloatArray:
        if not self._shaping:
            return np.zeros(self.num_envs)
        measures = self._measures if self.clairvoyant else _measure_all(*self._queues, True)
        return np.asarray(_costs_to_drain(*self._queues[:-1], measures))

    def _described(self, observations: Any) -> dict[str, Float32Array]:
        self._queues, of_jobs = unpack_machines(observations), self._of_jobs.empty()
        self._measures = _measure_all(*self._queues, self.clairvoyant)
        of_queues = _describe_all(*self._queues, self._measures, of_jobs)
        counts = np.diff(self._queues[1]).astype(np.float32)
        return {"count": counts[:, None], "jobs": of_jobs, "queue": of_queues}


@allocating_kernel
def _rows_of(measures: FloatArray, first: int, count: int) -> FloatArray:
    """Those of one queue. They lie end to end, as the queues' columns do."""
    own: FloatArray = columns(measures, MEASURES * first, MEASURES * count)
    return own.reshape(MEASURES, count)


@allocating_kernel
def _measure_all(
    table: FloatArray,
    offsets: IntArray,
    clocks: Clocks,
    curves: FloatArray,
    forecasts: FloatArray,
    clairvoyant: bool,
) -> FloatArray:
    measures = np.empty(MEASURES * offsets[-1])
    for env in range(len(clocks)):
        first, count = offsets[env], offsets[env + 1] - offsets[env]
        if count:
            queue, machine = columns(table, first, count), Machine(curves, forecasts[env])
            rows = _rows_of(measures, first, count)
            measure_on_curves(queue, clocks[env], machine, clairvoyant, rows)
    return measures


@allocating_kernel
def _describe_all(
    table: FloatArray,
    offsets: IntArray,
    clocks: Clocks,
    curves: FloatArray,
    forecasts: FloatArray,
    measures: FloatArray,
    of_jobs: Float32Array,
) -> Float32Array:
    """Fills `of_jobs`, and returns the queues' features."""
    of_queues, pooled = (
        np.zeros((len(clocks), QUEUE_FEATURES), np.float32),
        np.empty(QUEUE_FEATURES),
    )
    own = np.empty((JOB_FEATURES, of_jobs.shape[1] + 8))
    for env in range(len(clocks)):
        first, count = offsets[env], offsets[env + 1] - offsets[env]
        if count:
            queue, machine = columns(table, first, count), Machine(curves, forecasts[env])
            rows = _rows_of(measures, first, count)
            describe_on_curves(queue, clocks[env], machine, rows, own, pooled)
            for feature in range(QUEUE_FEATURES):
                of_queues[env, feature] = pooled[feature]
            for job in range(count):
                for feature in range(JOB_FEATURES):
                    of_jobs[env, job, feature] = own[feature, job]
    return of_queues


@allocating_kernel
def _shares_of_all(
    table: FloatArray,
    offsets: IntArray,
    clocks: Clocks,
    curves: FloatArray,
    measures: FloatArray,
    bids: Float32Array,
) -> FloatArray:
    shares = np.zeros(bids.shape[:2])
    for env in range(len(clocks)):
        first, count = offsets[env], offsets[env + 1] - offsets[env]
        if count:
            rows = _rows_of(measures, first, count)
            own, queue = np.empty((BIDS, count)), columns(table, first, count)
            for job in range(count):
                for bid in range(BIDS):
                    own[bid, job] = bids[env, job, bid]
            shares_from_bids(queue, clocks[env], curves, rows, own, math.inf, shares[env, :count])
    return shares


@allocating_kernel
def _costs_to_drain(
    table: FloatArray,
    offsets: IntArray,
    clocks: Clocks,
    curves: FloatArray,
    measures: FloatArray,
) -> FloatArray:
    """What each job's own plan costs, and what its room costs the jobs that it holds up."""
    costs = np.zeros(len(clocks))
    for env in range(len(clocks)):
        first, count = offsets[env], offsets[env + 1] - offsets[env]
        queue, rows, now = (
            columns(table, first, count),
            _rows_of(measures, first, count),
            clocks[env],
        )
        usual_weight = sum_of(queue[WEIGHT]) / max(count, 1)
        for job in range(count):
            curve, weight = curves[kind_of(queue, job)], queue[WEIGHT, job]
            own_rent = _HELD_UP * usual_weight * (queue[MEMO, job] + _TO_COME * count)
            least = math.inf
            for point in range(1, curve.shape[1]):
                if curve[SPEED, point]:
                    room = room_of(now, curve[POWER, point], curve[PROCESSORS, point])
                    time = rows[WORK, job] / curve[SPEED, point] + rows[PAUSE, job]
                    least = min(least, time * (weight + own_rent * room))
            alone = weight * rows[WORK, job] / rows[TOP, job]
            costs[env] += rows[PLANNED_COST, job] + least - alone
    return costs
