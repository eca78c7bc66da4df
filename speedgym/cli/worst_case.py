"""`speedgym worst-case`."""

import contextlib
import shlex
import sys

from speedgym.cli import commands, terminal
from speedgym.experiments.worst_case import WorstCase, worst_case
from speedgym.model.problem import Problem
from speedgym.support import files
from speedgym.support.text import printable


def run(options: commands.WorstCase) -> None:
    problem = Problem(options.alpha, options.power_budget, options.energy_weight)
    if options.out.suffix.lower() != ".csv":
        raise ValueError(f"{options.out}: give --out a name that ends in .csv.")
    files.prepare_file(options.out, "--out")
    # What a user's agent prints must not get into the JSON.
    with terminal.Progress("worst case") as progress, contextlib.redirect_stdout(sys.stderr):
        case = worst_case(
            options.agent,
            problem,
            jobs=options.jobs,
            effort=options.effort,
            seed=options.seed,
            clairvoyant=not options.non_clairvoyant,
            progress=progress,
        )
    case.save(options.out)
    (_print_json if options.json else _print_summary)(case, options)
    for note in case.notes:
        terminal.tell(note)


def _replay_command(options: commands.WorstCase) -> str:
    path = str(options.out)
    flags = {
        "--trace": f"./{path}" if path.startswith("-") else path,
        "--agents": "tuned:bursty" if options.agent == "tuned" else options.agent,
        "--alpha": repr(options.alpha),
        "--power-budget": repr(options.power_budget),
        "--energy-weight": repr(options.energy_weight),
    }
    words = ["speedgym", "benchmark", *(word for flag in flags.items() for word in flag)]
    return shlex.join(words + ["--non-clairvoyant"] * options.non_clairvoyant)


def _print_json(case: WorstCase, options: commands.WorstCase) -> None:
    terminal.print_json(
        {
            "version": 1,
            "agent": options.agent,
            "alpha": options.alpha,
            "power_budget": options.power_budget,
            "energy_weight": options.energy_weight,
            "jobs": len(case.jobs),
            "cost": case.cost,
            "hindsight_cost": case.hindsight_cost,
            "ratio": case.ratio,
            "file": str(options.out),
            "replay": _replay_command(options),
            "notes": case.notes,
        }
    )


def _print_summary(case: WorstCase, options: commands.WorstCase) -> None:
    # Rounded down, so that what is printed is still a floor.
    floor = case.ratio // 1e-4 * 1e-4
    for line in (
        f"On {len(case.jobs)} jobs, {options.agent} costs {case.cost:.6g} "
        f"and hindsight {case.hindsight_cost:.6g}.",
        f"So at alpha = {options.alpha:g} its competitive ratio is at least {max(floor, 1):.4f}.",
        f"The jobs are in {options.out}. To replay them:",
        f"  {_replay_command(options)}",
    ):
        print(printable(line))
