"""The observation of `SpeedScalingCluster-v0`: its space, its place in memory, and writing it."""

import math

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from speedgym.compiled.decorators import inline_kernel, kernel
from speedgym.compiled.intrinsics import blocks, short_range
from speedgym.compiled.simd import WIDTH, columns, count_true, load, store
from speedgym.envs import shares
from speedgym.model import state
from speedgym.model.calendar import FORECAST_LENGTH
from speedgym.model.points import kind_of
from speedgym.model.queue import (
    CURVE_FIELDS,
    FORECAST_FIELDS,
    MACHINE_JOB_FIELDS,
    MACHINE_NUMBERS,
    SYSTEM_SIZE,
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
        self._record = np.dtype([(key, "f4", (envs, *shape)) for key, shape in shapes.items()])

    def of_all(self, output: Float32Array) -> dict[str, Float32Array]:
        record = np.ndarray((), self._record, output)
        return {key: record[key] for key in self._keys}

    def of_one(self, output: Float32Array, env: int = 0) -> dict[str, Float32Array]:
        return {key: values[env] for key, values in self.of_all(output).items()}


def shown_curves(curves: FloatArray) -> Float32Array:
    """Without OFF, and with at least a block of points."""
    points = curves[..., 1:].astype(np.float32)
    return np.pad(points, [(0, 0)] * (points.ndim - 1) + [(0, max(WIDTH - points.shape[-1], 0))])


@kernel
def clear_places(output: Float32Array, sizes: NDArray[np.int64], begin: int, end: int) -> None:
    """Zero the jobs' places of these envs. Memory takes long runs many times faster than short."""
    envs, places, points, keys = sizes[0], sizes[1], sizes[2], sizes[3] + len(_ROWS)
    at = 0
    for key in range(keys + _CURVE_ROWS):
        length = places if key < keys else places * points
        run = columns(output, at + begin * length, (end - begin) * length)
        for place in range(len(run)):
            run[place] = 0.0
        at += envs * length


@kernel
def write_observation(
    table: FloatArray,
    clock: state.Clock,
    forecasts: FloatArray,
    curves: Float32Array,
    output: Float32Array,
    sizes: NDArray[np.int64],
    env: int,
) -> None:
    """After `clear_places`. `curves` are from `shown_curves`."""
    envs, places, points, shared_keys = sizes[0], sizes[1], sizes[2], sizes[3]
    queue = columns(table, clock.first, min(clock.arrived - clock.first, places))
    keys = shared_keys + len(_ROWS)
    per_job = columns(output, 0, keys * envs * places).reshape((keys, envs, places))
    _write_jobs(queue, per_job[:, env], shared_keys)
    at = keys * envs * places
    shape = _CURVE_ROWS, envs, places * points
    shown_points = columns(output, at, _CURVE_ROWS * envs * places * points).reshape(shape)
    _write_curves(queue, curves, points, shown_points[:, env])
    at += shown_points.size
    for row in range(_FORECASTS):
        shown = columns(output, at + env * FORECAST_LENGTH, FORECAST_LENGTH)
        for entry in blocks(FORECAST_LENGTH):
            store(shown, entry, load(forecasts[row], entry, 0.0))
        at += envs * FORECAST_LENGTH
    system = columns(output, at + env * SYSTEM_SIZE, SYSTEM_SIZE)
    shares.write_observation(table, clock, per_job[:shared_keys, env], system)
    at += envs * SYSTEM_SIZE + env
    output[at] = clock.processors if clock.processors < math.inf else 0.0
    output[at + envs], output[at + 2 * envs] = clock.restart, clock.forecast_step


@inline_kernel
def _write_jobs(queue: FloatArray, per_job: Float32Array, shared_keys: int) -> None:
    for job in blocks(queue.shape[1]):
        is_running = count_true(load(queue[state.HELD], job, 0.0) > 0)
        for field in range(len(_ROWS)):  # unrolled, so the test of its row is made when compiling
            if is_running or _ROWS[field] in (state.ASKED, state.ESTIMATE):
                store(per_job[shared_keys + field], job, load(queue[_ROWS[field]], job, 0.0))


@inline_kernel
def _write_curves(
    queue: FloatArray, curves: Float32Array, points: int, shown: Float32Array
) -> None:
    """A store may run on into the next job's place, which is written after it."""
    count = queue.shape[1]
    # Where whole blocks fit, they need no mask.
    whole = min(count, (shown.shape[1] - WIDTH) // points) if points <= WIDTH else 0
    for job in short_range(0, whole, 1):
        own = curves[kind_of(queue, job)]
        for row in range(_CURVE_ROWS):
            values = load(columns(own[row], 0, WIDTH), 0, 0.0)
            store(columns(shown[row], job * points, WIDTH), 0, values)
    for row in range(_CURVE_ROWS):
        for job in short_range(max(whole, 0), count, 1):
            for point in blocks(points):
                values = load(curves[kind_of(queue, job), row], point, 0.0)
                store(shown[row], job * points + point, values)
