"""`what_if`: the benchmark plays a log under each cap, and the accounts make rows of that."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from speedgym.bench.cases import (
    MOST_CASES,
    Conditions,
    as_list,
    distinct,
    plan_case,
)
from speedgym.bench.dispatch import Dispatcher
from speedgym.bench.play import TaskResult
from speedgym.bench.pools import open_pool
from speedgym.bench.row_agents import make_row_agents
from speedgym.bench.row_tasks import RowTasks
from speedgym.cap_study import answer, assumptions
from speedgym.cap_study.accounts import Accounts
from speedgym.cap_study.metrics import RECORDED, Row
from speedgym.cap_study.result import WhatIfResult
from speedgym.logs.clock import length_of_time
from speedgym.logs.trace import Trace
from speedgym.model.recording import PowerTrace
from speedgym.options.benchmark import WhatIfOptions
from speedgym.options.flags import split
from speedgym.site.calendars import Calendar
from speedgym.site.power import Site
from speedgym.support import checks
from speedgym.workloads.log_replay import TraceReplay, trace_scenario
from speedgym.workloads.scenarios import Scenario
from speedgym.workloads.site_scenario import calendars_for, load_for_site, site_problem

_FEWEST_WAITS = 0.5  # of the jobs must have one, for a row of what was recorded


def what_if(log: Any, **keywords: Any) -> WhatIfResult:
    """Replay a job log without a cap and with it, and count waits, energy, money and CO2.

    Args:
        log: a path, "-" for standard input, an open file, a DataFrame, or "sample".
        keywords: the flags of `speedgym what-if`, which its --help explains, such as `watts=200`
            and `cap="75% Mon-Fri 12:00-18:00"`; and the fields of `options.benchmark.RunOptions`.

    Raises:
        ValueError: for bad input, before any job is played.
        KeyboardInterrupt: on Ctrl-C. If some rows were finished, its `result` has them.
    """
    options, others = split(WhatIfOptions, keywords)
    caps = [] if options.cap is None else as_list(options.cap, "cap")
    checks.whole_number("the number of caps", len(caps), 0, MOST_CASES)
    site, reading = Site.split(others | {"cap": caps or None})
    site = site or Site()
    restart = length_of_time("--restart", options.restart, checks.NON_NEGATIVE)
    trace = load_for_site(log, site, reading)
    plain = _plain_scenario(trace, options.processors, restart)
    calendars = calendars_for(site, trace, plain)
    limits = _distinct([calendars.cap(each) for each in caps])
    conditions = Conditions(
        seed=0, clairvoyant=options.clairvoyant, effort=None, per_job=True, is_metered=True
    )
    cases = [None, *limits]
    problems = (site_problem(plain, calendars, each) for each in cases)
    plans = [
        plan_case(dataclasses.replace(plain, problem=own), {}, None, conditions) for own in problems
    ]
    assert isinstance(plain.workload, TraceReplay)
    accounts = Accounts(plain.workload, calendars, limits, options.week)
    recorded = _recorded_row(trace, plain, accounts)
    with open_pool(options.workers, options.dask) as pool:
        row_agents = make_row_agents(options.agents, plans, conditions, None)
        dispatcher = Dispatcher(plans, row_agents, conditions, options, pool)
        rows = _play(dispatcher, cases, accounts)
    rows = [accounts.with_idle_power(row) for row in (*filter(None, [recorded]), *rows)]
    notes = assumptions.of_run(trace, plain, calendars, limits, accounts.span, recorded is not None)
    notes += assumptions.of_agents(row_agents, plans, conditions)
    result = WhatIfResult(
        answer=[],
        results=rows,
        assumptions=list(dict.fromkeys(notes)),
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
        command=options.command,
        partial=dispatcher.is_interrupted,
    )
    doubt = assumptions.doubt(trace, plain, calendars)
    means = answer.series_means(calendars, limits)
    return dispatcher.finish(
        dataclasses.replace(result, answer=answer.sentences(result, doubt, means))
    )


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
    assert isinstance(plain.workload, TraceReplay) and size
    narrowest = np.array([curve.processors.min() for curve in jobs.curves().kinds])[
        jobs.curves().kind
    ]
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
    peak = PowerTrace.of_jobs(start, start + recorded.run_time, width).power.max()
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
    draw = PowerTrace.of_jobs(jobs.arrival + wait, jobs.arrival + wait + jobs.size, jobs.width)
    return accounts.row(RECORDED, None, wait + jobs.size, wait, 0, draw)


def _play(dispatcher: Dispatcher, caps: list[Calendar | None], accounts: Accounts) -> list[Row]:
    """Each agent's rows together. A schedule is summed up as it comes, so none is kept."""
    tasks, rows = dispatcher.rows, {}

    def sum_up(own: RowTasks, played: TaskResult) -> None:
        (*_, flow_time, _energy, wait, restarts), draw = played.per_job[0], played.draws[0]
        rows[own.number] = accounts.row(
            own.player, caps[own.case], flow_time, wait, int(restarts.sum()), draw
        )

    dispatcher.play(sum_up)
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
