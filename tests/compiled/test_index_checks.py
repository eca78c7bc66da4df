"""The kernels index by hand. `make index-check` runs this file with every index checked."""

import warnings

import gymnasium as gym
import numpy as np
import pytest

import speedgym
from speedgym.compiled.decorators import kernel
from speedgym.compiled.simd import broadcast, columns, gather, load, store, total
from speedgym.model.calendar import levels_at
from speedgym.rules.catalogue import RULES

LOAD, STORE, COLUMNS, GATHER = range(4)


def run_the_kernels():
    with pytest.raises(IndexError):  # so the checks are on in speedgym's own kernels
        levels_at(np.ones((1, 2, 2)), 0.0)
    rng, cap = np.random.default_rng(0), speedgym.Piecewise([0, 1], [8, 3], period=2)
    problem = speedgym.Problem(1.5, cap, 0.5)
    for count, is_alike, slot in (1, True, None), (17, False, 0.5), (140, True, None):
        own = [] if is_alike else rng.uniform(1, 3, (2, count))
        jobs = speedgym.Jobs(rng.uniform(0, 1, count).round(1), rng.uniform(1, 2, count), *own)
        for name in RULES:
            agent = speedgym.agents.make(name)
            speedgym.record(agent, jobs, problem, None if agent.needs_holds else slot)
        for env_id in "SpeedScaling-v0", "SpeedScalingCompact-v0", "speedgym/Mixed-v0":
            scenario = speedgym.Scenario(speedgym.workloads.Replay([jobs]), problem)
            settings = {"slot": slot, "clairvoyant": is_alike, "max_steps": 25}
            settings |= {} if env_id in speedgym.TASKS else {"max_jobs": 67}
            envs = gym.make_vec(env_id, 9, scenario=scenario, **settings)
            envs.reset(seed=0)
            for _ in range(30):
                observations, *_ = envs.step(rng.random(envs.action_space.shape))
                if isinstance(observations, dict):
                    speedgym.agents.make("shadow-price").predict(observations)
    for task in "speedgym/Capped-v0", "speedgym/RigidPick-v0":
        envs = gym.make_vec(task, 3)
        envs.reset(seed=0)
        envs.action_space.seed(0)
        for _ in range(500):
            envs.step(envs.action_space.sample())
    for at_cap, curve in ("drain", "shrink"), ("requeue", "throttle"), ("suspend", "shrink"):
        flags = {"cap": "50% 12:00-18:00", "at_cap": at_cap, curve: "resnet50"}
        result = speedgym.what_if("sample", agents="calibrated", replays=1, **flags)
        assert not result.failures, result.failures


@kernel
def touch(array, operation, at):
    """Not speedgym's own, so its indices are always checked."""
    if operation == LOAD:
        return total(load(array, at, 0.0))
    if operation == STORE:
        store(array, at, 1.0)
    if operation == COLUMNS:
        return columns(array, at, 2)[0]
    return total(gather(array, broadcast(at))) if operation == GATHER else 0.0


@pytest.mark.parametrize(
    ("operation", "inside", "outside"),
    [
        (LOAD, 0, -1),
        (STORE, 0, -1),
        (COLUMNS, 0, -1),
        (COLUMNS, 2, 3),
        (GATHER, 0, -1),
        (GATHER, 3, 4),
    ],
)
def test_the_checks_catch_a_vector_that_is_off_by_one(operation, inside, outside):
    array = np.ones(20)[8:12]
    touch(array, operation, inside)
    with pytest.raises(IndexError):
        touch(array, operation, outside)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "An episode's end was forced")
    run_the_kernels()
