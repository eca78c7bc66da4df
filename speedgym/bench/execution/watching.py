"""What a caller hears of a run, and where its finished work is kept."""

import os
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from speedgym.model.episode import Progress


@dataclass(frozen=True)
class Watch:
    """`benchmark` explains each."""

    on_stage: Callable[[str], Progress] | None = None
    on_note: Callable[[str], None] | None = None
    keep: str | os.PathLike[str] | None = None
    resume: bool = False

    def __post_init__(self) -> None:
        if self.resume and self.keep is None:
            raise ValueError("--resume goes on from the rows kept in --report DIR; give that too.")

    def note(self, note: str | None) -> None:
        if self.on_note and note:
            self.on_note(note)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, after some rows were finished. `result` has those, and is marked as partial."""

    def __init__(self, result: Any) -> None:
        super().__init__()
        self.result = result


class Tally:
    """The work that is done, for the whole run's listener and the stage's. It never falls."""

    def __init__(self, total: float, progress: Progress | None) -> None:
        self._total, self._progress = total, progress
        self._stage: tuple[Progress, float, float] | None = None
        self._done, self._told, self._turn = 0.0, 0.0, threading.Lock()

    def begin_stage(self, progress: Progress, work: float) -> None:
        self._stage = progress, self._done, work

    def add(self, work: float) -> None:
        self._done += work
        self.tell(0.0)

    def tell(self, under_way: float) -> None:
        with self._turn:
            told = self._told = min(max(self._told, self._done + under_way), self._total)
            if self._progress:
                self._progress(told, self._total)
            if self._stage:
                progress, before, work = self._stage
                progress(min(told - before, work), work)

    def finish(self) -> None:
        """Sums of floats may fall a hair short."""
        if self._told < self._total:
            self.tell(self._total)
