"""A rule with state, which asks to be called again.

speedgym benchmark --agents equi agents/round_robin.py:RoundRobin --episodes 5
"""

import numpy as np
from numpy.typing import NDArray

import speedgym


class RoundRobin:
    """The whole budget goes to the job that has waited longest for a turn, for a quantum."""

    def __init__(self, quantum: float = 0.1) -> None:
        self.quantum = quantum
        self.reset()

    def reset(self) -> None:
        """`simulate` calls this before each episode."""
        self.last_turn: dict[int, float] = {}

    def __call__(self, queue: speedgym.Queue) -> tuple[NDArray[np.float64], float]:
        turns = [self.last_turn.get(job, -np.inf) for job in queue.index.tolist()]
        chosen = int(np.argmin(turns))
        self.last_turn[int(queue.index[chosen])] = queue.time
        return np.eye(1, len(queue), chosen)[0], self.quantum
