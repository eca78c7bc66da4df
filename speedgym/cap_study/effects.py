"""A cap's effects, each with an interval that should hold the truth nine times in ten."""

import math
from statistics import fmean
from typing import Any

import numpy as np

_EFFECTS = "mean_wait", "mean_flow_time", "kwh", "bill", "co2_kg"
_MODEL_ERROR = math.log(1.4)  # as on the hidden machines that the method was developed on
UNCHECKED = math.log(2)  # about how far plain EASY is from the real records


def misfit(own: float, recorded: float) -> float:
    """The log of a simulated mean wait over the recorded one. A few minutes do not count."""
    return math.log(max(own, 1) / max(recorded, 1)) if abs(own - recorded) > 300 else 0.0


def effects(capped: list[Any], free: list[Any], recorded: list[Any] | None) -> Any:
    """From each replay's figures. The real machine is one more replay, of a model that is off.

    `recorded` is empty if the log has no starts, and None for an agent that is not the site's own.
    """
    from scipy.special import stdtrit

    off = UNCHECKED * (recorded == [])
    if recorded:
        off = min(abs(misfit(fmean(own["mean_wait"] for own in free), recorded[0]["mean_wait"])), 3)
    found: Any = {}
    for name in (name for name in _EFFECTS if free[0][name] is not None):
        after, before = np.array([[own[name] for own in replays] for replays in (capped, free)])
        samples, is_time = after - before, name.startswith("mean_")
        effect, scale = float(samples.mean()), 1 + 1 / len(samples)
        if len(samples) == 1 and is_time and len(free[0]["wait_by_period"]) > 3:  # batch means
            samples = capped[0]["wait_by_period"] - free[0]["wait_by_period"]
            scale = 2 / len(samples)  # the luck of this replay, and of the real machine
        luck = stdtrit(len(samples) - 1, 0.95) * samples.std(ddof=1) if len(samples) > 1 else 0
        factor = math.exp(math.hypot(_MODEL_ERROR, off * is_time))
        errors = np.sort([effect / factor - effect, effect * factor - effect])
        ends = [*effect + np.hypot(errors, luck * math.sqrt(scale)) * [-1, 1]]
        if is_time:  # no more can be gained than the whole wait
            ends[0] = max(ends[0], min(-fmean(own["mean_wait"] for own in free), effect))
        if recorded and not is_time:  # a saving must also be one on what was recorded
            ends.append(after.mean() - recorded[0][name])
        name = f"extra_{name.removeprefix('mean_')}"
        found |= {name: effect, f"{name}_interval": (float(min(ends)) + 0.0, float(max(ends)))}
    return found
