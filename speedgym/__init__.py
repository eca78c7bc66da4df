"""Scheduling jobs under a power cap: Gymnasium environments, agents and a benchmark.

Importing the package registers `SpeedScaling-v0`, `SpeedScalingCompact-v0` and
`SpeedScalingCluster-v0`.
"""

import importlib
from typing import TYPE_CHECKING, Any

from speedgym import agents, envs, theory, workloads
from speedgym.logs import Trace, load_trace, read_curve, read_piecewise
from speedgym.model.curve import Curve
from speedgym.model.jobs import Jobs
from speedgym.model.outcome import Outcome
from speedgym.model.piecewise import Piecewise
from speedgym.model.policy import round_to_curves
from speedgym.model.problem import Problem
from speedgym.model.queue import Queue
from speedgym.model.simulate import simulate
from speedgym.model.trajectory import Trajectory, record
from speedgym.theory import batch_optimum, hindsight, lower_bound
from speedgym.version import __version__
from speedgym.workloads import Scenario, scenario
from speedgym.workloads.log_replay import read_trace

if TYPE_CHECKING:
    from speedgym.agents.training import train
    from speedgym.bench import benchmark
    from speedgym.experiments.training_seeds import train_seeds
    from speedgym.experiments.what_if import what_if

__all__ = [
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
    "simulate",
    "theory",
    "train",
    "train_seeds",
    "what_if",
    "workloads",
]

# Loaded on first use, so that a worker which only steps an env starts quickly.
_LAZY = {
    "benchmark": "speedgym.bench",
    "train": "speedgym.agents.training",
    "train_seeds": "speedgym.experiments.training_seeds",
    "what_if": "speedgym.experiments.what_if",
}


def __getattr__(name: str) -> Any:
    if name == "bench":
        return importlib.import_module("speedgym.bench")
    if name not in _LAZY:
        raise AttributeError(f"module 'speedgym' has no attribute {name!r}")
    return getattr(importlib.import_module(_LAZY[name]), name)
