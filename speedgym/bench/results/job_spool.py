"""Each job's results, kept on disk until they are exported."""

import contextlib
import tempfile
import weakref
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from speedgym.support.arrays import FloatArray

COLUMNS = ("arrival", "completion", "flow_time", "energy")
MACHINE_COLUMNS = ("wait", "restarts")


class JobSpool:
    """Takes episodes in any order, and gives them back in order.

    Args:
        job_ids: for each case, a function from an episode's number to its jobs' ids, or None.
    """

    def __init__(self, job_ids: Sequence[Callable[[int], Any] | None]) -> None:
        self._job_ids = job_ids
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._places: dict[tuple[int, str], list[tuple[int, int]]] = defaultdict(list)
        self._fault: OSError | None = None
        weakref.finalize(self, _discard, self._file)

    def put(self, case: int, agent: str, first_episode: int, episodes: list[FloatArray]) -> None:
        """Keep consecutive episodes, each with a row for the COLUMNS, and any MACHINE_COLUMNS."""
        if self._fault:
            return
        try:
            self._places[case, agent].append((first_episode, self._file.tell()))
            np.save(self._file, [columns.shape[1] for columns in episodes])
            np.save(self._file, np.concatenate(episodes, axis=1))
        except OSError as error:  # a full disk must cost the export alone, not the benchmark
            self._fault = error

    def episodes(self, case: int, agent: str) -> Iterator[tuple[int, Sequence[Any], FloatArray]]:
        """Each episode's number, its jobs' ids, and their columns."""
        if self._fault:
            raise ValueError(
                f"the jobs' results could not be kept in {tempfile.gettempdir()} "
                f"({self._fault.strerror or self._fault}); make room there, or set TMPDIR."
            )
        ids_of = self._job_ids[case]
        for first_episode, place in sorted(self._places[case, agent]):
            self._file.seek(place)
            counts, joined = np.load(self._file), np.load(self._file)
            episodes = np.split(joined, np.cumsum(counts)[:-1], axis=1)
            for number, columns in enumerate(episodes, first_episode):
                yield number, ids_of(number) if ids_of else range(columns.shape[1]), columns


def _discard(file: Any) -> None:
    with contextlib.suppress(OSError):  # closing flushes, which fails on a full disk
        file.close()
