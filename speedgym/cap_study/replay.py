"""`what_if`: the benchmark replays a log under each cap, and the accounts make rows of that."""

import dataclasses
import re
from pathlib import Path
from typing import Any

import numpy as np

from speedgym.bench.cases import MOST_CASES, as_list, distinct
from speedgym.bench.pools import open_pool
from speedgym.cap_study import answer, assumptions
from speedgym.cap_study.accounts import Accounts
from speedgym.cap_study.edges import within_edges
from speedgym.cap_study.measured import with_measured_power
from speedgym.cap_study.result import WhatIfResult
from speedgym.cap_study.study import Study
from speedgym.logs.clock import length_of_time
from speedgym.logs.trace import Trace
from speedgym.model.curve import PROCESSORS
from speedgym.options.benchmark import WhatIfOptions
from speedgym.options.flags import split
from speedgym.rules.machines.backfill import AT_CAP
from speedgym.site.power import Calendars, Site, without_site
from speedgym.site.units import PRICE
from speedgym.support import checks
from speedgym.workloads.log_replay import trace_scenario
from speedgym.workloads.site_scenario import at_site, calendars_for, load_real

MOST_REPLAYS, _MAX_DELAY = 10_000, 1800.0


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
    checks.whole_number("--replays", options.replays, most=MOST_REPLAYS)
    if options.at_cap not in AT_CAP:
        raise checks.unknown_name("at_cap", options.at_cap, AT_CAP)
    restart = length_of_time("--restart", options.restart, checks.NON_NEGATIVE)
    max_delay = _MAX_DELAY if len(caps) > 1 else None
    if options.max_delay is not None:
        max_delay = length_of_time("--max-delay", options.max_delay, checks.NON_NEGATIVE)
    trace, watts = load_real(log, without_site(others)), others.get("watts")
    if watts is None:
        trace, watts = with_measured_power(trace, keywords)
    site = Site.split(others | {"cap": caps or None, "watts": watts})[0] or Site()
    trace, clairvoyant = _with_requests(at_site(trace, site), options.clairvoyant)
    trace, earlier = within_edges(trace, options.since, options.until)
    plain = _plain_scenario(trace, options.processors, restart)
    calendars = calendars_for(site, trace, plain)
    limits = [calendars.cap(each) for each in caps]
    labels = zip(limits, distinct([cap.label for cap in limits]), strict=True)
    limits = [dataclasses.replace(cap, label=label) for cap, label in labels]
    rate, currency = _demand_charge(options.demand_charge, calendars)
    accounts = Accounts(plain.workload, calendars, limits, options, earlier, rate)
    study = Study(plain, accounts, options, clairvoyant)
    with open_pool(options.workers, options.dask) as pool:
        dispatcher, rows = study.play(pool)
    flows = {row.agent: row.mean_flow_time for row in reversed(rows) if not row.capped}
    easy, recorded = flows.get("easy"), flows.get("recorded")
    result = WhatIfResult(
        answer=[],
        results=rows,
        assumptions=assumptions.of_study(study),
        log=plain.name,
        jobs=len(study.jobs) - earlier,
        processors=calendars.processors,
        watts=site.watts,
        idle_watts=site.idle_watts,
        span=accounts.span,
        easy_over_recorded=easy / recorded if easy and recorded else None,
        currency=currency,
        widths=accounts.widths,
        week=accounts.week(),
        command=options.command,
        partial=dispatcher.is_interrupted,
        replays=study.replays,
        period=accounts.period,
        periods=accounts.periods.tolist(),
        max_delay=max_delay,
    )
    return dispatcher.finish(answer.answered(result, study))


def _with_requests(trace: Trace, clairvoyant: bool | None) -> tuple[Trace, bool]:
    """And whether agents see true run times. A job with no request must not give its own away."""
    estimate = trace.recorded.estimate
    if clairvoyant or estimate is None or np.mean(estimate > 0) < 0.5:
        return trace, True if clairvoyant is None else clairvoyant
    filled = np.where(estimate > 0, estimate, estimate.max())
    note = ["A job with no requested time is given the log's longest."] * (not estimate.all())
    return trace.noting(note, estimate=filled), False


def _plain_scenario(trace: Trace, processors: int | None, restart: float) -> Any:
    if trace.shaping.has_windows:
        raise ValueError(
            "what-if plays a log as one stretch of time; leave out --window and --window-jobs."
        )
    if processors is None and trace.machine_size is None:
        said = f"{trace.name} does not state its machine's size; give --processors."
        hint = "Up to {} were in use at once" if trace.recorded.most_in_use() else "A job has {}"
        raise ValueError(f"{said} {hint.format(f'{trace.default_budget:,.0f}')}.")
    plain: Any = trace_scenario(trace, Path(trace.name).name)
    plain = plain.override(processors=processors, restart=restart)
    curves, size = plain.episode(0).curves(), plain.problem.processors
    if (narrowest := curves.points[curves.kind, PROCESSORS, 1]).max() > size:
        raise ValueError(
            f"job {plain.workload.job_ids(0)[int(narrowest.argmax())]} of {trace.name} ran on "
            f"{narrowest.max():.0f} processors, and the machine has {size}. Raise --processors, or "
            "let jobs run on fewer with --shrink."
        )
    return plain


def _demand_charge(given: Any, calendars: Calendars) -> tuple[float | None, str]:
    """Its rate for a kW, which is read as a price for a kWh is; and the bill's currency."""
    currency = calendars.price.currency if calendars.price else ""
    if given is None:
        return None, currency
    if not calendars.site.watts:
        raise ValueError("--demand-charge needs the machine's power; give --watts.")
    text = re.sub(r"(?i)w([ /-]*(per |a )?mo(nth)?)?$", "Wh", str(given).strip())
    way_out = "give a price for a kW such as 15/kW, in the currency of --price."
    error = ValueError(f"--demand-charge is {given!r}; {way_out}")
    try:
        rate, unit = PRICE.amount(text, "")
    except ValueError:
        raise error from None
    is_mixed = len({currency, unit.name} - {""}) > 1
    if rate < 0 or is_mixed or "wh" in str(given).lower():
        raise error
    return rate, currency or unit.name
