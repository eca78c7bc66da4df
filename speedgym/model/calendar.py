"""The budget and the price over time, packed into one array for compiled code.

A calendar has shape (2, 2, pieces + 1): BUDGET or PRICE, then TIMES or VALUES. After the last
piece come the period (infinite if there is none) and the value that follows it, repeated as
padding.
"""

import math

import numpy as np

from speedgym.compiled.decorators import kernel
from speedgym.model.piecewise import Piecewise
from speedgym.support.arrays import FloatArray

BUDGET, PRICE = 0, 1
TIMES, VALUES = 0, 1

# Times that differ by a few roundings, such as 3 * 0.1 and 0.3, are one moment.
SAME_MOMENT = 1.0 + 4 * float(np.finfo(np.float64).eps)


def build_calendar(budget: Piecewise, price: Piecewise) -> FloatArray:
    tracks = [_track(budget), _track(price)]
    width = max(track.shape[1] for track in tracks)
    padded = [np.pad(track, ((0, 0), (0, width - track.shape[1])), "edge") for track in tracks]
    return np.ascontiguousarray(padded)


def _track(levels: Piecewise) -> FloatArray:
    is_change = np.diff(levels.values, prepend=np.nan) != 0
    times, values = levels.times[is_change], levels.values[is_change] + 0.0  # no -0.0
    if levels.period is None or len(times) == 1:
        return np.array([[*times, math.inf], [*values, values[-1]]])
    return np.array([[*times, levels.period], [*values, values[0]]])


@kernel
def levels_at(calendar: FloatArray, time: float) -> tuple[float, float, float]:
    """The budget and the price at `time`, and when either next changes (infinite if never)."""
    budget, budget_ends = _piece_at(calendar[BUDGET], time)
    price, price_ends = _piece_at(calendar[PRICE], time)
    return budget, price, min(budget_ends, price_ends)


@kernel
def _piece_at(track: FloatArray, time: float) -> tuple[float, float]:
    times, values = track[TIMES], track[VALUES]
    period = times[-1]
    reached = time * SAME_MOMENT
    cycle_start = np.floor(reached / period) * period if period < math.inf else 0.0
    piece, beyond = 0, len(times) - 1
    while beyond - piece > 1:
        middle = (piece + beyond) // 2
        if times[middle] < period and cycle_start + times[middle] <= reached:
            piece = middle
        else:
            beyond = middle
    ends = cycle_start + times[piece + 1]
    if values[piece + 1] == values[piece]:  # the next cycle starts as this one ends: no change
        ends += times[1]
    return values[piece], ends
