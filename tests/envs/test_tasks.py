"""The tasks, their two wrappers, and the discrete task."""

import copy
import dataclasses
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as check_for_sb3

import speedgym
from speedgym import Curve, Jobs, Problem, Scenario
from speedgym.envs import RankedJobs, RelativeReward
from speedgym.support.registration import PICK, TASK_SCENARIOS
from speedgym.workloads import Replay

RANKED = [task for task in speedgym.TASKS if task != PICK]
ZEROS, NONE = np.zeros(11, np.float32), 16


def short(name, count=12):
    named = speedgym.scenario(name)
    return dataclasses.replace(named, workload=dataclasses.replace(named.workload, count=count))


def play(env, choose, seed=0):
    """The observations, the rewards and the last info."""
    (observation, info), seen, rewards = env.reset(seed=seed), [], []
    while "cost" not in info:
        observation, reward, *_, info = env.step(choose(observation))
        seen, rewards = [*seen, observation], [*rewards, reward]
    return np.array(seen), np.array(rewards), info


def at_random(env):
    space = copy.deepcopy(env.action_space)
    space.seed(0)
    return lambda _: space.sample()


def cost_of(rule, scenario, seed=0):
    agent = speedgym.agents.make(rule)
    return speedgym.simulate(agent, scenario.sample(seed), scenario.sample_problem(seed)).cost


@pytest.mark.parametrize("task", speedgym.TASKS)
def test_a_task_passes_both_checkers_in_silence(task):
    env = gym.make(task)
    with warnings.catch_warnings(action="error"):
        check_env(env, skip_render_check=task != "speedgym/Parallel-v0")
        check_for_sb3(env)
    assert env.observation_space.is_bounded()


@pytest.mark.parametrize("task", RANKED)
def test_zeros_are_equi_on_the_scenarios_episode_and_earn_nothing(task):
    _, rewards, info = play(gym.make(task), lambda _: ZEROS, seed=3)
    equi = cost_of("equi", speedgym.scenario(TASK_SCENARIOS[task]), 3)
    assert info["cost"] == pytest.approx(equi, rel=1e-6)
    assert np.abs(rewards).max() < 1e-6 * equi


@pytest.mark.parametrize("task", speedgym.TASKS)
def test_the_return_is_the_cost_at_zero_less_the_agents(task):
    env, plain = gym.make(task), gym.make(task, reward="cost")
    seen, rewards, info = play(env, at_random(env))
    zero = cost_of("fcfs" if task == PICK else "equi", speedgym.scenario(TASK_SCENARIOS[task]))
    assert rewards.sum() == pytest.approx(zero - info["cost"])
    assert all(observation in env.observation_space for observation in seen)
    assert not info["forced"]
    same, costs, _ = play(plain, at_random(plain))
    assert np.array_equal(same, seen)
    assert costs.sum() == pytest.approx(-info["cost"])


def test_a_reward_is_what_that_action_gained_if_equi_plays_on():
    def cost_from(env):
        env, info = copy.deepcopy(env), {}
        while "cost" not in info:
            info = env.step(ZEROS)[4]
        return info["cost"]

    env, plain = (
        gym.make("speedgym/Mixed-v0", scenario=short("mixed"), reward=kind)
        for kind in ("relative", "cost")
    )
    choose = at_random(env)
    env.reset(seed=0), plain.reset(seed=0)
    for _ in range(15):
        action, before = choose(None), cost_from(plain)
        plain.step(action)
        assert env.step(action)[1] == pytest.approx(before - cost_from(plain), abs=1e-9)


@pytest.mark.parametrize("count", [1, 4, 6, 300])
def test_the_view_is_as_specified(count):
    rng = np.random.default_rng(count)
    size, alpha, weight = rng.uniform(1.1, 3, (3, count))
    action = rng.uniform(-1, 1, 11)
    env = gym.make("speedgym/Mixed-v0", power_budget=10 * count, energy_weight=2)
    seen, _ = env.reset(options={"jobs": Jobs(np.zeros(count), size, alpha, weight)})
    keys = size / weight
    at_ranks = keys.argsort()[np.floor(np.linspace(0, count - 1, 6) + 0.5).astype(int)]
    assert 16.0 ** seen[:7] == pytest.approx([*keys[at_ranks] / keys.mean(), count / 8], rel=1e-5)
    assert seen[16:22] == pytest.approx(1 / alpha[at_ranks])
    env.step(action)
    by_size = np.interp(keys.argsort().argsort(), np.linspace(0, count - 1, 6), action[:6])
    shares = np.exp(2 * (by_size + np.interp(1 / alpha, [0, 0.5, 1], action[6:9])))
    total = 16 ** action[9] * count / 2
    assert env.latest_power() == pytest.approx(total * shares / shares.sum())


