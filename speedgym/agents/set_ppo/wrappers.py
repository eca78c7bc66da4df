"""The wrappers that the set policy trains behind: `DrainShaping`, or on a real machine `Bidding`.

Both can shape the reward by the cost of draining the queue, which is potential-based shaping (Ng,
Harada and Russell, ICML 1999).
"""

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
from speedgym.agents.learned.pooling import LARGER, LEFT, measure_jobs
from speedgym.agents.learned.set_network import fit_to_slot
from speedgym.agents.set_ppo.queues import MachineQueues, unpack_machines, unpack_observations
from speedgym.agents.set_ppo.twins import Twins
from speedgym.compiled.decorators import allocating_kernel
from speedgym.compiled.intrinsics import blocks, local_copy
from speedgym.compiled.simd import broadcast, columns, exp2, load, total
from speedgym.envs.recycling import Recycler
from speedgym.model.curve import POWER, PROCESSORS, SPEED
from speedgym.model.points import MachineState, kind_of
from speedgym.model.state import ALPHA, MEMO, WEIGHT, Clock, Clocks
from speedgym.rules.optimal import load_alpha, log_value
from speedgym.rules.totals import sum_of
from speedgym.support.arrays import Float32Array, FloatArray, IntArray

_GHOSTS_A_JOB, _MOST_GHOSTS = 0.04, 150


class FitToSlot(VecEnvWrapper):
    """Steps the env with shares that waste nothing in a `slot`, as `fit_to_slot` makes them."""

    def __init__(self, venv: VecEnv, slot: float) -> None:
        super().__init__(venv)
        self._slot = slot

    def reset(self) -> Any:
        self._latest: Any = self.venv.reset()
        return self._latest

    def step_async(self, actions: Any) -> None:
        table, offsets, clocks = unpack_observations(self._latest)
        self.venv.step_async(_fit_all(table, offsets, clocks, self._slot, actions.astype(float)))

    def step_wait(self) -> Any:
        self._latest, *rest = self.venv.step_wait()
        return self._latest, *rest


@allocating_kernel
def _fit_all(
    table: FloatArray, offsets: IntArray, clocks: Clocks, slot: float, shares: FloatArray
) -> FloatArray:
    for env in range(len(clocks)):
        queue = columns(table, offsets[env], offsets[env + 1] - offsets[env])
        fit_to_slot(queue, clocks[env], slot, shares[env, : queue.shape[1]])
    return shares


class _Shaping(VecEnvWrapper):
    """Adds to each reward the fall in a cost of draining the queue."""

    def reset(self) -> Any:
        observations, self._potential = self._look_at(self.venv.reset())
        return observations

    def step_wait(self) -> Any:
        observations, rewards, dones, infos = self.venv.step_wait()
        before = self._potential
        observations, self._potential = self._look_at(observations)
        shaped = rewards + before - np.where(dones, 0.0, self._potential)
        return observations, shaped.astype(np.float32), dones, infos

    def _look_at(self, observations: Any) -> tuple[Any, FloatArray]:
        """What the policy is shown, and each queue's cost of draining."""
        raise NotImplementedError


class DrainShaping(_Shaping):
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

    def _look_at(self, observations: Any) -> tuple[Any, FloatArray]:
        ghosts = np.zeros(self.num_envs)
        if isinstance(twins := self.unwrapped, Twins):
            jobs, weight = twins.to_come()
            ghosts = weight * np.minimum(_GHOSTS_A_JOB * jobs, _MOST_GHOSTS)
        return observations, _costs_to_drain(*unpack_observations(observations), ghosts)


