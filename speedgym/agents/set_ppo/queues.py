"""A batch of observations as the columns that compiled code reads, with no padding."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from speedgym.compiled.decorators import allocating_kernel
from speedgym.model import state
from speedgym.model.machines import IDEAL, REAL, Machine
from speedgym.model.queue import (
    CURVE_FIELDS,
    FORECAST_FIELDS,
    JOB_FIELDS,
    MACHINE_JOB_FIELDS,
    MACHINE_NUMBERS,
    SYSTEM_FIELDS,
)
from speedgym.support.arrays import Float32Array, FloatArray, IntArray

_ROWS = JOB_FIELDS | MACHINE_JOB_FIELDS


class MachineQueues(NamedTuple):
    """What `unpack_observations` gives, a curve for each column, and each queue's forecasts."""

    table: FloatArray
    offsets: IntArray
    clocks: state.Clocks
    curves: FloatArray
    forecasts: FloatArray


def unpack_observations(
    observations: Mapping[str, Float32Array], machine: Machine = IDEAL
) -> tuple[FloatArray, IntArray, state.Clocks]:
    """All queues side by side, the column at which each starts, and their clocks.

    Unlike `predict`, it takes the observations to be the env's own, and checks nothing.
    """
    system = observations["system"]
    clocks = np.zeros(len(system), state.CLOCK)
    for entry, name in enumerate(SYSTEM_FIELDS, start=1):
        clocks[name] = system[:, entry]
    rows = {name: row for name, row in _ROWS.items() if name in observations}
    counts = job_counts(observations)
    jobs = without_padding(tuple(np.ascontiguousarray(observations[key]) for key in rows), counts)
    table = np.zeros((machine.queue_rows, jobs.shape[1]))
    table[list(rows.values())] = jobs
    table[state.ARRIVAL] *= -1.0
    table[state.MEMO] = -1.0
    return table, np.concatenate([[0], np.cumsum(counts)]), clocks


def unpack_machines(observations: Mapping[str, Float32Array]) -> MachineQueues:
    table, offsets, clocks = unpack_observations(observations, REAL)
    table[state.KIND] = np.arange(offsets[-1])
    for name, in_clock in MACHINE_NUMBERS.items():
        clocks[in_clock] = observations[name][:, 0]
    clocks["processors"][clocks["processors"] == 0] = np.inf
    curves = _curves(tuple(observations[name] for name in CURVE_FIELDS), offsets)
    forecasts = np.stack([observations[name] for name in FORECAST_FIELDS], 1, dtype=np.float64)
    return MachineQueues(table, offsets, clocks, curves, forecasts)


@allocating_kernel
def _curves(fields: tuple[Float32Array, ...], offsets: IntArray) -> FloatArray:
    curves = np.zeros((offsets[-1], len(fields), 1 + fields[0].shape[2]))
    for row, padded in enumerate(fields):
        for queue in range(len(padded)):
            for place in range(offsets[queue + 1] - offsets[queue]):
                for point in range(padded.shape[2]):
                    curves[offsets[queue] + place, row, 1 + point] = padded[queue, place, point]
    return curves


def job_counts(observations: Mapping[str, Float32Array]) -> IntArray:
    if "count" in observations:  # behind `Bidding`
        return observations["count"][:, 0].astype(np.int64)
    places = observations["active"].shape[1]
    return np.clip(observations["system"][:, 0], 0, places).astype(np.int64)


@allocating_kernel
def without_padding(fields: tuple[Float32Array, ...], counts: IntArray) -> Float32Array:
    """From a (queues, places) array for each field to one array of shape (fields, jobs)."""
    jobs = np.empty((len(fields), counts.sum()), np.float32)
    for field, padded in enumerate(fields):
        start = 0
        for queue, count in enumerate(counts):
            for place in range(count):
                jobs[field, start + place] = padded[queue, place]
            start += count
    return jobs


@allocating_kernel
def job_rows(padded: Float32Array, counts: IntArray) -> Float32Array:
    """From the shape (queues, places, entries) to (jobs, entries)."""
    rows, row = np.empty((counts.sum(), padded.shape[2]), np.float32), 0
    for queue, count in enumerate(counts):
        for place in range(count):
            for entry in range(padded.shape[2]):
                rows[row, entry] = padded[queue, place, entry]
            row += 1
    return rows
