"""From a table to a `Trace`: settle the columns, sift the rows, and keep the account."""

import re
import shlex
from collections.abc import Callable
from typing import Any

import numpy as np

from speedgym.logs import history, names
from speedgym.logs.cells import Column, Values, cell_error
from speedgym.logs.formats import sacct
from speedgym.logs.formats.detection import open_table
from speedgym.logs.interpreter import Interpreter, unset_times
from speedgym.logs.options import Reading, flag
from speedgym.logs.plan import TOKENS, Plan, is_resource_list, make_plan
from speedgym.logs.row_filter import RowFilter
from speedgym.logs.table import Rows, Table
from speedgym.logs.trace import STEP, Recorded, Trace, counted, in_order
from speedgym.model.checks import AT_LEAST_ONE, LARGEST, NON_NEGATIVE, POSITIVE, Range
from speedgym.support.arrays import BoolArray, FloatArray, IntArray

_TRES_NAMES = {"cpus": "cpu", "gpus": "gres/gpu", "nodes": "node"}
# Such as [7], {'n1': 4}, 0-3, `1 5` or n[01-04]; but not `1 200`.
_LIST = re.compile(
    r".*[\[{(].*[\]})]|\d+(-\d+|[ ;](?!\d{3}\b)\d+)([ ,;-]\d+)*|\d+([ ,;]\d+)+-[\d ,;-]+"
)
_CELLS_TO_JUDGE, _STRAY_CELLS = 2000, 0.02
_OVERRUNS = 0.25  # of the jobs: with more, their requested times are in doubt


def load(source: Any, options: Reading, with_estimates: bool = False) -> Trace:
    """Requested times are read only if asked for, so that they cannot get in the way otherwise."""
    with open_table(source, options.columns, options.encoding) as table:
        plan, rows = _read(table, options, with_estimates or bool(options.estimate))
    # Cells such as 1e999 overflow, and the row filter then leaves their rows out.
    with np.errstate(all="ignore"):
        return _Loader(table, rows, plan, options).trace()


def _read(table: Table, options: Reading, with_estimates: bool) -> tuple[Plan, Rows]:
    """A name such as `nodes` may head a list of them. Then the next best column is the width."""
    lists: dict[int, ValueError] = {}
    notes = list(table.notes)
    while True:
        table.notes[:] = notes
        plan = make_plan(table, options, with_estimates, lists)
        widths = plan.candidates.get("width", [])
        if lists and (not widths or lists.keys() >= set(widths)):
            raise next(iter(lists.values()))
        table.dispensable.update(plan.dispensable(table))
        rows = table.read(plan.wanted(table))
        found = {at: error for at in widths if (error := _list_error(table, rows, at))}
        if not found:
            listed = names.listed([table.names[at] for at in lists])
            table.notes += [f"{listed}: passed over, as a list and not a count."] * bool(lists)
            return plan, rows
        lists |= found


def _list_error(table: Table, rows: Rows, position: int) -> ValueError | None:
    if table.standard or is_resource_list(table, position):
        return None
    texts = rows.cells[position][:_CELLS_TO_JUDGE].to_pylist()
    found = [row for row, text in enumerate(texts) if _LIST.fullmatch(text.strip())]
    if len(found) <= len(texts) * _STRAY_CELLS:
        return None
    return table.error(
        f"{table.names[position]} is {texts[found[0]][:40]!r}, a list and not a count. Name a "
        "column of counts with --width, or say --width none.",
        rows.place(found[0]),
    )


