"""Between a `Queue` and the arrays that compiled code reads."""

from typing import Any

import numpy as np

from speedgym.model import state
from speedgym.model.machine import Machine
from speedgym.model.queue import (
    CURVE_FIELDS,
    FORECAST_FIELDS,
    JOB_FIELDS,
    MACHINE_JOB_FIELDS,
    MACHINE_NUMBERS,
    SYSTEM_FIELDS,
    Queue,
    job_fields,
)
from speedgym.support.arrays import FloatArray


def unpack_queue(queue: Queue) -> tuple[FloatArray, state.Clocks]:
    """The columns and the clock (an array of one) that stand for `queue`, with now as time 0."""
    columns = np.zeros((state.MACHINE_ROWS if queue.has_curves else state.JOB_ROWS, len(queue)))
    for name in job_fields(queue.clairvoyant):
        columns[JOB_FIELDS[name]] = getattr(queue, name)
    columns[state.ARRIVAL] *= -1.0
    columns[state.MEMO] = -1.0
    now = np.zeros(1, state.CLOCK)
    for name in SYSTEM_FIELDS:
        now[name] = getattr(queue, name)
    if queue.has_curves:
        columns[state.KIND] = np.arange(len(queue))
        for name, row in MACHINE_JOB_FIELDS.items():
            columns[row] = getattr(queue, name)
        for name, in_clock in MACHINE_NUMBERS.items():
            now[in_clock] = getattr(queue, name)
    return columns, now


def unpack_machine(queue: Queue) -> Machine | None:
    """The machine that goes with `unpack_queue`, in which each job is of its own kind."""
    if not queue.has_curves:
        return None
    curves = np.zeros((len(queue), len(CURVE_FIELDS), 1 + queue.curve_speed.shape[1]))
    for row, name in enumerate(CURVE_FIELDS):
        curves[:, row, 1:] = getattr(queue, name)
    return Machine(curves, np.array([getattr(queue, name) for name in FORECAST_FIELDS], np.float64))


def pack_queue(
    columns: FloatArray, now: state.Clock, clairvoyant: bool, machine: Machine | None = None
) -> Queue:
    """The `Queue` of these columns. It shares no memory with them, nor with a hidden size."""
    epoch, offset = float(now["epoch"]), float(now["offset"])
    fields: dict[str, Any] = {name: float(now[name]) for name in SYSTEM_FIELDS}
    for name, row in JOB_FIELDS.items():
        fields[name] = columns[row].copy()
    fields["age"] = (epoch - fields["age"]) + offset
    if not clairvoyant:
        fields["remaining"] = None
    if machine is not None:
        fields["machine"] = _machine_fields(columns, now, machine)
    index, length = columns[state.INDEX].astype(np.int64), int(now["arrived"] - now["first"])
    return Queue(index=index, time=epoch + offset, length=length, **fields)


def _machine_fields(columns: FloatArray, now: state.Clock, machine: Machine) -> dict[str, Any]:
    kind = columns[state.KIND].astype(np.int64)
    return {
        **{name: columns[row].copy() for name, row in MACHINE_JOB_FIELDS.items()},
        **{name: machine.curves[kind, row, 1:] for row, name in enumerate(CURVE_FIELDS)},
        **dict(zip(FORECAST_FIELDS, machine.forecasts.copy(), strict=True)),
        **{name: float(now[in_clock]) for name, in_clock in MACHINE_NUMBERS.items()},
    }
