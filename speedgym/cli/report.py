"""`speedgym report`."""

from pathlib import Path
from typing import Any

from speedgym.bench import BenchmarkResult
from speedgym.bench.result import JSON_FILE, load_result, prepare_report
from speedgym.cap_study import WhatIfResult
from speedgym.cli import commands, outputs
from speedgym.suite import ScoreResult


def run(options: commands.Report) -> None:
    result: Any = load_result(options.result, [BenchmarkResult, ScoreResult, WhatIfResult])
    folder = options.out or _own_folder(options.result)
    prepare_report(folder, "--out")
    outputs.show(result)
    outputs.write_report(result, folder)


def _own_folder(path: Path) -> Path:
    """A folder in which the report replaces no other result."""
    if path.is_dir():
        return path
    return path.parent if path.name == JSON_FILE else path.with_name(f"{path.stem}-report")
