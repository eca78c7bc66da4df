"""Workloads to try a policy on, put together at random and unlike the named scenarios."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from speedgym import Jobs, Piecewise, Problem, Scenario
from speedgym import workloads as w

SIZES: dict[str, Any] = {
    "exponential": w.Exponential(),
    "equal": w.Constant(),
    "uniform": w.Uniform(0.5, 1.5),
    "Pareto 1.1": w.BoundedPareto(1.1, 1, 1e5),
    "lognormal 2": w.LogNormal(1, 2),
    "one in ten large": w.Choice([0.1] * 9 + [9.1]),
    "shrinking": lambda rng, count: np.linspace(2, 0.01, count) * rng.uniform(0.9, 1.1, count),
    "growing": lambda rng, count: np.linspace(0.01, 2, count) * rng.uniform(0.9, 1.1, count),
}


def _arrivals(rate: float) -> dict[str, Any]:
    return {
        "Poisson": w.Poisson(rate),
        "at once": w.AtOnce(),
        "periodic": lambda rng, count: np.arange(count) / rate,
        "bursts": w.Bursts(5 * rate, 10 / rate, 40 / rate),
        "25 at a time": lambda rng, count: np.arange(count) // 25 * 25 / rate,
        "uniform": lambda rng, count: rng.uniform(0, count / rate, count),
    }


def other_shapes(count: int, seed: int = 2026) -> Iterator[Scenario]:
    """Each scenario's name says what it is."""
    rng = np.random.default_rng(seed)

    def pick(*options: Any) -> Any:
        return options[rng.integers(len(options))]

    for _ in range(count):
        alpha, budget = pick(1, 1.05, 1.1, 1.25, 1.5, 2, 3, 5, 10), pick(0.5, 4, 64, 1000)
        price, jobs = pick(0, 0, 0, 0.1, 1, 10), pick(3, 10, 30, 100, 200, 200, 1000, 3000)
        load = pick(0.05, 0.3, 0.7, 1, 2, 5, 20)  # in jobs that one job's usual power could serve
        rate = load * min(budget, 1 / price if price else budget) ** (1 / alpha)
        arrivals, sizes = pick(*_arrivals(rate)), pick(*SIZES)
        twist = pick(*[""] * 6, "weights", "unlike alpha", "a changing cap", "a changing price")
        workload = w.Generated(
            _arrivals(rate)[arrivals],
            SIZES[sizes],
            jobs,
            w.Uniform(1.05, 4) if twist == "unlike alpha" else None,
            w.LogNormal(1, 1) if twist == "weights" else None,
        )
        cap = Piecewise([0, 20 / rate], [budget, budget / 5], 50 / rate)
        tariff = Piecewise([0, 10 / rate], [5 * price, price / 2], 20 / rate)
        problem = Problem(
            alpha,
            cap if twist == "a changing cap" else budget,
            tariff if twist == "a changing price" else price,
        )
        name = (
            f"{jobs} jobs, {sizes}, arriving {arrivals} at load {load}; alpha {alpha}, "
            f"budget {budget}, energy weight {price}{twist and ', ' + twist}"
        )
        yield Scenario(workload, problem, name)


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
