"""A result as tables of text, one for each scenario. The terminal and the page both show them."""

import itertools
from dataclasses import dataclass
from typing import Literal

from speedgym.bench.results import wording
from speedgym.bench.results.records import (
    UNFINISHED,
    Case,
    ChangingLevel,
    Reference,
    ResultRecord,
    Row,
    Settings,
    Sweep,
)

HINDSIGHT_LABEL = "hindsight (knows the future)"
ENOUGH_RUNS = 10
_FIGURES = {"mean": "mean flow time", "p99": "p99 flow time", "energy": "energy"}
_MACHINE_FIGURES = {
    "mean": "mean flow time",
    "p99": "p99 flow time",
    "longest": "longest flow time",
    "wait": "mean wait",
    "restarts": "restarts",
    "energy": "energy",
}


@dataclass(frozen=True)
class Line:
    """One line of a table: the cells that say what it is, and then its figures."""

    names: list[str]
    figures: list[str]
    kind: Literal["agent", "failed", "reference"] = "agent"
    starts_group: bool = False


@dataclass(frozen=True)
class Table:
    """`cases` are its places in the result's `cases`; `findings` and `notes` are sentences."""

    title: str
    subtitle: str
    cases: list[int]
    header: Line
    lines: list[Line]
    findings: list[str]
    notes: list[str]


def tables(result: ResultRecord) -> list[Table]:
    numbers = range(len(result.cases))
    scenarios = itertools.groupby(numbers, lambda number: result.cases[number].scenario)
    return [_table(result, list(group)) for _, group in scenarios]


def rows_of(result: ResultRecord, case: int) -> list[Row]:
    return [row for row in result.results if row.case == case]


def _table(result: ResultRecord, numbers: list[int]) -> Table:
    cases = [result.cases[number] for number in numbers]
    rows = [row for row in result.results if row.case in numbers]
    baselines = list(dict.fromkeys(row.baseline for row in rows if row.baseline))
    has_groups = any(row.runs for row in rows)
    columns = _columns(baselines, cases[0].episodes > 1 or has_groups, bool(result.reference))
    columns |= _MACHINE_FIGURES if cases[0].has_curves else _FIGURES
    lines: list[Line] = []
    for number in numbers:
        for place, row in enumerate(rows_of(result, number)):
            lines.append(_agent_line(row, columns, starts_group=place == 0 and len(lines) > 0))
        if result.reference:
            lines += _reference_lines(result.reference[number], columns)
    return Table(
        title=cases[0].scenario,
        subtitle=_subtitle(cases, result.settings),
        cases=numbers,
        header=Line([*map(wording.setting, cases[0].sweep), "agent"], list(columns.values())),
        lines=lines,
        findings=_findings(rows) if len(cases) == 1 else [],
        notes=[*_notes(cases, baselines, has_groups), *_group_notes(rows)],
    )


def _columns(baselines: list[str], has_interval: bool, has_reference: bool) -> dict[str, str]:
    """The heading of each figure about the cost that this table has."""
    columns = {"cost": "cost"}
    columns["ratio"] = f"ratio to {baselines[0]}" if len(baselines) == 1 else "ratio"
    if has_interval:
        columns["interval"] = "95% interval"
    if has_reference:
        columns["above"] = "above optimal"
    return columns


def _figures(row: Row, columns: dict[str, str]) -> list[str]:
    above = wording.above_optimal(row)
    cells = {
        "cost": wording.figure(row.cost),
        "mean": wording.figure(row.mean_flow_time),
        "p99": wording.figure(row.p99_flow_time),
        "longest": wording.figure(row.max_flow_time),
        "wait": wording.figure(row.mean_wait),
        "restarts": wording.NOTHING if row.restarts is None else f"{row.restarts:,.1f}",
        "energy": wording.figure(row.energy),
        "ratio": wording.ratio(row.ratio),
        "interval": wording.interval(None if row.agent == row.baseline else row.ratio_interval),
        "above": " to ".join(above) if above else wording.NOTHING,
    }
    if row.error is not None:
        cells["cost"] = "unfinished" if row.error == UNFINISHED else "failed"
    return [cells[column] for column in columns]


def _names(row: Row, label: str) -> list[str]:
    return [*map(wording.swept, row.sweep.values()), label]


def _agent_line(row: Row, columns: dict[str, str], starts_group: bool) -> Line:
    names, figures = _names(row, wording.agent(row)), _figures(row, columns)
    return Line(names, figures, "agent" if row.error is None else "failed", starts_group)


def _reference_lines(reference: Reference, columns: dict[str, str]) -> list[Line]:
    hindsight = reference.hindsight
    bound = [wording.figure(reference.lower_bound), *[""] * (len(columns) - 1)]
    return [
        Line(_names(hindsight, HINDSIGHT_LABEL), _figures(hindsight, columns), "reference"),
        Line(_names(hindsight, "lower bound"), bound, "reference"),
    ]


def _subtitle(cases: list[Case], settings: Settings) -> str:
    case = cases[0]
    jobs = wording.count(case.jobs, "job")
    played = f"{wording.count(case.episodes, 'episode')}, {jobs}"
    if case.generated:
        played += f", {seeds(case, settings)}"
    settable = ["processors", "restart"] if case.has_curves else ["alpha"]
    levels = {
        name: wording.level(getattr(case, name))
        for name in (*settable, "power_budget", "energy_weight")
        if name not in case.sweep and (name == "alpha" or getattr(case, name) is not None)
    }
    if "power_budget" in levels and any(each.power_budget != case.power_budget for each in cases):
        levels["power_budget"] = "as the processors"
    timing = {"slot": settings.slot, "max_hold": settings.max_hold}
    given: Sweep = {**levels, **{name: tick for name, tick in timing.items() if tick is not None}}
    parts = played, wording.sweep(given), "" if settings.clairvoyant else "sizes hidden"
    return "; ".join(filter(None, parts))


def seeds(case: Case, settings: Settings) -> str:
    first, last = settings.seed, settings.seed + case.episodes - 1
    return f"seed {first}" if first == last else f"seeds {first} to {last}"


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
    levels = (level for each in cases for level in (each.power_budget, each.energy_weight))
    if (
        case.episodes > 1
        and not case.generated
        and any(isinstance(level, ChangingLevel) for level in levels)
    ):
        notes.append("A changing budget or price starts again from its time 0 in each episode.")
    if len(baselines) > 1:
        notes.append("Where the baseline failed, ratios are to the first agent that did not.")
    return notes


def _group_notes(rows: list[Row]) -> list[str]:
    if not (sizes := [len(row.runs) for row in rows if row.runs]):
        return []
    note = (
        "A group's cost is the interquartile mean of its runs' mean costs, and its interval is a "
        "bootstrap over runs and episodes."
    )
    few = f"With fewer than {ENOUGH_RUNS} runs, such an interval tends to be too narrow."
    return [note, few] if min(sizes) < ENOUGH_RUNS else [note]


def failure_sentences(result: ResultRecord) -> list[str]:
    """One for each agent that failed, about the first case in which it did."""
    failed: dict[str, list[Row]] = {}
    for row in result.failures:
        if row.error != UNFINISHED:
            failed.setdefault(row.agent, []).append(row)
    sentences = []
    for first, *others in failed.values():
        case = ", ".join(filter(None, [first.scenario, wording.sweep(first.sweep)]))
        more = f" (and in {wording.count(len(others), 'other case')})" if others else ""
        sentences.append(f"{first.agent} failed on {case}{more}: {first.error}")
    return sentences
