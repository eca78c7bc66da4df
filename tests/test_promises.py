"""Programs written against a release keep working. The pins are of behaviour, not of truth."""

import ast
import json
from pathlib import Path

import pytest

import speedgym
from tests import public_surface

PINNED = json.loads(public_surface.PINNED.read_text())
LAYERS = {
    "model": 0,
    "rules": 1,
    "workloads": 1,
    "theory": 2,
    "envs": 3,
    "agents": 4,
    "bench": 5,
    "cli": 6,
}


def test_every_call_that_worked_still_works():
    now = public_surface.signatures()
    for name, before in PINNED["signatures"].items():
        assert name in now
        positional = [one for one in before if one[1].startswith("POSITIONAL")]
        assert now[name][: len(positional)] == positional, name
        assert all(one in now[name] for one in before), name
        added = [one for one in now[name] if one not in before]
        assert all(default or kind.startswith("VAR") for _, kind, default in added), name


def test_every_flag_is_still_there():
    now = public_surface.flags()
    assert "--agents" in PINNED["flags"]["benchmark"]
    for command, before in PINNED["flags"].items():
        assert set(before) <= set(now[command]), command


@pytest.mark.parametrize("key", PINNED["episodes"])
def test_a_seeded_episode_is_what_it_was(key):
    assert public_surface.seeded_episode(*key.split()) == pytest.approx(
        PINNED["episodes"][key], rel=1e-7
    )


def imported_modules(file):
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    for file in (Path(speedgym.__file__).parent / layer).rglob("*.py"):
        for module in imported_modules(file):
            top, second, *_ = *module.split("."), ""
            assert top != "agents", file
            if top == "speedgym" and second not in (layer, "version"):
                assert LAYERS[second] < LAYERS[layer], (file, module)
