"""Where jobs come from: generators to compose, the named scenarios, and job logs."""

from speedgym.support.old_paths import keep_old_paths
from speedgym.workloads.arrivals import AtOnce, Bursts, Poisson
from speedgym.workloads.cluster_scenarios import CLUSTER_SCENARIOS
from speedgym.workloads.machines import CurveChoice, NoisyPrices
from speedgym.workloads.named import SCENARIOS, scenario
from speedgym.workloads.scenarios import Generated, Replay, Scenario, Workload
from speedgym.workloads.sizes import (
    BoundedPareto,
    Choice,
    Constant,
    Exponential,
    InverseSize,
    LogNormal,
    Uniform,
)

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

keep_old_paths(__name__)
