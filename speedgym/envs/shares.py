"""`SpeedScaling-v0`'s interface: the queue as it is, and a share for each job."""

import math
from collections.abc import Iterable
from typing import Any, TypeAlias

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from speedgym.compiled.decorators import inline_kernel, kernel
from speedgym.compiled.intrinsics import blocks, short_range
from speedgym.compiled.simd import WIDTH, broadcast, columns, load, minimum, prefetch, store
from speedgym.envs.batch import GROUP, NAN_ACTION, Batch, has_nan
from speedgym.envs.recycling import Recycler
from speedgym.envs.settings import Settings
from speedgym.model import state
from speedgym.model.allocation import SPEEDS, divide_budget, set_log_speeds, set_speeds
from speedgym.model.dynamics import charge, collect_cost, do_work, end_step, set_duration
from speedgym.model.events import RATE_WINDOW
from speedgym.model.queue import JOB_FIELDS, SYSTEM_SIZE
from speedgym.model.state import time_since
from speedgym.support.arrays import Float32Array, FloatArray
from speedgym.support.registration import SHARES

JOB_KEYS = ("active", *JOB_FIELDS)
_ROWS = tuple(JOB_FIELDS.values())
_KEY_ORDER: dict[str, Any] = dict.fromkeys(sorted([*JOB_KEYS[:-1], "system"]))
_FLOAT32 = np.dtype(np.float32)
LARGEST = float(np.finfo(np.float32).max)
_PAIRS, _RUN = (
    math.ceil(len(JOB_KEYS) / 2),
    64,
)  # pairs of keys, and places, that are zeroed together

Output: TypeAlias = tuple[Float32Array, Float32Array]  # (key, env, place) and (env, entry)


def job_keys(clairvoyant: bool) -> tuple[str, ...]:
    return JOB_KEYS if clairvoyant else JOB_KEYS[:-1]


def observation_space(max_jobs: int, clairvoyant: bool) -> gym.spaces.Dict:
    boxes: dict[str, gym.Space[Any]] = {
        key: gym.spaces.Box(0.0, 1.0 if key == "active" else LARGEST, (max_jobs,), np.float32)
        for key in job_keys(clairvoyant)
    }
    return gym.spaces.Dict(boxes | {"system": gym.spaces.Box(0.0, LARGEST, (SYSTEM_SIZE,))})


class SharesBatch(Batch):
    env_id = SHARES

    def __init__(self, settings: Settings, size: int) -> None:
        super().__init__(settings, size)
        self.observation_space = observation_space(settings.max_jobs, settings.options.clairvoyant)
        self.action_space = gym.spaces.Box(0.0, 1.0, (settings.max_jobs,), np.float32)
        self._keys = tuple(enumerate(job_keys(settings.options.clairvoyant)))
        self._per_job = Recycler((len(self._keys), size, settings.max_jobs))
        self._system_shape = size, SYSTEM_SIZE

    def keep_totals_only(self) -> None:
        self.clocks["totals_only"] = True

    def new_output(self) -> Output:
        return self._per_job.empty(), np.empty(self._system_shape, _FLOAT32)

    def observations(self, output: Output) -> dict[str, Float32Array]:
        return _named(self._keys, output[0], output[1])

    def only_observation(self, output: Output, env: int = 0) -> dict[str, Float32Array]:
        return _named(self._keys, output[0][:, env], output[1][env])

    def observe(self, env: int, output: Output) -> None:
        _observe(self.tables, self.clocks, *output, env)

    def step(
        self, actions: NDArray[Any], output: Output, rewards: FloatArray, begin: int, end: int
    ) -> int:
        return _step(
            self.tables,
            self.clocks,
            self.status,
            self.calendars,
            actions,
            output[0],
            output[1],
            rewards,
            self.allocations,
            begin,
            end,
        )

    def reward_for(self, env: int, cost: float) -> float:
        return -cost


def _named(
    keys: Iterable[tuple[int, str]], per_job: Float32Array, system: Float32Array
) -> dict[str, Float32Array]:
    observation = _KEY_ORDER.copy()
    observation["system"] = system
    for row, key in keys:
        observation[key] = per_job[row]
    return observation


