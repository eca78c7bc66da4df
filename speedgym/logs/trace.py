"""A job log once it is read: its jobs, and the account of how they were found."""

from __future__ import annotations

import dataclasses
import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from speedgym.logs.options import Shaping
from speedgym.support import checks
from speedgym.support.arrays import FloatArray, IntArray
from speedgym.support.text import counted

DEFAULT_ALPHA = 1.25
_ROUNDING_SECONDS = 1e-6
STEP = "it is a step of a job"


@dataclass(frozen=True)
class LeftOut:
    """Rows that are not jobs, for one reason.

    Attributes:
        place: where the first of them is, such as "line 14".
        value: the cell at fault there, if there is one.
    """

    reason: str
    count: int
    place: str
    value: str = ""

    def __str__(self) -> str:
        example = f"{self.place}: {self.value!r}" if self.value else self.place
        return f"{counted(self.count, 'row')} left out because {self.reason} ({example})"


@dataclass(frozen=True, eq=False)
class Recorded:
    """What a log says of each job, in order of arrival. Arrays have shape (jobs,).

    Attributes:
        arrival: seconds after the first arrival.
        run_time: in seconds; None if the log gives sizes.
        size: None if the log gives run times.
        width: processors; None if the log does not say, which counts as 1.
        wait: the seconds from arrival to end in which it did not run; NaN where that is unknown.
        alpha: the job's own; NaN where it has none.
        estimate: the requested time in seconds, or 0; read only for a real machine, or by name.
        held: the seconds from arrival until it was eligible to start; NaN where that is unknown.
        think_time: those of them that came after the end of a job that it had to wait for.
        energy: as measured, in joules; NaN where that is unknown.
        power: what a processor of it draws above idle, over the mean; only a what-if sets it.
        user: its position in the trace's `users`, or -1.
        node: a number for the first node that it ran on, or -1; read only beside `energy`.
    """

    arrival: FloatArray
    run_time: FloatArray | None = None
    size: FloatArray | None = None
    width: FloatArray | None = None
    alpha: FloatArray | None = None
    weight: FloatArray | None = None
    estimate: FloatArray | None = None
    wait: FloatArray | None = None
    held: FloatArray | None = None
    energy: FloatArray | None = None
    user: IntArray | None = None
    think_time: FloatArray | None = None
    node: IntArray | None = None
    power: FloatArray | None = None

    def __getitem__(self, rows: slice | IntArray) -> Recorded:
        present = {name: array for name, array in vars(self).items() if array is not None}
        return Recorded(**{name: array[rows] for name, array in present.items()})

    def alphas(self, default: float) -> FloatArray | None:
        return None if self.alpha is None else np.where(np.isnan(self.alpha), default, self.alpha)

    def sizes(self, alpha: float) -> FloatArray:
        """The work that takes each job its recorded time on its recorded processors."""
        if self.size is not None:
            return self.size
        assert self.run_time is not None
        if self.width is None:
            return self.run_time
        own = self.alphas(alpha)
        return self.run_time * self.width ** (1 / (alpha if own is None else own))

    def processor_seconds(self) -> float:
        """The sum of run time * width; for sizes, the time that they take on one processor."""
        if self.run_time is None or self.width is None:
            return float(self.sizes(1).sum())
        return float((self.run_time * self.width).sum())

    def starts_and_ends(self) -> tuple[FloatArray, FloatArray]:
        """A job with no known wait is taken to have started at once."""
        start = self.arrival + (0 if self.wait is None else np.nan_to_num(self.wait))
        return start, start + (self.sizes(1) if self.run_time is None else self.run_time)

    def most_in_use(self) -> float | None:
        """The most processors that were in use at once. None if no start was recorded."""
        if self.wait is None or self.run_time is None or not (started := self.wait >= 0).any():
            return None
        width = np.ones(len(started)) if self.width is None else self.width
        start = (self.arrival + self.wait)[started]
        # A job that starts as another ends must not overlap it by a rounding error.
        end = start + self.run_time[started] - _ROUNDING_SECONDS
        changes = np.concatenate([-width[started], width[started]])
        in_use = changes[np.argsort(np.concatenate([end, start]), kind="stable")].cumsum()
        return float(max(in_use.max().round(6), width.max()))

    def figures(self) -> dict[str, Any]:
        span = float(np.ptp(self.arrival))
        figures = {"usable": len(self.arrival), "span_seconds": span}
        if self.run_time is None:
            return figures | {"total_size": self.processor_seconds()}
        run_seconds = float(self.run_time.sum())
        return figures | {"run_seconds": run_seconds, "width_seconds": self.processor_seconds()}


