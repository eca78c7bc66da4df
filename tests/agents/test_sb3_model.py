import dataclasses
import threading

import gymnasium as gym
import numpy as np
import pytest

import speedgym
from speedgym import Problem, Scenario, agents, benchmark
from speedgym.envs import RoundToCurves
from speedgym.workloads import Generated, Poisson, Replay
from speedgym.workloads.seeds import training_seeds

sb3 = pytest.importorskip("stable_baselines3")
vec_env = pytest.importorskip("stable_baselines3.common.vec_env")

SMALL = Scenario(Generated(Poisson(3), count=8), Problem(2, 4, 1), "small")
FAR = 10**6


def make_env(kind="compact"):
    if kind == "compact":
        return gym.make("SpeedScalingCompact-v0", scenario=SMALL)
    env = gym.make("SpeedScaling-v0", scenario=SMALL, max_jobs=8)
    env = gym.wrappers.RescaleAction(env, np.float32(-1), np.float32(1))
    return gym.wrappers.FlattenObservation(env) if kind == "flat" else env


def four(kind="compact"):
    return vec_env.DummyVecEnv([lambda: make_env(kind)] * 4)


def trained(envs, seed=FAR, env_seed=None):
    is_dict = isinstance(envs.observation_space, gym.spaces.Dict)
    policy = "MultiInputPolicy" if is_dict else "MlpPolicy"
    model = sb3.PPO(policy, envs, n_steps=8, batch_size=8, n_epochs=1, seed=seed)
    if env_seed is not None:
        model.env.seed(env_seed)
    model.learn(8).policy.action_net.weight.data *= 30  # so that what it sees matters
    return model


def judged(agent, scenario=SMALL, episodes=1, **options):
    return benchmark(scenario, agent, episodes, reference=False, **options)


@pytest.mark.parametrize(
    ("kind", "keys"), [("compact", None), ("flat", None), ("dict", ["age", "system"])]
)
def test_a_model_behind_vec_normalize_has_its_own_policys_cost(kind, keys, tmp_path):
    normalizing = vec_env.VecNormalize(four(kind), norm_obs_keys=keys, clip_obs=2)
    model, env = trained(normalizing), make_env(kind)
    observation, info = env.reset(seed=0)
    while "cost" not in info:
        action, _ = model.predict(normalizing.normalize_obs(observation), deterministic=True)
        observation, *_, info = env.step(action)
    saved, statistics = tmp_path / "model.zip", tmp_path / "statistics.pkl"
    model.save(saved)
    normalizing.save(statistics)
    for given in model, f"{saved}:{statistics}", agents.from_sb3(saved, normalizing):
        result = judged(given)
        assert result.results[0].cost == pytest.approx(info["cost"], rel=1e-5)
        assert len(result.notes) == (kind == "compact" and given is not model)  # of its max_jobs
    with pytest.raises(ValueError, match=r"behind VecNormalize.*model\.zip:vecnormalize\.pkl"):
        judged(saved)


def own_loop(model, env, seeds):
    costs = []
    for seed in seeds:
        observation, info = env.reset(seed=seed)
        while "cost" not in info:
            observation, *_, info = env.step(model.predict(observation, deterministic=True)[0])
        costs.append(info["cost"])
    return costs


def test_a_zip_that_lost_its_vec_normalize_is_refused_unless_that_left_observations_alone(tmp_path):
    model = trained(vec_env.VecNormalize(four(), norm_obs=False))
    model.save(saved := tmp_path / "model.zip")
    with pytest.raises(ValueError, match="vec_normalize=False"):
        judged(saved)
    assert judged(agents.from_sb3(saved, False)).results[0].costs == own_loop(
        model, make_env(), [0]
    )


@pytest.mark.filterwarnings("ignore:An episode's end was forced")
def test_a_model_that_stalls_costs_what_the_env_charges():
    env = gym.make("SpeedScaling-v0", scenario=SMALL)
    model = trained(env)
    model.policy.action_net.bias.data -= 100
    (row,) = judged(model, episodes=2).results
    assert (row.costs, row.forced_episodes) == (own_loop(model, env, [0, 1]), 2)
    with pytest.raises(ValueError, match="stalled"):
        speedgym.simulate(agents.make(model), SMALL.sample(0), SMALL.problem)


def test_a_model_behind_round_to_curves_is_rounded_wherever_it_plays(tmp_path):
    capped = speedgym.scenario("capped")
    few = Scenario(dataclasses.replace(capped.workload, count=10), capped.problem)

    def wrap(env):
        return gym.wrappers.RescaleAction(RoundToCurves(env), np.float32(-1), np.float32(1))

    env = wrap(bare := gym.make("SpeedScalingCluster-v0", scenario=few, max_jobs=16))
    model = trained(env)
    model.save(tmp_path / "model.zip")
    expected = own_loop(model, env, [0, 1])
    for agent in agents.make(model), agents.from_sb3(tmp_path / "model.zip", wrapper=wrap):
        assert judged(agent, few, 2).results[0].costs == expected
        assert speedgym.simulate(agent, few.sample(0), few.problem).cost == pytest.approx(
            expected[0]
        )
        assert own_loop(agent, bare, [0]) == pytest.approx(expected[:1])


class Noisy(gym.ObservationWrapper):
    """It records no arguments, keeps the bare env, and draws from that env's generator."""

    def __init__(self, env, scale):
        super().__init__(env)
        self.scale, self.bare = scale, env.unwrapped

    def observation(self, observation):
        noise = self.bare.np_random.normal(0, self.scale, observation.shape)
        return np.clip(observation + noise, -1, 1).astype(np.float32)


