"""Where the benchmark and what-if write: checked before the work, and each tried after it."""

import contextlib
import dataclasses
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, cast

from speedgym.bench.execution.watching import Interrupted
from speedgym.bench.results.stored_result import REPORT_FILES, Result, StoredResult, prepare_report
from speedgym.cli import terminal
from speedgym.cli.progress import Progress
from speedgym.support import files

AGENT_FAILED = 1
KEPT_FILE = "finished.sqlite"
_RESUME = "The same command with --resume goes on."
# These say where the work is done and where its result goes, and change no figure.
_NOT_IN_THE_COMMAND = ("workers", "dask", "json", "csv", "jobs_csv", "report", "resume")


def prepare(named: Iterable[str], report: Path | None, others: Mapping[str, Path | None]) -> None:
    """`named` are the words that may name an input, also as FILE@PERIOD or FILE:NAME."""
    inputs = [part for name in named for mark in ":@" for part in (name, *name.rpartition(mark))]
    taken = {os.path.realpath(name): "an input" for name in inputs if os.path.isfile(name)}  # noqa: PTH113
    single_files = [(option, path) for option, path in others.items() if path is not None]
    report_files = [("--report", report / name) for name in (*REPORT_FILES, KEPT_FILE) if report]
    for option, path in report_files + single_files:
        if other := taken.get(os.path.realpath(path)):
            raise ValueError(f"{path}: this is also {other}; give {option} another path.")
        taken[os.path.realpath(path)] = f"a file of {option}"
    for option, path in single_files:
        files.prepare_file(path, option)
    if report is not None:
        prepare_report(report, "--report")


def run_watched(work: Callable[..., Result], first_stage: str, options: Any) -> Result:
    """What `benchmark` or `what_if` gives, which after Ctrl-C may be partial."""
    keep = options.report and options.report / KEPT_FILE
    # What a user's file prints as it loads must not get into the JSON.
    with Progress(first_stage) as progress, contextlib.redirect_stdout(sys.stderr):
        try:
            hooks = {"on_stage": progress.stage, "on_note": terminal.tell}
            return work(keep=keep, resume=options.resume, **hooks)
        except Interrupted as interrupted:
            return cast(Result, interrupted.result)


def exit_status(result: Any, report: Path | None) -> int:
    """Once every output is written. The kept rows have then served, unless some are missing."""
    if result.partial:
        raise KeyboardInterrupt(_RESUME if report else "")
    if report:
        (report / KEPT_FILE).unlink(missing_ok=True)
    return AGENT_FAILED if result.failures else 0


@contextlib.contextmanager
def writing(result: StoredResult, report: Path | None, csv: Path | None) -> Iterator[None]:
    """On leaving, each is tried whatever became of the others: a full disk, or a closed pipe."""
    with contextlib.ExitStack() as outputs:  # it calls them from the last to the first
        if csv:
            outputs.callback(result.write_csv, csv)
        if report:
            outputs.callback(write_report, result, report)
        yield


def write_report(result: StoredResult, folder: Path) -> None:
    try:
        with Progress("drawing the report"):
            page = result.write_report(folder)
    except KeyboardInterrupt:
        raise KeyboardInterrupt(_RESUME if (folder / KEPT_FILE).exists() else "") from None
    terminal.tell(f"Report: {page}")


def flags(options: Any, defaults: Any) -> Iterator[str]:
    """Those of a command line that gives the same figures."""
    for name, value in vars(options).items():
        if name in _NOT_IN_THE_COMMAND or value == getattr(defaults, name):
            continue
        if dataclasses.is_dataclass(value):
            yield from flags(value, getattr(defaults, name))
            continue
        yield f"--{name.replace('_', '-')}"
        if not isinstance(value, bool):
            yield from map(str, value if isinstance(value, tuple | list) else [value])
