"""The named scenarios of real machines, in hours. Their curves are measured, the rest generated."""

import numpy as np

from speedgym.model import measurements
from speedgym.model.curve import Curve
from speedgym.model.piecewise import Piecewise
from speedgym.model.problem import Problem
from speedgym.workloads.arrivals import Bursts, Poisson
from speedgym.workloads.machines import CurveChoice, NoisyPrices
from speedgym.workloads.scenarios import Generated, Scenario
from speedgym.workloads.sizes import LogNormal, Uniform

_SIGMA, _RESTART, _LEAST_EFFICIENCY = 1.2, 0.05, 0.6
_GPUS = {1: 60, 2: 15, 4: 15, 8: 10}
_WIDTHS = {1: 30, 2: 15, 4: 15, 8: 15, 16: 15, 32: 10}
_A100 = [Curve.a100(job) for job in measurements.A100]
_V100 = [(job, gpus) for job in measurements.V100 for gpus in _GPUS]

_IN_HOURS = "Time is in hours"
_ZEUS = "The curves were measured on a V100 (You, Chung and Chowdhury, Zeus, NSDI 2023)"


def _widest_efficient(curve: Curve) -> float:
    return float(curve.processors[curve.speed >= _LEAST_EFFICIENCY * curve.processors].max())


_ELASTIC = Scenario(
    Generated(
        Bursts(24, 2, 4),
        LogNormal(4, _SIGMA),
        curves=CurveChoice(_A100, widths=[*map(_widest_efficient, _A100)]),
    ),
    Problem(power_budget=64, energy_weight=0, processors=64, restart=_RESTART),
    "elastic",
    (
        f"{_IN_HOURS}, and power in GPUs. The curves were measured on A100s (Gu et al., "
        "ElasticFlow, ASPLOS 2023); arrivals and sizes are generated.",
    ),
)
_CAPPED = Scenario(
    Generated(
        Poisson(5),
        LogNormal(2, _SIGMA),
        curves=CurveChoice([Curve.v100(*kind) for kind in _V100], [_GPUS[n] for _, n in _V100]),
    ),
    Problem(2, Piecewise([0, 12, 18], [4.8, 2.4, 4.8], 24), 0, processors=32, restart=_RESTART),
    "capped",
    (f"{_IN_HOURS}, and power in kW. {_ZEUS}; arrivals and sizes are generated.",),
)
_CARBON_PRICE = Piecewise(np.arange(24), np.array(measurements.CALIFORNIA_CARBON) / 2, period=24)
_CARBON = Scenario(
    Generated(
        Poisson(3), LogNormal(2, _SIGMA), curves=CurveChoice([*map(Curve.v100, measurements.V100)])
    ),
    Problem(2, 4.8, _CARBON_PRICE, processors=32, restart=_RESTART),
    "carbon",
    (
        f"{_IN_HOURS}, and power in kW. {_ZEUS}; arrivals and sizes are generated.",
        "The energy weight is half the carbon intensity in g/kWh. Each episode generates its own "
        "series and forecast around California's mean day (Maji, Sitaraman and Shenoy, DACF, "
        "e-Energy 2022).",
    ),
    prices=NoisyPrices(),
)
_RIGID = Scenario(
    Generated(
        Poisson(4),
        LogNormal(2, _SIGMA),
        curves=CurveChoice([*map(Curve.rigid, _WIDTHS)], [*_WIDTHS.values()]),
        estimates=Uniform(1, 3),
    ),
    Problem(power_budget=64, energy_weight=0, processors=64, restart=0.25),
    "rigid",
    (f"{_IN_HOURS}, and power in processors. The jobs and their estimates are generated.",),
)

CLUSTER_SCENARIOS = {each.name: each for each in (_ELASTIC, _CAPPED, _CARBON, _RIGID)}
