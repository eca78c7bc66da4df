"""A changing budget or price, from a table of times and values."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from speedgym.logs import names
from speedgym.logs.cells import Values, cell_error
from speedgym.logs.interpreter import Interpreter
from speedgym.logs.options import Reading
from speedgym.logs.plan import date_beside
from speedgym.logs.small_table import open_small_table, read_whole, without_flags
from speedgym.logs.table import Table
from speedgym.logs.units import HOURS, UNITS, length_of_time
from speedgym.model import checks
from speedgym.model.piecewise import Piecewise

_OPTIONS = ("columns", "time_unit", "date_order", "date_format", "time_zone", "decimal", "encoding")
_TIME_WORDS = {"time", "times", "timestamp", "datetime", "t", "start", "from", "when"}
_VALUE_WORDS = {"value", "values", "budget", "cap", "power", "price", "weight", "cost", "level"}
_SPELLINGS = "Write dates as 2024-01-31 08:00, all with a zone or none, and numbers as 1234.5."


def load_levels(path: Any, period: float | str | None, options: Mapping[str, Any]) -> Piecewise:
    for name in options.keys() - set(_OPTIONS):
        raise checks.unknown_name("option", name, _OPTIONS)
    reading = Reading(**options)
    repeat = None if period is None else length_of_time("period", period)
    wanted = "a time and a value"
    with open_small_table(path, reading, f"{wanted} on each line", ("time", "value")) as table:
        time, date, value = _positions(table)
        used = [at for at in (time, date, value) if at is not None]
        rows = read_whole(table, used, "times and values", f"give {wanted}")
    try:
        with np.errstate(all="ignore"):
            interpreter = Interpreter(table, rows, reading, used)
            times = interpreter.moments(time, date, clock=HOURS, has_unit=False)
            values = interpreter.numbers(value)
    except ValueError as error:
        raise without_flags(error, _SPELLINGS) from None
    return _piecewise(table, times, values, repeat)


def _positions(table: Table) -> tuple[int, int | None, int]:
    """Those of the times, their dates if these stand apart, and the values."""
    words = {at: set(names.stem(name).split()) for at, name in enumerate(table.names) if name}
    times = (
        [at for at in words if words[at] & _TIME_WORDS]
        or [at for at in words if words[at] <= {"date", *UNITS}]
        or list(words)[:1]
    )
    date = date_beside(table, times[0]) if times else None
    others = [at for at in words if at not in (*times[:1], date)]
    values = others if len(others) == 1 else [at for at in others if words[at] & _VALUE_WORDS]
    if len(values) != 1:
        raise table.error(
            f"cannot tell the times and the values among {names.listed(table.names)}. "
            "Keep two columns, or call them time and value."
        )
    return times[0], date, values[0]


def _piecewise(table: Table, times: Values, values: Values, period: float | None) -> Piecewise:
    fault, moments = functools.partial(cell_error, table), times.numbers
    if times.unit.startswith(("dates", "Unix")):
        moments = moments - np.nanmin(moments, initial=np.inf)
    for read, numbers, kind in (times, moments, "time"), (values, values.numbers, "number"):
        if (is_bad := ~((numbers >= 0) & (numbers <= checks.LARGEST))).any():
            raise fault(read.column, int(is_bad.argmax()), f"; it must be a {kind}, at least 0.")
    order = np.argsort(moments, kind="stable")
    if moments[order[0]] != 0:
        raise fault(times.column, int(order[0]), "; add a row for time 0, to start with a value.")
    if (repeats := np.flatnonzero(np.diff(moments[order]) == 0)).size:
        raise fault(times.column, int(order[repeats[0] + 1]), "; give each time only once.")
    try:
        return Piecewise(moments[order], values.numbers[order], period)
    except ValueError as error:
        raise table.error(str(error)) from None
