"""`SpeedScalingCluster-v0`'s interface: that of `SpeedScaling-v0`, and what a real machine adds."""

import math
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from speedgym.compiled.decorators import allocating_kernel, inline_kernel, kernel
from speedgym.compiled.intrinsics import blocks, short_range
from speedgym.compiled.simd import WIDTH, prefetch
from speedgym.envs.batch import NAN_ACTION, Batch, has_nan, machine_at
from speedgym.envs.cluster_observation import (
    Layout,
    clear_places,
    observation_space,
    shown_curves,
    write_observation,
)
from speedgym.envs.recycling import Recycler, ViewRecycler
from speedgym.envs.settings import Settings, read_settings
from speedgym.model import state
from speedgym.model.calendar import BUDGET, FORECASTS_SHAPE, TIMES
from speedgym.model.dynamics import collect_cost, step
from speedgym.model.episode import WORK_PER_CALL, play
from speedgym.model.jobs import Jobs
from speedgym.model.machines import REAL
from speedgym.model.points import MachineState
from speedgym.model.problem import Problem
from speedgym.model.rounding import round_shares
from speedgym.rules.catalogue import OLDEST_FIRST
from speedgym.support.arrays import Float32Array, FloatArray
from speedgym.support.registration import CLUSTER
from speedgym.workloads import named

# A forced end that, in this many of the budget's periods, does less than this part of the slowest
# job's work is going round in a circle.
_PATIENCE, _LEAST_PROGRESS = 100, 1e-6
_GROUP = 32  # envs whose observations are zeroed together
_READ_ROWS = (
    *range(state.ARRIVAL + 1),
    state.KIND,
    state.LEAST_POWER,
    state.HELD,
    state.ASKED,
    state.ESTIMATE,
)


class ClusterBatch(Batch):
    """Its output is one flat array, which `Layout` describes.

    Attributes:
        curves: one table for all episodes, until one has other kinds of job; then one for each.
    """

    env_id = CLUSTER
    machine = REAL
    forced_end = "the oldest jobs first finished it", "no job's share reached a point of its curve"
    forced_advice = (
        "Shares that were not made for curves can run nothing: wrap the env in "
        "speedgym.envs.RoundToCurves."
    )

    def __init__(self, settings: Settings, size: int) -> None:
        super().__init__(settings, size)
        shape = settings.max_jobs, settings.max_points, settings.options.clairvoyant
        self.observation_space = observation_space(*shape)
        self.action_space = gym.spaces.Box(0.0, 1.0, (settings.max_jobs,), np.float32)
        self._layout = Layout(size, *shape)
        self._alone = ViewRecycler(self._layout.length, self._layout.of_one) if size == 1 else None
        self._output = self._alone or Recycler((self._layout.length,))
        curves = settings.example_jobs.curves()
        self.curves, self._kinds = curves.points[None].copy(), curves.kinds
        self._shown = shown_curves(self.curves)
        self.forecasts = np.zeros((size, *FORECASTS_SHAPE))

    @classmethod
    def read(cls, scenario: Any = "elastic", **settings: Any) -> Settings:
        source = named.scenario(scenario, rigid=True) if named.is_log(scenario) else scenario
        return read_settings(source, **settings)

    def machine_arrays(self) -> tuple[FloatArray, FloatArray]:
        return self.curves, self.forecasts

    def copy_machine(self, env: int) -> MachineState:
        return self._machine_of(env)._replace(forecasts=self.forecasts[env].copy())

    def _machine_of(self, env: int) -> MachineState:
        """`machine_at` for Python, to which that kernel cannot return its views."""
        return MachineState(self.curves[min(env, len(self.curves) - 1)], self.forecasts[env])

    def keep_totals_only(self) -> None:
        self.clocks["totals_only"] = True

    def check_jobs(self, jobs: Jobs, problem: Problem) -> None:
        super().check_jobs(jobs, problem)
        jobs.curves().require_at_most(self.settings.max_points)

    def new_output(self) -> Float32Array:
        return self._output.empty()

    def observations(self, output: Float32Array) -> dict[str, Float32Array]:
        return self._layout.of_all(output)

    def only_observation(self, output: Float32Array, env: int = 0) -> dict[str, Float32Array]:
        return self._alone.views(output) if self._alone else self._layout.of_one(output, env)

    def observe(self, env: int, output: Float32Array) -> None:
        arrays = self.tables, self.clocks, self._shown, self.forecasts
        _observe(*arrays, output, self._layout.sizes, env)

    def step(
        self, actions: NDArray[Any], output: Float32Array, rewards: FloatArray, begin: int, end: int
    ) -> int:
        return _step(
            self.tables,
            self.clocks,
            self.status,
            self.calendars,
            self.curves,
            self._shown,
            self.forecasts,
            actions,
            output,
            self._layout.sizes,
            rewards,
            self.allocations,
            begin,
            end,
        )

    def reward_for(self, env: int, cost: float) -> float:
        return -cost

    def load(self, env: int, jobs: Jobs, problem: Problem | None = None) -> None:
        super().load(env, jobs, problem)
        if len(self.curves) > 1 or jobs.curves().kinds != self._kinds:
            self._set_curves(env, jobs.curves().points)
        loaded = REAL.install(self.tables[env], self.clocks, env, jobs, self.problems[env])
        self.forecasts[env] = loaded.forecasts

    def rounded(self, actions: Any, shape: tuple[int, ...]) -> FloatArray:
        """The actions, through `round_to_curves`."""
        shares = self.read_actions(actions, shape).astype(np.float64)
        _round_all(self.tables, self.clocks, self.curves, shares.reshape(self.size, -1))
        return shares

    def _set_curves(self, env: int, points: FloatArray) -> None:
        shape = self.size, *np.maximum(points.shape, self.curves.shape[1:])
        if shape != self.curves.shape:
            added = [(0, 0), *((0, more) for more in np.subtract(shape, self.curves.shape)[1:])]
            self.curves = np.array(np.broadcast_to(np.pad(self.curves, added), shape), order="C")
            self._shown = shown_curves(self.curves)
        self.curves[env], self._kinds = 0.0, ()
        self.curves[env, : len(points), :, : points.shape[2]] = points
        self._shown[env] = shown_curves(self.curves[env])

    def _finish_by_rule(self, env: int) -> None:
        """A budget that changes faster than a restart, or between slots, can keep a job from ever
        working. If so, the rest is played without either."""
        table, clock, calendar = self.tables[env], self.clocks[env], self.problems[env].calendar
        arguments = *OLDEST_FIRST.bind_to_curves(False), table, clock, calendar
        patience = _PATIENCE * (calendar[BUDGET, TIMES, -1] + clock["restart"] + clock["slot"])
        since, done = clock["busy_time"], table[state.ATTAINED, : clock["count"]].sum()
        machine = self._machine_of(env)
        work = WORK_PER_CALL // 50
        while play(*arguments, self.allocations[env], work, machine) == state.RUNNING:
            if (elapsed := clock["busy_time"] - since) > patience:
                attained = table[state.ATTAINED, : clock["count"]].sum()
                if attained - done < _LEAST_PROGRESS * elapsed * clock["slowest_speed"]:
                    clock["restart"] = clock["slot"] = table[state.RESTARTING] = 0.0
                since, done = clock["busy_time"], attained
        clock["restart"], clock["slot"] = (
            self.problems[env].restart,
            self.settings.options.slot or 0.0,
        )


