"""Other schedulers' logs, files that only resemble a format, and what a log records of itself."""

import datetime as dt
import gzip
import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from speedgym import load_trace, read_piecewise

INPUTS = Path(__file__).parents[1] / "data" / "inputs"
EXPECTED = json.loads((INPUTS / "expected.json").read_text())
REFUSED = {
    "duration-with-wait.csv": "line 2: duration is '630'.*--start start_time --end end_time",
    "sacct-comma.csv": "line 2: .*--parsable2, and without --delimiter",
    "sacct-relative.txt": "line 2: .*Unset SLURM_TIME_FORMAT",
}
NINE_O_CLOCK = dt.datetime(2024, 5, 14, 9, tzinfo=dt.UTC)
WAITS = [30, 5, 400, 60, 10]


@pytest.mark.parametrize("name", EXPECTED)
def test_each_input_gives_its_figures_or_a_refusal_with_the_way_out(name):
    expected = dict(EXPECTED[name])
    options = expected.pop("options", {})
    if expected.pop("may_refuse", False) and name in REFUSED:
        with pytest.raises(ValueError, match=REFUSED[name]):
            load_trace(INPUTS / name, **options)
    elif "times" in expected:
        read = read_piecewise(INPUTS / name, **options)
        assert {"times": read.times.tolist(), "values": read.values.tolist()} == expected
    else:
        trace = load_trace(INPUTS / name, **options)
        figures = trace.figures() | {"machine_size": trace.machine_size}
        assert {key: figures[key] for key in expected} == expected


@pytest.mark.parametrize("name", ["pbs.log", "sge.log", "lsf.log", "oar-owf.owf", "pm100.csv"])
def test_the_date_and_the_waits_are_kept(name):
    trace = load_trace(INPUTS / name, width="cpus")
    assert (trace.first_arrival, trace.recorded.wait.tolist()) == (NINE_O_CLOCK, WAITS)


def test_the_advice_on_a_duration_that_includes_the_wait_works():
    with pytest.raises(ValueError, match="--start") as refusal:
        load_trace(INPUTS / "duration-with-wait.csv", width="gpus")
    _, start, _, end = shlex.split(str(refusal.value).split("Choose with ")[1].split(",")[0])
    trace = load_trace(INPUTS / "duration-with-wait.csv", width="gpus", start=start, end=end)
    assert trace.figures()["run_seconds"] == EXPECTED["duration-with-wait.csv"]["run_seconds"]


def test_a_run_time_that_is_only_rounded_is_no_disagreement(saved):
    rows = "".join(f"{at},{at},{at + run},{round(run / 60)}\n" for at, run in enumerate([100, 170]))
    assert (
        load_trace(saved("submit,start,end,runtime (min)\n" + rows)).figures()["run_seconds"] == 300
    )


def _pbs(job_id="1.s", stamp="05/14/2024 11:10:00", **attributes):
    fields = {"ctime": 1715677200, "start": 1715677200, "end": 1715677800} | attributes
    listed = " ".join(f"{name.replace('__', '.')}={value}" for name, value in fields.items())
    return f"{stamp};E;{job_id};{listed}\n"


@pytest.mark.parametrize(
    ("attributes", "width"),
    [
        ({"exec_host": "a/0+a/1+b/0"}, 3),
        ({"exec_host": "a/0-3,8+b/2-3", "Resource_List__ncpus": 1}, 7),
        ({"exec_host": "a/0*8+b/1*8", "Resource_List__ncpus": 16}, 16),
        ({"exec_host": "a/0", "total_execution_slots": 6}, 6),
        ({"Resource_List__nodes": "2:ppn=4+n7:ppn=2"}, 10),
        ({"exec_host": "a/0", "jobname": '"x exec_host=a/0-99"'}, 1),
    ],
)
def test_each_way_in_which_pbs_tells_the_processors(saved, attributes, width):
    assert load_trace(saved(_pbs(**attributes))).recorded.width == [width]


def test_pbs_leaves_out_an_arrays_summary_and_its_stamps_give_the_zone(saved):
    held = {"exec_host": "a/0", "Resource_List__walltime": "48:00:00"}
    trace = load_trace(saved(_pbs("7[1].s", **held) + _pbs("7[].s", **held)), rigid=True)
    assert (trace.ids, trace.recorded.estimate, trace.time_zone) == (
        ["7[1].s"],
        [172800],
        "UTC+02:00",
    )


