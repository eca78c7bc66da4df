import base64
import csv
import io
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import speedgym
from speedgym.cap_study import WhatIfResult
from speedgym.cli.main import main
from tests import browser

ONE_JOB = "submit,start,end,cpus\n2024-05-14 11:00,2024-05-14 11:00,2024-05-14 13:00,10\n"
BY_HAND = {
    "processors": 10,
    "watts": 300,
    "idle_watts": 100,
    "cap": "2kW Tue 12:00-13:00",
    "price": "0.1, 0.5 12:00-13:00",
    "carbon": 200,
    "restart": 0,
    "agents": "easy",
    "at_cap": "suspend",
}
AFTERNOONS = {
    "watts": 200,
    "cap": "75% Mon-Fri 12:00-18:00",
    "price": "0.12, 0.30 Mon-Fri 12:00-18:00",
}
SCRIPT = "<script>console.error(1)</script>"


def one_job(log=ONE_JOB, **changes):
    return speedgym.what_if(io.StringIO(log), **BY_HAND | changes)


def figures(result, *names):
    return np.array([[getattr(row, name) for name in names] for row in result.results])


def test_one_job_by_hand():
    result = one_job()
    assert [(row.agent, row.capped) for row in result.results] == [
        ("recorded", False),
        ("easy", False),
        ("easy", True),
    ]
    found = figures(
        result, "mean_flow_time", "mean_wait", "kwh", "bill", "co2_kg", "hours_over_cap"
    )
    expected = [[7200, 0, 7, 1.9, 1.4, 1], [7200, 0, 7, 1.9, 1.4, 1], [10800, 3600, 7, 1.1, 1.4, 0]]
    assert found == pytest.approx(np.array(expected))
    assert "end 60 min later" in result.answer[0] and "save 0.80 on the bill" in result.answer[1]


def test_a_restart_counts_as_waiting_and_draws_power():
    row = one_job(restart="30min").results[-1]
    assert (row.mean_wait, row.restarts, row.kwh) == (5400, 1, pytest.approx(2.5 * 3 + 1))
    assert row.mean_bounded_slowdown == 1.75


def test_a_throttled_job_runs_on_under_the_cap_and_a_point_at_idle_is_dropped():
    curve = speedgym.Curve([1, 1, 1], speed=[0.1, 0.5, 1], power=[100, 200, 300])
    result = one_job(throttle=curve)
    # An hour at 3 kW, one at 2 kW and half speed, and half an hour at 3 kW.
    assert figures(result, "mean_flow_time", "kwh")[-1] == pytest.approx([9000, 6.5])
    assert any("loses 1 point" in note for note in result.assumptions)


def test_a_python_policy_is_metered_as_a_compiled_one_is():
    def all_of_it(queue):
        return np.ones(len(queue))

    found = figures(one_job(agents=["easy", all_of_it]), "mean_flow_time", "kwh", "bill")
    assert found[3:] == pytest.approx(found[1:3])


def test_agents_see_prices_only_at_a_wait_cost_and_the_bill_has_the_negative_one():
    changes = {"price": "1, -1 14:00-20:00", "cap": None, "agents": "wait-for-cheap"}
    assert one_job(**changes).results[-1].mean_wait == 0
    row = one_job(**changes, wait_cost=0.1).results[-1]
    assert (row.mean_wait, row.bill) == pytest.approx((3 * 3600, 3 * 1 - 2 * 3))


def test_the_recorded_bill_is_that_of_a_plain_sum_over_seconds():
    result = speedgym.what_if("sample", **AFTERNOONS, idle_watts=50, agents="easy", replays=2)
    trace = speedgym.load_trace("sample")
    jobs, busy = trace.recorded, np.zeros(round(result.span) + 1)
    for start, run_time, width in zip(
        jobs.arrival + jobs.wait, jobs.run_time, jobs.width, strict=True
    ):
        busy[int(start) : int(start + run_time)] += width
    clock = pd.date_range(trace.first_arrival, periods=len(busy) - 1, freq="s")
    is_dear = (clock.day_of_week < 5) & (clock.hour >= 12) & (clock.hour < 18)
    watts = 50 * 64 + 150 * busy[:-1]
    recorded = result.row("recorded")
    assert recorded.bill == pytest.approx(watts @ np.where(is_dear, 0.3, 0.12) / 3.6e6, rel=1e-9)
    assert recorded.hours_over_cap == pytest.approx((is_dear & (watts > 0.75 * 12800)).sum() / 3600)
    assert result.row("easy", AFTERNOONS["cap"]).hours_over_cap == 0


