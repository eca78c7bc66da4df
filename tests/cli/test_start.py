"""A quick start, progress that can be believed, and Ctrl-C at any moment."""

import signal
import subprocess
import sys
import time

import pytest

from speedgym.cli import progress
from speedgym.cli.interrupts import Interrupts
from speedgym.cli.main import COMMANDS

LIGHT = """
import sys
from speedgym.cli.main import COMMANDS, main
for name in COMMANDS:
    assert (main([name, "--help"]), main([name, "--no-such-flag"])) == (0, 2)
print(sorted({"numpy", "numba", "gymnasium"} & set(sys.modules)))
import gymnasium
print(gymnasium.spec("SpeedScalingCluster-v0").entry_point)
"""


def test_help_loads_nothing_heavy_and_the_envs_are_registered_all_the_same():
    done = subprocess.run([sys.executable, "-c", LIGHT], capture_output=True, text=True, check=True)
    assert done.stdout.splitlines()[-2:] == ["[]", "speedgym.envs:SpeedScalingClusterEnv"]
    assert done.stderr.count("\n") == len(COMMANDS)


def test_the_time_left_goes_by_the_recent_pace(monkeypatch):
    now, stage = [0.0], progress.Stage("agents")
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    for second in range(41):  # 10% in the first second, and then 1% a second
        now[0] = float(second)
        stage.update(second and 9 + second, 100)
    assert stage.words(40) == "49% done, 40 s so far, about 51 s left"
    assert "2 min 5 s so far" in stage.words(125)
    assert "1 h 1 min so far" in stage.words(3700)


def test_without_a_terminal_lines_come_even_while_the_work_is_silent(monkeypatch, capsys):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0.01)
    said = ""
    with progress.Progress("reading") as shown:
        shown.stage("agents")(1, 4)
        while "agents: 25% done" not in said:
            time.sleep(0.01)
            said += capsys.readouterr().err


class Finalised:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)


def dropped_by_python():
    Finalised()
    time.sleep(10)
    pytest.fail("the interrupt was lost")


def turned_into_an_import_error():
    try:
        signal.raise_signal(signal.SIGINT)
    except KeyboardInterrupt:
        raise ImportError("the C extension failed to load") from None


@pytest.mark.parametrize("work", [dropped_by_python, turned_into_an_import_error])
def test_an_interrupt_is_never_lost_or_disguised(work):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), Interrupts():
            work()
    finally:
        signal.signal(signal.SIGINT, before)
