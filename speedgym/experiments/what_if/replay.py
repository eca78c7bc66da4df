"""`what_if`: the benchmark plays a log under each cap, and the accounts make rows of that."""

import dataclasses
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from speedgym.bench.evaluate import row_tasks, versions
from speedgym.bench.execution.agent_setup import RowAgent, make_row_agents
from speedgym.bench.execution.cases import (
    MOST_CASES,
    CasePlan,
    Conditions,
    as_list,
    distinct,
    plan_case,
)
from speedgym.bench.execution.dispatch import Dispatcher
from speedgym.bench.execution.play import TaskResult
from speedgym.bench.execution.row_tasks import RowTasks
from speedgym.bench.execution.watching import Interrupted, Watch
from speedgym.bench.execution.workers import check_workers, open_pool
from speedgym.bench.results.records import UNFINISHED
from speedgym.experiments.what_if import answer, assumptions
from speedgym.experiments.what_if.accounts import Accounts
from speedgym.experiments.what_if.records import RECORDED, Row
from speedgym.experiments.what_if.result import WhatIfResult
from speedgym.logs.calendars import Calendar
from speedgym.logs.trace import Trace
from speedgym.logs.units import length_of_time
from speedgym.model import checks
from speedgym.model.episode import Progress
from speedgym.model.metering import Draw
from speedgym.workloads.log_replay import TraceReplay, trace_scenario
from speedgym.workloads.scenarios import Scenario
from speedgym.workloads.site import Site
from speedgym.workloads.site_scenario import calendars_for, load_for_site, site_problem

_FEWEST_WAITS = 0.5  # of the jobs must have one, for a row of what was recorded


def what_if(
    log: Any,
    *,
    processors: int | None = None,
    watts: float | str | None = None,
    idle_watts: float | str = 0,
    cap: Any = None,
    price: Any = None,
    carbon: Any = None,
    wait_cost: float | None = None,
    restart: float | str = "5min",
    agents: Any = "easy",
    clairvoyant: bool = True,
    week: str | None = None,
    workers: int = 1,
    dask: Any = None,
    progress: Progress | None = None,
    keep: str | os.PathLike[str] | None = None,
    resume: bool = False,
    on_stage: Callable[[str], Progress] | None = None,
    on_note: Callable[[str], None] | None = None,
    **options: Any,
) -> WhatIfResult:
    """Replay a job log without a cap and with it, and count waits, energy, money and CO2.

    Args:
        log: a path, "-" for standard input, an open file, a DataFrame, or "sample".
        processors: the machine's size, if the log does not state it.
        watts, idle_watts: what one processor draws, busy and idle.
        cap: such as "75% Mon-Fri 12:00-18:00" or "800kW", or a file; or a list, for a sweep.
        price, carbon: a kWh's, in money and in grams: a number, such entries, or a file.
        wait_cost: what an hour of a job's waiting is worth. With it, agents see the price.
        restart: for how long a job that resumes, or changes its width, does no work.
        agents, clairvoyant, workers, dask, progress, keep, resume, on_stage, on_note: as for
            `benchmark`.
        week: a day of the week that the report draws; by default the busiest.
        options: the other flags of `speedgym what-if`, such as `throttle` or `price_column`.

    Raises:
        ValueError: for bad input, before any job is played.
        KeyboardInterrupt: on Ctrl-C. If some rows were finished, its `result` has them.
    """
    watch = Watch(on_stage, on_note, keep, resume)
    caps = [] if cap is None else as_list(cap, "cap")
    checks.whole_number("the number of caps", len(caps), 0, MOST_CASES)
    levels = {"cap": caps or None, "price": price, "carbon": carbon, "wait_cost": wait_cost}
    site, reading = Site.split(options | levels | {"watts": watts, "idle_watts": idle_watts})
    site, workers = site or Site(), check_workers(workers, dask)
    restart = length_of_time("--restart", restart, checks.NON_NEGATIVE)
    trace = load_for_site(log, site, reading)
    plain = _plain_scenario(trace, processors, restart)
    calendars = calendars_for(site, trace, plain)
    limits = _distinct([calendars.cap(each) for each in caps])
    conditions = Conditions(0, None, None, clairvoyant, None, per_job=True, is_metered=True)
    cases = [None, *limits]
    problems = (site_problem(plain, calendars, each) for each in cases)
    plans = [
        plan_case(dataclasses.replace(plain, problem=own), {}, None, conditions) for own in problems
    ]
    accounts = Accounts(plain.episode(0), calendars, limits, week)
    recorded = _recorded_row(trace, plain, accounts)
    with open_pool(workers, dask) as pool:
        row_agents = make_row_agents(agents, plans, clairvoyant, None)
        rows = _play(plans, cases, row_agents, conditions, accounts, pool, progress, watch)
    rows = [accounts.with_idle_power(row) for row in (*filter(None, [recorded]), *rows)]
    notes = assumptions.of_run(trace, plain, calendars, limits, accounts.span, recorded is not None)
    notes += assumptions.of_agents(row_agents, plans, conditions, reading)
    result = WhatIfResult(
        [],
        rows,
        list(dict.fromkeys(notes)),
        log=plain.name,
        jobs=len(plain.episode(0)),
        processors=calendars.processors,
        watts=site.watts,
        idle_watts=site.idle_watts,
        span=accounts.span,
        easy_over_recorded=_easy_over_recorded(rows),
        currency=calendars.price.currency if calendars.price else "",
        widths=accounts.widths,
        week=accounts.week(),
        versions=versions(),
        partial=any(row.error == UNFINISHED for row in rows),
    )
    doubt = assumptions.doubt(trace, plain, calendars)
    result = dataclasses.replace(result, answer=answer.sentences(result, doubt))
    if result.partial:
        raise Interrupted(result)
    return result


