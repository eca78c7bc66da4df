"""The bound and hindsight on real machines."""

import dataclasses
import itertools

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import speedgym
from speedgym import Curve, Jobs, Piecewise, Problem, agents, simulate
from speedgym.model.piecewise import as_piecewise
from speedgym.theory import bracket
from tests.strategies import machine_instance

NAMES = [name.partition(":")[0] for name in agents.CLUSTER_NAMES]
RULES = [name for name in NAMES if name not in ("tuned", "market", "ppo", "set-ppo")]


def best_in_whole_steps(jobs, problem, steps):
    """From a solver, the best schedule that changes only at whole times. A restart takes 0 or 1.

    Each job has, in each step, a flag for each point, and then: queued, restarting, has started.
    """
    points = jobs.curve.points[jobs.curve.kind][:, :, 1:]
    shape = len(jobs), steps, points.shape[2] + 3
    flags = np.eye(np.prod(shape)).reshape(*shape, -1)
    on, queued, restarting, started = flags[:, :, :-3], *np.moveaxis(flags[:, :, -3:], 2, 0)
    held, power, speed = (np.einsum("jp,jtpv->jtv", points[:, row], on) for row in range(3))
    runs, times, rows = on.sum(axis=2), np.arange(steps), []

    def at_most(left, right):
        rows.append(LinearConstraint(left.reshape(-1, flags.shape[-1]), ub=np.ravel(right)))

    at_most(power.sum(axis=0), as_piecewise(problem.power_budget)(times))
    at_most(held.sum(axis=0), problem.processors)
    at_most(runs - queued, 0)
    at_most(runs - started, 0)
    at_most(started[:, :-1] - started[:, 1:], 0)
    at_most(queued[:, 1:] - queued[:, :-1], times[1:] <= jobs.arrival[:, None])
    at_most(queued, times >= jobs.arrival[:, None])
    at_most(restarting - runs, 0)
    for job in range(len(jobs)):  # all of a job's speeds on one width are the same here
        work = speed[job].sum(axis=0)
        for point, width in enumerate(points[job, 0]):
            change = on[job, 1:, point] - on[job, :-1, point] + started[job, :-1]
            if problem.restart and width:
                at_most(change - restarting[job, 1:], 1)
        at_most(-(work - points[job, 2].max() * restarting[job].sum(axis=0)), -jobs.size[job])
    energy_cost = as_piecewise(problem.energy_weight)(times) @ power.sum(axis=0)
    cost = jobs.weights() @ queued.sum(axis=1) + energy_cost
    return milp(cost, constraints=rows, integrality=np.ones(len(cost)), bounds=Bounds(0, 1)).fun


def small_instance(seed):
    rng = np.random.default_rng(seed)
    kinds = [*map(Curve.rigid, (1, 2, 3, 4)), Curve([1, 3], [1, 2]), Curve([1, 2], [1, 2], [1, 3])]
    curves = [kinds[kind] for kind in rng.integers(4 + 2 * (seed % 2), size=3)]
    jobs = Jobs(
        rng.integers(3, size=3), 2 * rng.integers(1, 3, size=3), None, rng.integers(1, 4, 3), curves
    )
    budget = rng.choice([4, Piecewise([0, 2, 4], [4, 2, 4])])
    price = rng.choice([0, Piecewise([0, 3], [1, 0.2])])
    return jobs, Problem(2, budget, price, processors=4, restart=rng.integers(2))


def test_the_bound_is_below_and_near_a_solvers_schedules():
    ratios = []
    for seed in range(10):
        jobs, problem = small_instance(seed)
        solved = best_in_whole_steps(jobs, problem, 16)
        bound, hindsight = bracket(jobs, problem)
        ratios.append((bound / solved, hindsight.cost / solved))
    bounds, hindsights = np.array(ratios).T
    assert bounds.max() <= 1
    assert bounds.mean() > 0.9
    assert hindsights.mean() < 1.02


def test_the_bound_sees_that_two_wide_jobs_cannot_share_the_machine_with_a_narrow_one():
    jobs = Jobs([0, 0, 0], 1, curve=[*map(Curve.rigid, (32, 32, 1))])
    bound, hindsight = bracket(jobs, Problem(2, 64, 0, processors=64))
    assert hindsight.cost == 4
    assert 3.4 < bound <= 4  # as a liquid, they would cost a little over 3


def test_the_bound_sees_restarts():
    jobs, outage = Jobs([0], [2], curve=Curve.rigid(1)), Piecewise([0, 1.5, 2], [1, 0.1, 1])
    free, dear = (bracket(jobs, Problem(2, outage, 0, restart=restart)) for restart in (0, 1))
    assert (free[1].cost, dear[1].cost) == (2.5, 3.5)
    assert free[0] == pytest.approx(2.5, rel=0.01)
    assert 2.9 < dear[0] <= 3.5


def test_one_job_alone_is_solved():
    curve = Curve.v100("resnet50")
    least = ((1 + 20 * curve.power) / curve.speed).min() * 3
    bound, hindsight = bracket(Jobs([5], [3], curve=curve), Problem(2, 1, 20))
    assert (bound, hindsight.cost) == pytest.approx((least, least), rel=1e-7)


@pytest.mark.parametrize("slot", [None, 0.25])
def test_no_rule_beats_hindsight_and_hindsight_never_beats_the_bound(slot):
    for seed in range(50):
        jobs, problem = machine_instance(seed)
        if seed % 4 == 0:
            jobs = dataclasses.replace(
                jobs, curve=[Curve.rigid(1 + job % 2, 0.5) for job in range(len(jobs))]
            )
        bound, hindsight = bracket(jobs, problem, slot, effort=0.3)
        rules = min(simulate(agents.make(name), jobs, problem, slot).cost for name in RULES)
        assert 0.5 * hindsight.cost < bound <= hindsight.cost <= rules, seed


def test_rigid_jobs_on_one_processor_are_played_in_the_best_order():
    rng = np.random.default_rng(0)
    arrival, size, weight = rng.uniform(0, 3, 6), rng.uniform(0.2, 3, 6), rng.uniform(1, 4, 6)

    def cost(order):
        time = total = 0
        for job in order:
            time = max(time, arrival[job]) + size[job]
            total += weight[job] * (time - arrival[job])
        return total

    jobs = Jobs(arrival, size, None, weight, Curve.rigid(1))
    bound, hindsight = bracket(jobs, Problem(2, 1, 0, processors=1, restart=100))
    assert (
        bound <= hindsight.cost == pytest.approx(min(map(cost, itertools.permutations(range(6)))))
    )


@pytest.mark.parametrize(
    ("name", "most"), [("elastic", 1.12), ("capped", 1.03), ("carbon", 1.02), ("rigid", 1.12)]
)
def test_the_bracket_is_narrow_on_the_scenarios(name, most):
    scenario = speedgym.scenario(name)
    found = [bracket(scenario.sample(seed), scenario.sample_problem(seed)) for seed in range(2)]
    assert 1 <= sum(out.cost for _, out in found) / sum(bound for bound, _ in found) <= most
