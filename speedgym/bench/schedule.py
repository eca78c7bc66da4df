"""Playing every lane of a benchmark to its end."""

import contextlib
import itertools
from collections.abc import Sequence

from speedgym.bench.job_spool import JobSpool
from speedgym.bench.lanes import Lane
from speedgym.bench.play import Failure, Piece, Progress, play
from speedgym.bench.workers import Pool, WorkerDiedError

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

            def within_episode(done: float, total: float, lane: Lane = lane) -> None:
                self._tell(lane.episode_work * done / total)

            for task in lane.tasks(workers=1):
                self._take(play(task, within_episode))

    def play_in(self, pool: Pool) -> None:
        # The longest tasks go first, so that no worker is left alone with one at the end.
        lanes = sorted(self._lanes, key=lambda lane: -lane.episode_work)
        try:
            self._play_together(pool, lanes)
        except WorkerDiedError:
            # Nothing tells whose task it was, so the rest is played a lane at a time.
            for lane in lanes:
                try:
                    self._play_together(pool, [lane])
                except WorkerDiedError:
                    self._take(Failure(lane.number, None, _CRASH))

    def _play_together(self, pool: Pool, lanes: Sequence[Lane]) -> None:
        tasks = itertools.chain.from_iterable(lane.tasks(pool.size) for lane in lanes)
        with contextlib.closing(pool.play(tasks)) as results:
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
