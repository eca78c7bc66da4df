"""`speedgym what-if`."""

import functools
import re
from pathlib import Path

from speedgym.cap_study import what_if
from speedgym.cli import commands, outputs
from speedgym.cli.scenario_flags import with_part
from speedgym.options.flags import given


def run(options: commands.WhatIf) -> int:
    flags = given(options)
    log = flags.pop("log")
    if "cap" in flags:
        flags["cap"] = tuple(_caps([word for words in options.cap for word in words]))
    keywords = {
        name: value for name, value in flags.items() if name not in ("json", "csv", "report")
    }
    keywords = with_part(keywords, "future") | {"command": outputs.command(["what-if", log], flags)}
    if keywords.pop("non_clairvoyant", False):
        keywords["clairvoyant"] = False
    return outputs.run(functools.partial(what_if, log, **keywords), "reading", options)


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
