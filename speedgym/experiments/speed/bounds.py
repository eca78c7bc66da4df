"""What the lower bound and hindsight cost in CPU time."""

import dataclasses
from functools import partial

from speedgym.experiments import reference_loop
from speedgym.experiments.speed.timing import calls, seconds_per_unit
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
    both = partial(bracket, problem=problem)
    loop = partial(reference_loop.reference_simulate, reference_loop.equi, problem=problem)
    both(usual.sample(0))  # compiles
    short = long = baseline = 0.0
    for episode in range(episodes):
        # As many jobs in short episodes as in the long one.
        samples = [usual.sample(GROWTH * episode + part) for part in range(GROWTH)]
        short += seconds_per_unit(calls(both, samples))
        baseline += seconds_per_unit(calls(loop, samples))
        long += seconds_per_unit(calls(both, [longer.sample(episode)]))
    return {
        "seconds": short / episodes,
        "numpy_loop_runs": short / baseline,
        "growth": long / short,
    }
