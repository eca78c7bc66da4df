"""Playing every row of a benchmark to its end."""

import itertools
from collections.abc import Callable, Sequence

from speedgym.bench.execution.play import Failure, TaskResult, play
from speedgym.bench.execution.row_tasks import RowTasks
from speedgym.bench.execution.workers import Pool, WorkerDiedError
from speedgym.bench.results.job_spool import JobSpool
from speedgym.model.episode import Progress

_CRASH = "its worker process died: the policy crashed it, or it ran out of memory."


class Dispatcher:
    """Hands out the rows' tasks, and gives each result to its row, and then to `listener`."""

    def __init__(
        self,
        rows: Sequence[RowTasks],
        spool: JobSpool | None,
        progress: Progress | None,
        listener: Callable[[RowTasks, TaskResult], None] | None = None,
    ) -> None:
        self._listener = listener
        self._rows, self._spool, self._progress = rows, spool, progress
        self._work = self._work_left = sum(row.work for row in rows)

    def play(self, pool: Pool | None) -> None:
        """Play every row, in this process if there is no pool."""
        if pool is not None:
            return self._play_in(pool)
        for row in self._rows:
            self._play_here(row)

    def _play_here(self, row: RowTasks) -> None:
        for task in row.tasks(workers=1):
            self._take(play(task, lambda done, total: self._tell(row.episode_work * done / total)))

    def _play_in(self, pool: Pool) -> None:
        # The longest tasks go first, so that no worker is left alone with one at the end.
        rows = sorted(self._rows, key=lambda row: -row.episode_work)
        # A whole log's reference is one long task, and only here can it show its progress.
        references = [row for row in rows if row.is_reference]
        is_one_task = sum(row.plan.episodes for row in references) == 1
        kept_here = references if is_one_task and pool.is_local else []
        sent = [row for row in rows if row not in kept_here]
        try:
            self._play_together(pool, sent, kept_here)
        except WorkerDiedError:
            # Nothing tells whose task it was, so the rest is played a row at a time.
            for row in sent:
                try:
                    self._play_together(pool, [row], kept_here)
                except WorkerDiedError:
                    self._take(Failure(row.number, None, _CRASH))

    def _play_together(self, pool: Pool, sent: list[RowTasks], kept_here: list[RowTasks]) -> None:
        tasks = itertools.chain.from_iterable(row.tasks(pool.size) for row in sent)
        with pool.running(play, tasks) as results:
            for row in kept_here:
                self._play_here(row)
            for result in results:
                self._take(result)

    def _take(self, result: TaskResult | Failure) -> None:
        row = self._rows[result.row]
        before = row.work_left
        if isinstance(result, Failure):
            row.fail(result)
        else:
            row.add(result)
            if self._spool and result.per_job:
                self._spool.put(row.case, row.player, result.episodes.start, result.per_job)
            if self._listener:
                self._listener(row, result)
        self._work_left -= before - row.work_left
        self._tell(0.0)

    def _tell(self, under_way: float) -> None:
        if self._progress:
            self._progress(min(self._work - self._work_left + under_way, self._work), self._work)
