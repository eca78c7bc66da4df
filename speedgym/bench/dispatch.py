"""Playing every row of a run to its end: the agents' first, and then the reference's."""

import contextlib
import dataclasses
import functools
import itertools
import os
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from speedgym.bench import wording
from speedgym.bench.cases import CasePlan, Conditions
from speedgym.bench.checkpoint import Checkpoint, DamagedError
from speedgym.bench.metrics import column
from speedgym.bench.play import Failure, Result, Task, TaskResult, play
from speedgym.bench.pools import POLL_SECONDS, Pool, WorkerDiedError
from speedgym.bench.result import UNFINISHED, Kind
from speedgym.bench.row_agents import HINDSIGHT, RowAgent
from speedgym.bench.row_tasks import UNITS_A_SECOND, RowTasks
from speedgym.model.episode import Progress
from speedgym.options.benchmark import RunOptions
from speedgym.support.text import spoken_time

_CRASH = "its worker process died: the policy crashed it, or it ran out of memory."
_SECONDS_WORTH_A_PREVIEW, _SECONDS_WORTH_A_WARNING = 20, 600
_OVERLOAD = 500  # jobs queued

Tasks: TypeAlias = Callable[[RowTasks, int], Iterator[Task]]  # a row's, for so many workers


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, after some rows were finished. `result` has those, and is marked as partial."""

    def __init__(self, result: Any) -> None:
        super().__init__()
        self.result = result


class Dispatcher:
    """Hands out the rows' tasks, in this process if there is no pool, and takes their results.

    Attributes:
        rows: for each case, its agents' and then the reference's.
    """

    def __init__(
        self,
        plans: Sequence[CasePlan],
        row_agents: Sequence[RowAgent],
        conditions: Conditions,
        options: RunOptions,
        pool: Pool | None,
    ) -> None:
        if options.resume and options.keep is None:
            raise ValueError("--resume goes on from the rows kept in --report DIR; give that too.")
        self.rows: list[RowTasks] = []
        for case, plan in enumerate(plans):
            players = [(each.name, *run) for each in row_agents for run in each.runs[case].items()]
            for player in *players, *[(HINDSIGHT, None, None)] * (conditions.effort is not None):
                self.rows.append(
                    RowTasks(len(self.rows), case, plan, *player, conditions, bool(pool))
                )
        self._conditions, self._options, self._pool = conditions, options, pool
        self._agents = [row for row in self.rows if not row.is_reference]
        self._references = [row for row in self.rows if row.is_reference]
        self._work, self._done, self._shown = _work_left(self.rows), 0.0, 0.0
        self._stage: tuple[Progress, float, float] | None = None  # its listener, start and work
        self._checkpoint: Checkpoint | None = None
        self._seconds_a_unit: float | None = None
        self._is_keeping = self.is_interrupted = False

    def play(self, listener: Callable[[RowTasks, TaskResult], None] | None = None) -> None:
        """Play every row. After Ctrl-C, the unfinished ones have failed."""
        self._listener, time_limit = listener, self._conditions.time_limit
        try:
            if self._options.keep is not None:
                self._open_checkpoint()
            seconds = self._estimate()
            self._play_stage("agents", self._agents)
            if seconds > _SECONDS_WORTH_A_PREVIEW:
                self._preview()
            if time_limit is not None and (work := _work_left(self._references)):
                self._seconds_a_unit = time_limit * self._workers(self._references) / work
            self._play_stage("bound and hindsight", self._references)
            if self._shown < self._work:  # sums of floats may fall a hair short
                self._report(self._work)
        except KeyboardInterrupt:
            if not any(row.distribution for row in self.rows):
                raise
            self.is_interrupted = True
            for row in self.rows:
                if not row.is_finished:
                    row.fail(Failure(row.number, None, UNFINISHED))

    def finish(self, result: Kind, **left_on_disk: Any) -> Kind:
        """The result of the rows, or after Ctrl-C an `Interrupted` that holds it."""
        vars(result).update(left_on_disk, checkpoint=self._checkpoint, partial=self.is_interrupted)
        if self.is_interrupted:
            raise Interrupted(result)
        return result

    def _note(self, note: str) -> None:
        if self._options.on_note:
            self._options.on_note(note)

    def _open_checkpoint(self) -> None:
        path = Path(self._options.keep)
        try:
            kept = Checkpoint(path, self.rows, self._conditions)
        except DamagedError as error:
            names = (Path(f"{path}.damaged-{number}") for number in itertools.count(1))
            aside = path.rename(next(name for name in names if not name.exists()))
            self._note(f"{error}, and was moved to {aside}.")
            kept = Checkpoint(path, self.rows, self._conditions)
        self._checkpoint = kept
        if self._options.resume:
            self._resume(kept)
        elif kept.found:
            self._note(
                f"Starting afresh. {kept.path} has finished work of this run, and keeps it: "
                "Ctrl-C and --resume would go on from there."
            )
        self._is_keeping = True

    def _resume(self, kept: Checkpoint) -> None:
        if kept.holds_others and not kept.found and not kept.holds_unchecked:
            raise ValueError(
                f"{kept.path} holds rows of other jobs, agents or settings. Add --resume to the "
                "very command that was stopped, or leave it out to start afresh."
            )
        kept.take_over()
        for row in kept.found:
            for result in kept.results(row):
                if not row.overlaps(result):  # a run that started afresh kept it a second time
                    self._take(result)
        done = sum(row.is_finished for row in kept.found)
        cause = (
            "The work in {} cannot be checked" if kept.holds_unchecked else "Nothing is kept in {}"
        )
        self._note(
            f"Going on: {done} of {len(self.rows)} rows were finished."
            if kept.found
            else f"{cause.format(kept.path)}, so the run starts from the beginning."
        )

    def _workers(self, rows: list[RowTasks]) -> int:
        """As many as these rows can keep busy."""
        return max(min(self._pool.size, sum(row.pieces for row in rows)), 1) if self._pool else 1

    def _estimate(self) -> float:
        """Warn of a long run. Returns the seconds that the reference may take."""
        agents, reference = (
            _work_left(rows) / UNITS_A_SECOND / self._workers(rows)
            for rows in (self._agents, self._references)
        )
        reference = min(reference, self._conditions.time_limit or reference)
        if agents + reference >= _SECONDS_WORTH_A_WARNING:
            heaviest = max(self.rows, key=lambda row: row.work_left).plan
            self._note(_warning(agents, reference, heaviest, bool(self._pool)))
        return reference

    def _preview(self) -> None:
        sound = (row for row in self._agents if row.failure is None)
        for label, rows in itertools.groupby(sound, lambda row: row.plan.label):
            costs = (f"{r.player} {wording.figure(column(r.totals, 'cost').mean())}" for r in rows)
            self._note(f"Costs on {label}: {'; '.join(costs)}.")

    def _report(self, under_way: float = 0.0) -> None:
        """The work that is done, to the whole run's listener and the stage's. It never falls."""
        self._shown = min(max(self._shown, self._done + under_way), self._work)
        if self._options.progress:
            self._options.progress(self._shown, self._work)
        if self._stage:
            progress, before, work = self._stage
            progress(min(self._shown - before, work), work)

    def _play_stage(self, name: str, rows: list[RowTasks]) -> None:
        if not (rows := [row for row in rows if not row.is_finished]):
            return
        if self._options.on_stage:
            self._stage = self._options.on_stage(name), self._done, _work_left(rows)
        for tasks in RowTasks.stretch_tasks, RowTasks.tasks:
            if self._pool:
                self._play_in(self._pool, tasks, rows)
            else:
                for task in self._timed(tasks, rows, 1):
                    self._take(play(task, self._report))

    def _timed(self, tasks: Tasks, rows: list[RowTasks], workers: int) -> Iterator[Task]:
        for task in itertools.chain.from_iterable(tasks(row, workers) for row in rows):
            share = self._seconds_a_unit
            yield task if share is None else dataclasses.replace(task, seconds=share * task.work)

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
        """Each local worker writes how far it is with its task into a file of its own."""
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:

            def read_progress() -> None:
                with contextlib.suppress(OSError, ValueError):  # one is being written
                    self._report(sum(float(file.read_bytes()) for file in Path(folder).iterdir()))

            work = functools.partial(_play_and_write, folder) if pool.is_local else play
            with pool.running(work, self._timed(tasks, rows, pool.size), read_progress) as results:
                for result in results:
                    self._take(result)

    def _take(self, result: Result) -> None:
        row = self.rows[result.row]
        before = row.work_left
        if isinstance(result, Failure):
            row.fail(result)
        else:
            try:
                if self._checkpoint and self._is_keeping:
                    self._checkpoint.add(result)
            except ValueError as error:  # a full disk must not cost the run
                self._note(str(error))
                self._is_keeping = False
            if self._listener and isinstance(result, TaskResult):
                self._listener(row, result)
            row.add(result)
        self._done += before - row.work_left
        self._report()


def _work_left(rows: Sequence[RowTasks]) -> float:
    return sum(row.work_left for row in rows)


def _play_and_write(folder: str, task: Task) -> Result:
    file, written_at = Path(folder, str(os.getpid())), time.monotonic()

    def write(work: float) -> None:
        nonlocal written_at
        if time.monotonic() - written_at > POLL_SECONDS:
            written_at = time.monotonic()
            with contextlib.suppress(OSError):
                file.write_text(str(work))

    result = play(task, write)
    with contextlib.suppress(OSError):
        file.unlink()
    return result


def _warning(agents: float, reference: float, heaviest: CasePlan, has_workers: bool) -> str:
    """From the seconds that the agents' rows and the reference will take."""
    cause = f"there are {heaviest.episodes * heaviest.typical_jobs:,} jobs to play"
    ways = [] if has_workers else ["--workers shares it out"]
    if heaviest.queue > _OVERLOAD:
        cause = (
            f"the jobs overload the machine: about {float(f'{heaviest.queue:.2g}'):,.0f} are "
            "queued at a time, and every event touches them all"
        )
        ways.insert(0, "a higher budget or cap, or a shorter log, avoids that")
    if reference > agents:
        ways.append(
            "most of it is the bound and hindsight, which --time-limit 5min shortens, and "
            "--no-reference leaves out"
        )
    way_out = "; ".join(ways or ["fewer agents or episodes shorten it"])
    return (
        f"This will take very roughly {spoken_time(agents + reference)}, since {cause}. "
        f"{way_out[0].upper()}{way_out[1:]}."
    )
