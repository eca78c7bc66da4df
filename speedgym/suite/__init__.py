"""One score for an agent on the tasks: 0 is EQUI, and 1 is the best schedule known in hindsight."""

from speedgym.suite.result import ScoreResult
from speedgym.suite.scoring import score

__all__ = ["ScoreResult", "score"]