def test_hidden_sizes_do_not_show():
    env = gym.make("speedgym/Bursty-v0", clairvoyant=False)
    seen = []
    for size in [50, 60, 70], [90, 50, 55]:
        env.reset(options={"jobs": Jobs([0, 1, 2], size)})
        seen.append([env.step(np.linspace(-1, 1, 11))[0] for _ in range(2)])
    assert np.array_equal(*seen)


@pytest.mark.parametrize("name", ["peak-hours", "elastic", "carbon"])
@pytest.mark.parametrize("corner", [-1, 1, np.inf])
def test_no_action_stalls(name, corner):
    env = gym.make("speedgym/Bursty-v0", scenario=short(name))
    assert not play(env, lambda _: np.full(11, corner))[2]["forced"]


@pytest.mark.parametrize(
    ("env_id", "name"), [("SpeedScaling-v0", "parallel"), ("SpeedScalingCluster-v0", "carbon")]
)
def test_the_wrappers_make_the_task_and_no_max_jobs_binds_them(env_id, name):
    task = gym.make("speedgym/Bursty-v0", scenario=short(name, 40))
    wrapped = RelativeReward(RankedJobs(gym.make(env_id, scenario=short(name, 40), max_jobs=2)))
    ours, theirs = play(task, at_random(task)), play(wrapped, at_random(task))
    assert ours[0] == pytest.approx(theirs[0])
    assert ours[1] == pytest.approx(theirs[1], abs=1e-7)
    assert not theirs[2]["overflowed"]
    assert gym.make(wrapped.spec).observation_space == task.observation_space


def step_alike(envs, others, steps=90):
    envs.action_space.seed(0)
    assert envs.reset(seed=0)[0] == pytest.approx(others.reset(seed=0)[0])
    ends = 0
    for _ in range(steps):
        actions = envs.action_space.sample()
        ours, theirs = envs.step(actions), others.step(actions)
        for own, other in zip(ours[:4], theirs[:4], strict=True):
            assert own == pytest.approx(other, abs=1e-6)
        assert np.array_equal(ours[4].get("action_mask"), theirs[4].get("action_mask"))
        ends += ours[2].sum()
    assert ends


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("task", ["speedgym/Mixed-v0", "speedgym/Carbon-v0", PICK])
def test_the_native_vector_env_and_the_vector_wrappers_step_as_single_envs_do(task, mode):
    scenario, autoreset = short(TASK_SCENARIOS[task], 6), {"autoreset_mode": mode}
    native = gym.make_vec(task, 3, scenario=scenario, **autoreset)
    step_alike(native, gym.make_vec(task, 3, "sync", autoreset, scenario=scenario))
    if task != PICK:
        env_id = "SpeedScalingCluster-v0" if scenario.has_curves else "SpeedScaling-v0"
        bare = gym.make_vec(env_id, 3, scenario=scenario, **autoreset)
        step_alike(native, RelativeReward(RankedJobs(bare)))


@pytest.mark.filterwarnings("ignore:An episode's end was forced")
def test_the_relative_reward_counts_a_forced_end():
    env = RelativeReward(gym.make("SpeedScaling-v0", scenario=short("bursty")))
    _, rewards, info = play(env, lambda _: np.zeros(128))
    assert info["forced"]
    assert rewards.sum() == pytest.approx(cost_of("equi", short("bursty")) - info["cost"])


@pytest.mark.parametrize("task", ["speedgym/Capped-v0", PICK])
def test_a_pickled_task_plays_on(task):
    env = gym.make(task)
    env.reset(seed=0)
    other, choose = pickle.loads(pickle.dumps(env)), at_random(env)
    for action in map(choose, range(20)):
        assert env.step(action)[1] == other.step(action)[1]