@allocating_kernel
def _costs_to_drain(
    table: FloatArray, offsets: IntArray, clocks: Clocks, ghosts: FloatArray
) -> FloatArray:
    """At once, or after waiting for a lower price if that costs less."""
    costs = np.zeros(len(clocks))
    for env in range(len(clocks)):
        queue, now = columns(table, offsets[env], offsets[env + 1] - offsets[env]), clocks[env]
        if queue.shape[1]:
            costs[env] = _cost_to_drain(queue, now, ghosts[env])
            if now["next_energy_weight"] < now["energy_weight"]:
                later = local_copy(now)
                later.power_budget = now["next_power_budget"]
                later.energy_weight = now["next_energy_weight"]
                waiting = sum_of(queue[WEIGHT]) * now["time_to_change"]
                costs[env] = min(costs[env], waiting + _cost_to_drain(queue, later, ghosts[env]))
    return costs


@allocating_kernel
def _cost_to_drain(queue: FloatArray, now: Clock, ghosts: float) -> float:
    """As `optimal.cost_to_drain`, with each job's own alpha: a mean jumps as one leaves."""
    rows, cost = measure_jobs(queue, now, True), broadcast(0.0)
    full_price = now.energy_weight * now.power_budget
    for job in blocks(queue.shape[1]):
        larger, own = load(rows[LARGER], job, 0.0), load(queue[WEIGHT], job, 1.0)
        value = exp2(log_value(larger + ghosts, own, load_alpha(queue[ALPHA], job), full_price))
        cost += value * load(rows[LEFT], job, 0.0)
    return float(total(cost))


# For the shaping: a job's room holds up this part of the larger jobs, among which are some to come
# for each that is queued. More makes the advantages noisy, and none makes them short-sighted.
_HELD_UP, _TO_COME = 0.25, 0.5


class Bidding(_Shaping):
    """The market turns each job's bids into the shares that the env is stepped with.

    It reads nothing but the env's observation. Its own has the number of jobs in `count`, and the
    features of the `queue` and of the `jobs`. Places past the last job may hold anything.

    Args:
        shaping: add to each reward the fall in a rough cost of draining the queue, as
            `DrainShaping` does. Without it, putting work off past the horizon looks like a gain.
        hide_sizes: keep them out of the features, though the env shows them for the shaping.
        slot: as in `shares_from_bids`.
    """

    def __init__(
        self, venv: VecEnv, shaping: bool = False, hide_sizes: bool = False, slot: float = 0.0
    ) -> None:
        keys = getattr(venv.observation_space, "spaces", {})
        if "curve_speed" not in keys:
            raise ValueError("Bidding is for real machines; give it SpeedScalingCluster-v0.")
        if shaping and "remaining" not in keys:
            raise ValueError("shaping needs an env that shows sizes; pass hide_sizes=True instead.")
        self.clairvoyant, self._shaping = "remaining" in keys and not hide_sizes, shaping
        (self._places,), self._slot = keys["active"].shape, slot
        shapes = {"count": (1,), "jobs": (self._places, JOB_FEATURES), "queue": (QUEUE_FEATURES,)}
        features: dict[str, Any] = {
            key: gym.spaces.Box(-np.inf, np.inf, shape) for key, shape in shapes.items()
        }
        bids = gym.spaces.Box(-LARGEST_BID, LARGEST_BID, (self._places, BIDS))
        super().__init__(venv, gym.spaces.Dict(features), bids)
        self._of_jobs = Recycler((self.num_envs, *shapes["jobs"]))

    def step_async(self, actions: Any) -> None:
        bids = np.ascontiguousarray(actions, np.float32)
        self.venv.step_async(_shares_of_all(self._queues, self._measures, bids, self._slot))

    def _look_at(self, observations: Any) -> tuple[Any, FloatArray]:
        queues, of_jobs = unpack_machines(observations), self._of_jobs.empty()
        self._queues, self._measures = queues, _measure_all(queues, self.clairvoyant)
        of_queues = _describe_all(queues, self._measures, of_jobs)
        counts = np.diff(queues.offsets).astype(np.float32)
        described = {"count": counts[:, None], "jobs": of_jobs, "queue": of_queues}
        if not self._shaping:
            return described, np.zeros(self.num_envs)
        with_sizes = self._measures if self.clairvoyant else _measure_all(queues, True)
        return described, _rough_costs_to_drain(queues, with_sizes)


