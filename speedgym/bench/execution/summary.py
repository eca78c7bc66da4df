"""From the played tasks of one case to its records."""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np

from speedgym.bench.execution.play import (
    BOUND,
    COST,
    ENERGY,
    FLOW_TIME,
    FORCED,
    JOBS,
    LONGEST,
    OVERFLOWED,
    RESTARTS,
    WAIT,
)
from speedgym.bench.execution.row_tasks import RowTasks
from speedgym.bench.results import intervals
from speedgym.bench.results.intervals import Interval
from speedgym.bench.results.records import (
    UNFINISHED,
    Case,
    ChangingLevel,
    Distribution,
    Reference,
    Row,
    Run,
)
from speedgym.model.piecewise import Piecewise


class _Figures:
    """A row's figures: the means over its middle runs. A lone agent is one run.

    The interquartile mean is over the runs' means, not over single episodes: trimming those would
    drop the heavy ones, which the other rows' means include.
    """

    def __init__(self, runs: Sequence[RowTasks]) -> None:
        self.runs, self.name, self.is_group = runs, runs[0].name, runs[0].run is not None
        self.costs = np.array([run.totals[:, COST] for run in runs])
        self.middle = [runs[place] for place in intervals.middle_runs(self.costs.mean(axis=1))]
        self.totals = np.mean([run.totals for run in self.middle], axis=0)

    def take_cheaper(self, played: Sequence[RowTasks]) -> None:
        """For hindsight: in each episode, the best schedule known is the cheapest one played."""
        for run in played:
            is_cheaper = (run.totals[:, COST] < self.totals[:, COST]) & (run.totals[:, FORCED] == 0)
            self.totals[is_cheaper, :OVERFLOWED] = run.totals[is_cheaper, :OVERFLOWED]
            self.totals[is_cheaper, LONGEST:BOUND] = run.totals[is_cheaper, LONGEST:BOUND]
            if is_cheaper.all():  # flow times are pooled, so only then can they be its own
                self.middle = [run]
        self.costs = self.totals[None, :, COST]

    def mean(self, column: int) -> float:
        return float(self.totals[:, column].mean())

    def count(self, column: int) -> int | None:
        """In how many episodes, of all runs, something happened that only the vector env has."""
        in_env = [run for run in self.runs if run.max_jobs]
        return int(sum(run.totals[:, column].sum() for run in in_env)) if in_env else None

    def distribution(self) -> Distribution:
        drawn = [run.distribution for run in self.middle if run.distribution]
        quantiles = np.mean([each.flow_times for each in drawn], axis=0)
        return Distribution(drawn[0].levels, quantiles.tolist())

    def cost_interval(self) -> Interval | None:
        if self.is_group:
            return intervals.runs_interval(self.costs)
        return intervals.mean_interval(self.costs[0])

    def ratio_interval(self, baseline: "_Figures") -> Interval | None:
        if baseline is not self and (self.is_group or baseline.is_group):
            return intervals.runs_interval(self.costs, baseline.costs)
        return intervals.ratio_interval(self.totals[:, COST], baseline.totals[:, COST])


def summarise(
    played: Sequence[RowTasks], baseline_name: str | None
) -> tuple[Case, list[Row], Reference | None]:
    """If the baseline failed, the first agent that did not takes its place."""
    by_row = [list(runs) for _, runs in itertools.groupby(played, lambda each: each.name)]
    # A group without its failed run would look better than it is, so it fails as a whole.
    sound = [_Figures(runs) for runs in by_row if not any(run.failure for run in runs)]
    candidates = [each for each in sound if not each.runs[0].is_reference]
    baseline = min(candidates, key=lambda each: each.name != baseline_name, default=None)
    bracket = next((each for each in sound if each.runs[0].is_reference), None)
    if bracket:
        bracket.take_cheaper([run for each in candidates for run in each.runs])
    finished = {each.name: _row(each, baseline, bracket) for each in sound}
    rows = [finished.get(runs[0].name) or _failed_row(runs) for runs in by_row]
    reference = _reference(played[-1], rows.pop()) if played[-1].is_reference else None
    jobs = int(sound[0].totals[:, JOBS].sum()) if sound else 0
    return _case(played[0], jobs), rows, reference


def _blank_row(runs: Sequence[RowTasks]) -> Row:
    first, learned = runs[0], any(run.learned for run in runs)
    return Row(first.plan.scenario.name, first.name, first.plan.sweep, first.case, learned)


