"""The speed of the envs and of `simulate`."""

import functools
import time
import tracemalloc
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym
import numpy as np

from speedgym import agents
from speedgym.experiments import reference_loop
from speedgym.experiments.speed.timing import Measure, Task, calls, ceiling, speedup
from speedgym.model.jobs import Jobs
from speedgym.model.simulate import simulate
from speedgym.workloads import Generated, Poisson, Scenario, scenario

VECTOR_ENVS = 256
_EPISODES = 20


def _drawn_actions(space: gym.Space[Any], count: int) -> list[Any]:
    space.seed(0)
    return [space.sample() for _ in range(count)]


def env_steps(env_id: str, steps: int = 20_000, **settings: Any) -> Task:
    """Steps of one env on random actions drawn beforehand, resets included."""
    env = gym.make(env_id, **settings)
    actions = _drawn_actions(env.action_space, 1000) * (steps // 1000)
    env.reset(seed=0)

    def run() -> float:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return len(actions)

    return run


def vector_steps(
    num_envs: int = VECTOR_ENVS,
    steps: int = 2000,
    threads: int = 1,
    env_id: str = "SpeedScaling-v0",
    **settings: Any,
) -> Task:
    envs = gym.make_vec(env_id, num_envs=num_envs, threads=threads, **settings)
    actions = _drawn_actions(envs.action_space, 20) * (steps // 20)
    envs.reset(seed=0)

    def run() -> float:
        for action in actions:
            _ = envs.step(action)  # kept until the next step, as a training loop keeps it
        return len(actions) * num_envs

    return run


def bursty_episodes(play: Callable[..., Any], repeats: int = 1) -> Task:
    """`play(jobs, problem)` on fixed episodes of `bursty`."""
    bursty = scenario("bursty")
    episodes = [bursty.sample(seed) for seed in range(_EPISODES)] * repeats
    return calls(lambda jobs: play(jobs, bursty.problem), episodes)


def numpy_loop(rule: str) -> Task:
    return bursty_episodes(
        functools.partial(reference_loop.reference_simulate, getattr(reference_loop, rule))
    )


def measure_envs(rounds: int) -> Iterator[Measure]:
    cartpole = env_steps("CartPole-v1")
    yield speedup("one env", env_steps("SpeedScaling-v0"), "CartPole", cartpole, 1, rounds)
    what = f"native vector env, {VECTOR_ENVS} envs"
    yield speedup(what, vector_steps(), "CartPole", cartpole, 25, rounds)


def measure_simulate(rounds: int) -> Iterator[Measure]:
    cartpole = env_steps("CartPole-v1")
    for rule, target, fair in ("equi", 100, 1200), ("hesrpt", 70, 1600):
        compiled = bursty_episodes(functools.partial(simulate, agents.make(rule)), repeats=50)
        loop = numpy_loop(rule)
        yield speedup(f"simulate, {rule}", compiled, "the NumPy loop", loop, target, rounds)
        what = f"the NumPy loop, {rule}: an episode"
        yield ceiling(what, loop, "a CartPole step", cartpole, fair, rounds)


def measure_shipped_policy(rounds: int) -> Iterator[Measure]:
    loop = numpy_loop("hesrpt")
    for name in "adjoint", "set-ppo":
        learned = bursty_episodes(functools.partial(simulate, agents.make(name)))
        yield speedup(f"simulate, {name}", learned, "the NumPy loop, hesrpt", loop, 1, rounds)


def peak_bytes(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def measure_scaling(rounds: int) -> Iterator[Measure]:
    hesrpt, problem = agents.make("hesrpt"), scenario("steady").problem

    def episode(jobs: Jobs) -> Task:
        return calls(functools.partial(simulate, hesrpt, problem=problem), [jobs])

    def stream(count: int) -> Jobs:
        return Scenario(Generated(Poisson(6), count=count), problem).sample(0)

    def batch(count: int) -> Task:
        jobs = Jobs(np.zeros(count), stream(count).size)
        return lambda: simulate(hesrpt, jobs, problem).steps

    million = stream(1_000_000)
    few = min(rounds, 3)
    yield ceiling("a million jobs", episode(million), "100,000", episode(stream(100_000)), 12, few)
    peak = peak_bytes(lambda: simulate(hesrpt, stream(len(million)), problem))
    yield Measure("a million jobs: peak memory", "a byte a job", peak / len(million), 200, True)
    # Linear time an event gives 10. A fresh sort for each would give 13 or more.
    yield ceiling("an event, 20,000 jobs at time 0", batch(20_000), "2,000", batch(2000), 12, 1)


def measure_threads(rounds: int) -> Iterator[Measure]:
    """In wall time, since it is about cores."""
    one, two = (vector_steps(8192, steps=40, threads=threads) for threads in (1, 2))
    what = "native vector env, 8,192 envs on two threads"
    yield speedup(what, two, "one thread", one, None, rounds, time.perf_counter)
