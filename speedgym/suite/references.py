"""The episodes that are scored, and the data that ships: their references, and the baselines."""

import dataclasses
import functools
import json
from pathlib import Path
from typing import Any

import numpy as np

from speedgym.support.arrays import FloatArray
from speedgym.support.registration import TASK_SCENARIOS
from speedgym.workloads import Scenario
from speedgym.workloads.named import ALL_SCENARIOS

# `python -m agents.references` makes the first, and `python -m agents.baselines` the second.
REFERENCES_FILE = Path(__file__).with_name("references.npz")
BASELINES_FILE = Path(__file__).with_name("baselines.json")
RATES = {False: (1.0,), True: (0.7, 1.3)}  # of arrival, by whether the score is shifted


def short_name(task: str) -> str:
    return task.removeprefix("speedgym/").removesuffix("-v0")


def scenario_of(task: str, rate: float) -> Scenario:
    """The task's, with arrivals at so many times their rate."""
    plain: Any = ALL_SCENARIOS[TASK_SCENARIOS[task]]
    arrivals = dataclasses.replace(
        plain.workload.arrivals, rate=rate * plain.workload.arrivals.rate
    )
    workload = dataclasses.replace(plain.workload, arrivals=arrivals)
    return Scenario(workload, plain.problem, key_of(task, rate), prices=plain.prices)


def key_of(task: str, rate: float) -> str:
    return short_name(task) + (f" at {rate:g} times the rate" if rate != 1 else "")


@functools.cache
def references(task: str, rate: float) -> FloatArray:
    """Each episode's cost at a score of 0, and at 1. Shape (2, episodes)."""
    with np.load(REFERENCES_FILE) as stored:
        return np.asarray(stored[key_of(task, rate)])


@functools.cache
def baselines() -> dict[str, dict[str, Any]]:
    """By name and task: each run's `scores` and `shifted` ones, and any `steps` and `curves`."""
    return dict(json.loads(BASELINES_FILE.read_bytes())["baselines"])
