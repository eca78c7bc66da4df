"""The jobs of one episode."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from speedgym.model.array_checks import number_array, whole_array
from speedgym.model.curve import Curve, Curves
from speedgym.support import checks
from speedgym.support.arrays import FloatArray

_NUMBERS = (int, float, np.number)
# A job's numbers beside its arrival, with the values that each may take.
JOB_NUMBERS = {
    "size": checks.POSITIVE,
    "alpha": checks.AT_LEAST_ONE,
    "weight": checks.POSITIVE,
    "width": checks.POSITIVE,
    "estimate": checks.NON_NEGATIVE,
}
ONLY_WITH_CURVES = "width", "estimate"


@dataclass(frozen=True, init=False, eq=False)
class Jobs:
    """Jobs, in any order. Every array is read-only and has shape (len(jobs),).

    Args:
        arrival: when each job arrives, from 0 up.
        size: its work. On power k it runs at speed k ** (1 / alpha).
        alpha: its own exponent, at least 1. None leaves it to the problem.
        weight: what a unit of its flow time costs. None is 1 for every job.
        curve: its `Curve`, or one for all. The jobs then run on a real machine, and alpha is only
            what the paper's rules assume of them.
        width: with curves, the processors that its user asked for. None is its first point's.
        estimate: with curves, the run time that its user stated, or 0 for none.
    """

    arrival: FloatArray
    size: FloatArray
    alpha: FloatArray | None
    weight: FloatArray | None
    curve: Curves | None = None
    width: FloatArray | None = None
    estimate: FloatArray | None = None

    def __init__(
        self,
        arrival: ArrayLike,
        size: ArrayLike,
        alpha: ArrayLike | None = None,
        weight: ArrayLike | None = None,
        curve: Curve | Iterable[Curve] | None = None,
        width: ArrayLike | None = None,
        estimate: ArrayLike | None = None,
    ) -> None:
        arrivals = number_array("arrival", arrival, checks.NON_NEGATIVE)
        count = len(arrivals)
        if count == 0:
            raise ValueError("arrival is empty; give at least one job.")
        own = vars(self)
        own.update(arrival=arrivals, size=None, alpha=None, weight=None)
        if curve is not None:
            own["curve"] = _curves(curve, count)
        for name, values in zip(JOB_NUMBERS, (size, alpha, weight, width, estimate), strict=True):
            if values is None and name != "size":
                continue
            if curve is None and name in ONLY_WITH_CURVES:
                raise ValueError(
                    f"{name} is for jobs with curves; give curve too, or leave it out."
                )
            own[name] = _per_job(name, values, count, JOB_NUMBERS[name])
        if width is not None:
            whole_array("width", self.width)

    def __len__(self) -> int:
        return len(self.arrival)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Jobs):
            return NotImplemented
        pairs = ((getattr(self, name), getattr(other, name)) for name in ("arrival", *JOB_NUMBERS))
        return self.curve == other.curve and all(np.array_equal(*pair) for pair in pairs)

    def __reduce__(self) -> tuple[type[Jobs], tuple[Any, ...]]:
        return Jobs, tuple(getattr(self, field.name) for field in dataclasses.fields(self))

    def __repr__(self) -> str:
        return f"Jobs({', '.join(f'{name}={own!r}' for name, own in vars(self).items())})"

    @property
    def has_curves(self) -> bool:
        return self.curve is not None

    def curves(self) -> Curves:
        """For code that runs only on a real machine."""
        assert self.curve is not None
        return self.curve

    @property
    def has_estimates(self) -> bool:
        """Whether every job has one."""
        return self.estimate is not None and bool(self.estimate.all())

    def alphas(self, default: float) -> FloatArray:
        """Each job's exponent: its own, or else `default`, which is the problem's."""
        return np.full(len(self), default) if self.alpha is None else self.alpha

    def weights(self) -> FloatArray:
        """Each job's weight: its own, or else 1."""
        return np.ones(len(self)) if self.weight is None else self.weight

    def earliest(self, count: int) -> Jobs:
        """The first `count` jobs to arrive, in that order."""
        return self.take(np.argsort(self.arrival, kind="stable")[:count])

    def take(self, places: Any) -> Jobs:
        """The jobs at these places, in that order."""
        return Jobs(**{name: own[places] for name, own in vars(self).items() if own is not None})

    def without_alpha(self) -> Jobs:
        """The same jobs, each taking the problem's exponent."""
        return self if self.alpha is None else dataclasses.replace(self, alpha=None)


def _curves(given: Any, count: int) -> Curves:
    if isinstance(given, Curve):
        return Curves((given,), np.zeros(count, np.int64))
    if not isinstance(given, Iterable) or isinstance(given, str):
        raise ValueError(f"curve is {given!r:.40}; pass a speedgym.Curve, or one for each job.")
    curves = given if isinstance(given, Curves) else Curves.of(given)
    _require_length("curve", len(curves), count)
    return curves


def _per_job(name: str, values: Any, count: int, allowed: checks.Range) -> FloatArray:
    is_one_number = isinstance(values, _NUMBERS)
    array = number_array(name, [values] * count if is_one_number else values, allowed)
    _require_length(name, len(array), count)
    return array


def _require_length(name: str, length: int, count: int) -> None:
    if length != count:
        raise ValueError(
            f"{name} has length {length} and arrival has length {count}; "
            f"give one {name} for each job."
        )


def require_jobs(jobs: object) -> Jobs:
    if not isinstance(jobs, Jobs):
        raise ValueError(
            f"jobs is a {type(jobs).__name__}; pass speedgym.Jobs(arrival=[...], size=[...])."
        )
    return jobs
