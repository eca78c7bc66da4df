"""Filling the report's template from a `BenchmarkResult`."""

import itertools
from dataclasses import dataclass
from typing import Any

import jinja2
import matplotlib.style
import numpy as np

from speedgym.bench import tables, wording
from speedgym.bench.report.pictures import Picture, Series, agent_series, hindsight_series
from speedgym.bench.report.plots import case_pictures, learning_picture, sweep_pictures
from speedgym.bench.result import PARTIAL
from speedgym.support.text import printable

# A plot takes a tenth of a second and tens of kilobytes. The tables are always whole.
MOST_DRAWN_POINTS = 4  # of a sweep
MOST_SWEEP_PICTURES = 12


@dataclass(frozen=True)
class Section:
    """One scenario. `drawn` has the pictures of each drawn case, under its sweep's setting."""

    table: tables.Table
    sweep: list[Picture]
    drawn: dict[str, list[Picture]]


def template(package: str) -> jinja2.Template:
    """The page of that package, which may use the layout and the parts of this one."""
    loaders = [jinja2.PackageLoader(name, ".") for name in (package, __package__)]
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader(loaders),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(value) if type(value) is str else value,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html.jinja")


def render_page(result: Any) -> str:
    with matplotlib.style.context("default"):  # whatever the user's own plots look like
        sections = [_section(result, table) for table in result.tables()]
        learning = [learning_picture(curve) for curve in result.learning_curves]
    return template(__package__).render(
        result=result,
        sections=sections,
        learning=learning,
        failures=result.failure_sentences(),
        partial=result.partial and PARTIAL,
        settings=_settings(result),
    )


def _section(result: Any, table: tables.Table) -> Section:
    series = {case: _series(result, case) for case in table.cases}
    sweeps = [result.cases[case].sweep for case in table.cases]
    everything = list(itertools.chain.from_iterable(series.values()))
    trends = sweep_pictures(sweeps, everything) if sweeps[0] else ()
    chosen = np.linspace(table.cases[0], table.cases[-1], MOST_DRAWN_POINTS).round().astype(int)
    drawn = {}
    for number in dict.fromkeys(chosen.tolist()):
        case = result.cases[number]
        drawn[wording.sweep(case.sweep)] = list(case_pictures(case, series[number]))
    return Section(table, list(itertools.islice(trends, MOST_SWEEP_PICTURES)), drawn)


def _series(result: Any, case: int) -> list[Series]:
    series = [agent_series(row, place) for place, row in enumerate(result.rows_of(case))]
    if result.reference:
        series.append(hindsight_series(result.reference[case].hindsight))
    return [each for each in series if each.row.error is None]


def _settings(result: Any) -> dict[str, str]:
    settings = result.settings
    rows = result.rows_of(0)
    swept = {
        wording.setting(name): ", ".join(
            dict.fromkeys(wording.swept(case.sweep[name]) for case in result.cases)
        )
        for name in result.cases[0].sweep
    }
    generated = next((case for case in result.cases if case.generated), None)
    return {
        "scenarios": ", ".join(dict.fromkeys(case.scenario for case in result.cases)),
        "agents": ", ".join(row.agent for row in rows),
        **swept,
        "episodes": wording.seeds(settings.seed, generated.episodes)
        if generated
        else "replayed in order",
        "sizes": "known to the agents" if settings.clairvoyant else "hidden from the agents",
        **{wording.setting(name): wording.swept(tick) for name, tick in settings.ticks().items()},
        "reference": "off" if settings.effort is None else f"effort {settings.effort:g}",
        **{wording.setting(name): value for name, value in settings.trace_options.items()},
        "versions": ", ".join(f"{name} {version}" for name, version in result.versions.items()),
    }
