"""That `speedgym speed` measures what it says. No test here depends on how fast anything is."""

import itertools
import json

import pytest

from speedgym import scenario
from speedgym.cli.main import main
from speedgym.experiments import reference_loop
from speedgym.experiments.speed import peers
from speedgym.experiments.speed.timing import Measure, Timer


def test_the_ratio_is_of_medians_a_unit_and_leaves_out_the_warm_up():
    # Seconds of the task, then of the baseline, in each round.
    seconds = [(90, 90), (1, 10), (2, 70), (9, 20)]
    ticks = itertools.accumulate(step for pair in seconds for one in pair for step in (0, one))
    row = Timer(rounds=3, clock=ticks.__next__).speedup("", lambda: 4, "", lambda: 1, 50)
    assert (row.ratio, row.met) == (20 / (2 / 4), False)
    assert Measure("", "", 40, 50, is_ceiling=True).met


def test_the_simpy_model_is_equi():
    bursty = scenario("bursty")
    episode = bursty.sample(0), bursty.problem
    expected = reference_loop.reference_simulate(reference_loop.equi, *episode)
    assert peers.simpy_equi(*episode) == pytest.approx(expected.cost, rel=1e-9)


def test_the_command_gives_each_row_beside_its_baseline(capsys):
    assert main(["speed", "--only", "envs", "--rounds", "1", "--json"]) == 0
    rows = json.loads(capsys.readouterr().out)["results"]
    assert [(row["baseline"], row["target"]) for row in rows] == [("CartPole", 1), ("CartPole", 25)]
