"""One job's least payment, which is the bound's proof, against a search over finishing times."""

import numpy as np
import pytest

from speedgym.compiled.simd import WIDTH
from speedgym.theory.response import SCAN_ROWS, add_demands, log_floor


def cheapest_by_bisection(size, alpha, weight, length, budget, price, finishes):
    """The least cost over these finishing times, and its energy in each cell."""
    start = np.append(0, np.cumsum(length[:-1]))
    time = np.clip(finishes[:, None] - start, 0, length)
    low, high = np.full((2, len(finishes), 1), [[[-40.0]], [[40.0]]])
    for _ in range(60):
        middle = (low + high) / 2
        log_power = (middle - np.log(alpha * price + 1e-300)) * alpha / (alpha - 1)
        power = np.exp(np.minimum(log_power, np.log(budget)))
        work = (time * power ** (1 / alpha)).sum(axis=1, keepdims=True)
        low, high = np.where(work < size, middle, low), np.where(work < size, high, middle)
    cost = weight * finishes + (time * power * price).sum(axis=1)
    best = np.argmin(np.where(high[:, 0] < 40, cost, np.inf))
    return cost[best], time[best] * power[best]


@pytest.mark.parametrize("seed", range(25))
def test_it_is_the_least_over_all_finishing_times(seed):
    rng = np.random.default_rng(seed)
    count = int(rng.integers(1, 30))
    size, weight = rng.uniform(0.3, 4), rng.uniform(0.2, 2)
    alpha = rng.choice([1.02, 1.2, 2, 6])
    length = np.append(rng.exponential(0.3, count), np.inf)
    budget = rng.choice([1.0, 4.0], count + 1)
    price = rng.lognormal(0, 1, count + 1) * (rng.random(count + 1) < 0.8)
    floor = log_floor(alpha, weight, budget.max(), price.min())
    job = np.array([[size, alpha, weight, 0, length[0], floor]])
    cells = np.array([length, np.log2(budget), price * budget, np.log2(price * budget + 1e-300)])
    scan, links = np.zeros((SCAN_ROWS, count + 1 + WIDTH)), np.zeros((2, count + 1 + WIDTH), int)
    usage, answers = np.zeros(count + 1), np.zeros((2, 1))
    add_demands(0, job, cells, 0.0, np.array([1e-9]), scan, links, usage, answers)

    horizon = answers[0, 0] / weight * 1.01
    finishes = np.union1d(np.linspace(0, horizon, 300), np.cumsum(length[:-1]))
    instance = size, alpha, weight, length, budget, price
    cost, _ = cheapest_by_bisection(*instance, finishes)
    assert answers[0, 0] <= cost * (1 + 1e-9)

    # And the payment is reached: the energy that it asks for does the job at that cost.
    used = np.flatnonzero(usage)[-1]
    start = length[:used].sum()
    finishes = np.linspace(start, min(start + length[used], horizon), 300)
    cost, energy = cheapest_by_bisection(*instance, finishes)
    assert answers[0, 0] == pytest.approx(cost, rel=5e-3)
    assert usage * budget == pytest.approx(energy, abs=0.03 * energy.sum())
