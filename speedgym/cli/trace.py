"""`speedgym trace`: what was read from a job log, and what was left out."""

import dataclasses
from typing import Any

from rich.table import Table

from speedgym.cli.options.trace import Options as Options
from speedgym.cli.terminal import console, print_json, progress_bar
from speedgym.logs import Trace, load_trace
from speedgym.support.safe_text import printable
from speedgym.workloads.log_replay import trace_scenario
from speedgym.workloads.scenarios import Scenario


def run(options: Options) -> None:
    with progress_bar("reading"):
        trace = load_trace(options.file, **options.reader.keywords(default_part="past"))
    scenario = trace_scenario(trace, trace.name).override(options.alpha, options.power_budget)
    summary = _summary(trace, scenario, options.power_budget or trace.default_budget)
    if options.json:
        print_json(_tidy(summary))
    else:
        _show(trace, summary)


def _summary(trace: Trace, scenario: Scenario, budget: float) -> dict[str, Any]:
    left_out_notes = trace.left_out_notes()
    return {
        "file": trace.name,
        "format": trace.format,
        "columns": dict(trace.columns),
        "units": dict(trace.units),
        **trace.figures(),
        "machine_size": trace.machine_size,
        "first_arrival": trace.first_arrival and trace.first_arrival.isoformat(),
        "time_zone": trace.time_zone,
        "recorded_wait": trace.wait_figures(),
        "alpha": scenario.problem.alpha,
        "power_budget": budget,
        "load": trace.load(budget),
        "episodes": len(scenario.workload.fixed_episodes or ()),
        "left_out": [dataclasses.asdict(rows) for rows in trace.left_out],
        "assumptions": [note for note in scenario.notes if note not in left_out_notes],
    }


def _tidy(value: Any) -> Any:
    """Whole numbers without a point, so that counts and sums read as they do in the log."""
    if isinstance(value, dict):
        return {key: _tidy(item) for key, item in value.items()}
    is_whole = isinstance(value, float) and value.is_integer() and value < 2**53
    return int(value) if is_whole else value


def _show(trace: Trace, summary: dict[str, Any]) -> None:
    screen = console()
    facts = Table.grid(padding=(0, 2))
    facts.add_column(style="bold", no_wrap=True)
    facts.add_column(overflow="fold")
    for label, fact in _facts(trace, summary):
        facts.add_row(label, printable(fact))
    for label, lines in (
        ("left out", [_left_out(**rows) for rows in summary["left_out"]] or ["nothing"]),
        ("assumed", [f"- {note}" for note in summary["assumptions"]]),
    ):
        facts.add_row()
        facts.add_row(label, "\n".join(map(printable, lines)))
    with screen.capture() as capture:
        screen.print(facts)
    print("\n".join(line.rstrip() for line in capture.get().splitlines()))


def _facts(trace: Trace, summary: dict[str, Any]) -> list[tuple[str, str]]:
    facts = [("file", trace.name), ("format", trace.format_title)]
    for purpose, column in trace.columns.items():
        name = " + ".join(column) if isinstance(column, list) else column
        unit = f": {trace.units[purpose]}" if purpose in trace.units else ""
        facts.append(({"run": "run time", "tokens": "size"}.get(purpose, purpose), name + unit))
    facts.append(("jobs", f"{trace.usable:,} usable, of {trace.rows:,} rows"))
    facts.append(("span", f"{_length(summary['span_seconds'])} from first to last arrival"))
    facts += [("date", _date(trace)), ("waits", _waits(summary["recorded_wait"]))]
    if "run_seconds" in summary:
        used = f"{_figure(summary['width_seconds'])} processor-seconds"
        facts.append(("work", f"{_figure(summary['run_seconds'])} s of run time, {used}"))
    else:
        facts.append(("work", f"sizes sum to {_figure(summary['total_size'])}"))
    load = "none, as all jobs arrive at once"
    if summary["load"] is not None:
        load = f"{summary['load']:,.3f} of a budget of {summary['power_budget']:g}, as recorded"
    return [*facts, ("load", load), ("episodes", f"{summary['episodes']:,}")]


def _date(trace: Trace) -> str:
    if (date := trace.first_arrival) is None:
        return "not recorded; --first-arrival gives one"
    unknown = f"{' UTC' if date.tzinfo else ''}; the log names no zone, and --time-zone gives one"
    zone = unknown if trace.time_zone is None else f", {trace.time_zone}"
    return f"the first job arrived on {date:%a %Y-%m-%d %H:%M:%S}{zone}"


def _waits(waits: dict[str, float] | None) -> str:
    if waits is None:
        return "not recorded"
    mean, longest = _length(round(waits["mean"], 1)), _length(waits["longest"])
    return f"recorded for {waits['jobs']:,} jobs: {mean} on average, and at most {longest}"


def _left_out(reason: str, count: int, place: str, value: str) -> str:
    example = f"{place} ({value!r})" if value else place
    return f"{count:,} where {reason}{', such as' if count > 1 else ':'} {example}"


def _length(seconds: float) -> str:
    for name, unit in ("days", 86400), ("hours", 3600), ("minutes", 60):
        if seconds >= 2 * unit:
            return f"{_figure(seconds)} s ({seconds / unit:,.1f} {name})"
    return f"{_figure(seconds)} s"


def _figure(number: float) -> str:
    return f"{number:,.10g}" if number < 1e10 else f"{number:,.0f}"
