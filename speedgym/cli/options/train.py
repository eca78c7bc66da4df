"""The flags of `speedgym train`."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Literal

from tyro.conf import arg

from speedgym.cli.scenario_options import ScenarioOptions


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
    families of workloads. On a real machine, such as --scenario elastic, the family machines or a
    log with --cap, the policy is set."""
    init: str | None = None
    """Fine-tune this policy: set-ppo, adjoint, or a run's folder."""
    envs: int | None = None
    """Episodes that feed each update: 256, or 32 for per-job. For set, best a multiple of 4."""
    learning_rate: float | None = None
    """At the start, falling to 0: by default 0.001, or 0.002 for set, and 0.0002 with --init."""
    caution: float | None = None
    """For per-job: a loss to the better of EQUI and heSRPT counts this many times; 1 by default."""
    no_shaping: bool = False
    """For set: learn from the env's reward as it is. On the ideal machine without sizes, it
    always does."""
    eval_episodes: int | None = None
    """Episodes that pick the best policy, on seeds of their own; 64 by default."""
    json: bool = False
    """Print the folder and the learning curve as one JSON document."""
    workload: ScenarioOptions = field(default_factory=ScenarioOptions)
