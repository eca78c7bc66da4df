"""`speedgym report`."""

from pathlib import Path
from typing import Any

from speedgym.bench import BenchmarkResult
from speedgym.bench.results.stored_result import JSON_FILE, load_result, prepare_report
from speedgym.cli import benchmark, terminal, what_if
from speedgym.cli.options.report import Options as Options
from speedgym.experiments.what_if import WhatIfResult


def run(options: Options) -> None:
    result: Any = load_result(options.result, [BenchmarkResult, WhatIfResult])
    folder = options.out or _own_folder(options.result)
    prepare_report(folder, "--out")
    with terminal.progress_bar("drawing the report"):
        page = result.write_report(folder)
    (what_if if isinstance(result, WhatIfResult) else benchmark).show(result, as_json=False)
    terminal.tell(f"Report: {page}")


def _own_folder(path: Path) -> Path:
    """A folder in which the report replaces no other result."""
    if path.is_dir():
        return path
    return path.parent if path.name == JSON_FILE else path.with_name(f"{path.stem}-report")
