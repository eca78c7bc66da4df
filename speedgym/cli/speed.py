"""`speedgym speed`."""

import dataclasses
import os
import platform
import re
from importlib.metadata import distributions
from pathlib import Path

from rich import box
from rich.table import Table

from speedgym.cli import commands
from speedgym.cli.terminal import Progress, console, print_json, tell
from speedgym.experiments.speed import DEFAULT_GROUPS, GROUPS, measure
from speedgym.experiments.speed.timing import Measure
from speedgym.support import checks


def run(options: commands.Speed) -> None:
    rounds = checks.whole_number("rounds", options.rounds, most=1000)
    for name in options.only:
        if name not in GROUPS:
            raise checks.unknown_name("group", name, GROUPS)
    rows: list[Measure] = []
    for name in options.only or (GROUPS if options.all else DEFAULT_GROUPS):
        if missing := [each for each in GROUPS[name].needs if not any(distributions(name=each))]:
            tell(f"Left out {name}; it needs: pip install {' '.join(missing)}")
        else:
            tell(f"Measuring {name} ...")
            with Progress(name):
                rows += measure(name, rounds, options.log)
    if options.json:
        results = [dataclasses.asdict(row) | {"met": row.met} for row in rows]
        print_json({"version": 1, "machine": _machine(), "results": results})
    else:
        console().print(_table(rows), _machine())


def _table(rows: list[Measure]) -> Table:
    table = Table("what", "baseline", "measured", "target", "one takes", box=box.SIMPLE_HEAD)
    for row in rows:
        measured = f"{row.ratio:.3g}" if row.ratio < 1000 else f"{row.ratio:,.0f}"
        measured += " × as much" if row.is_ceiling else " × as fast"
        target = f"at {'most' if row.is_ceiling else 'least'} {row.target}" if row.target else ""
        verdict = {True: ": met", False: ": MISSED", None: ""}[row.met]
        table.add_row(row.what, row.baseline, measured, target + verdict, row.detail)
    return table


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = named[1] if named else platform.processor() or platform.machine()
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}"
