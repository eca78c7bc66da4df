"""The flags of `speedgym trace`."""

from dataclasses import dataclass, field
from typing import Annotated

import tyro

from speedgym.cli.trace_options import TraceOptions


@dataclass(frozen=True)
class Options:
    """Say what was read from a job log, what was assumed, and what was left out.

    Reads SWF, Slurm's sacct, the accounting of PBS, Torque, Grid Engine and LSF, OAR's OWF, Batsim,
    Parquet, JSON, CSV and TSV, packed or not.

    Example: speedgym trace sample --window 1d
    """

    file: Annotated[tyro.conf.Positional[str], tyro.conf.arg(metavar="FILE")] = "sample"
    """The log; - for standard input; or sample, a small generated log."""
    alpha: float | None = None
    """The alpha that turns run times into sizes; 1.25 if not given."""
    power_budget: float | None = None
    """The processors to state the load against; else the machine size or the widest job."""
    json: bool = False
    """Print one JSON document."""
    reader: TraceOptions = field(default_factory=TraceOptions)
