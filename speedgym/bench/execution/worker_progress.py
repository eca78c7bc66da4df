"""How far this machine's workers are with their long tasks. Each tells by a file of its own."""

import contextlib
import functools
import os
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from speedgym.bench.execution.play import Result, Task, play

_SECONDS = 0.25


@contextlib.contextmanager
def listening(hear: Callable[[float], None]) -> Iterator[Callable[[Task], Result]]:
    """Yields what workers should run. From another thread, `hear` gets the work under way."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        stop = threading.Event()

        def listen() -> None:
            while not stop.wait(_SECONDS):
                with contextlib.suppress(OSError, ValueError):  # one is being written
                    hear(sum(float(file.read_bytes()) for file in Path(folder).iterdir()))

        listener = threading.Thread(target=listen, daemon=True)
        listener.start()
        try:
            yield functools.partial(_play_and_tell, folder)
        finally:
            stop.set()
            listener.join()


def _play_and_tell(folder: str, task: Task) -> Result:
    file, last_told = Path(folder, str(os.getpid())), time.monotonic()

    def tell(done: float, total: float) -> None:
        nonlocal last_told
        if time.monotonic() - last_told > _SECONDS:
            last_told = time.monotonic()
            with contextlib.suppress(OSError):
                file.write_text(str(task.work * done / total))

    result = play(task, tell)
    with contextlib.suppress(OSError):
        file.unlink()
    return result
