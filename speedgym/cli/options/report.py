"""The flags of `speedgym report`."""

from dataclasses import dataclass
from pathlib import Path

import tyro


@dataclass
class Options:
    """Draw the saved result of a benchmark or a what-if again, without playing anything.

    Example: speedgym report out/result.json --out again
    """

    result: tyro.conf.Positional[Path] = Path()
    """A report's folder or its result.json, or the saved output of --json."""
    out: Path | None = None
    """The report's folder. Without this: that of a result.json, or one named after the file."""
