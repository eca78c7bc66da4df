"""Other schedulers' logs, files that only resemble a format, and what a log records of itself."""

import datetime as dt
import gzip
import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from speedgym import load_trace

INPUTS = Path(__file__).parents[1] / "data" / "inputs"
EXPECTED = json.loads((INPUTS / "expected.json").read_text())
NINE_O_CLOCK = dt.datetime(2024, 5, 14, 9, tzinfo=dt.UTC)
WAITS = [30, 5, 400, 60, 10]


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


RERUN = """\
JobID|User|Submit|Eligible|Start|Elapsed|NCPUS|ConsumedEnergyRaw
7|ann|2024-05-14T09:00:00|2024-05-14T09:00:20|2024-05-14T09:01:00|00:10:00|4|1500
8|bob|2024-05-14T09:05:00|Unknown|2024-05-14T09:05:00|00:01:00|1|18446744073709551614
7|ann|2024-05-14T09:11:00|2024-05-14T09:13:00|2024-05-14T09:15:00|00:20:00|4|3000
"""


def test_sacct_keeps_each_run_with_its_user_its_hold_and_its_energy(load):
    trace = load(RERUN)
    jobs = trace.recorded
    assert (trace.ids, jobs.wait.tolist()) == (["7", "8", "7"], [60, 0, 240])
    assert [trace.users[user] for user in jobs.user] == ["ann", "bob", "ann"]
    np.testing.assert_array_equal(
        [jobs.held, jobs.energy], [[20, np.nan, 120], [1500, np.nan, 3000]]
    )


@pytest.mark.parametrize(
    ("name", "joules"), [("energy_kWh", 7.2e6), ("Energy (kJ)", 2000), ("energy", None)]
)
def test_a_tables_energy_counts_only_with_its_unit(load, name, joules):
    energy = load(f"submit,runtime,{name}\n0,5,2\n").recorded.energy
    assert energy == joules


def test_swf_holds_a_job_until_the_one_before_has_ended_and_its_user_has_thought(load):
    log = "; MaxProcs: 4\n1 0 10 100 1 -1 -1 1 -1 -1 1 5 1 1 1 1 -1 -1\n"
    trace = load(log + "2 50 90 10 1 -1 -1 1 -1 -1 1 6 1 1 1 2 1 20\n")
    assert trace.recorded.held[1] == 10 + 100 + 20 - 50
    assert (trace.users, trace.partitions) == (("5", "6"), {"1": 1, "2": 1})


@pytest.mark.parametrize("is_torque", [False, True])
def test_a_first_run_in_pbs_is_work_and_no_waiting(load, is_torque):
    first = _pbs(stamp="05/14/2024 11:10:00", start=1715677260, exec_host="a/0")
    if is_torque:
        began = first.replace("11:10:00;E", "11:01:00;S").replace(" end=1715677800", "")
        first = began + "05/14/2024 11:10:00;R;1.s;\n"
    times = {"start": 1715677900, "end": 1715678000, "etime": 1715677200}
    second = _pbs(stamp="05/14/2024 11:13:20", exec_host="a/0", **times)
    jobs = load(first.replace(";E;", ";R;") + second).recorded
    assert (jobs.arrival.tolist(), jobs.run_time.tolist()) == ([0, 600], [540, 100])
    assert jobs.wait.tolist() == [60, 100]


def test_an_evicted_job_waits_for_all_the_time_in_which_it_did_not_run():
    jobs = load_trace(INPUTS / "condor-evicted.json").recorded
    assert (jobs.run_time[0], jobs.wait[0]) == (3600, 1739889660 - 1739866000 - 3600)


@pytest.mark.parametrize("command", ['"./run"', '"#!/bin/sh\necho ""a""\n./run"'])
def test_lsf_has_its_run_limit_after_the_pairs_and_the_hosts_usage(load, command):
    line = (INPUTS / "lsf.log").read_text().splitlines()[0].replace('"./run"', command)
    up_to_the_pairs = " 0" * 47
    rest = ' 2 1032 "0" 1033 "0" 1 "n1" 9 9 9 9 0 7200 2048 "select[]"\n'
    assert load(line + up_to_the_pairs + rest, rigid=True).recorded.estimate == [7200]


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_a_start_or_an_end_in_the_hour_that_comes_twice_is_after_what_led_to_it(load, zone):
    times = ("02:50", "02:10", "02:20"), ("02:40", "02:45", "02:05")
    rows = "".join(",".join(f"2024-10-27 {time}" for time in row) + "\n" for row in times)
    jobs = load("submit,start,end\n" + rows, time_zone=zone).recorded
    assert (jobs.wait.tolist(), jobs.run_time.tolist()) == ([300, 1200], [1200, 600])


@pytest.mark.parametrize(
    ("where", "ids"),
    [
        ({"Partition": "gpu"}, "ac"),
        (["partition=GPU", "user=ann"], "a"),
        ({"Partition": ["gpu", "batch"]}, "abc"),
        ("Partition=batch,debug", "bd"),
        ({"cpus": 2}, "bd"),
    ],
)
def test_where_keeps_the_rows_that_match(load, where, ids):
    rows = "a,0,5,1,gpu,ann\nb,1,5,2,batch,ann\nc,2,5,1,gpu,bob\nd,3,5,2.0,debug,bob\n"
    trace = load("id,submit,runtime,cpus,Partition,User\n" + rows, where=where)
    assert (trace.ids, trace.left_out) == (list(ids), ())


@pytest.mark.parametrize(
    ("where", "message"),
    [("queue=c", "in no row queue is 'c'.*one of a, b"), ("x=1", "no column"), ("a", "COLUMN=")],
)
def test_a_condition_that_keeps_nothing_says_what_would(load, where, message):
    with pytest.raises(ValueError, match=message):
        load("submit,runtime,queue\n0,5,a\n1,5,b\n", where=where)


@pytest.mark.parametrize("where", ["cpus!=2", "cpus>=2", "cpus <= 2", {"cpus!": 2}])
def test_a_comparison_is_not_taken_for_a_match(load, where):
    with pytest.raises(ValueError, match="give COLUMN=VALUE"):
        load("submit,runtime,cpus\n0,5,2\n1,5,4\n", where=where)


def test_htcondor_counts_cpus_unless_gpus_are_asked_for(load):
    log = '[{"QDate": 1710400000, "RemoteWallClockTime": 50, "RequestCpus": 8, "RequestGpus": 1}]'
    assert load(log).recorded.width.tolist() == [8]
    assert load(log, width="gpus").recorded.width.tolist() == [1]


def test_steps_are_counted_together_however_a_spreadsheet_left_them(load):
    rows = (f"{job};2024-03-14 08:00:00;00:20:00;4\n" for job in ("10", "10.batch", "10"))
    trace = load("JobID;Submit;Elapsed;NCPUS\n" + "".join(rows))
    assert [(rows.count, rows.place) for rows in trace.left_out] == [(2, "line 3")]


@pytest.mark.parametrize(("name", "options"), [("submit_ms", {}), ("submit", {"time_unit": "ms"})])
def test_unix_times_keep_their_date_when_their_unit_is_stated(load, name, options):
    trace = load(f"{name},runtime\n1710374400000,5\n1710374401500,5\n", **options)
    assert trace.first_arrival == dt.datetime(2024, 3, 14, tzinfo=dt.UTC)
    assert trace.recorded.arrival.tolist() == [0, 1.5]
