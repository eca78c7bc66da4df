import dataclasses
import json
from pathlib import Path

import pytest

from speedgym import Piecewise
from speedgym.cli.main import main
from speedgym.cli.scenario_flags import parse_level, with_part
from speedgym.logs.options import ReadOptions, Shaping
from speedgym.options.flags import given
from speedgym.options.logs import LogFlags

INPUTS = Path(__file__).parents[1] / "data" / "inputs"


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

    assert {*names(LogFlags)} == {*names(ReadOptions, Shaping)} - {"prefix"}


def test_keywords_are_only_those_that_were_set():
    assert with_part(given(LogFlags()), "past") == {}
    assert with_part(given(LogFlags(split=0.7)), "future") == {"split": 0.7, "part": "future"}
    assert with_part(given(LogFlags(split=0.7, part="past")), "future")["part"] == "past"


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


def test_a_level_takes_the_spellings_of_all_files_and_its_own_twins(tmp_path):
    path = tmp_path / "cap.csv"
    path.write_text("time;hall;cap\n0;a;1,500\n0;b;7\n")
    flags = {"decimal": "comma", "cap_where": ["hall=a"], "price_where": ["hall=b"]}
    assert parse_level(str(path), "--power-budget", **flags).values == [1.5]
    assert parse_level(str(path), "--energy-weight", **flags).values == [7]


def shown(capsys, *words):
    assert main(["trace", *map(str, words), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_a_logs_partitions_are_listed_and_one_can_be_kept(tmp_path, capsys):
    path = tmp_path / "jobs.csv"
    path.write_bytes(
        "submit,runtime,queue\n0,5,größe\n1,5,gpu\n2,5,gpu\n3,0,gpu\n".encode("cp1252")
    )
    found = shown(capsys, path)
    assert (found["partitions"], found["encoding"]) == ({"gpu": 2, "größe": 1}, "cp1252")
    assert shown(capsys, "--where", "queue=größe", path)["usable"] == 1


def test_a_series_is_shown_back(capsys):
    found = shown(capsys, INPUTS / "carbon-unit-column.csv")
    expected = {"series": "carbon", "unit": "lb/MWh", "time_zone": "UTC", "step_seconds": 300}
    expected |= {"end": "2025-05-14 19:00+00:00", "lowest": 880, "highest": 938.5}
    assert found.items() >= expected.items()
    assert found["first_values"][1] == {"time": "2025-05-14 18:05+00:00", "value": 897.75}


def test_what_a_series_leaves_open_is_shown_with_its_flag(capsys):
    path = str(INPUTS / "price-hour-name.csv")
    assert main(["trace", path]) == 0
    report = capsys.readouterr().out
    for fact in "DA_LMP", "give --price-unit", "--price-zone", "60 min", "2025-01-22 01:00  58.75":
        assert fact in report
    assert shown(capsys, path, "--price-unit", "USD/MWh")["unit"] == "USD/MWh"


def test_a_daily_series_is_shown_by_the_clock_with_its_mean_over_time(tmp_path, capsys):
    path = tmp_path / "cap.csv"
    path.write_text("time,cap\n00:00,100%\n08:30,40%\n14:30,100%\n")
    found = shown(capsys, path)
    assert (found["first_values"][1]["time"], found["mean"]) == ("08:30", 85)


def test_a_market_on_standard_time_is_not_said_to_go_by_the_logs_clock(capsys):
    assert main(["trace", str(INPUTS / "price-market-time.csv")]) == 0
    assert "--price-zone UTC+10" in " ".join(capsys.readouterr().out.split())


def test_a_series_that_does_not_say_what_it_holds_gets_a_flag_that_does(tmp_path, capsys):
    path = tmp_path / "download.csv"
    path.write_text("date,DE-LU\n2024-05-14 00:00,61\n2024-05-14 01:00,58\n")
    assert main(["trace", str(path)]) != 0
    assert "--price-column" in capsys.readouterr().err
    assert shown(capsys, path, "--price-column", "DE-LU")["lowest"] == 58


def test_carbon_in_an_unknown_unit_is_not_shown_as_a_price(tmp_path, capsys):
    path = tmp_path / "download.csv"
    path.write_text("time,CO2 (short tons/MWh)\n00:00,0.4\n12:00,0.3\n")
    found = shown(capsys, path)
    assert (found["series"], found["unit"]) == ("carbon", None)
