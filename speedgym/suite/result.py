"""A score's result: from costs to each task's score and their interquartile mean, and its table."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from speedgym.bench import intervals, tables
from speedgym.bench.result import PARTIAL, UNFINISHED, Amount, Result, Signed
from speedgym.bench.tables import Line, Table, metric
from speedgym.suite.references import RATES, short_name
from speedgym.support.arrays import FloatArray
from speedgym.support.registration import PICK, TASKS
from speedgym.support.text import counted
from speedgym.workloads.seeds import SCORING_SEEDS

Interval: TypeAlias = tuple[Signed, Signed]


def show(score: float) -> str:
    return f"{round(score, 3) + 0.0:.3f}"  # no -0.000


def _show_interval(ends: Interval) -> str:
    return f"[{show(ends[0])}, {show(ends[1])}]"


@dataclass(frozen=True)
class _Played:
    """`terms` is (runs, episodes), `costs` (rates, runs, episodes), `ends` (rates, 2, episodes).

    A run's score is the mean of its `terms`, whose spread is that of the score (the delta method).
    """

    terms: FloatArray
    costs: FloatArray
    ends: FloatArray

    @property
    def middle(self) -> Any:
        return intervals.middle_runs(self.terms.mean(axis=1))

    @property
    def score(self) -> float:
        return float(self.terms[self.middle].mean())


@dataclass(frozen=True)
class TaskScore:
    """One agent on one task. If it failed, `error` says why and the figures are None.

    Attributes:
        score: (zero - cost) / (zero - hindsight), from mean costs. Of a group, the interquartile
            mean of its `runs`. If it is shifted, it and the costs are means over the two rates.
    """

    agent: str
    task: str
    learned: bool = False
    error: str | None = None
    score: Signed | None = metric(lambda own: own.score, "score", show)
    score_interval: Interval | None = metric(
        lambda own: _around(own.score, own.terms), "95% interval", _show_interval
    )
    cost: Amount | None = metric(lambda own: float(own.costs[:, own.middle].mean()), "cost")
    zero: Amount | None = metric(lambda own: float(own.ends[:, 0].mean()), "cost at 0")
    hindsight: Amount | None = metric(lambda own: float(own.ends[:, 1].mean()), "cost at 1")
    runs: list[Signed] = field(default_factory=list, repr=False)

    @property
    def place(self) -> str:
        return f"on {self.task}"


@dataclass(frozen=True)
class AgentScore:
    """One agent on all its tasks. If it failed on one, it has no `iqm`.

    Attributes:
        iqm: the interquartile mean of all the `matrix`, as rliable's `aggregate_iqm` gives it.
        interval: its 95% interval, for the luck of both episodes and runs.
        matrix: a row for each run, with a column for each task of `scores`.
    """

    agent: str
    scores: dict[str, Signed]
    iqm: Signed | None
    interval: Interval | None
    matrix: list[list[Signed]]


def task_score(blank: TaskScore, costs: FloatArray, ends: FloatArray) -> tuple[TaskScore, Any]:
    """The row, and the terms that `overall` takes with it."""
    gains, room = ends[:, :1] - costs, ends[:, :1] - ends[:, 1:]
    scores = gains.mean(axis=2, keepdims=True) / (mean_room := room.mean(axis=2, keepdims=True))
    terms = (scores + (gains - scores * room) / mean_room).mean(axis=0)
    figures = tables.computed(TaskScore, _Played(terms, costs, ends))
    return dataclasses.replace(blank, **figures, runs=scores.mean(axis=0).ravel().tolist()), terms


def overall(name: str, scored: Sequence[tuple[TaskScore, Any]]) -> AgentScore:
    scores = {row.task: row.score for row, _ in scored if row.score is not None}
    matrix = np.transpose([row.runs for row, _ in scored if row.runs])
    if len(scores) < len(scored):
        return AgentScore(name, scores, None, None, matrix.tolist())
    iqm = float(intervals.interquartile_mean(matrix.ravel()))
    by_run = np.stack([terms for _, terms in scored], axis=1)
    terms = np.array([run[intervals.middle_runs(run.mean(axis=1))].mean(axis=0) for run in by_run])
    return AgentScore(name, scores, iqm, _around(iqm, terms), matrix.tolist())


def _around(score: float, terms: FloatArray) -> Interval:
    margin = intervals.mean_and_margin(terms)[1]
    return score - margin, score + margin


@dataclass(frozen=True, kw_only=True)
class ScoreResult(Result):
    """What `score` found. `scores`, `iqm`, `interval` and `matrix` are of the first of `agents`."""

    FORMAT, VERSION, COMMAND = "speedgym-score", 1, "score"

    results: list[TaskScore]
    agents: list[AgentScore]
    shifted: bool
    notes: list[str] = field(repr=False)
    command: str | None = field(repr=False)

    @property
    def scores(self) -> dict[str, float]:
        return self.agents[0].scores

    @property
    def iqm(self) -> float | None:
        return self.agents[0].iqm

    @property
    def interval(self) -> Interval | None:
        return self.agents[0].interval

    @property
    def matrix(self) -> FloatArray:
        """Shape (runs, tasks), as rliable takes it."""
        return np.array(self.agents[0].matrix)

    def side_notes(self) -> list[str]:
        return self.notes

    def tables(self) -> list[Table]:
        return [self._table(each) for each in self.agents]

    def _table(self, own: AgentScore) -> Table:
        rows = [row for row in self.results if row.agent == own.agent]
        columns = tables.metric_columns(rows).values() or [("score", [""] * len(rows))]
        lines = []
        for place, row in enumerate(rows):
            first, *others = (cells[place] for _, cells in columns)
            state = "unfinished" if row.error == UNFINISHED else "failed"
            lines.append(Line([short_name(row.task)], [state if row.error else first, *others]))
        rates = " and ".join(map(str, RATES[True]))
        subtitle = f"{len(SCORING_SEEDS)} episodes of each task"
        subtitle += f"; each figure is its mean at {rates} times the arrival rate" * self.shifted
        subtitle += f"; {len(own.matrix)} runs" * (len(own.matrix) > 1)
        findings = []
        if own.iqm is not None and own.interval and len(rows) > 1:
            findings.append(
                f"Interquartile mean of {counted(len(rows), 'task')}: {show(own.iqm)}, with "
                f"a 95% interval of {_show_interval(own.interval)}."
            )
        header = Line(["task"], [heading for heading, _ in columns])
        return Table(own.agent, subtitle, header, lines, [], findings)

    def _lines(self, width: int | None) -> list[str]:
        lines = [PARTIAL, ""] if self.partial else []
        for table in self.tables():
            lines += [*table.as_text(width), "", *table.findings, *[""] * len(table.findings)]
        zero = "EQUI" + ", or on RigidPick fcfs" * any(row.task == PICK for row in self.results)
        scale = f"A score of 0 is {zero}, and 1 is the best schedule known in hindsight."
        return [*lines, scale, *self.notes]

    def _csv_cells(self, row: TaskScore) -> tuple[dict[str, Any], dict[str, Any]]:
        names = {"agent": row.agent, "task": row.task, "shifted": self.shifted}
        return names | {"learned": row.learned}, {"runs": len(row.runs)}

    def _page(self) -> str:
        from speedgym.suite.page import render_page

        return render_page(self)

    def _requirements(self) -> dict[str, bool]:
        named = {row.agent for row in self.results}
        are_same = bool(named) and named == {each.agent for each in self.agents}
        return {
            "its rows and its agents differ": are_same,
            "a task is unknown": all(row.task in TASKS for row in self.results),
        }
