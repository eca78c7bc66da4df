"""From a table to a `Trace`: settle the columns, sift the rows, and keep the account."""

from collections.abc import Callable
from typing import Any

import numpy as np

from speedgym.logs import names
from speedgym.logs.cells import Column, Values
from speedgym.logs.formats import sacct
from speedgym.logs.formats.detection import open_table
from speedgym.logs.interpreter import Interpreter, unset_times
from speedgym.logs.options import Reading, flag
from speedgym.logs.plan import TOKENS, Plan, is_resource_list, make_plan
from speedgym.logs.row_filter import RowFilter
from speedgym.logs.table import Rows, Table
from speedgym.logs.trace import STEP, Recorded, Trace, counted, in_order
from speedgym.model.checks import AT_LEAST_ONE, LARGEST, NON_NEGATIVE, POSITIVE, Range
from speedgym.support.arrays import BoolArray, FloatArray

_TRES_NAMES = {"cpus": "cpu", "gpus": "gres/gpu", "nodes": "node"}


def load(source: Any, options: Reading, with_estimates: bool = False) -> Trace:
    """Requested times are read only if asked for, so that they cannot get in the way otherwise."""
    with open_table(source, options.columns, options.encoding) as table:
        plan = make_plan(table, options, with_estimates or bool(options.estimate))
        rows = table.read(plan.wanted(table))
    # Cells such as 1e999 overflow, and the row filter then leaves their rows out.
    with np.errstate(all="ignore"):
        return _Loader(table, rows, plan, options).trace()


class _Loader:
    def __init__(self, table: Table, rows: Rows, plan: Plan, options: Reading) -> None:
        self._table, self._rows, self._plan, self._options = table, rows, plan, options
        self._filter = RowFilter(table, rows)
        self._filter.require_some()
        self._interpreter = Interpreter(table, rows, options, plan.converted(table))
        self._columns: dict[str, Any] = {}
        self._units: dict[str, str] = {}
        self._figures: dict[str, Any] = {}
        self._size_terms: list[FloatArray] = []
        self._row_count = rows.count + sum(broken.count for broken in rows.broken)

    def trace(self) -> Trace:
        self._drop_steps()
        arrival = self._arrival()
        run_time, size = self._run_time(), self._size()
        self._add_gpu_figures(arrival, run_time)
        width = self._width()
        alpha = self._optional("job_alpha", AT_LEAST_ONE, "The run's alpha stands in")
        weight = self._optional("job_weight", POSITIVE, "A weight of 1 stands in")
        weight = None if weight is None else np.where(np.isnan(weight), 1.0, weight)
        everything = Recorded(arrival, run_time, size, width, alpha, weight, self._estimate())
        self._filter.require_some()
        if "tokens" in self._columns:
            sums = (float(term[self._filter.kept].sum()) for term in self._size_terms)
            self._figures |= dict(zip(TOKENS, sums, strict=True))
        recorded, job_rows = in_order(everything, self._filter.kept)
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
        )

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

    def _moments(self, purpose: str) -> Values:
        """A time for each row, with the rows dropped whose time is not known."""
        has_unit = "size" not in self._plan.candidates

        def read(at: int) -> Values:
            return self._interpreter.moments(at, self._plan.dates.get(at), has_unit=has_unit)

        values = self._settle(purpose, read)
        self._filter.require_known(values, purpose)
        if not values.unit.startswith("dates"):
            since_zero = values.numbers + values.origin
            self._filter.require_within(since_zero, purpose, NON_NEGATIVE, values.column)
        if values.unit.startswith(("Unix", "dates")) and self._table.format != "swf":
            self._filter.drop(unset_times(values), f"the {purpose} is not set", values.column)
        return values

    def _arrival(self) -> FloatArray:
        values = self._moments("arrival")
        self._columns["arrival"], self._units["arrival"] = values.column.name, values.unit
        return values.numbers

    def _run_time(self) -> FloatArray | None:
        if "run_time" in self._plan.candidates:
            values = self._settle("run_time", self._interpreter.durations)
            self._columns["run"], self._units["run"] = values.column.name, values.unit
            return self._within(values, "run time")
        if "start" not in self._plan.candidates:
            return None
        start, end = self._moments("start"), self._moments("end")
        is_dated = [values.unit.startswith(("Unix", "dates")) for values in (start, end)]
        if is_dated[0] != is_dated[1] and self._filter.kept.any():
            raise self._table.error(
                f"{start.column.name} is in {start.unit} and {end.column.name} in {end.unit}, so "
                "they cannot be subtracted. Name others with --start and --end, or --run-time."
            )
        self._columns["run"] = f"{end.column.name} - {start.column.name}"
        self._units["run"] = end.unit
        run_time = end.numbers - start.numbers + (end.origin - start.origin)
        self._filter.drop(run_time < 0, "the end is before the start", end.column)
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

    def _estimate(self) -> FloatArray | None:
        """A job with none, or with one such as UNLIMITED or -1, gets 0."""
        if "estimate" not in self._plan.candidates:
            return None
        values = self._settle("estimate", self._interpreter.limits)
        self._columns["estimate"], self._units["estimate"] = values.column.name, values.unit
        is_given = (values.numbers > 0) & (values.numbers <= LARGEST)
        self._note_rows(~is_given & self._filter.kept, "There is no requested time")
        return np.where(is_given, values.numbers, 0.0)

    def _note_rows(self, applies: BoolArray, assumption: str) -> None:
        if applies.any():
            rows, place = counted(applies.sum(), "row"), self._rows.place(int(applies.argmax()))
            self._interpreter.note(f"{assumption} in {rows}, such as {place}.")


def _spoken(purpose: str) -> str:
    return purpose.removeprefix("job_").replace("_", " ")
