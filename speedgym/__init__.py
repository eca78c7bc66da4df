"""Scheduling jobs under a power cap: Gymnasium environments, agents and a benchmark.

Importing the package registers `SpeedScaling-v0`, `SpeedScalingCompact-v0`,
`SpeedScalingCluster-v0` and the ids in `TASKS`.
"""

import importlib.util
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from speedgym.support.registration import TASKS, register_envs
from speedgym.version import __version__

if TYPE_CHECKING:
    from speedgym import agents, envs, theory, workloads
    from speedgym.agents.training import train
    from speedgym.bench import benchmark
    from speedgym.cap_study import what_if
    from speedgym.experiments.training_seeds import train_seeds
    from speedgym.logs import Trace, load_trace, read_curve
    from speedgym.model.curve import Curve
    from speedgym.model.episode import Outcome
    from speedgym.model.jobs import Jobs
    from speedgym.model.piecewise import Piecewise
    from speedgym.model.policy import round_to_curves
    from speedgym.model.problem import Problem
    from speedgym.model.queue import Queue
    from speedgym.model.recording import Trajectory, record
    from speedgym.model.simulate import simulate
    from speedgym.site import read_piecewise
    from speedgym.suite import score
    from speedgym.theory import batch_optimum, hindsight, lower_bound
    from speedgym.workloads import Scenario, scenario
    from speedgym.workloads.log_replay import read_trace

__all__ = [
    "TASKS",
    "Curve",
    "Jobs",
    "Outcome",
    "Piecewise",
    "Problem",
    "Queue",
    "Scenario",
    "Trace",
    "Trajectory",
    "__version__",
    "agents",
    "batch_optimum",
    "benchmark",
    "envs",
    "hindsight",
    "load_trace",
    "lower_bound",
    "read_curve",
    "read_piecewise",
    "read_trace",
    "record",
    "round_to_curves",
    "scenario",
    "score",
    "simulate",
    "theory",
    "train",
    "train_seeds",
    "what_if",
    "workloads",
]

# Each is loaded on first use, so that the command's help, and a worker, start quickly.
_HOMES = {
    "agents.training": "train",
    "bench": "benchmark",
    "experiments.training_seeds": "train_seeds",
    "cap_study": "what_if",
    "logs": "Trace load_trace read_curve",
    "model.curve": "Curve",
    "model.jobs": "Jobs",
    "model.episode": "Outcome",
    "model.piecewise": "Piecewise",
    "model.policy": "round_to_curves",
    "model.problem": "Problem",
    "model.queue": "Queue",
    "model.simulate": "simulate",
    "model.recording": "Trajectory record",
    "site": "read_piecewise",
    "suite": "score",
    "theory": "batch_optimum hindsight lower_bound",
    "workloads": "Scenario scenario",
    "workloads.log_replay": "read_trace",
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names.split():
            globals()[name] = getattr(importlib.import_module(f"speedgym.{home}"), name)
            return globals()[name]
    if name.startswith("_") or not importlib.util.find_spec(f"speedgym.{name}"):
        raise AttributeError(f"module 'speedgym' has no attribute {name!r}")
    return importlib.import_module(f"speedgym.{name}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


# The command line registers them once it has parsed its flags, so that --help is quick.
if Path(*sys.orig_argv[-len(sys.argv) :][:1]).name != "speedgym":
    register_envs()
