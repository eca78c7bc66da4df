import io
import json

import numpy as np
import pandas as pd
import pytest
from xopen import xopen

from speedgym import Jobs
from speedgym.logs import SAMPLE_LOG, formats, load_trace
from speedgym.logs.table import Table, as_cells, column_reader
from speedgym.workloads.log_replay import read_trace
from tests.logs.sample_log import sample_log


def swf(job, submit, run_time, processors, requested=-1, extra=""):
    return f"{job} {submit} -1 {run_time} {processors} -1 -1 {requested}{' -1' * 10}{extra}\n"


def reasons(trace):
    return {rows.reason: (rows.count, rows.place) for rows in trace.left_out}


def test_swf_takes_requested_processors_where_allocated_ones_are_unknown(load):
    trace = load(
        "; MaxNodes: 8\n; MaxProcs: 32\n"
        + swf(1, 100, 10, 4, requested=2)
        + swf(2, 130, 20, -1, requested=16)
        + "\n; a remark in the middle\n"
        + swf(3, 140, -1, 4)
        + swf(4, -1, 5, 4)
        + swf(5, 150, 5, -1)
        + "6 160 -1 5 4\n"
    )
    assert (trace.format, trace.rows, trace.machine_size) == ("swf", 6, 32)
    assert trace.recorded.width.tolist() == [4, 16]
    assert trace.figures()["width_seconds"] == 360
    assert reasons(trace) == {
        "the run time is unknown": (1, "line 7"),
        "the arrival is unknown": (1, "line 8"),
        "the width is unknown": (1, "line 9"),
        "it has fewer than 18 fields": (1, "line 10"),
    }
    assert any("Requested processors stand in" in note for note in trace.notes)


def test_swf_needs_no_comments_and_takes_extra_fields_tabs_and_unix_times(load):
    rows = swf(1, 1700000000, 10, 4, extra=" 7 x86") + swf(2, 1700000030, 2.5, 1)
    trace = load(rows.replace(" ", "\t", 9))
    assert trace.format == "swf"
    assert trace.recorded.arrival.tolist() == [0, 30]
    assert trace.recorded.run_time.tolist() == [10, 2.5]


def test_a_wide_table_of_numbers_under_a_header_is_not_swf(load):
    header = ["size", "x", "arrival", *(f"c{number}" for number in range(17))]
    rows = [header, ["5", "1", "0", *"1" * 17], ["6", "2", "3", *"1" * 17]]
    assert load("".join("\t".join(row) + "\n" for row in rows)).recorded.size.tolist() == [5, 6]


SACCT = """\
State|JobName|JobID|Elapsed|Submit|AllocTRES|NCPUS
CANCELLED by 7|a "quote|10|1-00:00:01|2024-03-01T08:00:00|cpu=4,gres/gpu=2,gres/gpu:a100=2|4
COMPLETED|batch|10.batch|1-00:00:01|2024-03-01T08:00:09|cpu=4,gres/gpu=2|4
# a remark
COMPLETED|sweep|11_4|05:30|2024-03-01T08:01:00|cpu=2K,gres/gpumem=80G,node=2|2K
RUNNING|mpi|12+0|00:00:10|2024-03-01T08:02:00|cpu=1,gres/gpu:a100=1,gres/gpu:v100=2|1
PENDING|sweep|11_[5-9]|00:00:00|2024-03-01T08:01:00||1
"""


@pytest.mark.parametrize("closing", ["", "|"], ids=["parsable2", "parsable"])
@pytest.mark.parametrize("has_header", [True, False])
def test_sacct_keeps_array_tasks_and_leaves_out_steps(load, closing, has_header):
    header, _, rows = SACCT.replace("\n", closing + "\n").partition("\n")
    columns = "--format=State,JobName%30,JobID,Elapsed,Submit,AllocTRES,NCPUS"
    trace = load(f"{header}\n{rows}") if has_header else load(rows, columns=columns)
    assert (trace.format, trace.rows, trace.step_rows) == ("sacct", 5, 1)
    assert trace.ids == ["10", "11_4", "12+0"]
    assert trace.recorded.arrival.tolist() == [0, 60, 120]
    assert trace.recorded.run_time.tolist() == [86401, 330, 10]
    assert trace.recorded.width.tolist() == [4, 2048, 1]


def test_sacct_counts_each_gpu_once(load):
    trace = load(SACCT, width="gpus")
    assert (trace.ids, trace.recorded.width.tolist()) == (["10", "12+0"], [2, 3])
    assert load(SACCT).figures()["by_gpu"]["width_seconds"] == 2 * 86401 + 3 * 10


def test_old_sacct_gives_gpus_in_gres_and_cpus_in_tres(load):
    log = "JobID|Submit|Elapsed|AllocGRES|AllocTRES\n1|2024-03-01|00:10:00|gpu:k80:4|cpu=6,node=1\n"
    assert load(log, width="gpus").recorded.width.tolist() == [4]
    assert load(log).recorded.width.tolist() == [6]


