"""Programs written against a release keep working. The pins are of behaviour, not of truth."""

import importlib
import json
import pickle
import subprocess
import sys

import pytest

import speedgym
from tests import public_surface

PINNED = json.loads(public_surface.PINNED.read_text())
RELEASED = json.loads(public_surface.PINNED.with_name("released-modules.json").read_text())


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


@pytest.mark.filterwarnings("ignore:An episode's end was forced")
@pytest.mark.parametrize("key", PINNED["episodes"])
def test_a_seeded_episode_is_what_it_was(key):
    assert public_surface.seeded_episode(*key.split()) == pytest.approx(
        PINNED["episodes"][key], rel=1e-7
    )


@pytest.mark.parametrize("path", RELEASED)
def test_a_released_module_still_has_its_functions_and_classes(path):
    module = importlib.import_module(path)
    assert [name for name in RELEASED[path] if not hasattr(module, name)] == []


def test_an_old_path_gives_the_very_objects_of_the_new_one(monkeypatch):
    from speedgym.workloads.traces import limits as old_limits

    from speedgym.logs import limits

    assert pickle.loads(b"cspeedgym.workloads.traces.trace\nTrace\n.") is speedgym.Trace
    starred = {"trace": "the user's own"}
    exec("from speedgym.workloads.traces import *", starred)
    assert starred["read_trace"] is speedgym.read_trace
    assert starred["trace"] == "the user's own"
    monkeypatch.setattr(old_limits, "MOST_COLUMNS", 3)
    assert limits.MOST_COLUMNS == 3
    with pytest.raises(ImportError):
        importlib.import_module("speedgym.workloads.traces.never_there")


def test_an_old_path_is_an_attribute_of_its_package_without_an_import():
    program = "import speedgym; print(speedgym.workloads.traces.replay.TraceReplay.__name__)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "TraceReplay\n"
