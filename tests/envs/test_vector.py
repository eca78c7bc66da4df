import copy
import gc
import itertools
import tracemalloc
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from hypothesis import given, settings
from hypothesis import strategies as st

from speedgym import Jobs, Piecewise, Problem, Scenario, scenario, simulate
from speedgym.workloads import Bursts, Choice, Generated, LogNormal, Poisson
from tests import strategies

IDS = ["SpeedScaling-v0", "SpeedScalingCompact-v0"]
pytestmark = pytest.mark.filterwarnings("ignore:An episode's end was forced")


def short(problem):
    return Scenario(Generated(Poisson(3), count=5), problem)


def assert_same_run(first, second, steps, seed=0):
    rng = np.random.default_rng(seed)
    assert data_equivalence(first.reset(seed=seed), second.reset(seed=seed), exact=True)
    for step in range(steps):
        actions = rng.uniform(-0.5, 1, first.action_space.shape).astype(np.float32)
        result = first.step(actions)
        assert data_equivalence(result, second.step(actions), exact=True)
        mask = (result[2] | result[3]) & (first.autoreset_mode == AutoresetMode.DISABLED)
        if step == steps // 2:
            mask |= np.arange(first.num_envs) % 2 == 0
        if mask.any():
            resets = [envs.reset(options={"reset_mask": mask}) for envs in (first, second)]
            assert data_equivalence(*resets, exact=True)


@settings(max_examples=90)
@given(
    st.sampled_from(IDS),
    strategies.problems(),
    st.fixed_dictionaries(
        {
            "slot": st.sampled_from([None, 0.5]),
            "max_jobs": st.sampled_from([2, 11]),
            "clairvoyant": st.booleans(),
            "max_steps": st.sampled_from([None, 6]),
            "max_episode_steps": st.sampled_from([None, 6, 9]),
            "running_totals": st.booleans(),
        }
    ),
    st.sampled_from(AutoresetMode),
    st.integers(0, 1000),
)
def test_the_native_env_gives_what_the_sync_one_gives(env_id, problem, arguments, mode, seed):
    arguments = arguments | {"scenario": short(problem)}
    native = gym.make_vec(env_id, 3, autoreset_mode=mode.value, **arguments)
    sync = gym.make_vec(env_id, 3, "sync", {"autoreset_mode": mode}, **arguments)
    assert native.metadata["autoreset_mode"] == native.autoreset_mode == mode
    assert_same_run(native, sync, 50, seed)


@pytest.mark.parametrize("env_id", IDS)
def test_threads_change_no_digit(env_id):
    one, three = (gym.make_vec(env_id, 50, threads=n, scenario=short(Problem())) for n in (1, 3))
    assert_same_run(one, three, 40)
    assert_same_run(one, copy.deepcopy(three), 5)


@pytest.mark.parametrize("threads", [1, 2])
def test_a_nan_in_one_env_steps_none(threads):
    envs, twin = (gym.make_vec(IDS[0], 20, threads=threads) for _ in range(2))
    envs.reset(seed=0), twin.reset(seed=0)
    actions = np.ones((20, 128))
    with pytest.raises(ValueError, match="NaN"):
        envs.step(np.where(np.arange(20)[:, None] == 19, np.nan, actions))
    assert data_equivalence(envs.step(actions), twin.step(actions), exact=True)


def test_a_nan_is_no_fault_where_the_action_is_ignored():
    envs = gym.make_vec(IDS[0], 2, scenario=short(Problem()))
    envs.reset(seed=0, options={"jobs": Jobs([0], [1])})
    actions = np.ones((2, 128))
    assert envs.step(actions)[2].all()
    envs.reset(options={"reset_mask": np.array([False, True])})
    actions[0] = np.nan  # env 0 has ended, so this step only resets it
    assert (envs.step(actions)[1] < 0).tolist() == [False, True]


@pytest.mark.parametrize("failing_draw", [2, 4])  # in the first reset, and in a step's
def test_after_a_workload_raises_only_a_reset_goes_on(failing_draw):
    draws = itertools.count()  # draw 0 sizes the arrays

    def sizes(rng, count):
        return rng.exponential(1, count) * (np.nan if next(draws) == failing_draw else 1)

    flaky = Scenario(Generated(Poisson(3), sizes, count=5), Problem())
    envs, actions = gym.make_vec(IDS[0], 2, scenario=flaky), np.ones((2, 128))

    def play():
        envs.reset(seed=0)
        for _ in range(20):
            envs.step(actions)

    with pytest.raises(ValueError, match=r"size\[0\] is nan"):
        play()
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(actions)
    assert_same_run(envs, gym.make_vec(IDS[0], 2, scenario=short(Problem())), 30)


def padded(queue, max_jobs, clairvoyant):
    names = ["attained", "age", "alpha", "weight"] + ["remaining"] * clairvoyant
    rows = {name: getattr(queue, name) for name in names} | {"active": np.ones(len(queue))}
    return {name: np.pad(row, (0, max_jobs - len(row))) for name, row in rows.items()}


