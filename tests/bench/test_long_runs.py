"""Nothing that is done is lost, a long log is shared out, and a long run says so."""

import contextlib
import json
import shutil
import sqlite3
from pathlib import Path

import numpy as np
import pytest

import speedgym
from speedgym import Jobs, Problem, Scenario
from speedgym.bench import BenchmarkResult, benchmark
from speedgym.bench.result import UNFINISHED
from speedgym.cli.main import main
from speedgym.theory import bracket, stretches
from speedgym.theory.search import SearchProgress
from speedgym.workloads import Replay

STOPPER = """
import pathlib
import speedgym

def once(queue):
    if pathlib.Path("stop").exists():
        raise KeyboardInterrupt
    even = [1 / len(queue)] * len(queue)
    return speedgym.round_to_curves(queue, even) if queue.has_curves else even
"""


@pytest.fixture
def short_stretches(monkeypatch):
    monkeypatch.setattr(stretches, "LEAST_JOBS", 50)
    monkeypatch.setattr(stretches, "QUEUES", 2)
    monkeypatch.setattr(stretches, "LONG", 100)


def as_log(name):
    named = speedgym.scenario(name)
    return Scenario(Replay([named.sample(0)]), named.problem, name)


def stop_at(part):
    def hear(done, total):
        if done >= part * total:
            raise KeyboardInterrupt

    return hear


@pytest.mark.parametrize("name", ["bursty", "rigid"])
def test_a_stopped_bracket_goes_on_to_the_digits_of_an_unbroken_one(
    short_stretches, tmp_path, name
):
    run = {"scenarios": as_log(name), "agents": "equi", "effort": 0.1, "keep": tmp_path / "kept"}
    with pytest.raises(KeyboardInterrupt) as stopped:
        benchmark(**run, progress=stop_at(0.6))
    partial, heard = stopped.value.result, []
    assert partial.partial
    assert partial.reference[0].hindsight.error == UNFINISHED
    resumed = benchmark(**run, resume=True, progress=lambda done, of: heard.append(done / of))
    whole = benchmark(**run | {"keep": None})
    assert resumed == whole
    assert partial.results[0].cost == whole.results[0].cost
    assert 0.2 < heard[1] < 0.6  # a whole stretch came back at once
    log = run["scenarios"]
    assert whole.reference[0].lower_bound == bracket(log.episode(0), log.problem, effort=0.1)[0]


def test_a_run_that_starts_afresh_loses_none_of_the_kept_work(tmp_path):
    run = {"agents": ["equi", "srpt", "setf"], "episodes": 8, "reference": False}
    notes = []
    for part in 0.7, 0.4:
        with pytest.raises(KeyboardInterrupt):
            benchmark(**run, keep=tmp_path / "kept", progress=stop_at(part), on_note=notes.append)
    resumed = benchmark(**run, keep=tmp_path / "kept", resume=True, on_note=notes.append)
    assert resumed == benchmark(**run)
    assert notes[0].startswith("Starting afresh")
    assert notes[1] == "Going on: 2 of 3 rows were finished."


def test_under_a_time_limit_progress_follows_the_clock(monkeypatch):
    now, heard = [0.0], []
    monkeypatch.setattr("speedgym.theory.search.time.monotonic", lambda: now[0])
    pace = SearchProgress(lambda done, total: heard.append(done), seconds=10)
    for now[0], done in (1, 50), (8, 51), (12, 52), (13, 101):
        pace.report(done, 101)
    assert heard == [50, 80, 100, 101]


def test_workers_share_one_long_episode_and_change_no_digit():
    rng = np.random.default_rng(0)
    jobs = Jobs(np.cumsum(rng.exponential(1, stretches.LONG)), rng.exponential(1, stretches.LONG))
    log = Scenario(Replay([jobs]), Problem(2, 4, 1))
    assert len(stretches.cut_stretches(jobs, log.problem)) == 2
    assert benchmark(log, "equi", effort=0.02, workers=2) == benchmark(log, "equi", effort=0.02)


