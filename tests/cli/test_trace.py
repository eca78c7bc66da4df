import dataclasses
import json

import pytest

from speedgym import Piecewise
from speedgym.cli.main import main
from speedgym.cli.trace_options import TraceOptions, parse_level
from speedgym.logs.options import Reading, Shaping


@pytest.fixture
def log(tmp_path):
    path = tmp_path / "jobs.csv"
    path.write_text("when,duration,cpus\n10,30,2\n60,20,4\n70,0,1\n")
    return str(path)


def test_the_report_says_what_was_read_assumed_and_left_out(log, capsys):
    assert main(["trace", log, "--arrival", "when"]) == 0
    report = capsys.readouterr().out
    for fact in (
        *(
            "CSV",
            "when: seconds",
            "2 usable, of 3 rows",
            "50 s from first",
            "0.700 of a budget of 4",
        ),
        *("1 where the run time is 0: line 4", "when was taken to be in seconds", "it is 1.25"),
    ):
        assert fact in report


def test_json_holds_the_figures(log, capsys):
    assert main(["trace", log, "--arrival", "when", "--power-budget", "7", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    figures = {"rows": 3, "usable": 2, "span_seconds": 50, "run_seconds": 50, "width_seconds": 140}
    assert found.items() >= (figures | {"load": 0.4}).items()
    assert found["columns"] == {"arrival": "when", "run": "duration", "width": "cpus"}
    assert found["left_out"] == [
        {"reason": "the run time is 0", "count": 1, "place": "line 4", "value": "0"}
    ]


def test_a_fault_is_one_line_on_standard_error(log, capsys):
    assert main(["trace", log]) != 0
    assert capsys.readouterr() == (
        "",
        f"speedgym: {log}: no arrival column among when, duration, cpus. Name it with --arrival.\n",
    )


def test_without_a_file_the_sample_is_read(capsys):
    assert main(["trace", "--window", "1d", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["episodes"] == 5


def test_a_logs_text_stays_text_in_the_terminal(tmp_path, capsys):
    path = tmp_path / "[red].csv"
    path.write_text("arrival [bold],size (\x1b:smile:)\n0,1\n1,1\n2,[bold]=1+1\x1b[2J\n")
    assert main(["trace", str(path)]) == 0
    report = capsys.readouterr().out
    assert "\x1b" not in report
    for text in "[red].csv", "arrival [bold]", ":smile:", r"[bold]=1+1\x1b[2J":
        assert text in report


def test_the_encoding_can_be_named(tmp_path, capsys):
    path = tmp_path / "jobs.csv"
    path.write_text("время,size\n0,1\n", "cp1251")
    assert main(["trace", str(path), "--encoding", "cp1251", "--arrival", "время", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["columns"]["arrival"] == "время"


def test_every_reader_option_has_a_flag():
    def names(*classes):
        return [field.name for options in classes for field in dataclasses.fields(options)]

    assert sorted(names(TraceOptions)) == sorted(names(Reading, Shaping))


def test_keywords_are_only_those_that_were_set():
    assert TraceOptions().keywords("past") == {}
    assert TraceOptions(split=0.7).keywords("future") == {"split": 0.7, "part": "future"}
    assert TraceOptions(split=0.7, part="past").keywords("future")["part"] == "past"


def test_a_level_is_a_number_a_file_or_a_file_with_a_period(tmp_path):
    path = tmp_path / "cap@home.csv"
    path.write_text("time,value\n0,12\n3,4\n")
    assert parse_level("2.5", "--power-budget") == 2.5
    for suffix, period in ("", None), ("@5", 5), ("@24h", 86400):
        assert parse_level(f"{path}{suffix}", "--power-budget") == Piecewise(
            [0, 3], [12, 4], period
        )
    with pytest.raises(ValueError, match=r"--power-budget is 'lots'.*cap\.csv@24h"):
        parse_level("lots", "--power-budget")
