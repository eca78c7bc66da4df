"""The flags of `speedgym speed`."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Options:
    """Measure speed against baselines, in turn and in one run. Run it on an idle machine.

    It takes about ten minutes, and most of an hour with --all.

    Example: speedgym speed --only envs simulate
    """

    only: tuple[str, ...] = ()
    """Groups to run, of: envs simulate ppo cluster-envs easy training jobshop simpy threads
    workers, and those that --all adds."""
    all: bool = False
    """Add the groups scaling, easy-scaling, what-if, first-use, avx2, whole-log,
    whole-rigid-log, bounds, loading and more-workers."""
    rounds: int = 7
    """Each figure is the median of this many; the slowest rows take fewer."""
    json: bool = False
    """Print one JSON document in place of the table."""
    log: Path | None = None
    """A job log with requested times, for the group easy to replay in place of generated jobs."""
