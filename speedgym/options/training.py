"""What `speedgym.train` takes beside the scenario, and so the flags of its command."""

from dataclasses import dataclass
from typing import Any, Literal

from speedgym.options.flags import flag


@dataclass(frozen=True, kw_only=True)
class TrainOptions:
    """What is None takes its default, or in a resumed run its stored value."""

    steps: Any = flag("COUNT", float)
    """How many decisions to learn from, such as 2e6; by default a few minutes' worth."""
    seed: int | None = None
    """The same seed gives the same weights; 0 by default."""
    policy: Literal["compact", "per-job", "set"] | None = None
    """set (the default) learns each job's share from rewards alone, as ppo did. compact learns four
    numbers that shape the shares. per-job follows a gradient through the known speed law, as
    adjoint did. set and per-job also take --scenario wide, balanced or balanced-streams, which are
    random families of workloads. Only set learns a real machine, such as --scenario elastic, the
    family machines or a log with --cap."""
    init: Any = flag("NAME")
    """Fine-tune this policy: ppo, adjoint, or a run's folder."""
    envs: int | None = None
    """Episodes that feed each update: 256, or 32 for per-job. For set, an even number."""
    learning_rate: float | None = None
    """At the start, falling to 0: by default 0.002 for set, else 0.001. With --init, 0.001 for set,
    else 0.0002."""
    caution: float | None = None
    """For per-job: a loss to the better of EQUI and heSRPT counts this many times; 1 by default."""
    shaping: bool = True
    """For set: learn from the env's reward as it is (shaping=False). On the ideal machine without
    sizes, it always does."""
    eval_episodes: int | None = None
    """Episodes that pick the best policy, on seeds of their own; 64 by default."""
