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
from speedgym.model import checks
from speedgym.support.arrays import BoolArray, FloatArray, IntArray

DEFAULT_ALPHA = 1.25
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
    """

    arrival: FloatArray
    run_time: FloatArray | None = None
    size: FloatArray | None = None
    width: FloatArray | None = None
    alpha: FloatArray | None = None
    weight: FloatArray | None = None
    estimate: FloatArray | None = None
    wait: FloatArray | None = None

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

    def figures(self) -> dict[str, Any]:
        span = float(self.arrival[-1] - self.arrival[0])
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

    @property
    def default_budget(self) -> float:
        """The machine size that the log states, or else its widest job."""
        width = self.recorded.width
        return self.machine_size or (1.0 if width is None else float(width.max()))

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
        return {"rows": self.rows, **self.recorded.figures(), **self.extra_figures}

    def left_out_notes(self) -> list[str]:
        return [f"{rows}." for rows in self.left_out]

    def shaped(self, shaping: Shaping) -> Trace:
        return dataclasses.replace(self, shaping=shaping)


def in_order(everything: Recorded, kept: BoolArray) -> tuple[Recorded, IntArray]:
    """The kept jobs by arrival, the first at 0, and the row of each. Ties keep the log's order."""
    rows, arrival = np.flatnonzero(kept), everything.arrival[kept]
    first = arrival.min()
    everything = dataclasses.replace(everything, arrival=everything.arrival - first)
    if (arrival[1:] < arrival[:-1]).any():
        rows = rows[_nearly_sorting(arrival - first)]
    elif kept.all():
        return everything, rows
    jobs = everything[rows]
    if (jobs.arrival[1:] >= jobs.arrival[:-1]).all():
        return jobs, rows
    finish = np.argsort(jobs.arrival, kind="stable")
    return jobs[finish], rows[finish]


def _nearly_sorting(arrival: FloatArray) -> IntArray:
    """A stable order by all but the last bits of each time, at a fifth of argsort's cost.

    Floats from 0 up sort as their bits do, so the index can ride in place of those last bits.
    """
    index_bits = (1 << len(arrival).bit_length()) - 1
    keys = arrival.view(np.int64) & ~index_bits | np.arange(len(arrival))
    return np.sort(keys) & index_bits


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
