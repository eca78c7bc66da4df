import errno
import itertools
import json
import multiprocessing
import os
import shutil
import time
from pathlib import Path

import numpy as np
import pytest

import speedgym
from speedgym import Piecewise, Problem, Scenario, agents, scenario, simulate
from speedgym.agents.training import run
from speedgym.agents.training.episodes import TrainingEpisodes, resampled
from speedgym.agents.training.run import load_checkpoint
from speedgym.agents.training.settings import TrainSettings
from speedgym.cli.main import main
from speedgym.workloads import Generated, Poisson
from speedgym.workloads.seeds import training_seeds

STORED = Path(__file__).parents[1] / "data"
POLICIES = "compact", "per-job", "set"
TINY = {"envs": 4, "steps": 2500, "eval_episodes": 2}


def mean_cost(agent, name):
    chosen = scenario(name)
    return np.mean(
        [simulate(agent, chosen.sample(seed), chosen.problem).cost for seed in range(20)]
    )


def files(folder):
    return {
        file.name: file.read_bytes()
        for file in folder.iterdir()
        if file.is_file() and file.name != ".lock"
    }


def costs(agent):
    return [(point["steps"], point["cost"]) for point in agent.curve]


def stopping_after(steps):
    def progress(done, total):
        if done >= steps:
            raise KeyboardInterrupt

    return progress


def test_compact_training_learns(tmp_path):
    agent = speedgym.train(tmp_path, steps=300_000, envs=64, eval_episodes=8)
    assert mean_cost(agent, "bursty") < 0.96 * mean_cost(agents.EQUI(), "bursty")
    assert list((tmp_path / "tensorboard").iterdir())


def test_per_job_training_learns(tmp_path):
    settings = {"scenario": "peak-hours", "policy": "per-job", "envs": 8, "eval_episodes": 4}
    agent = speedgym.train(tmp_path, steps=150_000, **settings)
    assert mean_cost(agent, "peak-hours") < 0.9 * mean_cost(
        agents.make("hesrpt-energy"), "peak-hours"
    )


@pytest.mark.parametrize("policy", POLICIES)
def test_the_same_seed_gives_the_same_weights(policy, tmp_path):
    first, again, other = (
        speedgym.train(tmp_path / name, policy=policy, seed=seed, **TINY)
        for name, seed in (("first", 1), ("again", 1), ("other", 2))
    )
    assert first.parameters.tolist() == again.parameters.tolist() != other.parameters.tolist()
    assert costs(first) == costs(again)


def test_training_meets_only_training_seeds(tmp_path):
    entropies = set()

    def arrivals(rng, count):
        entropies.add(np.ravel(rng.bit_generator.seed_seq.entropy)[0])
        return Poisson(3)(rng, count)

    for policy in POLICIES:
        chosen = Scenario(Generated(arrivals, count=20), Problem())
        speedgym.train(tmp_path / policy, scenario=chosen, policy=policy, **TINY)
    assert min(entropies) >= training_seeds(0)[0]


@pytest.mark.parametrize("policy", POLICIES)
def test_a_resumed_run_continues_its_curve(policy, tmp_path):
    cap = Piecewise([0, 2], [4, 2], period=5)
    settings = TINY | {"policy": policy, "steps": 8000, "power_budget": cap}
    whole = speedgym.train(tmp_path / "whole", **settings)
    with pytest.raises(KeyboardInterrupt):
        speedgym.train(tmp_path / "parts", progress=stopping_after(3000), **settings)
    before = costs(agents.make(tmp_path / "parts"))
    after = costs(speedgym.train(tmp_path / "parts", resume=True))
    assert 1 < len(before) < len(after) == len(whole.curve)
    assert after[: len(before)] == before
    if policy == "per-job":  # it keeps no episode from one update to the next
        assert after == costs(whole)


KILLED = {"policy": "per-job", "envs": 2, "steps": 200_000, "eval_episodes": 1}


def train_until_killed(folder, started, from_the_start, settings):
    run.SECONDS_BETWEEN_CHECKPOINTS = 0  # so that many kills land in a write
    if from_the_start:
        started.set()
    reports = itertools.count()

    def progress(done, total):
        if next(reports) == 2:  # by now an update is saved, however slow the machine
            started.set()

    speedgym.train(folder, resume=True, progress=progress, **settings)
    started.set()


