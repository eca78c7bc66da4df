"""A benchmark's result, and its table for each scenario."""

import itertools
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from speedgym.bench import tables, wording
from speedgym.bench.metrics import Row, shown_metrics
from speedgym.bench.records import Case, ChangingLevel, LearningCurve, Reference, Settings
from speedgym.bench.result import PARTIAL, UNFINISHED, Result
from speedgym.bench.tables import HINDSIGHT_LABEL, Line, Table
from speedgym.model.piecewise import Piecewise
from speedgym.support import files
from speedgym.support.text import counted

_FOOTNOTE = "* knows the future. The optimum lies between hindsight and the lower bound."
_GROUPS = (
    "A group's cost is the interquartile mean of its runs' mean costs, and its interval covers the "
    "luck of both runs and episodes."
)


@dataclass(frozen=True, kw_only=True)
class BenchmarkResult(Result):
    """What `benchmark` found.

    Attributes:
        results: a row for each case and agent, in the order given.
        reference: the lower bound and hindsight of each case, unless they were turned off.
        cases: each scenario at each setting of the sweep.
        learning_curves: of the agents that came from a training run.
        notes: what a reader should know about the agents, a sentence each.
    """

    FORMAT, VERSION, COMMAND = "speedgym-benchmark", 3, "benchmark"

    results: list[Row]
    reference: list[Reference]
    cases: list[Case] = field(repr=False)
    learning_curves: list[LearningCurve] = field(repr=False)
    notes: list[str] = field(repr=False)
    settings: Settings = field(repr=False)

    @property
    def failures(self) -> list[Row]:
        """The rows that have an `error` in place of figures, hindsight's too."""
        return [row for row in self._all_rows() if row.error is not None]

    def side_notes(self) -> list[str]:
        return list(
            dict.fromkeys([*(own for case in self.cases for own in case.notes), *self.notes])
        )

    def rows_of(self, case: int) -> list[Row]:
        return [row for row in self.results if row.case == case]

    def tables(self) -> list[Table]:
        scenarios = itertools.groupby(range(len(self.cases)), lambda at: self.cases[at].scenario)
        return [_table(self, list(numbers)) for _, numbers in scenarios]

    def write_jobs_csv(self, path: str | os.PathLike[str]) -> None:
        """Write each job's arrival, completion, flow time and energy under each agent."""
        if self.job_spool is None:
            raise ValueError(
                "this result has totals only; run the benchmark with per_job=True (--jobs-csv)."
            )
        files.prepare_file(Path(path), "path")
        with files.replacing(Path(path)) as file:
            self.job_spool.write_csv([row for row in self.results if row.error is None], file)

    def _all_rows(self) -> list[Row]:
        return [*self.results, *(reference.hindsight for reference in self.reference)]

    def _lines(self, width: int | None) -> list[str]:
        lines = [PARTIAL, ""] if self.partial else []
        for table in self.tables():
            lines += [*table.as_text(width), "", *[_FOOTNOTE] * bool(self.reference)]
            lines += [*table.findings, *table.notes, ""]
        return lines + self.notes

    def _csv_cells(self, row: Row) -> tuple[dict[str, Any], dict[str, Any]]:
        reference = self.reference[row.case] if self.reference else None
        names = {"scenario": row.scenario, **row.sweep, "agent": row.agent, "learned": row.learned}
        return names | {"episodes": self.cases[row.case].episodes}, {
            "baseline": row.baseline,
            "lower_bound": reference and reference.lower_bound,
            "hindsight_cost": reference and reference.hindsight.cost,
            "runs": row.runs and len(row.runs),
        }

    def _page(self) -> str:
        from speedgym.bench.report.page import render_page

        return render_page(self)

    def _requirements(self) -> dict[str, bool]:
        for case in self.cases:
            for level in case.power_budget, case.energy_weight:
                if isinstance(level, ChangingLevel):
                    Piecewise(level.times, level.values, level.period)
        rows, numbers = self._all_rows(), list(range(len(self.cases)))
        agents = {tuple(row.agent for row in self.rows_of(case)) for case in numbers}
        references = [(reference.case, reference.hindsight.case) for reference in self.reference]
        swept = {tuple(each.sweep) for each in itertools.chain[Any](self.cases, rows)}
        return {
            "a row belongs to no case": all(
                row.case in numbers and row.sweep == self.cases[row.case].sweep for row in rows
            ),
            "the cases differ in agents": len(agents) == 1 and () not in agents,
            "the cases differ in what is swept": len(swept) == 1,
            "a case has no reference": references in ([], [(case, case) for case in numbers]),
            "a row lacks figures": all(row.error is not None or _has_figures(row) for row in rows),
            "a learning curve is cut off": all(
                len(curve.steps) == len(curve.costs) == len(curve.band or curve.steps)
                for curve in self.learning_curves
            ),
        }


def _has_figures(row: Row) -> bool:
    spread, curve = row.flow_time_distribution, row.power_over_time
    return (
        None not in (row.cost, row.flow_time, row.energy, row.mean_flow_time, row.p99_flow_time)
        and spread is not None
        and len(spread.levels) == len(spread.flow_times)
        and (curve is None or (curve.end > 0 and len(curve.power) > 0))
    )


