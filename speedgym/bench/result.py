"""A benchmark's result: to print, to export, to save and to load again."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar

from speedgym.bench.results import export, tables, text_tables
from speedgym.bench.results.job_spool import JobSpool
from speedgym.bench.results.records import ResultRecord, Row
from speedgym.bench.results.storage import DamagedError
from speedgym.bench.results.stored_result import (  # noqa: F401 (a release had all of these here)
    CSV_FILE,
    JSON_FILE,
    PAGE_FILE,
    REPORT_FILES,
    StoredResult,
    prepare_report,
)
from speedgym.model.piecewise import Piecewise
from speedgym.support import files
from speedgym.support.safe_text import printable

FORMAT, VERSION = "speedgym-benchmark", 3


@dataclass(frozen=True)
class BenchmarkResult(ResultRecord, StoredResult):
    """What `benchmark` found; `ResultRecord` lists its attributes. `print` gives its table."""

    FORMAT: ClassVar[str] = FORMAT
    VERSION: ClassVar[int] = VERSION
    COMMAND: ClassVar[str] = "benchmark"

    _jobs: JobSpool | None = field(default=None, repr=False, compare=False)

    def __str__(self) -> str:
        failures = map(printable, tables.failure_sentences(self))
        return "\n".join([text_tables.as_text(self), *failures])

    def write_jobs_csv(self, path: str | os.PathLike[str]) -> None:
        """Write each job's arrival, completion, flow time and energy under each agent."""
        if self._jobs is None:
            raise ValueError(
                "this result has totals only; run the benchmark with per_job=True (--jobs-csv)."
            )
        files.prepare_file(Path(path), "path")
        with files.replacing(Path(path)) as file:
            export.write_jobs_csv(self, self._jobs, file)

    def _csv(self) -> str:
        return export.table_csv(self)

    def _page(self) -> str:
        from speedgym.bench.report.page import render_page

        return render_page(self)

    def _check(self) -> None:
        _check_consistency(self)


def _check_consistency(result: BenchmarkResult) -> None:
    rows = [*result.results, *(reference.hindsight for reference in result.reference)]
    numbers = list(range(len(result.cases)))
    agents = [[row.agent for row in result.results if row.case == case] for case in numbers]
    references = [(reference.case, reference.hindsight.case) for reference in result.reference]
    requirements = {
        "a row belongs to no case": all(row.case in numbers for row in rows),
        "the cases differ in agents": bool(agents and agents[0])
        and all(names == agents[0] for names in agents),
        "the cases differ in what is swept": len({tuple(case.sweep) for case in result.cases}) == 1,
        "a case has no reference": references in ([], [(case, case) for case in numbers]),
        "a row lacks figures": all(row.error is not None or _has_figures(row) for row in rows),
        "a learning curve is cut off": all(
            len(curve.steps) == len(curve.costs) == len(curve.band or curve.steps)
            for curve in result.learning_curves
        ),
    }
    for fault, holds in requirements.items():
        if not holds:
            raise DamagedError(fault)
    for case in result.cases:
        for level in case.power_budget, case.energy_weight:
            if not isinstance(level, float):
                Piecewise(level.times, level.values, level.period)


def _has_figures(row: Row) -> bool:
    spread, curve = row.flow_time_distribution, row.power_over_time
    return (
        None not in (row.cost, row.flow_time, row.energy, row.mean_flow_time, row.p99_flow_time)
        and spread is not None
        and len(spread.levels) == len(spread.flow_times)
        and (curve is None or (curve.end > 0 and len(curve.power) > 0))
    )
