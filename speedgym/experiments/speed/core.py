"""The speed of the envs, of `simulate` and of the bracket."""

import dataclasses
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from speedgym import agents
from speedgym.cap_study import what_if
from speedgym.envs import VectorRoundToCurves
from speedgym.experiments import reference_loop
from speedgym.experiments.speed.timing import Measure, Task, Timer, calls, seconds_per_unit
from speedgym.model.jobs import Jobs
from speedgym.model.simulate import simulate
from speedgym.suite import score
from speedgym.support.registration import CLUSTER, SHARES, TASK_SCENARIOS
from speedgym.theory import bracket
from speedgym.workloads import Generated, Poisson, Scenario, scenario
from speedgym.workloads.seeds import SCORING_SEEDS

VECTOR_ENVS = 256
_VECTOR = f"native vector env, {VECTOR_ENVS} envs"
_EPISODES = 20
_KTH_JOBS = 28_481


def _drawn_actions(space: gym.Space[Any], count: int) -> list[Any]:
    space.seed(0)
    return [space.sample() for _ in range(count)]


def env_steps(env_id: str, **settings: Any) -> Task:
    """Steps of one env on random actions drawn beforehand, resets included."""
    env = gym.make(env_id, **settings)
    actions = _drawn_actions(env.action_space, 1000) * 20
    env.reset(seed=0)

    def run() -> float:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return len(actions)

    return run


def against_cartpole(timer: Timer, what: str, task: Task, target: float | None) -> Measure:
    return timer.speedup(what, task, "CartPole", env_steps("CartPole-v1"), target)


