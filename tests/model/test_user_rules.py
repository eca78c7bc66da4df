"""A user's compiled rule is never stale, and sees and changes no more than a Python policy."""

import math
import os
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

from speedgym import Jobs, Problem, agents, benchmark, record, scenario, simulate
from speedgym.agents.base import CompiledAgent
from speedgym.model.state import ATTAINED, MEMO, REMAINING, WEIGHT
from speedgym.rules import classic

FLOW_TIME_ONLY = Problem(alpha=2, power_budget=4, energy_weight=0)

PROGRAM = """
import math, sys
import speedgym
from speedgym.agents.base import CompiledAgent
from speedgym.compiled.decorators import kernel

SPEND = float(sys.argv[1])

def from_global(queue, now, parameters, shares):
    shares[0] = SPEND
    return math.inf

@kernel
def helper():
    return SPEND

def from_helper(queue, now, parameters, shares):
    shares[0] = helper()
    return math.inf

def closed_over(spend):
    def rule(queue, now, parameters, shares):
        shares[0] = spend
        return math.inf
    return rule

def play(rule):
    jobs, problem = speedgym.Jobs([0], [2]), speedgym.Problem(2, 4, 0)
    print(round(speedgym.simulate(CompiledAgent("mine", rule), jobs, problem).cost, 9))

for rule in from_global, from_helper, closed_over(SPEND):
    play(rule)
SPEND /= 4
play(from_global)
"""


def test_a_rule_takes_its_globals_from_this_run(tmp_path):
    (program := tmp_path / "mine.py").write_text(PROGRAM)
    for spend, costs in ("1", [1, 1, 1, 2]), ("0.25", [2, 2, 2, 4]):
        printed = subprocess.check_output([sys.executable, program, spend], env=os.environ)
        assert list(map(float, printed.split())) == costs


def by_size(queue, now, parameters, shares):
    for job in range(len(shares)):
        shares[job] = 1 / queue[REMAINING, job]
    return math.inf


def test_a_rule_that_reads_hidden_sizes_is_refused_wherever_it_plays():
    agent, jobs = CompiledAgent("mine", by_size), Jobs([0], [4])
    assert simulate(agent, jobs, FLOW_TIME_ONLY).cost == pytest.approx(4)
    observation, _ = gym.make("SpeedScaling-v0", clairvoyant=False).reset(seed=0)
    for play in (
        lambda: simulate(agent, jobs, FLOW_TIME_ONLY, clairvoyant=False),
        lambda: record(agent, jobs, FLOW_TIME_ONLY, clairvoyant=False),
        lambda: simulate(lambda queue: agent(queue), jobs, FLOW_TIME_ONLY, clairvoyant=False),
        lambda: agent.predict(observation),
    ):
        with pytest.raises(ValueError, match="needs_sizes=True"):
            play()
    result = benchmark("batch", ["equi", agent], 1, clairvoyant=False, reference=False, workers=1)
    assert "needs_sizes=True" in result.results[1].error


def test_a_built_in_rule_under_another_name_sees_no_hidden_size():
    agent, jobs = CompiledAgent("mine", classic.srpt), Jobs([0, 0], [4, 2])
    assert simulate(agent, jobs, FLOW_TIME_ONLY).completion.tolist() == [3, 1]
    assert simulate(agent, jobs, FLOW_TIME_ONLY, clairvoyant=False).completion.tolist() == [2, 3]


def meddler(queue, now, parameters, shares):
    """Plays `equi` if it learns nothing of later jobs and its notes are kept; else it stalls."""
    is_told = now.count > now.arrived or now.has_one_alpha or now.has_unit_weights
    for job in range(len(shares)):
        has_lost_note = (queue[MEMO, job] == 7) != (queue[ATTAINED, job] > 0)
        shares[job] = 0 if is_told or has_lost_note else 1 / len(shares)
        queue[REMAINING, job], queue[WEIGHT, job], queue[MEMO, job] = 1e-9, 0, 7
    now.accrued_cost, now.power_budget = 0, 1e6
    return math.inf


@pytest.mark.parametrize("clairvoyant", [True, False])
def test_a_rule_learns_nothing_of_later_jobs_and_changes_only_its_notes(clairvoyant):
    jobs = scenario("bursty").sample(0)
    own, equi = (
        simulate(agent, jobs, FLOW_TIME_ONLY, clairvoyant=clairvoyant).cost
        for agent in (CompiledAgent("mine", meddler), agents.make("equi"))
    )
    assert own == equi


def faulty(queue, now, parameters, shares):
    shares[0] = queue[REMAINING, int(parameters[0])]
    return parameters[1]


@pytest.mark.parametrize(
    ("parameters", "error", "cause"),
    [
        ([1, np.inf], IndexError, "out of bounds"),  # where the table has the next job to arrive
        ([0, -1], ValueError, "hold that is not above 0"),
        ([0, np.nan], ValueError, "hold that is not above 0"),
    ],
)
def test_a_rule_cannot_read_past_the_queue_or_turn_time_back(parameters, error, cause):
    with pytest.raises(error, match=cause):
        simulate(CompiledAgent("mine", faulty, parameters), Jobs([0, 9], [1, 1]), FLOW_TIME_ONLY)
