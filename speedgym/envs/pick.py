"""`RigidPick`'s interface: which waiting job starts next. `RigidPickEnv` specifies it.

A job that has been picked holds its processors at once, and runs from the next step of the
dynamics. Those steps are taken only when there is nothing left to pick, or the agent declines.
"""

import math
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from speedgym.compiled.decorators import inline_kernel, kernel
from speedgym.compiled.simd import columns
from speedgym.envs.batch import machine_at
from speedgym.envs.ranked_view import BOUND, USUAL_QUEUE, clear, take_logarithms
from speedgym.envs.settings import Settings
from speedgym.envs.task_batch import ClusterTaskBatch
from speedgym.model import state
from speedgym.model.allocation import POWERS
from speedgym.model.calendar import BUDGET, VALUES
from speedgym.model.curve import POWER, PROCESSORS, SPEED
from speedgym.model.dynamics import collect_cost, step
from speedgym.model.jobs import Jobs
from speedgym.model.points import MachineState, kind_of
from speedgym.model.problem import Problem
from speedgym.model.rounding import SLACK
from speedgym.model.state import ATTAINED, DRAWN, ESTIMATE, HELD, REMAINING, Clock, visible_count
from speedgym.rules.totals import sum_of
from speedgym.support.arrays import Float32Array, FloatArray
from speedgym.support.registration import PICK

WINDOW = 16  # the waiting jobs that can be picked. This is also the action that starts none
_WIDTHS, _TIMES, _QUEUE, _MASK = 0, WINDOW, 2 * WINDOW, 2 * WINDOW + 4


class PickBatch(ClusterTaskBatch):
    """Attributes:
    masks: for each episode, which actions start a job now, or none.
    """

    env_id, zero_rule = PICK, "fcfs"
    _observation_size = _MASK + WINDOW + 1

    def __init__(self, settings: Settings, size: int, reward: str) -> None:
        super().__init__(settings, size, reward)
        self.observation_space = gym.spaces.Box(
            -BOUND, BOUND, (self._observation_size,), np.float32
        )
        self.action_space = gym.spaces.Discrete(WINDOW + 1)  # type: ignore[assignment]
        self.masks = np.ones((size, WINDOW + 1), np.int8)

    def check_jobs(self, jobs: Jobs, problem: Problem) -> None:
        is_rigid = jobs.has_curves and jobs.curves().most_points == 1
        if not is_rigid or np.ptp(problem.calendar[BUDGET, VALUES]):
            raise ValueError(
                f"{PICK} never stops a job or changes its speed, so it needs rigid jobs and a "
                "constant budget. For others, give scenario= to speedgym/Rigid-v0."
            )
        super().check_jobs(jobs, problem)

    def read_actions(self, actions: Any, shape: tuple[int, ...]) -> NDArray[Any]:
        picks = np.asarray(actions)
        if picks.shape != shape and picks.shape != (*shape, 1):  # as some libraries give them
            raise ValueError(f"action has shape {picks.shape}; it must have shape {shape}.")
        if picks.dtype.kind not in "iuf" or not _ACTIONS.issuperset(picks.ravel().tolist()):
            raise ValueError(
                f"action is {actions!r:.60}; give a waiting job's place, from 0 to {WINDOW - 1}, "
                f"or {WINDOW} to start none. The state is unchanged."
            )
        return picks.astype(np.float64).reshape(*shape, 1)

    def info(self, env: int, has_terminated: bool) -> dict[str, Any]:
        return super().info(env, has_terminated) | {"action_mask": self.masks[env].copy()}

    def own_infos(self) -> dict[str, Any]:
        return {"action_mask": self.masks.copy(), "_action_mask": np.ones(self.size, np.bool_)}

    def observe(self, env: int, output: Float32Array) -> None:
        curves = self._machine_of(env).curves
        own = self.settings.options.clairvoyant, output[env], self.masks[env]
        _observe(self.tables[env], self.clocks[env], curves, *own)

    def _step_by_cost(
        self, actions: NDArray[Any], output: Float32Array, rewards: FloatArray, begin: int, end: int
    ) -> int:
        episodes = self.tables, self.clocks, self.status, self.calendars, *self.machine_arrays()
        results = output, self.masks, rewards, self.allocations
        return _step(*episodes, self.settings.options.clairvoyant, actions, *results, begin, end)


_ACTIONS = frozenset(range(WINDOW + 1))


