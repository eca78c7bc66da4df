"""SpeedScalingCluster-v0."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

import speedgym
from speedgym import Curve, Jobs, Piecewise, Problem, Queue, Scenario, agents, simulate
from speedgym.envs import RoundToCurves, VectorRoundToCurves
from speedgym.workloads import CLUSTER_SCENARIOS, Replay
from tests.strategies import machine_instance

ID = "SpeedScalingCluster-v0"
pytestmark = pytest.mark.filterwarnings("ignore:An episode's end was forced")


def env_of(jobs, problem, **settings):
    return gym.make(ID, scenario=Scenario(Replay(jobs), problem), **settings)


def run(env, act, seed=0):
    observation, info = env.reset(seed=seed)
    total = 0.0
    while "cost" not in info:
        observation, reward, terminated, truncated, info = env.step(act(observation))
        total += reward
    assert (terminated, truncated, -total) == (True, False, pytest.approx(info["cost"]))
    return info


def oldest_first(queue):
    shares, power, free = np.zeros(len(queue)), queue.power_budget, queue.total_processors
    for job in range(len(queue)):
        fits = (queue.curve_power[job] <= power) & (queue.curve_processors[job] <= free)
        if (speeds := queue.curve_speed[job] * fits).any():
            drawn = queue.curve_power[job, speeds.argmax()]
            power, free = power - drawn, free - queue.curve_processors[job, speeds.argmax()]
            shares[job] = drawn / queue.power_budget
    return shares


@pytest.mark.parametrize(
    "settings", [{}, {"scenario": "carbon", "clairvoyant": False, "slot": 0.5}]
)
def test_it_passes_gymnasiums_checker(settings):
    check_env(gym.make(ID, render_mode="rgb_array", **settings).unwrapped)


@pytest.mark.parametrize(
    ("scenario", "name"),
    [("elastic", "pollux"), ("capped", "hesrpt"), ("carbon", "wait-for-cheap"), ("rigid", "easy")],
)
def test_an_agent_costs_in_the_env_what_it_costs_in_simulate(scenario, name):
    chosen, agent = CLUSTER_SCENARIOS[scenario], agents.make(name)
    info = run(gym.make(ID, scenario=scenario), lambda seen: agent.predict(seen)[0], seed=3)
    expected = simulate(agent, chosen.sample(3), chosen.sample_problem(3)).cost
    assert info["cost"] == pytest.approx(expected, rel=1e-6)
    assert not info["forced"]


def test_the_observation_gives_back_the_queue():
    for seed in range(12):
        jobs, problem = machine_instance(seed)
        env, seen = env_of(jobs, problem, max_jobs=12, max_points=9), []
        simulate(lambda queue, seen=seen: seen.append(queue) or oldest_first(queue), jobs, problem)
        observation, _ = env.reset()
        for queue in seen:
            for name, shown in vars(Queue.from_observation(observation)).items():
                if name.startswith("curve"):
                    assert not shown[:, jobs.curve.most_points :].any()
                    shown = shown[:, : jobs.curve.most_points]
                if name not in ("_time", "_index"):
                    assert shown == pytest.approx(getattr(queue, name), rel=1e-6, abs=1e-9), name
            assert not any(observation[key][len(queue) :].any() for key in ("power", "curve_speed"))
            observation = env.step(np.pad(oldest_first(queue), (0, 12 - len(queue))))[0]


def test_a_soak_of_wild_actions_stays_within_the_space_the_budget_and_the_machine():
    for seed in range(40):
        jobs, problem = machine_instance(seed, most=20)
        env, rng = env_of(jobs, problem, max_jobs=8, max_steps=150), np.random.default_rng(seed)
        observation, info = env.reset()
        while "cost" not in info:
            budget = observation["system"][1]
            action = rng.choice([0, 1, 1e30, -np.inf, np.inf, *rng.random(5)], 8)
            observation, _, _, _, info = env.step(action)
            assert observation in env.observation_space
            assert observation["power"].sum() <= budget * (1 + 2e-6)
            assert observation["processors"].sum() <= (problem.processors or np.inf)
        alone = jobs.size / [curve.speed.max() for curve in jobs.curve]
        assert info["cost"] >= jobs.weights() @ alone * (1 - 1e-9)


def test_a_forced_end_costs_twice_its_rule_played_openly():
    for seed in range(30):
        jobs, problem = machine_instance(seed)
        env, rng = env_of(jobs, problem, max_steps=3), np.random.default_rng(seed)
        actions, costs = iter(rng.random((3, 128))), []

        def openly(queue, script=list(copy.copy(actions))):  # noqa: B006, B008
            return script.pop(0)[: len(queue)] if script else oldest_first(queue)

        env.reset()
        for action in actions:
            _, reward, terminated, _, info = env.step(action)
            costs.append(-reward)
            if terminated:
                break
        if info["forced"] and len(costs) == 3 and env.unwrapped._batch.clocks["steps"] > 3:
            try:
                trajectory = speedgym.record(openly, jobs, problem)
            except ValueError:  # the third action was a stall
                continue
            assert info["cost"] == pytest.approx(2 * trajectory.outcome.cost - trajectory.cost[3])


def test_a_stall_changes_nothing_before_the_forced_end():
    env = env_of(Jobs([0], [3], curve=Curve.rigid(1)), Problem(2, 1, 0, restart=9), max_jobs=1)
    with pytest.warns(UserWarning, match="RoundToCurves"):
        assert run(env, lambda seen: [0.5]) | {"energy": 3} == {
            "overflowed": False,
            "forced": True,
            "cost": 6,
            "flow_time": 3,
            "energy": 3,
        }


@pytest.mark.parametrize("slot", [None, 2])
def test_a_forced_end_finishes_where_the_budget_outpaces_every_restart(slot):
    jobs = Jobs([0], [50], curve=Curve([2, 4], [1, 3]))
    problem = Problem(2, Piecewise([0, 1], [1 if slot else 2, 4], 2), 0, restart=5)
    env = env_of(jobs, problem, max_jobs=1, max_steps=1, slot=slot)
    first = run(env, lambda seen: [0])
    assert first["forced"] and 50 < first["cost"] < np.inf
    assert run(env, lambda seen: [0]) == first


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_native_vector_env_gives_what_the_sync_one_gives(mode):
    episodes = [machine_instance(seed, most=6)[0] for seed in range(5)]
    mixed = Scenario(Replay(episodes), Problem(2, 3, 1, processors=4, restart=0.1))
    for scenario in mixed, "carbon":
        settings = {"scenario": scenario, "max_jobs": 16, "max_episode_steps": 25}
        native = gym.make_vec(ID, 3, autoreset_mode=mode, threads=2, **settings)
        sync = gym.make_vec(ID, 3, "sync", {"autoreset_mode": mode}, **settings)
        assert data_equivalence(native.reset(seed=4)[0], sync.reset(seed=4)[0], exact=True)
        for actions in np.random.default_rng(0).random((80, 3, 16), np.float32):
            assert data_equivalence(native.step(actions)[:4], sync.step(actions)[:4], exact=True)


def test_observations_are_fresh_and_a_copy_goes_on_with_the_episode():
    env = gym.make_vec(ID, 40, scenario="capped")
    first, actions = env.reset(seed=0)[0], np.full((40, 128), 0.2)
    kept = copy.deepcopy(first)
    for _ in range(9):
        env.step(actions)[0]["curve_speed"][:] = 7  # a caller may write to them
    assert data_equivalence(first, kept, exact=True)
    copies = copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    expected = env.step(actions)
    assert expected[0]["curve_speed"].max() == 1
    assert all(data_equivalence(other.step(actions), expected, exact=True) for other in copies)


def test_the_wrappers_round_as_the_function_does():
    equi = agents.make("equi")
    expected = run(gym.make(ID, scenario="rigid"), lambda seen: equi.predict(seen)[0])
    env = RoundToCurves(gym.make(ID, scenario="rigid"))
    assert run(env, lambda seen: np.ones(128))["cost"] == pytest.approx(expected["cost"])
    envs, info = VectorRoundToCurves(gym.make_vec(ID, 2, scenario="rigid")), {}
    envs.reset(seed=0)
    while not info.get("_cost", [False])[0]:
        info = envs.step(np.ones((2, 128)))[4]
    assert info["cost"][0] == pytest.approx(expected["cost"])
    with pytest.raises(ValueError, match="only SpeedScalingCluster-v0"):
        RoundToCurves(gym.make("SpeedScaling-v0"))


def test_a_log_is_rigid_and_a_frame_shows_the_machine():
    env = gym.make(ID, scenario="sample", render_mode="ansi")
    observation, _ = env.reset(seed=0)
    assert observation["curve_speed"].shape == (128, 1)
    env.step(np.ones(128))
    assert f"of {observation['total_processors'][0]:.0f}, 0 restarting" in env.render()


@pytest.mark.parametrize(
    ("env_id", "settings", "message"),
    [
        (ID, {"scenario": "bursty"}, "needs jobs with curves"),
        ("SpeedScaling-v0", {"scenario": "rigid"}, "their env is SpeedScalingCluster-v0"),
        ("SpeedScalingCompact-v0", {"scenario": "rigid"}, "their env is"),
        ("SpeedScaling-v0", {"processors": 4}, "for jobs with curves"),
        (ID, {"max_points": 3}, r"job \d+ has a curve of \d points, and max_points is 3"),
        (ID, {"scenario": "rigid", "processors": 16}, "needs 32 processors"),
    ],
)
def test_bad_settings_are_refused(env_id, settings, message):
    with pytest.raises(ValueError, match=message):
        gym.make(env_id, **settings)


def test_stable_baselines3_trains_on_it_and_the_benchmark_judges_the_model():
    from stable_baselines3 import PPO

    from speedgym.envs.sb3 import SB3VecEnv

    jobs = [machine_instance(seed, most=6)[0] for seed in range(2)]
    scenario = Scenario(Replay(jobs), Problem(2, 3, 0, processors=4))
    envs = SB3VecEnv(gym.make_vec(ID, 2, scenario=scenario, max_jobs=6))
    model = PPO("MultiInputPolicy", envs, n_steps=8, batch_size=16, seed=0, device="cpu").learn(16)
    model.policy.action_net.bias.data[:] = 1e9
    function = agents.from_batch(lambda seen: seen["active"], "ones", max_jobs=6)
    rows = speedgym.benchmark(
        scenario.override(power_budget=9), [model, function], reference=False
    ).results
    expected = [
        simulate(lambda q: np.ones(len(q)), each, Problem(2, 9, 0, 4)).cost for each in jobs
    ]
    assert [row.costs for row in rows] == [pytest.approx(expected)] * 2
    with pytest.raises(ValueError, match="cannot play the ideal machine"):
        speedgym.benchmark("bursty", [model])


def test_one_env_never_writes_over_any_part_of_an_observation_that_is_kept():
    env, kept = gym.make(ID), []
    env.reset(seed=0)
    for keep in [
        lambda seen: seen["age"],
        lambda seen: seen["age"][:3],
        lambda seen: seen["age"].data,
    ] * 4:
        part = keep(env.step(np.ones(128))[0])
        kept.append((part, np.array(part)))
        for _ in range(4):
            env.step(np.ones(128))
    assert all(np.array_equal(part, copied) for part, copied in kept)
    assert len({copied.tobytes() for _, copied in kept}) == len(kept)
