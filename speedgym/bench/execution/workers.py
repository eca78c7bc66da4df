"""Where tasks are run: in this process, in several, or on Dask."""

import contextlib
import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from speedgym.model import checks

MOST_WORKERS = 1024
_IDLE_SECONDS = 30


class WorkerDiedError(RuntimeError):
    """A worker's process ended in the middle of a task."""


@dataclass(frozen=True)
class Pool:
    """`size` workers behind joblib. `options` are those of `joblib.Parallel`."""

    size: int
    options: dict[str, Any]
    is_local: bool

    @contextlib.contextmanager
    def running(self, work: Callable[[Any], Any], tasks: Iterable[Any]) -> Iterator[Iterator[Any]]:
        """Yields each `work(task)` as it is done, in any order. Leaving stops the work."""
        import joblib
        from joblib.externals.loky.process_executor import TerminatedWorkerError

        parallel = joblib.Parallel(
            self.size, return_as="generator_unordered", batch_size=1, **self.options
        )
        try:
            with _starting_workers() if self.is_local else contextlib.nullcontext():
                results = parallel(joblib.delayed(work)(task) for task in tasks)
            try:
                yield results
            finally:
                with warnings.catch_warnings(action="ignore"):  # that tasks were cancelled
                    results.close()
        except TerminatedWorkerError as error:
            raise WorkerDiedError from error


@contextlib.contextmanager
def _starting_workers() -> Iterator[None]:
    """They inherit a blocked SIGINT, since Ctrl-C may come during their first imports."""
    if sys.platform == "win32":
        yield
        return
    from multiprocessing import resource_tracker

    from joblib.externals.loky.backend import resource_tracker as lokys_tracker

    for tracker in resource_tracker, lokys_tracker:
        tracker.ensure_running()  # to start one would unblock the signal
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def check_workers(workers: int, dask: Any) -> int:
    """The number of local processes that `workers` asks for: -1 is one for each core."""
    if workers == -1:
        import joblib

        workers = joblib.cpu_count()
    count = checks.whole_number("workers", workers, most=MOST_WORKERS)
    if dask is not None and count > 1:
        raise ValueError(
            "workers and dask are both given; choose local processes (--workers) or Dask (--dask)."
        )
    return count


@contextlib.contextmanager
def open_pool(workers: int, dask: Any) -> Iterator[Pool | None]:
    """The pool to run tasks in, or None to run them in this process."""
    if dask is not None:
        from speedgym.bench.execution.dask_backend import connect

        with connect(dask) as backend:
            # Plenty of tasks wait at the scheduler, for workers that join later.
            waiting = max(4 * backend.threads, 256)
            yield Pool(backend.threads, {"backend": backend, "pre_dispatch": waiting}, False)
    elif workers > 1:
        # Each process takes 200 MB, and many more of them than cores would only fill the memory.
        yield Pool(min(workers, 4 * (os.cpu_count() or 1)), _LOCAL_OPTIONS, True)
    else:
        yield None


# Ctrl-C reaches the whole process group. The workers leave it to this process, which ends them.
_LOCAL_OPTIONS = {
    "backend": "loky",
    "max_nbytes": None,  # tasks go through pipes, so no temporary folder can fill up
    "idle_worker_timeout": _IDLE_SECONDS,
    "initializer": signal.signal,
    "initargs": (signal.SIGINT, signal.SIG_IGN),
}
