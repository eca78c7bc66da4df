"""Priority backfilling under a cap: timelines by hand, and a plain scheduler's starts."""

import math

import numpy as np
import pytest

import speedgym
from docs.scripts import hidden_machines as hidden
from speedgym import Curve, Jobs, Piecewise, Problem, agents, simulate
from speedgym.cap_study.constraints import no_constraints
from speedgym.model.calendar import BUDGET
from speedgym.rules.catalogue import CurvePolicy
from speedgym.rules.machines.backfill import AT_CAP, Priorities, backfill, pack

HALF_FROM_10_TO_20 = Piecewise([0, 10, 20], [4, 2, 4], 30)


def rigid(arrival, size, width, estimate=None):
    return Jobs(
        arrival, size, curve=map(Curve.rigid, width), width=width, estimate=estimate or size
    )


def play(jobs, cap=4, at_cap="drain", processors=4, restart=0, priorities=None, **known):
    table, outages = no_constraints(jobs)
    if "table" in known:
        table[:, : len(known["table"][0])] = known["table"]
    track = Problem(power_budget=cap).calendar[BUDGET]
    packed = pack((table, np.array(known.get("outages", outages), float)), track, at_cap, 2e6, 0)
    rule = CurvePolicy("backfill", backfill, np.append(priorities or Priorities(), packed))
    return simulate(rule, jobs, Problem(2, processors, 0, processors, restart), clairvoyant=False)


@pytest.mark.parametrize(
    ("at_cap", "restart", "end", "energy", "restarts"),
    [
        ("drain", 1, 28, 32, 0),  # it waits for the cap to pass
        ("suspend", 1, 24, 36, 1),  # 5 before the cap, a restart, and 3 after it
        ("requeue", 1, 28, 52, 1),  # the 5 are lost
    ],
)
def test_a_job_that_meets_the_cap(at_cap, restart, end, energy, restarts):
    out = play(rigid([5], [8], [4]), HALF_FROM_10_TO_20, at_cap, restart=restart)
    found = out.completion[0], out.wait[0], out.energy, out.restarts[0]
    assert found == pytest.approx((end, end - 5 - 8, energy, restarts))


def test_draining_goes_by_the_request_and_fills_what_the_cap_leaves():
    jobs = rigid([5, 6, 7], [2, 4, 30], [4, 2, 2], [8, 4, 30])
    # The first is reserved for 20 to 28. The second ends as the cap begins; the third would delay.
    assert play(jobs, HALF_FROM_10_TO_20).start.tolist() == [20, 6, 22]


@pytest.mark.parametrize("at_cap", ["drain", "requeue"])
@pytest.mark.parametrize(("size", "request_"), [(25, 25), (25, 3)], ids=["too long", "overrun"])
def test_a_job_that_no_gap_holds_is_never_stopped(at_cap, size, request_):
    out = play(rigid([5], [size], [4], [request_]), HALF_FROM_10_TO_20, at_cap)
    assert (out.completion[0], out.restarts[0]) == (30, 0)


@pytest.mark.parametrize("at_cap", ["suspend", "requeue"])
def test_the_job_that_started_last_is_stopped(at_cap):
    out = play(rigid([1, 2], [12, 12], [2, 2]), HALF_FROM_10_TO_20, at_cap)
    assert out.completion.tolist() == [13, 17 if at_cap == "suspend" else 25]


def test_draining_counts_on_throttling():
    jobs = Jobs([5], [15], curve=Curve([4, 4], [0.5, 1], [2, 4]), width=[4], estimate=[15])
    assert play(jobs, HALF_FROM_10_TO_20).completion[0] == pytest.approx(5 + 5 + 10 + 5)


@pytest.mark.parametrize(("speed", "end"), [(0.5, 21), (0.25, 28)])
def test_a_job_starts_on_fewer_processors_if_it_so_ends_sooner(speed, end):
    jobs = Jobs([5], [8], curve=Curve([2, 4], [speed, 1]), width=[4], estimate=[8])
    assert play(jobs, HALF_FROM_10_TO_20).completion[0] == end


def test_holds_and_dependencies():
    table = [[0, 7, -1], [0, 0, 0], [0, 3, 1]]
    assert play(rigid([0, 0, 0], [5] * 3, [1] * 3), table=table).start.tolist() == [7, 12, 20]


@pytest.mark.parametrize(("due", "starts"), [(10, [20, 20]), (20, [5, 20])])
def test_an_outage_stops_starts_and_an_announced_one_drains(due, starts):
    jobs = rigid([5, 12], [8, 1], [1, 1])
    assert play(jobs, outages=[[10, due, 20, 4]]).start.tolist() == starts


@pytest.mark.parametrize(
    ("priorities", "first"),
    [
        (Priorities(), 1),
        (Priorities(fair_share=1e7), 2),
        (Priorities(width=1e3), 3),
        (Priorities(request=1e7), 4),
    ],
)
def test_each_priority_chooses_its_job(priorities, first):
    jobs = rigid([0, 1, 2, 3, 4], [100, 9, 9, 9, 5], [4, 3, 3, 4, 3])
    table = [[user, 0, -1] for user in (0, 0, 1, 0, 0)]
    assert play(jobs, priorities=priorities, table=table).start[first] == 100


@pytest.mark.parametrize("at_cap", AT_CAP)
def test_with_nothing_set_it_is_easy(at_cap):
    log = speedgym.scenario("sample", rigid=True)
    expected = simulate(agents.make("easy"), log.episode(0), log.problem).start
    assert play(log.episode(0), 64, at_cap, 64).start.tolist() == expected.tolist()


@pytest.mark.parametrize(("reservations", "limits"), [(1, [math.inf] * 2), (4, [2, 30])])
def test_it_drains_as_a_plain_scheduler_does(reservations, limits):
    rng = np.random.default_rng(reservations)
    arrival, size = rng.integers(1, 6000, 200).cumsum(), rng.integers(60, 20_000, 200)
    width, user = 2 ** rng.integers(7, size=200), rng.integers(4, size=200)
    request = (size * rng.choice([0.8, 1, 3, 20], 200)).astype(int)
    plain = hidden.Machine.__new__(hidden.Machine)
    vars(plain).update(processors=64, kind="multifactor", fair_share=0, width=0, half_life=1e9)
    vars(plain).update(reservations=reservations, outages=[(200_000, 230_000)], announces=True)
    plain.most_jobs, plain.most_processors = limits
    plain.jobs = [hidden.Job(*row) for row in np.c_[arrival, size, width, request, user].tolist()]
    plain.play(75)
    cap = Piecewise([0, *hidden.CHANGES[:10]], [64, *[48, 64] * 5], hidden.WEEK)
    known = {"table": np.c_[user, 0 * user, 0 * user - 1, np.tile(limits, (200, 1))]}
    known |= {"outages": [[200_000, 200_000, 230_000, 64]]}
    jobs = rigid(arrival, size, width, request.tolist())
    out = play(jobs, cap, processors=64, priorities=Priorities(0, 0, 0, reservations), **known)
    assert out.start.tolist() == [job.start for job in plain.jobs]
