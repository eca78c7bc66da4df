import csv
import json
import shlex
import shutil
from pathlib import Path

import pytest

from speedgym.bench import BenchmarkResult
from speedgym.bench.report import page
from speedgym.cli import benchmark as command
from speedgym.cli.main import main

# On power 4 at alpha 2, a lone job runs at speed 2: these take 1 and 3.
LOG = "job_id,arrival,size\n=1+1,100,2\n[bold],105,6\n"
ON_THE_LOG = "benchmark --trace log.csv --alpha 2 --agents equi"
POLICIES = """
print("loading")

def chatty(queue):
    print("deciding")
    return [1] * len(queue)

def broken(queue):
    return queue.size
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder with a log and some policies. The page is left undrawn."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(page, "render_page", str)
    Path("log.csv").write_text(LOG)
    Path("mine.py").write_text(POLICIES)
    return lambda line: (main(shlex.split(line)), *capsys.readouterr())


def test_json_has_a_row_for_each_scenario_and_agent_in_the_order_given(run):
    status, out, _ = run(
        "benchmark --scenario steady batch --agents lcfs:1/6 mine.py:chatty --episodes 2 "
        "--effort 0.1 --json"
    )
    document = json.loads(out)
    assert status == 0
    assert [(row["scenario"], row["agent"]) for row in document["results"]] == [
        (scenario, agent)
        for scenario in ("steady", "batch")
        for agent in ("lcfs:1/6", "mine.py:chatty")
    ]
    for row in document["results"]:
        reference = document["reference"][row["case"]]
        assert row["cost"] == pytest.approx(sum(row["costs"]) / 2)
        assert row["cost"] == pytest.approx(row["flow_time"] + row["energy"])
        assert reference["lower_bound"] <= reference["hindsight"]["cost"] < row["cost"]


def test_a_log_is_swept_over_budgets_and_exported_with_its_ids(run):
    Path("cap.csv").write_text("time,value\n0,4\n5,1\n")
    status, out, _ = run(f"{ON_THE_LOG} --power-budget 4 cap.csv --csv t.csv --jobs-csv j.csv")
    assert status == 0
    assert "Arrivals are shifted" in out
    table, jobs = (
        list(csv.DictReader(Path(f"{name}.csv").read_text().splitlines())) for name in "tj"
    )
    assert [(row["power_budget"], float(row["cost"])) for row in table] == [
        ("4.0", pytest.approx(4)),
        ("cap.csv", pytest.approx(7)),
    ]
    assert [(job["job_id"], float(job["completion"])) for job in jobs[2:]] == [
        ("'=1+1", pytest.approx(1)),
        ("[bold]", pytest.approx(11)),
    ]


def test_the_saved_command_gives_the_same_result(run):
    _, first, _ = run(
        "benchmark --trace sample --window 1d --split 0.5 --non-clairvoyant --slot 600 "
        "--baseline ppo --no-reference --energy-weight 0 0.01 --json"
    )
    saved = json.loads(first)
    assert saved["settings"]["trace_options"]["part"] == "future"
    assert run(saved["settings"]["command"].removeprefix("speedgym") + " --json")[1] == first


def test_a_failing_agent_is_named_and_the_rest_is_written(run):
    status, out, err = run(f"{ON_THE_LOG} mine.py:broken --power-budget 4 --report out")
    assert status == 1
    assert "mine.py:broken failed on log.csv: AttributeError" in err
    assert "(in broken, line 9)" in err
    assert "4.000" in out
    assert BenchmarkResult.load("out").results[0].cost == pytest.approx(4)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_one_output_that_cannot_be_written_costs_no_other(run):
    status, out, err = run(f"{ON_THE_LOG} --csv /dev/full --jobs-csv jobs.csv")
    assert (status, "equi" in out, Path("jobs.csv").exists()) == (2, True, True)
    assert "No space left" in err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--report log.csv/out", "give --report another path"),
        ("--csv .", "give --csv a file's name"),
        ("--jobs-csv log.csv/jobs.csv", "give --jobs-csv another path"),
        ("--trace log.csv --csv log.csv", "also an input"),
        ("--csv a.csv --jobs-csv a.csv", "also a file of --csv"),
        ("--agents mine.py:chatty --csv mine.py", "also an input"),
        ("--power-budget cap.csv@24h --jobs-csv cap.csv", "also an input"),
        ("--energy-weight cap.csv --csv ./cap.csv", "also an input"),
        ("--trace result.csv --report .", "also an input; give --report"),
        ("--report out --jobs-csv out/result.csv", "also a file of --report"),
        ("--power-budget off.csv@24h", "off.csv: the budget is 0 at time 3600"),
        ("--agents equi --agents hesrpt", "--agents is given twice"),
        ("--trace log.csv --scenario bursty", "give one of them"),
        ("--power-budget high", "neither a number nor a file"),
    ],
)
def test_a_bad_path_or_flag_is_refused_before_the_work(run, monkeypatch, flags, cause):
    monkeypatch.setattr(command, "benchmark", lambda **_: pytest.fail("the work began"))
    Path("result.csv").write_text(LOG)
    Path("cap.csv").write_text("0,8\n3600,4\n")
    Path("off.csv").write_text("0,8\n3600,0\n")
    status, out, err = run(f"benchmark {flags}")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err


def test_a_saved_result_is_drawn_again_without_its_log(run):
    _, table, _ = run(f"{ON_THE_LOG} --report out")
    Path("log.csv").unlink()
    shutil.copy("out/result.json", "kept.json")
    for arguments, folder in ("out --out again", "again"), ("kept.json", "kept-report"):
        assert run(f"report {arguments}")[:2] == (0, table)
        for file in Path("out").iterdir():
            assert Path(folder, file.name).read_bytes() == file.read_bytes()


def test_the_real_log_is_replayed(run, traces):
    flags = "--agents equi hesrpt lcfs:1/6 --no-reference --json"
    status, out, _ = run(f"benchmark --trace {traces / 'kth_sp2_1996.swf'} {flags}")
    equi, hesrpt, lcfs = json.loads(out)["results"]
    assert status == 0
    assert hesrpt["cost"] < equi["cost"] < lcfs["cost"]


@pytest.mark.parametrize(
    ("flags", "note"),
    [
        ("--window-jobs 1 --episodes 1", "Only the first 1 of the 2 windows"),
        ("--episodes 5", "5 episodes were asked for, but these jobs make only 1"),
        ("--power-budget cap.csv", "not at midnight"),
        ("--energy-weight cap.csv@24h", "not at midnight"),
    ],
)
def test_what_a_flag_means_for_a_log_is_said(run, flags, note):
    Path("cap.csv").write_text("0,8\n3600,4\n")
    assert note in run(f"{ON_THE_LOG} --no-reference {flags}")[1]
    assert note not in run(f"{ON_THE_LOG} --no-reference --window-jobs 1 --power-budget 4")[1]


def test_a_known_distance_from_optimal_is_one_figure(run):
    assert "equi is 0.0% above optimal." in run(f"{ON_THE_LOG} --window-jobs 1")[1]


def test_a_spelling_reaches_a_budgets_file_where_there_is_no_log(tmp_path, capsys):
    (tmp_path / "cap.csv").write_text("time;value\n0;1,500\n3;2,500\n")
    words = ["benchmark", "--agents", "equi", "--episodes", "1", "--no-reference", "--json"]
    assert main([*words, "--power-budget", str(tmp_path / "cap.csv"), "--decimal", "comma"]) == 0
    assert json.loads(capsys.readouterr().out)["cases"][0]["power_budget"]["values"] == [1.5, 2.5]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--agents absent.zip", "absent.zip: No such file"),
        ("--split 0.7", "split is no option"),
        ("--scenario rigid --agents tiresias:16h", "only a job log's time is in seconds"),
        ("--trace sample --rigid --agents tuned", "tuned:elastic"),
        ("--agents tuned:sample", "unknown scenario to tune on"),
    ],
)
def test_an_error_names_a_way_out_that_works(run, flags, cause):
    status, _, err = run(f"benchmark {flags}")
    assert (status, cause in err) == (2, True)
