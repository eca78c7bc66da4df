"""From the flags that choose and change a scenario to the keywords of `speedgym.scenario`."""

from pathlib import Path
from typing import Any

from speedgym.logs.options import SPELLINGS
from speedgym.model.piecewise import Piecewise
from speedgym.options.flags import given
from speedgym.site.power import file_options
from speedgym.site.series import Source
from speedgym.site.units import LEVEL
from speedgym.workloads.named import ALL_SCENARIOS

_STEMS = {"--power-budget": "cap", "--energy-weight": "price"}


def source(options: Any) -> Any:
    if options.scenario and options.trace:
        mix = " To mix them, give the log's path after --scenario." * isinstance(
            options.trace, tuple
        )
        raise ValueError(f"--scenario and --trace are both given; give one of them.{mix}")
    return options.trace or options.scenario


def levels(options: Any) -> dict[str, Any]:
    """`power_budget` and `energy_weight`: None, a level, or for a sweep a dict that names each."""
    flags = given(options.reading) | given(options.series)
    parsed: dict[str, Any] = {}
    for option in _STEMS:
        texts = getattr(options, name := option[2:].replace("-", "_"))
        if isinstance(texts, str):
            parsed[name] = parse_level(texts, option, **flags)
        else:
            parsed[name] = {
                text: parse_level(text, option, **flags) for text in texts or ()
            } or None
    return parsed


def log_keywords(options: Any, default_part: str) -> dict[str, Any]:
    """Those of a log and its site. A file's flags are left out where they serve a level."""
    stems = (
        stem for option, stem in _STEMS.items() if vars(options).get(option[2:].replace("-", "_"))
    )
    taken = tuple(f"{stem}_" for stem in stems)
    keywords = given(options.reading) | given(options.site)
    for name, value in given(options.series).items():
        if not name.startswith(taken) or name.partition("_")[2] in ("unit", "shift"):
            keywords[name] = value
    names = (
        options.scenario if isinstance(options.scenario, tuple) else [options.scenario or "bursty"]
    )
    if taken and not options.trace and set(names) <= set(ALL_SCENARIOS):  # so no log needs them
        keywords = {name: own for name, own in keywords.items() if name not in SPELLINGS}
    return with_part(keywords, default_part)


def with_part(keywords: dict[str, Any], default: str) -> dict[str, Any]:
    return keywords | {"part": keywords.get("part", default)} if "split" in keywords else keywords


def parse_level(text: str, option: str, **flags: Any) -> float | Piecewise:
    """A budget or price as typed: a number, a file of times and values, or `FILE@PERIOD`.

    Of `flags`, those count that reach the file of --cap, for a budget, or else that of --price.
    """
    try:
        return float(text)
    except ValueError:
        path, _, period = (text, "", "") if Path(text).exists() else text.rpartition("@")
    if not path or not Path(path).exists():
        raise ValueError(
            f"{option} is {text!r}, which is neither a number nor a file. Give a number, a CSV of "
            "times and values, or such a file and its period, as in cap.csv@24h."
        )

    stem = _STEMS[option]
    series = Source.of(LEVEL, path, file_options(stem, flags), f"--{stem}-").series()
    level = series.levels(period or None)
    if (lowest := level.values.min()) < 0:
        raise ValueError(
            f"{path}: {series.column} is as low as {lowest:g}, and {option} cannot be below 0. For "
            "a log, --price with --wait-cost takes a negative price, and shows agents 0."
        )
    if option == "--power-budget" and (outages := level.times[level.values == 0]).size:
        raise ValueError(
            f"{path}: the budget is 0 at time {outages[0]:.10g}, and power_budget must be "
            "above 0. For an outage, give a small one, such as 1e-6."
        )
    return level
