"""`speedgym benchmark`."""

import dataclasses
import functools
import shlex
import sys
from pathlib import Path
from typing import Any

from speedgym.bench import BenchmarkResult, benchmark
from speedgym.bench.results import tables, text_tables
from speedgym.cli import outputs, terminal
from speedgym.cli.options.benchmark import Options as Options
from speedgym.cli.outputs import AGENT_FAILED as AGENT_FAILED
from speedgym.cli.site_options import SiteOptions
from speedgym.cli.trace_options import parse_level

# These are the benchmark's arguments as they stand.
_PASSED_ON = ("episodes", "seed", "baseline", "slot", "max_hold", "effort", "workers", "dask")


def run(options: Options) -> int:
    arguments = _arguments(options)
    _prepare_outputs(options)
    result = outputs.run_watched(functools.partial(benchmark, **arguments), "preparing", options)
    command = shlex.join(["speedgym", "benchmark", *outputs.flags(options, Options())])
    settings = dataclasses.replace(result.settings, command=command)
    result = dataclasses.replace(result, settings=settings)
    try:
        with outputs.writing(result, options.report, options.csv):
            show(result, options.json)
    finally:
        if options.jobs_csv:
            result.write_jobs_csv(options.jobs_csv)
    return outputs.exit_status(result, options.report)


def show(result: BenchmarkResult, as_json: bool) -> None:
    if as_json:
        terminal.print_json(result.to_dict())
        notes = *(note for case in result.cases for note in case.notes), *result.notes
        for note in dict.fromkeys(notes):
            terminal.tell(note)
    else:
        print(text_tables.as_text(result, terminal.screen_width()))
    sys.stdout.flush()
    for sentence in tables.failure_sentences(result):
        terminal.tell(f"speedgym: {sentence}")


def _arguments(options: Options) -> dict[str, Any]:
    if options.scenario and options.trace:
        raise ValueError(
            "--scenario and --trace are both given; choose one. "
            "To mix them, give the log's path among the names after --scenario."
        )
    # As a path, a log that is called like a scenario is still read as a log.
    logs = [name if name in ("-", "sample") else Path(name) for name in options.trace or ()]
    levels = {"--power-budget": options.power_budget, "--energy-weight": options.energy_weight}
    return {
        **options.site.keywords_beside(levels),
        **{name: getattr(options, name) for name in _PASSED_ON},
        "scenarios": logs or options.scenario or "bursty",
        "agents": options.agents or None,
        "alpha": options.alpha or None,
        "processors": options.processors or None,
        "restart": options.restart or None,
        "power_budget": _levels(options.power_budget, "--power-budget", options.site),
        "energy_weight": _levels(options.energy_weight, "--energy-weight", options.site),
        "time_limit": options.time_limit,
        "clairvoyant": not options.non_clairvoyant,
        "reference": not options.no_reference,
        "per_job": options.jobs_csv is not None,
        **options.reading.keywords(default_part="future"),
    }


def _levels(texts: tuple[str, ...] | None, option: str, site: SiteOptions) -> dict[str, Any] | None:
    reading = site.level_options(option)
    return {text: parse_level(text, option, **reading) for text in texts or ()} or None


def _prepare_outputs(options: Options) -> None:
    lists = "trace", "scenario", "agents", "power_budget", "energy_weight"
    named = [name for each in lists for name in getattr(options, each) or ()]
    curves, site = (options.reading.throttle, options.reading.shrink), options.site
    named += filter(None, [*curves, site.cap, site.price])
    outputs.prepare(named, options.report, {"--csv": options.csv, "--jobs-csv": options.jobs_csv})
