"""What a policy sees."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from speedgym.model import state
from speedgym.support.arrays import BoolArray, FloatArray, IntArray

# A job's fields, each with its row in the table, where an age is kept as the time of arrival.
# Queues, observations and `predict` are all built from this. The one that may be hidden is last.
JOB_FIELDS = {
    "attained": state.ATTAINED,
    "age": state.ARRIVAL,
    "alpha": state.ALPHA,
    "weight": state.WEIGHT,
    "remaining": state.REMAINING,
}
# The entries of an observation's `system`, after the queue's full length.
SYSTEM_FIELDS = (
    "power_budget",
    "energy_weight",
    "next_power_budget",
    "next_energy_weight",
    "time_to_change",
    "arrival_rate",
)
SYSTEM_SIZE = 1 + len(SYSTEM_FIELDS)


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
        is_active, per_job, system = read_observation(observation)
        if np.ndim(observation["active"]) > 1:
            raise ValueError(
                "observation must be the dict of one SpeedScaling-v0 env; "
                "from a batch, take {key: value[i] for key, value in observation.items()}."
            )
        return observed_queue(is_active, per_job, system, 0)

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
        f"{subject} needs the jobs' sizes, which clairvoyant=False (--non-clairvoyant) hides by "
        "leaving out 'remaining'; run it with sizes, or choose a rule such as equi or setf."
    )


def job_fields(clairvoyant: bool) -> list[str]:
    return [name for name in JOB_FIELDS if clairvoyant or name != "remaining"]


def read_observation(observation: Any) -> tuple[BoolArray, FloatArray, FloatArray]:
    """Check an observation of `SpeedScaling-v0`, or a batch of them. Padding may hold anything.

    Returns which places hold a job (env, place), the `job_fields` (field, env, place), and the
    system (env, entry). One observation counts as a batch of one.
    """
    if not isinstance(observation, Mapping):
        raise ValueError("give the dict observation of SpeedScaling-v0, not a flat or compact one.")
    active = _read_key(observation, "active", None)
    is_active, names = active > 0, job_fields("remaining" in observation)
    per_job = [_read_key(observation, name, active.shape, is_active) for name in names]
    system = _read_key(observation, "system", (*active.shape[:-1], SYSTEM_SIZE))
    return np.atleast_2d(is_active), np.array(np.atleast_2d(*per_job)), np.array(system, ndmin=2)


def _read_key(
    observation: Mapping[str, Any], key: str, shape: tuple[int, ...] | None, is_read: Any = True
) -> FloatArray:
    advice = "pass the observation as SpeedScaling-v0 gives it"
    if key not in observation:
        raise ValueError(f"observation has no key {key!r}; {advice}.")
    try:
        values = np.asarray(observation[key], dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"observation[{key!r}] is not an array of numbers; {advice}.") from None
    if values.shape != (shape or values.shape) or values.ndim not in (1, 2):
        wanted = f"{shape}, to go with 'active'" if shape else "(max_jobs,) or (envs, max_jobs)"
        raise ValueError(f"observation[{key!r}] has shape {values.shape}, not {wanted}; {advice}.")
    if (is_bad := is_read & ~np.isfinite(values)).any():
        raise ValueError(
            f"observation[{key!r}] has {values[is_bad][0]} at {np.argwhere(is_bad)[0].tolist()}; "
            "every entry must be finite."
        )
    return values


def observed_queue(
    is_active: BoolArray, per_job: FloatArray, system: FloatArray, env: int
) -> Queue:
    """One env's queue, from what `read_observation` gave."""
    fields: dict[str, Any] = {"remaining": None}
    fields.update(zip(JOB_FIELDS, per_job[:, env].compress(is_active[env], axis=1), strict=False))
    fields.update(zip(SYSTEM_FIELDS, system[env, 1:].tolist(), strict=True))
    return Queue(length=int(system[env, 0]), **fields)
