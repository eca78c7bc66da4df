"""The episodes of a task: those of either machine, behind the view by rank."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from speedgym.compiled.decorators import kernel
from speedgym.compiled.intrinsics import short_range
from speedgym.compiled.simd import columns
from speedgym.envs import ranked_view
from speedgym.envs.batch import GROUP, NAN_ACTION, Batch, has_nan, machine_at
from speedgym.envs.cluster import ClusterBatch
from speedgym.envs.ranked_view import (
    LOGARITHMS,
    OBSERVATION_SIZE,
    SCRATCH_ROWS,
    decode,
    observe,
    take_logarithms,
)
from speedgym.envs.regret import Regret
from speedgym.envs.settings import Settings, read_settings
from speedgym.model import state
from speedgym.model.allocation import POWERS
from speedgym.model.curve import MOST_POINTS
from speedgym.model.dynamics import collect_cost, step
from speedgym.model.jobs import Jobs
from speedgym.model.problem import Problem
from speedgym.support import checks
from speedgym.support.arrays import Float32Array, FloatArray
from speedgym.support.registration import RANKED, RANKED_CLUSTER
from speedgym.workloads import named

REWARDS = "relative", "cost"


class TaskBatch(Batch):
    """No `max_jobs` binds it, so its allocations are as long as its tables."""

    env_id = RANKED
    forced_advice = ""
    _observation_size = OBSERVATION_SIZE

    def __init__(self, settings: Settings, size: int, reward: str) -> None:
        super().__init__(settings, size)
        if reward not in REWARDS:
            raise checks.unknown_name("reward", reward, REWARDS)
        self.observation_space, self.action_space = ranked_view.spaces()
        self.clocks["max_jobs"] = state.NO_LIMIT
        self._regret = Regret(self) if reward == "relative" else None
        self._grow(self.tables.shape[2])

    @classmethod
    def make(cls, size: int, reward: str = "relative", rigid: bool = False, **given: Any) -> Batch:
        """`rigid` says how a job log is read. Any other scenario brings its machine."""
        source = given.pop("scenario")
        chosen = named.scenario(source, rigid=(rigid and named.is_log(source)) or None)
        given |= {"max_jobs": 1, "max_points": MOST_POINTS if chosen.has_curves else None}
        kind = ClusterTaskBatch if chosen.has_curves and cls is TaskBatch else cls
        return kind(read_settings(chosen, **given), size, reward)

    def keep_totals_only(self) -> None:
        self.clocks["totals_only"] = True

    def new_output(self) -> Float32Array:
        return np.empty((self.size, self._observation_size), np.float32)

    def observations(self, output: Float32Array) -> Any:
        return output

    def only_observation(self, output: Float32Array, env: int = 0) -> Any:
        return output[env]

    def observe(self, env: int, output: Float32Array) -> None:
        arrays = self.tables, self.clocks, *self.machine_arrays()
        clairvoyant = self.settings.options.clairvoyant
        observe_all(*arrays, clairvoyant, self._scratch[env], output, env, env + 1)

    def load(self, env: int, jobs: Jobs, problem: Problem | None = None) -> None:
        super().load(env, jobs, problem)
        if self._regret:
            self._regret.begin(self, env)

    def step(
        self, actions: NDArray[Any], output: Float32Array, rewards: FloatArray, begin: int, end: int
    ) -> int:
        stopped = self._step_by_cost(actions, output, rewards, begin, end)
        if self._regret and stopped != NAN_ACTION:
            self._regret.falls(self, rewards, begin, end)
        return stopped

    def reward_for(self, env: int, cost: float) -> float:
        rewards = np.full(self.size, -cost)
        if self._regret:
            self._regret.falls(self, rewards, env, env + 1)
        return float(rewards[env])

    def _step_by_cost(
        self, actions: NDArray[Any], output: Float32Array, rewards: FloatArray, begin: int, end: int
    ) -> int:
        episodes = self.tables, self.clocks, self.status, self.calendars, *self.machine_arrays()
        results = output, rewards, self.allocations, self._scratch
        return _step(*episodes, self.settings.options.clairvoyant, actions, *results, begin, end)

    def _grow(self, jobs: int) -> None:
        super()._grow(jobs)
        self.allocations = np.zeros((self.size, self.machine.allocation_rows, jobs))
        self._scratch = np.empty((self.size, SCRATCH_ROWS, jobs))


class ClusterTaskBatch(TaskBatch, ClusterBatch):
    env_id = RANKED_CLUSTER


@kernel
def observe_all(
    tables: FloatArray,
    clocks: state.Clocks,
    curves: FloatArray | None,
    forecasts: FloatArray | None,
    clairvoyant: bool,
    scratch: FloatArray,
    output: Float32Array,
    begin: int,
    end: int,
) -> None:
    for env in short_range(begin, end, 1):
        clock, machine = clocks[env], machine_at(curves, forecasts, env)
        queue = columns(tables[env], clock.first, clock.arrived - clock.first)
        observe(queue, clock, machine, clairvoyant, scratch, output[env])
    for env in short_range(begin, end, 1):
        take_logarithms(columns(output[env], 0, LOGARITHMS))


@kernel
def decode_all(
    tables: FloatArray,
    clocks: state.Clocks,
    curves: FloatArray | None,
    forecasts: FloatArray | None,
    actions: NDArray[Any],
    shares: FloatArray,
    begin: int,
    end: int,
) -> None:
    """Set the row POWERS of `shares`, which has the shape of allocations."""
    for env in short_range(begin, end, 1):
        clock, machine = clocks[env], machine_at(curves, forecasts, env)
        count = clock.arrived - clock.first
        if count:
            queue = columns(tables[env], clock.first, count)
            decode(queue, clock, machine, actions[env], columns(shares[env, POWERS], 0, count))


@kernel
def _step(
    tables: FloatArray,
    clocks: state.Clocks,
    status: NDArray[np.int8],
    calendars: FloatArray,
    curves: FloatArray | None,
    forecasts: FloatArray | None,
    clairvoyant: bool,
    actions: NDArray[Any],
    output: Float32Array,
    rewards: FloatArray,
    allocations: FloatArray,
    scratch: FloatArray,
    begin: int,
    end: int,
) -> int:
    if has_nan(actions, status, begin, end):
        return NAN_ACTION
    stopped = 0
    for first in short_range(begin, end, GROUP):
        last = min(first + GROUP, end)
        decode_all(tables, clocks, curves, forecasts, actions, allocations, first, last)
        for env in short_range(first, last, 1):
            if status[env] == state.RUNNING:
                table, clock, allocation = tables[env], clocks[env], allocations[env]
                calendar = calendars[min(env, len(calendars) - 1)]
                shares, machine = allocation[POWERS], machine_at(curves, forecasts, env)
                status[env] = step(table, clock, calendar, shares, math.inf, allocation, machine)
                stopped += status[env] != state.RUNNING
                rewards[env] = -collect_cost(clock)
        observe_all(
            tables, clocks, curves, forecasts, clairvoyant, scratch[begin], output, first, last
        )
    return stopped
