"""`speedgym report`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tyro

from speedgym.bench import BenchmarkResult
from speedgym.bench.results.stored_result import JSON_FILE, load_result, prepare_report
from speedgym.cli import benchmark, terminal, what_if
from speedgym.experiments.what_if import WhatIfResult


@dataclass
class Options:
    """Draw the saved result of a benchmark or a what-if again, without playing anything.

    Example: speedgym report out/result.json --out again
    """

    result: tyro.conf.Positional[Path] = Path()
    """A report's folder or its result.json, or the saved output of --json."""
    out: Path | None = None
    """The report's folder. Without this: that of a result.json, or one named after the file."""


def run(options: Options) -> None:
    result: Any = load_result(options.result, [BenchmarkResult, WhatIfResult])
    folder = options.out or _own_folder(options.result)
    prepare_report(folder, "--out")
    page = result.write_report(folder)
    (what_if if isinstance(result, WhatIfResult) else benchmark).show(result, as_json=False)
    terminal.tell(f"Report: {page}")


def _own_folder(path: Path) -> Path:
    """A folder in which the report replaces no other result."""
    if path.is_dir():
        return path
    return path.parent if path.name == JSON_FILE else path.with_name(f"{path.stem}-report")