@allocating_kernel
def _one_of(queues: MachineQueues, measures: FloatArray, env: int) -> tuple[FloatArray, FloatArray]:
    """A queue, and its rows of the measures. Those lie end to end, as the queues' columns do."""
    first, count = queues.offsets[env], queues.offsets[env + 1] - queues.offsets[env]
    own: FloatArray = columns(measures, MEASURES * first, MEASURES * count)
    return columns(queues.table, first, count), own.reshape(MEASURES, count)


@allocating_kernel
def _measure_all(queues: MachineQueues, clairvoyant: bool) -> FloatArray:
    measures = np.empty(MEASURES * queues.offsets[-1])
    for env in range(len(queues.clocks)):
        queue, rows = _one_of(queues, measures, env)
        if queue.shape[1]:
            machine = MachineState(queues.curves, queues.forecasts[env])
            measure_on_curves(queue, queues.clocks[env], machine, clairvoyant, rows)
    return measures


@allocating_kernel
def _describe_all(
    queues: MachineQueues, measures: FloatArray, of_jobs: Float32Array
) -> Float32Array:
    """Fills `of_jobs`, and returns the queues' features."""
    of_queues = np.zeros((len(queues.clocks), QUEUE_FEATURES), np.float32)
    own, pooled = np.empty((JOB_FEATURES, of_jobs.shape[1] + 8)), np.empty(QUEUE_FEATURES)
    for env in range(len(queues.clocks)):
        queue, rows = _one_of(queues, measures, env)
        if queue.shape[1]:
            machine = MachineState(queues.curves, queues.forecasts[env])
            describe_on_curves(queue, queues.clocks[env], machine, rows, own, pooled)
            for feature in range(QUEUE_FEATURES):
                of_queues[env, feature] = pooled[feature]
            for job in range(queue.shape[1]):
                for feature in range(JOB_FEATURES):
                    of_jobs[env, job, feature] = own[feature, job]
    return of_queues


@allocating_kernel
def _shares_of_all(
    queues: MachineQueues, measures: FloatArray, bids: Float32Array, slot: float
) -> FloatArray:
    shares = np.zeros(bids.shape[:2])
    for env in range(len(queues.clocks)):
        queue, rows = _one_of(queues, measures, env)
        count, now = queue.shape[1], queues.clocks[env]
        if count:
            own = np.empty((BIDS, count))
            for job in range(count):
                for bid in range(BIDS):
                    own[bid, job] = bids[env, job, bid]
            curves, own_shares = queues.curves, shares[env, :count]
            shares_from_bids(queue, now, curves, rows, own, math.inf, slot, own_shares)
    return shares


@allocating_kernel
def _rough_costs_to_drain(queues: MachineQueues, measures: FloatArray) -> FloatArray:
    """What each job's own plan costs, and what its room costs the jobs that it holds up."""
    costs = np.zeros(len(queues.clocks))
    for env in range(len(costs)):
        queue, rows = _one_of(queues, measures, env)
        count, now = queue.shape[1], queues.clocks[env]
        usual_weight = sum_of(queue[WEIGHT]) / max(count, 1)
        for job in range(count):
            curve, weight = queues.curves[kind_of(queue, job)], queue[WEIGHT, job]
            room_price = _HELD_UP * usual_weight * (queue[MEMO, job] + _TO_COME * count)
            least = math.inf
            for point in range(1, curve.shape[1]):
                if curve[SPEED, point]:
                    room = room_of(now, curve[POWER, point], curve[PROCESSORS, point])
                    time = rows[WORK, job] / curve[SPEED, point] + rows[PAUSE, job]
                    least = min(least, time * (weight + room_price * room))
            alone = weight * rows[WORK, job] / rows[TOP, job]
            costs[env] += rows[PLANNED_COST, job] + least - alone
    return costs
