"""`benchmark`: agents side by side, on the same jobs."""

import importlib.metadata
import itertools
import os
import platform
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

from speedgym.bench.execution.agent_setup import HINDSIGHT, RowAgent, make_row_agents, tail_notes
from speedgym.bench.execution.cases import CasePlan, Conditions, plan_cases
from speedgym.bench.execution.dispatch import Dispatcher
from speedgym.bench.execution.learning_curves import learning_curve
from speedgym.bench.execution.row_tasks import RowTasks
from speedgym.bench.execution.summary import env_notes, summarise
from speedgym.bench.execution.watching import Interrupted, Watch
from speedgym.bench.execution.workers import check_workers, open_pool
from speedgym.bench.result import BenchmarkResult
from speedgym.bench.results.job_spool import JobSpool
from speedgym.bench.results.records import Settings
from speedgym.logs.units import length_of_time
from speedgym.model.episode import Progress
from speedgym.model.piecewise import Piecewise
from speedgym.version import __version__

Level: TypeAlias = float | Piecewise
Levels: TypeAlias = Level | Sequence[Level] | Mapping[str, Level]

_LIMITED = "The bound and hindsight had a time limit. Without it, their range may be narrower."


def benchmark(
    scenarios: Any = "bursty",
    agents: Any = None,
    episodes: int | None = None,
    seed: int = 0,
    *,
    baseline: str | None = None,
    alpha: float | Sequence[float] | None = None,
    power_budget: Levels | None = None,
    energy_weight: Levels | None = None,
    slot: float | None = None,
    max_hold: float | None = None,
    clairvoyant: bool = True,
    reference: bool = True,
    effort: float = 1.0,
    per_job: bool = False,
    workers: int = 1,
    dask: Any = None,
    progress: Progress | None = None,
    processors: int | Sequence[int] | None = None,
    restart: float | Sequence[float] | None = None,
    time_limit: float | str | None = None,
    keep: str | os.PathLike[str] | None = None,
    resume: bool = False,
    on_stage: Callable[[str], Progress] | None = None,
    on_note: Callable[[str], None] | None = None,
    **trace_options: Any,
) -> BenchmarkResult:
    """Play every agent on the same jobs, and say how far each is from optimal.

    An agent that fails in an episode gets a row with an `error`; the others' rows are kept.

    Args:
        scenarios: one or a list of what `speedgym.scenario` takes: names, `Scenario`s, job logs.
        agents: one or a list of what `agents.make` takes, or a dict from a row's name to one.
            An `agents.Group`, or a folder of runs named `seed-0` and so on, is one row.
            The default is the paper's three rules; without sizes, `setf` stands in for `hesrpt`.
            On real machines it is `agents.CLUSTER_AGENTS`, as far as they can play.
        episodes: the default is 100, or 20 on a real machine, or all the windows of a log.
        seed: episode i has the jobs of `scenario.sample(seed + i)`.
        baseline: the name of the agent that ratios are taken to. The default is the first.
        alpha, power_budget, energy_weight: a value overrides the scenario's, and a list is a
            sweep. A dict is a sweep too, whose keys name its `Piecewise`s.
        processors, restart: the same for a real machine. A budget that equals the processors
            follows them, unless it is given.
        slot, max_hold, clairvoyant: as for `simulate`.
        reference: whether to compute the lower bound and hindsight.
        effort: scales the time spent on those two. More brings them closer together.
        per_job: keep each job's results, on disk, for `BenchmarkResult.write_jobs_csv`.
        workers: how many processes play; -1 is one for each core. It changes no digit.
        dask: a Dask scheduler's address, or a `distributed.Client`, to play on instead.
        progress: called with the work done and the work in all; with workers, from a thread too.
        time_limit: about how long the bound and hindsight may take, in seconds or as "5min". They
            are then the best so far, and their digits depend on the clock.
        keep: a file in which work is kept as it is finished. It is yours to delete afterwards.
        resume: go on from what `keep` holds, to the digits of an unbroken run.
        on_stage: called with each stage's name, and returns a `progress` for that stage alone.
        on_note: called with a sentence now and then, such as that the run will take hours.
        trace_options: those of `read_trace`, for the logs among the scenarios.

    Raises:
        ValueError: for bad input, before any episode is played.
        KeyboardInterrupt: on Ctrl-C. If some rows were finished, its `result` has them.
    """
    settings = seed, slot, max_hold, clairvoyant, effort if reference else None, per_job
    seconds = None if time_limit is None else length_of_time("time_limit", time_limit)
    conditions = Conditions(*settings, time_limit=seconds)
    watch = Watch(on_stage, on_note, keep, resume)
    workers = check_workers(workers, dask)
    levels = {"alpha": alpha, "power_budget": power_budget, "energy_weight": energy_weight}
    machine = {"processors": processors, "restart": restart}
    plans = plan_cases(scenarios, episodes, machine | levels, conditions, trace_options)
    with open_pool(workers, dask) as pool:
        row_agents = make_row_agents(agents, plans, clairvoyant, baseline)
        rows = row_tasks(plans, row_agents, conditions, travels=pool is not None)
        job_ids = [getattr(plan.scenario.workload, "job_ids", None) for plan in plans]
        spool = JobSpool(job_ids) if per_job else None
        dispatcher = Dispatcher(rows, spool, progress, watch=watch)
        dispatcher.play(pool, seconds)
    by_case = itertools.groupby(rows, lambda row: row.case)
    summaries = [summarise(list(played), baseline) for _, played in by_case]
    results = [row for _, records, _ in summaries for row in records]
    notes = [note for each in row_agents for note in each.notes(plans, conditions)]
    notes += [note for each in row_agents for note in each.log_notes(plans, trace_options)]
    notes += tail_notes(row_agents, plans)
    notes += [_LIMITED] * (reference and seconds is not None)
    curves = (learning_curve(each.name, list(each.runs[0].values())) for each in row_agents)
    result = BenchmarkResult(
        results=results,
        reference=[bracket for _, _, bracket in summaries if bracket],
        cases=[case for case, _, _ in summaries],
        learning_curves=[curve for curve in curves if curve],
        notes=list(dict.fromkeys(notes + env_notes(results))),
        settings=_settings(conditions, trace_options),
        versions=versions(),
        partial=dispatcher.is_interrupted,
        _jobs=spool,
    )
    if result.partial:
        raise Interrupted(result)
    return result


def row_tasks(
    plans: list[CasePlan], row_agents: list[RowAgent], conditions: Conditions, travels: bool
) -> list[RowTasks]:
    """For each case, its agents' rows and then the reference's."""
    rows: list[RowTasks] = []
    for case, plan in enumerate(plans):
        players = [(each.name, *run) for each in row_agents for run in each.runs[case].items()]
        reference = [] if conditions.effort is None else [(HINDSIGHT, None, None)]
        for name, run, agent in *players, *reference:
            rows.append(RowTasks(len(rows), case, plan, name, run, agent, conditions, travels))
    return rows


def _settings(conditions: Conditions, trace_options: Mapping[str, Any]) -> Settings:
    kept = "per_job", "is_metered"
    shared = {name: value for name, value in vars(conditions).items() if name not in kept}
    as_text = {name: str(value) for name, value in trace_options.items()}
    return Settings(**shared, trace_options=as_text)


def versions() -> dict[str, str]:
    packages = {name: importlib.metadata.version(name) for name in ("numpy", "numba", "scipy")}
    return {"speedgym": __version__, "python": platform.python_version(), **packages}
