"""The jobs of one episode."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from speedgym.model import checks
from speedgym.support.arrays import FloatArray

_NUMBERS = (int, float, np.number)


@dataclass(frozen=True, init=False, eq=False)
class Jobs:
    """Jobs, in any order. Every array is read-only and has shape (len(jobs),).

    Args:
        arrival: when each job arrives, from 0 up.
        size: its work. On power k it runs at speed k ** (1 / alpha).
        alpha: its own exponent, at least 1. None leaves it to the problem.
        weight: what a unit of its flow time costs. None is 1 for every job.
    """

    arrival: FloatArray
    size: FloatArray
    alpha: FloatArray | None
    weight: FloatArray | None

    def __init__(
        self,
        arrival: ArrayLike,
        size: ArrayLike,
        alpha: ArrayLike | None = None,
        weight: ArrayLike | None = None,
    ) -> None:
        arrivals = checks.number_array("arrival", arrival, checks.NON_NEGATIVE)
        count = len(arrivals)
        if count == 0:
            raise ValueError("arrival is empty; give at least one job.")
        vars(self).update(
            arrival=arrivals,
            size=_per_job("size", size, count, checks.POSITIVE),
            alpha=None if alpha is None else _per_job("alpha", alpha, count, checks.AT_LEAST_ONE),
            weight=None if weight is None else _per_job("weight", weight, count, checks.POSITIVE),
        )

    def __len__(self) -> int:
        return len(self.arrival)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Jobs):
            return NotImplemented
        return all(np.array_equal(mine, vars(other)[name]) for name, mine in vars(self).items())

    def __reduce__(self) -> tuple[type[Jobs], tuple[Any, ...]]:
        return Jobs, (self.arrival, self.size, self.alpha, self.weight)

    def alphas(self, default: float) -> FloatArray:
        """Each job's exponent: its own, or else `default`, which is the problem's."""
        return np.full(len(self), default) if self.alpha is None else self.alpha

    def weights(self) -> FloatArray:
        """Each job's weight: its own, or else 1."""
        return np.ones(len(self)) if self.weight is None else self.weight

    def earliest(self, count: int) -> Jobs:
        """The first `count` jobs to arrive, in that order."""
        kept = np.argsort(self.arrival, kind="stable")[:count]
        alpha, weight = (None if own is None else own[kept] for own in (self.alpha, self.weight))
        return Jobs(self.arrival[kept], self.size[kept], alpha, weight)

    def without_alpha(self) -> Jobs:
        """The same jobs, each taking the problem's exponent."""
        return self if self.alpha is None else Jobs(self.arrival, self.size, None, self.weight)


def _per_job(name: str, values: Any, count: int, allowed: checks.Range) -> FloatArray:
    is_one_number = isinstance(values, _NUMBERS)
    array = checks.number_array(name, [values] * count if is_one_number else values, allowed)
    if len(array) != count:
        raise ValueError(
            f"{name} has length {len(array)} and arrival has length {count}; "
            f"give one {name} for each job."
        )
    return array


def require_jobs(jobs: object) -> Jobs:
    if not isinstance(jobs, Jobs):
        raise ValueError(
            f"jobs is a {type(jobs).__name__}; pass speedgym.Jobs(arrival=[...], size=[...])."
        )
    return jobs