def test_grid_engine_in_milliseconds_with_a_parallel_task_and_a_colon_in_the_category(saved):
    fields = (INPUTS / "sge.log").read_text().splitlines()[2].split(":")
    fields[8:11] = [f"{time}000" for time in fields[8:11]]
    fields[39] = "-l h_rt=2:00:00 -pe smp 4"
    task = [*fields[:41], "1.n1", *fields[42:]]
    trace = load_trace(saved(f"{':'.join(fields)}\n{':'.join(task)}\n"), rigid=True)
    job = trace.recorded
    assert (job.run_time, job.wait, job.width, job.estimate) == ([600], [30], [4], [7200])
    assert trace.step_rows == 1


def test_lsf_counts_the_slots_that_a_job_got_and_passes_over_other_events(saved):
    line = (INPUTS / "lsf.log").read_text().splitlines()[0]
    spread = line.replace('0 1 "4*n1"', '1 "asked" 3 "4*n1" "n2" "n2"').replace("job0", 'a ""b"" c')
    pending = line.replace("0 0 1715677230", "0 0 0")
    trace = load_trace(saved(f'"JOB_RESIZE" "10.1" 1715677830 700\n{spread}\n{pending}\n'))
    assert (trace.recorded.width, trace.left_out[0].reason) == ([6], "it never started")


@pytest.mark.parametrize("name", ["pbs.log", "sge.log", "lsf.log"])
def test_an_accounting_file_that_is_cut_off_is_refused(saved, name):
    content = (INPUTS / name).read_text()
    with pytest.raises(ValueError, match="cut off"):
        load_trace(saved(content[: content.rindex("\n", 0, -1) + 90]))


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_parquet_with_its_own_zone(saved, pack):
    frame = pd.read_csv(INPUTS / "pm100.csv", parse_dates=["submit_time", "start_time", "end_time"])
    frame["submit_time"] = frame["submit_time"].dt.tz_convert("Europe/Rome")
    frame["nodes"] = [[node] for node in range(5)]
    trace = load_trace(saved(pack(frame.drop(columns="eligible_time").to_parquet())), width="cpus")
    assert trace.figures()["width_seconds"] == 812452
    assert (trace.first_arrival, trace.recorded.wait.tolist()) == (NINE_O_CLOCK, WAITS)


def test_a_parquet_file_that_is_cut_off_is_refused(saved):
    with pytest.raises(ValueError, match="cut off or damaged"):
        load_trace(saved(pd.read_csv(INPUTS / "pm100.csv").to_parquet()[:-20]))


def test_oars_fields_under_swfs_comments_are_not_read_as_swf(saved):
    lines = (INPUTS / "oar-owf.owf").read_text().splitlines(keepends=True)
    with pytest.raises(ValueError, match=r"16 fields.*--columns"):
        load_trace(saved("".join(lines[3:])))


def test_a_file_that_is_swf_only_by_its_shape_is_said_to_be(saved):
    assert "taken as SWF" in load_trace(saved("1 0 5 9 2" + " -1" * 13 + "\n")).notes[0]


def test_the_parts_of_a_preempted_job_with_no_summary_are_joined(saved):
    lines = (INPUTS / "swf-double.swf").read_text().splitlines(keepends=True)
    assert load_trace(saved("".join(lines[:5] + lines[6:]))).recorded.run_time.tolist() == [
        1000,
        70,
    ]


@pytest.mark.parametrize(("tasks", "count"), [("1-9:4", 3), ("0-2,7%2", 4)])
def test_a_range_of_tasks_is_so_many_jobs(saved, tasks, count):
    log = f"JobID|Submit|Elapsed|NCPUS\n4_[{tasks}]|2024-01-15T00:00:00|00:02:00|2\n"
    assert load_trace(saved(log)).usable == count


def test_an_id_that_sacct_cut_before_its_dot_is_refused(saved):
    log = saved("31200451_10+ 2024-05-14T09:00:00   00:10:00   4\n")
    with pytest.raises(ValueError, match=r"line 1.*--parsable2"):
        load_trace(log, columns="JobID,Submit,Elapsed,NCPUS")


