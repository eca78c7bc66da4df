"""The distribution of any number of flow times, in a few megabytes."""

from __future__ import annotations

import math

import numpy as np

from speedgym.support.arrays import FloatArray

# This many of the longest are kept as they are: the 99th percentile is exact to 13 million jobs.
LONGEST_KEPT = 2**17

# A positive float's leading bits rise with it, so they number bins that are under 0.1% wide.
_DROPPED_BITS = 42

_TAIL = [share * 10.0**-decade for decade in range(1, 5) for share in (0.8, 0.6, 0.4, 0.25, 0.15)]
_DRAWN_LEVELS = sorted(
    {0.01, 0.02, *(step / 20 for step in range(1, 20)), 0.99, 0.999, 0.9999, 0.99999}
    | {round(1 - share, 7) for share in _TAIL}
)


class FlowTimes:
    """A histogram, and the longest flow times. The order of adding changes nothing."""

    def __init__(self, flow_times: FloatArray) -> None:
        values = np.abs(flow_times)  # -0.0 has the sign bit set
        self.bins, self.counts = np.unique(
            values.view(np.int64) >> _DROPPED_BITS, return_counts=True
        )
        self.longest = _longest(values)

    def __len__(self) -> int:
        return int(self.counts.sum())

    def add(self, other: FlowTimes) -> None:
        self.bins, place = np.unique(np.concatenate([self.bins, other.bins]), return_inverse=True)
        counts = np.concatenate([self.counts, other.counts])
        self.counts = np.bincount(place, weights=counts).astype(np.int64)
        self.longest = _longest(np.concatenate([self.longest, other.longest]))

    def quantiles(self, levels: list[float]) -> list[float]:
        """As `numpy.quantile`: exact among the longest, and within 0.05% below them."""
        count, longest = len(self), np.sort(self.longest)
        up_to_bin = np.cumsum(self.counts)

        def ranked(rank: int) -> float:
            if rank >= count - len(longest):
                return float(longest[rank - count])
            number = self.bins[np.searchsorted(up_to_bin, rank, side="right")]
            return float(((2 * number + 1) << (_DROPPED_BITS - 1)).view(np.float64))

        def between_ranks(position: float) -> float:
            below, above = ranked(math.floor(position)), ranked(math.ceil(position))
            return below + (above - below) * (position % 1)

        return [between_ranks(level * (count - 1)) for level in levels]

    def drawn_levels(self) -> list[float]:
        """Levels that outline the distribution, as far into the tail as there are jobs."""
        last = max(0.5, 1 - 1 / len(self))
        return [0.0, *(level for level in _DRAWN_LEVELS if level <= last)]


def _longest(values: FloatArray) -> FloatArray:
    if len(values) <= LONGEST_KEPT:
        return values
    return np.partition(values, -LONGEST_KEPT)[-LONGEST_KEPT:].copy()
