"""Playing every lane of a benchmark to its end."""

import itertools
from collections.abc import Sequence

from speedgym.bench.execution.play import Failure, Piece, Progress, play
from speedgym.bench.execution.row_tasks import Lane
from speedgym.bench.execution.workers import Pool, WorkerDiedError
from speedgym.bench.results.job_spool import JobSpool

_CRASH = "its worker process died: the policy crashed it, or it ran out of memory."


class Schedule:
    """Hands out the lanes' tasks, and gives each result to its lane."""

    def __init__(
        self, lanes: Sequence[Lane], spool: JobSpool | None, progress: Progress | None
    ) -> None:
        self._lanes, self._spool, self._progress = lanes, spool, progress
        self._work = self._work_left = sum(lane.work for lane in lanes)

    def play_here(self) -> None:
        for lane in self._lanes:
            self._play_here(lane)

    def _play_here(self, lane: Lane) -> None:
        def within_episode(done: float, total: float) -> None:
            self._tell(lane.episode_work * done / total)

        for task in lane.tasks(workers=1):
            self._take(play(task, within_episode))

    def play_in(self, pool: Pool) -> None:
        # The longest tasks go first, so that no worker is left alone with one at the end.
        lanes = sorted(self._lanes, key=lambda lane: -lane.episode_work)
        # A whole log's reference is one long task, and only here can it show its progress.
        references = [lane for lane in lanes if lane.is_reference]
        is_one_task = sum(lane.point.episodes for lane in references) == 1
        kept_here = references if is_one_task and pool.is_local else []
        sent = [lane for lane in lanes if lane not in kept_here]
        try:
            self._play_together(pool, sent, kept_here)
        except WorkerDiedError:
            # Nothing tells whose task it was, so the rest is played a lane at a time.
            for lane in sent:
                try:
                    self._play_together(pool, [lane], kept_here)
                except WorkerDiedError:
                    self._take(Failure(lane.number, None, _CRASH))

    def _play_together(self, pool: Pool, sent: Sequence[Lane], kept_here: Sequence[Lane]) -> None:
        tasks = itertools.chain.from_iterable(lane.tasks(pool.size) for lane in sent)
        with pool.playing(tasks) as results:
            for lane in kept_here:
                self._play_here(lane)
            for result in results:
                self._take(result)

    def _take(self, result: Piece | Failure) -> None:
        lane = self._lanes[result.lane]
        before = lane.work_left
        if isinstance(result, Failure):
            lane.fail(result)
        else:
            lane.add(result)
            if self._spool and result.per_job:
                self._spool.put(lane.case, lane.name, result.episodes.start, result.per_job)
        self._work_left -= before - lane.work_left
        self._tell(0.0)

    def _tell(self, under_way: float) -> None:
        if self._progress:
            self._progress(min(self._work - self._work_left + under_way, self._work), self._work)
