"""A scheduler's profile of the processors and the power in use from now on, and the holes in it.

It has a row for each change, in order: the time until it, and the processors and the power that it
adds. Unused rows are infinite.
"""

import math
from typing import NamedTuple

import numpy as np

from speedgym.compiled.decorators import kernel
from speedgym.model.calendar import piece_at
from speedgym.model.rounding import SLACK
from speedgym.support.arrays import FloatArray

MOMENT = 1e-5  # times this close, in seconds, are the same


class Need(NamedTuple):
    """A job's processors and power, and for how long it may take each."""

    width: float
    length: float
    power: float
    power_length: float


@kernel
def book(profile: FloatArray, start: float, need: Need) -> None:
    _insert(profile, start, need.width, need.power)
    _insert(profile, start + need.length, -need.width, 0.0)
    _insert(profile, start + need.power_length, 0.0, -need.power)


@kernel
def _insert(profile: FloatArray, time: float, width: float, power: float) -> None:
    row = np.searchsorted(profile[:, 0], time)
    if profile[row, 0] == time:
        profile[row, 1], profile[row, 2] = profile[row, 1] + width, profile[row, 2] + power
        return
    while time < math.inf:
        profile[row, 0], time = time, profile[row, 0]
        profile[row, 1], width = width, profile[row, 1]
        profile[row, 2], power = power, profile[row, 2]
        row += 1


@kernel
def earliest(plan: tuple[FloatArray, float, FloatArray, float], need: Need, latest: float) -> float:
    """The time until a job fits; infinite if that is longer than `latest`."""
    (profile, processors, cap, now), width, power, row = plan, need.width, need.power, 0
    start = at = change = level = 0.0
    while at < start + need.power_length - MOMENT:
        while profile[row, 0] <= at + MOMENT:
            width, power, row = width + profile[row, 1], power + profile[row, 2], row + 1
        if change <= at + MOMENT:
            level, change = piece_at(cap, now + at + 2 * MOMENT)
            change -= now
        until = min(profile[row, 0], change)
        if power > level * SLACK or (width > processors and at < start + need.length - MOMENT):
            if until > latest:
                return math.inf
            start = until
        at = until
    return start
