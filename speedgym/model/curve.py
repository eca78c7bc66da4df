"""The few operating points that a job on a real machine can run at."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from speedgym.model import measurements
from speedgym.model.array_checks import number_array, whole_array
from speedgym.support import checks
from speedgym.support.arrays import FloatArray, IntArray

MOST_POINTS = 64
# The rows of a curve in `Curves.points`, and the point that stands for not running.
PROCESSORS, POWER, SPEED = range(3)
OFF = 0


@dataclass(frozen=True, init=False, eq=False)
class Curve:
    """A job's operating points. Off is always a choice too.

    A point is dropped if another is at least as fast on no more power and no more processors.
    The rest are ordered by power. `speedgym.read_curve` reads one from a CSV.

    Args:
        processors: how many each point holds.
        speed: the work that it does in a unit of time.
        power: what it draws in all; by default its processors.
    """

    processors: FloatArray
    speed: FloatArray
    power: FloatArray

    def __init__(
        self, processors: ArrayLike, speed: ArrayLike, power: ArrayLike | None = None
    ) -> None:
        given = {
            "processors": whole_array("processors", processors),
            "speed": number_array("speed", speed, checks.POSITIVE),
        }
        drawn = processors if power is None else power
        given["power"] = number_array("power", drawn, checks.POSITIVE)
        _check_lengths(given)
        kept = _useful_points(**given)
        for name, values in given.items():
            vars(self)[name] = number_array(name, values[kept], checks.POSITIVE)

    @classmethod
    def rigid(cls, width: int, power: float | None = None) -> Curve:
        """One point: `width` processors, at speed 1. So a job's size is its run time."""
        return cls([checks.whole_number("width", width)], [1], None if power is None else [power])

    @classmethod
    def amdahl(cls, serial: float, width: int) -> Curve:
        """Amdahl's law on 1, 2, 4, ... `width` processors. `serial` is the part that one does."""
        if checks.number("serial", serial, checks.NON_NEGATIVE) > 1:
            raise ValueError(f"serial is {serial:g}; serial is a part of the work, from 0 to 1.")
        processors = _doublings(width)
        return cls(processors, 1 / (serial + (1 - serial) / processors))

    @classmethod
    def power_law(cls, alpha: float, width: int) -> Curve:
        """The paper's speed, k ** (1 / alpha), on 1, 2, 4, ... `width` processors."""
        processors = _doublings(width)
        return cls(
            processors, processors ** (1 / checks.number("alpha", alpha, checks.AT_LEAST_ONE))
        )

    @classmethod
    def v100(cls, job: str, gpus: int = 1) -> Curve:
        """A training job under seven power limits, in kW, as measured for Zeus (NSDI 2023).

        It was measured on one GPU. More `gpus` multiply the power, and leave the speed.
        """
        watts, speed = _measured(job, measurements.V100)
        gpus = checks.whole_number("gpus", gpus)
        return cls([gpus] * len(speed), speed, np.array(watts) * gpus / 1000)

    @classmethod
    def a100(cls, job: str) -> Curve:
        """A training job on 1, 2, 4, ... GPUs, as measured for ElasticFlow (ASPLOS 2023)."""
        speed = _measured(job, measurements.A100)
        return cls(2 ** np.arange(len(speed)), speed)

    def __len__(self) -> int:
        return len(self.speed)

    def _key(self) -> bytes:
        return self.processors.tobytes() + self.speed.tobytes() + self.power.tobytes()

    def __eq__(self, other: object) -> bool:
        return self._key() == other._key() if isinstance(other, Curve) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={values.tolist()}" for name, values in vars(self).items())
        return f"Curve({fields})"


def _check_lengths(given: dict[str, FloatArray]) -> None:
    count = len(given["processors"])
    for name, values in given.items():
        if len(values) != count:
            raise ValueError(
                f"{name} has length {len(values)} and processors has length {count}; "
                f"give one {name} for each point of the curve."
            )
    if count == 0:
        raise ValueError("the curve is empty; give at least one point.")
    if count > MOST_POINTS:
        raise ValueError(f"the curve has {count:,} points; keep at most {MOST_POINTS}.")


def _useful_points(processors: FloatArray, speed: FloatArray, power: FloatArray) -> IntArray:
    order = np.lexsort((-speed, processors, power))
    processors, speed = processors[order], speed[order]
    # In this order, a point can only be beaten by an earlier one.
    beats = (processors[:, None] <= processors) & (speed[:, None] >= speed)
    return order[~np.triu(beats, 1).any(axis=0)]


def _doublings(width: int) -> FloatArray:
    width = checks.whole_number("width", width, most=2**53)
    return np.unique([*(2.0**power for power in range(width.bit_length())), float(width)])


def _measured(job: str, table: dict[str, Any]) -> Any:
    if not isinstance(job, str) or job not in table:
        raise checks.unknown_name("measured job", job, table)
    return table[job]


class Curves(Sequence[Curve]):
    """Each job's curve, where many jobs are of one kind: job i has `kinds[kind[i]]`.

    Attributes:
        points: all kinds for compiled code. Shape (kinds, 3, 1 + most points): PROCESSORS, POWER
            and SPEED, of OFF and then of each point, padded with zeros.
    """

    def __init__(
        self, kinds: tuple[Curve, ...], kind: IntArray, points: FloatArray | None = None
    ) -> None:
        self.kinds, self.kind = kinds, kind
        self.points = _packed(kinds) if points is None else points

    @classmethod
    def of(cls, curves: Iterable[Curve]) -> Curves:
        numbers: dict[Curve, int] = {}
        kind = []
        for job, curve in enumerate(curves):
            if not isinstance(curve, Curve):
                raise ValueError(
                    f"curve[{job}] is {curve!r:.40}; give every job a speedgym.Curve, such as "
                    "Curve.rigid(1), or give none of them one."
                )
            kind.append(numbers.setdefault(curve, len(numbers)))
        return cls(tuple(numbers), np.array(kind, np.int64))

    @property
    def most_points(self) -> int:
        return int(self.points.shape[2]) - 1

    def require_at_most(self, max_points: int) -> None:
        if self.most_points <= max_points:
            return
        if (is_long := self.points[self.kind, SPEED, 1 + max_points] > 0).any():
            job = int(is_long.argmax())
            raise ValueError(
                f"job {job} has a curve of {len(self[job])} points, and max_points is "
                f"{max_points}; raise max_points."
            )

    def __len__(self) -> int:
        return len(self.kind)

    @overload
    def __getitem__(self, jobs: int) -> Curve: ...
    @overload
    def __getitem__(self, jobs: slice | IntArray) -> Curves: ...
    def __getitem__(self, jobs: int | slice | IntArray) -> Curve | Curves:
        kind = self.kind[jobs]
        return Curves(self.kinds, kind, self.points) if np.ndim(kind) else self.kinds[kind]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Curves):
            return NotImplemented
        if self.kinds == other.kinds and np.array_equal(self.kind, other.kind):
            return True
        return len(self) == len(other) and all(a == b for a, b in zip(self, other, strict=True))

    def __reduce__(self) -> tuple[Any, ...]:
        return Curves, (self.kinds, self.kind)

    def __repr__(self) -> str:
        return f"<Curves of {len(self):,} jobs>"


def _packed(kinds: Sequence[Curve]) -> FloatArray:
    points = np.zeros((len(kinds), 3, 1 + max(map(len, kinds), default=0)))
    for rows, curve in zip(points, kinds, strict=True):
        rows[:, 1 : 1 + len(curve)] = curve.processors, curve.power, curve.speed
    return points
