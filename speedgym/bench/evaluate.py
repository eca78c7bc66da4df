"""`benchmark`: agents side by side on the same jobs, and the records that sum their tasks up."""

import dataclasses
import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from speedgym.agents import Agent
from speedgym.agents.env_agent import FORCED_ADVICE
from speedgym.bench.benchmark_result import BenchmarkResult
from speedgym.bench.cases import Conditions, plan_cases
from speedgym.bench.dispatch import Dispatcher
from speedgym.bench.intervals import interquartile_mean, mean_interval
from speedgym.bench.job_spool import JobSpool
from speedgym.bench.metrics import Distribution, Figures, Row, Run, column
from speedgym.bench.pools import open_pool
from speedgym.bench.records import Case, ChangingLevel, LearningCurve, Reference
from speedgym.bench.result import UNFINISHED
from speedgym.bench.row_agents import choose_seed, make_row_agents, notes_on
from speedgym.bench.row_tasks import RowTasks
from speedgym.bench.tables import computed
from speedgym.logs.clock import length_of_time
from speedgym.model.piecewise import Piecewise
from speedgym.options.benchmark import BenchmarkOptions
from speedgym.options.flags import split

_LIMITED = "The bound and hindsight had a time limit. Without it, their range may be narrower."


def benchmark(
    scenarios: Any = "bursty",
    agents: Any = None,
    episodes: int | None = None,
    seed: int | None = None,
    **keywords: Any,
) -> BenchmarkResult:
    """Play every agent on the same jobs, and say how far each is from optimal.

    An agent that fails in an episode gets a row with an `error`; the others' rows are kept.

    Args:
        scenarios: one or a list of what `speedgym.scenario` takes: names, `Scenario`s, job logs.
        agents, episodes, seed, keywords: the fields of `options.benchmark.BenchmarkOptions`, which
            `speedgym benchmark --help` explains; and for logs, the options of `speedgym.scenario`.

    Raises:
        ValueError: for bad input, before any episode is played.
        KeyboardInterrupt: on Ctrl-C. If some rows were finished, its `result` has them.
    """
    options, log_options = split(BenchmarkOptions, keywords)
    limit = options.time_limit
    conditions = Conditions(
        **options.keywords(),
        seed=seed or 0,
        effort=options.effort if options.reference else None,
        time_limit=None if limit is None else length_of_time("time_limit", limit),
        trace_options={name: str(value) for name, value in log_options.items()},
        command=options.command,
        per_job=options.per_job,
    )
    with open_pool(options.workers, options.dask) as pool:
        plans = plan_cases(scenarios, episodes, options, conditions, log_options)
        row_agents = make_row_agents(agents, plans, conditions, options.baseline)
        first_seed, seed_notes = choose_seed(row_agents, plans, seed)
        conditions = dataclasses.replace(conditions, seed=first_seed)
        spool = JobSpool(plans) if options.per_job else None
        dispatcher = Dispatcher(plans, row_agents, conditions, options, pool)
        dispatcher.play(spool.put if spool else None)
    by_case = itertools.groupby(dispatcher.rows, lambda row: row.case)
    summaries = [summarise(list(played), options.baseline) for _, played in by_case]
    notes = [*notes_on(row_agents, plans, conditions), *seed_notes]
    notes += [*env_notes(dispatcher.rows), *[_LIMITED] * (limit is not None)]
    curves = (learning_curve(each.name, each.runs[0].values()) for each in row_agents)
    result = BenchmarkResult(
        results=[row for _, rows, _ in summaries for row in rows],
        reference=[bracket for _, _, bracket in summaries if bracket],
        cases=[case for case, _, _ in summaries],
        learning_curves=[curve for curve in curves if curve],
        notes=list(dict.fromkeys(notes)),
        settings=conditions.stored(),
    )
    return dispatcher.finish(result, job_spool=spool)


def summarise(
    played: Sequence[RowTasks], baseline_name: str | None
) -> tuple[Case, list[Row], Reference | None]:
    """If the baseline failed, the first agent that did not takes its place."""
    by_row = [list(runs) for _, runs in itertools.groupby(played, lambda each: each.name)]
    # A group without its failed run would look better than it is, so it fails as a whole.
    sound = [Figures(runs) for runs in by_row if not any(run.failure for run in runs)]
    candidates = [each for each in sound if not each.runs[0].is_reference]
    baseline = min(candidates, key=lambda each: each.name != baseline_name, default=None)
    bracket = next((each for each in sound if each.runs[0].is_reference), None)
    if bracket:
        bracket.take_cheaper([run for each in candidates for run in each.runs])
    for each in sound:
        each.baseline, each.reference = baseline, bracket
    finished = {each.name: _row(each) for each in sound}
    rows = [finished.get(runs[0].name) or _failed_row(runs) for runs in by_row]
    reference = _reference(played[-1], rows.pop()) if played[-1].is_reference else None
    jobs = int(column(sound[0].totals, "jobs").sum()) if sound else 0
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


