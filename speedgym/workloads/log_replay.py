"""A job log as episodes, and as a scenario with its defaults."""

from __future__ import annotations

import dataclasses
import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from speedgym.logs import load_trace
from speedgym.logs.options import Shaping
from speedgym.logs.trace import DEFAULT_ALPHA, Recorded, Trace
from speedgym.model.curve import Curves
from speedgym.model.jobs import JOB_NUMBERS, ONLY_WITH_CURVES, Jobs
from speedgym.model.piecewise import Piecewise
from speedgym.model.problem import Problem
from speedgym.support import checks
from speedgym.support.arrays import FloatArray, IntArray
from speedgym.support.text import counted
from speedgym.workloads.log_curves import RESTART_SECONDS, curves_of, machine_notes, whole_widths
from speedgym.workloads.scenarios import Replay, Scenario, keys_of


class TraceReplay(Replay):
    """A log's episodes. It keeps what was recorded, so that any alpha can convert it anew."""

    recorded: Recorded  # with arrivals counted from the start of their episode
    _bounds: IntArray  # episode i has the jobs from _bounds[i] up to _bounds[i + 1]
    _ids: Any
    _alpha: float
    _curves: Curves | None  # on a real machine

    def __init__(
        self,
        recorded: Recorded,
        bounds: IntArray,
        ids: Any,
        alpha: float,
        curves: Curves | None = None,
    ) -> None:
        alpha = checks.number("alpha", alpha, checks.AT_LEAST_ONE)
        vars(self).update(recorded=recorded, _bounds=bounds, _ids=ids, _alpha=alpha, _curves=curves)
        super().__init__(tuple(map(self._jobs, map(slice, bounds[:-1], bounds[1:]))))

    def _jobs(self, rows: slice) -> Jobs:
        """A job's field that the log recorded under the same name goes with it."""
        part, alpha = self.recorded[rows], self._alpha
        fields: dict[str, Any] = {name: getattr(part, name, None) for name in JOB_NUMBERS}
        fields |= {"size": part.sizes(alpha), "alpha": part.alphas(alpha)}
        if self._curves is None:
            return Jobs(part.arrival, **{k: fields[k] for k in fields if k not in ONLY_WITH_CURVES})
        run_time = fields["size"] if part.run_time is None else part.run_time
        fields |= {"size": run_time, "width": whole_widths(part), "curve": self._curves[rows]}
        return Jobs(part.arrival, **fields)

    @classmethod
    def of(cls, trace: Trace, alpha: float, with_ids: bool = True) -> TraceReplay:
        """The episodes that the trace's options ask for: split, then cut, then scaled."""
        part = _part(trace)
        recorded = trace.recorded[part]
        bounds, arrival = _windows(recorded.arrival, trace.shaping)
        if trace.shaping.load_scale is not None:
            arrival = arrival / trace.shaping.load_scale
        ids = trace.packed_ids(part) if with_ids else None
        curves = curves_of(trace, recorded) if trace.shaping.has_curves else None
        return cls(dataclasses.replace(recorded, arrival=arrival), bounds, ids, alpha, curves)

    def job_ids(self, episode_number: int) -> Sequence[str]:
        """The log's own ids, in the order of that episode's jobs."""
        last = len(self.episodes) - 1
        number = checks.whole_number("episode_number", episode_number, least=0, most=last)
        first, beyond = self._bounds[number : number + 2].tolist()
        return list(self._ids[first:beyond].to_pylist())

    def waits(self, episode_number: int) -> FloatArray | None:
        """Those that the log recorded, in the order of that episode's jobs."""
        first, beyond = self._bounds[episode_number : episode_number + 2]
        return None if self.recorded.wait is None else self.recorded.wait[first:beyond]

    def with_alpha(self, alpha: float) -> TraceReplay:
        recorded = dataclasses.replace(self.recorded, alpha=None)
        return TraceReplay(recorded, self._bounds, self._ids, alpha, self._curves)

    @property
    def weights_reveal_sizes(self) -> bool:
        weight = self.recorded.weight
        if weight is None or weight.min() == weight.max():
            return False
        products = weight * np.concatenate([jobs.size for jobs in self.episodes])
        return bool(np.allclose(products, products[0], rtol=1e-3, atol=0))

    def __reduce__(self) -> tuple[Any, ...]:
        return TraceReplay, (self.recorded, self._bounds, self._ids, self._alpha, self._curves)

    def __repr__(self) -> str:
        jobs, episodes = counted(self._bounds[-1], "job"), counted(len(self.episodes), "episode")
        return f"<TraceReplay of {jobs} in {episodes}>"


