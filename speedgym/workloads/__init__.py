"""Where jobs come from: generators to compose, the named scenarios, and job logs."""

from speedgym.workloads.generators import (
    AtOnce,
    BoundedPareto,
    Bursts,
    Choice,
    Constant,
    CurveChoice,
    Exponential,
    InverseSize,
    LogNormal,
    NoisyPrices,
    Poisson,
    Uniform,
)
from speedgym.workloads.named import CLUSTER_SCENARIOS, SCENARIOS, scenario
from speedgym.workloads.scenarios import Generated, Replay, Scenario, Workload

__all__ = [
    "CLUSTER_SCENARIOS",
    "SCENARIOS",
    "AtOnce",
    "BoundedPareto",
    "Bursts",
    "Choice",
    "Constant",
    "CurveChoice",
    "Exponential",
    "Generated",
    "InverseSize",
    "LogNormal",
    "NoisyPrices",
    "Poisson",
    "Replay",
    "Scenario",
    "Uniform",
    "Workload",
    "scenario",
]
