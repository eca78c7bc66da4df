import copy
import multiprocessing
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from hypothesis import given
from hypothesis import strategies as st

import speedgym
from speedgym import Jobs, Piecewise, Problem, Queue, Scenario, agents, simulate
from speedgym.workloads import SCENARIOS, Replay
from tests import strategies

IDS = ["SpeedScaling-v0", "SpeedScalingCompact-v0"]
EQUI = agents.make("equi")


def env_of(jobs, problem, env_id=IDS[0], **settings):
    return gym.make(env_id, scenario=Scenario(Replay([jobs]), problem), **settings)


def finish(env, observation, act):
    """The return from here on, and the last info."""
    total, terminated = 0.0, False
    while not terminated:
        observation, reward, terminated, truncated, info = env.step(act(observation))
        assert observation in env.observation_space
        assert not truncated
        total += reward
    return total, info


def play(env, act, seed=0):
    return finish(env, env.reset(seed=seed)[0], act)


def acting(agent):
    return lambda observation: agent.predict(observation)[0]


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("clairvoyant", [True, False])
def test_gymnasiums_checker_gives_no_warning(env_id, clairvoyant):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(env_id, clairvoyant=clairvoyant).unwrapped)


@given(strategies.jobs(most=20), strategies.problems(), strategies.slots, strategies.max_holds)
def test_the_env_agrees_with_simulate_and_its_return_is_minus_the_cost(jobs, problem, slot, hold):
    def uneven(count):
        return np.arange(count, 0, -1) / 16

    env = env_of(jobs, problem, slot=slot, max_hold=hold, max_jobs=20)
    total, info = play(env, lambda seen: np.resize(uneven(int(seen["system"][0])), 20))
    expected = simulate(lambda queue: uneven(len(queue)), jobs, problem, slot, hold)
    assert total == -info["cost"]
    for name in "cost", "flow_time", "energy":
        assert info[name] == pytest.approx(getattr(expected, name), rel=1e-12)


@pytest.mark.parametrize("name", ["equi", "hesrpt", "lcfs:1/6", "srpt", "fcfs", "hesrpt-energy"])
def test_predict_plays_the_same_rule_as_simulate(name):
    agent, scenario = agents.make(name), speedgym.scenario("peak-hours")
    _, info = play(gym.make(IDS[0], scenario="peak-hours", max_jobs=200), acting(agent), seed=3)
    expected = simulate(agent, scenario.sample(seed=3), scenario.problem)
    assert info["cost"] == pytest.approx(expected.cost, rel=1e-5)


@given(strategies.jobs(most=12), strategies.alphas, st.integers(0, 2**32), st.sampled_from(IDS))
def test_no_action_exceeds_the_budget(jobs, alpha, seed, env_id):
    # With the price at 1 and weights next to nothing, a step's cost is its energy.
    jobs = Jobs(np.zeros(len(jobs)), jobs.size, jobs.alpha, 1e-20)
    env = env_of(jobs, Problem(alpha, 3, 1), env_id, clairvoyant=False, max_jobs=12)
    env.reset(seed=0)
    extremes = [-np.inf, -1, 0, 0.3, 1, 7, 1e300, np.inf]
    action = np.random.default_rng(seed).choice(extremes, env.action_space.shape)
    action[0] = max(action[0], 0.3)
    _, reward, *_ = env.step(action)
    assert 0 < -reward <= 3 * env.unwrapped._batch.clocks["duration"][0] * (1 + 1e-12)


def test_shares_are_clipped_then_scaled_and_empty_places_ignored():
    env = env_of(Jobs([0, 0, 0], [1, 100, 100]), Problem(1, 3, 0), max_jobs=5)
    for action, work in ([9, 0.5, -4, 1, 1], [0.5, 0]), ([0.1, 0.2, 0.3, 1, 1], [2, 3]):
        env.reset()
        assert env.step(action)[0]["attained"][:2] == pytest.approx(work)


@given(strategies.jobs(most=15), strategies.problems(), strategies.slots, st.integers(1, 8))
def test_a_forced_end_costs_double_what_equi_would_from_there(jobs, problem, slot, steps):
    settings = {"slot": slot, "max_jobs": 4}
    free, capped = (env_of(jobs, problem, **settings, max_steps=most) for most in (None, steps))
    spent = 0.0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        _, forced = play(capped, lambda _: np.full(4, 0.2))
    free.reset()
    for _ in range(steps):
        observation, reward, terminated, _, info = free.step(np.full(4, 0.2))
        spent -= reward
        if terminated:
            assert forced == info
            return
    rest, _ = finish(free, observation, acting(EQUI))
    assert forced["forced"]
    assert forced["cost"] > spent - rest
    assert forced["cost"] == pytest.approx(spent - 2 * rest, rel=1e-5)


@pytest.mark.parametrize("scenario", ["batch", "peak-hours"])
def test_doing_nothing_is_forced_to_an_end_with_one_warning(scenario):
    env = gym.make(IDS[0], scenario=scenario).unwrapped
    with pytest.warns(UserWarning, match="SpeedScalingCompact-v0") as caught:
        for _ in range(2):
            env.reset(seed=0)
            steps = [env.step(np.zeros(128))]
            while not steps[-1][2]:
                steps.append(env.step(np.zeros(128)))
    assert len(caught) == 1
    assert steps[-1][4]["forced"]
    assert sum(step[1] for step in steps) == pytest.approx(-steps[-1][4]["cost"])


@pytest.mark.parametrize("env_id", IDS)
def test_a_bad_action_leaves_the_state_as_it_was(env_id):
    env, twin = gym.make(env_id).unwrapped, gym.make(env_id).unwrapped
    env.reset(seed=1), twin.reset(seed=1)
    good = np.ones(env.action_space.shape)
    for bad, cause in (np.append(good[1:], np.nan), "NaN"), (good[1:], "shape"), ("x", "numbers"):
        with pytest.raises(ValueError, match=cause):
            env.step(bad)
    assert data_equivalence(env.step(good), twin.step(good), exact=True)