def episode_starts(trace: Trace, workload: TraceReplay) -> FloatArray:
    """When the time 0 of each of the trace's episodes is, after the log's first arrival."""
    firsts = workload._bounds[:-1]
    since_start = workload.recorded.arrival[firsts] * (trace.shaping.load_scale or 1)
    return np.asarray(trace.recorded.arrival[_part(trace)][firsts] - since_start)


def _part(trace: Trace) -> slice:
    """The past or the future. Jobs that arrive together stay on one side."""
    split, arrival = trace.shaping.split, trace.recorded.arrival
    if split is None:
        return slice(None)
    moment = arrival[min(max(round(split * len(arrival)), 1), len(arrival) - 1)]
    cut = int(np.searchsorted(arrival, moment, side="left" if moment > 0 else "right"))
    if cut == len(arrival):
        raise ValueError(f"{trace.name}: its jobs all arrive at once, so split cannot part them.")
    return slice(cut) if trace.shaping.part == "past" else slice(cut, None)


def _windows(arrival: FloatArray, shaping: Shaping) -> tuple[IntArray, FloatArray]:
    """The episodes' bounds, and each arrival counted from the start of its episode."""
    arrival = arrival - arrival[0]
    if shaping.window:
        # Counting from the window's edge keeps a daily budget or price in step across windows.
        number, since_edge = np.divmod(arrival, shaping.window)
        return np.flatnonzero(np.diff(number, prepend=-1, append=np.inf)), since_edge
    if shaping.window_jobs:
        firsts = np.arange(0, len(arrival), min(shaping.window_jobs, len(arrival)))
        bounds = np.append(firsts, len(arrival))
        return bounds, arrival - np.repeat(arrival[firsts], np.diff(bounds))
    return np.array([0, len(arrival)]), arrival


_CALENDAR_NOTE = (
    "A changing budget or price starts with each episode, at the first arrival or the window's "
    "edge: not at midnight, and not on a date of the log. --cap and --price go by its clock."
)


@dataclass(frozen=True)
class TraceScenario(Scenario):
    """A log's scenario. It drops its note on a default once that default is overridden."""

    trace: Trace = dataclasses.field(kw_only=True, repr=False, compare=False)

    def for_tuning(self) -> TraceScenario | None:
        """The past, if this is the future."""
        trace, future = self.trace, self.workload
        if trace.shaping.split is None or trace.shaping.part != "future":
            return None
        assert isinstance(future, TraceReplay)
        trace = trace.shaped(dataclasses.replace(trace.shaping, part="past"))
        past = TraceReplay.of(trace, future._alpha)
        if future.recorded.alpha is None and past.recorded.alpha is not None:
            past = past.with_alpha(future._alpha)
        return dataclasses.replace(self, workload=past, trace=trace)

    def job_keys(self) -> IntArray:
        """As recorded, so that no alpha, window or machine changes them."""
        jobs = self.trace.recorded[_part(self.trace)]
        return keys_of(jobs.arrival, jobs.sizes(1) if jobs.run_time is None else jobs.run_time)

    def _notes_after(self, changes: Mapping[str, object]) -> tuple[str, ...]:
        stale = tuple(map(_not_given, changes))
        notes = tuple(note for note in self.notes if not note.startswith(stale))
        is_changing = any(isinstance(value, Piecewise) for value in changes.values())
        return (*notes, _CALENDAR_NOTE) if is_changing and _CALENDAR_NOTE not in notes else notes


