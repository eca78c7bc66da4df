import contextlib
import csv
import errno
import json
import random
from pathlib import Path

import numpy as np
import pytest

from speedgym import Jobs, Problem, Scenario
from speedgym.bench import BenchmarkResult, benchmark, wording
from speedgym.bench.metrics import Row
from speedgym.bench.result import load_result
from speedgym.cap_study import WhatIfResult
from speedgym.workloads import Replay

SAVED_V1 = Path(__file__).with_name("result_v1.json")
SAVED_V2 = SAVED_V1.with_name("result_v2.json")
SAVED_V3 = SAVED_V1.with_name("result_v3.json")
WHAT_IF = Path(__file__).parents[1] / "experiments" / "what_if_v1.json"
TWO_EPISODES = Replay([Jobs([7, 0], [6, 2]), Jobs([1], [4])])


def lone_jobs(agents="equi", workload=TWO_EPISODES, **options):
    return benchmark(Scenario(workload, Problem(2, 4, 0)), agents, reference=False, **options)


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_saved_result_loads_as_it_was(tmp_path):
    result = lone_jobs(["equi", lambda queue: 1 / 0], power_budget=[1, 4])
    result.save(tmp_path / "saved.json")
    assert BenchmarkResult.load(tmp_path / "saved.json") == result


def test_a_result_of_format_1_still_loads():
    result = BenchmarkResult.load(SAVED_V1)
    assert result.results[0].costs == pytest.approx([1, 3])
    assert result.reference[1].hindsight.costs == pytest.approx([1, 6])


def test_a_result_of_format_1_has_the_later_figures_blank(tmp_path):
    result = BenchmarkResult.load(SAVED_V1)
    result.write_csv(tmp_path / "table.csv")
    line = read_csv(tmp_path / "table.csv")[0]
    assert [line[key] for key in ("runs", "overflowed_episodes", "forced_episodes")] == [""] * 3
    assert result.results[0].runs is None


def test_a_result_of_format_2_still_loads():
    result = BenchmarkResult.load(SAVED_V2)
    _, group, network = result.results
    assert [run.costs for run in group.runs] == [pytest.approx([1, 3]), pytest.approx([2, 6])]
    assert (network.overflowed_episodes, network.forced_episodes) == (0, 2)
    assert result.learning_curves[0].band == [(8, 10), (4, 6)]


def changed(**changes):
    return json.dumps({**json.loads(SAVED_V1.read_text()), **changes})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (lambda: "", "not JSON"),
        (lambda: SAVED_V1.read_text()[:500], "cut off"),
        (lambda: "[" * 100_000, "not JSON"),
        (lambda: "[1, 2]", "not a benchmark's result"),
        (lambda: changed(version=4), "version 4.*upgrade speedgym"),
        (lambda: changed(version="1"), "version must be a whole number"),
        (lambda: changed(results=[{}]), r"damaged .*`scenario`.*results\[0\]"),
        (lambda: changed(cases=[]), "damaged"),
        (lambda: SAVED_V1.read_text().replace('"seed": 0', '"seed": NaN'), "`int`.*settings.seed"),
    ],
)
def test_a_damaged_or_newer_result_gets_a_clear_error(tmp_path, text, cause):
    (tmp_path / "result.json").write_text(text())
    with pytest.raises(ValueError, match=f"result.json.*{cause}"):
        BenchmarkResult.load(tmp_path)


def places(node):
    for key in range(len(node))[:2] if isinstance(node, list) else node:
        yield node, key
        if isinstance(node[key], list | dict):
            yield from places(node[key])


@pytest.mark.parametrize(
    "saved",
    [SAVED_V1, SAVED_V2, SAVED_V3, WHAT_IF, WHAT_IF.with_name("what_if_v2.json")],
    ids=lambda path: path.stem,
)
def test_a_result_with_any_value_changed_is_refused_or_shown(tmp_path, saved):
    rng, refused = random.Random(0), 0
    for _ in range(120):
        document = json.loads(saved.read_text())
        holder, key = rng.choice(list(places(document)))
        holder[key] = rng.choice([None, -1, 0, 7, 1e308, 10**400, "x", [], {}, True])
        (tmp_path / "result.json").write_text(json.dumps(document))
        try:
            result = load_result(tmp_path, [BenchmarkResult, WhatIfResult])
        except ValueError:
            refused += 1
        else:
            assert "agent" in str(result)
    assert 60 < refused < 120


