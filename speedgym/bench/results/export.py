"""A result as CSV: its table, and its jobs. Figures keep every digit, and names stay text."""

import csv
import io
from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO

from speedgym.bench.results import job_spool, wording
from speedgym.bench.results.records import ResultRecord, Row
from speedgym.support.safe_text import printable, spreadsheet_text

_JOBS_AT_ONCE = 20_000


def table_csv(result: ResultRecord) -> str:
    """A line for each row of `results`. The reference stands in two columns of its own."""
    return lines_csv([_table_line(result, row) for row in result.results])


def lines_csv(lines: list[dict[str, Any]]) -> str:
    """Under a header of the first line's keys."""
    cells = ([_cell(value) for value in line.values()] for line in lines)
    return _csv([list(lines[0]), *cells])


def _table_line(result: ResultRecord, row: Row) -> dict[str, Any]:
    reference = result.reference[row.case] if result.reference else None
    cost_low, cost_high = row.cost_interval or (None, None)
    ratio_low, ratio_high = row.ratio_interval or (None, None)
    return {
        "scenario": row.scenario,
        **row.sweep,
        "agent": row.agent,
        "learned": row.learned,
        "episodes": result.cases[row.case].episodes,
        "cost": row.cost,
        "cost_low": cost_low,
        "cost_high": cost_high,
        "flow_time": row.flow_time,
        "energy": row.energy,
        "mean_flow_time": row.mean_flow_time,
        "p99_flow_time": row.p99_flow_time,
        "baseline": row.baseline,
        "ratio": row.ratio,
        "ratio_low": ratio_low,
        "ratio_high": ratio_high,
        "lower_bound": reference.lower_bound if reference else None,
        "hindsight_cost": reference.hindsight.cost if reference else None,
        "over_bound": row.over_bound,
        "over_hindsight": row.over_hindsight,
        "error": row.error,
        "runs": len(row.runs) if row.runs else None,
        "overflowed_episodes": row.overflowed_episodes,
        "forced_episodes": row.forced_episodes,
        "max_flow_time": row.max_flow_time,
        "mean_wait": row.mean_wait,
        "restarts": row.restarts,
        "partial": bool(result.partial),
    }


def write_jobs_csv(result: ResultRecord, spool: job_spool.JobSpool, file: BinaryIO) -> None:
    """A line for each job under each agent or run that did not fail, a part at a time."""
    header = "scenario", *result.cases[0].sweep, "agent", "episode", "job_id", *job_spool.COLUMNS
    extra = job_spool.MACHINE_COLUMNS if any(case.has_curves for case in result.cases) else ()
    file.write(_csv([header + extra]).encode())
    for row in result.results:
        runs = [run.name for run in row.runs] if row.runs else [None]
        blanks = () if result.cases[row.case].has_curves else ("",) * len(extra)
        for run in runs if row.error is None else ():
            for lines in _job_lines(row, wording.player(row.agent, run), spool):
                lines = [(*line, *blanks) for line in lines] if blanks else lines
                file.write(_csv(lines).encode("utf-8", errors="backslashreplace"))


def _job_lines(
    row: Row, player: str, spool: job_spool.JobSpool
) -> Iterator[Iterable[Iterable[Any]]]:
    names = [_cell(value) for value in (row.scenario, *row.sweep.values(), player)]
    for episode, ids, columns in spool.episodes(row.case, player):
        for first in range(0, len(ids), _JOBS_AT_ONCE):
            part = slice(first, first + _JOBS_AT_ONCE)
            jobs = zip(ids[part], *columns[:, part].tolist(), strict=True)
            yield [(*names, episode, _cell(job_id), *figures) for job_id, *figures in jobs]


def _cell(value: Any) -> Any:
    return spreadsheet_text(printable(value)) if isinstance(value, str) else value


def _csv(lines: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(lines)
    return text.getvalue()
