"""The flags of `speedgym benchmark`."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

import tyro

from speedgym.cli.site_options import SiteOptions
from speedgym.cli.trace_options import TraceOptions

Names = Annotated[tuple[str, ...] | None, tyro.conf.arg(metavar="NAME [NAME ...]")]
Files = Annotated[tuple[str, ...] | None, tyro.conf.arg(metavar="FILE [FILE ...]")]
Levels = Annotated[tuple[str, ...] | None, tyro.conf.arg(metavar="NUMBER|FILE [...]")]


@dataclass
class Options:
    """Compare agents on the same jobs, and say how far each is from optimal.

    Example: speedgym benchmark --scenario bursty --agents equi hesrpt lcfs:1/6 --report out

    Example: speedgym benchmark --trace sample --power-budget 32 48 64 --jobs-csv jobs.csv

    Example: speedgym benchmark --scenario elastic capped carbon rigid --report out
    """

    scenario: Names = None
    """Scenarios to play. Without this or --trace: bursty."""
    trace: Files = None
    """Job logs to replay; - is standard input, and `sample` a small generated log."""
    agents: Names = None
    """Rules, shipped policies, a training run's folder, a folder of seed-N runs, a model.zip, or
    file.py:name. On a real machine, set-ppo:TIME or FOLDER:TIME trades the mean for the tail.
    Without this: the paper's three, or those of real machines."""
    episodes: int | None = None
    """Episodes of each scenario. By default 100, 20 on a real machine, or all a log's windows."""
    seed: int = 0
    """Episode i has the jobs of seed + i."""
    baseline: str | None = None
    """The agent that ratios are taken to. Without this: the first."""
    alpha: tuple[float, ...] | None = None
    """Override every job's alpha. Several values make a sweep."""
    power_budget: Levels = None
    """Override the budget, with a number or a CSV of times and values. Several make a sweep."""
    energy_weight: Levels = None
    """Override the price of energy, in the same way."""
    slot: float | None = None
    """Decisions fall on multiples of this."""
    max_hold: float | None = None
    """Ask each agent again at least this often."""
    non_clairvoyant: bool = False
    """Hide the jobs' sizes from the agents. Among the default ones, setf replaces hesrpt."""
    no_reference: bool = False
    """Leave out the lower bound and hindsight, which take most of the time."""
    effort: float = 1.0
    """Scales the time spent on the bound and hindsight. More brings them closer together."""
    workers: int = 1
    """Processes to play in; -1 is one for each core. It changes no digit."""
    dask: Annotated[str | None, tyro.conf.arg(metavar="ADDRESS")] = None
    """Play on the workers of the Dask scheduler at this address."""
    json: bool = False
    """Print the whole result as JSON, in place of the table."""
    csv: Path | None = None
    """Write the table to this CSV file."""
    jobs_csv: Path | None = None
    """Write each job's arrival, completion, flow time and energy to this CSV file."""
    report: Path | None = None
    """Write an HTML report, with the JSON and CSV, into this folder."""
    reading: TraceOptions = field(default_factory=TraceOptions)
    processors: tuple[int, ...] | None = None
    """Override a real machine's size; a budget that equals it follows. Several make a sweep."""
    restart: tuple[float, ...] | None = None
    """Override its restart time: hours in the scenarios, seconds in a log. Several make a sweep."""
    site: SiteOptions = field(default_factory=SiteOptions)
    time_limit: Annotated[str | None, tyro.conf.arg(metavar="LENGTH")] = None
    """Such as 5min, for the bound and hindsight. They are then the best so far, and still true."""
    resume: bool = False
    """Go on from the rows that the same command finished in --report, before it was stopped."""
