"""`speedgym trace`: what was read from a job log or a series, and what was left out."""

import dataclasses
import datetime as dt
import math
import re
from typing import Any

import numpy as np
import rich.table

from speedgym.cli import commands
from speedgym.cli.scenario_flags import with_part
from speedgym.cli.terminal import Progress, console, print_json
from speedgym.logs import Trace, names
from speedgym.logs.clock import DAY, HOUR, zone_named
from speedgym.logs.formats import open_table
from speedgym.logs.loading import trace_of
from speedgym.logs.options import TABLE_OPTIONS, split_options
from speedgym.logs.table import Table
from speedgym.options.flags import given
from speedgym.site.power import file_options
from speedgym.site.series import Series, Source
from speedgym.site.units import CAP, CARBON, PRICE, Quantity, Unit
from speedgym.support.text import printable
from speedgym.workloads.log_replay import trace_scenario
from speedgym.workloads.scenarios import Scenario

_QUANTITIES = CARBON, PRICE, CAP
_OF_JOBS = ["run_time", "wall_time", "size", "context_tokens", "width", "cpus", "gpus", "nodes"]
_JOB_FLAGS = {"arrival", "run_time", "start", "end", "size", "width", "job_id"}
_SHOWN = 5
_IF_A_SERIES = "If it is a series, give --price-column, --carbon-column or --cap-column."


def run(options: commands.Trace) -> None:
    with Progress("reading"):
        summary, facts = _read(options)
    if options.json:
        print_json(_tidy(summary))
    else:
        _show(facts, summary)


def _read(options: commands.Trace) -> tuple[dict[str, Any], list[tuple[str, str]]]:
    """The JSON document, and the same in words."""
    keywords = with_part(given(options.reading), "past")
    twins = given(options.series)
    if source := _source_of_twins(options.file, keywords, twins):
        with open_table(options.file, source.options, headless=("time", "value")) as table:
            return _described_series(table, source)
    read_options, shaping = split_options(keywords)
    with open_table(options.file, read_options) as table:
        if source := _source_of_header(table, keywords):
            return _described_series(table, source)
        try:
            trace = trace_of(table, read_options, shaping)
        except ValueError as error:
            if _may_hold_jobs(table, keywords):
                raise
            raise ValueError(f"{error} {_IF_A_SERIES}") from None
    scenario = trace_scenario(trace, trace.name).override(options.alpha, options.power_budget)
    summary = _summary(trace, scenario, options.power_budget or trace.default_budget)
    return summary, _facts(trace, summary)


def _summary(trace: Trace, scenario: Scenario, budget: float) -> dict[str, Any]:
    left_out_notes = trace.left_out_notes()
    return {
        "file": trace.name,
        "format": trace.format,
        "encoding": trace.encoding,
        "columns": dict(trace.columns),
        "units": dict(trace.units),
        **trace.figures(),
        "machine_size": trace.machine_size,
        "first_arrival": trace.first_arrival and trace.first_arrival.isoformat(),
        "time_zone": trace.time_zone,
        "recorded_wait": trace.wait_figures(),
        "partitions": dict(trace.partitions),
        "also_recorded": _also_recorded(trace),
        "alpha": scenario.problem.alpha,
        "power_budget": budget,
        "load": trace.load(budget),
        "episodes": len(scenario.workload.fixed_episodes or ()),
        "left_out": [dataclasses.asdict(rows) for rows in trace.left_out],
        "assumptions": [note for note in scenario.notes if note not in left_out_notes],
    }


def _also_recorded(trace: Trace) -> list[str]:
    jobs = trace.recorded
    kept = {"users": jobs.user, "eligible times": jobs.held, "measured energy": jobs.energy}
    return [name for name, values in kept.items() if values is not None]


def _tidy(value: Any) -> Any:
    """Whole numbers without a point, so that counts and sums read as they do in the log."""
    if isinstance(value, dict):
        return {key: _tidy(item) for key, item in value.items()}
    is_whole = isinstance(value, float) and value.is_integer() and value < 2**53
    return int(value) if is_whole else value


def _show(rows: list[tuple[str, str]], summary: dict[str, Any]) -> None:
    screen = console()
    facts = rich.table.Table.grid(padding=(0, 2))
    facts.add_column(style="bold", no_wrap=True)
    facts.add_column(overflow="fold")
    for label, fact in rows:
        facts.add_row(label, printable(fact))
    for label, lines in (
        ("left out", [_left_out(**rows) for rows in summary["left_out"]] or ["nothing"]),
        ("assumed", [f"- {note}" for note in summary["assumptions"]] or ["nothing"]),
    ):
        facts.add_row()
        facts.add_row(label, "\n".join(map(printable, lines)))
    with screen.capture() as capture:
        screen.print(facts)
    print("\n".join(line.rstrip() for line in capture.get().splitlines()))


def _facts(trace: Trace, summary: dict[str, Any]) -> list[tuple[str, str]]:
    facts = [("file", trace.name), ("format", trace.format_title)]
    facts += [("encoding", trace.encoding)] if trace.encoding else []
    for purpose, column in trace.columns.items():
        name = " + ".join(column) if isinstance(column, list) else column
        unit = f": {trace.units[purpose]}" if purpose in trace.units else ""
        facts.append(({"run": "run time", "tokens": "size"}.get(purpose, purpose), name + unit))
    facts.append(("jobs", f"{trace.usable:,} usable, of {trace.rows:,} rows"))
    if trace.partitions:
        listed = ", ".join(f"{name}: {jobs:,}" for name, jobs in trace.partitions.items())
        facts.append(("partitions", f"{listed}; --where keeps one"))
    if summary["also_recorded"]:
        facts.append(("also has", ", ".join(summary["also_recorded"])))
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