def test_sacct_text_may_hold_the_separator_and_line_breaks(load):
    trace = load(
        "JobID|JobName|Submit|Constraints|Elapsed|SubmitLine|NCPUS\n"
        "1|a|b|2024-03-01T08:00:00||00:00:10|sbatch|2\n"
        "2|c|2024-03-01T08:00:01|skx|hsw|00:00:20|sbatch|3\n"
        "3|d|2024-03-01T08:00:02||00:00:30|sbatch --wrap 'one\ntwo\nthree'|4\n"
        "4|e|2024-03-01T08:00:03||00:00:40|sbatch|5\n"
    )
    assert trace.left_out == ()
    assert trace.recorded.run_time.tolist() == [10, 20, 30, 40]
    assert trace.recorded.width.tolist() == [2, 3, 4, 5]


def test_several_runs_of_sacct_may_follow_each_other(load):
    trace = load(SACCT * 2)
    assert (trace.rows, trace.usable) == (10, 6)


def test_sacct_without_elapsed_takes_the_end_minus_the_start(load):
    trace = load(
        "JobID|Submit|Start|End\n"
        "1|2024-03-01T08:00:00|2024-03-01T09:00:00|2024-03-01T09:00:30\n"
        "2|2024-03-01T08:00:00|None|2024-03-01T09:00:30\n"
        "3|2024-03-01T08:00:00|2024-03-01T09:00:00|Unknown\n"
    )
    assert trace.recorded.run_time.tolist() == [30]
    assert set(reasons(trace)) == {"the start is missing", "the end is missing"}


def test_a_dot_in_another_schedulers_ids_makes_no_step(load):
    trace = load("JobID,Submit,Elapsed,NCPUS\n7.pbs01,0,00:00:05,1\n8.pbs01,1,00:00:05,1\n")
    assert trace.ids == ["7.pbs01", "8.pbs01"]


@pytest.mark.parametrize(
    ("log", "options", "message"),
    [
        ("JobID|Start|Elapsed\n1|2024-03-01|00:01:00\n", {}, "no Submit column.*--arrival Start"),
        ("1|run|gpu|2024-03-01|00:01:00\n", {}, "no header.*5 columns with --columns"),
        ("1|2024-03-01|00:01:00\n", {"columns": "JobID,Submit"}, "2 names.*3 columns"),
        ("JobName|Submit|Elapsed\nbatch|2024-03-01|00:01:00\n", {}, "line 2.*Add JobID"),
        ("JobID|Submit|Elapsed\n1|2024-03-01|00:01:00\n", {"width": "gpus"}, "Add AllocTRES"),
        ("JobID  Elapsed\n----- --------\n1     00:01:00\n", {}, "--parsable2"),
        ('{"jobs": [{"job_id": 1, "time": {"elapsed": 5}}]}', {}, "--parsable2"),
    ],
)
def test_sacct_that_cannot_be_used_says_how_to_run_it(load, log, options, message):
    with pytest.raises(ValueError, match=message):
        load(log, **options)


def test_batsim_takes_each_run_time_from_the_jobs_profile(load):
    workload = {
        "nb_res": 16,
        "jobs": [
            {"id": "w!b", "subtime": 7.5, "res": 4, "profile": "long", "walltime": 150},
            {"id": "w!a", "subtime": 5, "res": 1, "profile": 3},
            {"id": "w!c", "subtime": 9, "res": 1, "profile": "flops"},
        ],
        "profiles": {
            "long": {"type": "DelayProfile", "delay": 100},
            "3": {"type": "delay", "delay": 0.25},
            "flops": {"type": "parallel_homogeneous", "cpu": 1e9, "com": 0},
        },
    }
    trace = load(json.dumps(workload))
    assert (trace.format, trace.machine_size, trace.ids) == ("batsim", 16, ["w!a", "w!b"])
    assert trace.recorded.arrival.tolist() == [0, 2.5]
    assert trace.recorded.run_time.tolist() == [0.25, 100]
    assert reasons(trace) == {"its profile gives no delay": (1, "jobs[2]")}


def test_json_records_are_a_table(saved):
    one, other = '{"arrival": 0, "size": 2}', '{"size": 3, "arrival": 1}'
    for content in f"[{one}, {other}]", f"{one}\n{other}\n":
        assert read_trace(saved(content)) == Jobs([0, 1], [2, 3])


def test_a_dataframe_may_hold_dates_and_timedeltas_and_is_left_as_it_was():
    submit = pd.to_datetime(["2024-03-31 01:00", "2024-03-31 03:00", None])
    frame = pd.DataFrame(
        {
            "Submitted": submit.tz_localize("Europe/Berlin"),  # the clocks go forward in between
            "runtime": pd.to_timedelta([1.5, 7200, 1], unit="s"),
            "gpus": pd.array([1, 4, None], dtype="Int64"),
        },
        index=pd.Index(["a", "b", "c"], name="job_id"),
    )
    before = frame.copy()
    trace = load_trace(frame)
    assert trace.ids == ["a", "b"]
    assert trace.recorded.arrival.tolist() == [0, 3600]
    assert trace.recorded.sizes(alpha=2).tolist() == [1.5, 14400]
    assert reasons(trace) == {"the arrival is missing": (1, "iloc[2]")}
    assert frame.equals(before)


