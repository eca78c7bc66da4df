"""A benchmark's result: to print, to export, to save and to load again."""

from __future__ import annotations

import contextlib
import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from speedgym.bench.results import export, tables, text_tables
from speedgym.bench.results.job_spool import JobSpool
from speedgym.bench.results.records import ResultRecord, Row
from speedgym.bench.results.storage import DamagedError, as_json, read_as
from speedgym.model import checks
from speedgym.model.piecewise import Piecewise
from speedgym.support import files
from speedgym.support.safe_text import printable

FORMAT, VERSION = "speedgym-benchmark", 3
PAGE_FILE, JSON_FILE, CSV_FILE = "report.html", "result.json", "result.csv"
REPORT_FILES = PAGE_FILE, JSON_FILE, CSV_FILE


@dataclass(frozen=True)
class BenchmarkResult(ResultRecord):
    """What `benchmark` found; `ResultRecord` lists its attributes. `print` gives its table."""

    _jobs: JobSpool | None = field(default=None, repr=False, compare=False)

    def __str__(self) -> str:
        failures = map(printable, tables.failure_sentences(self))
        return "\n".join([text_tables.as_text(self), *failures])

    def to_dict(self) -> dict[str, Any]:
        """The document that `--json` prints and `save` writes."""
        return {"format": FORMAT, "version": VERSION, **as_json(self)}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as JSON, for `load` and `speedgym report`."""
        files.prepare_file(Path(path), "path")
        files.write_text(Path(path), self._json())

    def write_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the table as CSV."""
        files.prepare_file(Path(path), "path")
        files.write_text(Path(path), export.table_csv(self))

    def write_jobs_csv(self, path: str | os.PathLike[str]) -> None:
        """Write each job's arrival, completion, flow time and energy under each agent."""
        if self._jobs is None:
            raise ValueError(
                "this result has totals only; run the benchmark with per_job=True (--jobs-csv)."
            )
        files.prepare_file(Path(path), "path")
        with files.replacing(Path(path)) as file:
            export.write_jobs_csv(self, self._jobs, file)

    def write_report(self, folder: str | os.PathLike[str]) -> Path:
        """Write one self-contained page with the JSON and CSV beside it, and return its path."""
        from speedgym.bench.report.page import render_page

        folder = Path(folder)
        prepare_report(folder, "folder")
        texts = {
            PAGE_FILE: render_page(self),
            CSV_FILE: export.table_csv(self),
            JSON_FILE: self._json(),
        }
        # No earlier file goes until all three are written, so that they always belong together.
        with contextlib.ExitStack() as replacements:
            for name, text in texts.items():
                file = replacements.enter_context(files.replacing(folder / name))
                file.write(text.encode("utf-8", errors="backslashreplace"))
                file.flush()
        return folder / PAGE_FILE

    def _json(self) -> str:
        return json.dumps(self.to_dict(), indent=2, allow_nan=False) + "\n"

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> BenchmarkResult:
        """The result saved in a JSON file, or in a report's folder."""
        path = Path(path, JSON_FILE) if Path(path).is_dir() else Path(path)
        document = _read_document(path)
        try:
            result: BenchmarkResult = read_as(cls, document, "")
            _check_consistency(result)
        except ValueError as fault:
            raise ValueError(
                f"{path}: this result is damaged ({str(fault).rstrip('.')}); "
                "run the benchmark again."
            ) from None
        return result


def prepare_report(folder: Path, option: str) -> None:
    """Make a report's folder, and prove that it takes the files. Call it before the long work."""
    files.prepare_folder(folder, option)
    for name in REPORT_FILES:
        if (folder / name).is_dir():
            raise ValueError(
                f"{folder / name}: a folder is in the way; give {option} another path."
            )


def _read_document(path: Path) -> dict[str, Any]:
    way_out = f"give the {JSON_FILE} of `speedgym benchmark --report DIR`, or its --json output."
    try:
        document = json.loads(path.read_bytes())
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror}; {way_out}") from None
    except (ValueError, RecursionError):
        raise ValueError(f"{path}: this is not JSON, or it is cut off; {way_out}") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f"{path}: this is not a benchmark's result; {way_out}")
    version = checks.whole_number(f"{path}: version", document.get("version"))
    if version > VERSION:
        raise ValueError(
            f"{path}: this result has format version {version}, and this speedgym reads up to "
            f"{VERSION}; upgrade speedgym."
        )
    return document


def _check_consistency(result: BenchmarkResult) -> None:
    """Raise unless the parts fit together as the tables and plots take for granted."""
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
