import numpy as np
import pytest

from speedgym import Jobs, Problem, agents
from speedgym.bench.execution import power_curve

# At budget 4 and alpha 2, each of these runs alone for 1 and then leaves the machine idle for 1.
SPACED = Jobs(2 * np.arange(8), np.full(8, 2))


def curve(jobs, **timing):
    options = {"slot": None, "max_hold": None, "clairvoyant": True, **timing}
    return power_curve.play_and_draw(agents.EQUI, jobs, Problem(2, 4, 0), **options)[1]


def expected_power(end):
    middles = (np.arange(power_curve.SPANS) + 0.5) * end / power_curve.SPANS
    return pytest.approx(np.where(middles % 2 < 1, 4, 0), abs=1e-9)


@pytest.mark.parametrize("timing", [{}, {"max_hold": 0.3}])
def test_power_is_the_budget_while_a_job_runs_and_zero_between(timing):
    drawn = curve(SPACED, **timing)
    assert (drawn.end, drawn.whole) == (pytest.approx(15), True)
    assert drawn.power == expected_power(15)


def test_a_long_episode_is_drawn_from_its_start(monkeypatch):
    monkeypatch.setattr(power_curve, "MOST_JOBS", 3)
    monkeypatch.setattr(power_curve, "REPLAYED_STEPS", 3)
    drawn = curve(SPACED)
    assert (drawn.end, drawn.whole) == (6, False)
    assert drawn.power == expected_power(6)


def test_a_long_batch_has_no_start_to_draw(monkeypatch):
    monkeypatch.setattr(power_curve, "MOST_JOBS", 3)
    monkeypatch.setattr(power_curve, "REPLAYED_STEPS", 3)
    assert curve(Jobs(np.zeros(8), 1 + np.arange(8))) is None
