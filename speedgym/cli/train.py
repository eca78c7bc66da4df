"""`speedgym train`, which is also `python train.py`."""

import shlex
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

from tyro.conf import arg

from speedgym.agents.run_folder import RunFolder
from speedgym.agents.training import train
from speedgym.cli.scenario_options import ScenarioOptions
from speedgym.cli.terminal import print_json, progress_bar, tell
from speedgym.support.safe_text import printable


@dataclass(frozen=True)
class Options:
    """Train a policy with Stable-Baselines3's PPO, and hold it against the rules as it learns.

    Example: speedgym train --scenario bursty --steps 2000000 --seed 0 --out runs/bursty
    """

    out: Path | None = None
    """The run's folder; by default runs/SCENARIO-SEED."""
    steps: Annotated[float | None, arg(metavar="COUNT")] = None
    """How many decisions to learn from, such as 2e6; by default a minute or two's worth."""
    seed: int | None = None
    """The same seed gives the same weights; 0 by default."""
    resume: bool = False
    """Go on with the run in --out, if there is one. More --steps extend it."""
    overwrite: bool = False
    """Replace the run in --out."""
    policy: Literal["compact", "per-job"] | None = None
    """compact (the default) learns four numbers that shape the shares. per-job is the shipped
    policy's kind; it also takes --scenario wide, a random family of workloads."""
    init: str | None = None
    """Fine-tune this policy: ppo, or a run's folder."""
    envs: int | None = None
    """Episodes that feed each update: 256 for compact, and 32 for per-job."""
    learning_rate: float | None = None
    """At the start, falling to 0: by default 0.001, and 0.0002 with --init."""
    caution: float | None = None
    """For per-job: a loss to the better of EQUI and heSRPT counts this many times; 1 by default."""
    eval_episodes: int | None = None
    """Episodes that pick the best policy, on seeds of their own; 64 by default."""
    json: bool = False
    """Print the folder and the learning curve as one JSON document."""
    workload: ScenarioOptions = field(default_factory=ScenarioOptions)


def run(options: Options) -> None:
    workload = options.workload
    out = options.out or Path(
        "runs", f"{Path(workload.source() or 'bursty').stem}-{options.seed or 0}"
    )
    own = "steps", "seed", "policy", "init", "envs", "learning_rate", "caution", "eval_episodes"
    try:
        with progress_bar("training") as progress:
            agent = train(
                out,
                resume=options.resume,
                overwrite=options.overwrite,
                progress=progress,
                on_evaluation=lambda point: tell(_describe(point)),
                on_note=tell,
                scenario=workload.source(),
                clairvoyant=False if workload.non_clairvoyant else None,
                slot=workload.slot,
                max_hold=workload.max_hold,
                trace_options=workload.reader.keywords(default_part="past") or None,
                **workload.overrides(),
                **{name: getattr(options, name) for name in own},
            )
    except KeyboardInterrupt:
        if RunFolder(out).settings.exists() and not options.overwrite:
            tell(f"To go on: speedgym train --out {shlex.quote(str(out))} --resume")
        raise
    curve = agent.curve or []
    best = min(curve, key=lambda point: point["cost"])
    if options.json:
        print_json({"out": str(out), "best": best, "curve": curve})
    else:
        print(printable(f"Best policy: {_describe(best).strip()}"))
        print(printable(f"It is in {out}; give that folder to --agents in `speedgym benchmark`."))


def _describe(point: dict[str, Any]) -> str:
    ratios = (f"{point['cost'] / cost:.3f} × {name}" for name, cost in point["rules"].items())
    return (
        f"{point['steps']:>11,} steps, {point['seconds']:4.0f} s: "
        f"cost {point['cost']:.5g} = {', '.join(ratios)}"
    )