@pytest.mark.parametrize("task", ["speedgym/Bursty-v0", "speedgym/Rigid-v0", PICK])
def test_a_log_goes_behind_the_same_view(task):
    env = gym.make(task, scenario="sample")
    assert env.observation_space == gym.make(task).observation_space
    _, rewards, info = play(env, at_random(env))
    log = speedgym.scenario("sample", rigid="Rigid" in task or None)
    zero = cost_of("fcfs" if task == PICK else "equi", log)
    assert rewards.sum() == pytest.approx(zero - info["cost"])


@pytest.mark.parametrize("wrap", [False, True])
@pytest.mark.parametrize(
    ("action", "message"), [(np.zeros(6), r"must have shape \(11,\)"), (ZEROS * np.nan, "a NaN")]
)
def test_a_bad_action_is_refused_and_changes_nothing(wrap, action, message):
    env = RankedJobs(gym.make("SpeedScaling-v0")) if wrap else gym.make("speedgym/Bursty-v0")
    env.reset(seed=0)
    other = copy.deepcopy(env)
    with pytest.raises(ValueError, match=message):
        env.step(action)
    assert np.array_equal(env.step(ZEROS)[0], other.step(ZEROS)[0])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gym.make("speedgym/Bursty-v0", reward="relativ"), "relative"),
        (lambda: gym.make(PICK, scenario="elastic"), "needs rigid jobs"),
        (lambda: gym.make(PICK, scenario="bursty"), "needs rigid jobs"),
        (lambda: RankedJobs(gym.make("SpeedScalingCompact-v0")), "needs SpeedScaling-v0"),
        (lambda: RankedJobs(gym.make("speedgym/Bursty-v0")), "needs SpeedScaling-v0"),
        (lambda: RelativeReward(gym.make("CartPole-v1")), "wrap one of speedgym's envs"),
    ],
)
def test_a_wrong_setting_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.fixture
def three_jobs():
    """On four processors: three for 4 s and two for 1 s from the start, and one for 2 s later."""
    curves = [Curve(processors=[width], power=[width], speed=[1]) for width in (3, 2, 1)]
    jobs = Jobs([0, 0, 0.5], [4, 1, 2], curve=curves)
    problem = Problem(power_budget=4, energy_weight=0, processors=4)
    return gym.make(PICK, scenario=Scenario(Replay([jobs]), problem))


@pytest.mark.parametrize(
    ("picks", "ends"),
    [
        ([0, 1, 0], [4, 5, 2.5]),
        ([1, 1, 0], [5, 1, 2.5]),
        ([0, NONE, 0, 0], [4, 5, 6]),
        ([0, 0, 0, 0], [4, 5, 6]),  # the second pick is masked
        ([NONE] * 6, [4.5, 5.5, 7.5]),  # nothing stalls
    ],
)
def test_picks_give_the_schedule_worked_out_by_hand(three_jobs, picks, ends):
    assert three_jobs.reset()[1]["action_mask"].nonzero()[0].tolist() == [0, 1, NONE]
    steps = [three_jobs.step(pick) for pick in picks]
    assert [step[2] for step in steps] == [False] * (len(picks) - 1) + [True]
    assert steps[-1][4]["flow_time"] == pytest.approx(sum(ends) - 0.5)


def test_a_pick_that_takes_no_time_is_drawn_under_the_budget():
    curves = [Curve(processors=[1], power=[1], speed=[1])] * 2
    scenario = Scenario(Replay([Jobs([0, 0], [1, 1], curve=curves)]), Problem(power_budget=4))
    env = gym.make(PICK, scenario=scenario, render_mode="ansi")
    env.reset(), env.step(0)
    assert "1 of 4" in env.render()


def test_the_mask_is_the_same_in_its_three_places(three_jobs):
    three_jobs.reset()
    seen, *_, info = three_jobs.step(0)
    for mask in three_jobs.action_masks(), info["action_mask"], seen[36:]:
        assert mask.nonzero()[0].tolist() == [1, NONE]


@pytest.mark.parametrize("action", [17, -1, 0.5, np.nan, [0, 1], "0"])
def test_a_pick_that_is_no_place_is_refused(three_jobs, action):
    three_jobs.reset()
    with pytest.raises(ValueError, match=r"^action"):
        three_jobs.step(action)


def test_always_picking_the_oldest_is_first_come_first_served():
    env = gym.make(PICK)
    _, rewards, info = play(env, lambda _: 0)
    assert info["cost"] == pytest.approx(cost_of("fcfs", speedgym.scenario("rigid")))
    assert np.abs(rewards).max() < 1e-6
    assert not env.outcome().restarts.any()
