"""What agents on a real machine are told of later budgets and prices."""

import math

from speedgym.compiled.decorators import inline_kernel, kernel
from speedgym.model.calendar import (
    BUDGET,
    PRICE,
    SAME_MOMENT,
    TIMES,
    TOLD_PRICE,
    VALUES,
    find_piece,
    piece_at,
)
from speedgym.model.state import Clock, time_since
from speedgym.support.arrays import FloatArray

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
            _sample(calendar[TOLD_PRICE], now, step, forecasts[PRICE]),
        )
    forecasts[BUDGET, 0], forecasts[PRICE, 0] = clock.power_budget, clock.energy_weight
    if clock.has_forecast:
        _tell_next_change(clock, calendar, now)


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
def _tell_next_change(clock: Clock, calendar: FloatArray, now: float) -> None:
    """Even the time of the true price's next change would tell of it."""
    change_at = min(piece_at(calendar[BUDGET], now)[1], piece_at(calendar[TOLD_PRICE], now)[1])
    is_due = change_at < math.inf
    clock.time_to_change = -time_since(clock, change_at) if is_due else 0.0
    clock.next_power_budget = piece_at(calendar[BUDGET], change_at if is_due else now)[0]
    clock.next_energy_weight = piece_at(calendar[TOLD_PRICE], change_at if is_due else now)[0]
