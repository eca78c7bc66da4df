"""From the lanes of one point to its records."""

import dataclasses
from collections.abc import Sequence

from speedgym.bench.execution.play import BOUND, COST, ENERGY, FLOW_TIME, JOBS
from speedgym.bench.execution.row_tasks import Lane
from speedgym.bench.results.intervals import mean_interval, ratio_interval
from speedgym.bench.results.records import Case, ChangingLevel, Reference, Row
from speedgym.model.piecewise import Piecewise


def summarise(
    lanes: Sequence[Lane], baseline_name: str | None
) -> tuple[Case, list[Row], Reference | None]:
    """If the baseline failed, the first agent that did not takes its place."""
    finished = [lane for lane in lanes if lane.failure is None]
    candidates = [lane for lane in finished if not lane.is_reference]
    baseline = min(candidates, key=lambda lane: lane.name != baseline_name, default=None)
    bracket = next((lane for lane in finished if lane.is_reference), None)
    rows = [_row(lane, baseline, bracket) for lane in lanes]
    reference = _reference(lanes[-1], rows.pop()) if lanes[-1].is_reference else None
    jobs = int(finished[0].totals[:, JOBS].sum()) if finished else 0
    return _case(lanes[0], jobs), rows, reference


def _row(lane: Lane, baseline: Lane | None, bracket: Lane | None) -> Row:
    row = Row(lane.point.scenario.name, lane.name, lane.point.sweep, lane.case, lane.learned)
    if (failure := lane.failure) is not None:
        is_one_of_several = failure.episode is not None and lane.point.episodes > 1
        place = f"in episode {failure.episode}, " if is_one_of_several else ""
        return dataclasses.replace(row, error=place + failure.cause)
    costs, cost = lane.totals[:, COST], _mean(lane, COST)
    return dataclasses.replace(
        row,
        cost=cost,
        cost_interval=mean_interval(costs),
        flow_time=_mean(lane, FLOW_TIME),
        energy=_mean(lane, ENERGY),
        mean_flow_time=_mean(lane, FLOW_TIME) / _mean(lane, JOBS),
        p99_flow_time=lane.p99_flow_time,
        baseline=baseline.name if baseline else None,
        ratio=_over(cost, baseline, COST),
        ratio_interval=ratio_interval(costs, baseline.totals[:, COST]) if baseline else None,
        over_bound=_over(cost, bracket, BOUND),
        over_hindsight=_over(cost, bracket, COST),
        costs=costs.tolist(),
        flow_time_distribution=lane.distribution,
        power_over_time=lane.power,
    )


def _mean(lane: Lane, column: int) -> float:
    return float(lane.totals[:, column].mean())


def _over(cost: float, other: Lane | None, column: int) -> float | None:
    divisor = _mean(other, column) if other else 0.0
    return cost / divisor if divisor > 0 else None


def _reference(lane: Lane, hindsight: Row) -> Reference:
    bound = None if lane.failure else _mean(lane, BOUND)
    bounds = [] if lane.failure else lane.totals[:, BOUND].tolist()
    return Reference(hindsight.scenario, hindsight.sweep, lane.case, bound, bounds, hindsight)


def _case(lane: Lane, jobs: int) -> Case:
    scenario = lane.point.scenario
    return Case(
        scenario=scenario.name,
        sweep=lane.point.sweep,
        episodes=lane.point.episodes,
        jobs=jobs,
        generated=scenario.workload.fixed_episodes is None,
        alpha=None if lane.point.has_own_alphas else scenario.problem.alpha,
        power_budget=_level(scenario.problem.power_budget),
        energy_weight=_level(scenario.problem.energy_weight),
        notes=list(scenario.notes),
    )


def _level(level: float | Piecewise) -> float | ChangingLevel:
    if isinstance(level, Piecewise):
        return ChangingLevel(level.times.tolist(), level.values.tolist(), level.period)
    return level