def kill_at_random_moments(folder, kills, settings):
    context, rng = multiprocessing.get_context("fork"), np.random.default_rng(0)
    for kill, delay in enumerate(rng.uniform(0, 0.06, kills)):
        started = context.Event()
        arguments = folder, started, kill % 4 == 0, settings
        child = context.Process(target=train_until_killed, args=arguments)
        child.start()
        has_started = started.wait(60)
        time.sleep(delay)
        child.kill()
        child.join()
        assert has_started
        assert child.exitcode in (0, -9)
    assert load_checkpoint(folder / "checkpoint.pt").learner["steps"] > 0


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_run_killed_at_twenty_random_moments_ends_as_an_unbroken_one(tmp_path):
    unbroken, folder = speedgym.train(tmp_path / "unbroken", **KILLED), tmp_path / "killed"
    kill_at_random_moments(folder, 20, KILLED)
    assert costs(speedgym.train(folder, resume=True, **KILLED)) == costs(unbroken)
    assert files(folder).keys() == files(tmp_path / "unbroken").keys()


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_set_run_killed_at_random_moments_goes_on_to_its_end(tmp_path):
    settings = TINY | {"policy": "set", "steps": 6000}
    unbroken, folder = speedgym.train(tmp_path / "unbroken", **settings), tmp_path / "killed"
    kill_at_random_moments(folder, 5, settings)
    before = load_checkpoint(folder / "checkpoint.pt").curve
    after = speedgym.train(folder, resume=True).curve
    assert after[: len(before)] == before != after
    assert [point["steps"] for point in after] == [point["steps"] for point in unbroken.curve]


