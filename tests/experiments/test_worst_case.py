import json
import shlex

import numpy as np
import pytest

import speedgym
from speedgym import Problem
from speedgym.cli.main import main
from speedgym.experiments.worst_case import (
    PATTERN_BOUNDS,
    as_jobs,
    changed,
    from_pattern,
    worst_case,
)
from speedgym.workloads.log_replay import read_trace

FLOW_TIME = Problem(2, 1, 0)


@pytest.mark.parametrize(
    ("agent", "jobs", "ratio"), [("equi", 200, 1.16), ("hesrpt", 200, 1.1), ("lcfs:1/6", 30, 5.8)]
)
def test_a_short_search_finds_bad_cases(agent, jobs, ratio):
    case = worst_case(agent, FLOW_TIME, jobs=jobs, effort=0.1)
    assert case.ratio > ratio
    assert case.cost == speedgym.simulate(speedgym.agents.make(agent), case.jobs, FLOW_TIME).cost


def test_it_finds_equis_worst_pair_and_nothing_above_it():
    # Two equal jobs at once: 2 sqrt(2) against the optimum's 1 + sqrt(3).
    case = worst_case("equi", FLOW_TIME, jobs=2, effort=0.02)
    assert case.ratio == pytest.approx(2 * 2**0.5 / (1 + 3**0.5), abs=1e-3)


def test_the_seed_decides_the_jobs():
    first, again, other = (
        worst_case("srpt", FLOW_TIME, jobs=8, effort=0.002, seed=seed).jobs for seed in (1, 1, 2)
    )
    assert first == again != other


def test_job_sets_stay_within_the_limit_and_in_order():
    rng = np.random.default_rng(0)
    for _ in range(30):
        job_set = from_pattern(rng.uniform(*np.transpose(PATTERN_BOUNDS)), 9)
        for _ in range(30):
            job_set = changed(job_set, 9, rng)
            arrival = as_jobs(job_set, FLOW_TIME).arrival
            assert 2 <= len(arrival) <= 9
            assert arrival[0] == 0 < np.diff(arrival).min()


def test_the_saved_jobs_read_back_to_the_last_digit(tmp_path):
    case = worst_case("hesrpt", Problem(1.2, 3, 0.5), jobs=40, effort=0.005)
    case.save(tmp_path / "jobs.csv")
    assert read_trace(tmp_path / "jobs.csv", alpha=1.2).without_alpha() == case.jobs


def test_the_printed_command_replays_a_users_agent_to_the_same_ratio(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my rule.py").write_text(
        "print('loading')\ndef oldest(queue):\n    return [1] + [0] * (len(queue) - 1)\n"
    )
    flags = ["--alpha", "1.5", "--energy-weight", "0.3", "--jobs", "6", "--effort", "0.01"]
    assert main(["worst-case", "--agent", "my rule.py:oldest", *flags, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["ratio"] > 3

    assert main([*shlex.split(found["replay"])[1:], "--json"]) == 0
    replay = json.loads(capsys.readouterr().out)
    hindsight = replay["reference"][0]["hindsight"]
    assert replay["results"][0]["cost"] / hindsight["cost"] == pytest.approx(found["ratio"], 1e-12)


def test_an_agents_own_fault_is_reported():
    with pytest.raises(ValueError, match="stalled"):
        worst_case(lambda queue: np.zeros(len(queue)), FLOW_TIME, effort=0.001)
    with pytest.raises(ValueError, match="ZeroDivisionError") as raised:
        worst_case(lambda queue: 1 / 0, FLOW_TIME, effort=0.001)
    assert isinstance(raised.value.__cause__, ZeroDivisionError)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--agent", "nobody"], "unknown agent"),
        (["--jobs", "1"], "at least 2"),
        (["--alpha", "0.5"], "alpha must be"),
        (["--effort", "0"], "effort must be"),
        (["--non-clairvoyant"], "hesrpt"),
        (["--out", "rule.py"], "ends in .csv"),
    ],
)
def test_bad_flags_are_refused_before_the_work(flags, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["worst-case", *flags]) == 2
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
