import gymnasium as gym
import numpy as np
import pytest

from speedgym import Problem, Scenario, agents, benchmark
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
        assert (result.results[0].cost, result.notes) == (pytest.approx(info["cost"], rel=1e-5), [])
    with pytest.raises(ValueError, match=r"bare env never gives.*model\.zip:vecnormalize\.pkl"):
        judged(saved)


def test_a_zip_whose_observations_betray_nothing_gets_a_note(tmp_path):
    model = trained(vec_env.VecNormalize(four(), clip_obs=1))
    model.save(tmp_path / "model.zip")
    (note,) = judged(tmp_path / "model.zip").notes
    assert "was trained behind VecNormalize, and is judged without it" in note


def test_gymnasiums_own_normalizing_wrapper_is_not_misjudged():
    with pytest.raises(ValueError, match=r"use agents\.from_batch"):
        agents.make(trained(gym.wrappers.NormalizeObservation(make_env("flat"))))


def test_statistics_that_are_not_the_models_are_refused(tmp_path):
    model = trained(four())
    for given, cause in [
        (vec_env.VecNormalize(four("flat")), "statistics are of another env"),
        (four(), "is no VecNormalize"),
        (tmp_path / "absent.pkl", "absent.pkl: cannot read it"),
    ]:
        with pytest.raises(ValueError, match=cause):
            agents.from_sb3(model, given)


def test_a_model_that_trained_on_the_judging_episodes_gets_a_note_and_a_way_out(tmp_path):
    model = trained(four(), seed=0)
    model.save(tmp_path / "model.zip")
    for given in model, tmp_path / "model.zip":
        (note,) = judged(given, episodes=3, seed=2).notes
        assert "trained on the seeds of 2 of the 3 episodes" in note
        assert "--seed 4," in note
    assert judged(model, seed=4).notes == []
    assert judged(model, Scenario(Replay([SMALL.sample(9)]), SMALL.problem)).notes == []


def test_a_live_models_envs_tell_the_seeds_that_they_really_had():
    assert len(judged(trained(four(), seed=None, env_seed=0)).notes) == 1
    assert judged(trained(four(), seed=0, env_seed=training_seeds(0)[0])).notes == []


def test_a_policy_without_its_model_cannot_tell_of_vec_normalize_and_says_so():
    (note,) = judged(trained(vec_env.VecNormalize(four())).policy).notes
    assert "judged on raw observations" in note
