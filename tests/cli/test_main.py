import subprocess
import sys

import pytest

import speedgym
from speedgym.cli.main import main


def test_python_dash_m_gives_the_version():
    shown = subprocess.check_output([sys.executable, "-m", "speedgym", "--version"], text=True)
    assert shown == f"speedgym {speedgym.__version__}\n"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("bench", "unknown command 'bench'. Choose from: benchmark"),
        ("train --stepz 3", "--stepz"),
        ("train --steps many", "--steps"),
        ("train --steps 0", "steps is 0"),
        ("train --scenario wide --policy compact", "only with --policy per-job"),
        ("train --scenario bursty --trace sample", "give one of them"),
        ("train --init equi", "give ppo, adjoint or the folder"),
        ("render --alpha 0.5", "alpha must be at least 1"),
        ("render --out film.mp4", ".gif or .png"),
        ("render --agents \x1b[2J", r"\x1b[2J"),
        ("render --out a.png --time 1e9", "the last job ends at"),
        ("render --agents math:sqrt", "math:sqrt failed: TypeError"),
        ("render --agents sys:exit", "sys:exit failed: SystemExit"),
        ("worst-case --agent math:sqrt", "math:sqrt failed: TypeError"),
        ("speed --only everything", "Choose from: envs"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(line, cause, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(line.split()) == 2
    shown = capsys.readouterr()
    (error,) = shown.err.splitlines()
    assert cause in error
    assert (shown.out, list(tmp_path.iterdir())) == ("", [])


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("import json\ndef rule(queue):\n    return json.loads('{')\n", "(in rule, line 3)"),
        ("import sys\nsys.exit(0)\n", "failed to load: SystemExit"),
    ],
)
def test_a_policys_error_points_at_the_users_code(source, cause, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "faulty.py").write_text(source)
    assert main(["render", "--agents", "faulty.py:rule"]) == 2
    assert cause in capsys.readouterr().err


def test_a_missing_extra_gives_the_command_that_installs_it(monkeypatch, capsys, tmp_path):
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    assert main(["train", "--out", str(tmp_path)]) == 2
    assert 'pip install "speedgym[train]"' in capsys.readouterr().err
