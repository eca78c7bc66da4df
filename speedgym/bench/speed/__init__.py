"""Every speed and memory target, as a ratio measured beside its baseline."""

from speedgym.bench.speed.groups import GROUPS, measure, missing_for
from speedgym.bench.speed.timing import Measure

__all__ = ["GROUPS", "Measure", "measure", "missing_for"]
