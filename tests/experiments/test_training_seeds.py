"""`train.py --seeds`."""

import json

import pytest
from distributed import Client, LocalCluster

import speedgym
from speedgym import agents
from speedgym.cli.main import main

TINY = {"policy": "set", "envs": 4, "steps": 600, "eval_episodes": 2}
FLAGS = ["--policy", "set", "--envs", "4", "--steps", "600", "--eval-episodes", "2"]


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    """The weights that seeds 3 and 5 give in runs of their own."""
    runs = (speedgym.train(tmp_path_factory.mktemp("run"), seed=seed, **TINY) for seed in (3, 5))
    return [(run.parameters.tolist(), run.curve[-1]["cost"]) for run in runs]


def in_group(folder):
    runs = (agents.make(folder / f"seed-{seed}") for seed in (3, 5))
    return [(run.parameters.tolist(), run.curve[-1]["cost"]) for run in runs]


@pytest.mark.parametrize("workers", ["1", "2"])
def test_each_seed_gives_the_run_that_it_gives_alone(workers, alone, tmp_path, capsys):
    seeds = ["--seeds", "3", "5", "--workers", workers]
    assert main(["train", *FLAGS, *seeds, "--out", str(tmp_path), "--json"]) == 0
    assert [run["seed"] for run in json.loads(capsys.readouterr().out)["runs"]] == [3, 5]
    assert in_group(tmp_path) == alone
    (row,) = speedgym.benchmark("bursty", [tmp_path], 2, reference=False).results
    assert [run.name for run in row.runs] == ["seed-3", "seed-5"]


def test_dask_brings_the_runs_back_and_takes_them_further(alone, tmp_path):
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "processes": False,
        "protocol": "tcp://",
    }
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster,
        Client(cluster) as dask,
    ):
        speedgym.train_seeds(tmp_path, [3, 5], dask=dask, **TINY)
        assert in_group(tmp_path) == alone
        before = agents.make(tmp_path / "seed-3").curve
        speedgym.train_seeds(tmp_path, [3], dask=dask, resume=True, steps=1200)
    after = agents.make(tmp_path / "seed-3").curve
    assert after[: len(before)] == before != after


def test_resume_finds_the_seeds_and_gives_those_not_begun_the_same_settings(alone, tmp_path):
    def stop(seed, point):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        speedgym.train_seeds(tmp_path, [5, 3], on_evaluation=stop, **TINY)
    assert main(["train", "--out", str(tmp_path), "--resume"]) == 0
    assert in_group(tmp_path) == alone


def test_a_new_seed_takes_the_settings_of_the_group_that_it_joins(alone, tmp_path):
    speedgym.train_seeds(tmp_path, [3], **TINY)
    with pytest.raises(ValueError, match="the run has envs 4, not 8"):
        speedgym.train_seeds(tmp_path, [5], resume=True, envs=8)
    speedgym.train_seeds(tmp_path, [5], resume=True)
    assert in_group(tmp_path) == alone


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--seeds", "3", "3"], "give each seed once"),
        (["--seeds", "4", "--seed", "4"], "not in --seed"),
        (["--seeds", "4", "3"], "already holds a run"),
        (["--seeds", "4", "--overwrite"], "seed-3 would stay"),
        (["--seed", "4"], "holds the runs of several seeds"),
        (["--workers", "2"], "are for --seeds"),
    ],
)
def test_a_group_is_never_mixed_up(flags, cause, tmp_path, capsys):
    speedgym.train_seeds(tmp_path, [3], **TINY | {"steps": 1})
    assert main(["train", *FLAGS, "--out", str(tmp_path), *flags]) == 2
    assert cause in capsys.readouterr().err
    assert [run.name for run in tmp_path.glob("seed-*")] == ["seed-3"]


def test_a_run_from_before_its_jobs_were_stored_is_known_by_the_name_of_its_log(tmp_path):
    past = {"split": 0.5, "part": "past"}
    speedgym.train(tmp_path, scenario="sample", trace_options=past, **TINY | {"steps": 1})
    settings = json.loads((tmp_path / "settings.json").read_text())
    del settings["training_jobs"]
    (tmp_path / "settings.json").write_text(json.dumps(settings | {"version": 2}))
    for options in {}, {"split": 0.3, "part": "future"}:
        with pytest.raises(ValueError, match="that also judge it"):
            speedgym.benchmark("sample", [tmp_path], reference=False, **options)
    future = past | {"part": "future"}
    assert not speedgym.benchmark("sample", [tmp_path], reference=False, **future).failures