def _plain_scenario(trace: Trace, processors: int | None, restart: float) -> Scenario:
    if trace.shaping.has_windows:
        raise ValueError(
            "what-if plays a log as one stretch of time; leave out --window and --window-jobs."
        )
    if processors is None and trace.machine_size is None:
        raise ValueError(
            f"{trace.name} does not state its machine's size; give --processors. "
            f"{_size_hint(trace)}"
        )
    plain = trace_scenario(trace, Path(trace.name).name).override(
        processors=processors, restart=restart
    )
    jobs, size = plain.episode(0), plain.problem.processors
    assert isinstance(plain.workload, TraceReplay) and jobs.curve is not None and size
    narrowest = np.array([curve.processors.min() for curve in jobs.curve.kinds])[jobs.curve.kind]
    if narrowest.max() > size:
        raise ValueError(
            f"job {plain.workload.job_ids(0)[int(narrowest.argmax())]} of {trace.name} ran on "
            f"{narrowest.max():.0f} processors, and the machine has {size}. Raise --processors, or "
            "let jobs run on fewer with --shrink."
        )
    return plain


def _size_hint(trace: Trace) -> str:
    recorded = trace.recorded
    width = np.ones(trace.usable) if recorded.width is None else recorded.width
    if recorded.wait is None or recorded.run_time is None:
        return f"Its widest job has {width.max():,.0f}."
    start = recorded.arrival + np.nan_to_num(recorded.wait)
    peak = Draw.of_jobs(start, start + recorded.run_time, width).power.max()
    return f"Up to {peak:,.0f} were in use at once."


def _distinct(caps: Sequence[Calendar]) -> list[Calendar]:
    labels = distinct([cap.label for cap in caps])
    return [dataclasses.replace(cap, label=label) for cap, label in zip(caps, labels, strict=True)]


def _recorded_row(trace: Trace, plain: Scenario, accounts: Accounts) -> Row | None:
    assert isinstance(plain.workload, TraceReplay)
    jobs, wait = plain.episode(0), plain.workload.waits(0)
    if (
        wait is None
        or np.isfinite(wait).mean() < _FEWEST_WAITS
        or trace.shaping.load_scale not in (None, 1)
    ):
        return None
    assert jobs.width is not None
    wait = np.nan_to_num(wait)
    draw = Draw.of_jobs(jobs.arrival + wait, jobs.arrival + wait + jobs.size, jobs.width)
    return accounts.row(RECORDED, None, wait + jobs.size, wait, 0, draw)


def _play(
    plans: list[CasePlan],
    caps: list[Calendar | None],
    row_agents: list[RowAgent],
    conditions: Conditions,
    accounts: Accounts,
    pool: Any,
    progress: Progress | None,
    watch: Watch,
) -> list[Row]:
    """Each agent's rows together. A schedule is summed up as it comes, so none is kept."""
    tasks, rows = row_tasks(plans, row_agents, conditions, pool is not None), {}

    def sum_up(own: RowTasks, played: TaskResult) -> None:
        (*_, flow_time, _energy, wait, restarts), draw = played.per_job[0], played.draws[0]
        rows[own.number] = accounts.row(
            own.player, caps[own.case], flow_time, wait, int(restarts.sum()), draw
        )

    Dispatcher(tasks, None, progress, sum_up, watch).play(pool)
    for own in tasks:
        if own.failure:
            cap = caps[own.case]
            rows[own.number] = Row(
                own.player, cap is not None, cap.label if cap else None, error=own.failure.cause
            )
    players = list(dict.fromkeys(own.player for own in tasks))
    return [rows[own.number] for own in sorted(tasks, key=lambda own: players.index(own.player))]


def _easy_over_recorded(rows: list[Row]) -> float | None:
    means = {row.agent: row.mean_flow_time for row in reversed(rows) if not row.capped}
    easy, recorded = means.get("easy"), means.get(RECORDED)
    return easy / recorded if easy and recorded else None
