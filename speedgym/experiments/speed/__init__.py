"""Every speed and memory target, as a ratio measured beside its baseline."""

from speedgym.experiments.speed.groups import GROUPS, measure, missing_for
from speedgym.experiments.speed.timing import Measure

__all__ = ["GROUPS", "Measure", "measure", "missing_for"]
