import pytest

from speedgym import Jobs
from speedgym.workloads.log_replay import read_trace


def table(header, *rows):
    numbered = ",".join(str(number + 1) for number in range(header.count(",") + 1))
    return "\n".join([header, *(rows or [numbered])]) + "\n"


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("Submit Time,RUN-TIME,#GPUs", ["Submit Time", "RUN-TIME", "#GPUs"]),
        ("submitLine,submit,max_duration,duration", ["submit", "duration"]),
        ("job_duration,duration,arrival_time_utc", ["arrival_time_utc", "duration"]),
        ("timestamp,created_at,elapsed_ms,batch_size", ["created_at", "elapsed_ms"]),
        ("arrival,walltime,runtime,cpus_req,cpus_alloc", ["arrival", "runtime", "cpus_alloc"]),
        ("arrival,walltime,wait_duration,nodes", ["arrival", "walltime", "nodes"]),
        ("arrival,run,start,end,nodes,cores", ["arrival", "end - start", "cores"]),
        ("first_submit_stamp,train_duration", ["first_submit_stamp", "train_duration"]),
        ("arrived_at,setup_duration,begin,finish", ["arrived_at", "finish - begin"]),
        ("time,size,alpha,weight", ["time", "size", "alpha", "weight"]),
        ("t,prompt_tokens,output_tokens,total_tokens", ["t", ["prompt_tokens", "output_tokens"]]),
    ],
)
def test_columns_are_found_by_their_usual_names(load, header, columns):
    assert list(load(table(header)).columns.values()) == columns


@pytest.mark.parametrize(
    ("header", "message", "settling"),
    [
        ("arrival,submit,size", "line 2: arrival.*submit.*--arrival", {"arrival": "submit"}),
        ("t,duration,runtime", "duration.*runtime.*--run-time", {"run_time": "RunTime"}),
        ("t,duration,cpus,gpus", "cpus.*gpus.*--width", {"width": "gpus"}),
        ("t,duration,size", "--size size or --run-time duration", {"width": "size"}),
        ("id,when,size", "no arrival column among id, when, size.*--arrival", {"arrival": "when"}),
        ("start,end", "--arrival start takes start times", {"arrival": "start"}),
        ("arrival,len,x", "no size, run time.*--size", {"size": "len+x"}),
        ("arrival,a,b", "--start and --end", {"start": "a", "end": "b"}),
        ("arrival,size,size", "Rename one", {"columns": ["arrival", "size", "other"]}),
    ],
)
def test_an_ambiguous_header_names_the_option_that_settles_it(load, header, message, settling):
    with pytest.raises(ValueError, match=message):
        load(table(header))
    assert load(table(header), **settling).usable == 1


def test_equally_usual_columns_that_agree_are_no_obstacle(load):
    trace = load(table("arrival,duration,runtime_min", "0,90,1.5"))
    assert trace.recorded.run_time.tolist() == [90]


def test_a_column_that_was_passed_over_is_named(load):
    assert any("rather than nodes" in note for note in load(table("t,duration,cpus,nodes")).notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"arrival": "whn"}, "no column 'whn' among arrival, size"),
        ({"arival": "x"}, "unknown trace option 'arival'"),
        ({"size": "a", "run_time": "b"}, "only one of"),
        ({"start": "size"}, "no end column"),
        ({"time_unit": "fortnights"}, "unknown time_unit"),
        ({"encoding": "klingon"}, "encoding is 'klingon'"),
        ({"encoding": "hex"}, "encoding is 'hex'"),
        ({"width": 3}, "width must be a text"),
    ],
)
def test_bad_options_are_named(load, options, message):
    with pytest.raises(ValueError, match=message):
        load(table("arrival,size"), **options)


def test_a_column_called_d_is_not_in_days(load):
    assert load(table("arrival,d", "0,5"), run_time="d").recorded.run_time.tolist() == [5]


def test_each_row_is_left_out_for_its_first_fault(load):
    rows = ["0,5,1,2,1"] * 3 + [",0,0,2,1", "1,0,1,2,1", "1,-3,1,2,1", "1,x,1,2,1", "1,0,1,2,1"]
    rows += ["1,5,0,2,1", "1,5,1,0.5,1", "1,5,1,2,0", "1,1e999,1,2,1", "1,5,1,2,1,surplus"]
    trace = load(table("arrival,duration,cpus,alpha,weight", *rows))
    assert (trace.rows, trace.usable) == (13, 3)
    assert {rows.reason: (rows.count, rows.place, rows.value) for rows in trace.left_out} == {
        "the arrival is missing": (1, "line 5", ""),
        "the run time is 0": (2, "line 6", "0"),
        "the run time is negative": (1, "line 7", "-3"),
        "the run time is unreadable": (1, "line 8", "x"),
        "the width is 0": (1, "line 10", "0"),
        "the alpha is below 1": (1, "line 11", "0.5"),
        "the weight is 0": (1, "line 12", "0"),
        "the run time is too large or too small": (1, "line 13", "1e999"),
        "it has more than 5 cells": (1, "line 14", ""),
    }


def test_a_column_that_is_mostly_unreadable_stops_the_reading(load):
    with pytest.raises(ValueError, match=r"line 2: gpu is 'A100'.*--width none"):
        load(table("arrival,duration,gpu", "0,5,A100", "1,5,V100", "2,5,1"))


def test_read_trace_warns_of_jobs_that_it_leaves_out(saved):
    with pytest.warns(UserWarning, match=r"1 row left out because the size is 0 \(line 3"):
        assert read_trace(saved(table("arrival,size", "4,2", "5,0"))) == Jobs([0], [2])


def test_a_job_is_converted_with_its_own_alpha_or_else_the_given_one(saved):
    log = saved(table("arrival,duration,width,alpha,weight", "0,10,8,3,2", "1,10,16,,"))
    assert read_trace(log, alpha=2) == Jobs([0, 1], [20, 40], alpha=[3, 2], weight=[2, 1])
    assert read_trace(log, alpha=1, job_alpha="none", job_weight="none") == Jobs([0, 1], [80, 160])


def test_jobs_are_sorted_by_arrival_and_ties_keep_their_order(load):
    arrivals = [5, 1 + 2**-52, 1, 5, 0, 1, 5]
    trace = load(table("arrival,size", *(f"{arrival!r},1" for arrival in arrivals)))
    assert trace.ids == ["5", "3", "6", "2", "1", "4", "7"]


@pytest.mark.parametrize(
    ("header", "way_out"),
    [
        ("submit,Run Time,Job Size", "--size 'Job Size' or --run-time 'Run Time'"),
        ("Start Time,End Time", "--arrival 'Start Time'"),
    ],
)
def test_a_suggested_flag_can_be_pasted(load, header, way_out):
    with pytest.raises(ValueError, match=way_out):
        load(table(header))


def test_a_header_that_does_not_fit_the_rows_has_a_way_out(load):
    with_row_names = '"arrival","duration"\n"1",0,5\n"2",3,6\n'
    with pytest.raises(ValueError, match="name every column with --columns"):
        load(with_row_names)
    assert load(with_row_names, columns="id,arrival,duration").figures()["run_seconds"] == 11