def test_a_full_disk_loses_nothing(tmp_path, monkeypatch):
    speedgym.train(tmp_path, **TINY)
    before = files(tmp_path)

    def no_space(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", no_space)
    with pytest.raises(OSError, match="No space left"):
        speedgym.train(tmp_path, resume=True, steps=5000)
    assert files(tmp_path) == before


def test_a_run_is_never_replaced_unasked(tmp_path):
    speedgym.train(tmp_path, **TINY)
    (tmp_path / "notes.txt").write_text("mine")
    before = files(tmp_path)
    for arguments, cause in (
        ({}, "already holds a run"),
        ({"resume": True, "seed": 5}, "the run has seed 0, not 5"),
        ({"overwrite": True, "slot": 1e-12}, "slot"),
    ):
        with pytest.raises(ValueError, match=cause):
            speedgym.train(tmp_path, **arguments)
    assert files(tmp_path) == before
    speedgym.train(tmp_path, overwrite=True, seed=5, **TINY)
    assert files(tmp_path)["policy.npz"] != before["policy.npz"]
    assert files(tmp_path)["notes.txt"] == b"mine"


@pytest.mark.parametrize("second", [{}, {"resume": True}, {"overwrite": True}])
def test_a_second_run_in_a_folder_is_told_who_holds_it(second, tmp_path):
    refusals = []

    def intrude(done, total):
        if not refusals:
            before = files(tmp_path / "run")
            with pytest.raises(ValueError, match=f"in use by process {os.getpid()} on") as refusal:
                speedgym.train(tmp_path / "run", **second, **TINY)
            assert files(tmp_path / "run") == before
            refusals.append(refusal)

    speedgym.train(tmp_path / "run", progress=intrude, **TINY)
    assert refusals
    speedgym.train(tmp_path / "run", resume=True)  # the lock is free again


def test_refused_settings_leave_no_folder(tmp_path):
    with pytest.raises(ValueError, match="steps"):
        speedgym.train(tmp_path / "run", steps=-1)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("name", ["checkpoint.pt", "settings.json"])
def test_a_damaged_run_is_refused_by_name(name, tmp_path):
    folder = shutil.copytree(STORED / "run-v1-compact", tmp_path / "run")
    (folder / name).write_bytes((folder / name).read_bytes()[:200])
    with pytest.raises(ValueError, match=f"{name}: not a whole"):
        speedgym.train(folder, resume=True)


def test_a_run_whose_checkpoint_is_gone_is_not_started_again(tmp_path):
    folder = shutil.copytree(STORED / "run-v1-compact", tmp_path / "run")
    (folder / "checkpoint.pt").unlink()
    before = files(folder)
    with pytest.raises(ValueError, match=r"checkpoint\.pt is missing.*--init"):
        speedgym.train(folder, resume=True)
    assert files(folder) == before


@pytest.mark.parametrize("name", ["run-v1-compact", "run-v1-per-job", "run-v2-set", "run-v4-set"])
def test_a_stored_run_still_plays_as_it_did_and_resumes(name, tmp_path):
    folder = shutil.copytree(STORED / name, tmp_path / name)
    stored = agents.make(folder)
    chosen, seed = scenario("peak-hours"), 2 * 2**64  # its one validation episode
    best = min(point["cost"] for point in stored.curve)
    assert simulate(stored, chosen.sample(seed), chosen.problem).cost == pytest.approx(best)
    longer = speedgym.train(folder, resume=True, steps=2 * stored.curve[-1]["steps"])
    assert longer.curve[: len(stored.curve)] == stored.curve != longer.curve


@pytest.mark.parametrize("hidden", [[], ["--non-clairvoyant"]])
@pytest.mark.parametrize("name", ["ppo", "set-ppo"])
def test_the_command_fine_tunes_a_shipped_policy_on_a_logs_past(name, hidden, tmp_path, capsys):
    log = ["--trace", "sample", "--split", "0.5", "--window-jobs", "50", *hidden]
    flags = ["--init", name, "--steps", "5e2", "--envs", "2", "--out", str(tmp_path), "--json"]
    assert main(["train", *log, *flags]) == 0
    first = json.loads(capsys.readouterr().out)["curve"][0]
    past = scenario("sample", split=0.5, part="past", window_jobs=50)
    shipped = [
        simulate(agents.make(name), jobs, past.problem, clairvoyant=not hidden).cost
        for jobs in past.workload.fixed_episodes
    ]
    assert first["cost"] == pytest.approx(np.mean(shipped))


def test_the_command_says_when_it_kept_the_starting_policy(tmp_path, capsys):
    flags = ["--init=ppo", "--steps=2e3", "--envs=4", "--eval-episodes=2", "--learning-rate=0.05"]
    assert main(["train", *flags, "--out", str(tmp_path)]) == 0
    assert "Nothing beat the starting policy" in capsys.readouterr().out


def test_a_log_is_resampled_into_many_episodes_of_its_past():
    options = {"split": 0.7, "part": "past"}
    settings = TrainSettings(scenario="sample", trace_options=options).completed("set")
    past, rng = scenario("sample", **options).episode(0), np.random.default_rng(0)
    drawn = [TrainingEpisodes(settings).draw(rng)[0] for _ in range(5)]
    assert len({jobs.size.sum() for jobs in drawn}) == 5
    assert all(np.isin(jobs.arrival, past.arrival).all() for jobs in drawn)

    long = speedgym.Jobs(np.arange(9000), np.ones(9000))
    stretches = [resampled(rng, long) for _ in range(200)]
    assert np.unique(np.concatenate([jobs.arrival for jobs in stretches])).size == 9000
    assert max(map(len, stretches)) == 1500
    assert np.mean([jobs.size.mean() for jobs in stretches]) == pytest.approx(1, abs=0.003)


def test_a_bad_folder_is_refused_in_one_line(tmp_path, capsys):
    (tmp_path / "file").touch()
    assert main(["train", "--out", str(tmp_path / "file" / "run")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "cannot write there" in line


def test_with_no_flags_it_trains_ppo_on_each_jobs_share_and_says_so(tmp_path, capsys):
    flags = ["--steps", "64", "--envs", "2", "--eval-episodes", "1", "--out"]
    assert main(["train", *flags, str(tmp_path)]) == 0
    assert all("PPO on each job's share" in text for text in capsys.readouterr())
    assert agents.make(tmp_path).weights.kind == "set"


def test_a_stored_run_that_began_from_the_old_ppo_goes_on_from_adjoint(tmp_path):
    stored = json.loads((STORED / "run-v1-per-job" / "settings.json").read_text())
    stored["settings"] |= {"init": "ppo", "steps": 1, "envs": 2, "eval_episodes": 1}
    (tmp_path / "settings.json").write_text(json.dumps(stored))
    assert speedgym.train(tmp_path, resume=True).weights.kind == "per-job"


def test_stored_settings_of_version_3_tell_the_jobs_that_the_run_trained_on(tmp_path):
    shutil.copy(STORED / "run-v2-set" / "policy.npz", tmp_path)
    shutil.copy(STORED / "settings-v3.json", tmp_path / "settings.json")
    past = speedgym.scenario("sample", split=0.05, part="past")
    assert agents.make(tmp_path).training_jobs == set(past.job_keys().tolist())


def test_a_run_whose_price_file_states_no_unit_resumes_with_the_flag_that_is_asked_for(tmp_path):
    prices, folder = tmp_path / "prices.csv", tmp_path / "run"
    prices.write_text("time,price\n2024-05-01 00:00,0.1\n2024-06-01 00:00,0.2\n")
    site = {"watts": 200, "price": str(prices), "wait_cost": 1, "window_jobs": 20}
    unit = {"price_unit": "EUR/kWh"}
    speedgym.train(folder, scenario="sample", trace_options=site | unit, **TINY | {"steps": 100})
    stored = json.loads((folder / "settings.json").read_text())
    del stored["settings"]["trace_options"]["price_unit"]  # as before units had to be stated
    (folder / "settings.json").write_text(json.dumps(stored))
    with pytest.raises(ValueError, match="--price-unit"):
        speedgym.train(folder, resume=True)
    assert speedgym.train(folder, resume=True, trace_options=unit).curve
    with pytest.raises(ValueError, match="the run has trace_options"):
        speedgym.train(folder, resume=True, trace_options={"watts": 100})
