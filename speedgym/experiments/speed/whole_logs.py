"""How the bracket of a whole log grows, and how well two workers share it."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from speedgym.experiments.speed.processes import peak_memory
from speedgym.experiments.speed.timing import Measure
from speedgym.experiments.speed.what_if import FEW, MANY, write_log


def measure_brackets(rounds: int, rigid: bool) -> Iterator[Measure]:
    """One run of each, since they take minutes. The long one also gives the peak memory."""
    what = f"bracket, {MANY:,} {'rigid ' * rigid}jobs"
    with tempfile.TemporaryDirectory() as folder:
        many, few = (Path(folder, f"{count}.swf") for count in (MANY, FEW))
        write_log(many, MANY)
        write_log(few, FEW)
        _timed(what, few, rigid, workers=1)  # compiles
        short = _timed(what, few, rigid, workers=1)[0]
        long, memory = _timed(what, many, rigid, workers=1)
        shared = _timed(what, many, rigid, workers=2)[0]
    yield Measure(what, f"{FEW:,}", long / short, 12, True, f"{long:.0f} s against {short:.0f} s")
    yield from memory
    yield Measure(f"{what}, two workers", "one", long / shared, 1.6, detail=f"{shared:.0f} s")


def _timed(what: str, log: Path, rigid: bool, workers: int) -> tuple[float, list[Measure]]:
    """The wall time of the whole command."""
    flags = ["--agents", "equi", "--workers", str(workers), *["--rigid"] * rigid]
    began = time.perf_counter()
    memory = peak_memory(what, ["benchmark", "--trace", str(log), *flags])
    return time.perf_counter() - began, memory
