"""One replay is luck, so a what-if plays many, with their arrivals moved a little."""

import dataclasses
from typing import Any

import numpy as np

from speedgym.model.jobs import Jobs
from speedgym.workloads.scenarios import Workload

JITTER = 300.0  # seconds either way


@dataclasses.dataclass(frozen=True)
class Jittered(Workload):
    """Its episodes are made as they are needed. Antithetic pairs keep each job's mean arrival."""

    jobs: Jobs
    count: int
    fixed_episodes = property(lambda self: self)

    def draw(self, rng: np.random.Generator) -> Jobs:
        return self.jobs

    def __getitem__(self, number: Any) -> Any:
        if isinstance(number, slice):
            return [self[each] for each in range(self.count)[number]]
        # Jobs that came together move together, and so keep their order. The first stay.
        batch = (self.jobs.arrival // JITTER).astype(int)
        shifts = np.random.default_rng(number // 2).uniform(-JITTER, JITTER, batch.max() + 1)
        sign = (-1) ** number * (number < self.count - self.count % 2) * (batch > 0)
        return dataclasses.replace(self.jobs, arrival=self.jobs.arrival + sign * shifts[batch])
