"""Running a benchmark or a what-if: its outputs are checked first, and each is tried after it."""

import contextlib
import dataclasses
import os
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from speedgym.bench.dispatch import Interrupted
from speedgym.bench.result import REPORT_FILES, Result, prepare_report
from speedgym.cli import commands, terminal
from speedgym.cli.parsing import command_line
from speedgym.cli.terminal import Progress
from speedgym.options.benchmark import RunOptions
from speedgym.options.flags import given
from speedgym.support import files

AGENT_FAILED = 1
CHECKPOINT_FILE = "finished.sqlite"
_RESUME = "The same command with --resume goes on."
# These say where the work is done and where its result goes, and change no figure.
_PLACES = {
    "jobs_csv",
    *(own.name for kind in (RunOptions, commands.Outputs) for own in dataclasses.fields(kind)),
}


def command(first_words: list[str], keywords: dict[str, Any]) -> str:
    """A command line that gives the same figures."""
    return command_line(first_words, {k: v for k, v in keywords.items() if k not in _PLACES})


def run(work: Callable[..., Result], first_stage: str, options: Any) -> int:
    """Do the work, and write and show its result, which after Ctrl-C is partial."""
    report, jobs_csv = options.report, vars(options).get("jobs_csv")
    _prepare(options, {"--csv": options.csv, "--jobs-csv": jobs_csv})
    # What a user's file prints as it loads must not get into the JSON.
    with Progress(first_stage) as progress, contextlib.redirect_stdout(sys.stderr):
        try:
            keep = report and report / CHECKPOINT_FILE
            result: Any = work(keep=keep, on_stage=progress.stage, on_note=terminal.tell)
        except Interrupted as interrupted:
            result = interrupted.result
    # Last first, and each whatever became of the others: a full disk, or a closed pipe.
    with contextlib.ExitStack() as outputs:
        if jobs_csv:
            outputs.callback(result.write_jobs_csv, jobs_csv)
        if options.csv:
            outputs.callback(result.write_csv, options.csv)
        if report:
            outputs.callback(write_report, result, report)
        show(result, options.json)
    if result.partial:
        raise KeyboardInterrupt(_RESUME if report else "")
    if result.checkpoint:
        result.checkpoint.discard()
    return AGENT_FAILED if result.failures else 0


def _prepare(options: Any, single: dict[str, Path | None]) -> None:
    """No output may replace an input, which a word may also name as FILE@PERIOD or FILE:NAME."""
    named = _words([value for name, value in given(options).items() if name not in _PLACES])
    inputs = [part for name in named for mark in ":@" for part in (name, *name.rpartition(mark))]
    taken = {os.path.realpath(name): "an input" for name in inputs if os.path.isfile(name)}  # noqa: PTH113
    single_files = [(option, path) for option, path in single.items() if path is not None]
    names = (*REPORT_FILES, CHECKPOINT_FILE) if options.report else ()
    for option, path in [*(("--report", options.report / name) for name in names), *single_files]:
        if other := taken.get(os.path.realpath(path)):
            raise ValueError(f"{path}: this is also {other}; give {option} another path.")
        taken[os.path.realpath(path)] = f"a file of {option}"
    for option, path in single_files:
        files.prepare_file(path, option)
    if options.report:
        prepare_report(options.report, "--report")


def _words(values: Iterable[Any]) -> Iterable[str]:
    for value in values:
        yield from _words(value) if isinstance(value, list | tuple) else [str(value)]


def show(result: Result, as_json: bool = False) -> None:
    if as_json:
        terminal.print_json(result.to_dict())
        for note in result.side_notes():
            terminal.tell(note)
    else:
        print(result.as_text(terminal.screen_width()))
    sys.stdout.flush()
    for sentence in result.failure_sentences():
        terminal.tell(f"speedgym: {sentence}")


def write_report(result: Result, folder: Path) -> None:
    try:
        with Progress("drawing the report"):
            page = result.write_report(folder)
    except KeyboardInterrupt:
        raise KeyboardInterrupt(_RESUME if result.checkpoint else "") from None
    terminal.tell(f"Report: {page}")
