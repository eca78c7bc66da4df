"""A budget or price that changes over time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from speedgym.model.array_checks import number_array
from speedgym.support import checks
from speedgym.support.arrays import FloatArray


@dataclass(frozen=True, init=False, eq=False)
class Piecewise:
    """A step function of time: `values[i]` holds from `times[i]` to the next time.

    Args:
        times: start at 0 and rise.
        values: one for each time. A price may be negative here, though not in a `Problem`.
        period: the pattern repeats after this long. With None, the last value holds for ever.
    """

    times: FloatArray
    values: FloatArray
    period: float | None

    def __init__(self, times: ArrayLike, values: ArrayLike, period: float | None = None) -> None:
        vars(self).update(
            times=number_array("times", times, checks.NON_NEGATIVE),
            values=number_array("values", values, checks.ANY_SIGN),
            period=checks.optional_number("period", period, checks.POSITIVE),
        )
        self._check_shape()

    def _check_shape(self) -> None:
        times = self.times
        if len(times) != len(self.values):
            raise ValueError(
                f"times has length {len(times)} and values has length {len(self.values)}; "
                "give one value for each time."
            )
        if len(times) == 0 or times[0] != 0:
            raise ValueError("times must start at 0, so that there is a value from the start.")
        if (falls := np.flatnonzero(np.diff(times) <= 0)).size:
            at = int(falls[0]) + 1
            raise ValueError(
                f"times[{at}] is {times[at]:g}, after {times[at - 1]:g}; times must rise."
            )
        if self.period is not None and self.period <= times[-1]:
            raise ValueError(
                f"period is {self.period:g}; period must be above the last time, {times[-1]:g}."
            )

    def __call__(self, time: ArrayLike) -> FloatArray:
        """The value at each given time."""
        phase = np.asarray(time, dtype=np.float64)
        if self.period is not None:
            phase = phase % self.period
        return self.values[np.searchsorted(self.times, phase, side="right") - 1]

    def at_least(self, floor: float) -> Piecewise:
        """The same, with every lower value raised to `floor`."""
        return Piecewise(self.times, np.maximum(self.values, floor), self.period)

    def _key(self) -> tuple[bytes, bytes, float | None]:
        return self.times.tobytes(), self.values.tobytes(), self.period

    def __eq__(self, other: object) -> bool:
        return self._key() == other._key() if isinstance(other, Piecewise) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        return (
            f"Piecewise(times={self.times.tolist()}, values={self.values.tolist()}, "
            f"period={self.period})"
        )


def as_piecewise(value: float | Piecewise) -> Piecewise:
    """`value` itself, or the step function that never leaves it."""
    return value if isinstance(value, Piecewise) else Piecewise([0.0], [value])
