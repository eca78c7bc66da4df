"""Scheduling jobs under a power cap: Gymnasium environments, agents and a benchmark."""

from speedgym import agents, workloads
from speedgym.model.jobs import Jobs
from speedgym.model.outcome import Outcome
from speedgym.model.piecewise import Piecewise
from speedgym.model.problem import Problem
from speedgym.model.queue import Queue
from speedgym.model.simulate import simulate
from speedgym.model.trajectory import Trajectory, record
from speedgym.version import __version__
from speedgym.workloads import Scenario, scenario

__all__ = [
    "Jobs",
    "Outcome",
    "Piecewise",
    "Problem",
    "Queue",
    "Scenario",
    "Trajectory",
    "__version__",
    "agents",
    "record",
    "scenario",
    "simulate",
    "workloads",
]
