"""`speedgym train`, which is also `python train.py`."""

import dataclasses
import shlex
from pathlib import Path
from typing import Any

from speedgym.agents.run_folder import RunFolder, seed_folder, seed_folders
from speedgym.agents.training import train
from speedgym.agents.training.settings import KINDS, TrainSettings
from speedgym.cli import commands, scenario_flags
from speedgym.cli.terminal import Progress, print_json, tell
from speedgym.experiments.training_seeds import train_seeds
from speedgym.options.flags import given
from speedgym.support.text import printable


def run(options: commands.Train) -> None:
    name = Path(scenario_flags.source(options) or "bursty").stem
    out = options.out or Path("runs", f"{name}-{'seeds' if options.seeds else options.seed or 0}")
    seeds = options.seeds
    if options.resume and not seeds and options.seed is None and not RunFolder(out).holds_run():
        seeds = tuple(seed_folders(out))
    if not seeds and (options.workers != 1 or options.dask):
        raise ValueError("one run takes one core; --workers and --dask are for --seeds.")
    try:
        _train(options, out, seeds)
    except KeyboardInterrupt:
        folders = [seed_folder(out, seed) for seed in seeds] or [out]
        if any(RunFolder(one).settings.exists() for one in folders) and not options.overwrite:
            tell(f"To go on: speedgym train --out {shlex.quote(str(out))} --resume")
        raise
    runs = {seed: _summary(seed_folder(out, seed)) for seed in seeds}
    if options.json:
        listed = [{"seed": seed} | summary for seed, summary in runs.items()]
        print_json({"out": str(out), "runs": listed} if seeds else _summary(out))
        return
    named = {f"Seed {seed}": summary for seed, summary in runs.items()}
    for title, summary in (named or {"Best policy": _summary(out)}).items():
        print(printable(f"{title}: {_describe(summary['best']).strip()}"))
        if not summary["best"]["steps"]:
            print("Nothing beat the starting policy, so it was kept. More steps or jobs may help.")
    where = f"Trained {KINDS[summary['policy']]}, in {out}"
    print(printable(f"{where}; give that folder to --agents in `speedgym benchmark`."))


def _train(options: commands.Train, out: Path, seeds: tuple[int, ...]) -> None:
    own = {field.name for field in dataclasses.fields(TrainSettings)} | {"resume", "overwrite"}
    arguments = {name: value for name, value in given(options).items() if name in own}
    arguments |= scenario_flags.levels(options) | {"scenario": scenario_flags.source(options)}
    arguments["trace_options"] = scenario_flags.log_keywords(options, "past") or None
    with Progress("training") as progress:
        arguments |= {"progress": progress, "on_note": tell}
        if seeds:
            arguments |= {"workers": options.workers, "dask": options.dask}
            train_seeds(out, seeds, on_evaluation=_tell_of_seed, **arguments)
        else:
            train(out, on_evaluation=lambda point: tell(_describe(point)), **arguments)


def _summary(out: Path) -> dict[str, Any]:
    curve = RunFolder(out).read_curve()
    best, policy = (
        min(curve, key=lambda point: point["cost"]),
        RunFolder(out).read_settings()["policy"],
    )
    return {"out": str(out), "policy": policy, "best": best, "curve": curve}


def _tell_of_seed(seed: int, point: dict[str, Any]) -> None:
    tell(f"seed {seed}: {_describe(point)}")


def _describe(point: dict[str, Any]) -> str:
    ratios = (f"{point['cost'] / cost:.3f} × {name}" for name, cost in point["rules"].items())
    return (
        f"{point['steps']:>11,} steps, {point['seconds']:4.0f} s: "
        f"cost {point['cost']:.5g} = {', '.join(ratios)}"
    )
