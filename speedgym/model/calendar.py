"""The budget and the price over time, packed into one array for compiled code.

A calendar has shape (3, 2, pieces + 1): BUDGET, PRICE or TOLD_PRICE, then TIMES or VALUES. After
the last piece come the period (infinite if there is none) and the value that follows it, repeated
as padding. TOLD_PRICE is the problem's forecast, and without one its price.
"""

import math

import numpy as np

from speedgym.compiled.decorators import inline_kernel, kernel
from speedgym.model.piecewise import Piecewise
from speedgym.support.arrays import FloatArray

BUDGET, PRICE, TOLD_PRICE = range(3)
TIMES, VALUES = 0, 1

# Times that differ by a few roundings, such as 3 * 0.1 and 0.3, are one moment.
SAME_MOMENT = 1.0 + 4 * float(np.finfo(np.float64).eps)


def build_calendar(
    budget: Piecewise, price: Piecewise, forecast: Piecewise | None = None
) -> FloatArray:
    tracks = [_track(budget), _track(price), _track(forecast or price)]
    calendar = np.empty((len(tracks), 2, max(track.shape[1] for track in tracks)))
    for padded, track in zip(calendar, tracks, strict=True):
        padded[:, : track.shape[1]], padded[:, track.shape[1] :] = track, track[:, -1:]
    return calendar


def shortest_piece(levels: Piecewise) -> float:
    """The shortest time for which a value holds, or 0 if none ever changes."""
    times, values = _track(levels)
    lengths = np.diff(times)
    if times[-1] < math.inf and values[-2] == values[0]:  # the first piece goes on from the last
        lengths = np.append(lengths[1:-1], lengths[0] + lengths[-1])
    return float(lengths.min()) if len(times) > 2 else 0.0


def _track(levels: Piecewise) -> FloatArray:
    is_change = np.diff(levels.values, prepend=np.nan) != 0
    times, values = levels.times[is_change], levels.values[is_change] + 0.0  # no -0.0
    if levels.period is None or len(times) == 1:
        return np.array([[*times, math.inf], [*values, values[-1]]])
    return np.array([[*times, levels.period], [*values, values[0]]])


@kernel
def levels_at(calendar: FloatArray, time: float) -> tuple[float, float, float]:
    """The budget and the price at `time`, and when either next changes (infinite if never)."""
    budget, budget_ends = piece_at(calendar[BUDGET], time)
    price, price_ends = piece_at(calendar[PRICE], time)
    return budget, price, min(budget_ends, price_ends)


@kernel
def piece_at(track: FloatArray, time: float) -> tuple[float, float]:
    """One track's value at `time`, and when it next changes."""
    cycle_start, piece = find_piece(track, time)
    times, values = track[TIMES], track[VALUES]
    ends = cycle_start + times[piece + 1]
    if values[piece + 1] == values[piece]:  # the next cycle starts as this one ends: no change
        ends += times[1]
    return values[piece], ends


@inline_kernel
def find_piece(track: FloatArray, time: float) -> tuple[float, int]:
    """When the period that holds `time` began, and which of its pieces does."""
    times = track[TIMES]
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
    return cycle_start, piece