@pytest.mark.parametrize("name", ["bursty", "mixed", "slowdown"])
@pytest.mark.parametrize("max_jobs", [64, 75, 200])
def test_observations_show_simulates_queues_whatever_their_memory_held(name, max_jobs):
    chosen, clairvoyant, queues = scenario(name), name != "mixed", []
    jobs = chosen.sample(0).earliest(60)

    def uneven(queue):
        queues.append(queue)
        return np.linspace(0.5, 0.01, max_jobs)[: len(queue)]

    simulate(uneven, jobs, chosen.problem)
    envs = gym.make_vec(IDS[0], 67, scenario=name, max_jobs=max_jobs, clairvoyant=clairvoyant)
    seen, _ = envs.reset(options={"jobs": jobs})
    for queue in queues:
        for key, expected in padded(queue, max_jobs, clairvoyant).items():
            assert np.allclose(seen[key], expected, rtol=1e-6, atol=0)
            seen[key][:] = 7
        seen, *_ = envs.step(np.tile(np.linspace(0.5, 0.01, max_jobs), (67, 1)))


def test_every_step_returns_fresh_arrays():
    envs = gym.make_vec(IDS[0], 4, scenario=short(Problem()))
    kept = [envs.reset(seed=0)] + [envs.step(np.ones((4, 128))) for _ in range(12)]
    copies = copy.deepcopy(kept)
    for _ in range(12):
        envs.step(np.ones((4, 128)))
    assert data_equivalence(kept, copies, exact=True)


def test_a_large_observation_is_never_overwritten_while_any_part_of_it_lives():
    envs, twin = (gym.make_vec(IDS[0], 64) for _ in range(2))
    envs.reset(seed=0), twin.reset(seed=0)
    actions, parts, expected = np.ones((64, 128)), [], []
    for step in range(30):
        observations, wanted = envs.step(actions)[0], copy.deepcopy(twin.step(actions)[0])
        assert data_equivalence(observations, wanted, exact=True)
        if step % 4 == 0:
            parts.append(memoryview(observations["remaining"][5][:9]))
            expected.append(wanted["remaining"][5, :9].tolist())
        else:
            observations["age"] += 1  # what a caller leaves behind must not come back
    assert [part.tolist() for part in parts] == expected


def test_by_default_it_resets_in_the_next_step_and_other_modes_are_refused():
    assert gym.make_vec(IDS[0], 2).metadata["autoreset_mode"] == AutoresetMode.NEXT_STEP
    with pytest.raises(ValueError, match=r"autoreset_mode 'never'.*Disabled"):
        gym.make_vec(IDS[0], 2, autoreset_mode="never")


@pytest.mark.parametrize("env_id", IDS)
def test_each_env_answers_as_in_the_sync_vector_env(env_id):
    def answers(mode):
        envs = gym.make_vec(env_id, 2, mode, scenario="mixed", render_mode="ansi", alpha=3)
        envs.reset(seed=5)
        envs.step(np.ones(envs.action_space.shape))
        envs.set_attr("label", ["a", "b"])
        envs.set_attr("np_random", [np.random.default_rng(8), np.random.default_rng(9)])
        names = "label", "problem", "action_space", "render_mode", "np_random_seed"
        with pytest.raises(AttributeError, match="no_such"):
            envs.get_attr("no_such")
        return (
            [str(envs.get_attr(name)) for name in names],
            # Gymnasium 1.1's sync env writes its autoreset mode into its members' metadata.
            [metadata | {"autoreset_mode": None} for metadata in envs.get_attr("metadata")],
            [(spec.id, spec.kwargs["alpha"], len(spec.kwargs)) for spec in envs.get_attr("spec")],
            envs.call("render"),
            envs.call("reset"),
            envs.step(np.ones(envs.action_space.shape)),
            [rng.random() for rng in envs.np_random],
        )

    assert data_equivalence(answers(None), answers("sync"), exact=True)


