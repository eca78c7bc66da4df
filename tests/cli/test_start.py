"""A quick start, progress that can be believed, and Ctrl-C at any moment."""

import signal
import subprocess
import sys
import time

import pytest

from speedgym.cli import terminal
from speedgym.cli.interrupts import Interrupts
from speedgym.cli.main import COMMANDS


def imported_by(*words):
    command = [sys.executable, "-X", "importtime", "-m", "speedgym", *words]
    lines = subprocess.run(command, capture_output=True, text=True).stderr.splitlines()
    return {line.split("|")[-1].strip() for line in lines}


@pytest.mark.parametrize("command", COMMANDS)
def test_help_loads_nothing_heavy(command):
    loaded = imported_by(command, "--help")
    assert "tyro" in loaded
    assert not loaded & {"numpy", "numba", "gymnasium"}


def test_a_command_and_a_bare_import_both_register_the_envs(tmp_path):
    check = "import gymnasium; gymnasium.spec('SpeedScalingCluster-v0')\n"
    (tmp_path / "mine.py").write_text(f"{check}def rule(queue):\n    return queue.weight")
    flags = ["--agents", "mine.py:rule", "--episodes", "1", "--no-reference"]
    subprocess.run(
        [sys.executable, "-m", "speedgym", "benchmark", *flags], cwd=tmp_path, check=True
    )
    subprocess.run([sys.executable, "-c", f"import speedgym; {check}"], check=True)


def test_the_time_left_goes_by_the_recent_pace(monkeypatch):
    now, stage = [0.0], terminal.Stage("agents")
    monkeypatch.setattr(terminal.time, "monotonic", lambda: now[0])
    for second in range(41):  # 10% in the first second, and then 1% a second
        now[0] = float(second)
        stage.update(second and 9 + second, 100)
    assert stage.words(40) == "49% done, 40 s so far, about 51 s left"
    assert "2 min 5 s so far" in stage.words(125)
    assert "1 h 1 min so far" in stage.words(3700)


def test_without_a_terminal_lines_come_even_while_the_work_is_silent(monkeypatch, capsys):
    monkeypatch.setattr(terminal, "QUIET_SECONDS", 0.01)
    said = ""
    with terminal.Progress("reading") as shown:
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