class _Loader:
    def __init__(self, table: Table, rows: Rows, plan: Plan, options: Reading) -> None:
        self._table, self._rows, self._plan, self._options = table, rows, plan, options
        self._filter = RowFilter(table, rows)
        self._filter.require_some()
        self._interpreter = Interpreter(table, rows, options, plan.converted(table))
        self._columns: dict[str, Any] = {}
        self._units: dict[str, str] = {}
        self._figures: dict[str, Any] = {}
        self._record: dict[str, Values | None] = {}
        self._size_terms: list[FloatArray] = []
        self._row_count = rows.count + sum(broken.count for broken in rows.broken)

    def trace(self) -> Trace:
        self._drop_steps()
        arrivals = self._arrival()
        arrival, run_time, size = arrivals.numbers, self._run_time(), self._size()
        self._add_gpu_figures(arrival, run_time)
        width = self._width()
        alpha = self._optional("job_alpha", AT_LEAST_ONE, "The run's alpha stands in")
        weight = self._optional("job_weight", POSITIVE, "A weight of 1 stands in")
        weight = None if weight is None else np.where(np.isnan(weight), 1.0, weight)
        estimate = self._estimate(run_time)
        self._filter.require_some()
        self._note_repeats(arrival)
        wait = self._wait(arrivals)
        everything = Recorded(arrival, run_time, size, width, alpha, weight, estimate, wait)
        if "tokens" in self._columns:
            sums = (float(term[self._filter.kept].sum()) for term in self._size_terms)
            self._figures |= dict(zip(TOKENS, sums, strict=True))
        recorded, job_rows = self._with_tasks(*in_order(everything, self._filter.kept))
        date, zone = history.first_date(self._table, arrivals, self._filter.kept, self._options)
        id_columns = self._plan.candidates.get("job_id")
        return Trace(
            self._table.name,
            self._table.format,
            self._columns,
            self._units,
            self._row_count,
            recorded,
            tuple(self._filter.left_out),
            self._table.machine_size,
            tuple(self._table.notes),
            self._figures,
            self._rows.cells[id_columns[0]] if id_columns else None,
            job_rows,
            format_title=self._table.title,
            first_arrival=date,
            time_zone=zone,
        )

    def _with_tasks(self, recorded: Recorded, job_rows: IntArray) -> tuple[Recorded, IntArray]:
        is_sacct = self._table.format == "sacct"
        counts = sacct.task_counts(self._table, self._rows, self._filter.kept) if is_sacct else None
        if counts is None:
            return recorded, job_rows
        self._note_rows(counts > 1, "A range of tasks such as [1-3] counts as so many jobs")
        jobs = np.repeat(np.arange(len(job_rows)), counts[job_rows])
        return recorded[jobs], job_rows[jobs]

    def _recorded(self, purpose: str) -> Values | None:
        """A column that no job needs, so that a fault in it costs only a note."""
        if purpose not in self._record and (at := self._plan.record.get(purpose)) is not None:
            self._record[purpose], notes = None, list(self._table.notes)
            date = self._plan.dates.get(at)
            for position in [at] if date is None else [at, date]:
                self._interpreter.admit(position)
            try:
                is_moment = purpose in ("start", "end")
                read = self._interpreter
                self._record[purpose] = read.moments(at, date) if is_moment else read.lengths(at)
            except ValueError as error:
                notes.append(f"{self._table.names[at]} was passed over: {error}")
            self._table.notes[:] = notes
        return self._record.get(purpose)

    def _wait(self, arrival: Values) -> FloatArray | None:
        given = self._recorded("start") or self._recorded("wait")
        if given is None:
            return None
        wait = history.between(arrival, given) if "start" in self._record else given.numbers
        if wait is None or not ((wait >= 0) & self._filter.kept).any():
            return None
        return np.where((wait >= 0) & (wait <= LARGEST), wait + self._suspended(), np.nan)

    def _suspended(self) -> FloatArray | float:
        values = self._recorded("suspended")
        return 0.0 if values is None else np.where(values.numbers > 0, values.numbers, 0.0)

    def _check_against_span(self, run_time: Values) -> None:
        """A column called duration may include the wait, or be in another unit."""
        if not {"start", "end"} <= self._plan.record.keys():
            return
        start, end = self._recorded("start"), self._recorded("end")
        if not (start and end) or (span := history.between(start, end)) is None:
            return
        span = np.where(unset_times(start), np.nan, span) if start.is_dated else span
        differs, is_many = history.differing(run_time, span, self._filter.kept)
        own, first, last = (shlex.quote(each.column.name) for each in (run_time, start, end))
        if is_many:
            row = int(differs.argmax())
            first, last = (name.rpartition(" + ")[2].strip("'") for name in (first, last))
            raise cell_error(
                self._table,
                run_time.column,
                row,
                f", but from its start to its end are {span[row]:.10g} s, and the two differ in "
                f"{counted(differs.sum(), 'row')}. Choose with --start {shlex.quote(first)} --end "
                f"{shlex.quote(last)}, or with --run-time {own} and perhaps --run-time-unit.",
            )
        self._note_rows(differs, f"The run time is {own}, though it is not {last} - {first}")

    def _settle(self, purpose: str, read: Callable[[int], Values]) -> Values:
        """The values for a purpose. Equally usual columns must agree."""
        first, *others = map(read, self._plan.candidates[purpose])
        for other in others:
            theirs = other.numbers + (other.origin - first.origin)
            agree = np.isclose(first.numbers, theirs, rtol=1e-12, atol=1e-9, equal_nan=True)
            if (differ := ~agree & self._filter.kept).any():
                raise self._conflict(purpose, first.column, other.column, int(differ.argmax()))
        self._note_rivals(purpose, first.column.name)
        return first

    def _conflict(self, purpose: str, one: Column, other: Column, row: int) -> ValueError:
        way_out = f"Choose one with {flag(purpose)}."
        if one.name == other.name:
            way_out = "Rename one, in the file or with --columns."
        return self._table.error(
            f"{one.name} is {one.text(row)!r} and {other.name} is {other.text(row)!r}, and either "
            f"could be the {_spoken(purpose)}. {way_out}",
            self._rows.place(row),
        )

    def _note_rivals(self, purpose: str, chosen: str) -> None:
        if self._table.format == "sacct" or self._table.standard or getattr(self._options, purpose):
            return
        kinds = ("width", "cpus", "gpus", "nodes") if purpose == "width" else (purpose,)
        rivals = [
            name
            for name in self._table.names
            if name not in chosen.split(" + ")
            and any(names.rank(name, k) is not None for k in kinds)
        ]
        if rivals:
            self._interpreter.note(
                f"{chosen} was taken as the {_spoken(purpose)}, rather than "
                f"{names.listed(rivals)}; {flag(purpose)} changes that."
            )

    def _drop_steps(self) -> None:
        if self._table.format != "sacct":
            return
        is_step = sacct.steps(self._table, self._rows)
        if is_step is None:
            self._interpreter.note("There is no JobID to tell steps by, so every row is a job.")
        else:
            self._filter.drop(is_step, STEP)
            self._note_rows(
                sacct.doubtful_steps(self._table, self._rows, is_step),
                "A spreadsheet turns the step 123.0 into 123, which then counts as a job; use "
                "sacct's own output, or its --allocations. A job's id comes again",
            )
        self._figures["step_rows"] = 0 if is_step is None else int(is_step.sum())

    def _note_repeats(self, arrival: FloatArray) -> None:
        """A job that spans the border of two exports is in both."""
        if self._table.format != "sacct" or not (ids := self._plan.candidates.get("job_id")):
            return
        self._note_rows(
            sacct.repeats(self._rows.cells[ids[0]], arrival, self._filter.kept),
            "If exports were joined, remove the rows that are in both. An id comes again with the "
            "same arrival, and counts as another job,",
        )

    def _moments(self, purpose: str) -> Values:
        """A time for each row, with the rows dropped whose time is not known."""
        has_unit = "size" not in self._plan.candidates

        def read(at: int) -> Values:
            if self._table.format == "sacct":
                sacct.refuse_relative_times(self._table, self._interpreter.admit(at))
            return self._interpreter.moments(at, self._plan.dates.get(at), has_unit=has_unit)

        values = self._settle(purpose, read)
        self._filter.require_known(values, purpose)
        if not values.unit.startswith("dates"):
            since_zero = values.numbers + values.origin
            self._filter.require_within(since_zero, purpose, NON_NEGATIVE, values.column)
        if values.is_dated and self._table.format != "swf":
            self._filter.drop(unset_times(values), f"the {purpose} is not set", values.column)
        return values

    def _arrival(self) -> Values:
        values = self._moments("arrival")
        self._columns["arrival"], self._units["arrival"] = values.column.name, values.unit
        return values

    def _run_time(self) -> FloatArray | None:
        if "run_time" in self._plan.candidates:
            values = self._settle("run_time", self._interpreter.durations)
            self._columns["run"], self._units["run"] = values.column.name, values.unit
            self._within(values, "run time")
            self._check_against_span(values)
            return values.numbers
        if "start" not in self._plan.candidates:
            return None
        start, end = self._moments("start"), self._moments("end")
        if "start" in self._plan.record:
            self._record["start"] = start
        if start.is_dated != end.is_dated and self._filter.kept.any():
            raise self._table.error(
                f"{start.column.name} is in {start.unit} and {end.column.name} in {end.unit}, so "
                "they cannot be subtracted. Name others with --start and --end, or --run-time."
            )
        self._columns["run"] = f"{end.column.name} - {start.column.name}"
        self._units["run"] = end.unit
        run_time = end.numbers - start.numbers + (end.origin - start.origin)
        self._filter.drop(run_time < 0, "the end is before the start", end.column)
        if np.any(suspended := self._suspended()):
            self._columns["run"] += f" - {self._table.names[self._plan.record['suspended']]}"
            run_time = run_time - suspended
        self._filter.require_within(run_time, "run time", POSITIVE, None)
        return run_time

    def _size(self) -> FloatArray | None:
        if "size" in self._plan.candidates:
            values = self._settle("size", self._interpreter.numbers)
            self._columns["size"] = values.column.name
            return self._within(values, "size")
        if "size_terms" not in self._plan.candidates:
            return None
        terms = [self._interpreter.numbers(at) for at in self._plan.candidates["size_terms"]]
        self._size_terms = [self._within(term, "size", NON_NEGATIVE) for term in terms]
        summed = [term.column.name for term in terms]
        if self._options.size:
            self._columns["size"] = " + ".join(summed)
        else:
            self._columns["tokens"] = summed
            self._interpreter.note(f"A request's size is {' + '.join(summed)}.")
        size: FloatArray = np.sum(self._size_terms, axis=0)
        self._filter.require_within(size, "size", POSITIVE, None)
        return size

    def _within(self, values: Values, what: str, allowed: Range = POSITIVE) -> FloatArray:
        self._filter.require_known(values, what)
        self._filter.require_within(values.numbers, what, allowed, values.column)
        return values.numbers

    def _width(self) -> FloatArray | None:
        if "width" not in self._plan.candidates:
            if "run" in self._columns:
                self._interpreter.note("Every job has width 1; --width names a column of widths.")
            return None
        position = self._plan.candidates["width"][0]
        if is_resource_list(self._table, position):
            lists = self._plan.gpu_lists if self._plan.resource == "gpus" else []
            width, self._columns["width"] = self._listed(lists or [position], self._plan.resource)
            self._filter.drop(width == 0, f"it has no {self._columns['width']}")
            return width
        values = self._settle("width", self._interpreter.numbers)
        self._columns["width"] = values.column.name
        if spare := self._plan.candidates.get("spare_width"):
            self._fill_width(values, spare[0])
        return self._within(values, "width")

    def _fill_width(self, width: Values, position: int) -> None:
        name, spare_name = width.column.name, self._table.names[position]
        self._columns["width"] = f"{name} ({spare_name} if {name} is not positive)"
        if (is_unknown := (width.numbers <= 0) & self._filter.kept).any():
            spare = self._interpreter.numbers(position).numbers
            is_filled = is_unknown & (spare > 0)
            width.numbers[is_filled] = spare[is_filled]
            self._note_rows(is_filled, "Requested processors stand in for allocated ones")

    def _listed(self, positions: list[int], resource: str) -> tuple[FloatArray, str]:
        """A resource's counts and their name, from the first of these lists that tracks it."""
        counts = {at: sacct.resource_counts(self._rows.cells[at], resource) for at in positions}
        first = next((at for at in positions if counts[at].any()), positions[0])
        return counts[first], f"{_TRES_NAMES[resource]} in {self._table.names[first]}"

    def _add_gpu_figures(self, arrival: FloatArray, run_time: FloatArray | None) -> None:
        if not self._plan.gpu_lists or self._options.width:
            return
        gpus, name = self._listed(self._plan.gpu_lists, "gpus")
        if (has_gpus := self._filter.kept & (gpus > 0)).any() and run_time is not None:
            recorded, _ = in_order(Recorded(arrival, run_time, width=gpus), has_gpus)
            figures = {"rows": self._row_count, **recorded.figures()}
            self._figures["by_gpu"] = figures | {"columns": self._columns | {"width": name}}
            self._interpreter.note(
                f"GPUs are not counted; --width gpus replays the {counted(has_gpus.sum(), 'job')} "
                "with GPUs instead."
            )

    def _optional(self, purpose: str, allowed: Range, stand_in: str) -> FloatArray | None:
        if purpose not in self._plan.candidates:
            return None
        what, values = _spoken(purpose), self._settle(purpose, self._interpreter.numbers)
        self._columns[what] = values.column.name
        self._filter.require_readable(values, what)
        self._filter.require_within(values.numbers, what, allowed, values.column)
        self._note_rows(
            np.isnan(values.numbers) & self._filter.kept, f"{stand_in} for a missing one"
        )
        return values.numbers

    def _estimate(self, run_time: FloatArray | None) -> FloatArray | None:
        """A job with none, or with one such as UNLIMITED or -1, gets 0."""
        if "estimate" not in self._plan.candidates:
            return None
        values = self._settle("estimate", self._interpreter.limits)
        self._columns["estimate"], self._units["estimate"] = values.column.name, values.unit
        is_given = (values.numbers > 0) & (values.numbers <= LARGEST)
        self._note_rows(~is_given & self._filter.kept, "There is no requested time")
        overruns = (
            is_given
            & self._filter.kept
            & ((0 if run_time is None else run_time) > 2 * values.numbers)
        )
        if overruns.sum() > _OVERRUNS * self._filter.kept.sum():
            self._note_rows(
                overruns,
                f"If {values.column.name} is in minutes, end its name in _min, or say --estimate "
                "none. A job ran for over twice its requested time",
            )
        return np.where(is_given, values.numbers, 0.0)

    def _note_rows(self, applies: BoolArray, assumption: str) -> None:
        if applies.any():
            rows, place = counted(applies.sum(), "row"), self._rows.place(int(applies.argmax()))
            self._interpreter.note(f"{assumption} in {rows}, such as {place}.")


def _spoken(purpose: str) -> str:
    return purpose.removeprefix("job_").replace("_", " ")