@kernel
def _step(
    tables: FloatArray,
    clocks: state.Clocks,
    status: NDArray[np.int8],
    calendars: FloatArray,
    curves: FloatArray,
    forecasts: FloatArray,
    clairvoyant: bool,
    actions: FloatArray,
    output: Float32Array,
    masks: NDArray[np.int8],
    rewards: FloatArray,
    allocations: FloatArray,
    begin: int,
    end: int,
) -> int:
    stopped = 0
    for env in range(begin, end):
        table, clock, machine = tables[env], clocks[env], machine_at(curves, forecasts, env)
        assert machine is not None
        if status[env] == state.RUNNING:
            calendar, place = calendars[min(env, len(calendars) - 1)], int(actions[env, 0])
            status[env] = _pick(
                table, clock, calendar, machine, place, masks[env], allocations[env]
            )
            stopped += status[env] != state.RUNNING
            rewards[env] = -collect_cost(clock)
        _observe(table, clock, machine.curves, clairvoyant, output[env], masks[env])
    return stopped


@inline_kernel
def _pick(
    table: FloatArray,
    clock: Clock,
    calendar: FloatArray,
    machine: MachineState,
    place: int,
    mask: NDArray[np.int8],
    allocation: FloatArray,
) -> int:
    """Start the job at this place of the window, and play on to the next choice."""
    queue = columns(table, clock.first, visible_count(clock))
    steps, status = clock.steps, state.RUNNING
    declines = place == WINDOW or not mask[place]
    if declines and clock.arrived == clock.count and not sum_of(queue[HELD]):
        place, declines = 0, False  # the machine is empty, so the oldest job fits
    for job in range(0 if declines else queue.shape[1]):
        place -= queue[HELD, job] == 0
        if place < 0:
            curve = machine.curves[kind_of(queue, job)]
            queue[HELD, job], queue[DRAWN, job] = curve[PROCESSORS, 1], curve[POWER, 1]
            break
    while status == state.RUNNING and (declines or not _mask(queue, clock, machine.curves, mask)):
        shares, declines = columns(allocation[POWERS], 0, queue.shape[1]), False
        for job in range(len(shares)):
            shares[job] = queue[DRAWN, job] / clock.power_budget
        status = step(table, clock, calendar, shares, math.inf, allocation, machine)
        queue = columns(table, clock.first, visible_count(clock))
    clock.steps = steps + 1  # the env's, by which a vector env truncates
    return status


@kernel
def _mask(queue: FloatArray, now: Clock, curves: FloatArray, mask: NDArray[np.int8]) -> bool:
    """Mark the jobs of the window that fit. Returns whether any does."""
    free, power = (
        now.processors - sum_of(queue[HELD]),
        now.power_budget * SLACK - sum_of(queue[DRAWN]),
    )
    place, fitting = 0, 0
    mask[:WINDOW] = 0
    for job in range(queue.shape[1]):
        if not queue[HELD, job] and place < WINDOW:
            curve = curves[kind_of(queue, job)]
            mask[place] = curve[PROCESSORS, 1] <= free and curve[POWER, 1] <= power
            place, fitting = place + 1, fitting + mask[place]
    return fitting > 0


@kernel
def _observe(
    table: FloatArray,
    now: Clock,
    curves: FloatArray,
    clairvoyant: bool,
    seen: Float32Array,
    mask: NDArray[np.int8],
) -> None:
    queue = columns(table, now.first, visible_count(now))
    waiting, whole, soonest = 0, 0.0, math.inf
    clear(seen, _MASK)
    _mask(queue, now, curves, mask)
    for job in range(queue.shape[1]):
        curve = curves[kind_of(queue, job)]
        stated = max(queue[ESTIMATE, job] - queue[ATTAINED, job] / curve[SPEED, 1], 0.0)
        time = queue[REMAINING, job] / curve[SPEED, 1] if clairvoyant else stated
        whole += time
        if queue[HELD, job]:
            soonest = min(soonest, time)
            continue
        if waiting < WINDOW:
            seen[_WIDTHS + waiting] = curve[POWER, 1] / now.power_budget
            seen[_TIMES + waiting] = time
        waiting += 1
    mean = whole / queue.shape[1] if whole else 1.0
    for place in range(min(waiting, WINDOW)):
        seen[_TIMES + place] /= mean
    if waiting:
        seen[_QUEUE], seen[_QUEUE + 1] = waiting / USUAL_QUEUE, 1.0 + mean * now.arrival_rate
        seen[_QUEUE + 2] = max(1.0 - sum_of(queue[DRAWN]) / now.power_budget, 0.0)
        seen[_QUEUE + 3] = soonest / mean if soonest < math.inf else 1.0
    take_logarithms(columns(seen, 0, _MASK))
    for action in range(WINDOW + 1):
        seen[_MASK + action] = mask[action]
