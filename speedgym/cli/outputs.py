"""Where the benchmark and what-if write: checked before the work, and each tried after it."""

import contextlib
import dataclasses
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from speedgym.bench.results.stored_result import REPORT_FILES, StoredResult, prepare_report
from speedgym.cli import terminal
from speedgym.support import files

AGENT_FAILED = 1
# These say where the work is done and where its result goes, and change no figure.
_NOT_IN_THE_COMMAND = ("workers", "dask", "json", "csv", "jobs_csv", "report", "resume")


def prepare(named: Iterable[str], report: Path | None, others: Mapping[str, Path | None]) -> None:
    """`named` are the words that may name an input, also as FILE@PERIOD or FILE:NAME."""
    inputs = [part for name in named for mark in ":@" for part in (name, *name.rpartition(mark))]
    taken = {os.path.realpath(name): "an input" for name in inputs if os.path.isfile(name)}  # noqa: PTH113
    single_files = [(option, path) for option, path in others.items() if path is not None]
    report_files = [("--report", report / name) for name in REPORT_FILES if report]
    for option, path in report_files + single_files:
        if other := taken.get(os.path.realpath(path)):
            raise ValueError(f"{path}: this is also {other}; give {option} another path.")
        taken[os.path.realpath(path)] = f"a file of {option}"
    for option, path in single_files:
        files.prepare_file(path, option)
    if report is not None:
        prepare_report(report, "--report")


@contextlib.contextmanager
def writing(result: StoredResult, report: Path | None, csv: Path | None) -> Iterator[None]:
    """On leaving, each is tried whatever became of the others: a full disk, or a closed pipe."""
    with contextlib.ExitStack() as outputs:  # it calls them from the last to the first
        if csv:
            outputs.callback(result.write_csv, csv)
        if report:
            outputs.callback(lambda: terminal.tell(f"Report: {result.write_report(report)}"))
        yield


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
