import pickle

import numpy as np
import pytest

from speedgym.bench import flow_times
from speedgym.bench.flow_times import FlowTimes

LEVELS = [0.0, 0.1, 0.5, 0.9, 0.99, 1.0]


def gathered(parts):
    whole = FlowTimes(parts[0])
    for part in parts[1:]:
        whole.add(FlowTimes(part))
    return whole


@pytest.mark.parametrize("count", [1, 2, 101, 5000])
def test_quantiles_of_few_jobs_are_numpys(count):
    values = np.random.default_rng(count).exponential(size=count)
    assert FlowTimes(values).quantiles(LEVELS) == pytest.approx(np.quantile(values, LEVELS), 1e-14)


def test_a_million_jobs_take_little_memory_and_keep_an_exact_99th_percentile():
    values = np.random.default_rng(0).lognormal(0, 3, 1_000_000)
    whole = gathered(np.array_split(values, 7))
    assert len(whole) == len(values)
    assert whole.quantiles([0.99]) == pytest.approx(np.quantile(values, [0.99]), rel=1e-14)
    assert whole.quantiles(LEVELS) == pytest.approx(np.quantile(values, LEVELS), rel=5e-4)
    assert len(pickle.dumps(whole)) < values.nbytes / 4


def test_neither_the_split_nor_the_order_changes_a_digit(monkeypatch):
    monkeypatch.setattr(flow_times, "LONGEST_KEPT", 50)
    values = np.random.default_rng(1).pareto(1.5, 2000)
    backwards = np.array_split(values, 13)[::-1]
    assert gathered(backwards).quantiles(LEVELS) == FlowTimes(values).quantiles(LEVELS)
