"""`speedgym what-if`."""

import dataclasses
import functools
import re
import shlex
import sys
from pathlib import Path
from typing import Any

from speedgym.cli import outputs, terminal
from speedgym.cli.options.what_if import Options as Options
from speedgym.experiments.what_if import WhatIfResult, what_if, wording


def run(options: Options) -> int:
    caps = _caps([word for words in options.cap for word in words])
    keywords = _keywords(options)
    named = [options.log, *caps, *options.agents, *map(str, keywords.values())]
    outputs.prepare(named, options.report, {"--csv": options.csv})
    work = functools.partial(what_if, options.log, cap=caps or None, **keywords)
    result = outputs.run_watched(work, "reading", options)
    flags = outputs.flags(dataclasses.replace(options, cap=[]), Options(options.log))
    words = ["speedgym", "what-if", options.log, *(["--cap", *caps] if caps else []), *flags]
    result = dataclasses.replace(result, command=shlex.join(words))
    with outputs.writing(result, options.report, options.csv):
        show(result, options.json)
    return outputs.exit_status(result, options.report)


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
