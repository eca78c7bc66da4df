import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from speedgym import Jobs, Problem, Scenario
from speedgym.agents import Group, from_batch
from speedgym.bench import benchmark
from speedgym.bench.pools import open_pool
from speedgym.workloads import Generated, Replay

OWN_ARRIVALS = Generated(lambda rng, count: rng.uniform(0, 4, count), count=10)
GENERATED = Scenario(OWN_ARRIVALS, Problem(2, 4, 1), "generated")
REPLAYED = Scenario(Replay([GENERATED.sample(seed) for seed in (1, 2, 3)]), Problem(), "replayed")


def test_workers_change_no_digit(tmp_path):
    calls = []

    def forgetful_and_random(queue):
        calls.append(len(queue))
        return np.random.rand(len(queue)) + 1 / len(calls)  # noqa: NPY002

    def fails_on_a_long_queue(queue):
        return np.ones(min(len(queue), 4))

    def depends_on_its_batch(observations):
        return observations["active"] * np.random.rand(*observations["age"].shape)  # noqa: NPY002

    group = Group(["fcfs", forgetful_and_random, from_batch(depends_on_its_batch)])
    agents = ["equi", forgetful_and_random, fails_on_a_long_queue, group]
    results = [
        benchmark([GENERATED, REPLAYED], agents, 11, effort=0.1, per_job=True, workers=workers)
        for workers in (1, 2)
    ]
    assert results[0].to_dict() == results[1].to_dict()
    assert {row.agent for row in results[0].failures} == {"fails_on_a_long_queue"}
    for number, result in enumerate(results):
        result.write_jobs_csv(tmp_path / f"{number}.csv")
    assert (tmp_path / "0.csv").read_bytes() == (tmp_path / "1.csv").read_bytes()


def test_a_workers_progress_is_heard_within_one_episode(tmp_path):
    heard_of = tmp_path / "heard"

    def slow_until_heard(queue):
        time.sleep(0 if heard_of.exists() else 0.002)
        return np.ones(len(queue))

    def hear(done, total):
        if 0 < done < total:
            heard_of.touch()

    log = Scenario(Replay([Jobs(np.arange(5000), np.ones(5000))]), Problem())
    benchmark(log, slow_until_heard, reference=False, workers=2, progress=hear)
    assert heard_of.exists()


def test_an_agent_that_kills_its_worker_fails_alone():
    sound = {"even": lambda queue: np.ones(len(queue))}
    agents = {**sound, "crashing": lambda queue: os._exit(1)}
    kept, crashed = benchmark(REPLAYED, agents, reference=False, workers=2).results
    assert "worker process died" in crashed.error
    assert kept == benchmark(REPLAYED, sound, reference=False).results[0]


ENDLESS_POLICY = """
import os, pathlib, time

def endless(queue):
    pathlib.Path(f"playing-{os.getpid()}").touch()
    time.sleep(600)
"""


@pytest.mark.skipif(not hasattr(os, "killpg"), reason="needs process groups")
def test_ctrl_c_ends_the_command_and_its_workers_in_one_line(tmp_path):
    (tmp_path / "mine.py").write_text(ENDLESS_POLICY)
    flags = ["--agents", "mine.py:endless", "--no-reference", "--workers", "2"]
    command = subprocess.Popen(
        [sys.executable, "-m", "speedgym", "benchmark", *flags],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        deadline = time.monotonic() + 120
        while len(list(tmp_path.glob("playing-*"))) < 2:
            assert command.poll() is None
            assert time.monotonic() < deadline
            time.sleep(0.05)
        os.killpg(command.pid, signal.SIGINT)
        # The workers share the pipe, so it ends only when they have.
        _, complaint = command.communicate(timeout=30)
    finally:
        if command.poll() is None:
            os.killpg(command.pid, signal.SIGKILL)
    said = [line for line in complaint.splitlines() if "so far" not in line]
    assert (command.returncode, said) == (130, ["speedgym: interrupted."])


def test_a_pool_runs_any_function():
    with open_pool(2, None) as pool, pool.running(lambda seed: seed**2, range(4)) as results:
        assert sorted(results) == [0, 1, 4, 9]


@pytest.mark.skipif(not hasattr(signal, "pthread_sigmask"), reason="needs signal masks")
def test_workers_are_born_deaf_to_ctrl_c():
    def blocked(_):
        return signal.pthread_sigmask(signal.SIG_BLOCK, [])

    with open_pool(2, None) as pool, pool.running(blocked, range(2)) as masks:
        assert [signal.SIGINT in mask for mask in masks] == [True, True]
    assert signal.SIGINT not in blocked(None)


def test_workers_end_when_their_parent_is_killed():
    script = (
        "import os; from speedgym.bench.pools import Pool\n"
        "with Pool(2).running(abs, [1, 2]) as results: print(sum(results), flush=True)\n"
        "os.kill(os.getpid(), 9)"
    )
    # The pipe closes only once every worker has gone.
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=25)
    assert ended.stdout == b"3\n"
