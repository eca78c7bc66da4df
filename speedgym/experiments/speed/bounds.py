"""What the lower bound and hindsight cost in CPU time."""

import dataclasses
import time
from collections.abc import Callable, Sequence

from speedgym.experiments import reference_loop
from speedgym.model.jobs import Jobs
from speedgym.theory import bracket
from speedgym.workloads import SCENARIOS, Generated, Scenario

GROWTH = 10


def measure_bounds(episodes: int = 5) -> dict[str, float]:
    """CPU time of `bracket` on `bursty`, measured in turn with its baselines.

    Returns:
        seconds: for one episode.
        numpy_loop_runs: that time in runs of the plain NumPy loop with EQUI. The target is 100.
        growth: the time for ten times the jobs at the same load, over it. The target is 15.
    """
    usual = SCENARIOS["bursty"]
    workload, problem = usual.workload, usual.problem
    assert isinstance(workload, Generated)
    longer = Scenario(dataclasses.replace(workload, count=GROWTH * workload.count), problem)

    def both(jobs: Jobs) -> object:
        return bracket(jobs, problem)

    def loop(jobs: Jobs) -> object:
        return reference_loop.reference_simulate(reference_loop.equi, jobs, problem)

    both(usual.sample(0))  # compiles
    short = long = baseline = 0.0
    for episode in range(episodes):
        # As many jobs in short episodes as in the long one.
        samples = [usual.sample(GROWTH * episode + part) for part in range(GROWTH)]
        short += _mean_seconds(both, samples)
        baseline += _mean_seconds(loop, samples)
        long += _mean_seconds(both, [longer.sample(episode)])
    return {
        "seconds": short / episodes,
        "numpy_loop_runs": short / baseline,
        "growth": long / short,
    }


def _mean_seconds(work: Callable[[Jobs], object], samples: Sequence[Jobs]) -> float:
    began = time.process_time()
    for jobs in samples:
        work(jobs)
    return (time.process_time() - began) / len(samples)
