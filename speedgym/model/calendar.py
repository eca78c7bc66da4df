"""The budget and the price over time, packed into one array for compiled code.

A calendar has shape (3, 2, pieces + 1): BUDGET, PRICE or PRICE_FORECAST, then TIMES or VALUES.
After the last piece come the period (infinite if there is none) and the value that follows it,
repeated as padding. PRICE_FORECAST is the problem's forecast, and without one its price.
"""

import math

import numpy as np

from speedgym.compiled.decorators import inline_kernel, kernel
from speedgym.model.piecewise import Piecewise
from speedgym.model.state import Clock, time_since
from speedgym.support.arrays import FloatArray

BUDGET, PRICE, PRICE_FORECAST = range(3)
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


FORECAST_LENGTH = 24
FORECASTS_SHAPE = 2, FORECAST_LENGTH  # BUDGET and PRICE
# Of a step. So a sum of steps that falls a rounding short of a change still lies after it.
_NUDGE = 1e-9


@inline_kernel
def look_ahead(clock: Clock, calendar: FloatArray, forecasts: FloatArray) -> None:
    """Bring the forecasts up to date. A problem's `forecast` also stands in for the next change."""
    now = clock.epoch + clock.offset
    if now * SAME_MOMENT >= clock.forecasts_expire:
        step = clock.forecast_step
        clock.forecasts_expire = min(
            _sample(calendar[BUDGET], now, step, forecasts[BUDGET]),
            _sample(calendar[PRICE_FORECAST], now, step, forecasts[PRICE]),
        )
    forecasts[BUDGET, 0], forecasts[PRICE, 0] = clock.power_budget, clock.energy_weight
    if clock.has_forecast:
        _forecast_next_change(clock, calendar, now)


@kernel
def _sample(track: FloatArray, now: float, step: float, values: FloatArray) -> float:
    """Fill in the later values. Returns until when they stay the same."""
    period, expires = track[TIMES, -1], math.inf
    cycle_start, piece = find_piece(track, now)
    for entry in range(1, FORECAST_LENGTH):
        ahead = (entry + _NUDGE) * step
        time = now + ahead
        if time >= cycle_start + track[TIMES, piece + 1]:  # most often, it is in the next piece
            wraps = track[TIMES, piece + 1] == period
            cycle_start, piece = (cycle_start + period, 0) if wraps else (cycle_start, piece + 1)
            if time >= cycle_start + track[TIMES, piece + 1]:
                cycle_start, piece = find_piece(track, time)
        values[entry] = track[VALUES, piece]
        expires = min(expires, cycle_start + track[TIMES, piece + 1] - ahead)
    return expires


@kernel
def _forecast_next_change(clock: Clock, calendar: FloatArray, now: float) -> None:
    """Even the time of the true price's next change would tell of it."""
    change_at = min(piece_at(calendar[BUDGET], now)[1], piece_at(calendar[PRICE_FORECAST], now)[1])
    is_due = change_at < math.inf
    clock.time_to_change = -time_since(clock, change_at) if is_due else 0.0
    clock.next_power_budget = piece_at(calendar[BUDGET], change_at if is_due else now)[0]
    clock.next_energy_weight = piece_at(calendar[PRICE_FORECAST], change_at if is_due else now)[0]