def _table(result: BenchmarkResult, numbers: list[int]) -> Table:
    cases = [result.cases[number] for number in numbers]
    agents = [row for number in numbers for row in result.rows_of(number)]
    references = result.reference[numbers[0] : numbers[-1] + 1]
    baselines = list(dict.fromkeys(row.baseline for row in agents if row.baseline))
    rows = [*agents, *(reference.hindsight for reference in references)]
    columns = _columns(rows, baselines)
    cells = zip(*(cells for _, cells in columns.values()), strict=True)
    figures = dict(zip(map(id, rows), cells, strict=True))
    lines: list[Line] = []
    for number in numbers:
        sweep = list(map(wording.swept, result.cases[number].sweep.values()))
        for place, row in enumerate(result.rows_of(number)):
            kind: Any = "agent" if row.error is None else "failed"
            lines.append(
                Line([*sweep, row.label], figures[id(row)], kind, bool(lines and not place))
            )
        for reference in result.reference[number : number + 1]:
            bound = [wording.figure(reference.lower_bound), *[""] * (len(columns) - 1)]
            lines.append(
                Line([*sweep, HINDSIGHT_LABEL], figures[id(reference.hindsight)], "reference")
            )
            lines.append(Line([*sweep, "lower bound"], bound, "reference"))
    headings = [heading for heading, _ in columns.values()]
    header = Line([*map(wording.setting, cases[0].sweep), "agent"], headings)
    notes = _notes(cases, baselines, any(row.runs for row in agents))
    findings = _findings(agents) if len(cases) == 1 else []
    subtitle = _subtitle(cases, result.settings)
    return Table(cases[0].scenario, subtitle, header, lines, notes, findings, numbers)


def _columns(rows: list[Row], baselines: list[str]) -> dict[str, tuple[str, list[str]]]:
    """Those of the metrics, where a few cells say more than their own figure."""
    columns = {"cost": ("cost", [""] * len(rows))} | tables.metric_columns(rows)
    if len(baselines) == 1 and "ratio" in columns:
        columns["ratio"] = f"ratio to {baselines[0]}", columns["ratio"][1]
    for place, row in enumerate(rows):
        if row.error is not None:
            columns["cost"][1][place] = "unfinished" if row.error == UNFINISHED else "failed"
        if row.agent == row.baseline and "ratio_interval" in columns:
            columns["ratio_interval"][1][place] = wording.NOTHING
        if above := wording.above_optimal(row):
            columns["over_bound"][1][place] = " to ".join(above)
    return {name: columns[name] for name in shown_metrics(rows, columns)}


def _subtitle(cases: list[Case], settings: Settings) -> str:
    case = cases[0]
    played = f"{counted(case.episodes, 'episode')}, {counted(case.jobs, 'job')}"
    levels = {
        name: _level(getattr(case, name))
        for name in (*case.machine.settings, "power_budget", "energy_weight")
        if name not in case.sweep and (name == "alpha" or getattr(case, name) is not None)
    }
    if "power_budget" in levels and any(each.power_budget != case.power_budget for each in cases):
        levels["power_budget"] = "as the processors"
    parts = (
        f"{played}, {wording.seeds(settings.seed, case.episodes)}" if case.generated else played,
        wording.sweep({**levels, **settings.ticks()}),
        "" if settings.clairvoyant else "sizes hidden",
    )
    return "; ".join(filter(None, parts))


def _level(value: float | ChangingLevel | None) -> str:
    if value is None:
        return "by job"
    if not isinstance(value, ChangingLevel):
        return wording.swept(value)
    repeats = "" if value.period is None else f" and repeating every {value.period:.10g}"
    return f"changing between {min(value.values):g} and {max(value.values):g}{repeats}"


def _findings(rows: list[Row]) -> list[str]:
    best = min((row for row in rows if row.cost), key=lambda row: row.cost or 0.0, default=None)
    if best is None or (above := wording.above_optimal(best)) is None:
        return []
    subject = best.agent if len(rows) == 1 else f"The lowest cost is that of {best.agent}, which"
    distance = above[0] if above[0] == above[1] else f"between {above[0]} and {above[1]}"
    return [f"{subject} is {distance} above optimal."]


def _notes(cases: list[Case], baselines: list[str], has_groups: bool) -> list[str]:
    notes = list(dict.fromkeys(note for case in cases for note in case.notes))
    case = cases[0]
    if case.episodes == 1 and has_groups:
        notes.append("With one episode, an interval covers only a group's training seeds.")
    elif case.episodes == 1:
        more = "ask for more --episodes" if case.generated else "cut a log into windows (--window)"
        notes.append(f"One episode has no interval: its figures are exact. To get one, {more}.")
    elif not case.generated:
        notes.append(
            "The intervals take the episodes as independent, which the windows of a log may not be."
        )
    if len(baselines) > 1:
        notes.append("Where the baseline failed, ratios are to the first agent that did not.")
    return notes + [_GROUPS] * has_groups
