"""How good a schedule can be: the batch optimum, a bound, hindsight, and the paper's guarantees."""

from speedgym.theory.batch import batch_optimum
from speedgym.theory.bracketing import bracket, hindsight, lower_bound
from speedgym.theory.guarantees import best_beta, equi_batch_bound, equi_batch_ratio, lcfs_bound

__all__ = [
    "batch_optimum",
    "best_beta",
    "bracket",
    "equi_batch_bound",
    "equi_batch_ratio",
    "hindsight",
    "lcfs_bound",
    "lower_bound",
]
