"""The flags of `speedgym render`."""

from dataclasses import dataclass, field
from pathlib import Path

from speedgym.cli.scenario_options import ScenarioOptions


@dataclass(frozen=True)
class Options:
    """Draw agents side by side on the same jobs, on a common clock.

    Example: speedgym render --scenario peak-hours --agents equi hesrpt set-ppo --out peak.gif
    """

    agents: tuple[str, ...] = ()
    """Up to six, named as in the benchmark. By default the paper's three; on a real machine, try
    easy pollux tuned."""
    out: Path = Path("speedgym.gif")
    """A .gif for the whole episode, or a .png for one moment."""
    seed: int = 0
    """Which episode of the scenario."""
    jobs: int = 40
    """Draw the episode's first jobs, this many."""
    frames: int = 100
    """The length of a GIF, at ten frames a second."""
    time: float | None = None
    """The moment of a PNG; by default that of the longest queue."""
    workload: ScenarioOptions = field(default_factory=ScenarioOptions)
    processors: int | None = None
    """Override a real machine's size."""
    restart: float | None = None
    """Override its restart time."""