@pytest.mark.parametrize(
    ("over_hindsight", "over_bound", "shown"),
    [(1.0189, 1.0211, ("1.8%", "2.2%")), (0.99, 1.01, ("0.0%", "1.0%"))],
)
def test_the_distance_from_optimal_is_rounded_outwards(over_hindsight, over_bound, shown):
    row = Row("s", "a", {}, 0, over_hindsight=over_hindsight, over_bound=over_bound)
    assert wording.above_optimal(row) == shown


def test_the_csv_has_every_digit_and_keeps_names_as_text(tmp_path):
    result = lone_jobs({"=1+1": "equi", "[bold]\x1b[2J": "fcfs"}, power_budget=[3, 4])
    result.write_csv(tmp_path / "table.csv")
    lines = read_csv(tmp_path / "table.csv")
    assert [float(line["cost"]) for line in lines] == [row.cost for row in result.results]
    assert [(line["power_budget"], line["agent"]) for line in lines[:2]] == [
        ("3.0", "'=1+1"),
        ("3.0", r"[bold]\x1b[2J"),
    ]
    assert r"[bold]\x1b[2J" in str(result)


def test_each_job_is_exported_with_its_own_id(tmp_path):
    class Log(Replay):
        def job_ids(self, episode):
            return [["=1+1", "a,b"], ["17"]][episode]

    agents = ["equi", lambda queue: [1 // int(queue.time != 1)]]
    lone_jobs(agents, Log(TWO_EPISODES.episodes), per_job=True).write_jobs_csv(tmp_path / "j.csv")
    assert (tmp_path / "j.csv").read_text().splitlines() == [
        "scenario,agent,episode,job_id,arrival,completion,flow_time,energy",
        "custom,equi,0,'=1+1,7.0,10.0,3.0,12.0",
        'custom,equi,0,"a,b",0.0,1.0,1.0,4.0',
        "custom,equi,1,17,1.0,3.0,2.0,8.0",
    ]


def test_jobs_cannot_be_exported_unless_they_were_kept(tmp_path):
    with pytest.raises(ValueError, match="per_job=True"):
        lone_jobs().write_jobs_csv(tmp_path / "jobs.csv")


def test_no_room_for_the_jobs_costs_the_export_alone(tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(np, "save", full_disk)
    (tmp_path / "jobs.csv").write_text("earlier")
    result = lone_jobs(per_job=True)
    assert result.results[0].costs == pytest.approx([4, 2])
    with pytest.raises(ValueError, match="No space left"):
        result.write_jobs_csv(tmp_path / "jobs.csv")
    assert (tmp_path / "jobs.csv").read_text() == "earlier"


@contextlib.contextmanager
def files_no_larger_than(size):
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_a_disk_that_fills_midway_leaves_the_earlier_report_whole(tmp_path, monkeypatch):
    monkeypatch.setattr("speedgym.bench.report.page.render_page", lambda result: "a short page")
    earlier = dict.fromkeys(["report.html", "result.csv", "result.json"], "earlier")
    for name, text in earlier.items():
        (tmp_path / name).write_text(text)
    result = lone_jobs()
    with files_no_larger_than(2000), pytest.raises(OSError, match="cannot write it"):
        result.write_report(tmp_path)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == earlier


def test_a_narrow_terminal_gets_every_figure_whole():
    result = BenchmarkResult.load(SAVED_V1)
    wide, narrow = (result.as_text(width) for width in (None, 60))
    assert set(narrow.split()) == set(wide.split())
    rules = [line for line in narrow.splitlines() if line.startswith("---")]
    assert len(rules) > 1
    assert max(map(len, rules)) <= 60


def test_version_3_has_a_real_machines_figures_and_earlier_ones_open_with_them_blank(tmp_path):
    result = BenchmarkResult.load(SAVED_V3)
    assert result.to_dict() == json.loads(SAVED_V3.read_text())
    assert (result.cases[0].processors, result.cases[0].restart) == (64, 0.25)
    assert "mean wait" in result.write_report(tmp_path).read_text()
    for earlier in map(BenchmarkResult.load, (SAVED_V1, SAVED_V2)):
        assert {(row.max_flow_time, row.mean_wait, row.restarts) for row in earlier.results} == {
            (None,) * 3
        }
