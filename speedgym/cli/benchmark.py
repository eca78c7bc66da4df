"""`speedgym benchmark`."""

import dataclasses
import functools
from pathlib import Path

from speedgym.bench import benchmark
from speedgym.cli import commands, outputs, scenario_flags
from speedgym.options.benchmark import BenchmarkOptions
from speedgym.options.flags import given


def run(options: commands.Benchmark) -> int:
    scenarios = scenario_flags.source(options) or "bursty"
    if options.trace:  # as a path, a log that is called like a scenario is still read as a log
        scenarios = [name if name in ("-", "sample") else Path(name) for name in scenarios]
    flags = given(options)
    keywords = {
        own.name: flags[own.name]
        for own in dataclasses.fields(BenchmarkOptions)
        if own.name in flags
    }
    keywords |= scenario_flags.levels(options) | scenario_flags.log_keywords(options, "future")
    keywords |= {
        "per_job": bool(options.jobs_csv),
        "command": outputs.command(["benchmark"], flags),
    }
    return outputs.run(functools.partial(benchmark, scenarios, **keywords), "preparing", options)
