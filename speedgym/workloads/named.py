"""The named scenarios of both machines, and `scenario`, which also takes job logs."""

import os
from collections import ChainMap
from pathlib import Path
from typing import Any

import numpy as np

from speedgym.logs import load_trace
from speedgym.model import measurements
from speedgym.model.curve import Curve
from speedgym.model.piecewise import Piecewise
from speedgym.model.problem import Problem
from speedgym.support import checks
from speedgym.workloads.generators import (
    AtOnce,
    BoundedPareto,
    Bursts,
    Choice,
    CurveChoice,
    InverseSize,
    LogNormal,
    NoisyPrices,
    Poisson,
    Uniform,
)
from speedgym.workloads.log_replay import trace_scenario
from speedgym.workloads.scenarios import Generated, Scenario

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


_PEAK_HOURS = Problem(
    alpha=1.5,
    power_budget=Piecewise([0, 3], [12, 3], period=5),
    energy_weight=Piecewise([0, 3], [0.25, 4], period=5),
)
_MIXED_ALPHAS = Choice((1.12, 1.45, 3.0))

SCENARIOS = {
    name: Scenario(workload, problem, name)
    for name, workload, problem in (
        ("bursty", Generated(Bursts(12, 5, 15)), Problem(1.5, 4, 1)),
        ("steady", Generated(Poisson(6)), Problem(2, 4, 1)),
        ("cubic", Generated(Bursts(12, 5, 15)), Problem(3, 8, 1)),
        ("parallel", Generated(Poisson(4.5)), Problem(1.2, 4, 0)),
        ("heavy-tail", Generated(Poisson(5), BoundedPareto()), Problem(1.5, 4, 0)),
        ("batch", Generated(AtOnce(), count=50), Problem(1.5, 8, 1)),
        ("mixed", Generated(Bursts(40, 2, 6), alphas=_MIXED_ALPHAS), Problem(1.45, 32, 0)),
        (
            "slowdown",
            Generated(Poisson(5), BoundedPareto(), weights=InverseSize()),
            Problem(1.5, 4, 0),
        ),
        ("peak-hours", Generated(Poisson(4)), _PEAK_HOURS),
    )
}
# Programs loop over SCENARIOS with SpeedScaling-v0, so those of real machines stand apart.
ALL_SCENARIOS = ChainMap(CLUSTER_SCENARIOS, SCENARIOS)


def scenario(
    source: Any = "bursty",
    alpha: float | None = None,
    power_budget: float | Piecewise | None = None,
    energy_weight: float | Piecewise | None = None,
    processors: int | None = None,
    restart: float | None = None,
    **trace_options: Any,
) -> Scenario:
    """The scenario that `source` stands for: a name, a `Scenario`, or a job log.

    A job log is a path, "-" for standard input, an open file, a DataFrame, or "sample".
    The arguments from `alpha` to `restart` override the scenario's. The other options are those of
    `load_trace`, and `cap`, `price` and the like as in `what_if`. They are only for a log.
    """
    overrides = alpha, power_budget, energy_weight, processors, restart
    if isinstance(source, str) and source in ALL_SCENARIOS:
        source = ALL_SCENARIOS[source]
    if isinstance(source, Scenario):
        if given := [name for name, value in trace_options.items() if value is not None]:
            raise ValueError(
                f"{given[0]} is for reading a job log, and {source.name!r} is a scenario; "
                "leave it out, or give a log."
            )
        return source.override(*overrides)
    if not is_log(source):
        raise checks.unknown_name("scenario", source, ALL_SCENARIOS, ", or the path of a job log")
    # These load the readers, which `import speedgym` leaves out.
    from speedgym.site.power import Site
    from speedgym.workloads.site_scenario import SiteScenario, at_site, load_real

    site, reading = Site.split(trace_options)
    trace = at_site(load_real(source, reading), site) if site else load_trace(source, **reading)
    plain = trace_scenario(trace, Path(trace.name).name)
    if site is None:
        return plain.override(*overrides)
    sized = plain.override(alpha, processors=processors, restart=restart)
    return SiteScenario.of(site, trace, sized).override(None, power_budget, energy_weight)


def is_log(source: Any) -> bool:
    """A bare word that names no file is more likely a mistyped scenario."""
    if isinstance(source, str) and source in ALL_SCENARIOS:
        return False
    if isinstance(source, str):
        is_word = not {".", "/", os.sep} & set(source)
        # Unlike Path's method, this one does not raise for a name that is too long.
        return source in ("-", "sample") or not is_word or os.path.isfile(source)  # noqa: PTH113
    return isinstance(source, os.PathLike) or hasattr(source, "read") or hasattr(source, "iloc")