@pytest.mark.parametrize("env_id", IDS)
def test_without_autoreset_an_ended_env_waits_in_step_raw(env_id):
    envs = gym.make_vec(env_id, 3, autoreset_mode="Disabled", max_episode_steps=2)
    episodes = Jobs([0], [1]), Jobs([0, 9, 18, 27], [1] * 4), Jobs([0, 9], [1, 1])
    envs.reset(options=[{"jobs": jobs} for jobs in episodes])
    assert envs.arrivals.tolist() == [1, 1, 1]
    actions = np.ones(envs.action_space.shape)
    envs.step_raw(actions)
    last = envs.step_raw(actions)
    with pytest.raises(gym.error.ResetNeeded, match="env 0 has ended"):
        envs.step(actions)
    output, rewards, terminated, truncated, infos = envs.step_raw(actions * np.nan)
    assert data_equivalence((output, infos), (last[0], last[4]), exact=True)
    assert rewards.tolist() == [0, 0, 0]
    assert (terminated.tolist(), truncated.tolist()) == ([True, False, True], [False, True, False])
    assert envs.arrivals.tolist() == [1, 3, 2]
    envs.restart([0], output, episodes[2])
    assert envs.step_raw(actions)[2].tolist() == [False, False, True]


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("max_steps", [None, 4])  # the second has EQUI finish each episode
def test_an_episode_with_its_own_problem_is_that_of_an_env_made_for_it(env_id, max_steps):
    problems = [
        Problem(1.5, Piecewise([0, 1], [2, 5]), 1),
        None,
        Problem(3, Piecewise([0, 0.3, 0.5, 0.9], [9, 1, 4, 2], 1), Piecewise([0, 2], [0, 3])),
        Problem(1, 7, 0),
    ]
    usual = Problem(2, Piecewise([0, 0.4, 0.7], [1, 6, 3], 1), 0.5)
    settings = {"max_steps": max_steps, "clairvoyant": False}
    jobs = short(usual).sample(0)
    envs = gym.make_vec(env_id, 4, scenario=short(usual), autoreset_mode="Disabled", **settings)
    for _ in range(2):
        output, problems = envs.new_output(), problems[1:] + problems[:1]
        for env, problem in enumerate(problems):
            envs.restart([env], output, jobs, problem)
        assert envs.get_attr("problem") == tuple(problem or usual for problem in problems)
        steps = [envs.step_raw(np.full(envs.action_space.shape, 0.4)) for _ in range(60)]
        for env, problem in enumerate(problems):
            alone = gym.make(env_id, scenario=short(problem or usual), **settings)
            first, _ = alone.reset(options={"jobs": jobs})
            assert data_equivalence(first, envs.observation_of(env, output), exact=True)
            for seen, rewards, terminated, *_ in steps:
                observation, reward, *_, info = alone.step(np.full(alone.action_space.shape, 0.4))
                assert data_equivalence(observation, envs.observation_of(env, seen), exact=True)
                assert (reward, "cost" in info) == (rewards[env], terminated[env])
                if terminated[env]:
                    break
            assert info["forced"] == bool(max_steps)
            assert info["cost"] == steps[-1][4]["cost"][env]


def test_a_billion_envs_are_refused():
    with pytest.raises(ValueError, match="num_envs is 1,000,000,000"):
        gym.make_vec(IDS[0], 10**9)


@pytest.mark.parametrize("env_id", IDS)
def test_given_jobs_may_outnumber_the_scenarios(env_id):
    envs = gym.make_vec(env_id, 2, scenario=short(Problem(1, 1, 0)))
    envs.reset(options={"jobs": Jobs(np.arange(40) * 2, np.ones(40))})
    for _ in range(40):
        *_, infos = envs.step(np.ones(envs.action_space.shape))
    assert infos["cost"].tolist() == [40, 40]


def random_settings(rng):
    def scale():
        return 10 ** rng.uniform(-4, 4)

    time, budget = scale(), scale()
    workload = Generated(
        Bursts(3 / time, 2 * time, 5 * time),
        LogNormal(time * min(budget, 1), rng.uniform(0, 3)),
        count=int(rng.integers(1, 80)),
        alphas=Choice([1, 1.001, 2, 20]) if rng.random() < 0.5 else None,
        weights=LogNormal(1, 3) if rng.random() < 0.5 else None,
    )
    cap = Piecewise([0, time], [budget, budget / 9], period=3 * time)
    levels = cap if rng.random() < 0.3 else budget, rng.choice([0, 1 / budget])
    return budget, {
        "scenario": Scenario(workload, Problem(rng.choice([1, 1.01, 1.5, 20]), *levels)),
        "max_jobs": int(rng.choice([1, 7, 32])),
        "clairvoyant": bool(rng.random() < 0.7),
        "slot": time if rng.random() < 0.3 else None,
        "max_steps": 150,
    }


def soak(rng, env_id):
    budget, arguments = random_settings(rng)
    envs = gym.make_vec(env_id, 100, **arguments)
    envs.reset(seed=int(rng.integers(2**32)))
    extremes = [-np.inf, -1e30, 0, 1e-300, 1e-12, 1e-3, 0.5, 1, 1e30, np.inf]
    actions, clocks = rng.choice(extremes, (7, *envs.action_space.shape)), envs._batch.clocks
    for step in range(250):
        observations, rewards, *_ = envs.step(actions[step % 7])
        assert observations in envs.observation_space
        assert np.isfinite(rewards).all()
        assert (clocks["energy"] <= clocks["busy_time"] * budget * (1 + 1e-9)).all()


def test_a_million_steps_of_random_settings_and_extreme_actions():
    rng = np.random.default_rng(0)
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        for round_number in range(40):
            soak(rng, IDS[round_number % 2])


@pytest.mark.parametrize("env_id", IDS)
def test_memory_does_not_grow(env_id):
    envs = gym.make_vec(env_id, 64, scenario=short(Problem()))
    envs.reset(seed=0)
    actions, held = np.ones(envs.action_space.shape), []
    envs.step(actions)
    tracemalloc.start()
    for _ in range(3):
        for _ in range(400):
            envs.step(actions)
        gc.collect()
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    # A leak would keep some 2,500 episodes in each round; a cache fills in one.
    assert np.diff(held).min() < 20_000