@pytest.mark.parametrize(
    "command",
    [
        "benchmark --episodes 9 --effort 0.1 --jobs-csv jobs.csv",
        "what-if sample --watts 200 --cap 75% --shrink gpt2 --price 0.2 --replays 2 --clairvoyant",
    ],
    ids=lambda command: command.split()[0],
)
def test_ctrl_c_keeps_the_finished_rows_and_resume_completes_them(
    tmp_path, monkeypatch, capsys, command
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("speedgym.bench.report.page.render_page", str)
    monkeypatch.setattr("speedgym.cap_study.page.render_page", str)
    Path("mine.py").write_text(STOPPER)
    Path("stop").touch()
    words = [*command.split(), "--agents", "equi", "mine.py:once", "--report", "out"]
    assert main(words) == 130
    out, err = capsys.readouterr()
    assert out.startswith("This result is partial")
    assert err.endswith("speedgym: interrupted. The same command with --resume goes on.\n")
    partial = json.loads(Path("out/result.json").read_text())
    assert partial["partial"]
    assert {row["error"] for row in partial["results"]} == {None, UNFINISHED}
    assert "true" in Path("out/result.csv").read_text().splitlines()[1].lower().split(",")[-1]

    assert main([*words, "--non-clairvoyant", "--resume"]) == 2
    assert "other jobs, agents or settings" in capsys.readouterr().err
    Path("stop").unlink()
    assert main([*words, "--resume"]) == 0
    assert "Going on: 1 of" in capsys.readouterr().err
    resumed = {file: file.read_bytes() for file in Path().glob("**/*.[cj]s*")}
    assert not Path("out/finished.sqlite").exists()
    assert main(words) == 0
    assert resumed == {file: file.read_bytes() for file in resumed}


def test_a_partial_result_says_so_on_its_page(tmp_path):
    with pytest.raises(KeyboardInterrupt) as stopped:
        benchmark("steady", ["equi", "srpt"], 1, reference=False, progress=stop_at(0.75))
    assert "result is partial" in stopped.value.result.write_report(tmp_path).read_text()
    assert BenchmarkResult.load(tmp_path).partial


STORED_RUN = {"agents": ["equi", "srpt"], "episodes": 2, "reference": False}


@pytest.mark.parametrize("version", [1, 2])
def test_stored_work_resumes_to_the_digits_of_an_unbroken_run(tmp_path, monkeypatch, version):
    monkeypatch.setattr("speedgym.bench.checkpoint.__version__", "stored")
    path = shutil.copy(Path(__file__).parent / f"finished_v{version}.sqlite", tmp_path)
    notes, log = [], Scenario(Replay([Jobs([0], [2]), Jobs([0], [4])]), Problem(2, 4, 0))
    result = benchmark(log, **STORED_RUN, keep=path, resume=True, on_note=notes.append)
    # On power 4 at alpha 2, a job runs at speed 2.
    assert [row.costs for row in result.results] == [pytest.approx([1, 2])] * 2
    assert ["cannot be checked", "Going on"][version - 1] in notes[0]


def test_a_later_format_is_refused_and_a_damaged_file_is_set_aside(tmp_path):
    with contextlib.closing(sqlite3.connect(tmp_path / "kept")) as database:
        database.execute("PRAGMA user_version = 3")
    with pytest.raises(ValueError, match="upgrade speedgym"):
        benchmark(**STORED_RUN, keep=tmp_path / "kept")
    (tmp_path / "kept").write_text("not a database" * 20)
    result = benchmark(**STORED_RUN, keep=tmp_path / "kept", resume=True)
    assert result == benchmark(**STORED_RUN)
    assert (tmp_path / "kept.damaged-1").read_text() == "not a database" * 20


def test_a_flipped_bit_never_changes_a_digit(tmp_path):
    log = Scenario(Replay([Jobs([0, 1], [2, 3]), Jobs([0], [4])]), Problem(2, 4, 1))
    whole = benchmark(log, **STORED_RUN, keep=tmp_path / "kept")
    stored, rng, resumed = (tmp_path / "kept").read_bytes(), np.random.default_rng(0), 0
    for place in rng.choice(np.flatnonzero(np.frombuffer(stored, np.uint8)), 150):
        damaged = bytearray(stored)
        damaged[place] ^= 1 << rng.integers(8)
        (tmp_path / "kept").write_bytes(damaged)
        try:
            assert benchmark(log, **STORED_RUN, keep=tmp_path / "kept", resume=True) == whole
            resumed += 1
        except ValueError as error:
            assert "kept" in str(error)
    assert resumed > 140


def test_another_run_in_the_same_folder_leaves_a_stopped_one_its_work(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("speedgym.bench.report.page.render_page", str)
    Path("mine.py").write_text(STOPPER)
    Path("stop").touch()
    other = [
        "benchmark",
        "--episodes",
        "2",
        "--no-reference",
        "--report",
        "out",
        "--agents",
        "equi",
    ]
    assert main([*other, "mine.py:once"]) == 130
    assert main(other) == 0
    Path("stop").unlink()
    assert main([*other, "mine.py:once", "--resume"]) == 0
    assert "Going on: 1 of 2" in capsys.readouterr().err
    assert not Path("out/finished.sqlite").exists()


def test_no_row_is_under_hindsight():
    result = benchmark("parallel", ["equi", "adjoint"], 3, time_limit=1e-9)
    (reference,) = result.reference
    assert reference.hindsight.costs == np.min([row.costs for row in result.results], 0).tolist()
    assert 0 < reference.lower_bound < reference.hindsight.cost


def test_an_overloaded_log_is_warned_of_before_any_job_is_played():
    def stop(name):
        raise KeyboardInterrupt

    notes, count = [], 200_000
    for size in 0.5, 5:  # one server, at a load of 0.5 and of 5
        log = Scenario(Replay([Jobs(np.arange(count), np.full(count, size))]), Problem(1, 1, 0))
        with pytest.raises(KeyboardInterrupt):
            benchmark(log, on_note=notes.append, on_stage=stop)
    (note,) = notes
    assert all(words in note for words in ("hours", "overload the machine", "--time-limit"))
