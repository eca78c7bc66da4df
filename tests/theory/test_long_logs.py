"""Brackets that are split, cut short, or must wait for a price, are still true."""

import numpy as np
import pytest

import speedgym
from speedgym import Jobs, Piecewise, Problem
from speedgym.theory import bracket, stretches
from speedgym.theory.machines import search
from speedgym.theory.search import SearchProgress


@pytest.mark.parametrize("name", ["bursty", "peak-hours", "capped"])
def test_in_stretches_or_out_of_time_the_bracket_overlaps_the_whole_ones(monkeypatch, name):
    named = speedgym.scenario(name)
    jobs, problem = named.sample(0), named.problem
    jobs = jobs.take(np.random.default_rng(0).permutation(len(jobs)))
    bound, best = bracket(jobs, problem, effort=0.3)
    hurried = bracket(jobs, problem, time_limit=1e-9)
    for setting, value in {"LEAST_JOBS": 60, "QUEUES": 1, "LONG": 120}.items():
        monkeypatch.setattr(stretches, setting, value)
    cuts = stretches.cut_stretches(jobs, problem)
    assert len(cuts) > 1
    assert sorted(np.concatenate(cuts)) == list(range(len(jobs)))
    split = bracket(jobs, problem, effort=0.3)
    for own_bound, own in hurried, split:
        assert 0 < own_bound <= best.cost
        assert bound <= own.cost
    assert split[1].cost / split[0] < min(1.5, hurried[1].cost / hurried[0])


def test_no_rule_plays_the_whole_log_without_a_ceiling_which_changes_no_cost(monkeypatch):
    named, numbers = speedgym.scenario("rigid"), search.USUAL[2]
    jobs, problem = named.sample(0), named.problem
    cost = search.MachineSearch(jobs, problem).best_rival(numbers, SearchProgress()).cost
    ceilings, play = [], search.play_under
    monkeypatch.setattr(search, "play_under", lambda *args: ceilings.append(args[0]) or play(*args))

    def joined(bound):
        searched = [stretches.Searched(bound, numbers)]
        return stretches.join_stretches(jobs, problem, None, searched, SearchProgress())[1].cost

    assert joined(cost / 2) == joined(cost / 20) == cost
    assert max(ceilings) <= 4 * cost
    assert joined(cost / 1e6) == cost


@pytest.mark.parametrize("alpha", [1, 1.001, 1.01])
def test_near_alpha_1_hindsight_waits_for_a_cheaper_price(alpha):
    jobs, price = Jobs([1.8, 2.2], [1, 1]), Piecewise([0, 1.87], [1, 0.41], 3.74)
    problem = Problem(alpha, 2750, price)

    def waits(queue):
        return [0.1 * (queue.energy_weight < 1)] * len(queue)

    assert bracket(jobs, problem)[1].cost <= speedgym.simulate(waits, jobs, problem).cost * 1.001


@pytest.mark.parametrize("curve", [None, speedgym.Curve.rigid(1)], ids=["ideal", "real"])
def test_the_queue_of_an_overloaded_server_is_forecast(curve):
    # Jobs come twice as fast as they go, so on average at least a quarter of them are there.
    jobs = Jobs(np.arange(20_000), np.full(20_000, 2.0), curve=curve)
    assert 4999 <= stretches.usual_queue(jobs, Problem(1, 1, 0)) <= 10_000
