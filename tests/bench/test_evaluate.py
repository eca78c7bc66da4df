import random
import sys
import threading

import numpy as np
import pytest

import speedgym
from speedgym import Jobs, Piecewise, Problem, Scenario, agents
from speedgym.bench import benchmark
from speedgym.workloads import Generated, Poisson, Replay

SMALL = Scenario(Generated(Poisson(3), count=12), Problem(2, 4, 1), "small")

# On power 4 at alpha 2, a lone job runs at speed 2: these take 1 and 3, and use 4 and 12.
LONE_JOBS = Scenario(Replay([Jobs([0], [2]), Jobs([5], [6])]), Problem(2, 4, 0), "lone")


def quick(*arguments, **options):
    return benchmark(*arguments, reference=False, **options)


def evenly(queue):
    return np.ones(len(queue))


def test_the_figures_of_two_lone_jobs_are_those_by_hand():
    def quarter(queue):
        return [0.25]

    full, slow = quick(LONE_JOBS, ["equi", quarter]).results
    assert (full.cost, full.flow_time, full.energy) == pytest.approx((2, 2, 8))
    assert (full.mean_flow_time, full.p99_flow_time) == pytest.approx((2, 2.98))
    assert slow.costs == pytest.approx([2, 6])
    assert (slow.agent, slow.baseline, slow.ratio) == ("quarter", "equi", pytest.approx(2))


def test_the_default_is_100_episodes_of_bursty():
    rows = quick().results
    assert [(row.scenario, row.agent, len(row.costs)) for row in rows] == [
        ("bursty", name, 100) for name in ("equi", "hesrpt", "lcfs:0.5", "hesrpt-energy", "ppo")
    ]


@pytest.mark.parametrize("timing", [{}, {"slot": 0.5}, {"max_hold": 0.05}])
def test_every_agent_meets_the_jobs_of_the_same_seeds(timing):
    result = quick([SMALL, "peak-hours"], ["hesrpt", "equi", evenly], 5, seed=7, **timing)
    assert [row.scenario for row in result.results] == ["small"] * 3 + ["peak-hours"] * 3
    for row in result.results:
        played = SMALL if row.scenario == "small" else speedgym.scenario(row.scenario)
        policy = evenly if row.agent == "evenly" else agents.make(row.agent)
        outcomes = [
            speedgym.simulate(policy, played.sample(seed), played.problem, **timing)
            for seed in range(7, 12)
        ]
        flow_times = np.concatenate([outcome.job_flow_time for outcome in outcomes])
        assert row.costs == [outcome.cost for outcome in outcomes]
        assert row.p99_flow_time == pytest.approx(np.percentile(flow_times, 99))


def test_the_reference_brackets_the_known_optimum_of_a_batch():
    batch = Scenario(Replay([Jobs([0, 0], [2, 1])]), Problem(2, 1, 0))
    optimum = 2 + 3**0.5  # sizes 2 and 1, at c = 1 and sqrt(3)
    result = benchmark(batch, "equi")
    (row,), (reference,) = result.results, result.reference
    assert reference.lower_bound <= optimum <= reference.hindsight.cost * (1 + 1e-9)
    assert row.over_hindsight <= row.cost / optimum * (1 + 1e-9) <= row.over_bound * (1 + 1e-9)
    assert "* knows the future" in str(result)


def test_the_baseline_can_be_any_agent():
    equi, hesrpt = quick(SMALL, ["equi", "hesrpt"], 4, baseline="hesrpt").results
    assert (equi.ratio, hesrpt.ratio) == (equi.cost / hesrpt.cost, 1)
    assert equi.ratio_interval[0] < equi.ratio < equi.ratio_interval[1]


def test_one_episode_says_that_it_has_no_interval():
    result = quick(LONE_JOBS, ["equi", "fcfs"], episodes=1)
    assert result.results[1].ratio_interval is None
    assert "One episode has no interval" in str(result)


def test_all_episodes_of_a_replay_are_played_unless_fewer_are_asked_for():
    replay = Scenario(Replay([Jobs([0], [1])] * 130), Problem())
    counts = [quick(replay, "equi", wanted).cases[0].episodes for wanted in (None, 3, 500)]
    assert counts == [130, 3, 130]


def test_a_sweep_plays_every_combination():
    result = quick(LONE_JOBS, "equi", alpha=[1, 2], power_budget=[4, 16], energy_weight=0)
    assert [(row.sweep, row.cost) for row in result.results] == [
        ({"alpha": alpha, "power_budget": budget}, pytest.approx(4 / budget ** (1 / alpha)))
        for alpha in (1, 2)
        for budget in (4, 16)
    ]


def test_the_heading_gives_no_alpha_that_the_jobs_do_not_have():
    assert "alpha by job" in str(quick("mixed", "equi", 1))
    assert "alpha 3," in str(quick("mixed", "equi", 1, alpha=3))


def test_a_sweep_names_a_changing_budget_by_its_key():
    levels = {"flat": 4, "night": Piecewise([0, 5], [4, 1])}
    rows = quick(LONE_JOBS, "equi", power_budget=levels).results
    assert [(row.sweep["power_budget"], row.costs) for row in rows] == [
        (4, pytest.approx([1, 3])),
        ("night", pytest.approx([1, 6])),
    ]


