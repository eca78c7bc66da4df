import numpy as np
import pytest

from speedgym import Jobs, Problem, Scenario, benchmark
from speedgym.bench import play
from speedgym.workloads import Replay

# At budget 4 and alpha 2, each of these runs alone for 1 and then leaves the machine idle for 1.
SPACED = Jobs(2 * np.arange(8), np.full(8, 2))


def curve(jobs, agent="equi", **timing):
    scenario = Scenario(Replay([jobs]), Problem(2, 4, 0))
    return benchmark(scenario, agent, reference=False, **timing).results[0].power_over_time


def expected_power(end):
    middles = (np.arange(play.SPANS) + 0.5) * end / play.SPANS
    return pytest.approx(np.where(middles % 2 < 1, 4, 0), abs=1e-9)


@pytest.mark.parametrize("timing", [{}, {"max_hold": 0.3}, {"slot": 0.5}])
def test_power_is_the_budget_while_a_job_runs_and_zero_between(timing):
    drawn = curve(SPACED, **timing)
    assert (drawn.end, drawn.whole) == (pytest.approx(15), True)
    assert drawn.power == expected_power(15)


@pytest.mark.parametrize("agent", ["equi", lambda queue: [1]])
def test_a_long_episode_is_drawn_from_its_start(monkeypatch, agent):
    monkeypatch.setattr(play, "DRAWN_STEPS", 3)
    drawn = curve(SPACED, agent)
    assert (drawn.end, drawn.whole) == (5, False)
    assert drawn.power == expected_power(5)
