"""The options of a job log, and of the site at which it is replayed."""

from dataclasses import dataclass, make_dataclass
from typing import Any, Literal

from speedgym.options.flags import flag

DateOrder = Literal["day-first", "month-first"]
DecimalMark = Literal["point", "comma"]


@dataclass(frozen=True, kw_only=True)
class ReadFlags:
    """How to read a job log."""

    columns: Any = flag("A,B,...")
    """The names of all columns, for a log with no header: what sacct got as --format."""
    where: Any = flag("COLUMN=VALUE", list[str])
    """Keep only the rows that match, such as Partition=gpu. It may be given several times."""
    sheet: str | None = flag("NAME")
    """The sheet of a workbook that has several."""
    arrival: str | None = flag("COLUMN")
    """The column of arrival times, if it has no usual name."""
    run_time: str | None = flag("COLUMN")
    """The column of run times."""
    start: str | None = flag("COLUMN")
    """The column of start times. The run time is then the end minus the start."""
    end: str | None = flag("COLUMN")
    """The column of end times."""
    size: str | None = flag("COLUMN")
    """The column of work, used as it is; or a sum of columns, as in A+B."""
    width: str | None = flag("COLUMN")
    """A job's processors: cpus, gpus, nodes, a column, or none for 1 each."""
    job_id: str | None = flag("COLUMN")
    """The column of job ids."""
    job_alpha: str | None = flag("COLUMN")
    """The column of each job's own alpha, or none to ignore it."""
    job_weight: str | None = flag("COLUMN")
    """The column of each job's weight, or none to ignore it."""
    estimate: str | None = flag("COLUMN")
    """The column of requested times, or none to ignore it."""
    time_unit: str | None = flag("UNIT")
    """The unit of arrivals, starts and ends that are numbers: ns, us, ms, s, min, h or d."""
    run_time_unit: str | None = flag("UNIT")
    """The unit of run times that are numbers."""
    estimate_unit: str | None = flag("UNIT")
    """The unit of requested times that are numbers."""
    date_order: str | None = flag(typed_as=DateOrder)
    """How to read a date such as 01/02/2024, in every file."""
    date_format: str | None = flag("FORMAT")
    """A strptime format for dates in a rare spelling, in every file."""
    time_zone: str | None = flag("ZONE")
    """The zone of the log's clock, and of dates that have none, such as Europe/Berlin."""
    first_arrival: str | None = flag("DATE")
    """When the first job arrived, such as "2024-05-14 09:00", for a log that has no date."""
    decimal: str | None = flag(typed_as=DecimalMark)
    """The decimal mark, for numbers such as 1,234, in every file."""
    encoding: str | None = flag("NAME")
    """The encoding of every file, such as cp1251, if it is neither Unicode nor Latin-1."""


@dataclass(frozen=True, kw_only=True)
class ShapingFlags:
    """How to make episodes of a log."""

    window: Any = flag("LENGTH")
    """Cut the log into episodes of this length: seconds, or such as 12h or 7d."""
    window_jobs: int | None = None
    """Cut the log into episodes of this many jobs."""
    load_scale: float | None = None
    """Make jobs arrive this many times as fast."""
    split: float | None = None
    """Split the log in time: this share of the jobs is the past, and the rest the future."""
    part: str | None = flag(typed_as=Literal["past", "future"])
    """Which side of --split to use. Training takes the past, and the benchmark the future."""
    rigid: bool = False
    """Replay the jobs on a real machine, each on its recorded processors and on no others."""
    throttle: Any = flag("NAME|FILE")
    """As --rigid, but a job may run slower on less power: along a V100's curve, such as resnet50,
    or that of a CSV."""
    shrink: Any = flag("NAME|FILE")
    """As --rigid, but a job may run slower on fewer processors: along a curve of A100s, such as
    gpt2, or that of a CSV."""
    curve_decimal: str | None = flag(typed_as=DecimalMark)
    """As --decimal, for the file of --throttle or --shrink alone."""
    curve_encoding: str | None = flag("NAME")
    """As --encoding, for that file alone."""
    curve_sheet: str | None = flag("NAME")
    """As --sheet, for that file."""
    curve_columns: Any = flag("A,B,...")
    """As --columns, for that file."""


@dataclass(frozen=True, kw_only=True)
class LogFlags(ShapingFlags, ReadFlags):
    """How to read a job log, and how to make episodes of it."""


@dataclass(frozen=True, kw_only=True)
class PowerFlags:
    """What a log's machine draws, and what that costs."""

    watts: Any = flag("POWER")
    """What a busy processor draws, such as 200 or 0.3kW."""
    idle_watts: Any = flag("POWER")
    """What an idle one draws; 0 by default."""
    price: Any = flag("CALENDAR|FILE")
    """A kWh's: 0.12; or "0.12, 0.30 Mon-Fri 12:00-18:00", where a later entry wins; or a file."""
    wait_cost: float | None = None
    """What an hour of a job's waiting is worth, in the price's currency. Agents then see prices."""
    repeat_series: bool = False
    """Repeat a file's whole weeks, where it does not cover the log."""


@dataclass(frozen=True, kw_only=True)
class CapFlags(PowerFlags):
    """A log's cap and prices by its own clock, as in what-if."""

    cap: Any = flag("CALENDAR|FILE")
    """Such as "75% Mon-Fri 12:00-18:00", 800kW, or a file. It implies --rigid."""


@dataclass(frozen=True, kw_only=True)
class CarbonFlags(PowerFlags):
    """What a log's machine draws, and what that costs and emits."""

    carbon: Any = flag("CALENDAR|FILE")
    """The grams of CO2 in a kWh, given as --price is."""


# Each file of a cap, a price or carbon has these, as in --price-unit. Those without help are twins
# of a log's flag.
FILE_FLAGS: dict[str, tuple[str | None, Any, str | None]] = {
    "column": ("COLUMN", str, "The column of values, or a part of its name."),
    "zone": ("ZONE", str, "The zone of its dates, if neither they nor the header say."),
    "unit": ("UNIT", str, "Its unit, such as kW, EUR/MWh or g/kWh, if the file does not state it."),
    "shift": ("WEEKS", int, "Move its dates by whole weeks, so that it covers the log."),
    "stamps": (None, Literal["start", "end"], "Which end of its interval each time or hour is."),
    "where": ("COLUMN=VALUE", list[str], None),
    "columns": ("A,B,...", str, None),
    "sheet": ("NAME", str, None),
    "time_unit": ("UNIT", str, None),
    "decimal": (None, DecimalMark, None),
    "date_order": (None, DateOrder, None),
    "date_format": ("FORMAT", str, None),
    "encoding": ("NAME", str, None),
}


def file_flags(doc: str, *stems: str) -> Any:
    fields = []
    for stem in stems:
        for name, (metavar, typed_as, text) in FILE_FLAGS.items():
            twin = f"As --{name.replace('_', '-')}, for this file alone."
            fields.append((f"{stem}_{name}", Any, flag(metavar, typed_as, help=text or twin)))
    return make_dataclass("FileFlags", fields, namespace={"__doc__": doc}, frozen=True)