@kernel
def _step(
    tables: FloatArray,
    clocks: state.Clocks,
    status: NDArray[np.int8],
    calendars: FloatArray,
    curves: FloatArray,
    shown: Float32Array,
    forecasts: FloatArray,
    actions: NDArray[Any],
    output: Float32Array,
    sizes: NDArray[np.int64],
    rewards: FloatArray,
    allocations: FloatArray,
    begin: int,
    end: int,
) -> int:
    if has_nan(actions, status, begin, end):
        return NAN_ACTION
    stopped = 0
    for env in short_range(begin, end, 1):
        if (env - begin) % _GROUP == 0:
            clear_places(output, sizes, env, min(env + _GROUP, end))
        if env + 1 < end:
            _prefetch_queue(tables[env + 1], clocks[env + 1])
        table, clock = tables[env], clocks[env]
        machine = machine_at(curves, forecasts, env)
        if status[env] == state.RUNNING:
            calendar = calendars[min(env, len(calendars) - 1)]
            # Nothing reads an allocation after its step, so one serves all, and stays in cache.
            allocation = allocations[begin]
            status[env] = step(table, clock, calendar, actions[env], math.inf, allocation, machine)
            stopped += status[env] != state.RUNNING
            rewards[env] = -collect_cost(clock)
        write_observation(
            table, clock, forecasts[env], shown[min(env, len(shown) - 1)], output, sizes, env
        )
    return stopped


@inline_kernel
def _prefetch_queue(table: FloatArray, clock: state.Clock) -> None:
    """Each step's observations push the tables out of the nearest caches."""
    for job in blocks(state.visible_count(clock) + WIDTH):
        for row in _READ_ROWS:
            prefetch(table[row], clock.first + job)


@kernel
def _observe(
    tables: FloatArray,
    clocks: state.Clocks,
    shown: Float32Array,
    forecasts: FloatArray,
    output: Float32Array,
    sizes: NDArray[np.int64],
    env: int,
) -> None:
    clear_places(output, sizes, env, env + 1)
    curves = shown[min(env, len(shown) - 1)]
    write_observation(tables[env], clocks[env], forecasts[env], curves, output, sizes, env)


@allocating_kernel
def _round_all(
    tables: FloatArray, clocks: state.Clocks, curves: FloatArray, shares: FloatArray
) -> None:
    """A NaN stays, for the step to refuse."""
    for env in range(len(shares)):
        clock: state.Clock = clocks[env]
        count = state.visible_count(clock)
        if count and not np.isnan(shares[env]).any():
            queue = tables[env, :, clock.first : clock.first + count]
            round_shares(queue, clock, curves[min(env, len(curves) - 1)], shares[env, :count])
