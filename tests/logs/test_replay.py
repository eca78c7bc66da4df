import pickle
import subprocess
import sys

import pandas as pd
import pytest

import speedgym
from speedgym import Jobs, Problem
from speedgym.options.episode import EpisodeOptions
from speedgym.workloads import Replay
from speedgym.workloads.log_replay import read_trace

LOG = (
    "id,submit,duration,cpus\nd,350,4,1\na,100,10,4\nb,130,20,16\nc,130,3,1\ne,370,5,9\nf,380,0,1\n"
)


@pytest.fixture
def log(saved):
    return saved(LOG)


def test_a_log_is_one_episode_with_stated_defaults(log):
    scenario = speedgym.scenario(str(log))
    assert isinstance(scenario.workload, Replay)
    assert (scenario.name, scenario.problem) == ("log", Problem(1.25, 16, 0))
    assert scenario.episode_count(100) == 1
    assert scenario.workload.job_ids(0) == list("abcde")
    said = " ".join(scenario.notes)
    for fact in "1.25", "16, the log's widest job", "more processors", "run time is 0 (line 7":
        assert fact in said


def test_on_its_recorded_processors_a_job_takes_its_recorded_time(saved):
    scenario = speedgym.scenario(saved("submit,duration,cpus\n7,100,12\n"), alpha=1.7)
    outcome = speedgym.simulate(lambda queue: [1.0], scenario.sample(), scenario.problem)
    assert outcome.flow_time == pytest.approx(100)


def test_another_alpha_converts_the_sizes_anew_without_the_file(log):
    scenario = pickle.loads(pickle.dumps(speedgym.scenario(log)))
    log.unlink()
    changed = scenario.override(alpha=2)
    assert changed.episode(0) == Jobs([0, 30, 30, 250, 270], [20, 80, 3, 4, 15])
    assert changed.workload.job_ids(0) == list("abcde")
    assert [note for note in scenario.notes if note not in changed.notes] == [
        "No alpha was given, so it is 1.25."
    ]


def test_a_given_alpha_overrides_the_jobs_own():
    frame = pd.DataFrame({"arrival": [0], "duration": [1], "width": [64], "alpha": [2]})
    assert speedgym.scenario(frame).sample() == Jobs([0], [8], alpha=[2])
    assert speedgym.scenario(frame, alpha=1).sample() == Jobs([0], [64])


def test_a_pickle_of_the_windows_holds_each_job_once():
    count = 5000
    frame = pd.DataFrame({"id": range(count), "submit": range(count), "duration": 5, "cpus": 2})
    scenario = speedgym.scenario(frame, window_jobs=10, split=0.5, part="past")
    assert len(pickle.dumps(scenario.workload)) < 40 * count / 2


def test_windows_count_from_their_edge_and_empty_ones_are_skipped(log):
    workload = speedgym.scenario(log, window="2min").workload
    assert [jobs.arrival.tolist() for jobs in workload.episodes] == [[0, 30, 30], [10, 30]]
    assert workload.job_ids(1) == ["d", "e"]


def test_windows_of_jobs_start_with_their_first(log):
    workload = speedgym.scenario(log, window_jobs=2).workload
    assert [jobs.arrival.tolist() for jobs in workload.episodes] == [[0, 30], [0, 220], [0]]


def test_scaling_the_load_keeps_each_windows_jobs(log):
    workload = speedgym.scenario(log, window=120, load_scale=2).workload
    assert [jobs.arrival.tolist() for jobs in workload.episodes] == [[0, 15, 15], [5, 15]]


@pytest.mark.parametrize(("split", "past"), [(0.6, "abc"), (0.4, "a"), (0.01, "a"), (0.99, "abcd")])
def test_the_past_ends_before_the_future_starts_under_one_budget(log, split, past):
    before, after = (speedgym.scenario(log, split=split, part=p) for p in ("past", "future"))
    assert before.workload.job_ids(0) == list(past)
    assert after.workload.job_ids(0) == list("abcde".removeprefix(past))
    assert after.sample().arrival[0] == 0
    assert before.problem == after.problem


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"split": 0.7}, "split needs part"),
        ({"part": "past"}, "part needs split"),
        ({"split": 70, "part": "past"}, "such as 0.7"),
        ({"window": "soon"}, "such as 90min"),
        ({"window": 0}, "above 0"),
        ({"window": 5, "window_jobs": 5}, "not both"),
        ({"load_scale": -1}, "load_scale"),
        ({"alpha": 0.5}, "alpha must be at least 1"),
    ],
)
def test_bad_shaping_is_refused(log, options, message):
    with pytest.raises(ValueError, match=message):
        speedgym.scenario(log, **options)


def test_what_cannot_be_shaped_says_why(log, saved):
    with pytest.raises(ValueError, match=r"speedgym\.scenario"):
        read_trace(log, window=10)
    with pytest.raises(ValueError, match="all arrive at once"):
        speedgym.scenario(saved("arrival,size\n3,1\n3,2\n"), split=0.5, part="past")


def test_weights_that_give_the_sizes_away_are_refused_without_clairvoyance(saved):
    hidden = EpisodeOptions(clairvoyant=False)
    speedgym.scenario(saved("arrival,size,weight\n0,2,3\n0,4,1\n")).check_options(hidden)
    with pytest.raises(ValueError, match="reveal the sizes"):
        speedgym.scenario(saved("t,size,weight\n0,2,0.5\n0,4,0.25\n")).check_options(hidden)


def test_names_and_logs_are_told_apart():
    assert len(speedgym.scenario("sample").sample()) > 200
    with pytest.raises(ValueError, match=r"unknown scenario 'bursy'.*bursty, steady"):
        speedgym.scenario("bursy")
    with pytest.raises(ValueError, match=r"jobs\.csv: cannot read it"):
        speedgym.scenario("jobs.csv")
    with pytest.raises(ValueError, match="window is for reading a job log"):
        speedgym.scenario("bursty", window=5)


def test_the_readers_are_loaded_only_to_read():
    code = "import sys, speedgym; assert not {'pandas', 'pyarrow'} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    ("rows", "most"),
    [
        ("0,0,10,4\n1,2,10,3\n2,10,5,6\n", 9),  # the third starts as the first ends
        ("0,0.1,0.2,4\n0,0.3,1,4\n", 4),  # 0.1 + 0.2 is just over 0.3
        ("0,0,10,2\n1,,10,5\n", 5),  # a job with no start must still fit
    ],
)
def test_a_log_that_records_starts_gets_the_most_processors_in_use_at_once(saved, rows, most):
    log = str(saved(f"submit,start,duration,cpus\n{rows}"))
    assert speedgym.scenario(log).problem.power_budget == most
    rigid = speedgym.scenario(log, rigid=True)
    assert rigid.problem.processors == most
    assert f"{most}, the most processors that the log had in use at once" in " ".join(rigid.notes)