def trace_scenario(trace: Trace, name: str) -> Scenario:
    """The log's episodes against the default problem, with a note for all that is assumed."""
    workload = TraceReplay.of(trace, DEFAULT_ALPHA)
    notes = (
        *trace.left_out_notes(),
        *trace.notes,
        *_shaping_notes(trace, workload),
        *(machine_notes(trace) if trace.shaping.has_curves else _ideal_notes(trace)),
        *_default_notes(trace),
    )
    problem = Problem(DEFAULT_ALPHA, trace.default_budget, 0)
    if trace.shaping.has_curves:
        processors = math.ceil(trace.default_budget)
        problem = Problem(DEFAULT_ALPHA, processors, 0, processors, RESTART_SECONDS)
    return TraceScenario(workload, problem, name, notes, trace=trace)


def _shaping_notes(trace: Trace, workload: TraceReplay) -> list[str]:
    shaping, notes = trace.shaping, []
    if shaping.split is not None:
        kept = sum(map(len, workload.episodes))
        which = "first" if shaping.part == "past" else "last"
        notes.append(
            f"Only the {shaping.part} is used: the {which} {kept:,} of {trace.usable:,} jobs."
        )
    if shaping.has_windows:
        most_jobs = shaping.window_jobs
        length = counted(most_jobs, "job") if most_jobs else f"{shaping.window:.10g} s"
        notes.append(
            f"The jobs are cut into {counted(len(workload.episodes), 'window')} of up to {length}. "
            "Each is an episode that starts with an empty queue; an empty window is none."
        )
    if shaping.load_scale is not None:
        notes.append(f"Arrivals come {shaping.load_scale:g} times as fast as recorded.")
    return notes


def _ideal_notes(trace: Trace) -> list[str]:
    own_alpha = "" if trace.recorded.alpha is None else " for a job without its own"
    return [
        "Sizes are used as they are: a job of size 1 takes one second on one processor."
        if trace.recorded.run_time is None
        else "A job's size is run time × width^(1/alpha), so on its recorded processors it "
        "takes its recorded time.",
        "Arrivals are shifted to start at 0. One unit of power is one processor, and a job may "
        "be given more processors than it recorded; --rigid forbids that.",
        f"{_not_given('alpha')} {DEFAULT_ALPHA}{own_alpha}.",
    ]


def _default_notes(trace: Trace) -> list[str]:
    processors, origin = trace.default_machine
    load = (trace.load() or 0) * (trace.shaping.load_scale or 1)
    overload = (
        f" The log's load is {load:,.2f} times that, so queues will grow." if load > 1 else ""
    )
    size = f"{processors:g}, {origin}.{overload}"
    limits = [f"{_not_given('power_budget')} {size}"]
    if trace.shaping.has_curves:
        limits = [
            f"{_not_given('processors')} {size}",
            f"{_not_given('restart')} {RESTART_SECONDS:g} s.",
        ]
    return [*limits, f"{_not_given('energy_weight')} 0: only flow time counts."]


def _not_given(name: str) -> str:
    spoken = {"processors": "number of processors", "restart": "restart time"}.get(name, name)
    return f"No {spoken.replace('_', ' ')} was given, so it is"


def read_trace(source: Any, alpha: float = DEFAULT_ALPHA, **options: Any) -> Jobs:
    """A job log's jobs in order of arrival, the first at time 0.

    A job's size is its run time * width ** (1 / alpha), with its own alpha if the log gives one.
    With `rigid`, `throttle` or `shrink`, it has a curve, and its size is its run time.
    A warning tells of jobs that were left out. `source` and `options` are those of `load_trace`.
    """
    trace = load_trace(source, **options)
    if trace.shaping.has_windows:
        raise ValueError(
            "read_trace gives one set of jobs, and windows make many; "
            "pass window or window_jobs to speedgym.scenario."
        )
    if trace.usable + trace.step_rows < trace.rows:
        warnings.warn(f"{trace.name}: {' '.join(trace.left_out_notes())}", stacklevel=2)
    return TraceReplay.of(trace, alpha, with_ids=False).episodes[0]
