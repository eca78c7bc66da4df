"""The flags of `speedgym what-if`."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

import tyro

from speedgym.cli.site_options import CarbonOptions, PowerOptions, SeriesOptions
from speedgym.cli.trace_options import TraceOptions

Caps = Annotated[
    list[list[str]], tyro.conf.UseAppendAction, tyro.conf.arg(metavar="CALENDAR|FILE [...]")
]


@dataclass
class Options:
    """Replay a job log without a power cap and with it: how much longer do jobs wait, and what is
    saved in kWh, money and CO2?

    Example: speedgym what-if sample --watts 200 --cap "75% Mon-Fri 12:00-18:00" --price 0.2
    """

    log: Annotated[tyro.conf.Positional[str], tyro.conf.arg(metavar="LOG")]
    """The log; - for standard input; or sample, a small generated log."""
    cap: Caps = field(default_factory=list)
    """On the whole machine: 800kW, "75% Mon-Fri 12:00-18:00", or a file. Several make a sweep."""
    processors: int | None = None
    """The machine's size, if the log does not state it."""
    restart: Annotated[str, tyro.conf.arg(metavar="LENGTH")] = "5min"
    """For how long a job does no work after it resumes, or changes its width."""
    agents: Annotated[tuple[str, ...], tyro.conf.arg(metavar="NAME [NAME ...]")] = ("easy",)
    """The schedulers, as for the benchmark. The answer is that of the first."""
    non_clairvoyant: bool = False
    """Hide the true run times from the agents, as a real machine does."""
    week: Annotated[str | None, tyro.conf.arg(metavar="DATE")] = None
    """A day of the week that the report draws. By default, of the busiest."""
    workers: int = 1
    """Processes to play in; -1 is one for each core. It changes no digit."""
    dask: Annotated[str | None, tyro.conf.arg(metavar="ADDRESS")] = None
    """Play on the workers of the Dask scheduler at this address."""
    json: bool = False
    """Print the whole result as JSON."""
    csv: Path | None = None
    """Write the table to this CSV file."""
    report: Path | None = None
    """Write an HTML report, with the JSON and CSV, into this folder."""
    resume: bool = False
    """Go on from the rows that the same command finished in --report, before it was stopped."""
    power: PowerOptions = field(default_factory=PowerOptions)
    emissions: CarbonOptions = field(default_factory=CarbonOptions)
    series: SeriesOptions = field(default_factory=SeriesOptions)
    reading: TraceOptions = field(default_factory=TraceOptions)
