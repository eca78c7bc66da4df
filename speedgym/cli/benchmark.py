"""`speedgym benchmark`."""

import contextlib
import dataclasses
import shlex
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import tyro

from speedgym.bench import BenchmarkResult, benchmark
from speedgym.bench.results import tables, text_tables
from speedgym.cli import outputs, terminal
from speedgym.cli.outputs import AGENT_FAILED
from speedgym.cli.site_options import SiteOptions
from speedgym.cli.trace_options import TraceOptions, parse_level

QUIET_SECONDS = 20.0

# These are the benchmark's arguments as they stand.
_PASSED_ON = ("episodes", "seed", "baseline", "slot", "max_hold", "effort", "workers", "dask")

Names = Annotated[tuple[str, ...] | None, tyro.conf.arg(metavar="NAME [NAME ...]")]
Files = Annotated[tuple[str, ...] | None, tyro.conf.arg(metavar="FILE [FILE ...]")]
Levels = Annotated[tuple[str, ...] | None, tyro.conf.arg(metavar="NUMBER|FILE [...]")]


@dataclass
class Options:
    """Compare agents on the same jobs, and say how far each is from optimal.

    Example: speedgym benchmark --scenario bursty --agents equi hesrpt lcfs:1/6 --report out

    Example: speedgym benchmark --trace sample --power-budget 32 48 64 --jobs-csv jobs.csv

    Example: speedgym benchmark --scenario elastic capped carbon rigid --report out
    """

    scenario: Names = None
    """Scenarios to play. Without this or --trace: bursty."""
    trace: Files = None
    """Job logs to replay; - is standard input, and `sample` a small generated log."""
    agents: Names = None
    """Rules, shipped policies, a training run's folder, a folder of seed-N runs, a model.zip, or
    file.py:name. Without this: the paper's three, or those of real machines."""
    episodes: int | None = None
    """Episodes of each scenario. By default 100, 20 on a real machine, or all a log's windows."""
    seed: int = 0
    """Episode i has the jobs of seed + i."""
    baseline: str | None = None
    """The agent that ratios are taken to. Without this: the first."""
    alpha: tuple[float, ...] | None = None
    """Override every job's alpha. Several values make a sweep."""
    power_budget: Levels = None
    """Override the budget, with a number or a CSV of times and values. Several make a sweep."""
    energy_weight: Levels = None
    """Override the price of energy, in the same way."""
    slot: float | None = None
    """Decisions fall on multiples of this."""
    max_hold: float | None = None
    """Ask each agent again at least this often."""
    non_clairvoyant: bool = False
    """Hide the jobs' sizes from the agents. Among the default ones, setf replaces hesrpt."""
    no_reference: bool = False
    """Leave out the lower bound and hindsight, which take most of the time."""
    effort: float = 1.0
    """Scales the time spent on the bound and hindsight. More brings them closer together."""
    workers: int = 1
    """Processes to play in; -1 is one for each core. It changes no digit."""
    dask: Annotated[str | None, tyro.conf.arg(metavar="ADDRESS")] = None
    """Play on the workers of the Dask scheduler at this address."""
    json: bool = False
    """Print the whole result as JSON, in place of the table."""
    csv: Path | None = None
    """Write the table to this CSV file."""
    jobs_csv: Path | None = None
    """Write each job's arrival, completion, flow time and energy to this CSV file."""
    report: Path | None = None
    """Write an HTML report, with the JSON and CSV, into this folder."""
    reading: TraceOptions = field(default_factory=TraceOptions)
    processors: tuple[int, ...] | None = None
    """Override a real machine's size; a budget that equals it follows. Several make a sweep."""
    restart: tuple[float, ...] | None = None
    """Override its restart time: hours in the scenarios, seconds in a log. Several make a sweep."""
    site: SiteOptions = field(default_factory=SiteOptions)


def run(options: Options) -> int:
    arguments = _arguments(options)
    _prepare_outputs(options)
    # What a user's file prints as it loads must not get into the JSON.
    with terminal.progress_bar("benchmark") as bar, contextlib.redirect_stdout(sys.stderr):
        result = benchmark(**arguments, progress=_LongRun(bar, not options.no_reference).hear)
    command = shlex.join(["speedgym", "benchmark", *outputs.flags(options, Options())])
    settings = dataclasses.replace(result.settings, command=command)
    result = dataclasses.replace(result, settings=settings)
    try:
        with outputs.writing(result, options.report, options.csv):
            show(result, options.json)
    finally:
        if options.jobs_csv:
            result.write_jobs_csv(options.jobs_csv)
    return AGENT_FAILED if result.failures else 0


class _LongRun:
    """Moves the bar. In a long run it also says how to shorten it, and keeps a log file posted."""

    def __init__(self, bar: Callable[[float, float], None], has_reference: bool) -> None:
        self._bar, self._owes_advice = bar, has_reference
        self._last_word = time.monotonic()

    def hear(self, done: float, total: float) -> None:
        self._bar(done, total)
        if time.monotonic() - self._last_word < QUIET_SECONDS:
            return
        self._last_word = time.monotonic()
        if not sys.stderr.isatty():
            terminal.tell(f"benchmark: about {done / total:.0%} done.")
        if self._owes_advice and done < total / 2:
            terminal.tell(
                "The bound and hindsight take long on many jobs: --effort 0.2 shortens them, "
                "and --no-reference leaves them out."
            )
        self._owes_advice = False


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
