"""A real Dask scheduler and workers, each a process of its own, on loopback only."""

import json
import socket
import subprocess
import sys
import threading
import time

import pytest

from speedgym import Jobs, Problem, Scenario, what_if
from speedgym.bench import benchmark, pools
from speedgym.workloads import Generated, Poisson, Replay

distributed = pytest.importorskip("distributed")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

# It tells the test which process is playing, and waits there until the test lets it go on.
POLICY = """
import os, pathlib, time
from helper import by_age

def waiting(queue):
    signs = pathlib.Path({signs!r})
    (signs / str(os.getpid())).touch()
    while not (signs.parent / "go").exists():
        time.sleep(0.02)
    return by_age(queue)
"""
HELPER = "def by_age(queue):\n    return 1 + queue.age\n"


def wait_until(holds):
    deadline = time.monotonic() + 120
    while not holds():
        assert time.monotonic() < deadline
        time.sleep(0.02)


class DaskProcesses:
    def __init__(self, folder):
        self.folder, self.processes = folder, []

    def start_scheduler(self):
        card = self.folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", card)
        wait_until(lambda: card.exists() and card.read_text().endswith("}"))
        self.address = json.loads(card.read_text())["address"]

    def start_worker(self):
        flags = "--nthreads", "1", "--no-nanny", "--local-directory", self.folder
        return self._start("worker", self.address, *flags)

    def _start(self, role, *flags):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *LOOPBACK, *flags]
        self.processes.append(subprocess.Popen(command, cwd=self.folder))
        return self.processes[-1]

    def stop(self):
        for process in self.processes:
            process.kill()
            process.wait()


@pytest.fixture
def dask(tmp_path_factory):
    started = DaskProcesses(tmp_path_factory.mktemp("dask"))
    try:
        started.start_scheduler()
        yield started
    finally:
        started.stop()


@pytest.fixture
def waiting_policy(tmp_path):
    (tmp_path / "signs").mkdir()
    (tmp_path / "mine.py").write_text(POLICY.format(signs=str(tmp_path / "signs")))
    (tmp_path / "helper.py").write_text(HELPER)
    yield f"{tmp_path / 'mine.py'}:waiting"
    sys.modules.pop("helper", None)


def in_background(action):
    threading.Thread(target=action, daemon=True).start()


def test_losing_a_dask_worker_changes_no_digit(dask, waiting_policy, tmp_path, monkeypatch):
    monkeypatch.setattr(pools, "FIRST_WORKER_SECONDS", 120)
    doomed, survivor = dask.start_worker(), dask.start_worker()
    signs, go = tmp_path / "signs", tmp_path / "go"

    def kill_a_worker_mid_task():
        try:
            wait_until((signs / str(doomed.pid)).exists)
            doomed.kill()
        finally:
            go.touch()

    log = Scenario(Replay([Jobs([0, 1], [3, 1]), Jobs([0, 0], [1, 2])]), Problem(), "log")
    generated = Scenario(Generated(Poisson(3), count=8), Problem(), "generated")
    arguments = [log, generated], [waiting_policy, "equi"], 24
    in_background(kill_a_worker_mid_task)
    on_dask = benchmark(*arguments, effort=0.1, dask=dask.address)
    assert doomed.wait(10) != 0
    assert {sign.name for sign in signs.iterdir()} == {str(doomed.pid), str(survivor.pid)}
    assert not on_dask.failures
    assert on_dask.to_dict() == benchmark(*arguments, effort=0.1).to_dict()

    with distributed.Client(dask.address, set_as_default=False) as own_client:
        assert benchmark(log, "equi", dask=own_client) == benchmark(log, "equi")
        question = {"cap": "75% 12:00-18:00", "agents": "calibrated", "replays": 3}
        assert what_if("sample", dask=own_client, **question) == what_if("sample", **question)
        assert own_client.status == "running"

    with monkeypatch.context() as patch:
        patch.setattr(pools, "__version__", "99.0")
        with pytest.raises(ValueError, match=r"has speedgym .*; install speedgym 99\.0"):
            benchmark(log, dask=dask.address)

    # A lone worker of one thread is still where the work is done, and its loss is an error.
    for sign in go, *signs.iterdir():
        sign.unlink()
    in_background(lambda: (wait_until((signs / str(survivor.pid)).exists), survivor.kill()))
    monkeypatch.setattr(pools, "NEXT_WORKER_SECONDS", 0.5)
    with pytest.raises(ValueError, match=r"has had no worker for 0\.5 seconds"):
        benchmark(log, waiting_policy, reference=False, dask=dask.address)

    monkeypatch.setattr(pools, "FIRST_WORKER_SECONDS", 0.1)
    with pytest.raises(ValueError, match=f"start some with `dask worker {dask.address}`"):
        benchmark(log, dask=dask.address)


@pytest.mark.parametrize("listens", [False, True])
def test_an_address_that_does_not_answer_gets_a_clear_error(listens, monkeypatch):
    monkeypatch.setattr(pools, "CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        if listens:
            ours.listen()
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(ValueError, match=f"cannot reach a Dask scheduler at {address} .no ans"):
            benchmark(dask=address)


@pytest.mark.parametrize("address", ["", 8786, "127.0.0.1", "127.0.0.1:port", "htp://127.0.0.1:1"])
def test_a_malformed_address_is_refused_before_any_connection(address, monkeypatch):
    monkeypatch.setattr(pools, "_new_client", lambda *_: pytest.fail("a client was made"))
    with pytest.raises(ValueError, match="give a scheduler's address"):
        benchmark(dask=address)
