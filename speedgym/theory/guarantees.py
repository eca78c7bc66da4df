"""The competitive ratios that Vaze and Nair prove (arXiv 2108.06935), and EQUI's exact one.

`energy=True` is the paper's flow time plus energy, at an energy weight of 1, and `energy=False`
is flow time alone. All hold for unweighted jobs of one alpha under a fixed budget.
"""

import math

import numpy as np

from speedgym.support import checks

MOST_JOBS = 10_000_000


def equi_batch_bound(alpha: float, energy: bool = True) -> float:
    """The paper's bound on EQUI's cost over the optimum, when all jobs arrive together."""
    alpha = _above_one(alpha)
    return (2 * alpha - 1) / (alpha - 1) * (2 if energy else 1)


def equi_batch_ratio(alpha: float, jobs: int | None = None) -> float:
    """EQUI's exact worst flow time over the optimum, on up to `jobs` jobs that arrive together.

    Both costs are linear in the sorted sizes, so equal jobs are the worst case. Without `jobs`,
    this is the limit for many: (1 + 1/alpha) / q^(1/q), with q = alpha / (alpha - 1).
    """
    alpha = checks.number("alpha", alpha, checks.AT_LEAST_ONE)
    q = alpha / (alpha - 1) if alpha > 1 else math.inf
    if jobs is None:
        return float((1 + 1 / alpha) / q ** (1 / q))
    count = np.arange(1.0, checks.whole_number("jobs", jobs, most=MOST_JOBS) + 1)
    optimum = np.cumsum(count * (1 - (1 - 1 / count) ** q) ** (1 / q))
    return float((count ** (1 + 1 / alpha) / optimum).max())


def lcfs_bound(alpha: float, beta: float, energy: bool = True) -> float:
    """The paper's bound on Fractional-LCFS-EQUI's cost over the optimum, for any arrivals.

    Raises:
        ValueError: where the theorem's condition fails, as it does for every large beta.
    """
    alpha, beta = _above_one(alpha), checks.number("beta", beta, checks.POSITIVE)
    if beta >= 1 or _margin(alpha, beta) <= 0:
        limit = math.exp(_log_largest_beta(alpha))
        raise ValueError(
            f"beta is {beta:g}, where the theorem's condition fails, so the paper proves no "
            f"bound; at alpha = {alpha:g} it needs beta below {limit:.4g}."
        )
    return (2 + 2 / _margin(alpha, beta)) / beta**2 / (1 if energy else 2)


def best_beta(alpha: float) -> float:
    """The beta at which `lcfs_bound` is least, with or without energy."""
    from scipy.optimize import minimize_scalar

    limit = math.exp(_log_largest_beta(alpha := _above_one(alpha)))
    if limit * (alpha - 1) < checks.SMALLEST:
        raise ValueError(f"alpha is {alpha!r}, too near 1 for the theorem; take a larger alpha.")
    found = minimize_scalar(
        lambda part: math.log(lcfs_bound(alpha, part * limit)),
        bounds=(0.01, 0.9999),
        method="bounded",
        options={"xatol": 1e-9},
    )
    return float(found.x * limit)


def _margin(alpha: float, beta: float) -> float:
    """(1 - beta)(beta - gamma) / beta^(1/alpha) - gamma^(1 - 1/alpha), at gamma = beta^2."""
    root = beta ** (1 - 1 / alpha)
    return float(root * ((1 - beta) ** 2 - root))


def _log_largest_beta(alpha: float) -> float:
    """The logarithm of the beta at which the margin falls to 0."""
    from scipy.optimize import brentq

    def excess(log_beta: float) -> float:
        return 2 * math.log1p(-math.exp(log_beta)) - (1 - 1 / alpha) * log_beta

    return float(brentq(excess, -100.0, -0.1))


def _above_one(alpha: float) -> float:
    if checks.number("alpha", alpha, checks.AT_LEAST_ONE) == 1:
        raise ValueError("alpha is 1, where the paper proves no bound; take an alpha above 1.")
    return float(alpha)
