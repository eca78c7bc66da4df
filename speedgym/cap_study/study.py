"""Who replays the log under which cap, and the rows that this comes to."""

import dataclasses
from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np

from speedgym.agents.analytic import CurveAgent
from speedgym.bench.cases import Conditions, as_list, plan_case
from speedgym.bench.dispatch import Dispatcher
from speedgym.bench.row_agents import RowAgent, make_row_agents
from speedgym.bench.wording import player
from speedgym.cap_study.accounts import Accounts
from speedgym.cap_study.calibration import Backfill, fit_settings
from speedgym.cap_study.constraints import no_constraints
from speedgym.cap_study.effects import effects
from speedgym.cap_study.jitter import JITTER, Jittered
from speedgym.cap_study.load import overload
from speedgym.cap_study.metrics import CALIBRATED, RECORDED, Row, mean_row
from speedgym.model.queue import HiddenError
from speedgym.rules.machines.backfill import Priorities
from speedgym.rules.machines.requested import easy
from speedgym.workloads.scenarios import Scenario
from speedgym.workloads.site_scenario import site_problem


class Study:
    """`plain` is the log's scenario. `rules` has which of its players are "easy" or CALIBRATED."""

    def __init__(self, plain: Any, accounts: Accounts, options: Any, clairvoyant: bool) -> None:
        self.plain, self.accounts, self.options = plain, accounts, options
        self.jobs, self.record, self.trace = plain.episode(0), plain.workload.recorded, plain.trace
        self.calendars, self.caps = accounts.calendars, accounts.caps
        self.conditions = Conditions(clairvoyant=clairvoyant, per_job=True, is_metered=True)
        wait, is_scaled = self.record.wait, self.trace.shaping.load_scale not in (None, 1)
        self.has_record = bool(wait is not None and np.mean(wait >= 0) >= 0.5 and not is_scaled)
        self._errors = {cap.label: overload(self.jobs, self.calendars, cap) for cap in self.caps}
        self.cases: list[Any] = [None, *(cap for cap in self.caps if not self._errors[cap.label])]
        is_settled = self.caps and all(self._errors.values())  # so no effect is left to average
        self.replays = 1 if is_settled or self.jobs.arrival.max() < JITTER else options.replays
        unfitted = CurveAgent.named("easy")
        unfitted.name = CALIBRATED
        self.agents = self._make_agents(options.agents, unfitted)
        self._players = {
            player(each.name, run): [runs[run] for runs in each.runs]
            for each in self.agents
            for run in each.runs[0]
        }
        self.rules = {
            name: CALIBRATED if agent is unfitted else "easy"
            for name, (agent, *_) in self._players.items()
            if getattr(agent, "curve_rule", None) is easy
        }

    def _make_agents(self, given: Any, unfitted: CurveAgent) -> list[RowAgent]:
        given = [*[CALIBRATED] * self.has_record, "easy"] if given is None else given
        own: Any = as_list(list(given.values()) if isinstance(given, Mapping) else given, "agents")
        if CALIBRATED in own and not self.has_record:
            raise ValueError("calibrated needs the jobs' starts, and no --load-scale; try easy.")
        # The dynamics enforce a cap by suspending. Backfilling has it among its parameters.
        drains = self.options.at_cap != "suspend" and all(x in (CALIBRATED, "easy") for x in own)
        caps = [None] if drains else self.cases
        problems = (site_problem(self.plain, self.calendars, cap) for cap in caps)
        scenarios = (dataclasses.replace(self.plain, problem=each) for each in problems)
        self.plans = [plan_case(each, {}, None, self.conditions) for each in scenarios]
        own = [unfitted if source == CALIBRATED else source for source in own]
        own = dict(zip(given, own, strict=True)) if isinstance(given, Mapping) else own
        try:
            return make_row_agents(own, self.plans, self.conditions, None)
        except HiddenError as error:
            said = f"{str(error).partition(' needs ')[0]} needs the jobs' true run times"
            raise HiddenError(f"{said}, which are hidden; give --clairvoyant.") from None

    def _dispatcher(self, pool: Any) -> Dispatcher:
        """Each player under each cap is a case, since not all have the same problem."""
        known, at_cap = {"easy": [(Priorities(), no_constraints(self.jobs))]}, self.options.at_cap
        known = {} if at_cap == "suspend" else known
        if CALIBRATED in self.rules.values():
            known[CALIBRATED] = self.settings = fit_settings(self, pool)
        plans, agents = [], [RowAgent(name, []) for name in self._players]
        for (case, cap), (name, made) in product(enumerate(self.cases), self._players.items()):
            parts = known.get(self.rules.get(name, ""))
            agent = Backfill(parts, cap, self.accounts, at_cap) if parts else made[case]
            plan = self.plans[0 if parts else case]
            own = Scenario(Jittered(self.jobs, self.replays), plan.scenario.problem, plan.label)
            plans.append(dataclasses.replace(plan, scenario=own, episodes=self.replays))
            for each in agents:
                each.runs.append({None: agent} if each.name == name else {})
        return Dispatcher(plans, agents, self.conditions, self.options, pool)

    def play(self, pool: Any) -> tuple[Dispatcher, list[Row]]:
        """Each agent's rows together. A schedule is summed up as it comes, so none is kept."""
        dispatcher, cells = self._dispatcher(pool), list(product(self.cases, self._players))
        figures: Any = {(cap and cap.label, name): [None] * self.replays for cap, name in cells}

        def sum_up(own: Any, played: Any) -> None:
            cap, name = cells[own.case]
            for at, *each in zip(played.episodes, played.per_job, played.draws, strict=True):
                figures[cap and cap.label, name][at] = self.accounts.figures(cap, *each)

        recorded = [self.accounts.recorded(self.record)] if self.has_record else []
        dispatcher.play(sum_up)
        errors = {key: own.failure for key, own in zip(figures, dispatcher.rows, strict=True)}
        rows = [mean_row(RECORDED, None, recorded)] if recorded else []
        for name, cap in product(self._players, [None, *self._errors]):
            if error := self._errors.get(cap or "") or getattr(errors[cap, name], "cause", None):
                rows.append(Row(name, bool(cap), cap, error=error))
                continue
            own, is_ours = figures[cap, name], name in self.rules
            more = {"at_cap": self.options.at_cap if is_ours else "suspend"} if cap else {}
            if cap and not errors[None, name]:
                more |= effects(own, figures[None, name], recorded if is_ours else None)
            rows.append(mean_row(name, cap, own, **more))
        return dispatcher, [self.accounts.with_idle_power(row) for row in rows]
