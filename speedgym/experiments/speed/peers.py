"""Speed beside other libraries, none of which the package itself needs."""

import functools
import tempfile
from collections.abc import Generator, Iterator
from typing import Any

import numpy as np

from speedgym.experiments.speed.core import against_cartpole, bursty_episodes, playing
from speedgym.experiments.speed.timing import Measure, Task, Timer
from speedgym.model.jobs import Jobs
from speedgym.model.problem import Problem

JOBSHOP_ENVS = 1024
# A fifth of a default set run's steps, and so a fifth of its 64 episodes for each evaluation.
_RUNS: dict[str, tuple[dict[str, Any], int]] = {
    "compact action": ({"policy": "compact"}, 15),
    "set policy": ({"policy": "set", "eval_episodes": 13}, 25),
    "set policy, capped": ({"policy": "set", "eval_episodes": 13, "scenario": "capped"}, 10),
}


def measure_training(timer: Timer) -> Iterator[Measure]:
    """Frames a second of a whole short run, set-up, evaluations and checkpoints included."""
    import torch
    from stable_baselines3 import PPO

    from speedgym.agents.training import train

    def ours(settings: dict[str, Any]) -> float:
        with tempfile.TemporaryDirectory() as folder:
            curve = train(folder, steps=1_000_000, **settings).curve or []
        return float(curve[-1]["steps"])

    def cartpole() -> float:
        return float(PPO("MlpPolicy", "CartPole-v1", device="cpu").learn(8192).num_timesteps)

    torch.set_num_threads(1)
    for name, (settings, target) in _RUNS.items():
        what, task = f"train.py, {name}: a frame", functools.partial(ours, settings)
        yield timer.at_most(3).speedup(what, task, "default PPO on CartPole", cartpole, target)


def measure_jobshop(timer: Timer) -> Iterator[Measure]:
    what = f"Jumanji JobShop, jit and vmap, {JOBSHOP_ENVS:,} envs"
    yield against_cartpole(timer, what, _jobshop_steps(), None)


def _jobshop_steps(steps: int = 100) -> Task:
    """Steps on random legal actions, since an illegal one ends the episode; resets included."""
    import jax
    import jumanji

    env = jumanji.make("JobShop-v0")
    reset, step = jax.jit(jax.vmap(env.reset)), jax.jit(jax.vmap(env.step))
    keys = jax.random.split(jax.random.PRNGKey(0), JOBSHOP_ENVS)
    rng, actions = np.random.default_rng(0), []
    state, timestep = reset(keys)
    for _ in range(steps):
        is_legal = np.asarray(timestep.observation.action_mask)
        actions.append(jax.numpy.asarray((rng.random(is_legal.shape) * is_legal).argmax(axis=-1)))
        state, timestep = step(state, actions[-1])

    def run() -> float:
        state, timestep = reset(keys)
        for action in actions:
            state, timestep = step(state, action)
        jax.block_until_ready(timestep)
        return steps * JOBSHOP_ENVS

    return run


def measure_simpy(timer: Timer) -> Iterator[Measure]:
    ours, theirs = bursty_episodes(playing("equi"), repeats=50), bursty_episodes(simpy_equi)
    yield timer.speedup("simulate, equi", ours, "a SimPy model", theirs, None)


def simpy_equi(jobs: Jobs, problem: Problem) -> float:
    """EQUI's cost for a fixed budget and a price above 0, as a SimPy user would model it."""
    import simpy

    budget, price = problem.power_budget, problem.energy_weight
    assert isinstance(budget, float) and isinstance(price, float)
    env, cost = simpy.Environment(), 0.0
    remaining: list[float] = []
    arrived: list[float] = []

    def server() -> Generator[Any, None, None]:
        nonlocal cost
        while True:
            count, began = len(remaining), env.now
            power = min(count / price, budget)
            speed = (power / count) ** (1 / problem.alpha) if count else 0.0
            try:
                yield env.timeout(min(remaining) / speed) if count else env.event()
                remaining.remove(min(remaining))
            except simpy.Interrupt:
                pass
            elapsed = env.now - began
            cost += (count + price * power) * elapsed
            remaining[:] = [max(work - speed * elapsed, 0) for work in remaining] + arrived
            arrived.clear()

    def source(serving: Any) -> Generator[Any, None, None]:
        for arrival, size in sorted(zip(jobs.arrival.tolist(), jobs.size.tolist(), strict=True)):
            yield env.timeout(max(arrival - env.now, 0))
            arrived.append(size)
            serving.interrupt()

    env.process(source(env.process(server())))
    env.run()
    return cost
