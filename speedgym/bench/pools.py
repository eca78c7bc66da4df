"""Pools of workers that play tasks: processes of this machine, or a Dask cluster's."""

import concurrent.futures
import contextlib
import itertools
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from speedgym.support import checks
from speedgym.support.checks import import_extra
from speedgym.version import __version__

MOST_WORKERS = 1024
POLL_SECONDS = 0.25
_IDLE_SECONDS = 30
CONNECT_SECONDS, FIRST_WORKER_SECONDS, NEXT_WORKER_SECONDS = 5.0, 10.0, 60.0  # for Dask
_THREAD_LIMITS = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"


class WorkerDiedError(RuntimeError):
    """A worker's process ended in the middle of a task."""


class Pool:
    """`size` processes of this machine, which stay for a while for the next run.

    Attributes:
        ahead: how many tasks are handed over before their results are back.
    """

    is_local = True

    def __init__(self, size: int) -> None:
        self.size, self.ahead = size, 2 * size

    @contextlib.contextmanager
    def running(
        self, work: Callable[[Any], Any], tasks: Iterable[Any], poll: Callable[[], Any] = list
    ) -> Iterator[Iterator[Any]]:
        """Yields each `work(task)` as it is done, in any order. Leaving stops the work.

        `poll` is called a few times a second.
        """
        pending: set[concurrent.futures.Future[Any]] = set()

        def results(waiting: Iterator[Any]) -> Iterator[Any]:
            while True:
                for task in itertools.islice(waiting, self.ahead - len(pending)):
                    pending.add(self._submit(work, task))
                if not pending:
                    return
                for done in concurrent.futures.wait(pending, POLL_SECONDS, "FIRST_COMPLETED").done:
                    pending.remove(done)
                    yield self._result(done)
                self._check()
                poll()

        try:
            yield results(iter(tasks))
        finally:
            if pending:
                self._stop(pending)

    def _executor(self) -> Any:
        import loky

        threads = str(max(1, loky.cpu_count() // self.size))
        return loky.get_reusable_executor(
            self.size,
            timeout=_IDLE_SECONDS,
            initializer=_start_worker,
            initargs=(os.getpid(),),
            env={name: os.environ.get(name, threads) for name in _THREAD_LIMITS},
        )

    def _submit(self, work: Callable[[Any], Any], task: Any) -> Any:
        with _starting_workers():
            self._latest = self._executor()
            return self._latest.submit(work, task)

    def _result(self, done: concurrent.futures.Future[Any]) -> Any:
        try:
            return done.result()
        except concurrent.futures.BrokenExecutor as error:
            raise WorkerDiedError from error

    def _check(self) -> None:
        """Raise if the work can never be finished."""

    def _stop(self, pending: Iterable[concurrent.futures.Future[Any]]) -> None:
        self._latest.shutdown(kill_workers=True)


def _start_worker(parent: int) -> None:
    """A worker leaves Ctrl-C to its parent, and ends when that is killed."""

    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(POLL_SECONDS)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform != "win32":  # where a launcher may stand between the two
        threading.Thread(target=end_with_parent, daemon=True).start()


@contextlib.contextmanager
def _starting_workers() -> Iterator[None]:
    """They inherit a blocked SIGINT, since Ctrl-C may come during their first imports."""
    if sys.platform == "win32":
        yield
        return
    from multiprocessing import resource_tracker

    from loky.backend import resource_tracker as lokys_tracker

    for tracker in resource_tracker, lokys_tracker:
        tracker.ensure_running()  # to start one would unblock the signal
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextlib.contextmanager
def open_pool(workers: int, dask: Any, most: int = MOST_WORKERS) -> Iterator[Pool | None]:
    """The pool to run tasks in, or None to run them in this process. -1 is one for each core."""
    if workers == -1:
        import loky

        workers = loky.cpu_count()
    count = checks.whole_number("workers", workers, most=MOST_WORKERS)
    if dask is not None and count > 1:
        raise ValueError(
            "workers and dask are both given; choose local processes (--workers) or Dask (--dask)."
        )
    if dask is not None:
        with connect(dask) as pool:
            yield pool
    else:
        # Each process takes 200 MB, and many more of them than cores would only fill the memory.
        count = min(count, most, 4 * (os.cpu_count() or 1))
        yield Pool(count) if count > 1 else None


class DaskPool(Pool):
    is_local = False

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        super().__init__(self._wait_for_threads())
        self.ahead = max(4 * self.size, 256)  # for workers that join later
        self._check_versions()
        self._dask = client.get_executor(pure=False)
        self._asked_at = self._seen_at = time.monotonic()

    def _submit(self, work: Callable[[Any], Any], task: Any) -> Any:
        try:
            return self._dask.submit(work, task)
        except Exception as error:
            raise self._lost(error) from error

    def _result(self, done: concurrent.futures.Future[Any]) -> Any:
        from distributed import KilledWorker

        self._seen_at = time.monotonic()
        try:
            return done.result()
        except KilledWorker as error:
            raise WorkerDiedError from error
        except (Exception, concurrent.futures.CancelledError) as error:
            raise self._lost(error) from error

    def _check(self) -> None:
        """Give up when every worker has gone and none has come back. Dask itself never would."""
        if (now := time.monotonic()) - self._asked_at > NEXT_WORKER_SECONDS / 20:
            self._asked_at = now
            with contextlib.suppress(Exception):  # a scheduler that has gone has no workers
                self._seen_at = now if self._client.nthreads() else self._seen_at
            if now - self._seen_at > NEXT_WORKER_SECONDS:
                raise self._no_worker(NEXT_WORKER_SECONDS)

    def _stop(self, pending: Iterable[concurrent.futures.Future[Any]]) -> None:
        for future in pending:
            future.cancel()

    def _lost(self, error: BaseException) -> ValueError:
        cause = str(error) or "the scheduler has gone, or cancelled it"
        return ValueError(
            f"Dask at {self._address} could not finish the work ({cause}); see the scheduler's log."
        )

    def _no_worker(self, seconds: float) -> ValueError:
        return ValueError(
            f"the Dask scheduler at {self._address} has had no worker for {seconds:g} seconds; "
            f"start some with `dask worker {self._address}`."
        )

    def _wait_for_threads(self) -> int:
        deadline = time.monotonic() + FIRST_WORKER_SECONDS
        while not (threads := sum(self._client.nthreads().values())):
            if time.monotonic() > deadline:
                raise self._no_worker(FIRST_WORKER_SECONDS)
            time.sleep(POLL_SECONDS)
        return int(threads)

    def _check_versions(self) -> None:
        """Another version could give other digits, and a missing one a baffling error."""

        def installed_version() -> (
            str
        ):  # nested, so that it is pickled whole, for where speedgym is not
            import importlib.util
            import runpy

            package = importlib.util.find_spec("speedgym")
            if package is None or package.origin is None:
                return "no speedgym"
            source = package.origin.replace("__init__.py", "version.py")
            return f"speedgym {runpy.run_path(source)['__version__']}"

        found = self._client.run(installed_version, on_error="ignore")
        found["the scheduler"] = self._client.run_on_scheduler(installed_version)
        for machine, version in found.items():
            if version != f"speedgym {__version__}":
                raise ValueError(
                    f"on Dask, {machine} has {version}; install speedgym "
                    f"{__version__} for the scheduler and every worker."
                )


@contextlib.contextmanager
def connect(scheduler: Any) -> Iterator[DaskPool]:
    """The pool for a scheduler's address, or for a `distributed.Client`, which stays open."""
    distributed = import_extra("distributed", "cluster", "dask (--dask)")
    if isinstance(scheduler, distributed.Client):
        yield DaskPool(scheduler, scheduler.scheduler.address)
        return
    _check_address(distributed, scheduler)
    with _quiet_logs(), contextlib.closing(_new_client(distributed, scheduler)) as client:
        yield DaskPool(client, scheduler)


def _check_address(distributed: Any, address: Any) -> None:
    """Given a bad address, a client hangs as it closes; given none, it starts its own scheduler."""
    try:
        host, port = distributed.comm.get_address_host_port(address)
    except Exception:
        host, port = "", 0
    if not host or not 0 < port < 2**16:
        raise ValueError(
            f"dask is {address!r:.60}; give a scheduler's address with its port, such as "
            "tcp://127.0.0.1:8786."
        )


def _new_client(distributed: Any, address: str) -> Any:
    """Dask's own timeout does not cover a port that accepts and then says nothing."""
    client: concurrent.futures.Future[Any] = concurrent.futures.Future()

    def start() -> None:
        try:
            options = {"timeout": CONNECT_SECONDS, "set_as_default": False}
            client.set_result(distributed.Client(address, **options))
        except Exception as error:
            client.set_exception(error)

    threading.Thread(target=start, daemon=True).start()
    try:
        return client.result(CONNECT_SECONDS)
    except Exception as error:
        is_silent = isinstance(error, OSError)
        cause = f"no answer in {CONNECT_SECONDS:g} seconds" if is_silent else error
        raise ValueError(
            f"cannot reach a Dask scheduler at {address} ({cause}); give --dask the address "
            "that `dask scheduler` printed, such as tcp://127.0.0.1:8786."
        ) from None


@contextlib.contextmanager
def _quiet_logs() -> Iterator[None]:
    """Hold back the tracebacks that Dask logs: whatever goes wrong is raised here, in one line."""
    names = [name for name in logging.root.manager.loggerDict if name.startswith("distributed")]
    with contextlib.ExitStack() as restore:
        for logger in map(logging.getLogger, names):
            restore.callback(setattr, logger, "disabled", logger.disabled)
            logger.disabled = True
        yield
