"""Each job's results, kept on disk until they are exported as CSV."""

import contextlib
import tempfile
import weakref
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

import numpy as np

from speedgym.bench import wording
from speedgym.bench.cases import CasePlan
from speedgym.bench.metrics import Row
from speedgym.bench.play import TaskResult
from speedgym.bench.row_tasks import RowTasks
from speedgym.bench.tables import csv_text

COLUMNS = ("arrival", "completion", "flow_time", "energy")
_JOBS_AT_ONCE = 20_000


class JobSpool:
    """Takes episodes in any order, and writes them in order."""

    def __init__(self, plans: Sequence[CasePlan]) -> None:
        self._plans = plans
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._places: dict[tuple[int, str], list[tuple[int, int]]] = defaultdict(list)
        self._fault: OSError | None = None
        weakref.finalize(self, _discard, self._file)

    def put(self, row: RowTasks, result: TaskResult) -> None:
        if self._fault or not result.per_job:
            return
        try:
            self._places[row.case, row.player].append((result.episodes.start, self._file.tell()))
            np.save(self._file, [columns.shape[1] for columns in result.per_job])
            np.save(self._file, np.concatenate(result.per_job, axis=1))
        except OSError as error:  # a full disk must cost the export alone, not the benchmark
            self._fault = error

    def write_csv(self, rows: Sequence[Row], file: BinaryIO) -> None:
        """A line for each job under each of these rows, or each of its runs, a part at a time."""
        extra = max((plan.machine.job_results for plan in self._plans), key=len)
        header = "scenario", *self._plans[0].sweep, "agent", "episode", "job_id", *COLUMNS, *extra
        file.write(csv_text([header]).encode())
        for row in rows:
            blanks = [""] * (len(extra) - len(self._plans[row.case].machine.job_results))
            for run in [run.name for run in row.runs] if row.runs else [None]:
                player = wording.player(row.agent, run)
                names = row.scenario, *row.sweep.values(), player
                for episode, jobs in self._parts(row.case, player):
                    lines = csv_text((*names, episode, *job, *blanks) for job in jobs)
                    file.write(lines.encode("utf-8", errors="backslashreplace"))

    def _parts(self, case: int, agent: str) -> Iterator[tuple[int, Iterator[tuple[Any, ...]]]]:
        """An episode's number, and some of its jobs with their ids."""
        if self._fault:
            raise ValueError(
                f"the jobs' results could not be kept in {tempfile.gettempdir()} "
                f"({self._fault.strerror or self._fault}); make room there, or set TMPDIR."
            )
        ids_of = getattr(self._plans[case].scenario.workload, "job_ids", None)
        for first_episode, place in sorted(self._places[case, agent]):
            self._file.seek(place)
            counts, joined = np.load(self._file), np.load(self._file)
            episodes = np.split(joined, np.cumsum(counts)[:-1], axis=1)
            for number, columns in enumerate(episodes, first_episode):
                ids = ids_of(number) if ids_of else range(columns.shape[1])
                for first in range(0, len(ids), _JOBS_AT_ONCE):
                    part = slice(first, first + _JOBS_AT_ONCE)
                    yield number, zip(ids[part], *columns[:, part].tolist(), strict=True)


def _discard(file: Any) -> None:
    with contextlib.suppress(OSError):  # closing flushes, which fails on a full disk
        file.close()