def test_a_new_format_is_one_function_in_the_list(load, monkeypatch):
    def pairs_of_bytes(text, columns):
        with text.unpacked() as stream:
            if stream.read(4) != b"\0\1\2\3":
                return None
            data = stream.read()
        read = column_reader(lambda at: as_cells(data[at::2]), len(data) // 2, "pair {}".format)
        return Table(text.name, "pairs", ["a", "b"], read, standard={"arrival": 0, "run_time": 1})

    monkeypatch.setattr(formats, "FORMATS", [pairs_of_bytes, *formats.FORMATS])
    trace = load(bytes([0, 1, 2, 3, 0, 5, 2, 0, 3, 7]))
    assert (trace.format, trace.recorded.run_time.tolist()) == ("pairs", [5, 7])
    assert reasons(trace) == {"the run time is 0": (1, "pair 1")}
    assert load("arrival,size\n0,1\n").format == "csv"


def test_floats_read_back_bit_for_bit(saved):
    rng = np.random.default_rng(0)
    arrival = np.append(0, np.sort(10 ** rng.uniform(-12, 12, 2000)))
    jobs = Jobs(arrival, 10 ** rng.uniform(-12, 12, 2001))
    rows = map("{!r},{!r}\n".format, jobs.arrival.tolist(), jobs.size.tolist())
    assert read_trace(saved("arrival,size\n" + "".join(rows))) == jobs
    assert read_trace(pd.DataFrame({"arrival": jobs.arrival, "size": jobs.size})) == jobs


def test_open_files_and_standard_input_are_sources(monkeypatch):
    log = "arrival,size,name\n0,2,😀\n"
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(log.encode())))
    for source in io.StringIO(log), io.BytesIO(log.encode()), "-":
        assert load_trace(source).ids == ["😀"]


def test_the_sample_is_what_its_code_makes_and_says_that_it_is_generated():
    assert SAMPLE_LOG.read_text() == sample_log()
    assert "GENERATED" in SAMPLE_LOG.read_text()
    assert "generated" in load_trace("sample").notes[0]


def test_a_file_named_sample_comes_before_the_sample(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sample").write_text("arrival,size\n0,1\n")
    assert load_trace("sample").usable == 1


SAVED_SACCT = "JobID,Submit,Elapsed,NCPUS\n"


def test_hours_that_a_spreadsheet_wrote_into_sacct_are_not_taken_for_minutes(load):
    log = SAVED_SACCT + "7,3/14/2024 9:05,1:30,2\n8,3/14/2024 9:06,12:00,2\n"
    with pytest.raises(ValueError, match="hours:minutes or minutes:seconds"):
        load(log)
    assert load(log, run_time_unit="h").figures()["run_seconds"] == 13.5 * 3600
    padded = load(log.replace(",1:30", ",01:30"))
    assert padded.figures()["run_seconds"] == 13.5 * 60
    assert any("minutes:seconds" in note for note in padded.notes)


@pytest.mark.parametrize("ids", ["7 7.batch 7 8", "7 7.batch 7.0 8", "7 7 7.1 8"])
def test_a_step_whose_id_a_spreadsheet_rounded_is_still_a_step(load, ids):
    rows = [f"{job},2024-03-14T09:05:00,01:30:00,2\n" for job in ids.split()]
    trace = load(SAVED_SACCT + "".join(rows))
    assert (trace.ids, trace.step_rows) == (["7", "8"], 2)


def test_an_id_that_comes_again_after_its_job_is_a_rerun_if_the_start_shows_that(load):
    rows = [f"7,2024-03-14T{hour}:00:00,01:30:00,2" for hour in (10, 12)]
    with pytest.raises(ValueError, match=r"line 3.*a rerun, or a step"):
        load(SAVED_SACCT + "\n".join(rows))
    with_start = "".join(f"{row},{row[2:21]}\n" for row in rows)
    assert load(SAVED_SACCT.replace("\n", ",Start\n") + with_start).usable == 2


def test_a_stray_quote_in_the_first_column_of_sacct_is_text(load):
    rows = [f"{name}|2024-03-14T09:05:00|01:30:00|2\n" for name in ('"open|7', "plain|8")]
    assert load("JobName|JobID|Submit|Elapsed|NCPUS\n" + "".join(rows)).usable == 2


@pytest.mark.parametrize("suffix", ["", ".gz", ".bz2", ".xz", ".zst"])
@pytest.mark.parametrize("bad", [1, 300, 999])
def test_lines_keep_their_numbers_over_many_blocks(tmp_path, small_blocks, suffix, bad):
    rows = (f"{job},{'x' if job == bad else 5}\n" for job in range(1000))
    with xopen(path := tmp_path / f"log{suffix}", "w", threads=0) as file:
        file.write("submit,runtime\n" + "".join(rows))
    trace = load_trace(path)
    assert trace.usable == 999
    assert reasons(trace) == {"the run time is unreadable": (1, f"line {bad + 2}")}
