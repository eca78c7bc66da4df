"""What a policy sees."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from speedgym.support.arrays import FloatArray, IntArray

# The entries of an observation's `system`, after the queue's full length.
SYSTEM_FIELDS = (
    "power_budget",
    "energy_weight",
    "next_power_budget",
    "next_energy_weight",
    "time_to_change",
    "arrival_rate",
)


class HiddenError(ValueError, AttributeError):
    """A policy asked the queue for something that it may not see."""


class Queue:
    """The queued jobs and the system, as of one decision. `len(queue)` counts the jobs.

    Arrays, oldest job first:
        remaining: work left. Reading it is an error unless `clairvoyant`.
        attained: work done.
        age: time since arrival.
        alpha, weight: the job's exponent, and what a unit of its flow time costs.
        index: the job's place in the `Jobs` given. Not in an observation.

    Numbers:
        time: now. Not in an observation.
        power_budget, energy_weight: now.
        next_power_budget, next_energy_weight: after the next change, or as now if none is due.
        time_to_change: until that change, or 0 if none is due.
        arrival_rate: the last 16 arrivals over the time since the oldest of them, or 0.
        length: all queued jobs. In an env that has overflowed it is above `len(queue)`.
    """

    def __init__(
        self,
        *,
        remaining: FloatArray | None,
        attained: FloatArray,
        age: FloatArray,
        alpha: FloatArray,
        weight: FloatArray,
        power_budget: float,
        energy_weight: float,
        next_power_budget: float,
        next_energy_weight: float,
        time_to_change: float,
        arrival_rate: float,
        length: int | None = None,
        time: float | None = None,
        index: IntArray | None = None,
    ) -> None:
        self._remaining = remaining
        self.attained = attained
        self.age = age
        self.alpha = alpha
        self.weight = weight
        self.power_budget = power_budget
        self.energy_weight = energy_weight
        self.next_power_budget = next_power_budget
        self.next_energy_weight = next_energy_weight
        self.time_to_change = time_to_change
        self.arrival_rate = arrival_rate
        self.length = len(age) if length is None else length
        self._time = time
        self._index = index

    @classmethod
    def from_observation(cls, observation: Mapping[str, Any]) -> Queue:
        """The queue in one observation of `SpeedScaling-v0`, without its padding."""
        if not isinstance(observation, Mapping) or np.ndim(observation.get("active", 0)) != 1:
            raise ValueError(
                "observation must be the dict of one SpeedScaling-v0 env; "
                "from a batch, take {key: value[i] for key, value in observation.items()}."
            )
        is_active = np.asarray(observation["active"]) > 0

        def per_job(key: str) -> FloatArray:
            return np.asarray(observation[key], dtype=np.float64)[is_active]

        length, *system = (float(entry) for entry in observation["system"])
        return cls(
            remaining=per_job("remaining") if "remaining" in observation else None,
            attained=per_job("attained"),
            age=per_job("age"),
            alpha=per_job("alpha"),
            weight=per_job("weight"),
            length=int(length),
            time=None,
            index=None,
            **dict(zip(SYSTEM_FIELDS, system, strict=True)),
        )

    def __len__(self) -> int:
        return len(self.age)

    def __repr__(self) -> str:
        return (
            f"Queue({len(self)} jobs, power_budget={self.power_budget:g}, "
            f"energy_weight={self.energy_weight:g})"
        )

    @property
    def clairvoyant(self) -> bool:
        """Whether the jobs' sizes are known."""
        return self._remaining is not None

    @property
    def remaining(self) -> FloatArray:
        if self._remaining is None:
            raise needs_sizes("this policy reads queue.remaining, so it")
        return self._remaining

    @property
    def time(self) -> float:
        if self._time is None:
            raise HiddenError("an observation has no time; use queue.age, or run simulate.")
        return self._time

    @property
    def index(self) -> IntArray:
        if self._index is None:
            raise HiddenError("an observation has no index; only simulate gives one.")
        return self._index


def needs_sizes(subject: str) -> HiddenError:
    return HiddenError(
        f"{subject} needs the jobs' sizes, which clairvoyant=False (--non-clairvoyant) hides; "
        "run it with sizes, or choose a rule such as equi or setf."
    )
