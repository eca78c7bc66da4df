"""`speedgym train`, which is also `python train.py`."""

import shlex
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

from tyro.conf import arg

from speedgym.agents.run_folder import RunFolder, seed_folder, seed_folders
from speedgym.agents.training import train
from speedgym.cli.scenario_options import ScenarioOptions
from speedgym.cli.terminal import print_json, progress_bar, tell
from speedgym.experiments.training_seeds import train_seeds
from speedgym.support.safe_text import printable


@dataclass(frozen=True)
class Options:
    """Train a policy with Stable-Baselines3's PPO, and hold it against the rules as it learns.

    Example: speedgym train --policy set --scenario bursty --seed 0 --out runs/bursty
    """

    out: Path | None = None
    """The run's folder; by default runs/SCENARIO-SEED, or runs/SCENARIO-seeds."""
    steps: Annotated[float | None, arg(metavar="COUNT")] = None
    """How many decisions to learn from, such as 2e6; by default a few minutes' worth."""
    seed: int | None = None
    """The same seed gives the same weights; 0 by default."""
    seeds: tuple[int, ...] = ()
    """A run for each, in --out/seed-SEED. The benchmark takes --out as one row."""
    workers: int = 1
    """Processes that share --seeds; -1 is one for each core."""
    dask: Annotated[str | None, arg(metavar="ADDRESS")] = None
    """A Dask scheduler whose workers share --seeds."""
    resume: bool = False
    """Go on with the run in --out, if there is one. More --steps extend it."""
    overwrite: bool = False
    """Replace the run in --out."""
    policy: Literal["compact", "per-job", "set"] | None = None
    """compact (the default) learns four numbers that shape the shares. set learns each job's share
    from rewards alone, as set-ppo did. per-job follows a gradient through the known speed law, as
    adjoint did. Those two also take --scenario wide, balanced or balanced-streams, which are random
    families of workloads."""
    init: str | None = None
    """Fine-tune this policy: set-ppo, adjoint, or a run's folder."""
    envs: int | None = None
    """Episodes that feed each update: 256, or 32 for per-job. For set, best a multiple of 4."""
    learning_rate: float | None = None
    """At the start, falling to 0: by default 0.001, or 0.002 for set, and 0.0002 with --init."""
    caution: float | None = None
    """For per-job: a loss to the better of EQUI and heSRPT counts this many times; 1 by default."""
    no_shaping: bool = False
    """For set: learn from the env's reward as it is. Without sizes it always does."""
    eval_episodes: int | None = None
    """Episodes that pick the best policy, on seeds of their own; 64 by default."""
    json: bool = False
    """Print the folder and the learning curve as one JSON document."""
    workload: ScenarioOptions = field(default_factory=ScenarioOptions)


def run(options: Options) -> None:
    name = Path(options.workload.source() or "bursty").stem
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
    where = f"{'They are' if seeds else 'It is'} in {out}"
    print(printable(f"{where}; give that folder to --agents in `speedgym benchmark`."))


def _train(options: Options, out: Path, seeds: tuple[int, ...]) -> None:
    workload = options.workload
    own = "steps", "seed", "policy", "init", "envs", "learning_rate", "caution", "eval_episodes"
    arguments = {name: getattr(options, name) for name in (*own, "resume", "overwrite")}
    arguments |= workload.overrides() | {
        "scenario": workload.source(),
        "clairvoyant": False if workload.non_clairvoyant else None,
        "shaping": False if options.no_shaping else None,
        "slot": workload.slot,
        "max_hold": workload.max_hold,
        "trace_options": workload.log_options(default_part="past") or None,
    }
    with progress_bar("training") as progress:
        arguments |= {"progress": progress, "on_note": tell}
        if seeds:
            arguments |= {"workers": options.workers, "dask": options.dask}
            train_seeds(out, seeds, on_evaluation=_tell_of_seed, **arguments)
        else:
            train(out, on_evaluation=lambda point: tell(_describe(point)), **arguments)


def _summary(out: Path) -> dict[str, Any]:
    curve = RunFolder(out).read_curve()
    return {"out": str(out), "best": min(curve, key=lambda point: point["cost"]), "curve": curve}


def _tell_of_seed(seed: int, point: dict[str, Any]) -> None:
    tell(f"seed {seed}: {_describe(point)}")


def _describe(point: dict[str, Any]) -> str:
    ratios = (f"{point['cost'] / cost:.3f} × {name}" for name, cost in point["rules"].items())
    return (
        f"{point['steps']:>11,} steps, {point['seconds']:4.0f} s: "
        f"cost {point['cost']:.5g} = {', '.join(ratios)}"
    )
