"""The site that a log's machine stands at: what it draws, and its caps, prices and carbon.

units           watts, money a kWh and grams a kWh, as people type them and files state them
series          a file of times and values (series_columns)
calendars       such a file, or a calendar as people type it, by a log's own clock
power           the machine's watts, and the budget and price of energy that all this makes
"""

import os
from typing import Any

from speedgym.logs.options import table_options
from speedgym.model.piecewise import Piecewise

__all__ = ["read_piecewise"]


def read_piecewise(
    path: str | os.PathLike[str],
    period: float | str | None = None,
    *,
    value: str | None = None,
    stamps: str | None = None,
    **options: Any,
) -> Piecewise:
    """A changing budget or price, from a table of times and values, in the file's own units.

    A warning tells of a gap, and of what a change of the clocks made necessary.

    Args:
        path: the file. Times with a unit become seconds, and dates count from the earliest.
        period: the pattern repeats after this long: a number, or a text such as "24h".
        value: the name of the column of values, or a part of it, where there are several.
        stamps: whether the times are the "start" or the "end" of their intervals.
        options: `time_zone`, `where`, `decimal` and the like, as for `load_trace`.
    """
    from speedgym.site.series import Source
    from speedgym.site.units import LEVEL

    return Source(LEVEL, path, table_options(options), value, stamps=stamps).series().levels(period)