@dataclass(frozen=True, eq=False)
class Trace:
    """A job log's usable jobs, and what was read, assumed and left out.

    Attributes:
        name: the file, as it was given.
        format: such as "swf", "sacct", "batsim", "csv", "json" or "dataframe".
        columns: the column that served for each purpose.
        units: how the times were read, for "arrival" and "run".
        rows: data rows, usable or not. Blank lines, comments and headers are not rows.
        recorded: the usable jobs.
        machine_size: the processors of the machine, if the log states them.
        notes: every assumption made in reading, a sentence each.
        extra_figures: those of one kind of log, such as "context_tokens".
        shaping: the windows, load scaling and split that were asked for.
        format_title: the format in words.
        first_arrival: its date, if the log tells. It has no zone if the log's dates have none.
        time_zone: that of the log's own clock, if it is known.
        encoding: that of the file, if it is text.
        users: the names of those that `recorded.user` numbers.
        partitions: the usable jobs of each partition or queue, the largest first.
    """

    name: str
    format: str
    columns: Mapping[str, Any]
    units: Mapping[str, str]
    rows: int
    recorded: Recorded = field(repr=False)
    left_out: tuple[LeftOut, ...]
    machine_size: float | None
    notes: tuple[str, ...]
    extra_figures: Mapping[str, Any]
    _id_cells: Any = field(repr=False)
    _job_rows: IntArray = field(repr=False)
    shaping: Shaping = field(default_factory=Shaping)
    format_title: str = ""
    first_arrival: dt.datetime | None = None
    time_zone: str | None = None
    encoding: str | None = None
    users: tuple[str, ...] = field(default=(), repr=False)
    partitions: Mapping[str, int] = field(default_factory=dict)

    @property
    def usable(self) -> int:
        return len(self.recorded.arrival)

    @property
    def step_rows(self) -> int:
        return sum(rows.count for rows in self.left_out if rows.reason == STEP)

    @cached_property
    def ids(self) -> list[str]:
        """The log's own id of each usable job, or else its number among the rows, from 1."""
        return list(self.packed_ids(slice(None)).to_pylist())

    def packed_ids(self, jobs: slice) -> Any:
        """The ids of some jobs as an Arrow array, which takes a tenth of a list's memory."""
        import pyarrow as pa
        import pyarrow.compute as pc

        rows = self._job_rows[jobs]
        if self._id_cells is None:
            return pa.array(rows + 1).cast(pa.string())
        return pc.utf8_trim_whitespace(self._id_cells.take(rows))

    @cached_property
    def default_machine(self) -> tuple[float, str]:
        """The processors that the log is replayed on by default, and where that comes from."""
        if self.machine_size:
            return self.machine_size, "the machine size that the log states"
        if peak := self.recorded.most_in_use():
            return peak, "the most processors that the log had in use at once"
        if self.recorded.width is None:
            return 1.0, "one processor"
        return float(self.recorded.width.max()), "the log's widest job"

    @property
    def default_budget(self) -> float:
        return self.default_machine[0]

    def load(self, power_budget: float | None = None) -> float | None:
        """The share of the budget that the jobs took as recorded. None if all arrive at once."""
        budget = checks.optional_number("power_budget", power_budget, checks.POSITIVE)
        offered = float(self.recorded.arrival[-1]) * (budget or self.default_budget)
        return self.recorded.processor_seconds() / offered if offered > checks.SMALLEST else None

    def wait_figures(self) -> dict[str, float] | None:
        """How many jobs have a recorded wait, and its mean and longest in seconds."""
        if (waits := self.recorded.wait) is None or not (known := waits[waits >= 0]).size:
            return None
        return {"jobs": len(known), "mean": float(known.mean()), "longest": float(known.max())}

    def figures(self) -> dict[str, Any]:
        """The counts and sums that sum the log up."""
        steps = {"step_rows": self.step_rows} if self.format == "sacct" else {}
        return {"rows": self.rows, **self.recorded.figures(), **steps, **self.extra_figures}

    def left_out_notes(self) -> list[str]:
        return [f"{rows}." for rows in self.left_out]

    def noting(self, notes: list[str], **columns: Any) -> Trace:
        """With more notes, and with these columns of `recorded` replaced."""
        recorded = dataclasses.replace(self.recorded, **columns)
        return dataclasses.replace(self, recorded=recorded, notes=(*self.notes, *notes))

    def shaped(self, shaping: Shaping) -> Trace:
        return dataclasses.replace(self, shaping=shaping)