def vector_steps(
    env_id: str = SHARES,
    num_envs: int = VECTOR_ENVS,
    steps: int = 2000,
    threads: int = 1,
    **settings: Any,
) -> Task:
    envs = gym.make_vec(env_id, num_envs, threads=threads, **settings)
    envs.reset(seed=0)
    return partial(_step_all, envs, _drawn_actions(envs.action_space, 20) * (steps // 20))


def _step_all(envs: gym.vector.VectorEnv[Any, Any, Any], actions: list[Any]) -> float:
    for action in actions:
        _ = envs.step(action)  # kept until the next step, as a training loop keeps it
    return len(actions) * envs.num_envs


def _steps_of_equi(steps: int = 800) -> Task:
    """Random shares soon run nothing, and leave some 90 jobs queued. These finish episodes."""
    envs, actions = gym.make_vec(CLUSTER, VECTOR_ENVS, scenario="capped", threads=1), []
    rounding, even = VectorRoundToCurves(envs), np.ones(envs.action_space.shape or ())
    envs.reset(seed=0)
    for _ in range(steps):
        actions.append(rounding.actions(even).astype(np.float32))
        envs.step(actions[-1])

    def run() -> float:
        envs.reset(seed=0)
        return _step_all(envs, actions)

    return run


def measure_envs(timer: Timer) -> Iterator[Measure]:
    yield against_cartpole(timer, "one env", env_steps(SHARES), 1)
    yield against_cartpole(timer, _VECTOR, vector_steps(), 25)


def measure_cluster_envs(timer: Timer) -> Iterator[Measure]:
    what = f"{_VECTOR}, capped"
    with warnings.catch_warnings(action="ignore"):  # random shares have their ends forced
        yield against_cartpole(timer, "one env, capped", env_steps(CLUSTER, scenario="capped"), 1)
        yield against_cartpole(timer, what, vector_steps(CLUSTER, scenario="capped"), 10)
    yield against_cartpole(timer, f"{what}, EQUI's actions", _steps_of_equi(), 10)


def measure_tasks(timer: Timer) -> Iterator[Measure]:
    """Each machine's on the scenario of the rows above. Random actions finish episodes here."""
    for name, relative, vector in ("Bursty", 0.3, 25), ("Capped", 0.05, 10):
        task, what = f"speedgym/{name}-v0", f"{name}, reward cost"
        yield against_cartpole(timer, f"one env, {what}", env_steps(task, reward="cost"), 1)
        yield against_cartpole(timer, f"one env, {name}, relative", env_steps(task), relative)
        steps = vector_steps(task, reward="cost")
        yield against_cartpole(timer, f"{_VECTOR}, {what}", steps, vector)


def measure_score(timer: Timer) -> Iterator[Measure]:
    def play_alone(task: str) -> None:
        chosen, agent = scenario(TASK_SCENARIOS[task]), agents.make("hesrpt")
        for seed in SCORING_SEEDS:
            simulate(agent, *chosen.draw(np.random.default_rng(seed)))

    tasks = list(score("hesrpt").scores)
    alone = calls(lambda all_tasks: [*map(play_alone, all_tasks)], [tasks])
    yield timer.ceiling("score, hesrpt", calls(score, ["hesrpt"]), "playing alone", alone, 1.5)


def measure_threads(timer: Timer) -> Iterator[Measure]:
    """In wall time, since it is about cores."""
    one, two = (vector_steps(SHARES, 8192, steps=40, threads=threads) for threads in (1, 2))
    what = "native vector env, 8,192 envs on two threads"
    yield Timer(timer.rounds, time.perf_counter).speedup(what, two, "one thread", one, None)


def playing(agent: str) -> Callable[..., Any]:
    return partial(simulate, agents.make(agent))


def _numpy_loop(rule: str) -> Callable[..., Any]:
    return partial(reference_loop.reference_simulate, getattr(reference_loop, rule))


def episodes(
    play: Callable[..., Any], chosen: Scenario, seeds: range = range(1), repeats: int = 1
) -> Task:
    """`play(jobs, problem)` on episodes that are drawn beforehand."""
    drawn = [chosen.sample(seed) for seed in seeds] * repeats
    return calls(lambda jobs: play(jobs, chosen.problem), drawn)


def bursty_episodes(play: Callable[..., Any], repeats: int = 1) -> Task:
    return episodes(play, scenario("bursty"), range(_EPISODES), repeats)


def _resized(name: str, count: int, **changes: Any) -> Scenario:
    named = scenario(name)
    assert isinstance(named.workload, Generated)
    workload = dataclasses.replace(named.workload, count=count, **changes)
    return Scenario(workload, named.problem, f"{count:,} {name} jobs")


def _rigid_stream(count: int) -> Scenario:
    """At a load of 0.72, near that of the KTH log."""
    return _resized("rigid", count, arrivals=Poisson(3.0))


def measure_simulate(timer: Timer) -> Iterator[Measure]:
    cartpole = env_steps("CartPole-v1")
    for rule, target, fair in ("equi", 100, 1200), ("hesrpt", 70, 1600):
        compiled, loop = bursty_episodes(playing(rule), 50), bursty_episodes(_numpy_loop(rule))
        yield timer.speedup(f"simulate, {rule}", compiled, "the NumPy loop", loop, target)
        what = f"the NumPy loop, {rule}: an episode"
        yield timer.ceiling(what, loop, "a CartPole step", cartpole, fair)


def measure_shipped_policy(timer: Timer) -> Iterator[Measure]:
    loop = bursty_episodes(_numpy_loop("hesrpt"))
    for name in "adjoint", "ppo":
        learned = bursty_episodes(playing(name))
        yield timer.speedup(f"simulate, {name}", learned, "the NumPy loop, hesrpt", loop, 1)


def measure_easy(timer: Timer, log: Path | None = None) -> Iterator[Measure]:
    """On a log with requested times, or else on as many generated jobs as the KTH log has."""
    chosen = _rigid_stream(_KTH_JOBS) if log is None else scenario(log, rigid=True)
    if not (jobs := chosen.sample(0)).has_estimates:
        raise ValueError(f"{log}: the plain loop's easy needs every job's requested time.")
    plain = reference_loop.easy(jobs, chosen.problem.processors or 1)
    loop = episodes(partial(reference_loop.reference_simulate_machine, plain), chosen)
    easy, learned = (episodes(playing(name), chosen) for name in ("easy", "ppo"))
    yield timer.at_most(2).speedup(
        f"simulate, easy, {chosen.name}", easy, "the NumPy loop", loop, 50
    )
    yield timer.at_most(3).ceiling(f"simulate, ppo, {chosen.name}", learned, "easy", easy, 50)
    if log is not None:  # generated jobs have no record to calibrate on
        study = calls(partial(what_if, cap="75% Mon-Fri 12:00-18:00"), [log])
        yield timer.at_most(2).ceiling(f"what-if, {chosen.name}", study, "easy", easy, 400)


def _million_jobs(
    timer: Timer, what: str, agent: str, stream: Callable[[int], Scenario], most_bytes: int
) -> Iterator[Measure]:
    play, million = playing(agent), stream(1_000_000)
    many, few = episodes(play, million), episodes(play, stream(100_000))
    yield timer.at_most(3).ceiling(what, many, "100,000", few, 12)
    tracemalloc.start()
    play(million.sample(0), million.problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    yield Measure(f"{what}: peak memory", "a byte a job", peak / 1e6, most_bytes, True)


def measure_scaling(timer: Timer) -> Iterator[Measure]:
    def batch(count: int) -> Task:
        steady, play = _resized("steady", count), playing("hesrpt")
        jobs = Jobs(np.zeros(count), steady.sample(0).size)
        return lambda: play(jobs, steady.problem).steps

    yield from _million_jobs(timer, "a million jobs", "hesrpt", partial(_resized, "steady"), 200)
    # Linear time an event gives 10. A fresh sort for each would give 13 or more.
    what = "an event, 20,000 jobs at time 0"
    yield timer.at_most(1).ceiling(what, batch(20_000), "2,000", batch(2000), 12)


def measure_easy_scaling(timer: Timer) -> Iterator[Measure]:
    return _million_jobs(timer, "easy, a million jobs", "easy", _rigid_stream, 300)


def measure_bounds(timer: Timer) -> Iterator[Measure]:
    """Means, not medians: each round takes new episodes, ten short ones and a long one."""
    usual, longer, what = scenario("bursty"), _resized("bursty", 2000), "bound and hindsight"
    episodes(bracket, usual)()  # compiles
    short = long = baseline = 0.0
    for number in range(timer.rounds):
        ten = range(10 * number, 10 * (number + 1))
        short += seconds_per_unit(episodes(bracket, usual, ten))
        baseline += seconds_per_unit(episodes(_numpy_loop("equi"), usual, ten))
        long += seconds_per_unit(episodes(bracket, longer, range(number, number + 1)))
    detail = f"{short / timer.rounds * 1e3:.0f} ms an episode"
    yield Measure(what, "the NumPy loop, equi", short / baseline, 100, True, detail)
    yield Measure(f"{what}, 2,000 jobs", "200 jobs", long / short, 15, True)
