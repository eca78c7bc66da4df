"""From a table to a `Trace`: settle the columns, sift the rows, and keep the account."""

import dataclasses
import functools
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow.compute as pc

from speedgym.logs import names
from speedgym.logs.cells import Column, Values
from speedgym.logs.clock import MINUTES, unit_named
from speedgym.logs.columns import TOKENS, ColumnFinder, date_beside
from speedgym.logs.formats import sacct
from speedgym.logs.history import History, is_sorted, repeated_rows, unset_times
from speedgym.logs.options import ReadOptions, Shaping
from speedgym.logs.parser import Parser
from speedgym.logs.table import Table, value_counts
from speedgym.logs.trace import STEP, LeftOut, Recorded, Trace
from speedgym.support.arrays import BoolArray, FloatArray, IntArray
from speedgym.support.checks import AT_LEAST_ONE, LARGEST, NON_NEGATIVE, POSITIVE, Range
from speedgym.support.text import counted

# Such as [7], {'n1': 4}, 0-3, `1 5` or n[01-04]; but not `1 200`.
_LIST = re.compile(
    r".*[\[{(].*[\]})]|\d+(-\d+|[ ;](?!\d{3}\b)\d+)([ ,;-]\d+)*|\d+([ ,;]\d+)+-[\d ,;-]+"
)
_DATES = "If it is a date, give its spelling with --date-format, such as '%d/%m/%Y %H:%M'."
_WAYS_OUT = {
    **dict.fromkeys(("arrival", "start", "end"), _DATES),
    "run time": "Write run times as 5400, 01:30:00 or 1h30m, or name another with --run-time.",
    "size": "Write plain numbers, or name another column with --size.",
    "width": "Name another column with --width, or say --width none.",
    "alpha": "Name another column with --job-alpha, or say --job-alpha none.",
    "weight": "Name another column with --job-weight, or say --job-weight none.",
}


def trace_of(table: Table, options: ReadOptions, shaping: Shaping) -> Trace:
    """Requested times are read only for a real machine, so that they cannot get in the way."""
    loader = _Loader(table, options, shaping.has_curves, {})
    # A name such as `nodes` may head a list of them. Then the next best column is the width.
    while lists := loader.lists_for_width():
        loader = _Loader(table, options, shaping.has_curves, lists)
    with np.errstate(all="ignore"):  # cells such as 1e999 overflow, and their rows are left out
        return loader.trace(shaping)


