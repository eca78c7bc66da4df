"""Hypothesis strategies for jobs and problems."""

import numpy as np
from hypothesis import strategies as st

from speedgym import Curve, Jobs, Piecewise, Problem

alphas = st.sampled_from([1.0, 1.01, 1.5, 2.0, 3.0, 20.0]) | st.floats(1.05, 20)


@st.composite
def jobs(draw, most=40, own_alphas=True, weights=True):
    """Unsorted jobs. On a grid, half of the time, so that arrivals and sizes tie."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    count = draw(st.integers(1, most))
    arrival = rng.uniform(0, draw(st.sampled_from([0.0, 1.0, 10.0])), count)
    size = rng.exponential(1, count) + 0.01
    if draw(st.booleans()):
        arrival, size = np.round(arrival * 2) / 2, np.ceil(size * 2) / 2
    alpha = rng.choice([1.0, 1.2, 2.0, 20.0], count) if own_alphas and draw(st.booleans()) else None
    weight = rng.lognormal(0, 1, count) if weights and draw(st.booleans()) else None
    return Jobs(arrival, size, alpha, weight)


@st.composite
def levels(draw, values):
    """A number, or a Piecewise of such numbers with or without a period."""
    if draw(st.booleans()):
        return draw(values)
    gaps = draw(st.lists(st.sampled_from([0.25, 0.5, 1.0, 1.7]), min_size=1, max_size=3))
    times = np.concatenate([[0], np.cumsum(gaps)])
    period = draw(st.sampled_from([None, times[-1] + 0.75]))
    return Piecewise(times, [draw(values) for _ in times], period)


@st.composite
def problems(draw):
    return Problem(
        alpha=draw(alphas),
        power_budget=draw(levels(st.sampled_from([0.5, 2.0, 8.0, 100.0]))),
        energy_weight=draw(levels(st.sampled_from([0.0, 0.25, 1.0, 4.0]))),
    )


slots = st.sampled_from([None, None, 0.1, 0.25, 1.0])
max_holds = st.sampled_from([None, None, 0.3])


def machine_instance(seed, most=12, widest=8):
    """Jobs with curves of every kind, and a problem that can run them all."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(1, most + 1))

    def curve():
        points = rng.integers(1, 5)
        processors = [1 + rng.integers(2), *rng.integers(1, widest + 3, points - 1)]
        power = [rng.uniform(0.3, 1), *rng.uniform(0.3, 5, points - 1)]
        return Curve(processors, rng.uniform(0.3, 3, points), power)

    def level(values):
        if rng.random() < 0.4:
            return rng.choice(values)
        times = np.append(0, np.cumsum(rng.choice([0.75, 1.25, 2.0], 2)))
        return Piecewise(times, rng.choice(values, 3), rng.choice([None, times[-1] + 1.5]))

    arrival, size = rng.uniform(0, rng.choice([0, 2, 8]), count), rng.exponential(1, count) + 0.01
    if rng.random() < 0.3:
        arrival = np.round(arrival)
    weight = rng.lognormal(0, 1, count) if rng.random() < 0.5 else None
    curves = [curve() for _ in range(count)]
    width = [rng.choice(each.processors) for each in curves]
    estimate = size * rng.uniform(0.5, 3, count)
    problem = Problem(
        power_budget=level([1.0, 3.0, 8.0]),
        energy_weight=level([0.0, 0.3, 2.0]),
        processors=rng.choice([None, 2, widest]),
        restart=rng.choice([0, 0.05, 0.3]),
    )
    return Jobs(arrival, size, None, weight, curves, width, estimate), problem
