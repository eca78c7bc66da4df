"""The flags of `speedgym worst-case`."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Options:
    """Search for the jobs on which an agent does worst against hindsight, and save them.

    The ratio found is a proven floor under the agent's competitive ratio.

    Example: speedgym worst-case --agent hesrpt --alpha 2 --out hesrpt.csv
    """

    agent: str = "hesrpt"
    """A rule, a shipped policy, a training run's folder, or file.py:name."""
    alpha: float = 2.0
    """On power k a job runs at speed k ** (1 / alpha)."""
    power_budget: float = 1.0
    """The budget. With an energy weight of 0, it changes no rule's ratio."""
    energy_weight: float = 0.0
    """The price of energy; 0 is flow time alone."""
    non_clairvoyant: bool = False
    """Hide the jobs' sizes from the agent."""
    jobs: int = 200
    """The most jobs to use. More often give a higher ratio, and take longer."""
    effort: float = 1.0
    """Scales the search, which takes about a minute at 1."""
    seed: int = 0
    """The search's seed. The same flags give the same jobs."""
    out: Path = Path("worst-case.csv")
    """Write the jobs to this CSV file."""
    json: bool = False
    """Print one JSON document."""
