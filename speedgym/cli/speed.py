"""`speedgym speed`."""

import dataclasses
import os
import platform
import re
from pathlib import Path

from rich import box
from rich.table import Table

from speedgym import agents
from speedgym.agents.notes import notes_of
from speedgym.cli.options.speed import Options as Options
from speedgym.cli.terminal import console, print_json, progress_bar, tell
from speedgym.experiments.speed import GROUPS, Measure, measure, missing_for
from speedgym.model import checks

_PACKAGES = {"tree": "dm-tree", "stable_baselines3": "stable-baselines3"}


def run(options: Options) -> None:
    rounds = checks.whole_number("rounds", options.rounds, most=1000)
    for name in options.only:
        if name not in GROUPS:
            raise checks.unknown_name("group", name, GROUPS)
    by_default = [name for name, group in GROUPS.items() if group.is_default or options.all]
    rows: list[Measure] = []
    for name in options.only or by_default:
        if missing := [_PACKAGES.get(module, module) for module in missing_for(name)]:
            tell(f"Left out {name}; it needs: pip install {' '.join(missing)}")
        else:
            tell(f"Measuring {name} ...")
            with progress_bar(name):
                rows += measure(name, rounds, options.log)
            for note in notes_of(agents.make(name)) if name in agents.NAMES else ():
                tell(note)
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
