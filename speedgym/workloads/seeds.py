"""Which seeds serve what. The ranges do not overlap, so no policy is judged on what it saw."""

from speedgym.support import checks

_RANGE = 2**64
_PER_RUN = 2**32
# Far above any seed that a learner takes, or that anyone would pick.
SCORING_SEEDS = range(2**62, 2**62 + 100)


def evaluation_seeds(seed: int, count: int) -> range:
    """The seeds of a benchmark's episodes: `seed`, `seed` + 1, and so on."""
    first = checks.whole_number("seed", seed, least=0, most=_RANGE // 2)
    return range(first, first + count)


def training_seeds(run_seed: int, count: int = _PER_RUN) -> range:
    """Seeds to train or tune on."""
    return _reserved(1, run_seed, count)


def validation_seeds(run_seed: int, count: int) -> range:
    """Seeds on which a training run picks its best policy."""
    return _reserved(2, run_seed, count)


def _reserved(purpose: int, run_seed: int, count: int) -> range:
    run = checks.whole_number("seed", run_seed, least=0, most=_PER_RUN - 1)
    first = purpose * _RANGE + run * _PER_RUN
    return range(first, first + count)