class _Loader:
    """Drops rows, each for the first reason that applies to it."""

    def __init__(
        self, table: Table, options: ReadOptions, with_estimates: bool, lists: dict[int, ValueError]
    ) -> None:
        self._table, self._options, self._lists = table, options, lists
        finder = ColumnFinder(table, options, lists)
        self._found = found = finder.of_jobs(with_estimates)
        self._resource, self._recorded = finder.resource, finder.of_history(found)
        if lists and lists.keys() >= set(found.get("width", [])):
            raise next(iter(lists.values()))
        wanted = [at for some in found.values() for at in some] + list(self._recorded.values())
        wanted += [date for at in wanted if (date := date_beside(table, at)) is not None]
        self._rows = rows = table.select(wanted, options)
        used = [at for why, some in found.items() if why != "job_id" for at in some]
        self._parser = Parser(table, rows, options, used)
        self._history = History(table, self._parser, options, self._recorded)
        self._ids = self._parser.columns[found["job_id"][0]] if "job_id" in found else None
        self._kept: BoolArray = np.ones(rows.count, dtype=bool)
        self._left_out = {broken.reason: broken for broken in rows.broken}
        self._row_count = rows.count + sum(broken.count for broken in rows.broken)
        self._columns: dict[str, Any] = {}
        self._units: dict[str, str] = {}
        self._figures: dict[str, Any] = {}

    def lists_for_width(self) -> dict[int, ValueError] | None:
        """All that are known, each with its error; None if the width is none of them."""
        lists = dict(self._lists)
        for at in () if self._table.standard else self._found.get("width", ()):
            column = self._parser.columns[at]
            first = column.cells[:2000].to_pylist()
            rows = [row for row, text in enumerate(first) if _LIST.fullmatch(text.strip())]
            if 50 * len(rows) > len(first):
                lists[at] = column.error(rows[0], f", a list and not a count. {_WAYS_OUT['width']}")
                self._table.notes.append(f"{column.name} was passed over, as a list.")
        return lists if len(lists) > len(self._lists) else None

    def trace(self, shaping: Shaping) -> Trace:
        self._require_some()
        self._drop_steps()
        self._require_one_cluster()
        arrival, history, table = self._moments("arrival"), self._history, self._table
        self._columns["arrival"], self._units["arrival"] = arrival.column.name, arrival.unit
        user, users = history.users()
        jobs, rows = self._in_order(dataclasses.replace(self._jobs(arrival), user=user))
        date, zone = history.first_date(arrival, rows[0])
        return Trace(
            name=table.name,
            format=table.format,
            columns=self._columns,
            units=self._units,
            rows=self._row_count,
            recorded=jobs,
            left_out=tuple(self._left_out.values()),
            machine_size=table.machine_size,
            notes=tuple(dict.fromkeys(table.notes)),
            extra_figures=self._figures,
            _id_cells=self._ids.cells if self._ids else None,
            _job_rows=rows,
            shaping=shaping,
            format_title=table.title,
            first_arrival=date,
            time_zone=zone,
            encoding=table.encoding,
            users=users,
            partitions=history.partitions(rows),
        )

    def _jobs(self, arrival: Values) -> Recorded:
        """One for each row, of which those are dropped that are none."""
        run_time = self._run_time()
        wait = self._history.wait(arrival, run_time)
        flow_time = None if wait is None or run_time is None else wait + run_time
        if run_time is not None:
            self._drop_rounded_steps(arrival.numbers, run_time, flow_time)
            self._add_gpu_figures(arrival.numbers, run_time)
        size, width = self._size(), self._width()
        alpha = self._optional("job_alpha", AT_LEAST_ONE, "The run's alpha stands in")
        weight = self._optional("job_weight", POSITIVE, "A weight of 1 stands in")
        weight = None if weight is None else np.nan_to_num(weight, nan=1.0)
        self._require_some()
        held = self._history.held(arrival, flow_time, self._ids)
        recorded = self._estimate(run_time), wait, held
        measured: dict[str, Any] = {name: self._history.measured(name) for name in names.MEASURED}
        if think_time := self._history.values("think_time"):
            measured["think_time"] = think_time.numbers
        if measured["energy"] is not None:
            measured["node"] = self._history.first_nodes()
        jobs = Recorded(
            arrival.numbers, run_time, size, width, alpha, weight, *recorded, **measured
        )
        return self._with_reruns(jobs, flow_time)

    def _in_order(self, jobs: Recorded) -> tuple[Recorded, IntArray]:
        """The kept jobs by arrival, the first at 0, and each one's row. Ties keep their order."""
        rows, ids = np.arange(len(self._kept)), self._ids if self._table.format == "sacct" else None
        counts = sacct.task_counts(ids, self._kept) if ids else None
        if counts is not None:
            self._note_rows(counts > 1, "A range of tasks such as [1-3] counts as so many jobs")
        if counts is not None or not self._kept.all() or not is_sorted(jobs.arrival):
            rows = np.repeat(rows, self._kept if counts is None else self._kept * counts)
            rows = rows[np.argsort(jobs.arrival[rows], kind="stable")]
            jobs = jobs[rows]
        return dataclasses.replace(jobs, arrival=jobs.arrival - jobs.arrival[0]), rows

    def _drop(self, is_bad: BoolArray, reason: str, column: Column | None = None) -> None:
        if (dropped := is_bad & self._kept).any():
            row, count = int(dropped.argmax()), int(np.count_nonzero(dropped))
            value = column.text(row) if column else ""
            before = self._left_out.get(reason, LeftOut(reason, 0, self._rows.place(row), value))
            self._left_out[reason] = dataclasses.replace(before, count=before.count + count)
            self._kept &= ~is_bad

    def _note_rows(self, applies: BoolArray, assumption: str) -> None:
        if (applies := applies & self._kept).any():
            rows, place = counted(applies.sum(), "row"), self._rows.place(int(applies.argmax()))
            self._table.notes.append(f"{assumption} in {rows}, such as {place}.")

    def _require_some(self) -> None:
        if self._kept.any():
            return
        commonest = sorted(self._left_out.values(), key=lambda rows: -rows.count)[:3]
        reasons = "; ".join(map(str, commonest))
        is_ragged = re.match(r"[^(]* cells \(", reasons)
        way_out = " If the header does not fit, name every column with --columns." * bool(is_ragged)
        raise self._table.error(f"no usable job: {reasons or 'it has no rows of jobs'}.{way_out}")

    def _require_one_cluster(self) -> None:
        if (at := self._recorded.get("cluster")) is None:
            return
        clusters = value_counts(self._rows.cells[at].filter(self._kept))
        chosen = [self._table.named(name, "--where")[0] for name in self._options.where]
        if len(clusters) > 1 and at not in chosen:
            flag = self._options.flag("where", f"{self._table.names[at]}={next(iter(clusters))}")
            listed = names.listed(list(clusters))
            raise self._table.error(f"it holds the clusters {listed}. Choose one, as in {flag}.")

    def _drop_steps(self) -> None:
        if "steps" in self._recorded:
            ids = self._parser.columns[self._recorded["steps"]]
            self._drop(sacct.steps(ids, self._table.separator), STEP)

    def _drop_rounded_steps(
        self, arrival: FloatArray, run_time: FloatArray, flow_time: FloatArray | None
    ) -> None:
        """A spreadsheet turns the step 123.0 into 123. Unlike a rerun, it begins within its job."""
        if self._table.format != "sacct" or self._table.separator == "|" or not self._ids:
            return
        rows = np.flatnonzero(self._kept)
        ids = self._ids.cells.take(rows)
        is_again = np.asarray(pc.equal(ids[1:], ids[:-1]), dtype=bool)
        again, job = rows[1:][is_again], rows[:-1][is_again]
        is_within = arrival[again] < (arrival + (run_time if flow_time is None else flow_time))[job]
        if flow_time is None and not is_within.all():
            complaint = " again: a rerun, or a step whose .0 a spreadsheet cut off. Give sacct's"
            raise self._ids.error(again[is_within.argmin()], f"{complaint} own output, or Start.")
        self._drop(np.isin(np.arange(len(arrival)), again[is_within]), STEP)

    def _with_reruns(self, jobs: Recorded, flow_time: FloatArray | None) -> Recorded:
        """Each run of a job that was requeued is a job, which arrives as the one before it ends."""
        if not self._ids or self._table.format not in ("sacct", "pbs", "sge", "lsf"):
            return jobs
        again, before = repeated_rows(self._ids.cells, jobs.arrival, self._kept)
        if not again.size:
            return jobs
        later = np.zeros(len(self._kept))
        if jobs.wait is not None and flow_time is not None:
            later[again] = np.where(jobs.wait[again] >= flow_time[before], flow_time[before], 0)
            held = None if jobs.held is None else np.maximum(jobs.held - later, 0)
            arrival, wait = jobs.arrival + later, jobs.wait - later
            jobs = dataclasses.replace(jobs, arrival=arrival, wait=wait, held=held)
            self._note_rows(later > 0, "A job ran again, which counts as another job,")
        is_twice = np.zeros(len(later), dtype=bool)
        is_twice[again] = later[again] == 0
        self._note_rows(is_twice, "As if exports were joined, an id comes again, as another job,")
        return jobs

    def _agreed(self, purpose: str, read: Callable[[int], Values]) -> Values:
        """The values for a purpose. Equally usual columns must agree."""
        first, *others = map(read, self._found[purpose])
        name, flag, what = first.column.name, self._options.flag(purpose), _spoken(purpose)
        for other in others:
            theirs = other.numbers + (other.origin - first.origin)
            agree = np.isclose(first.numbers, theirs, rtol=1e-12, atol=1e-9, equal_nan=True)
            if (differ := ~agree & self._kept).any():
                row, is_twin = int(differ.argmax()), other.column.name == name
                way_out = "Rename one, as with --columns" if is_twin else f"Choose one with {flag}"
                rival = f"{other.column.name} is {other.column.text(row)!r}"
                raise first.column.error(
                    row, f" and {rival}; either could be the {what}. {way_out}."
                )
        kinds = ("width", "cpus", "gpus", "nodes") if purpose == "width" else (purpose,)
        rivals = [own for own in self._table.names if own not in name.split(" + ")]
        rivals = [own for own in rivals if any(names.rank(own, kind) is not None for kind in kinds)]
        is_fixed = self._table.format == "sacct" or self._table.standard
        if rivals and not is_fixed and not getattr(self._options, purpose):
            choice = f"{name} was taken as the {what}, rather than {names.listed(rivals)}"
            self._table.notes.append(f"{choice}; {flag} changes that.")
        return first

    def _within(
        self, values: Values, what: str, allowed: Range | None = POSITIVE, may_lack: bool = False
    ) -> FloatArray:
        """A few bad cells cost their rows. If most are bad, the column is not understood."""
        numbers, column = values.numbers, values.column
        if allowed and numbers.min() >= allowed.least and numbers.max() <= LARGEST:
            return numbers
        is_unknown, unreadable = np.isnan(numbers), values.unreadable & self._kept
        if np.count_nonzero(unreadable) > np.count_nonzero(~is_unknown & self._kept):
            complaint = f", which cannot be read as the {what}, nor can most of that column."
            raise column.error(int(unreadable.argmax()), f"{complaint} {_WAYS_OUT[what]}")
        self._drop(unreadable, f"the {what} is unreadable", column)
        is_delay = what == "run time" and self._table.format == "batsim"
        lack = "its profile gives no delay" if is_delay else f"the {what} is missing"
        self._drop(is_unknown & (not may_lack), lack, column)
        if allowed:
            numbers = numbers + values.origin
            self._drop((numbers < 1) & (allowed == AT_LEAST_ONE), f"the {what} is below 1", column)
            self._drop(numbers == -1, f"the {what} is unknown", column)
            self._drop(numbers < 0, f"the {what} is negative", column)
            self._drop((numbers == 0) & (allowed.least > 0), f"the {what} is 0", column)
            is_extreme = (numbers < allowed.least) | (numbers > LARGEST)
            self._drop(is_extreme, f"the {what} is too large or too small", column)
        return values.numbers

    def _moments(self, purpose: str) -> Values:
        def read(at: int) -> Values:
            column = self._parser.columns[at]
            if (row := column.first_shaped(sacct.RELATIVE_TIME)) is not None:
                raise column.error(row, ", with no date. Unset SLURM_TIME_FORMAT, and run sacct.")
            has_unit = "size" not in self._found
            return self._parser.moments(at, date_beside(self._table, at), has_unit=has_unit)

        values = self._agreed(purpose, read)
        self._within(values, purpose, None if values.unit.startswith("dates") else NON_NEGATIVE)
        if values.is_dated and self._table.format != "swf":
            self._drop(unset_times(values), f"the {purpose} is not set", values.column)
        return values

    def _run_time(self) -> FloatArray | None:
        if "run_time" in self._found:
            values = self._agreed("run_time", self._parser.durations)
            self._columns["run"], self._units["run"] = values.column.name, values.unit
            run_time = self._within(values, "run time")
            differs = self._history.differing(values, self._kept)
            self._note_rows(differs, f"{values.column.name} is not the end minus the start")
            return run_time
        if "start" not in self._found:
            return None
        start, end = self._moments("start"), self._moments("end")
        self._require_some()
        if (span := self._history.between(start, end)) is None:
            raise self._table.error(
                f"{start.column.name} is in {start.unit} and {end.column.name} in {end.unit}, so "
                "they cannot be subtracted. Name others with --start and --end, or --run-time."
            )
        self._drop(span < 0, "the end is before the start", end.column)
        suspended = " - Suspended" * bool(np.any(self._history.suspended))
        self._columns["run"] = f"{end.column.name} - {start.column.name}{suspended}"
        self._units["run"], span = end.unit, span - self._history.suspended
        return self._within(Values(end.column, span, end.unreadable), "run time")

    def _size(self) -> FloatArray | None:
        if "size" in self._found:
            values = self._agreed("size", self._parser.numbers)
            self._columns["size"] = values.column.name
            return self._within(values, "size")
        if not (terms := [self._parser.numbers(at) for at in self._found.get("size_terms", ())]):
            return None
        sizes = [self._within(term, "size", NON_NEGATIVE) for term in terms]
        size = self._within(dataclasses.replace(terms[0], numbers=np.sum(sizes, axis=0)), "size")
        summed = [term.column.name for term in terms]
        self._columns |= {"size": " + ".join(summed)} if self._options.size else {"tokens": summed}
        if not self._options.size:
            self._table.notes.append(f"A request's size is {' + '.join(summed)}.")
            self._figures |= {
                k: float(s[self._kept].sum()) for k, s in zip(TOKENS, sizes, strict=True)
            }
        return size

    def _width(self) -> FloatArray | None:
        if not (found := self._found.get("width")):
            if "run" in self._columns:
                self._table.notes.append("Every job has width 1; --width names a column of widths.")
            return None
        if names.key(self._table.names[found[0]]) in sacct.RESOURCE_LISTS:
            lists = self._found.get("gpu_lists", found) if self._resource == "gpus" else found
            width, self._columns["width"] = self._listed(lists, self._resource)
            self._drop(width == 0, f"it has no {self._columns['width']}")
            return width
        values = self._agreed("width", self._parser.numbers)
        self._columns["width"] = name = values.column.name
        for at in self._found.get("spare_width", ()):
            self._columns["width"] = f"{name} ({self._table.names[at]} if {name} is not positive)"
            spare = self._parser.numbers(at).numbers
            is_filled = (values.numbers <= 0) & (spare > 0)
            values.numbers = np.where(is_filled, spare, values.numbers)
            self._note_rows(is_filled, "Requested processors stand in for allocated ones")
        return self._within(values, "width")

    def _listed(self, positions: list[int], resource: str) -> tuple[FloatArray, str]:
        """A resource's counts and their name, from the first of these lists that tracks it."""
        counts = {at: sacct.resource_counts(self._rows.cells[at], resource) for at in positions}
        first = next((at for at in positions if counts[at].any()), positions[0])
        name = "gres/gpu" if resource == "gpus" else resource[:-1]
        return counts[first], f"{name} in {self._table.names[first]}"

    def _add_gpu_figures(self, arrival: FloatArray, run_time: FloatArray) -> None:
        if "gpu_lists" not in self._found or self._options.width:
            return
        gpus, name = self._listed(self._found["gpu_lists"], "gpus")
        if (rows := np.flatnonzero(self._kept & (gpus > 0))).size:
            figures = Recorded(arrival, run_time, width=gpus)[rows].figures()
            columns = self._columns | {"width": name}
            self._figures["by_gpu"] = {"rows": self._row_count, **figures, "columns": columns}
            instead = f"--width gpus replays the {counted(len(rows), 'job')} with GPUs instead"
            self._table.notes.append(f"GPUs are not counted; {instead}.")

    def _optional(self, purpose: str, allowed: Range, stand_in: str) -> FloatArray | None:
        if purpose not in self._found:
            return None
        values = self._agreed(purpose, self._parser.numbers)
        self._columns[_spoken(purpose)] = values.column.name
        numbers = self._within(values, _spoken(purpose), allowed, may_lack=True)
        self._note_rows(np.isnan(numbers), f"{stand_in} for a missing one")
        return numbers

    def _estimate(self, run_time: FloatArray | None) -> FloatArray | None:
        """A job with none, or with one such as UNLIMITED or -1, gets 0."""
        if "estimate" not in self._found:
            return None
        name, given = self._table.names[self._found["estimate"][0]], self._options.estimate_unit
        key = names.key(name)
        is_slurms = key == "timelimitraw" or (key, self._table.format) == ("timelimit", "sacct")
        unit = unit_named("estimate_unit", given) if given else names.unit_in(name)
        unit = unit or (MINUTES if is_slurms else None)
        read = functools.partial(self._parser.durations, unit=unit, option="estimate_unit")
        values = self._agreed("estimate", read)
        self._columns["estimate"], self._units["estimate"] = values.column.name, values.unit
        is_given = (values.numbers > 0) & (values.numbers <= LARGEST) & self._kept
        self._note_rows(~is_given, "There is no requested time")
        is_stated = unit or self._table.standard or "spelled" in values.unit
        if run_time is not None and not is_stated:
            ratio = np.where(is_given, run_time / values.numbers, 0)
            if max(2 * (ratio > 1).sum(), 4 * (ratio > 2).sum()) > is_given.sum():
                way_out = "Give its unit, as in --estimate-unit min, or say --estimate none."
                complaint = f", and in {values.unit}, many jobs would overrun it. {way_out}"
                raise values.column.error(int(ratio.argmax()), complaint)
        return np.where(is_given, values.numbers, 0.0)


def _spoken(purpose: str) -> str:
    return purpose.removeprefix("job_").replace("_", " ")
