"""What a log records beside its jobs: its date and zone, and how long each job waited."""

import datetime as dt
import re

import numpy as np

from speedgym.logs.cells import Values
from speedgym.logs.clock import date_from, zone_named, zone_with
from speedgym.logs.options import Reading
from speedgym.logs.table import Table
from speedgym.support.arrays import BoolArray, FloatArray

_OFFSET = re.compile(r":\d\d(?:[.,]\d+)? ?(?:(?:UTC|GMT) ?)?([-+])(\d\d?):?(\d\d)?$")
_CELLS_TO_JUDGE = 200
_FEWEST_ROUNDED = 2  # whole minutes, or hours, that show a column to be rounded to them
_UNIX_TIMES = -2.2e9, 7.2e9  # from 1900 to 2198
# Of the rows whose run time differs from their end minus their start: this many are refused.
_MOST_LONGER, _MOST_SHORTER = 0.05, 0.5


def first_date(
    table: Table, arrival: Values, kept: BoolArray, options: Reading
) -> tuple[dt.datetime | None, str | None]:
    """That of the first job, and the zone of the log's clock. Either may be unknown."""
    name = options.time_zone or table.zone or _zone_of_offsets(table, arrival, kept)
    zone = None if name is None else zone_named(name)
    first = float(arrival.numbers[kept].min()) + arrival.origin
    if not arrival.is_dated:
        first = np.nan if table.epoch is None else table.epoch + first
    elif options.date_format and not re.search("%[YyGFDcxs]", options.date_format):
        first = np.nan  # without a year, no weekday is known
    if options.first_arrival is not None:
        date = date_from(options.first_arrival, "first_arrival")
        zone = zone or date.tzinfo
        date = date.astimezone(zone) if date.tzinfo else date.replace(tzinfo=zone)
    elif not _UNIX_TIMES[0] < first < _UNIX_TIMES[1]:
        return None, name
    elif arrival.unit.endswith("as written"):
        date = dt.datetime.fromtimestamp(first, dt.UTC).replace(tzinfo=zone)
    else:
        date = dt.datetime.fromtimestamp(first, zone or dt.UTC)
    return date, None if zone is None else str(zone)


def _zone_of_offsets(table: Table, arrival: Values, kept: BoolArray) -> str | None:
    """An offset of 0 says only that the times were stored in UTC, and not where the machine is."""
    offsets, rows = list(table.offsets), np.flatnonzero(kept)
    if arrival.unit == "dates in their time zone":
        for row in rows[:: max(len(rows) // _CELLS_TO_JUDGE, 1)].tolist():
            if found := _OFFSET.search(arrival.column.text(row)):
                seconds = int(f"{found[1]}1") * (3600 * int(found[2]) + 60 * int(found[3] or 0))
                offsets.append((arrival.numbers[row] + arrival.origin, seconds))
        if not any(offset for _, offset in offsets):
            return None
    return zone_with(offsets)


def between(earlier: Values, later: Values) -> FloatArray | None:
    """The seconds from one time to another in each row; None if they are of different kinds."""
    if earlier.is_dated != later.is_dated:
        return None
    return later.numbers - earlier.numbers + (later.origin - earlier.origin)


def differing(run_time: Values, span: FloatArray, kept: BoolArray) -> tuple[BoolArray, bool]:
    """The rows whose run time is not their span, beyond rounding; and whether too many are.

    A shorter run time may leave out a suspension. A longer one cannot be true.
    """
    is_known = kept & (span >= 0)
    tolerance = 1.5 + 0.005 * span + 360 * run_time.unit.startswith("hours")
    for rounded in run_time.numbers[is_known], span[is_known]:
        first = rounded[:_CELLS_TO_JUDGE]
        if len(first) >= _FEWEST_ROUNDED:
            tolerance += max(unit * (not (first % unit).any()) for unit in (60, 3600))
    is_longer = is_known & (run_time.numbers > span + tolerance)
    is_shorter = is_known & (run_time.numbers < span - tolerance)
    count = is_known.sum()
    is_many = is_longer.sum() > _MOST_LONGER * count or is_shorter.sum() > _MOST_SHORTER * count
    return is_longer | is_shorter, bool(is_many)