@pytest.mark.parametrize("cell", ["[3]", "0-3", "1 5", "n[01-04]"])
def test_a_list_of_processors_is_never_a_width(saved, cell):
    with pytest.raises(ValueError, match=r"line 3: .*a list and not a count.*--width"):
        load_trace(saved(f"arrival,runtime,nodes\n0,5,7\n1,5,{cell}\n"))


def test_a_batsim_sequence_that_holds_itself_has_no_run_time(saved):
    workload = json.loads((INPUTS / "batsim-sequence.json").read_text())
    workload["profiles"]["loop"]["seq"].append("loop")
    assert load_trace(saved(json.dumps(workload))).ids == ["b"]


def test_a_start_that_cannot_be_read_or_is_missing_costs_no_job(saved):
    trace = load_trace(saved("arrival,runtime,start\n0,5,2\n1,5,soon\n2,5\n"))
    assert np.array_equal(trace.recorded.wait, [2, np.nan, np.nan], equal_nan=True)


@pytest.mark.parametrize(
    ("dates", "options", "first", "zone"),
    [
        (["2024-05-14 09:00"], {}, "2024-05-14T09:00:00", None),
        (
            ["2024-05-14 09:00"],
            {"time_zone": "Asia/Tokyo"},
            "2024-05-14T09:00:00+09:00",
            "Asia/Tokyo",
        ),
        (["1715677200"], {"time_zone": "Asia/Tokyo"}, "2024-05-14T18:00:00+09:00", "Asia/Tokyo"),
        (
            ["2024-01-14 09:00+01:00", "2024-07-14 09:00+02:00"],
            {},
            "2024-01-14T09:00:00+01:00",
            "CET",
        ),
        (["5"], {"first_arrival": "2024-05-14 09:00"}, "2024-05-14T09:00:00", None),
    ],
)
def test_the_logs_own_clock(saved, dates, options, first, zone):
    trace = load_trace(saved("submit,runtime\n" + "".join(f"{d},5\n" for d in dates)), **options)
    assert (trace.first_arrival.isoformat(), trace.time_zone) == (first, zone)


@pytest.mark.parametrize("date", ["05/14-11:00:00", "May 14 11:00:00"])
def test_an_hour_is_never_taken_for_a_year(load, date):
    with pytest.raises(ValueError, match="--date-format"):
        load(f"submit,runtime\n{date},60\n")


def test_a_date_without_a_year_dates_no_log(load):
    trace = load("submit,runtime\n05/14-11:00:00,60\n", date_format="%m/%d-%H:%M:%S")
    assert (trace.usable, trace.first_arrival) == (1, None)


@pytest.mark.parametrize("name", ["slots", "NALLOC_SLOT", "nb_resources"])
def test_each_schedulers_word_for_processors(load, name):
    assert load(f"submit,runtime,{name}\n0,60,4\n").figures()["width_seconds"] == 240


def test_a_job_that_two_exports_hold_is_noted(load):
    row = "7|2024-05-14T11:00:00|00:10:00|4\n"
    assert "exports were joined" in " ".join(load(f"JobID|Submit|Elapsed|NCPUS\n{row}{row}").notes)


def test_only_the_same_id_with_the_same_arrival_is_a_repeat(load):
    jobs = [(7, 11), (8, 12), (9, 12), (7, 12), (8, 13), (7, 12)]
    rows = "".join(f"{job}|2024-05-14T{hour}:00:00|00:10:00|4\n" for job, hour in jobs)
    notes = " ".join(load(f"JobID|Submit|Elapsed|NCPUS\n{rows}").notes)
    assert "another job, in 1 row, such as line 7" in notes


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("7|2024-05-14T11:00:00|00:10:00|cpu=4,mem=1G,node=1", "Name the 4 columns"),
        ("JobId=7 UserId=u(1) SubmitTime=2024-05-14T11:00:00 ProcCnt=4", "sacct --parsable2"),
    ],
)
def test_the_advice_for_a_file_without_a_header_can_work(load, line, message):
    with pytest.raises(ValueError, match=message):
        load(f"{line}\n{line}\n")
