"""The compiled core as a process sees it: its arithmetic, its cache, and Ctrl-C."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from speedgym.compiled import simd
from speedgym.compiled.intrinsics import blocks, short_range
from speedgym.compiled.simd import WIDTH, load, power, store

FIRST_STEP = """
import sys
from numba.core import event
with event.install_recorder("numba:compile") as compiled:
    import gymnasium as gym
    env = gym.make("speedgym:SpeedScaling-v0", render_mode="rgb_array")
    env.reset(seed=0)
    assert env.step(env.action_space.sample())[1] < 0
heavy = {"torch", "matplotlib", "pandas", "dask", "distributed", "pyarrow"}
print(len(compiled.buffer), *sorted(heavy & set(sys.modules)))
"""


def first_step(**environment):
    command = [sys.executable, "-c", FIRST_STEP]
    return subprocess.check_output(command, env=os.environ | environment, text=True).split()


@numba.njit
def powers(bases, exponents, results):
    for at in range(0, len(bases), WIDTH):
        store(results, at, power(load(bases, at, 1.0), load(exponents, at, 1.0)))


@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_without_masks_a_store_still_ends_where_its_array_does(kind, monkeypatch):
    monkeypatch.setattr(simd, "_has_quick_masks", lambda: False)
    store_places = numba.njit(lambda array, at: store(array, at, simd.positions(at)))
    for length in range(2 * WIDTH):
        memory, expected = np.full(3 * WIDTH, -1, kind), np.full(3 * WIDTH, -1)
        store_places(memory[:length], 3)
        expected[3 : min(length, 3 + WIDTH)] = range(3, min(length, 3 + WIDTH))
        assert memory.tolist() == expected.tolist()


def test_powers_agree_with_numpy_and_stay_within_their_array():
    rng = np.random.default_rng(0)
    bases = np.append(10 ** rng.uniform(-30, 30, 10_001), [0, 1, 4])
    exponents = np.append(rng.uniform(0, 1, 10_001), [0.5, 1e18, 0.5])
    results = np.full(len(bases) + WIDTH, -1.0)
    powers(bases, exponents, results[: len(bases)])
    assert results[: len(bases)] == pytest.approx(bases**exponents, rel=3e-14, abs=0)
    assert results[len(bases) - 3 :].tolist() == [0, 1, 2] + [-1] * WIDTH


@numba.njit
def visited(start, end, step):
    return [at for at in short_range(start, end, step)], [at for at in blocks(end)]  # noqa: C416


@pytest.mark.parametrize("end", [-3, 0, 1, 8, 9, 64])
@pytest.mark.parametrize(("start", "step"), [(0, 1), (8, 3), (5, 64)])
def test_short_loops_visit_what_range_does(start, end, step):
    assert visited(start, end, step) == ([*range(start, end, step)], [*range(0, end, WIDTH)])


def test_after_the_first_use_nothing_compiles_and_nothing_heavy_loads():
    first_step()
    assert first_step() == ["0"]


CALLER = """
import speedgym.support.number
from speedgym.compiled.decorators import kernel
from speedgym.support import number as alias
from .number import (
    FIRST,
    fourth,
)

@kernel
def digits():
    return FIRST * 1000 + alias.SECOND[0] * 100 + speedgym.support.number.THIRD * 10 + fourth()
"""
NUMBERS = """
from speedgym.compiled.decorators import kernel

FIRST, SECOND, THIRD = {}, ({},), {}

@kernel
def fourth():
    return {}
"""


def test_the_cache_plays_no_stale_code_however_a_dependency_is_imported(tmp_path):
    package = tmp_path / "speedgym"
    shutil.copytree(Path(simd.__file__).parents[1], package, ignore=lambda *_: ["__pycache__"])
    (package / "support" / "caller.py").write_text(CALLER)
    command = [sys.executable, "-Bc", "from speedgym.support.caller import *; print(digits())"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for digits in "1111", "2111", "2211", "2221", "2222":
        (package / "support" / "number.py").write_text(NUMBERS.format(*digits))
        assert int(subprocess.check_output(command, cwd=tmp_path, env=environment)) == int(digits)
    assert len(list(tmp_path.glob("cache/**/*.nbc"))) == 5


def test_it_works_with_no_writable_folder(tmp_path):
    (tmp_path / "file").touch()
    compiled, *_ = first_step(XDG_CACHE_HOME=str(tmp_path / "file"), NUMBA_CACHE_DIR="")
    assert int(compiled) > 0


def test_ctrl_c_stops_a_simulation_that_would_take_many_minutes():
    program = """
import numpy as np, speedgym
agent, problem = speedgym.agents.make("hesrpt"), speedgym.Problem()
speedgym.simulate(agent, speedgym.Jobs([0], [1]), problem)
jobs = speedgym.Jobs(np.zeros(500_000), np.arange(500_000) + 1)
import threading; threading.Timer(0.5, print, ["under way"], {"flush": True}).start()
speedgym.simulate(agent, jobs, problem)
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    # A test runner in the background may ignore SIGINT, and children inherit that.
    restore = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    with subprocess.Popen([sys.executable, "-c", restore + program], **pipes) as child:
        try:
            child.stdout.readline()
            child.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in child.communicate(timeout=30)[1]
        finally:
            child.kill()