@kernel
def _step(
    tables: FloatArray,
    clocks: state.Clocks,
    status: NDArray[np.int8],
    calendars: FloatArray,
    actions: NDArray[Any],
    per_job: Float32Array,
    system: Float32Array,
    rewards: FloatArray,
    allocations: FloatArray,
    begin: int,
    end: int,
) -> int:
    if has_nan(actions, status, begin, end):
        return NAN_ACTION
    stopped = 0
    for first in short_range(begin, end, GROUP):
        last = min(first + GROUP, end)
        # Where nobody will draw them, all groups use the first's allocations, which stay in cache.
        back = first - begin if clocks[first]["totals_only"] else 0
        # `dynamics.step`, stage by stage: each is one chain of dependent arithmetic, and the
        # processor overlaps those of several envs. The first stages change no state, so they need
        # no check of the status. Clearing the observation among them hides the time of memory.
        for env in short_range(first, last, 1):
            divide_budget(clocks[env], actions[env])
            _prefetch_queue(tables[env], clocks[env])
        for env in short_range(first, last, 1):
            set_log_speeds(tables[env], clocks[env], actions[env], allocations[env - back])
            _clear_pair(per_job, env, 0)
        for env in short_range(first, last, 1):
            to_completion = set_speeds(tables[env], clocks[env], allocations[env - back, SPEEDS])
            set_duration(tables[env], clocks[env], math.inf, to_completion)
            _clear_pair(per_job, env, 1)
        for env in short_range(first, last, 1):
            if status[env] == state.RUNNING:
                energy = do_work(tables[env], clocks[env], allocations[env - back])
                charge(tables[env], clocks[env], energy)
            for pair in range(2, _PAIRS):
                _clear_pair(per_job, env, pair)
        for env in short_range(first, last, 1):
            if status[env] == state.RUNNING:
                calendar = calendars[min(env, len(calendars) - 1)]
                status[env] = end_step(tables[env], clocks[env], calendar)
                stopped += status[env] != state.RUNNING
                rewards[env] = -collect_cost(clocks[env])
        for env in short_range(first, last, 1):
            write_observation(tables[env], clocks[env], per_job[:, env], system[env])
    return stopped


@inline_kernel
def _prefetch_queue(table: FloatArray, clock: state.Clock) -> None:
    """Each step's observations push the tables out of the nearest caches.

    The jobs that arrive next have not been touched since the reset, and come from main memory.
    """
    for row in range(state.ARRIVAL + 1):
        for block in range(3):
            prefetch(table[row], clock.first + block * WIDTH)
            prefetch(table[row], clock.arrived + (block - 1) * WIDTH)
    prefetch(table[state.ARRIVAL_LOG], clock.arrived + 1 - RATE_WINDOW)


@inline_kernel
def _clear_pair(per_job: Float32Array, env: int, pair: int) -> None:
    """Zero two keys, in runs of a fixed length: a call of `memset` would spill every register."""
    one, other = per_job[2 * pair, env], per_job[min(2 * pair + 1, len(per_job) - 1), env]
    in_runs = len(one) - len(one) % _RUN
    for start in short_range(0, in_runs, _RUN):
        _clear_run(columns(one, start, _RUN))
        _clear_run(columns(other, start, _RUN))
    for place in short_range(in_runs, len(one), WIDTH):
        store(one, place, 0.0)
        store(other, place, 0.0)


@inline_kernel
def _clear_run(run: Float32Array) -> None:
    for place in range(_RUN):
        run[place] = 0.0


@kernel
def _observe(
    tables: FloatArray, clocks: state.Clocks, per_job: Float32Array, system: Float32Array, env: int
) -> None:
    for pair in range(_PAIRS):
        _clear_pair(per_job, env, pair)
    write_observation(tables[env], clocks[env], per_job[:, env], system[env])


@inline_kernel
def write_observation(
    table: FloatArray, clock: state.Clock, per_job: Float32Array, system: Float32Array
) -> None:
    """Of one env. The empty places are left as they are."""
    count = min(clock.arrived - clock.first, per_job.shape[1])
    queue, shown = columns(table, clock.first, count), columns(per_job, 0, count)
    has_one_alpha, has_unit_weights = clock.has_one_alpha, clock.has_unit_weights
    one_alpha, one = broadcast(clock.one_alpha), broadcast(1.0)
    for job in blocks(count):
        store(shown[0], job, one)
        for field in range(len(_ROWS)):  # unrolled, so each test of `row` is made when compiling
            row = _ROWS[field]
            if row == state.ALPHA and has_one_alpha:
                values = one_alpha
            elif row == state.WEIGHT and has_unit_weights:
                values = one
            else:
                values = load(queue[row], job, 0.0)
            if row == state.ARRIVAL:
                values = minimum(time_since(clock, values), LARGEST)
            if row != state.REMAINING or len(shown) == len(JOB_KEYS):
                store(shown[1 + field], job, values)
    system[0] = clock.arrived - clock.first
    system[1], system[2] = clock.power_budget, clock.energy_weight
    system[3], system[4] = clock.next_power_budget, clock.next_energy_weight
    system[5], system[6] = min(clock.time_to_change, LARGEST), min(clock.arrival_rate, LARGEST)
