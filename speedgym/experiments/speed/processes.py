"""What can only be measured in a new process: a first use, and another processor's code."""

import functools
import os
import platform
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from speedgym.experiments.speed.timing import Measure, ceiling

_BASELINE = "import numba, gymnasium"
_FIRST_STEP = (
    "import gymnasium as gym, speedgym; env = gym.make('SpeedScaling-v0'); env.reset(seed=0); "
    "env.step(env.action_space.sample())"
)
_FIRST_USES = {
    "speedgym --help": (["-m", "speedgym", "--help"], 1),
    "gym.make, reset and step, empty cache": (["-c", _FIRST_STEP], 15),
    "benchmark --episodes 3, empty cache": (["-m", "speedgym", "benchmark", "--episodes", "3"], 45),
}
_AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": ""}
_VECTOR_ENV = (
    "import sys; from speedgym.experiments.speed import core, timing; "
    "cartpole = core.env_steps('CartPole-v1'); "
    "print(*timing.in_turn(core.vector_steps(), cartpole, int(sys.argv[1])))"
)
# ru_maxrss would count the parent's memory too, from before the new program was loaded.
_PEAK = (
    "import sys; from speedgym.cli.main import main; assert not main(sys.argv[1:]); "
    "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
)


def _python(arguments: list[str], **environment: str) -> str:
    command, variables = [sys.executable, *arguments], os.environ | environment
    return subprocess.run(command, capture_output=True, text=True, check=True, env=variables).stdout


def _with_empty_cache(arguments: list[str]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        _python(arguments, NUMBA_CACHE_DIR=folder)
    return 1


def _children_seconds() -> float:
    times = os.times()
    return times.children_user + times.children_system


def measure_first_use(rounds: int) -> Iterator[Measure]:
    baseline = functools.partial(_with_empty_cache, ["-c", _BASELINE])
    for what, (arguments, most) in _FIRST_USES.items():
        task = functools.partial(_with_empty_cache, arguments)
        yield ceiling(what, task, _BASELINE, baseline, most, min(rounds, 3), _children_seconds)


def measure_avx2(rounds: int) -> Iterator[Measure]:
    if platform.machine().lower() in ("x86_64", "amd64"):
        own, theirs = map(float, _python(["-c", _VECTOR_ENV, str(rounds)], **_AVX2).split())
        detail = f"{own * 1e9:.0f} ns against {theirs * 1e6:.3g} µs"
        yield Measure("native vector env, for AVX2", "CartPole", theirs / own, 25, detail=detail)


def peak_memory(what: str, command: list[str]) -> list[Measure]:
    """Run a speedgym command in a process of its own. Only Linux gives the row."""
    if sys.platform != "linux":
        _python(["-m", "speedgym", *command])
        return []
    kilobytes = float(_python(["-c", _PEAK, *command]).split()[-1])
    return [Measure(f"{what}: peak memory", "a GB", kilobytes * 1024 / 1e9, 1, True)]
