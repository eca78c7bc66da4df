"""Putting a log's jobs in order of arrival."""

import numpy as np

from speedgym.logs.trace import Recorded
from speedgym.support.arrays import BoolArray, FloatArray, IntArray


def in_order(everything: Recorded, kept: BoolArray) -> tuple[Recorded, IntArray]:
    """The kept jobs by arrival, the first at 0, and the row of each. Ties keep the log's order."""
    rows, is_all = np.flatnonzero(kept), bool(kept.all())
    arrival = everything.arrival if is_all else everything.arrival[rows]
    if first := arrival.min():
        arrival = arrival - first
    is_sorted = _is_sorted(arrival)
    if not is_sorted:
        order = _nearly_sorting(arrival)
        if not _is_sorted(arrival := arrival[order]):
            finish = np.argsort(arrival, kind="stable")
            arrival, order = arrival[finish], order[finish]
        rows = order if is_all else rows[order]
    others = {
        name: array if is_all and is_sorted else array[rows]
        for name, array in vars(everything).items()
        if array is not None and name != "arrival"
    }
    return Recorded(arrival, **others), rows


def _is_sorted(arrival: FloatArray) -> bool:
    return not (arrival[1:] < arrival[:-1]).any()


def _nearly_sorting(arrival: FloatArray) -> IntArray:
    """A stable order by all but the last bits of each time, at a fifth of argsort's cost.

    Floats from 0 up sort as their bits do, so the index can ride in place of those last bits.
    """
    index_bits = (1 << len(arrival).bit_length()) - 1
    keys = arrival.view(np.int64) & ~index_bits
    keys |= np.arange(len(arrival))
    keys.sort()
    keys &= index_bits
    return keys
