"""From the played tasks of one case to its records."""

import dataclasses
from collections.abc import Sequence

from speedgym.bench.execution.play import BOUND, COST, ENERGY, FLOW_TIME, JOBS
from speedgym.bench.execution.row_tasks import RowTasks
from speedgym.bench.results.intervals import mean_interval, ratio_interval
from speedgym.bench.results.records import Case, ChangingLevel, Reference, Row
from speedgym.model.piecewise import Piecewise


def summarise(
    played: Sequence[RowTasks], baseline_name: str | None
) -> tuple[Case, list[Row], Reference | None]:
    """If the baseline failed, the first agent that did not takes its place."""
    finished = [each for each in played if each.failure is None]
    candidates = [each for each in finished if not each.is_reference]
    baseline = min(candidates, key=lambda each: each.name != baseline_name, default=None)
    bracket = next((each for each in finished if each.is_reference), None)
    rows = [_row(each, baseline, bracket) for each in played]
    reference = _reference(played[-1], rows.pop()) if played[-1].is_reference else None
    jobs = int(finished[0].totals[:, JOBS].sum()) if finished else 0
    return _case(played[0], jobs), rows, reference


def _row(tasks: RowTasks, baseline: RowTasks | None, bracket: RowTasks | None) -> Row:
    row = Row(tasks.plan.scenario.name, tasks.name, tasks.plan.sweep, tasks.case, tasks.learned)
    if (failure := tasks.failure) is not None:
        is_one_of_several = failure.episode is not None and tasks.plan.episodes > 1
        place = f"in episode {failure.episode}, " if is_one_of_several else ""
        return dataclasses.replace(row, error=place + failure.cause)
    costs, cost = tasks.totals[:, COST], _mean(tasks, COST)
    return dataclasses.replace(
        row,
        cost=cost,
        cost_interval=mean_interval(costs),
        flow_time=_mean(tasks, FLOW_TIME),
        energy=_mean(tasks, ENERGY),
        mean_flow_time=_mean(tasks, FLOW_TIME) / _mean(tasks, JOBS),
        p99_flow_time=tasks.p99_flow_time,
        baseline=baseline.name if baseline else None,
        ratio=_over(cost, baseline, COST),
        ratio_interval=ratio_interval(costs, baseline.totals[:, COST]) if baseline else None,
        over_bound=_over(cost, bracket, BOUND),
        over_hindsight=_over(cost, bracket, COST),
        costs=costs.tolist(),
        flow_time_distribution=tasks.distribution,
        power_over_time=tasks.power,
    )


def _mean(tasks: RowTasks, column: int) -> float:
    return float(tasks.totals[:, column].mean())


def _over(cost: float, other: RowTasks | None, column: int) -> float | None:
    divisor = _mean(other, column) if other else 0.0
    return cost / divisor if divisor > 0 else None


def _reference(tasks: RowTasks, hindsight: Row) -> Reference:
    bound = None if tasks.failure else _mean(tasks, BOUND)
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
    )


def _level(level: float | Piecewise) -> float | ChangingLevel:
    if isinstance(level, Piecewise):
        return ChangingLevel(level.times.tolist(), level.values.tolist(), level.period)
    return level
