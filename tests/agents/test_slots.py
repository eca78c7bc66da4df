"""A set policy in slots gives no job more than finishes it."""

import dataclasses
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import speedgym
from speedgym import Curve, Jobs, Problem, agents, record, scenario, simulate
from speedgym.agents.learned.policy import LearnedAgent
from speedgym.agents.learned.weights import load_weights
from speedgym.agents.set_ppo import Twins
from speedgym.agents.set_ppo.wrappers import FitToSlot

STORED = Path(__file__).parents[1] / "data"
PPO = agents.make("ppo")


def even_split():
    """The stored networks with outputs of 0."""
    weights = load_weights(STORED / "run-v4-set" / "policy.npz")
    silent = {
        name: tuple((0 * w, 0 * b) for w, b in getattr(weights, name))
        for name in ("layers", "queue_layers")
    }
    return LearnedAgent(dataclasses.replace(weights, **silent))


def test_what_a_job_does_not_need_goes_to_the_others():
    # At alpha 2 a size of s needs s * s. Of 12, a quarter covers the first; a third of the rest,
    # the second.
    played = record(even_split(), Jobs(np.zeros(4), [1, 1.8, 9, 9]), Problem(2, 12, 0), slot=1)
    assert played.power(0) == pytest.approx([1, 3.24, 3.88, 3.88], rel=1e-5)
    assert played.outcome.completion[:2].tolist() == [1, 1]


def test_a_job_that_needs_next_to_nothing_is_no_stall():
    assert simulate(PPO, Jobs([0], [1e-3]), Problem(5, 64, 0), slot=1).cost == 1


def test_on_a_real_machine_short_jobs_share_a_slot():
    jobs = Jobs(np.zeros(8), np.full(8, 0.5), curve=Curve.power_law(1.05, 8))
    assert simulate(PPO, jobs, Problem(2, 8, 0, 8), slot=1).cost == 8


def test_ppo_beats_equi_in_slots():
    mixed = scenario("mixed")
    own, equi = (
        sum(simulate(agent, mixed.sample(at), mixed.problem, slot=0.25).cost for at in range(10))
        for agent in (PPO, agents.EQUI())
    )
    assert own < 0.8 * equi


def test_told_of_the_slot_it_plays_the_env_as_it_plays_simulate():
    mixed, told = scenario("mixed"), PPO.with_slot(0.25)
    env = gym.make("SpeedScaling-v0", scenario=mixed, slot=0.25)
    observation, is_over = env.reset(seed=0)[0], False
    while not is_over:
        observation, _, is_over, _, info = env.step(told.predict(observation)[0])
    expected = simulate(PPO, mixed.sample(0), mixed.problem, slot=0.25).cost
    assert info["cost"] == pytest.approx(expected)


def test_any_agent_can_be_told_of_a_slot_or_of_none():
    observation = gym.make("SpeedScaling-v0", scenario="batch").reset(seed=0)[0]
    for agent, slot in (agents.EQUI(), 0.25), (PPO, None):
        told = agent.with_slot(slot).predict(observation)[0]
        assert told.tolist() == agent.predict(observation)[0].tolist()


def test_training_steps_the_env_as_the_agent_would():
    native = gym.make_vec("SpeedScaling-v0", 2, slot=0.5, autoreset_mode="Disabled")
    jobs, problem = Jobs(np.zeros(4), [0.1, 1, 3, 4]), Problem(2, 12, 0)
    envs = FitToSlot(Twins(native, 2, lambda _: (jobs, problem)), 0.5)
    observations, dones = envs.reset(), [False]
    while not dones[0]:
        even = observations["active"] / observations["system"][:, :1]
        observations, _, dones, infos = envs.step(even)
    assert infos[0]["energy"] == pytest.approx(simulate(even_split(), jobs, problem, 0.5).energy)


def test_a_stored_run_goes_on_without_fitting_and_a_new_one_fits(tmp_path):
    tiny = {"envs": 2, "steps": 1, "eval_episodes": 1, "slot": 0.5}
    old = speedgym.train(tmp_path / "old", init=str(STORED / "run-v2-set"), **tiny)
    assert not old.weights.fits_slots
    assert speedgym.train(tmp_path / "new", init="ppo", **tiny).weights.fits_slots


@pytest.mark.parametrize(
    ("run", "name", "cost"),
    [
        ("run-v2-set", "peak-hours", 407.857953150456),
        ("run-v3-set-curves", "elastic", 319.8393758472549),
    ],
)
def test_a_stored_policy_keeps_the_digits_of_its_release(run, name, cost):
    chosen = scenario(name)
    played = simulate(agents.make(STORED / run), chosen.sample(0), chosen.problem, slot=0.25)
    assert played.cost == pytest.approx(cost, rel=1e-12)