def _failed_row(runs: Sequence[RowTasks]) -> Row:
    failed, failure = next((run, run.failure) for run in runs if run.failure)
    is_one_of_several = failure.episode is not None and failed.plan.episodes > 1
    place = f"in episode {failure.episode}, " if is_one_of_several else ""
    run = "" if failed.run is None else f"with {failed.run}, "
    error = UNFINISHED if failure.cause == UNFINISHED else run + place + failure.cause
    return dataclasses.replace(_blank_row(runs), error=error)


def _row(own: _Figures, baseline: _Figures | None, bracket: _Figures | None) -> Row:
    cost, is_real = own.mean(COST), own.runs[0].plan.scenario.has_curves
    runs = [
        Run(str(run.run), float(costs.mean()), costs.tolist())
        for run, costs in zip(own.runs, own.costs, strict=True)
        if own.is_group
    ]
    return dataclasses.replace(
        _blank_row(own.runs),
        cost=cost,
        cost_interval=own.cost_interval(),
        flow_time=own.mean(FLOW_TIME),
        energy=own.mean(ENERGY),
        mean_flow_time=own.mean(FLOW_TIME) / own.mean(JOBS),
        p99_flow_time=float(np.mean([run.p99_flow_time or 0.0 for run in own.middle])),
        baseline=baseline.name if baseline else None,
        ratio=_over(cost, baseline, COST),
        ratio_interval=own.ratio_interval(baseline) if baseline else None,
        over_bound=_over(cost, bracket, BOUND),
        over_hindsight=_over(cost, bracket, COST),
        costs=own.totals[:, COST].tolist(),
        flow_time_distribution=own.distribution(),
        power_over_time=own.middle[len(own.middle) // 2].power,
        runs=runs or None,
        overflowed_episodes=own.count(OVERFLOWED),
        forced_episodes=own.count(FORCED),
        max_flow_time=float(np.mean([run.totals[:, LONGEST].max() for run in own.middle])),
        mean_wait=own.mean(WAIT) / own.mean(JOBS) if is_real else None,
        restarts=own.mean(RESTARTS) if is_real else None,
    )


def _over(cost: float, other: _Figures | None, column: int) -> float | None:
    divisor = other.mean(column) if other else 0.0
    return cost / divisor if divisor > 0 else None


def env_notes(rows: Sequence[Row]) -> list[str]:
    """For each agent, over all cases, what the vector env had to do that `simulate` never does."""
    events = {
        "overflowed_episodes": "more jobs were queued than its max_jobs. They waited unseen and "
        "without power, and its cost includes that; give it a larger max_jobs",
        "forced_episodes": "it stalled or ran out of steps. As in the env, a rule finished the "
        "rest at double the cost, and its figures include that",
    }
    notes = []
    for name in dict.fromkeys(row.agent for row in rows):
        own = [row for row in rows if row.agent == name]
        played = sum(len(row.costs) * len(row.runs or [row]) for row in own)
        for field, event in events.items():
            if count := sum(getattr(row, field) or 0 for row in own):
                notes.append(f"{name}: in {count:,} of {played:,} episodes {event}.")
    return notes


def _reference(tasks: RowTasks, hindsight: Row) -> Reference:
    bound = None if tasks.failure else float(tasks.totals[:, BOUND].mean())
    bounds = [] if tasks.failure else tasks.totals[:, BOUND].tolist()
    return Reference(hindsight.scenario, hindsight.sweep, tasks.case, bound, bounds, hindsight)


def _case(tasks: RowTasks, jobs: int) -> Case:
    scenario = tasks.plan.scenario
    return Case(
        scenario=scenario.name,
        sweep=tasks.plan.sweep,
        episodes=tasks.plan.episodes,
        jobs=jobs,
        generated=scenario.workload.fixed_episodes is None,
        alpha=None if tasks.plan.has_own_alphas else scenario.problem.alpha,
        power_budget=_level(scenario.problem.power_budget),
        energy_weight=_level(scenario.problem.energy_weight),
        notes=list(scenario.notes),
        has_curves=scenario.has_curves,
        processors=scenario.problem.processors,
        restart=scenario.problem.restart if scenario.has_curves else None,
    )


def _level(level: float | Piecewise) -> float | ChangingLevel:
    if isinstance(level, Piecewise):
        return ChangingLevel(level.times.tolist(), level.values.tolist(), level.period)
    return level