def _source_of_twins(file: str, keywords: dict[str, Any], twins: dict[str, Any]) -> Source | None:
    """A flag such as --price-unit says that the file is a series, and of what."""
    for quantity in _QUANTITIES:
        if any(name.startswith(f"{quantity.name}_") for name in twins):
            return _source(quantity, file, keywords, twins)
    return None


def _may_hold_jobs(table: Table, keywords: dict[str, Any]) -> bool:
    has_jobs = names.most_usual(table.names, _OF_JOBS) or _JOB_FLAGS & keywords.keys()
    has_span = all(names.most_usual(table.names, [why]) for why in ("job_id", "start", "end"))
    return bool(table.standard or table.format == "sacct" or has_jobs or has_span)


def _source_of_header(table: Table, keywords: dict[str, Any]) -> Source | None:
    """None if the table may be a job log."""
    if _may_hold_jobs(table, keywords):
        return None
    texts = list(table.names)
    if units := [at for at, name in enumerate(texts) if names.key(name) in ("unit", "units")]:
        texts += table.read(units).cells[units[0]][:1].to_pylist()
    header = " / ".join(map(names.spoken, texts))
    units_of = {q: list(filter(None, map(q.unit_in, texts))) for q in _QUANTITIES}
    # Anything a MWh may be a price, so only a currency outweighs the header's words.
    found = [CARBON] * bool(units_of[CARBON]) + [PRICE] * any(u.name for u in units_of[PRICE])
    found += [q for q in _QUANTITIES if re.search(q.words, header)]
    found += [q for q in _QUANTITIES if units_of[q]] + [PRICE] * ("value" in header)
    return _source(found[0], table.name, keywords, {}) if found else None


def _source(
    quantity: Quantity, file: str, keywords: dict[str, Any], twins: dict[str, Any]
) -> Source:
    """With only one file, a flag such as --where needs no twin."""
    plain = {name: keywords[name] for name in TABLE_OPTIONS if name in keywords}
    return Source.of(quantity, file, plain | file_options(quantity.name, twins))


def _described_series(table: Table, source: Source) -> tuple[dict[str, Any], list[tuple[str, str]]]:
    """The JSON document, and the same in words."""
    series = source.series_in(table)
    unit, values, steps = source.unit_of(series), series.values, np.diff(series.times)
    step = float(np.median(steps)) if len(steps) else None
    first = zip(series.times[:_SHOWN], values.tolist(), strict=False)
    summary = {
        "file": series.name,
        "format": table.format,
        "encoding": table.encoding,
        "series": source.quantity.name,
        "column": series.column,
        "unit": unit and _unit_name(source.quantity, unit),
        "time_zone": series.zone,
        "step_seconds": step,
        "values": len(values),
        "start": _time(series, series.times[0]),
        "end": _time(series, series.end) if math.isfinite(series.end) else None,
        "lowest": float(values.min()),
        "highest": float(values.max()),
        "mean": _mean(series),
        "first_values": [{"time": _time(series, time), "value": value} for time, value in first],
        "left_out": [],
        "assumptions": [*dict.fromkeys(table.notes), *series.notes, *filter(None, [series.gap])],
    }
    no_zone = f"not stated, so the log's; {source.flag('time_zone')} gives another"
    if series.market_zone:
        own = source.flag("time_zone", series.market_zone)
        no_zone = f"not stated, and such a market keeps standard time all year; give {own}"
    uneven = ", at the median" if len(set(steps)) > 1 else ""
    return summary, [
        ("file", series.name),
        ("format", table.title + (f", in {table.encoding}" if table.encoding else "")),
        (source.quantity.name, series.column),
        ("unit", f"{summary['unit']}" if unit else f"not stated; give {source.flag('unit')}"),
        ("zone", series.zone or no_zone),
        ("step", "none" if step is None else f"{step / 60:g} min{uneven}"),
        ("span", f"{len(values):,} values, {summary['start']} to {summary['end'] or 'any time'}"),
        ("range", f"{values.min():g} to {values.max():g}, and {summary['mean']:g} on average"),
        *(
            ("" if row else "first values", f"{_time(series, series.times[row])}  {value:g}")
            for row, value in enumerate(values[:_SHOWN])
        ),
    ]


def _mean(series: Series) -> float:
    """Over time, if it is known how long the last value holds."""
    end = DAY if series.kind == "clock" else series.end
    lengths = np.diff(series.times, append=end) if series.times[-1] < end < math.inf else None
    return float(np.average(series.values, weights=lengths))


def _time(series: Series, seconds: float) -> str:
    if series.kind == "clock":
        return f"{seconds // HOUR:02.0f}:{seconds % HOUR // 60:02.0f}"
    if series.kind != "dated":
        return f"{seconds:g} s"
    date = dt.datetime.fromtimestamp(seconds, zone_named(series.zone or "UTC"))
    return (date if series.zone else date.replace(tzinfo=None)).isoformat(" ", "minutes")


def _unit_name(quantity: Quantity, unit: Unit) -> str:
    """The plainest spelling that means the same."""
    spellings = {
        "cap": ["%", "W", "kW", "MW", "GW"],
        "price": [f"{unit.name}/MWh", f"{unit.name}/kWh", f"{unit.name} cents/kWh".strip()],
        "carbon": ["g/kWh", "t/MWh", "lb/MWh", "lb/kWh"],
    }
    for spelling in spellings[quantity.name]:
        if (own := quantity.unit_in(spelling)) and math.isclose(own.factor, unit.factor):
            return spelling
    return f"{unit.factor:g} {unit.name or 'g' * (quantity is CARBON)}/kWh"