def test_the_kth_log_has_the_first_releases_figures_under_its_flags(traces):
    flags = {"agents": "easy", "at_cap": "suspend", "replays": 1, "clairvoyant": True}
    result = speedgym.what_if(traces / "kth_sp2_1996.swf", **AFTERNOONS, **flags)
    recorded, free, capped = result.results
    found = recorded.mean_flow_time, recorded.kwh, recorded.bill
    assert found == pytest.approx((33836.02, 23761.68, 3476.28), abs=0.005)
    assert free.mean_flow_time == pytest.approx(16525, rel=0.01)
    assert capped.hours_over_cap == 0 < free.hours_over_cap
    assert (capped.restarts > 0, round(result.easy_over_recorded, 2)) == (True, 0.49)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cap": "0.9kW Tue"}, "idle machine draws 1 kW. Raise --cap"),
        ({"cap": "2kW"}, "no hour of --cap 2kW lets job 1 run: .*3 kW.*--throttle"),
        ({"processors": None}, "give --processors. Up to 10 were in use"),
        ({"processors": 8}, "job 1 .* ran on 10 processors.*--processors"),
        ({"log": "arrival,runtime\n0,5\n"}, "no date.*--first-arrival"),
        ({"watts": None}, "needs --watts"),
        ({"watts": "50W"}, "below --watts"),
        ({"watts": "300 kWh"}, "no unit of it"),
        ({"week": "2020-01-01"}, "--week .* from 2024-05-14"),
        ({"window": "1d"}, "leave out --window"),
        ({"price_column": "x"}, "--price-column is for a file"),
        ({"agents": "srpt"}, "cannot play a real machine"),
        ({"agents": "calibrated", "log": "submit,runtime\n2024-05-14,5\n"}, "needs .* starts"),
        ({"at_cap": "stop"}, "drain, suspend, requeue"),
        ({"replays": 0}, "--replays"),
        ({"max_delay": "soon"}, "--max-delay is 'soon'"),
        ({"demand_charge": "15/kWh"}, "--demand-charge .* 15/kW"),
        ({"demand_charge": "-1/kW"}, "--demand-charge"),
        ({"demand_charge": "$15/kW", "price": "0.1 EUR/kWh"}, "in the currency of --price"),
        ({"since": "2024-06-01"}, "no job arrives .* from Tue 2024-05-14"),
        ({"until": "March"}, "--until is 'March'"),
    ],
)
def test_bad_input_is_refused_before_any_work(changes, message):
    with pytest.raises(ValueError, match=message):
        one_job(**changes, progress=lambda *_: pytest.fail("the work began"))


def test_a_log_with_no_date_takes_one_and_needs_none_for_constants():
    log = "arrival,runtime,cpus\n0,7200,10\n"
    assert one_job(log, first_arrival="2024-05-14 11:00").results[-1].bill == pytest.approx(1.1)
    assert one_job(log, cap="100%", price=0.5).results[-1].bill == pytest.approx(3)


def test_each_window_of_a_scenario_has_the_cap_by_its_own_clock():
    log = io.StringIO("submit,runtime\n2024-05-14 11:00,60\n2024-05-18 11:00,60\n")
    windows = speedgym.scenario(log, processors=4, window_jobs=1, cap="50% Mon-Fri 12:00-18:00")
    assert [windows.episode_problem(at).power_budget(3600) for at in (0, 1)] == [2, 4]
    assert windows.override(processors=8).episode_problem(0).power_budget(3600) == 4
    for seed in range(4):
        jobs, problem = windows.draw(np.random.default_rng(seed))
        assert problem == windows.sample_problem(seed)
        assert problem == windows.episode_problem(int(jobs is windows.episode(1)))


def test_the_command_takes_caps_without_quotes_and_workers_change_no_digit(capsys):
    words = [
        "what-if",
        "sample",
        "--watts",
        "200W",
        "--cap",
        "75%",
        "Mon-Fri",
        "12:00-18:00",
        "--cap",
        "8",
        "kW",
        "Sat",
        "--replays=3",
        "--json",
    ]
    documents = []
    for workers in "1", "2":
        assert main([*words, "--workers", workers]) == 0
        documents.append(json.loads(capsys.readouterr().out))
    assert documents[0] == documents[1]
    caps = [row["cap"] for row in documents[0]["results"]]
    assert caps == [None, *[None, "75% Mon-Fri 12:00-18:00", "8 kW Sat"] * 2]


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    def fails(queue):
        raise RuntimeError(SCRIPT)

    agents = {SCRIPT: "easy", "=broken": fails}
    result = one_job(cap=["2kW Tue 12:00-13:00", "50% 11:30-14:00"], price="-0.1", agents=agents)
    return result.write_report(tmp_path_factory.mktemp("what-if"))


def test_the_report_has_its_plots_and_its_files(report):
    images = re.findall(r'base64,([^"]+)" alt="Plot: ([^"]+)"', report.read_text(encoding="utf-8"))
    drawn = {title.partition(":")[0]: base64.b64decode(svg).decode() for svg, title in images}
    labels = {
        "Power in the week of 2024-05-13": ("power (kW)", "the cap", "a kWh", "Tue 14"),
        "Who waits": ("processors of a job", "mean wait"),
        "Wait against money": ("mean wait", "bill"),
        "Wait against CO2": ("mean wait", "CO2 (kg)"),
    }
    assert list(drawn) == list(labels)
    assert all(f">{label}" in drawn[title] for title in labels for label in labels[title])
    rows = list(csv.DictReader(io.StringIO((report.parent / "result.csv").read_text())))
    assert (rows[-1]["agent"], float(rows[0]["bill"]) < 0) == ("'=broken", True)
    assert WhatIfResult.load(report.parent).failures[0].error.count(SCRIPT) == 1


