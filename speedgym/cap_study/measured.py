"""Each job's own power, from the energy that the log measured."""

from typing import Any

import numpy as np

from speedgym.logs.trace import Trace
from speedgym.site.units import watts_from
from speedgym.support import checks
from speedgym.workloads.log_curves import whole_widths

_MANY_JOBS, _FEW_SHARE, _LEAST = 5000, 0.05, 1e-6
_ROUNDING = 0.02  # the part of the energy above idle that jobs which measured less may move


def with_measured_power(trace: Trace, flags: dict[str, Any]) -> tuple[Trace, float | None]:
    """With each job's `power`; and a busy processor's mean watts. None if they cannot be had."""
    jobs = trace.recorded
    if jobs.energy is None or jobs.run_time is None:
        return trace, None
    busy, known = jobs.run_time * whole_widths(jobs), jobs.energy > 0
    if fault := "is mostly 0" if known.mean() < 0.5 else _sharing(jobs, trace.format, known):
        said = f"energy in {trace.name} {fault}; give --watts, the power of a busy processor."
        if any(flags.get(name) for name in ("price", "carbon", "idle_watts", "demand_charge")):
            raise ValueError(f"the {said}")
        return trace.noting([f"The {said}"]), None
    watts = float(jobs.energy[known].sum() / busy[known].sum())
    idle = watts_from("--idle-watts", flags.get("idle_watts") or 0, checks.NON_NEGATIVE)
    above_idle = np.where(known, jobs.energy / busy, watts) - idle
    if -above_idle.clip(None, 0) @ busy >= _ROUNDING * (above_idle @ busy):
        least = np.min(above_idle + idle)
        raise ValueError(
            f"--idle-watts is {idle:g}, and jobs measured as little as {least:.4g} W; lower it."
        )
    power = above_idle / (watts - idle)
    # Each power is a curve of its own, so a long log's are rounded. Their energy stays whole.
    power = power.round(2 if len(power) > _MANY_JOBS else 12).clip(_LEAST)
    note = "A job draws the mean power that it measured; one with no figure, the mean of all."
    return trace.noting([note], power=power * busy.sum() / (power @ busy)), watts


def _sharing(jobs: Any, kind: str, known: Any) -> str | None:
    """Jobs overlap on a node; or, with no list of nodes, narrow ones draw far more a processor."""
    width, is_shared = whole_widths(jobs)[known], False
    if jobs.node is not None and jobs.wait is not None:
        start, end = (own + jobs.node * 1e10 for own in jobs.starts_and_ends())
        order = np.argsort(start)[np.count_nonzero(jobs.node < 0) :]
        overlaps = start[order][1:] + 1 < np.maximum.accumulate(end[order])[:-1]
        is_shared = overlaps.sum() > _FEW_SHARE * len(start)
    elif kind == "sacct" and len(width) >= 20 and np.ptp(width):
        watts = (jobs.energy / jobs.run_time)[known]
        is_shared = np.polyfit(np.log(width), np.log(watts), 1)[0] < 0.5
    return "is that of whole nodes, and its jobs share nodes" if is_shared else None
