"""Workloads unlike the named scenarios, on which the paper's rules are hard to beat."""

from collections.abc import Iterator

import numpy as np

from speedgym import Jobs, Piecewise, Problem, Scenario
from speedgym import workloads as w


def steady_streams() -> Iterator[Scenario]:
    """5,000 exponential jobs on free energy, where favouring small ones lets large ones pile up."""
    for alpha, rate in (2, 5), (1.5, 3), (1.25, 1.7):
        workload = w.Generated(w.Poisson(rate), count=5000)
        yield Scenario(workload, Problem(alpha, 1, 0), f"α = {alpha}, rate {rate}")


def small_instances(count: int, seed: int) -> Iterator[tuple[Jobs, Problem]]:
    """Up to 40 jobs each, under problems that span several orders of magnitude."""
    rng = np.random.default_rng(seed)

    def log_uniform(low: float, high: float) -> float:
        return float(low * (high / low) ** rng.random())

    for _ in range(count):
        length = int(rng.integers(1, 41))
        jobs = Jobs(w.Poisson(log_uniform(0.1, 30))(rng, length), rng.lognormal(0, 1, length))
        alpha, budget = 1 + log_uniform(0.05, 2), log_uniform(1, 1000)
        price = 0 if rng.random() < 0.3 else log_uniform(0.1, 100)
        lasts = rng.uniform(1, 5)
        changing = Piecewise([0, lasts], [budget, budget * log_uniform(0.5, 2)], 2 * lasts)
        yield jobs, Problem(alpha, changing if rng.random() < 0.5 else budget, price)