def test_the_weeks_power_and_cap_stand_at_their_hours():
    result = one_job()
    tuesday = slice(4 * 34, 4 * 39, 4)  # from 10:00 to 14:00
    assert result.week.caps[BY_HAND["cap"]][tuesday] == pytest.approx([1, 1, 2 / 3, 1, 1], abs=1e-4)
    expected = [1 / 3, 1, 1 / 3, 1, 1 / 3]
    assert result.results[-1].week_power[tuesday] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_result_opens_whole_and_is_drawn_again(tmp_path, capsys, version):
    path = Path(__file__).with_name(f"what_if_v{version}.json")
    assert main(["report", str(path), "--out", str(tmp_path)]) == 0
    assert "60 min l" in capsys.readouterr().out
    stored, written = (json.loads(each.read_text()) for each in (path, tmp_path / "result.json"))
    assert (stored.pop("version"), written["version"]) == (version, 2)
    for old, new in zip(stored.pop("results"), written["results"], strict=True):
        assert old.items() <= new.items()
    assert stored.pop("week").items() <= written["week"].items()
    assert stored.items() <= written.items()


@pytest.mark.skipif(browser.CHROMIUM is None, reason="Chromium is not installed")
def test_in_chromium_the_page_is_quiet_self_contained_and_shows_names_as_text(report, tmp_path):
    with browser.new_tab(tmp_path) as tab:
        for width in 1280, 360:
            tab.open(report, width)
            text = tab.evaluate("document.body.innerText")
            assert f"a job under {SCRIPT} would end" in text and f"RuntimeError: {SCRIPT}" in text
            assert tab.evaluate("document.scripts.length") == 0
            assert (
                tab.evaluate("[...document.images].filter(each => each.naturalWidth).length") == 5
            )
            assert tab.evaluate("document.documentElement.scrollWidth") <= width
            assert (tab.complaints, tab.fetched) == ([], [report.as_uri()])


def hourly(tmp_path, header, row):
    path = tmp_path / "series.csv"
    path.write_text(f"{header}\n" + "".join(row.format(hour) + "\n" for hour in range(8, 16)))
    return path


def test_the_answer_states_each_files_mean_over_the_log(tmp_path):
    path = hourly(
        tmp_path, "time,price (EUR/MWh),gCO2/kWh,cap (kW)", "2024-05-14 {0}:00,{0},{0}0,3"
    )
    assert one_job(price=path, carbon=path, cap=path).answer[2] == (
        "Over the log, the price in series.csv averages 0.0115 EUR a kWh, the carbon in series.csv "
        "averages 115 g of CO2 a kWh and the cap in series.csv averages 100.0% of the full draw "
        "(3 kW)."
    )


@pytest.mark.parametrize(
    ("log", "time"),
    [
        (ONE_JOB, "2024-05-14 {:02}:00Z"),
        ("submit,runtime,cpus\n1715677200,7200,10\n", "2024-05-14 {:02}:00+00:00"),
    ],
    ids=["dates as written", "Unix times"],
)
def test_a_series_with_a_zone_needs_the_logs_unless_both_are_in_utc(tmp_path, log, time):
    options = {"price": hourly(tmp_path, "time,EUR/kWh", time.replace("{:", "{0:") + ",{0}")}
    if log == ONE_JOB:
        with pytest.raises(ValueError, match=r"is in UTC.*names no zone.*--time-zone"):
            one_job(log, cap=None, **options)
        options["time_zone"] = "Europe/Berlin"
    assert one_job(log, cap=None, **options).results[-1].bill == pytest.approx(3 * (9 + 10))


def test_a_spelling_reaches_every_file_and_its_twin_wins_for_one(tmp_path):
    log = "submit;runtime;cpus\n05/06/2024 11:00;3.600;10\n"
    price = hourly(tmp_path, "time;area;ct/kWh", "06/05/2024 {0}:00;a;1,250\n06/05/2024 {0}:00;b;9")
    curve = tmp_path / "curve.csv"
    curve.write_text("power;speed\n200;1,100\n300;1,500\n")
    options = {"price": price, "throttle": curve, "cap": None, "price_where": {"area": "a"}}
    options |= {"decimal": "comma", "date_order": "day-first", "price_date_order": "month-first"}
    assert one_job(log, **options).results[-1].bill == pytest.approx(3 * 0.0125)
    assert one_job(log, **options, price_decimal="point").results[-1].bill == pytest.approx(37.5)


def test_the_stored_command_gives_each_condition_its_flag(capsys):
    words = ["what-if", "sample", "--where", "field 11=1", "--where", "field 5=4", "--json"]
    words += ["--agents", "easy", "--replays", "2", "--non-clairvoyant"]
    assert main(words) == 0
    first = json.loads(capsys.readouterr().out)
    assert main([*shlex.split(first["command"])[1:], "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == first and first["jobs"] < 200
