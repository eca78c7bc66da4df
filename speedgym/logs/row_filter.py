"""Which rows are jobs, and why each of the others is not."""

import numpy as np

from speedgym.logs.cells import Column, Values, cell_error
from speedgym.logs.table import Rows, Table
from speedgym.logs.trace import LeftOut
from speedgym.model import checks
from speedgym.support.arrays import BoolArray, FloatArray

_DATES = "If it is a date, give its spelling with --date-format, such as '%d/%m/%Y %H:%M'."
_WAYS_OUT = {
    **dict.fromkeys(("arrival", "start", "end"), _DATES),
    "run time": "Write run times as 5400, 01:30:00 or 1h30m, or name another with --run-time.",
    "size": "Write plain numbers, or name another column with --size.",
    "width": "Name another column with --width, or say --width none.",
    "alpha": "Name another column with --job-alpha, or say --job-alpha none.",
    "weight": "Name another column with --job-weight, or say --job-weight none.",
}
_RAGGED = (
    " The header does not fit the rows: name every column with --columns, or, if a cell holds "
    "the separator, save the log with another (for sacct, --parsable2 with no --delimiter)."
)


class RowFilter:
    """Drops rows, each for the first reason that applies to it."""

    def __init__(self, table: Table, rows: Rows) -> None:
        self._table, self._rows = table, rows
        self.kept: BoolArray = np.ones(rows.count, dtype=bool)
        self.left_out = list(rows.broken)

    def drop(self, is_bad: BoolArray, reason: str, column: Column | None = None) -> None:
        if not (dropped := is_bad & self.kept).any():
            return
        row = int(dropped.argmax())
        value = column.text(row) if column else ""
        count = int(np.count_nonzero(dropped))
        self.left_out.append(LeftOut(reason, count, self._rows.place(row), value))
        self.kept &= ~is_bad

    def require_readable(self, values: Values, what: str) -> None:
        """A few bad cells cost their rows. If most are bad, the column is not understood."""
        column = values.column
        unreadable = values.unreadable & self.kept
        if unreadable.sum() > (~np.isnan(values.numbers) & self.kept).sum():
            row = int(unreadable.argmax())
            complaint = f", which cannot be read as the {what}, nor can most of that column."
            raise cell_error(self._table, column, row, f"{complaint} {_WAYS_OUT[what]}")
        self.drop(values.unreadable, f"the {what} is unreadable", column)

    def require_known(self, values: Values, what: str) -> None:
        self.require_readable(values, what)
        is_delay = what == "run time" and self._table.format == "batsim"
        reason = "its profile gives no delay" if is_delay else f"the {what} is missing"
        self.drop(np.isnan(values.numbers), reason, values.column)

    def require_within(
        self, numbers: FloatArray, what: str, allowed: checks.Range, column: Column | None
    ) -> None:
        if allowed == checks.AT_LEAST_ONE:
            self.drop(numbers < 1, f"the {what} is below 1", column)
        self.drop(numbers == -1, f"the {what} is unknown", column)
        self.drop(numbers < 0, f"the {what} is negative", column)
        if allowed.least > 0:
            self.drop(numbers == 0, f"the {what} is 0", column)
        is_extreme = (numbers < allowed.least) | (numbers > checks.LARGEST)
        self.drop(is_extreme, f"the {what} is too large or too small", column)

    def require_some(self) -> None:
        if self.kept.any():
            return
        if not self.left_out:
            raise self._table.error("no usable job: the table has a header, but no rows.")
        reasons = sorted(self.left_out, key=lambda rows: -rows.count)[:3]
        way_out = _RAGGED if reasons[0].reason.endswith(" cells") else ""
        raise self._table.error(f"no usable job: {'; '.join(map(str, reasons))}.{way_out}")
