"""Playing every row of a benchmark to its end: the agents' first, and then the reference's."""

import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

from speedgym.bench.execution import forecast, worker_progress
from speedgym.bench.execution.kept_work import KeptWork
from speedgym.bench.execution.play import COST, Failure, Result, Task, TaskResult, play
from speedgym.bench.execution.row_tasks import RowTasks
from speedgym.bench.execution.watching import Tally, Watch
from speedgym.bench.execution.workers import Pool, WorkerDiedError
from speedgym.bench.results import wording
from speedgym.bench.results.job_spool import JobSpool
from speedgym.bench.results.records import UNFINISHED
from speedgym.model.episode import Progress

_CRASH = "its worker process died: the policy crashed it, or it ran out of memory."
_SECONDS_WORTH_A_PREVIEW = 20

Tasks: TypeAlias = Callable[[RowTasks, int], Iterator[Task]]  # a row's, for so many workers


class Dispatcher:
    """Hands out the rows' tasks, and gives each result to its row, and then to `listener`.

    Attributes:
        is_interrupted: whether Ctrl-C ended `play`. The unfinished rows have then failed.
    """

    def __init__(
        self,
        rows: Sequence[RowTasks],
        spool: JobSpool | None,
        progress: Progress | None,
        listener: Callable[[RowTasks, TaskResult], None] | None = None,
        watch: Watch | None = None,
    ) -> None:
        self._rows, self._spool, self._listener = rows, spool, listener
        self._watch, self._tally = watch or Watch(), Tally(sum(row.work for row in rows), progress)
        self._is_heard = bool(progress or self._watch.on_stage)
        self._agents = [row for row in rows if not row.is_reference]
        self._references = [row for row in rows if row.is_reference]
        self._kept: KeptWork | None = None
        self._seconds_a_unit: float | None = None
        self.is_interrupted = False

    def play(self, pool: Pool | None, time_limit: float | None = None) -> None:
        """Play every row, in this process if there is no pool. `time_limit` is the reference's."""
        try:
            self._open_kept_work()
            seconds = self._foretell(pool, time_limit)
            self._play_stage("agents", self._agents, pool)
            if seconds > _SECONDS_WORTH_A_PREVIEW:
                self._preview()
            if time_limit is not None and (work := _work_left(self._references)):
                self._seconds_a_unit = time_limit * self._workers(pool) / work
            self._play_stage("bound and hindsight", self._references, pool)
            self._tally.finish()
        except KeyboardInterrupt:
            if not any(row.distribution for row in self._rows):
                raise
            self.is_interrupted = True
            for row in self._rows:
                if not row.is_finished:
                    row.fail(Failure(row.number, None, UNFINISHED))

    def _open_kept_work(self) -> None:
        if self._watch.keep is None:
            return
        kept = KeptWork(Path(self._watch.keep))
        held = kept.keys()
        found = [row for row in self._rows if row.key in held]
        if self._watch.resume:
            self._resume(kept, found, bool(held))
        elif found:
            self._watch.note(
                f"Starting afresh. {kept.path} has finished work of this run, and keeps it: "
                "Ctrl-C and --resume would go on from there."
            )
        self._kept = kept

    def _resume(self, kept: KeptWork, found: list[RowTasks], holds_rows: bool) -> None:
        if holds_rows and not found:
            raise ValueError(
                f"{kept.path} holds rows of other jobs, agents or settings. Add --resume to the "
                "very command that was stopped, or leave it out to start afresh."
            )
        for row in found:
            for result in kept.results(str(row.key), row.number):
                if not row.overlaps(result):  # a run that started afresh kept it a second time
                    self._take(result)
        done = sum(row.is_finished for row in found)
        self._watch.note(
            f"Going on: {done} of {len(self._rows)} rows were finished."
            if found
            else f"Nothing is kept in {kept.path}, so the run starts from the beginning."
        )

    def _workers(self, pool: Pool | None) -> int:
        """As many as the reference can keep busy."""
        pieces = sum(row.pieces for row in self._references)
        return max(min(pool.size, pieces), 1) if pool else 1

    def _foretell(self, pool: Pool | None, time_limit: float | None) -> float:
        """Warn of a long run. Returns the seconds that the reference may take."""
        players = min(pool.size, sum(row.pieces for row in self._agents)) if pool else 1
        agents = _work_left(self._agents) / forecast.UNITS_A_SECOND / players
        reference = _work_left(self._references) / forecast.UNITS_A_SECOND / self._workers(pool)
        reference = min(reference, time_limit or reference)
        heaviest = max(self._rows, key=lambda row: row.work_left).plan
        self._watch.note(forecast.warning(agents, reference, heaviest, pool is not None))
        return reference

    def _preview(self) -> None:
        for _, rows in itertools.groupby(self._agents, lambda row: row.case):
            played = [row for row in rows if row.failure is None]
            costs = (f"{row.player} {wording.figure(row.totals[:, COST].mean())}" for row in played)
            if played:
                plan = played[0].plan
                case = ", ".join(filter(None, [plan.scenario.name, wording.sweep(plan.sweep)]))
                self._watch.note(f"Costs on {case}: {'; '.join(costs)}.")

    def _play_stage(self, name: str, rows: list[RowTasks], pool: Pool | None) -> None:
        if not (rows := [row for row in rows if not row.is_finished]):
            return
        if self._watch.on_stage:
            self._tally.begin_stage(self._watch.on_stage(name), _work_left(rows))
        for tasks in RowTasks.stretch_tasks, RowTasks.tasks:
            if pool is None:
                for task in self._timed(tasks, rows, 1):
                    self._play_here(task)
            elif tasks is RowTasks.tasks or any(row.has_stretches for row in rows):
                self._play_in(pool, tasks, rows)

    def _timed(self, tasks: Tasks, rows: list[RowTasks], workers: int) -> Iterator[Task]:
        for task in itertools.chain.from_iterable(tasks(row, workers) for row in rows):
            share = self._seconds_a_unit
            yield task if share is None else dataclasses.replace(task, seconds=share * task.work)

    def _play_here(self, task: Task) -> None:
        self._take(play(task, lambda done, total: self._tally.tell(task.work * done / total)))

    def _play_in(self, pool: Pool, tasks: Tasks, rows: list[RowTasks]) -> None:
        # The longest tasks go first, so that no worker is left alone with one at the end.
        rows = sorted(rows, key=lambda row: -row.episode_work)
        try:
            self._play_together(pool, tasks, rows)
        except WorkerDiedError:
            # Nothing tells whose task it was, so the rest is played a row at a time.
            for row in rows:
                try:
                    self._play_together(pool, tasks, [row])
                except WorkerDiedError:
                    self._take(Failure(row.number, None, _CRASH))

    def _play_together(self, pool: Pool, tasks: Tasks, rows: list[RowTasks]) -> None:
        can_hear = pool.is_local and self._is_heard
        listening = worker_progress.listening(self._tally.tell)
        with (
            listening if can_hear else contextlib.nullcontext(play) as work,
            pool.running(work, self._timed(tasks, rows, pool.size)) as results,
        ):
            for result in results:
                self._take(result)

    def _take(self, result: Result) -> None:
        row = self._rows[result.row]
        before = row.work_left
        if isinstance(result, Failure):
            row.fail(result)
        else:
            self._keep(row, result)
            if isinstance(result, TaskResult):
                if self._spool and result.per_job:
                    self._spool.put(row.case, row.player, result.episodes.start, result.per_job)
                if self._listener:
                    self._listener(row, result)
            row.add(result)
        self._tally.add(before - row.work_left)

    def _keep(self, row: RowTasks, result: Result) -> None:
        if self._kept and row.key and not isinstance(result, Failure):
            try:
                self._kept.add(row.key, result)
            except ValueError as error:  # a full disk must not cost the run
                self._watch.note(str(error))
                self._kept = None


def _work_left(rows: Sequence[RowTasks]) -> float:
    return sum(row.work_left for row in rows)
