import math
import pickle

import numpy as np
import pytest

from speedgym import Jobs, Piecewise, Problem, agents, scenario, simulate
from speedgym.support.files import replacing
from speedgym.support.text import printable, spreadsheet_text


@pytest.mark.parametrize("name", ["arrival", "size", "weight", "alpha"])
@pytest.mark.parametrize("bad", [-1, math.nan, math.inf, 1e300])
def test_a_bad_job_is_named(name, bad):
    columns = {"arrival": [0, 0], "size": [1, 1]} | {name: [1, bad]}
    with pytest.raises(ValueError, match=rf"{name}\[1\] is"):
        Jobs(**columns)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Jobs([0], [0]), "size must be above 0"),
        (lambda: Jobs([], []), "at least one job"),
        (lambda: Jobs([0, 1], [1]), "one size for each job"),
        (lambda: Jobs([[0]], [[1]]), "flat list"),
        (lambda: Jobs(["soon"], [1]), "arrival must be a list of numbers"),
        (lambda: Problem(alpha=0.9), "alpha must be at least 1"),
        (lambda: Problem(alpha="2"), "alpha must be a number"),
        (lambda: Problem(power_budget=0), "power_budget must be above 0"),
        (lambda: Problem(power_budget=Piecewise([0, 1], [1, 0])), r"power_budget\[1\] is 0"),
        (lambda: Problem(energy_weight=-1), "energy_weight must be at least 0"),
        (lambda: Piecewise([1], [1]), "start at 0"),
        (lambda: Piecewise([0, 2, 1], [1, 1, 1]), "times must rise"),
        (lambda: Piecewise([0, 2], [1, 2], period=2), "period must be above"),
        (lambda: agents.make("lcfs:0"), r"beta must be in \(0, 1\]"),
        (lambda: agents.make("lcfs:1/0"), "beta is '1/0'"),
        (lambda: agents.FractionalLCFSEQUI(1.5), r"beta must be in \(0, 1\]"),
        (lambda: agents.FractionalLCFSEQUI(math.nan), "beta"),
        (lambda: agents.make("eqiu"), "unknown agent 'eqiu'.*equi, hesrpt"),
        (lambda: scenario("busty"), "busty.*bursty, steady"),
        (lambda: simulate(agents.EQUI, Jobs([0], [1]), Problem()), r"as in EQUI\(\)"),
        (
            lambda: simulate(agents.EQUI(), Jobs([0], [1]), Problem(2, 1e6, 1e6)),
            "lower power_budget",
        ),
        (lambda: simulate("equi", Jobs([0], [1]), Problem()), "agents.make"),
        (lambda: simulate(agents.EQUI(), Jobs([0], [1]), scenario()), "problem is a Scenario"),
        (lambda: simulate(agents.EQUI(), Jobs([0], [1]), Problem(), slot=0), "slot"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


def test_jobs_keep_their_own_read_only_copy():
    sizes = np.array([1.0, 2.0])
    jobs = Jobs([0, 0], sizes)
    sizes[0] = 9
    copy = pickle.loads(pickle.dumps(jobs))
    assert copy == jobs == Jobs([0, 0], [1, 2])
    assert not copy.size.flags.writeable


def test_piecewise_repeats_only_with_a_period():
    assert Piecewise([0, 3], [12, 3], period=5)([0, 3, 5, 9]).tolist() == [12, 3, 12, 3]
    assert Piecewise([0, 3], [12, 3])(1e9) == 3


def test_users_text_stays_text():
    assert printable("a\x1b[2Jb") == r"a\x1b[2Jb"
    assert [spreadsheet_text(text) for text in ("=1+1", "job-1")] == ["'=1+1", "job-1"]


def test_a_failed_write_keeps_the_earlier_file(tmp_path):
    path = tmp_path / "result"
    path.write_text("earlier")
    with pytest.raises(OSError, match="cannot write it"), replacing(path) as file:
        file.write(b"half")
        raise OSError(28, "No space left on device")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_a_price_of_minus_zero_is_zero():
    for price in -0.0, Piecewise([0], [-0.0]):
        assert simulate(agents.make("srpt"), Jobs([0], [2]), Problem(2, 4, price)).cost == 1