def test_a_policy_cannot_read_hidden_sizes():
    (row,) = quick(SMALL, lambda queue: queue.remaining, 2, clairvoyant=False).results
    assert "needs the jobs' sizes" in row.error


def test_rows_have_distinct_names_and_learned_agents_are_marked():
    learner = agents.make(evenly)
    learner.learned = True
    listed = quick(LONE_JOBS, ["equi", "equi", learner])
    assert [row.agent for row in listed.results] == ["equi", "equi (2)", "evenly"]
    assert str(listed).count("(learned)") == 1
    named = quick(LONE_JOBS, {"mine": evenly, "hindsight": "equi"})
    assert [row.agent for row in named.results] == ["mine", "hindsight (2)"]


@pytest.mark.parametrize(
    ("policy", "cause"),
    [
        (lambda queue: [1 // int(queue.time < 5)], "in episode 1, ZeroDivisionError"),
        (lambda queue: [0], "in episode 0, the policy stalled"),
        (lambda queue: [np.nan], "NaN share"),
        (lambda queue: sys.exit(3), "SystemExit: 3 (in <lambda>, line"),
    ],
)
def test_an_agent_that_fails_is_reported_and_the_others_are_kept(policy, cause):
    result = quick(LONE_JOBS, [policy, "equi"])
    failed, kept = result.results
    assert result.failures == [failed]
    assert cause in failed.error
    assert (failed.cost, failed.costs) == (None, [])
    assert (kept.cost, kept.baseline) == (pytest.approx(2), "equi")


def test_an_episode_does_not_depend_on_those_before_it():
    class Tiring:
        calls = 0

        def __call__(self, queue):
            Tiring.calls += 1
            return np.random.rand(len(queue)) + random.random() / Tiring.calls  # noqa: NPY002

    state = random.getstate()
    (all_four,) = quick(SMALL, Tiring(), 4).results
    (last_two,) = quick(SMALL, Tiring(), 2, seed=2).results
    assert all_four.costs[2:] == last_two.costs
    assert (Tiring.calls, random.getstate()) == (0, state)


def test_a_policys_class_still_sees_its_globals_afterwards():
    notebook = {"__name__": "__main__", "SHARE": 1.0}
    exec("class Fixed:\n  def __call__(self, queue): return [SHARE]", notebook)
    before = quick(LONE_JOBS, notebook["Fixed"]()).results[0].cost
    notebook["SHARE"] = 0.25
    assert quick(LONE_JOBS, notebook["Fixed"]()).results[0].cost == pytest.approx(2 * before)


def test_a_policy_that_cannot_be_pickled_plays_here_and_is_refused_for_workers():
    lock = threading.Lock()

    def locking(queue):
        with lock:
            return [1]

    assert quick(LONE_JOBS, locking).results[0].cost == pytest.approx(2)
    with pytest.raises(ValueError, match="'locking' cannot be sent to workers"):
        quick(LONE_JOBS, locking, workers=2)


def test_progress_rises_to_its_total():
    heard = []
    benchmark(SMALL, ["equi", lambda queue: 1 / 0], 2, progress=lambda *pair: heard.append(pair))
    done, totals = zip(*heard, strict=True)
    assert list(done) == sorted(done)
    assert set(totals) == {done[-1]}


UNSEEDED = Generated(lambda rng, count: np.random.default_rng().random(count))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"agents": ["equi", "equal"]}, "unknown agent 'equal'.*hesrpt"),
        ({"agents": []}, "agents is empty"),
        ({"scenarios": ["bursty", "burst"]}, "'burst'.*steady"),
        ({"scenarios": "slowdown", "clairvoyant": False}, "reveal the sizes"),
        ({"scenarios": Scenario(UNSEEDED, Problem())}, "different jobs for the same seed"),
        ({"agents": "hesrpt", "clairvoyant": False}, "hesrpt needs the jobs' sizes"),
        ({"baseline": "srpt"}, "unknown baseline 'srpt'.*equi"),
        ({"episodes": 0}, "episodes is 0"),
        ({"episodes": 10**9}, "episodes must be at most"),
        ({"seed": -1}, "seed is -1"),
        ({"alpha": [2, 0.5]}, "alpha is 0.5"),
        ({"power_budget": 0}, "power_budget is 0"),
        ({"power_budget": range(1, 5000)}, "4,999 cases"),
        ({"energy_weight": float("nan")}, "energy_weight is nan"),
        ({"slot": 1e-12}, "slot is 1e-12"),
        ({"max_hold": -1}, "max_hold is -1"),
        ({"effort": 0}, "effort is 0"),
        ({"workers": 0}, "workers is 0"),
        ({"workers": 10**9}, "workers must be at most"),
        ({"workers": 2, "dask": "tcp://127.0.0.1:1"}, "both given"),
        ({"episods": 3}, "episods is no option"),
    ],
)
def test_bad_input_is_refused_before_any_work(options, cause):
    with pytest.raises(ValueError, match=cause):
        benchmark(**options, progress=lambda *_: pytest.fail("an episode was played"))
