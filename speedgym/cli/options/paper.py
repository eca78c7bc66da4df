"""The flags of `speedgym paper`."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Options:
    """Repeat the four figures of Vaze and Nair: as plotted, as stated, and at our fitted setting.

    Example: speedgym paper --episodes 100 --out figures.pdf
    """

    episodes: int = 20
    """Episodes behind each bar."""
    seed: int = 0
    """Episode i has the jobs of seed + i."""
    out: Path = Path("paper.png")
    """Draw the figures into this .png, .svg or .pdf file."""
    json: bool = False
    """Print one JSON document, in place of the tables."""
