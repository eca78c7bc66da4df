"""What commands print with. Results go to standard output, and progress to standard error."""

import bisect
import json
import sys
import threading
import time
from collections.abc import Callable
from typing import Any, Self

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from speedgym.support.text import exact_time, printable, spoken_time

_WIDTH_OF_A_FILE = 160


def console(stderr: bool = False) -> Console:
    """A console that reads no markup, so that a name such as `[bold]` stays text."""
    is_terminal = (sys.stderr if stderr else sys.stdout).isatty()
    width = None if is_terminal else _WIDTH_OF_A_FILE
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, width=width)


def screen_width() -> int | None:
    """That of standard output, if it is a terminal."""
    screen = console()
    return screen.width if screen.is_terminal else None


def tell(message: str) -> None:
    """One line of progress or advice, on standard error."""
    print(printable(message), file=sys.stderr, flush=True)


def print_json(document: Any) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


QUIET_SECONDS, LONGEST_QUIET = 4.0, 60.0  # between lines, at first and in a long run
_SAMPLE_SECONDS = 0.2
_LEAST_TO_JUDGE = 2.0  # seconds of work that an estimate needs


class Stage:
    """One part of a run, and how long it has left."""

    def __init__(self, name: str) -> None:
        self.name = printable(name)
        self.part: float | None = None
        self._samples: list[tuple[float, float]] = []

    def update(self, done: float, total: float) -> None:
        self.part, now = done / total if total else 1.0, time.monotonic()
        if not self._samples or now - self._samples[-1][0] > _SAMPLE_SECONDS:
            self._samples.append((now, self.part))

    def seconds_left(self) -> float | None:
        """At the pace of the latter half so far, which leaves out compiling and a quick start."""
        now = time.monotonic()
        if self.part is None or not self._samples or now - self._samples[0][0] < _LEAST_TO_JUDGE:
            return None
        halfway = bisect.bisect(self._samples, ((self._samples[0][0] + now) / 2,)) - 1
        then, before = self._samples[halfway]
        return (1 - self.part) * (now - then) / (self.part - before) if self.part > before else None

    def words(self, seconds: float) -> str:
        so_far = f"{exact_time(seconds)} so far"
        if not self.part:
            return so_far
        left = self.seconds_left()
        rest = "" if left is None else f", about {spoken_time(left)} left"
        return f"{self.part:.{1 if self.part < 0.1 else 0}%} done, {so_far}{rest}"


class Progress:
    """A context that shows the latest stage, whether or not the work has anything to tell."""

    def __init__(self, name: str) -> None:
        self._stage, self._began, self._stop = Stage(name), time.monotonic(), threading.Event()
        self._stream = sys.stderr
        self._live: Live | None = None

    def stage(self, name: str) -> Callable[[float, float], None]:
        self._stage = Stage(name)
        return self._stage.update

    def __call__(self, done: float, total: float) -> None:
        self._stage.update(done, total)

    def __enter__(self) -> Self:
        if self._stream.isatty():
            screen = Console(file=self._stream, markup=False, emoji=False, highlight=False)
            options: Any = {"transient": True, "redirect_stdout": False}
            self._live = Live(console=screen, get_renderable=self._bar, **options)
            self._live.start(refresh=True)
        else:
            threading.Thread(target=self._post_lines, daemon=True).start()
        return self

    def __exit__(self, *_: Any) -> None:
        self._stop.set()
        if self._live:
            self._live.stop()

    def _seconds(self) -> float:
        return time.monotonic() - self._began

    def _bar(self) -> Table:
        stage, line = self._stage, Table.grid(padding=(0, 1))
        bar = ProgressBar(1, stage.part or 0, width=16, pulse=not stage.part)
        line.add_row(Text(stage.name), bar, Text(stage.words(self._seconds())))
        return line

    def _post_lines(self) -> None:
        quiet = QUIET_SECONDS * 0.75  # the imports before were silent too
        while not self._stop.wait(quiet):
            stage, quiet = self._stage, min(max(QUIET_SECONDS, self._seconds() / 20), LONGEST_QUIET)
            print(f"{stage.name}: {stage.words(self._seconds())}.", file=self._stream, flush=True)
