"""The speed of a real machine's env, and of `simulate` with `easy`."""

import dataclasses
import functools
import warnings
from collections.abc import Iterator
from pathlib import Path

import gymnasium as gym
import numpy as np

from speedgym import agents
from speedgym.envs import VectorRoundToCurves
from speedgym.experiments import reference_machine
from speedgym.experiments.speed.core import VECTOR_ENVS, env_steps, peak_bytes, vector_steps
from speedgym.experiments.speed.timing import Measure, Task, calls, ceiling, speedup
from speedgym.model.jobs import Jobs
from speedgym.model.simulate import simulate
from speedgym.workloads import Generated, Poisson, Scenario, scenario

_ENV = "SpeedScalingCluster-v0"
# As many as the KTH log has. At this rate `rigid` has a load of 0.72, near that log's.
_LOG_JOBS, _RATE = 28_481, 3.0


def measure_envs(rounds: int) -> Iterator[Measure]:
    cartpole = env_steps("CartPole-v1")
    with warnings.catch_warnings(action="ignore"):  # random shares have their ends forced
        one = env_steps(_ENV, scenario="capped")
        yield speedup("one env, capped", one, "CartPole", cartpole, 1, rounds)
        many = vector_steps(env_id=_ENV, scenario="capped")
        what = f"native vector env, {VECTOR_ENVS} envs, capped"
        yield speedup(what, many, "CartPole", cartpole, 10, rounds)
    yield speedup(f"{what}, EQUI's actions", _steps_of_equi(), "CartPole", cartpole, 10, rounds)


def _steps_of_equi(steps: int = 800) -> Task:
    """Random shares soon run nothing, and leave some 90 jobs queued. These finish episodes."""
    envs, actions = gym.make_vec(_ENV, VECTOR_ENVS, scenario="capped", threads=1), []
    rounding, even = VectorRoundToCurves(envs), np.ones(envs.action_space.shape or ())
    envs.reset(seed=0)
    for _ in range(steps):
        actions.append(rounding.actions(even).astype(np.float32))
        envs.step(actions[-1])

    def run() -> float:
        envs.reset(seed=0)
        for action in actions:
            _ = envs.step(action)
        return steps * VECTOR_ENVS

    return run


def _stream(count: int) -> Scenario:
    rigid = scenario("rigid")
    assert isinstance(rigid.workload, Generated)
    workload = dataclasses.replace(rigid.workload, arrivals=Poisson(_RATE), count=count)
    return Scenario(workload, rigid.problem, f"{count:,} rigid jobs")


def _easy_on(jobs: Jobs, chosen: Scenario) -> Task:
    return calls(functools.partial(simulate, agents.make("easy"), problem=chosen.problem), [jobs])


def measure_easy(rounds: int, log: Path | None = None) -> Iterator[Measure]:
    """On a log with requested times, or else on generated jobs."""
    chosen = _stream(_LOG_JOBS) if log is None else scenario(log, rigid=True)
    jobs, problem = chosen.sample(0), chosen.problem
    if not jobs.has_estimates:
        raise ValueError(f"{log}: the plain loop's easy needs every job's requested time.")
    plain = reference_machine.easy(jobs, problem.processors or 1)
    loop = calls(
        lambda jobs: reference_machine.reference_simulate_machine(plain, jobs, problem), [jobs]
    )
    what = f"simulate, easy, {chosen.name}"
    yield speedup(what, _easy_on(jobs, chosen), "the NumPy loop", loop, 50, min(rounds, 2))
    learned = calls(functools.partial(simulate, agents.make("set-ppo"), problem=problem), [jobs])
    what = f"simulate, set-ppo, {chosen.name}"
    yield ceiling(what, learned, "easy", _easy_on(jobs, chosen), 50, min(rounds, 3))


def measure_scaling(rounds: int) -> Iterator[Measure]:
    many, few = (_easy_on(each.sample(0), each) for each in map(_stream, (1_000_000, 100_000)))
    yield ceiling("easy, a million jobs", many, "100,000", few, 12, min(rounds, 3))
    million = _stream(1_000_000)
    peak = peak_bytes(lambda: simulate(agents.make("easy"), million.sample(0), million.problem))
    yield Measure("easy, a million jobs: peak memory", "a byte a job", peak / 1e6, 300, True)
