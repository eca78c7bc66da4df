"""`speedgym what-if`."""

import contextlib
import dataclasses
import re
import shlex
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import tyro

from speedgym.cli import outputs, terminal
from speedgym.cli.site_options import CarbonOptions, PowerOptions, SeriesOptions
from speedgym.cli.trace_options import TraceOptions
from speedgym.experiments.what_if import WhatIfResult, what_if, wording

Caps = Annotated[
    list[list[str]], tyro.conf.UseAppendAction, tyro.conf.arg(metavar="CALENDAR|FILE [...]")
]


@dataclass
class Options:
    """Replay a job log without a power cap and with it: how much longer do jobs wait, and what is
    saved in kWh, money and CO2?

    Example: speedgym what-if sample --watts 200 --cap "75% Mon-Fri 12:00-18:00" --price 0.2
    """

    log: Annotated[tyro.conf.Positional[str], tyro.conf.arg(metavar="LOG")]
    """The log; - for standard input; or sample, a small generated log."""
    cap: Caps = field(default_factory=list)
    """On the whole machine: 800kW, "75% Mon-Fri 12:00-18:00", or a file. Several make a sweep."""
    processors: int | None = None
    """The machine's size, if the log does not state it."""
    restart: Annotated[str, tyro.conf.arg(metavar="LENGTH")] = "5min"
    """For how long a job does no work after it resumes, or changes its width."""
    agents: Annotated[tuple[str, ...], tyro.conf.arg(metavar="NAME [NAME ...]")] = ("easy",)
    """The schedulers, as for the benchmark. The answer is that of the first."""
    non_clairvoyant: bool = False
    """Hide the true run times from the agents, as a real machine does."""
    week: Annotated[str | None, tyro.conf.arg(metavar="DATE")] = None
    """A day of the week that the report draws. By default, of the busiest."""
    workers: int = 1
    """Processes to play in; -1 is one for each core. It changes no digit."""
    dask: Annotated[str | None, tyro.conf.arg(metavar="ADDRESS")] = None
    """Play on the workers of the Dask scheduler at this address."""
    json: bool = False
    """Print the whole result as JSON."""
    csv: Path | None = None
    """Write the table to this CSV file."""
    report: Path | None = None
    """Write an HTML report, with the JSON and CSV, into this folder."""
    power: PowerOptions = field(default_factory=PowerOptions)
    emissions: CarbonOptions = field(default_factory=CarbonOptions)
    series: SeriesOptions = field(default_factory=SeriesOptions)
    reading: TraceOptions = field(default_factory=TraceOptions)


def run(options: Options) -> int:
    caps = _caps([word for words in options.cap for word in words])
    keywords = _keywords(options)
    named = [options.log, *caps, *options.agents, *map(str, keywords.values())]
    outputs.prepare(named, options.report, {"--csv": options.csv})
    # What a user's file prints as it loads must not get into the JSON.
    with terminal.progress_bar("what-if") as bar, contextlib.redirect_stdout(sys.stderr):
        result = what_if(options.log, cap=caps or None, progress=bar, **keywords)
    flags = outputs.flags(dataclasses.replace(options, cap=[]), Options(options.log))
    words = ["speedgym", "what-if", options.log, *(["--cap", *caps] if caps else []), *flags]
    result = dataclasses.replace(result, command=shlex.join(words))
    with outputs.writing(result, options.report, options.csv):
        show(result, options.json)
    return outputs.AGENT_FAILED if result.failures else 0


def show(result: WhatIfResult, as_json: bool) -> None:
    if as_json:
        terminal.print_json(result.to_dict())
    else:
        print(result.as_text(terminal.screen_width()))
    sys.stdout.flush()
    for sentence in wording.failure_sentences(result):
        terminal.tell(f"speedgym: {sentence}")


def _keywords(options: Options) -> dict[str, Any]:
    passed_on = "processors", "restart", "agents", "week", "workers", "dask"
    return {
        **{name: getattr(options, name) for name in passed_on},
        "clairvoyant": not options.non_clairvoyant,
        **options.power.keywords(),
        **options.emissions.keywords(),
        **options.series.keywords(),
        **options.reading.keywords(default_part="future"),
    }


def _caps(words: list[str]) -> list[str]:
    """Without quotes, the shell cuts `800 kW Mon-Fri 12:00-18:00` into words."""
    caps: list[str] = []
    for word in words:
        is_a_rest = re.fullmatch(r"(?i)[a-z%][-a-z,]*|\d[\d:apm]*-\d[\d:apm]*,?", word)
        if caps and (caps[-1].endswith(",") or (is_a_rest and not Path(word).exists())):
            caps[-1] += f" {word}"
        else:
            caps.append(word)
    return caps