def _row(own: Figures) -> Row:
    runs = zip(own.runs, own.costs, strict=True)
    flow_times = own.over_runs(lambda run: run.distribution.flow_times)
    return dataclasses.replace(
        _blank_row(own.runs),
        **computed(Row, own),
        baseline=own.baseline.name if own.baseline else None,
        costs=column(own.totals, "cost").tolist(),
        flow_time_distribution=Distribution(own.middle[0].distribution.levels, flow_times),
        power_over_time=own.middle[len(own.middle) // 2].power,
        runs=[Run(run.run, float(c.mean()), c.tolist()) for run, c in runs if run.run] or None,
    )


def env_notes(rows: Sequence[RowTasks]) -> list[str]:
    """For each agent, over all cases, what the env had to do that `simulate` never does."""
    events = {
        "overflowed": "more jobs were queued than its max_jobs. They waited unseen and "
        "without power, and its cost includes that; give it a larger max_jobs",
        "forced": "it stalled or ran out of steps. As in the env, a rule finished the "
        "rest at double the cost, and its figures include that",
    }
    notes = []
    for name in dict.fromkeys(row.name for row in rows if row.envs_at_once and not row.failure):
        own = [row for row in rows if row.name == name and not row.failure]
        totals = np.concatenate([row.totals for row in own])
        for event, words in events.items():
            if count := int(np.nansum(column(totals, event))):
                advice = FORCED_ADVICE[own[0].plan.machine] * (event == "forced")
                notes.append(f"{name}: in {count:,} of {len(totals):,} episodes {words}.{advice}")
    return notes


def _reference(tasks: RowTasks, hindsight: Row) -> Reference:
    bound = None if tasks.failure else float(column(tasks.totals, "bound").mean())
    bounds = [] if tasks.failure else column(tasks.totals, "bound").tolist()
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
        restart=scenario.problem.restart if "restart" in tasks.plan.machine.settings else None,
    )


def _level(level: float | Piecewise) -> float | ChangingLevel:
    if isinstance(level, Piecewise):
        return ChangingLevel(level.times.tolist(), level.values.tolist(), level.period)
    return level


# Runs of one length stop a few steps apart. One that got this close to a step counts there.
_CLOSE = 0.95


def learning_curve(name: str, runs: Iterable[Agent]) -> LearningCurve | None:
    """None unless a run has a `curve`."""
    curves = [_own(name, points) for run in runs if (points := getattr(run, "curve", None))]
    return _together(curves) if len(curves) > 1 else next(iter(curves), None)


def _own(name: str, points: list[dict[str, Any]]) -> LearningCurve:
    steps, seconds, costs = (
        [float(point[key]) for point in points] for key in ("steps", "seconds", "cost")
    )
    rules = {str(rule): float(cost) for rule, cost in points[-1]["rules"].items()}
    return LearningCurve(name, steps, seconds, costs, rules)


def _together(curves: list[LearningCurve]) -> LearningCurve:
    """At each step of the longest run, the interquartile mean of the runs that got there."""
    longest = max(curves, key=lambda curve: curve.steps[-1])
    shared = [rule for rule in longest.rules if all(curve.rules.get(rule) for curve in curves)]
    # Each run validates on episodes of its own. How heavy those are must not pass for skill.
    weights = np.array([curve.rules[shared[0]] if shared else 1.0 for curve in curves])
    scales = weights.mean() / weights
    costs = np.array([np.interp(longest.steps, curve.steps, curve.costs) for curve in curves])
    ends = np.array([curve.steps[-1] for curve in curves])
    at_steps = [
        (scales * column)[ends >= _CLOSE * step]
        for step, column in zip(longest.steps, costs.T, strict=True)
    ]
    return LearningCurve(
        longest.agent,
        longest.steps,
        longest.seconds,
        [float(interquartile_mean(each)) for each in at_steps],
        {rule: float(np.mean(scales * [each.rules[rule] for each in curves])) for rule in shared},
        band=[mean_interval(each[:, None]) for each in at_steps],
    )
