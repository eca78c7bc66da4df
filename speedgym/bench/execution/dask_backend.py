"""Dask distributed as a backend of joblib."""

import concurrent.futures
import contextlib
import logging
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import joblib
from joblib.externals.loky.process_executor import TerminatedWorkerError

from speedgym.support.extras import import_extra
from speedgym.version import __version__

CONNECT_SECONDS = 5.0
FIRST_WORKER_SECONDS = 10.0
NEXT_WORKER_SECONDS = 60.0
_POLL_SECONDS = 0.25


class DaskBackend(joblib.ParallelBackendBase):  # type: ignore[misc]
    """Hands joblib's tasks to a Dask client.

    joblib's own "dask" backend does not serve here. It plays everything on this machine if Dask's
    workers have one thread, and waits for ever on a task that the scheduler has given up.
    """

    supports_retrieve_callback = True

    def __init__(self, client: Any, address: str) -> None:
        super().__init__(nesting_level=0)
        self._client, self._address = client, address
        self._executor = client.get_executor(pure=False)
        self._pending: set[concurrent.futures.Future[Any]] = set()
        self._stop_watching = threading.Event()
        self._is_deserted = False
        self.threads = self._wait_for_threads()
        self._check_versions()

    def effective_n_jobs(self, n_jobs: int) -> int:
        return max(2, self.threads)  # at 1, joblib would not use the backend

    def submit(self, task: Callable[[], Any], callback: Any = None) -> Any:
        future = self._executor.submit(task)
        self._pending.add(future)
        future.add_done_callback(self._pending.discard)
        future.add_done_callback(callback)
        return future

    def retrieve_result_callback(self, future: concurrent.futures.Future[Any]) -> Any:
        from distributed import KilledWorker

        try:
            return future.result()
        except KilledWorker as error:
            raise TerminatedWorkerError from error  # as joblib's own processes do
        except (Exception, concurrent.futures.CancelledError) as error:
            raise self._lost(error) from error

    def abort_everything(self, ensure_ready: bool = True) -> None:
        for future in self._pending.copy():
            future.cancel()

    def start_call(self) -> None:
        self._stop_watching = threading.Event()
        threading.Thread(target=self._watch, args=[self._stop_watching], daemon=True).start()

    def stop_call(self) -> None:
        self._stop_watching.set()

    def _watch(self, stop: threading.Event) -> None:
        """Give up when every worker has gone and none has come back. Dask itself never would."""
        last_seen = time.monotonic()
        while not stop.wait(NEXT_WORKER_SECONDS / 20):
            with contextlib.suppress(Exception):  # a scheduler that has gone has no workers
                if self._client.nthreads():
                    last_seen = time.monotonic()
            if time.monotonic() - last_seen > NEXT_WORKER_SECONDS:
                self._is_deserted = True
                self.abort_everything()

    def _lost(self, error: BaseException) -> ValueError:
        if self._is_deserted:
            return self._no_worker(NEXT_WORKER_SECONDS)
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
            time.sleep(_POLL_SECONDS)
        return int(threads)

    def _check_versions(self) -> None:
        """Another version could give other digits, and a missing one a baffling error."""

        def installed_version() -> str:  # nested, so that it travels to where speedgym is not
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
def connect(scheduler: Any) -> Iterator[DaskBackend]:
    """The backend for a scheduler's address, or for a `distributed.Client`, which stays open."""
    distributed = import_extra("distributed", "cluster", "dask (--dask)")
    if isinstance(scheduler, distributed.Client):
        yield DaskBackend(scheduler, scheduler.scheduler.address)
        return
    _check_address(distributed, scheduler)
    with _quiet_logs(), contextlib.closing(_new_client(distributed, scheduler)) as client:
        yield DaskBackend(client, scheduler)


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