def frozen_normalizer(env):
    env = gym.wrappers.NormalizeObservation(env)
    env.reset(seed=FAR)
    env.step(env.action_space.sample())
    env.update_running_mean = False
    return env


@pytest.mark.parametrize(
    "wrap",
    [
        lambda env: Noisy(env, 0.3),
        lambda env: gym.wrappers.FlattenObservation(gym.wrappers.FrameStackObservation(env, 3)),
        lambda env: gym.wrappers.TransformAction(env, lambda action: -action, env.action_space),
        frozen_normalizer,
    ],
)
def test_a_live_model_brings_its_wrappers(wrap):
    model = trained(env := wrap(make_env()))
    assert judged(model, episodes=2).results[0].costs == own_loop(model, env, [0, 1])


def test_a_live_model_brings_its_frame_stack_and_its_hidden_sizes():
    def blind():
        return gym.make("SpeedScalingCompact-v0", scenario=SMALL, clairvoyant=False)

    model = trained(envs := vec_env.VecFrameStack(vec_env.DummyVecEnv([blind]), 3))
    (row,) = judged(model).results
    envs.seed(0)
    observations, info = envs.reset(), {}
    while "cost" not in info:
        observations, _, _, (info,) = envs.step(model.predict(observations, deterministic=True)[0])
    assert row.costs == [info["cost"]]


def test_a_wrapper_that_cannot_be_rebuilt_is_named_and_may_be_given_instead():
    class Locked(gym.Wrapper):
        def __init__(self, env):
            super().__init__(env)
            self.lock = threading.Lock()

    model = trained(env := Locked(make_env()))
    with pytest.raises(ValueError, match=r"behind Locked, which cannot be rebuilt.*wrapper="):
        judged(model)
    assert judged(agents.from_sb3(model, wrapper=Locked)).results[0].costs == own_loop(
        model, env, [0]
    )


def test_a_live_model_is_not_judged_on_the_log_that_it_trained_on():
    past, future = (
        speedgym.scenario("sample", split=0.9, part=part) for part in ("past", "future")
    )
    model = trained(gym.make("SpeedScalingCompact-v0", scenario=past))
    assert not judged(model, future).failures
    with pytest.raises(ValueError, match=r"PPO learned from jobs of sample.*--split"):
        judged(model, "sample")


def test_a_zip_that_lost_gymnasiums_normalizing_wrapper_is_not_misjudged(tmp_path):
    trained(gym.wrappers.NormalizeObservation(make_env("flat"))).save(tmp_path / "model.zip")
    with pytest.raises(ValueError, match=r"from_sb3\(model, wrapper="):
        agents.make(tmp_path / "model.zip")


def test_statistics_that_are_not_the_models_are_refused(tmp_path):
    model = trained(four())
    for given, cause in [
        (vec_env.VecNormalize(four("flat")), "statistics are of another env"),
        (four(), "is no VecNormalize"),
        (tmp_path / "absent.pkl", "absent.pkl: cannot read it"),
    ]:
        with pytest.raises(ValueError, match=cause):
            agents.from_sb3(model, given)


def test_a_model_that_trained_on_the_judging_episodes_meets_others_unless_a_seed_is_given(tmp_path):
    model = trained(four(), seed=0)
    model.save(tmp_path / "model.zip")
    for given in model, tmp_path / "model.zip":
        (note,) = (own for own in judged(given, episodes=3, seed=2).notes if "max_jobs" not in own)
        assert "trained on the seeds of 2 of the 3 episodes" in note
        assert "--seed 4." in note
        assert judged(given, episodes=3).settings.seed == 4
    assert judged(model, seed=4).notes == []
    assert judged(model, Scenario(Replay([SMALL.sample(9)]), SMALL.problem)).notes == []


def test_a_live_models_envs_tell_the_seeds_that_they_really_had():
    assert judged(trained(four(), seed=None, env_seed=0)).settings.seed == 4
    assert judged(trained(four(), seed=0, env_seed=training_seeds(0)[0])).notes == []


def test_a_policy_without_its_model_cannot_tell_of_vec_normalize_and_says_so():
    (note,) = judged(trained(vec_env.VecNormalize(four())).policy).notes
    assert "judged on raw observations" in note


def test_an_off_policy_zip_plays_unless_it_lost_its_vec_normalize(tmp_path):
    def saved(env):
        model = sb3.SAC("MlpPolicy", env, buffer_size=100, seed=FAR).learn(40)
        model.save(tmp_path / "model.zip")
        return model

    model = saved(make_env())
    assert judged(tmp_path / "model.zip").results[0].costs == own_loop(model, make_env(), [0])
    saved(vec_env.VecNormalize(four("flat")))
    with pytest.raises(ValueError, match="behind VecNormalize"):
        judged(tmp_path / "model.zip")


def test_a_live_model_keeps_its_envs_totals_and_tells_of_its_slots():
    class ReadsCost(gym.Wrapper):
        def step(self, action):
            *returned, info = self.env.step(action)
            return *returned, info | {"so far": info["cost"]}

    env = gym.make("SpeedScalingCompact-v0", scenario=SMALL, running_totals=True, slot=0.25)
    model = trained(ReadsCost(env))
    assert not judged(model, slot=0.25).failures
    assert "--slot 0.25" in judged(model).notes[0]
