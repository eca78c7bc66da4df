"""Speed against baselines, as ratios of CPU time measured in turn in one run."""

import contextlib
import functools
import os
import statistics
import time
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import gymnasium as gym
import numpy as np

from speedgym import agents
from speedgym.bench import reference_loop
from speedgym.model.jobs import Jobs
from speedgym.model.simulate import simulate
from speedgym.workloads import Generated, Poisson, Scenario, scenario

# Does some work, and returns how many units (steps, episodes, frames) that was.
Task: TypeAlias = Callable[[], float]

VECTOR_ENVS = 256
_EPISODES = 20


@dataclass(frozen=True)
class Measure:
    """One row of the table.

    Attributes:
        ratio: `what`'s speed over the baseline's; or, with `is_ceiling`, its cost over theirs.
        target: the least that the ratio should be; or, with `is_ceiling`, the most.
        detail: the absolute figures behind it.
    """

    what: str
    baseline: str
    ratio: float
    target: float | None = None
    is_ceiling: bool = False
    detail: str = ""

    @property
    def met(self) -> bool | None:
        if self.target is None:
            return None
        return self.ratio <= self.target if self.is_ceiling else self.ratio >= self.target


@contextlib.contextmanager
def one_core() -> Iterator[None]:
    """Keep this thread, and those that it starts, on one core, where the system allows it."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def in_turn(
    task: Task, baseline: Task, rounds: int, clock: Callable[[], float] = time.process_time
) -> tuple[float, float]:
    """The median CPU seconds a unit of each, after one call of each to warm up."""

    def seconds_per_unit(work: Task) -> float:
        began = clock()
        units = work()
        return (clock() - began) / units

    samples = [(seconds_per_unit(task), seconds_per_unit(baseline)) for _ in range(rounds + 1)]
    own, theirs = zip(*samples[1:], strict=True)
    return statistics.median(own), statistics.median(theirs)


def speedup(
    what: str,
    task: Task,
    baseline: str,
    theirs: Task,
    target: float | None,
    rounds: int,
    clock: Callable[[], float] = time.process_time,
) -> Measure:
    own_time, their_time = in_turn(task, theirs, rounds, clock)
    detail = f"{_duration(own_time)} against {_duration(their_time)}"
    return Measure(what, baseline, their_time / own_time, target, detail=detail)


def ceiling(
    what: str, task: Task, baseline: str, theirs: Task, most: float, rounds: int
) -> Measure:
    own_time, their_time = in_turn(task, theirs, rounds)
    detail = f"{_duration(own_time)} against {_duration(their_time)}"
    return Measure(what, baseline, own_time / their_time, most, True, detail)


def _duration(seconds: float) -> str:
    for unit, size in ("s", 1.0), ("ms", 1e-3), ("µs", 1e-6):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e9:.3g} ns"


def _drawn_actions(space: gym.Space[Any], count: int) -> list[Any]:
    space.seed(0)
    return [space.sample() for _ in range(count)]


def env_steps(env_id: str, steps: int = 20_000) -> Task:
    """Steps of one env on random actions drawn beforehand, resets included."""
    env = gym.make(env_id)
    actions = _drawn_actions(env.action_space, 1000) * (steps // 1000)
    env.reset(seed=0)

    def run() -> float:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return len(actions)

    return run


def vector_steps(num_envs: int = VECTOR_ENVS, steps: int = 2000, threads: int = 1) -> Task:
    envs = gym.make_vec("SpeedScaling-v0", num_envs=num_envs, threads=threads)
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

    def run() -> float:
        for jobs in episodes:
            play(jobs, bursty.problem)
        return len(episodes)

    return run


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
    learned = bursty_episodes(functools.partial(simulate, agents.make("ppo")))
    loop = numpy_loop("hesrpt")
    yield speedup("simulate, ppo", learned, "the NumPy loop, hesrpt", loop, 1, rounds)


def measure_scaling(rounds: int) -> Iterator[Measure]:
    hesrpt, problem = agents.make("hesrpt"), scenario("steady").problem

    def episode(jobs: Jobs) -> Task:
        def run() -> float:
            simulate(hesrpt, jobs, problem)
            return 1

        return run

    def stream(count: int) -> Jobs:
        return Scenario(Generated(Poisson(6), count=count), problem).sample(0)

    def batch(count: int) -> Task:
        jobs = Jobs(np.zeros(count), stream(count).size)
        return lambda: simulate(hesrpt, jobs, problem).steps

    million = stream(1_000_000)
    few = min(rounds, 3)
    yield ceiling("a million jobs", episode(million), "100,000", episode(stream(100_000)), 12, few)
    tracemalloc.start()
    simulate(hesrpt, stream(len(million)), problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    yield Measure("a million jobs: peak memory", "a byte a job", peak / len(million), 200, True)
    # Linear time an event gives 10. A fresh sort for each would give 13 or more.
    yield ceiling("an event, 20,000 jobs at time 0", batch(20_000), "2,000", batch(2000), 12, 1)