def test_the_observation_by_hand():
    problem = Problem(2, Piecewise([0, 3], [4, 9], period=5), 1)
    env = env_of(Jobs([1, 0, 1], [5, 6, 7], weight=[1, 2, 3]), problem, max_jobs=4)
    env.reset()
    observation, reward, *_ = env.step([1, 0, 0, 0])
    assert reward == -(2 + 4)
    assert {key: value.tolist() for key, value in observation.items()} == {
        "active": [1, 1, 1, 0],
        "remaining": [4, 5, 7, 0],
        "attained": [2, 0, 0, 0],
        "age": [1, 0, 0, 0],
        "alpha": [2, 2, 2, 0],
        "weight": [2, 1, 3, 0],
        "system": [3, 4, 1, 9, 1, 2, 3],
    }
    queue = Queue.from_observation(observation)
    assert (queue.remaining.tolist(), queue.next_power_budget) == ([4, 5, 7], 9)


def test_the_arrival_rate_is_of_the_last_sixteen():
    env = env_of(Jobs(np.arange(20.0) ** 2, np.full(20, 1e6)), Problem())
    env.reset()
    for _ in range(19):
        observation, *_ = env.step(np.ones(128))
    assert observation["system"][6] == pytest.approx(16 / (19**2 - 4**2))


def test_jobs_beyond_max_jobs_wait_in_order_and_are_charged():
    env = env_of(Jobs([0, 0, 0], [3, 1, 2]), Problem(1, 1, 0), max_jobs=1)
    observation, info = env.reset()
    assert (observation["system"][0], info["overflowed"]) == (3, True)
    assert finish(env, observation, lambda _: [1])[1]["cost"] == pytest.approx(3 + 4 + 6)


@pytest.mark.parametrize("env_id", IDS)
def test_without_sizes_nothing_tells_two_queues_apart(env_id):
    steps = []
    for size in 50, 5000:
        env = env_of(Jobs([0, 1, 2], [size, 70, 80]), Problem(), env_id, clairvoyant=False)
        action = np.full(env.action_space.shape, 0.5)
        steps.append((env.observation_space, env.reset(), env.step(action), env.step(action)))
    assert steps[0][0] == steps[1][0]
    assert data_equivalence(steps[0][1:], steps[1][1:], exact=True)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"scenario": "slowdown", "clairvoyant": False}, "reveal the sizes"),
        ({"slot": 1e-12}, "slot is 1e-12"),
        ({"max_jobs": 10**10}, "max_jobs"),
        ({"max_steps": 0}, "max_steps"),
        ({"alpha": 0.5}, "alpha"),
        ({"budget": 3}, "unknown argument 'budget'.*power_budget"),
    ],
)
def test_bad_settings_are_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        gym.make(IDS[0], **settings)


def test_alpha_overrides_that_of_given_jobs():
    observation, _ = gym.make(IDS[0], alpha=3).reset(options={"jobs": Jobs([0], [1], alpha=[2])})
    assert observation["alpha"][0] == 3


def test_termination_and_truncation_are_told_apart():
    env = gym.make(IDS[0], max_episode_steps=1)
    env.reset(seed=0)
    assert env.step(np.ones(128))[2:4] == (False, True)
    env = env_of(Jobs([0], [1]), Problem())
    env.reset()
    assert env.step(np.ones(128))[2:4] == (True, False)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(np.ones(128))


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_continues_the_episode(env_id, clone):
    env = gym.make(env_id)
    env.reset(seed=0)
    action = np.full(env.action_space.shape, 0.5)
    env.step(action)
    twin = clone(env)
    assert finish(twin, None, lambda _: action) == finish(env, None, lambda _: action)
    assert data_equivalence(twin.reset(), env.reset(), exact=True)


def test_the_env_can_be_made_in_a_spawned_process():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        env = pool.apply(gym.make, ["speedgym:SpeedScaling-v0"])
    assert env.reset(seed=0)[0]["remaining"][0] == np.float32(SCENARIOS["bursty"].sample(0).size[0])


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_compact_zero_action_is_equi_and_the_return_ranks_as_the_cost(name):
    env, scenario = gym.make(IDS[1], scenario=name, max_jobs=200), SCENARIOS[name]
    actions = [0, 0, 0, 0], [0.5, 0.3, 0, 0], [-1, -0.5, 1, 1]
    returns, infos = zip(*(play(env, lambda _, a=action: a) for action in actions), strict=True)
    costs = np.array([info["cost"] for info in infos])
    assert costs[0] == pytest.approx(simulate(EQUI, scenario.sample(0), scenario.problem).cost)
    reference = simulate(agents.make("hesrpt-energy"), scenario.sample(0), scenario.problem).cost
    units = (reference - costs) / returns
    assert units[0] > 0
    assert units == pytest.approx([units[0]] * 3)


def test_the_compact_observation_is_free_of_units():
    def observed(time, power):
        jobs = SCENARIOS["mixed"].sample(0)
        jobs = Jobs(jobs.arrival * time, jobs.size * time * power ** (1 / jobs.alpha), jobs.alpha)
        budget = Piecewise([0, time], [12 * power, 3 * power], period=2 * time)
        env = env_of(jobs, Problem(2, budget, 1 / power), IDS[1])
        env.reset()
        return np.array([env.step([0.5, 0.2, 0, 0.3])[0] for _ in range(100)])

    assert observed(3600, 0.001) == pytest.approx(observed(1, 1), abs=1e-6)
