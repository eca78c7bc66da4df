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
from speedgym.cap_study.constraints import read_constraints
from speedgym.logs.clock import DAY, WEEK
from speedgym.model.calendar import BUDGET
from speedgym.model.problem import Problem
from speedgym.options.benchmark import RunOptions
from speedgym.rules.machines.backfill import Priorities, backfill, pack
from speedgym.workloads.scenarios import Replay, Scenario

_WEIGHTS = (0, 2, 12), (0, 1.5, -0.5), (0, 0.5, 2)  # in days
# A Latin square over the reservations. Plain EASY is first, and so wins a tie.
GRID = [
    Priorities(fair_share * DAY, width * DAY, request * DAY, (1, 3, 8)[(i + j + k) % 3])
    for (i, fair_share), (j, width), (k, request) in itertools.product(*map(enumerate, _WEIGHTS))
]
_SHORT_WAIT, _WEIGHT_OF_MEAN, _MOST_KEPT, _AS_GOOD = 600, 0.3, 5, 1.25
_SHORTFALL = 1 / 3, 0.8  # of the recorded wait. Under that, holds would hide a wrong machine


class Backfill(CurveAgent):
    """Each replay has the next of its `settings`: priorities, and a reading of the log."""

    def __init__(self, settings: list[Any], cap: Any, accounts: Any, at_cap: str) -> None:
        calendars = accounts.calendars
        track = Problem(power_budget=calendars.budget(cap)).calendar[BUDGET]
        # A typed cap is the same in every week, but for an hour of daylight saving.
        horizon = calendars.span.length if cap and cap.is_file else 2 * WEEK
        self._settings, self._rest = settings, (track, at_cap, horizon, accounts.under_way)
        # A checkpoint knows an agent by its parameters.
        super().__init__("backfill", backfill, [zlib.crc32(pickle.dumps(vars(self)))])

    def for_episode(self, number: int) -> CurveAgent:
        priorities, known = self._settings[number % len(self._settings)]
        return CurveAgent(self.name, backfill, np.append(priorities, pack(known, *self._rest)))


def fit_settings(study: Any, pool: Any) -> list[Any]:
    """The priorities that fit the recorded waits about as well as any, job by job on a log scale.

    If they fall short of the mean wait, every other replay has the log's second reading.
    """
    readings = read_constraints(study.record, study.jobs, study.calendars.processors)
    known, (losses, ratios) = study.record.wait >= 0, np.full((2, len(GRID)), np.inf)
    true, plan = study.record.wait[known] + _SHORT_WAIT, study.plans[0]

    def score(_: Any, played: Any) -> None:
        for number, (*_, wait, _restarts) in zip(played.episodes, played.per_job, strict=True):
            own = wait[known] + _SHORT_WAIT
            ratios[number] = wait[known].mean() / max(true.mean() - _SHORT_WAIT, 1)
            of_mean = _WEIGHT_OF_MEAN * abs(np.log(own.mean() / true.mean()))
            losses[number] = round(abs(np.log(own / true)).mean() + of_mean, 6)

    again = Scenario(Replay((study.jobs,) * len(GRID)), plan.scenario.problem)
    plans = [dataclasses.replace(plan, scenario=again, episodes=len(GRID))]
    agent = Backfill([(own, readings[0]) for own in GRID], None, study.accounts, "drain")
    on_stage = study.options.on_stage
    options = RunOptions(on_stage=on_stage and (lambda _: on_stage("calibrating")))
    Dispatcher(plans, [RowAgent("", [{None: agent}])], study.conditions, options, pool).play(score)
    best = np.argsort(losses, kind="stable")[:_MOST_KEPT]
    best = best[losses[best] <= _AS_GOOD * losses[best[0]]]
    is_short = _SHORTFALL[0] <= ratios[best].mean() < _SHORTFALL[1]
    return [(GRID[at], reading) for at in best for reading in readings[: 1 + is_short]]
