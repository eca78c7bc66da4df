"""What a program may rely on, as data. To add to the pinned copy: python -m tests.public_surface"""

import contextlib
import importlib
import inspect
import io
import json
import pkgutil
import re
from pathlib import Path

import gymnasium as gym
import numpy as np

import speedgym
from speedgym.cli.main import COMMANDS, main
from speedgym.support.registration import TASK_SCENARIOS

PINNED = Path(__file__).parent / "data" / "public-surface.json"

MODULES = [
    f"speedgym{part}"
    for part in ("", ".agents", ".agents.set_ppo", ".bench", ".envs", ".theory", ".workloads")
]
PAGES = [path for path in PINNED.parents[2].glob("docs/*.*") if path.stem != "architecture"]
OTHERS = [
    "speedgym.agents.base.CompiledAgent",
    "speedgym.experiments.worst_case.worst_case",
    "speedgym.envs.sb3.SB3VecEnv",
]


def without_address(default):
    return re.sub(r" at 0x[0-9a-f]+", "", repr(default))


def parameters(function):
    """Each parameter's name, kind and default, in order."""
    return [
        [
            one.name,
            one.kind.name,
            None if one.default is one.empty else without_address(one.default),
        ]
        for one in inspect.signature(function).parameters.values()
    ]


def signatures():
    """Of the names that the pages for users show."""
    shown = set(re.findall(r"\w+", "".join(page.read_text() for page in PAGES)))
    paths = [f"{name}.{own}" for name in MODULES for own in importlib.import_module(name).__all__]
    found = {}
    for path in paths + OTHERS:
        module, _, name = path.rpartition(".")
        thing = getattr(importlib.import_module(module), name)
        is_called = callable(thing) and not name.endswith("Result")  # only read
        found[path] = parameters(thing) if is_called else []
        for base in inspect.getmro(thing)[::-1] if inspect.isclass(thing) else ():
            members = [*vars(base), *vars(base).get("__annotations__", ())]
            for member in members if base.__module__.startswith("speedgym") else ():
                if not member.startswith("_") and member in shown:
                    method = getattr(thing, member, None)
                    found[f"{path}.{member}"] = parameters(method) if callable(method) else []
    return found


def find(path):
    """What a pinned path names. A field of instances gives None."""
    try:
        return pkgutil.resolve_name(path)
    except AttributeError:
        owner, _, field = path.rpartition(".")
        bases = inspect.getmro(pkgutil.resolve_name(owner))
        assert any(field in vars(base).get("__annotations__", ()) for base in bases), path
        return None


def flags():
    found = {}
    for command in COMMANDS:
        with contextlib.redirect_stdout(io.StringIO()) as shown:
            main([command, "--help"])
        found[command] = sorted(
            set(re.findall(r"(?:^[│ ]|,) (--\w[\w-]*)", shown.getvalue(), re.M))
        )
    return found


def seeded_episode(env_id, scenario):
    """Steps, return, cost, and a weighted sum of every observation, under seeded random actions."""
    # On a real machine, random shares soon run nothing; the forced end is pinned with the rest.
    limit = {"max_steps": 300} if "Cluster" in env_id else {}
    env, rng = gym.make(env_id, scenario=scenario, **limit), np.random.default_rng(0)
    observation, info = env.reset(seed=0)
    steps = total = seen = 0
    while "cost" not in info:
        space = env.action_space
        is_pick = isinstance(space, gym.spaces.Discrete)
        action = rng.integers(space.n) if is_pick else rng.uniform(space.low, space.high)
        observation, reward, _, _, info = env.step(action)
        flat = gym.spaces.flatten(env.observation_space, observation).astype(float)
        steps, total, seen = steps + 1, total + reward, seen + flat @ np.arange(1, len(flat) + 1)
    return [steps, total, info["cost"], seen]


def episodes():
    return {
        f"{env_id} {scenario}": seeded_episode(env_id, scenario)
        for env_id, scenarios in (
            ("SpeedScaling-v0", speedgym.workloads.SCENARIOS),
            ("SpeedScalingCompact-v0", speedgym.workloads.SCENARIOS),
            ("SpeedScalingCluster-v0", speedgym.workloads.CLUSTER_SCENARIOS),
            *((task, [name]) for task, name in TASK_SCENARIOS.items()),
        )
        for scenario in scenarios
    }


if __name__ == "__main__":
    pinned = json.loads(PINNED.read_text()) if PINNED.exists() else {}
    sections = {
        "signatures": pinned.get("signatures", {}) | signatures(),
        "flags": pinned.get("flags", {}) | flags(),
        "episodes": episodes() | pinned.get("episodes", {}),  # a pinned episode never changes
    }
    blocks = (
        f' "{title}": {{\n'
        + ",\n".join(f'  "{key}": {json.dumps(value)}' for key, value in entries.items())
        + "\n }"
        for title, entries in sections.items()
    )
    PINNED.write_text("{\n" + ",\n".join(blocks) + "\n}\n")
