"""The flags of every command that reads a job log, and of a budget or price that changes."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from tyro.conf import arg

if TYPE_CHECKING:
    from speedgym.model.piecewise import Piecewise

ColumnName = Annotated[str | None, arg(metavar="COLUMN")]
CurveName = Annotated[str | None, arg(metavar="NAME|FILE")]
UnitName = Annotated[str | None, arg(metavar="UNIT")]


@dataclass(frozen=True)
class TraceOptions:
    """How to read a job log, and how to make episodes of it."""

    columns: Annotated[str | None, arg(metavar="A,B,...")] = None
    """The names of all columns, for a log with no header: what sacct got as --format."""
    arrival: ColumnName = None
    """The column of arrival times, if it has no usual name."""
    run_time: ColumnName = None
    """The column of run times."""
    start: ColumnName = None
    """The column of start times. The run time is then the end minus the start."""
    end: ColumnName = None
    """The column of end times."""
    size: ColumnName = None
    """The column of work, used as it is; or a sum of columns, as in A+B."""
    width: ColumnName = None
    """A job's processors: cpus, gpus, nodes, a column, or none for 1 each."""
    job_id: ColumnName = None
    """The column of job ids."""
    job_alpha: ColumnName = None
    """The column of each job's own alpha, or none to ignore it."""
    job_weight: ColumnName = None
    """The column of each job's weight, or none to ignore it."""
    estimate: ColumnName = field(default=None, kw_only=True)
    """The column of requested times, or none to ignore it."""
    time_unit: UnitName = None
    """The unit of arrivals, starts and ends that are numbers: ns, us, ms, s, min, h or d."""
    run_time_unit: UnitName = None
    """The unit of run times that are numbers."""
    date_order: Literal["day-first", "month-first"] | None = None
    """How to read a date such as 01/02/2024."""
    date_format: Annotated[str | None, arg(metavar="FORMAT")] = None
    """A strptime format, for dates in a rare spelling."""
    time_zone: Annotated[str | None, arg(metavar="ZONE")] = None
    """The zone of the log's clock, and of dates that have none, such as Europe/Berlin."""
    first_arrival: Annotated[str | None, arg(metavar="DATE")] = field(default=None, kw_only=True)
    """When the first job arrived, such as "2024-05-14 09:00", for a log that has no date."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark, for numbers such as 1,234."""
    encoding: Annotated[str | None, arg(metavar="NAME")] = field(default=None, kw_only=True)
    """The file's encoding, such as cp1251, if it is neither Unicode nor Latin-1."""
    window: Annotated[str | None, arg(metavar="LENGTH")] = None
    """Cut the log into episodes of this length: seconds, or such as 12h or 7d."""
    window_jobs: int | None = None
    """Cut the log into episodes of this many jobs."""
    load_scale: float | None = None
    """Make jobs arrive this many times as fast."""
    split: float | None = None
    """Split the log in time: this share of the jobs is the past, and the rest the future."""
    part: Literal["past", "future"] | None = None
    """Which side of --split to use. Training takes the past, and the benchmark the future."""
    rigid: bool = False
    """Replay the jobs on a real machine, each on its recorded processors and on no others."""
    throttle: CurveName = None
    """As --rigid, but a job may run slower on less power: along a V100's curve, such as resnet50,
    or that of a CSV."""
    shrink: CurveName = None
    """As --rigid, but a job may run slower on fewer processors: along a curve of A100s, such as
    gpt2, or that of a CSV."""

    def keywords(self, default_part: str | None = None) -> dict[str, Any]:
        """The options that were set, for `speedgym.scenario`."""
        given = {name: value for name, value in vars(self).items() if value is not None}
        if not self.rigid:
            del given["rigid"]
        if self.split is not None and default_part is not None:
            given.setdefault("part", default_part)
        return given


def parse_level(
    text: str, option: str, column: str | None = None, zone: str | None = None
) -> "float | Piecewise":
    """A budget or price as typed: a number, a CSV of times and values, or `FILE@PERIOD`."""
    try:
        return float(text)
    except ValueError:
        path, _, period = (text, "", "") if Path(text).exists() else text.rpartition("@")
    if not path or not Path(path).exists():
        raise ValueError(
            f"{option} is {text!r}, which is neither a number nor a file. Give a number, a CSV of "
            "times and values, or such a file and its period, as in cap.csv@24h."
        )
    from speedgym.logs.time_series import Hints, as_levels, load_series
    from speedgym.logs.units import length_of_time

    stem = "--cap" if option == "--power-budget" else "--price"
    hints = Hints(column_option=f"{stem}-column", zone_option=f"{stem}-zone")
    series = load_series(path, {"value": column, "time_zone": zone}, hints)
    level = as_levels(series, length_of_time("period", period) if period else None)
    if (lowest := level.values.min()) < 0:
        raise ValueError(
            f"{path}: {series.column} is as low as {lowest:g}, and {option} cannot be below 0. For "
            "a log, --price with --wait-cost takes a negative price, and shows agents 0."
        )
    if option == "--power-budget" and (outages := level.times[level.values == 0]).size:
        raise ValueError(
            f"{path}: the budget is 0 at time {outages[0]:.10g}, and power_budget must be "
            "above 0. For an outage, give a small one, such as 1e-6."
        )
    return level
