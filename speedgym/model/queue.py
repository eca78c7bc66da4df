"""What a policy sees, and how that is read from observations and from compiled code's arrays."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from speedgym.model import state
from speedgym.model.calendar import FORECAST_LENGTH
from speedgym.model.points import MachineState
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
# What a real machine adds: a job's fields with their rows, a curve's in the order of its rows, the
# forecasts in the order of theirs, and numbers with their names in the clock.
MACHINE_JOB_FIELDS = {
    "processors": state.HELD,
    "power": state.DRAWN,
    "restarting": state.RESTARTING,
    "width": state.ASKED,
    "estimate": state.ESTIMATE,
}
CURVE_FIELDS = "curve_processors", "curve_power", "curve_speed"
FORECAST_FIELDS = "budget_forecast", "price_forecast"
MACHINE_NUMBERS = {
    "total_processors": "processors",
    "restart": "restart",
    "forecast_step": "forecast_step",
}
MACHINE_FIELDS = (*MACHINE_JOB_FIELDS, *CURVE_FIELDS, *FORECAST_FIELDS, *MACHINE_NUMBERS)
NO_ESTIMATE = (
    "easy needs each job's estimate, or else its size, which clairvoyant=False (--non-clairvoyant) "
    "hides; give the jobs estimates, run it with sizes, or choose a rule such as tiresias."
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

    Only if `has_curves`, which is on a real machine:
        curve_processors, curve_power, curve_speed: shape (jobs, points), padded with zeros.
        processors, power, restarting: what each job holds and draws, and the rest of its restart.
        width, estimate: the processors that its user asked for, and the run time stated, or 0.
        total_processors, restart: the problem's. Without a limit, the first is infinite.
        price_forecast, budget_forecast: 24 values from now on, `forecast_step` apart.
    """

    curve_processors: FloatArray
    curve_power: FloatArray
    curve_speed: FloatArray
    processors: FloatArray
    power: FloatArray
    restarting: FloatArray
    width: FloatArray
    estimate: FloatArray
    total_processors: float
    restart: float
    price_forecast: FloatArray
    budget_forecast: FloatArray
    forecast_step: float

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
        machine: Mapping[str, Any] | None = None,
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
        self.has_curves = machine is not None
        if machine is not None:
            vars(self).update({name: machine[name] for name in MACHINE_FIELDS})

    if not TYPE_CHECKING:  # a type checker would take any name to be a field

        def __getattr__(self, name: str) -> Any:
            if name not in MACHINE_FIELDS:
                return object.__getattribute__(self, name)
            raise HiddenError(
                f"this policy reads queue.{name}, which only a real machine has; give it jobs "
                "with curves, such as those of the scenario elastic."
            )

    @classmethod
    def from_observation(cls, observation: Mapping[str, Any]) -> Queue:
        """The queue in one observation of an env that shows it, without the empty places."""
        is_active, per_job, system = read_observation(observation)
        if np.ndim(observation["active"]) > 1:
            raise ValueError(
                "observation must be the dict of one SpeedScaling-v0 env; "
                "from a batch, take {key: value[i] for key, value in observation.items()}."
            )
        return observed_queue(is_active, per_job, system, 0, read_machine(observation))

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
        "leaving out 'remaining'; run it with sizes, or choose an agent that needs none, such as "
        "equi, ppo or a run that was trained without them."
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


def read_machine(observation: Mapping[str, Any]) -> dict[str, FloatArray] | None:
    """After `read_observation`, the MACHINE_FIELDS of each env, if the observation has any."""
    if observation.keys().isdisjoint(CURVE_FIELDS):
        return None
    is_active = np.asarray(observation["active"]) > 0
    envs, points = is_active.shape[:-1], np.shape(observation.get("curve_speed", ()))[-1:]
    groups = (
        (MACHINE_JOB_FIELDS, is_active.shape, is_active),
        (CURVE_FIELDS, is_active.shape + points, is_active[..., None]),
        (FORECAST_FIELDS, (*envs, FORECAST_LENGTH), True),
        (MACHINE_NUMBERS, (*envs, 1), True),
    )
    read = {
        name: _read_key(observation, name, shape, is_read)
        for names, shape, is_read in groups
        for name in names
    }
    return read if envs else {name: values[None] for name, values in read.items()}


def _read_key(
    observation: Mapping[str, Any], key: str, shape: tuple[int, ...] | None, is_read: Any = True
) -> FloatArray:
    advice = "pass the observation as the env gives it"
    if key not in observation:
        raise ValueError(f"observation has no key {key!r}; {advice}.")
    try:
        values = np.asarray(observation[key], dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"observation[{key!r}] is not an array of numbers; {advice}.") from None
    if values.shape != shape if shape else values.ndim not in (1, 2):
        wanted = f"{shape}, to go with 'active'" if shape else "(max_jobs,) or (envs, max_jobs)"
        raise ValueError(f"observation[{key!r}] has shape {values.shape}, not {wanted}; {advice}.")
    if (is_bad := is_read & ~np.isfinite(values)).any():
        raise ValueError(
            f"observation[{key!r}] has {values[is_bad][0]} at {np.argwhere(is_bad)[0].tolist()}; "
            "every entry must be finite."
        )
    return values


def observed_queue(
    is_active: BoolArray,
    per_job: FloatArray,
    system: FloatArray,
    env: int,
    machine: dict[str, FloatArray] | None = None,
) -> Queue:
    """One env's queue, from what `read_observation` and `read_machine` gave."""
    fields: dict[str, Any] = {"remaining": None}
    if machine is not None:
        fields["machine"] = _observed_machine(machine, env, is_active[env])
    fields.update(zip(JOB_FIELDS, per_job[:, env].compress(is_active[env], axis=1), strict=False))
    fields.update(zip(SYSTEM_FIELDS, system[env, 1:].tolist(), strict=True))
    return Queue(length=int(system[env, 0]), **fields)


def _observed_machine(
    machine: dict[str, FloatArray], env: int, is_active: BoolArray
) -> dict[str, Any]:
    own: dict[str, Any] = {name: machine[name][env].copy() for name in FORECAST_FIELDS}
    own |= {name: machine[name][env, is_active] for name in (*MACHINE_JOB_FIELDS, *CURVE_FIELDS)}
    own |= {name: machine[name].item(env) for name in MACHINE_NUMBERS}
    return own | {"total_processors": own["total_processors"] or math.inf}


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


def unpack_machine(queue: Queue) -> MachineState | None:
    """The machine that goes with `unpack_queue`, in which each job is of its own kind."""
    if not queue.has_curves:
        return None
    curves = np.zeros((len(queue), len(CURVE_FIELDS), 1 + queue.curve_speed.shape[1]))
    for row, name in enumerate(CURVE_FIELDS):
        curves[:, row, 1:] = getattr(queue, name)
    return MachineState(
        curves, np.array([getattr(queue, name) for name in FORECAST_FIELDS], np.float64)
    )


def pack_queue(
    columns: FloatArray, now: state.Clock, clairvoyant: bool, machine: MachineState | None = None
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


def _machine_fields(columns: FloatArray, now: state.Clock, machine: MachineState) -> dict[str, Any]:
    kind = columns[state.KIND].astype(np.int64)
    return {
        **{name: columns[row].copy() for name, row in MACHINE_JOB_FIELDS.items()},
        **{name: machine.curves[kind, row, 1:] for row, name in enumerate(CURVE_FIELDS)},
        **dict(zip(FORECAST_FIELDS, machine.forecasts.copy(), strict=True)),
        **{name: float(now[in_clock]) for name, in_clock in MACHINE_NUMBERS.items()},
    }
