"""Backfilling as a what-if's agent, and fitting its priorities to the recorded waits."""

import dataclasses
import itertools
import pickle
import zlib
from typing import Any

import numpy as np

from speedgym.agents.analytic import CurveAgent
from speedgym.bench.dispatch import Dispatcher
from speedgym.bench.row_agents import RowAgent
from speedgym.logs.clock import DAY, WEEK
from speedgym.model.calendar import BUDGET
from speedgym.model.problem import Problem
from speedgym.options.benchmark import RunOptions
from speedgym.rules.machines.backfill import Priorities, backfill, pack
from speedgym.workloads.scenarios import Replay, Scenario

_WEIGHTS = (0, 1, 4, 16), (0, 0.5, 2, -1), (0, 0.5, 2)  # in days
# A Latin square over the reservations. Plain EASY is first, and so wins a tie.
GRID = [
    Priorities(fair_share * DAY, width * DAY, request * DAY, 2 ** ((i + j + k) % 4))
    for (i, fair_share), (j, width), (k, request) in itertools.product(*map(enumerate, _WEIGHTS))
]
_SHORT_WAIT, _WEIGHT_OF_MEAN, _MOST_KEPT, _AS_GOOD = 600, 0.3, 5, 1.25


class Backfill(CurveAgent):
    """Each replay has the next of its `priorities`."""

    def __init__(self, priorities: Any, known: Any, cap: Any, calendars: Any, at_cap: str) -> None:
        track = Problem(power_budget=calendars.budget(cap)).calendar[BUDGET]
        # A typed cap is the same in every week, but for an hour of daylight saving.
        horizon = calendars.span.length if cap and cap.is_file else 2 * WEEK
        self._priorities, self._rest = priorities, (known, track, at_cap, horizon)
        # A checkpoint knows an agent by its parameters.
        super().__init__("backfill", backfill, [zlib.crc32(pickle.dumps(vars(self)))])

    def for_episode(self, number: int) -> CurveAgent:
        own = self._priorities[number % len(self._priorities)]
        return CurveAgent(self.name, backfill, np.append(own, pack(*self._rest)))


def fit_priorities(study: Any, pool: Any) -> list[Priorities]:
    """Those that fit the recorded waits about as well as any, job by job on a log scale."""
    known, losses = study.record.wait >= 0, np.full(len(GRID), np.inf)
    true, plan = study.record.wait[known] + _SHORT_WAIT, study.plans[0]

    def score(_: Any, played: Any) -> None:
        for number, (*_, wait, _restarts) in zip(played.episodes, played.per_job, strict=True):
            own = wait[known] + _SHORT_WAIT
            of_mean = _WEIGHT_OF_MEAN * abs(np.log(own.mean() / true.mean()))
            losses[number] = round(abs(np.log(own / true)).mean() + of_mean, 6)

    again = Scenario(Replay((study.jobs,) * len(GRID)), plan.scenario.problem)
    plans = [dataclasses.replace(plan, scenario=again, episodes=len(GRID))]
    agent = Backfill(GRID, study.constraints, None, study.calendars, "drain")
    on_stage = study.options.on_stage
    options = RunOptions(on_stage=on_stage and (lambda _: on_stage("calibrating")))
    Dispatcher(plans, [RowAgent("", [{None: agent}])], study.conditions, options, pool).play(score)
    best = np.argsort(losses, kind="stable")[:_MOST_KEPT]
    return [GRID[at] for at in best if losses[at] <= _AS_GOOD * losses[best[0]]]
