"""The observation of `SpeedScalingCluster-v0`: its space, its place in memory, and writing it."""

import math
import operator
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from speedgym.compiled.decorators import inline_kernel, kernel
from speedgym.compiled.loops import blocks, short_range
from speedgym.compiled.simd import columns, load, minimum, store
from speedgym.envs import shares
from speedgym.model import state
from speedgym.model.forecast import FORECAST_LENGTH
from speedgym.model.machine import Machine, kind_of
from speedgym.model.packing import unpack_machine, unpack_queue
from speedgym.model.queue import (
    CURVE_FIELDS,
    FORECAST_FIELDS,
    MACHINE_JOB_FIELDS,
    MACHINE_NUMBERS,
    SYSTEM_SIZE,
    Queue,
)
from speedgym.support.arrays import Float32Array, FloatArray

_ROWS = tuple(MACHINE_JOB_FIELDS.values())
_CURVE_ROWS, _FORECASTS = len(CURVE_FIELDS), len(FORECAST_FIELDS)


def _shapes(max_jobs: int, max_points: int, clairvoyant: bool) -> dict[str, tuple[int, ...]]:
    """In the order in which they lie in memory."""
    return {
        **dict.fromkeys([*shares.job_keys(clairvoyant), *MACHINE_JOB_FIELDS], (max_jobs,)),
        **dict.fromkeys(CURVE_FIELDS, (max_jobs, max_points)),
        **dict.fromkeys(FORECAST_FIELDS, (FORECAST_LENGTH,)),
        "system": (SYSTEM_SIZE,),
        **dict.fromkeys(MACHINE_NUMBERS, (1,)),
    }


def observation_space(max_jobs: int, max_points: int, clairvoyant: bool) -> gym.spaces.Dict:
    return gym.spaces.Dict(
        {
            key: gym.spaces.Box(0.0, 1.0 if key == "active" else shares.LARGEST, shape, np.float32)
            for key, shape in _shapes(max_jobs, max_points, clairvoyant).items()
        }
    )


class Layout:
    """All envs' observations in one flat array, key after key. A record type makes the views.

    Attributes:
        sizes: the same, for `write_observation`.
    """

    def __init__(self, envs: int, max_jobs: int, max_points: int, clairvoyant: bool) -> None:
        shapes = _shapes(max_jobs, max_points, clairvoyant)
        self.length = envs * sum(map(math.prod, shapes.values()))
        self.sizes = np.array([envs, max_jobs, max_points, len(shares.job_keys(clairvoyant))])
        self._keys = sorted(shapes)
        self._take = operator.itemgetter(*self._keys)
        self._of_all = np.dtype([(key, "f4", (envs, *shape)) for key, shape in shapes.items()])
        alone = np.dtype([(key, "f4", shape) for key, shape in shapes.items()])
        self._of_only = alone if envs == 1 else None

    def of_all(self, output: Float32Array) -> dict[str, Float32Array]:
        return dict(zip(self._keys, self._take(np.ndarray((), self._of_all, output)), strict=True))

    def of_one(self, output: Float32Array, env: int) -> dict[str, Float32Array]:
        if self._of_only is None:
            return {key: values[env] for key, values in self.of_all(output).items()}
        return dict(zip(self._keys, self._take(np.ndarray((), self._of_only, output))))  # noqa: B905


def observe_queue(queue: Queue, max_jobs: int, max_points: int, clairvoyant: bool) -> Any:
    """The queue as a batch of one observation."""
    (table, now), layout = unpack_queue(queue), Layout(1, max_jobs, max_points, clairvoyant)
    now["arrived"], now["max_jobs"] = len(queue), max_jobs
    output = np.empty(layout.length, np.float32)
    write_observation(table, now[0], unpack_machine(queue), output, layout.sizes, 0)  # type: ignore[arg-type]
    observation = layout.of_all(output)
    observation["system"][0, 0] = queue.length
    return observation


@kernel
def write_observation(
    table: FloatArray,
    clock: state.Clock,
    machine: Machine,
    output: Float32Array,
    sizes: NDArray[np.int64],
    env: int,
) -> None:
    envs, places, points, shared_keys = sizes[0], sizes[1], sizes[2], sizes[3]
    queue, keys = columns(table, clock.first, state.visible_count(clock)), shared_keys + len(_ROWS)
    per_job = columns(output, 0, keys * envs * places).reshape((keys, envs, places))
    _write_jobs(queue, per_job[:, env], shared_keys)
    at = keys * envs * places
    for row in range(_CURVE_ROWS):
        shown = columns(output, at + env * places * points, places * points)
        _write_curves(queue, machine.curves, row, points, shown)
        at += envs * places * points
    for row in range(_FORECASTS):
        shown = columns(output, at + env * FORECAST_LENGTH, FORECAST_LENGTH)
        for entry in blocks(FORECAST_LENGTH):
            store(shown, entry, load(machine.forecasts[row], entry, 0.0))
        at += envs * FORECAST_LENGTH
    system = columns(output, at + env * SYSTEM_SIZE, SYSTEM_SIZE)
    shares.write_observation(table, clock, per_job[:shared_keys, env], system)
    at += envs * SYSTEM_SIZE + env
    output[at] = clock.processors if clock.processors < math.inf else 0.0
    output[at + envs], output[at + 2 * envs] = clock.restart, clock.forecast_step


@inline_kernel
def _write_jobs(queue: FloatArray, per_job: Float32Array, shared_keys: int) -> None:
    for key in short_range(0, len(per_job), 1):
        _clear_from(per_job[key], queue.shape[1])
    for job in blocks(queue.shape[1]):
        for field in range(len(_ROWS)):
            values = minimum(load(queue[_ROWS[field]], job, 0.0), shares.LARGEST)
            store(per_job[shared_keys + field], job, values)


@inline_kernel
def _write_curves(
    queue: FloatArray, curves: FloatArray, row: int, points: int, shown: Float32Array
) -> None:
    """A store may run on into the next job's place, which is written after it."""
    for job in short_range(0, queue.shape[1], 1):
        own = curves[kind_of(queue, job), row]
        for point in blocks(points):
            store(shown, job * points + point, load(own, 1 + point, 0.0))
    _clear_from(shown, queue.shape[1] * points)


@inline_kernel
def _clear_from(values: Float32Array, start: int) -> None:
    rest = columns(values, start, len(values) - start)
    for place in range(len(rest)):
        rest[place] = 0.0
