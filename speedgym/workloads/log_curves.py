"""A log's jobs on a real machine: rigid as recorded, throttled, or shrinkable.

A job's size is its run time, and its recorded width at full power is the point of speed 1. One
unit of power is one processor at full power.
"""

import os
from collections.abc import Callable
from typing import Any

import numpy as np

from speedgym.logs.options import ReadOptions, Shaping
from speedgym.logs.trace import Recorded, Trace
from speedgym.model import measurements
from speedgym.model.curve import Curve, Curves
from speedgym.support import checks
from speedgym.support.arrays import FloatArray
from speedgym.support.text import counted

RESTART_SECONDS = 300.0
_ROUNDING = 1e-12


def whole_widths(recorded: Recorded) -> FloatArray:
    return np.ones(len(recorded.arrival)) if recorded.width is None else np.ceil(recorded.width)


def curves_of(trace: Trace, recorded: Recorded) -> Curves:
    """For some of the trace's jobs, as its options ask."""
    if recorded.run_time is None and recorded.width is not None:
        raise ValueError(
            f"{trace.name}: real jobs need run times, and this log gives sizes and widths. "
            "Name a column with --run-time, or take the sizes as run times with --width none."
        )
    power = 1 if recorded.power is None else 1 + 1j * recorded.power  # pairs sort as one number
    kinds, kind = np.unique(whole_widths(recorded) * power, return_inverse=True)
    curves: Any = map(_curve_by_width(trace.shaping), kinds.real.tolist())
    if recorded.power is not None:
        pairs = zip(curves, kinds.imag / kinds.real, strict=True)
        curves = (Curve(own.processors, own.speed, own.power * factor) for own, factor in pairs)
    return Curves(tuple(curves), kind)


def _curve_by_width(shaping: Shaping) -> Callable[[float], Curve]:
    if shaping.throttle is not None:
        shape = _throttling_shape(shaping)
        speed, power = shape.speed / shape.speed[-1], shape.power / shape.power[-1]
        return lambda width: Curve([width] * len(shape), speed, width * power)
    if shaping.shrink is not None:
        shape = _shape("shrink", shaping, Curve.a100, measurements.A100)
        if (
            len(shape) < 2
            or (np.diff(shape.processors) <= 0).any()
            or (np.diff(shape.speed) <= 0).any()
        ):
            raise ValueError(
                "the curve of shrink must be faster on each of two or more numbers of processors; "
                "give one point for each, or use throttle."
            )
        return lambda width: _shrinkable(shape, width)
    return lambda width: Curve([width], [1])


def throttle_above_idle(shaping: Shaping, idle_part: float) -> tuple[Curve, list[str]]:
    """The throttling curve in parts of what a busy processor draws above an idle one."""
    shape = _throttling_shape(shaping)
    power = (shape.power / shape.power[-1] - idle_part) / (1 - idle_part)
    kept = power > _ROUNDING
    notes = [f"Jobs are throttled along {curve_name(shaping.throttle)}, whose top is --watts."]
    if dropped := int((~kept).sum()):
        notes.append(f"That curve loses {counted(dropped, 'point')} that draw no more than idle.")
    return Curve(shape.processors[kept], shape.speed[kept], power[kept]), notes


def _throttling_shape(shaping: Shaping) -> Curve:
    shape = _shape("throttle", shaping, Curve.v100, measurements.V100)
    if np.ptp(shape.processors):
        raise ValueError(
            "the curve of throttle has several numbers of processors; give one that differs "
            "only in power, or use shrink."
        )
    return shape


def _shape(option: str, shaping: Shaping, measured: Callable[[str], Curve], known: Any) -> Curve:
    if isinstance(given := getattr(shaping, option), Curve):
        return given
    if isinstance(given, str) and given in known:
        return measured(given)
    if isinstance(given, str | os.PathLike):
        from speedgym.logs.curves import load_curve  # which loads pyarrow

        options = ReadOptions(
            decimal=shaping.curve_decimal,
            encoding=shaping.curve_encoding,
            sheet=shaping.curve_sheet,
            columns=shaping.curve_columns,
            prefix="--curve-",
        )
        path, _, job = os.fspath(given).rpartition(":")
        if os.path.exists(given):  # noqa: PTH110 (Path's method raises for a name that is too long)
            return load_curve(given, None, options)
        if os.path.exists(path):  # noqa: PTH110
            return load_curve(path, job, options)
    raise checks.unknown_name(f"curve for {option}", given, known, ", or a CSV of measurements")


def _shrinkable(shape: Curve, width: float) -> Curve:
    """The curve's narrower widths and this one. Between and beyond its points is a power law."""
    known, speeds = np.log(shape.processors), np.log(shape.speed)
    piece = int(np.clip(np.searchsorted(known, np.log(width)), 1, len(known) - 1))
    slope = (speeds[piece] - speeds[piece - 1]) / (known[piece] - known[piece - 1])
    own = np.exp(speeds[piece] + slope * (np.log(width) - known[piece]))
    is_narrower = (shape.processors < width) & (shape.speed < own)
    return Curve([*shape.processors[is_narrower], width], [*shape.speed[is_narrower] / own, 1])


def machine_notes(trace: Trace) -> list[str]:
    shaping, recorded = trace.shaping, trace.recorded
    freedom = "and on no others"
    if shaping.throttle is not None:
        freedom = f"and may run slower on less power, along {curve_name(shaping.throttle)}"
    elif shaping.shrink is not None:
        freedom = f"and may run slower on fewer, along {curve_name(shaping.shrink)}"
    time = "its size in seconds" if recorded.run_time is None else "its recorded time"
    notes = [
        f"A job takes {time} on its recorded processors, {freedom}.",
        "Arrivals are shifted to start at 0. One unit of power is one processor at full power.",
    ]
    if shaping.shrink is not None:
        notes.append(
            "A shrunk job's power follows its processors. Beyond the curve's fastest point, speed "
            "is taken to go on rising as it did up to there, which makes shrinking dear."
        )
    if recorded.width is not None and (parts := int(np.count_nonzero(recorded.width % 1))):
        notes.append(f"Widths were rounded up to whole processors in {counted(parts, 'job')}.")
    if recorded.estimate is None:
        notes.append("The log has no requested times; --estimate names a column of them.")
    return notes


def curve_name(curve: Any) -> str:
    return "the curve given" if isinstance(curve, Curve) else f"the curve {os.fspath(curve)}"
