"""A batch of observations as the columns that compiled code reads, with no padding."""

from collections.abc import Mapping

import numpy as np

from speedgym.compiled.decorators import allocating_kernel
from speedgym.model import state
from speedgym.model.queue import JOB_FIELDS, SYSTEM_FIELDS, job_fields
from speedgym.support.arrays import Float32Array, FloatArray, IntArray

_ROWS = tuple(JOB_FIELDS.values())


def unpack_observations(
    observations: Mapping[str, Float32Array],
) -> tuple[FloatArray, IntArray, state.Clocks]:
    """All queues side by side, the column at which each starts, and their clocks.

    Unlike `predict`, it takes the observations to be the env's own, and checks nothing.
    """
    system = observations["system"]
    clocks = np.zeros(len(system), state.CLOCK)
    for entry, name in enumerate(SYSTEM_FIELDS, start=1):
        clocks[name] = system[:, entry]
    fields = [observations[name] for name in job_fields("remaining" in observations)]
    counts = job_counts(observations)
    jobs = without_padding(tuple(map(np.ascontiguousarray, fields)), counts)
    table = np.zeros((state.JOB_ROWS, jobs.shape[1]))
    table[_ROWS[: len(fields)], :] = jobs
    table[state.ARRIVAL] *= -1.0
    table[state.MEMO] = -1.0
    return table, np.concatenate([[0], np.cumsum(counts)]), clocks


def job_counts(observations: Mapping[str, Float32Array]) -> IntArray:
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
