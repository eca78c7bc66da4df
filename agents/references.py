"""Remake the costs at a score of 0 and of 1, which ship with the package.

    python -m agents.references

It takes about half an hour of CPU time, and an interrupted run goes on.
"""

import functools
from pathlib import Path
from typing import Any

import numpy as np
import tyro

import speedgym
from speedgym.suite.references import RATES, REFERENCES_FILE, key_of, scenario_of
from speedgym.support.registration import PICK
from speedgym.workloads.seeds import SCORING_SEEDS


def main(out: Path = Path("runs/references"), workers: int = -1) -> None:
    """Args:
    out: keeps the finished work.
    workers: processes; -1 is one for each core.
    """
    out.mkdir(parents=True, exist_ok=True)
    play = functools.partial(
        speedgym.benchmark, episodes=len(SCORING_SEEDS), seed=SCORING_SEEDS.start, workers=workers
    )
    costs: dict[str, Any] = {}
    for rate in (*RATES[False], *RATES[True]):
        for task in speedgym.TASKS:
            key, scenario = key_of(task, rate), scenario_of(task, rate)
            if task == PICK:  # it has the jobs of Rigid, and so its hindsight
                zero = play(scenario, "fcfs", reference=False).results[0].costs
                costs[key] = [zero, costs[key_of("speedgym/Rigid-v0", rate)][1]]
            else:
                result = play(scenario, "equi", keep=out / f"{key}.sqlite", resume=True)
                costs[key] = [result.results[0].costs, result.reference[0].hindsight.costs]
            print(key, *np.mean(costs[key], axis=1), flush=True)
    np.savez_compressed(
        REFERENCES_FILE, **{key: np.array(own) for key, own in costs.items()}, allow_pickle=False
    )


if __name__ == "__main__":
    tyro.cli(main)
