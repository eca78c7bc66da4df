"""A rule in five lines.

speedgym benchmark --agents equi agents/inverse_size.py:inverse_size
"""

import numpy as np
from numpy.typing import NDArray

import speedgym


def inverse_size(queue: speedgym.Queue) -> NDArray[np.float64]:
    """EQUI's total power, split in proportion to 1 / sqrt(remaining work)."""
    appetite = 1 / np.sqrt(queue.remaining)
    full_price = queue.energy_weight * queue.power_budget
    spending = min(len(queue) / full_price, 1.0) if full_price else 1.0
    return np.asarray(spending * appetite / appetite.sum())
