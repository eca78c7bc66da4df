"""A what-if's answer in a few plain sentences."""

import dataclasses
from collections.abc import Iterator
from typing import Any

from speedgym.bench.result import PARTIAL
from speedgym.bench.wording import amount, duration, money
from speedgym.cap_study.constraints import spoken_constraints
from speedgym.cap_study.effects import UNCHECKED, misfit
from speedgym.cap_study.load import HIGH_LOAD, load_under
from speedgym.cap_study.metrics import CALIBRATED, OVERLOAD, RECORDED, spoken_interval
from speedgym.cap_study.result import WhatIfResult
from speedgym.cap_study.study import Study
from speedgym.logs.clock import HOUR
from speedgym.site.units import spoken_power
from speedgym.support.text import counted

_UNCHANGED, _MOST_CAPS = 5e-5, 4  # a change of less than this part is none
_OVER_THE_CAP = "no gap between caps could hold", "overran a request"
_NO_CHANGE = {"kwh": "save no energy", "bill": "leave the bill as it is", "co2_kg": "save no CO2"}


def answered(result: WhatIfResult, study: Study) -> WhatIfResult:
    """By the first agent that could play. A cap's effect is that agent against itself."""
    rows: Any = [row for row in result.results if row.agent != RECORDED]
    free = next((row for row in rows if not (row.capped or row.error)), None)
    own = [row for row in rows if row.capped and free and row.agent == free.agent]
    capped, tightest = [row for row in own if not row.error], None
    if free is None or (result.partial and not capped):
        nothing = "No agent could play the log without a cap, so there is nothing to compare with."
        return dataclasses.replace(result, answer=[PARTIAL if result.partial else nothing])
    recorded = result.results[0] if study.has_record else None
    is_far, (distance, *fitted) = _against_record(study, free, recorded)
    said = [distance] if is_far else [*_delays(free, capped)]
    said += [row.error for row in own if str(row.error).startswith(OVERLOAD)][:_MOST_CAPS]
    if capped and result.max_delay is not None and not is_far:
        fit = {row.cap for row in capped if row.extra_flow_time_interval[1] <= result.max_delay}
        means = {cap.label: cap.mean(study.calendars.span) for cap in study.caps}
        tightest = min((cap for cap in means if cap in fit), key=means.__getitem__, default=None)
        limit = f"jobs end at most {duration(result.max_delay)} later, by its interval's upper end"
        verdict = f"The tightest cap under which {limit}, is {tightest}."
        verdict = verdict if fit else f"There is no cap here under which {limit}."
        said.insert(0 if len(own) > 1 else 1, verdict)
    chosen = [row for row in capped if row.cap == tightest]
    said += [] if is_far else [*_spending(result, free, chosen or capped, recorded)]
    said += [*_series_means(study), *_doubts(study), *fitted, *[distance] * (not is_far)]
    said = [PARTIAL] * bool(result.partial) + said
    return dataclasses.replace(result, answer=said, tightest_cap=tightest)


def _delays(free: Any, capped: list[Any]) -> Iterator[str]:
    """Of a long sweep, only its mildest and its hardest."""
    in_order = sorted(capped, key=lambda row: row.extra_flow_time)
    for row in capped if len(capped) <= _MOST_CAPS else (in_order[0], in_order[-1]):
        (low, high), extra = row.extra_flow_time_interval, row.extra_flow_time
        later = f"{duration(abs(extra))} {'later' if extra > 0 else 'sooner'} on average"
        later += ", which cannot be told from zero" * (low <= 0 <= high)
        slower, ends = extra - row.extra_wait, spoken_interval((low, high), "{} to {} {}", extra)
        said = f"With a cap of {row.cap}, a job under {row.agent} would end"
        if max(-low, high) <= _UNCHANGED * free.mean_flow_time:
            unmet = " The machine stays under the cap anyway." * (not free.hours_over_cap)
            said += f" no later: the effect cannot be told from zero.{unmet}"
        else:
            said += f" {later} (90% interval: {ends}). It would wait {duration(row.mean_wait)} "
            said += f"instead of {duration(free.mean_wait)}"
            said += f", and run slower, for {duration(slower)} more." if slower > 0.5 else "."
        if row.hours_over_cap:
            causes = zip((row.unfit_jobs, row.overrunning_jobs), _OVER_THE_CAP, strict=True)
            jobs = [
                f"{counted(round(own) or 1, 'job')} that {cause}" for own, cause in causes if own
            ]
            said += f" The machine would still be over it for {duration(HOUR * row.hours_over_cap)}"
            said += f", through {_listed(jobs)}." if jobs else "."
        yield said


def _spending(result: WhatIfResult, free: Any, capped: list[Any], recorded: Any) -> Iterator[str]:
    bill = f"{result.currency} on the bill".strip()
    known: Any = ("kwh", "kWh", amount), ("bill", bill, money), ("co2_kg", "kg of CO2", amount)
    known = [form for form in known if getattr(free, form[0]) is not None]
    if not capped:
        totals = [f"{show(getattr(free, name))} {noun}" for name, noun, show in known]
        spent = f", and the machine comes to {_listed(totals)}" if totals else ""
        advice = "" if result.caps else " Give --cap to see what a cap would change."
        waits = f"a job waits {duration(free.mean_wait)} on average under {free.agent}"
        yield f"Without a cap, {waits}{spent}.{advice}"
    elif known:
        row = min(capped, key=lambda row: getattr(row, known[:2][-1][0]))
        which = f"the thriftiest, {row.cap}," if len(capped) > 1 else f"the cap of {row.cap}"
        which = which if len(result.caps) > 1 else "the cap"
        changes = _listed([_change(free, row, *form) for form in known])
        said = f"The peak is {amount(row.peak_kw)} kW with it, and {amount(free.peak_kw)} without."
        if recorded and row.bill is not None:
            bills = (money(each.bill) for each in (row, free, recorded))
            said += " The bill is {} with it, {} without, and {} as recorded.".format(*bills)
        yield f"Over {duration(result.span)}, {which} would {changes}. {said}"


def _change(free: Any, row: Any, name: str, noun: str, show: Any) -> str:
    before, extra = getattr(free, name), getattr(row, f"extra_{name}")
    low, high = getattr(row, f"extra_{name}_interval")
    if abs(extra) <= _UNCHANGED * abs(before):
        return _NO_CHANGE[name]
    if low <= 0 <= high:
        ends = f"from saving {show(abs(low))} to adding {show(high)} {noun}"
        return f"make a change that cannot be told from zero ({ends})"
    part = f"{amount(100 * abs(extra) / before, 2)}%; " if before > 0 else ""
    ends = " to ".join(map(show, sorted([abs(low), abs(high)])))
    return f"{'add' if extra > 0 else 'save'} {show(abs(extra))} {noun} ({part}interval: {ends})"


def _against_record(study: Study, free: Any, recorded: Any) -> tuple[bool, list[str]]:
    """Whether calibrated is too far from it; the distance; and what was read off it."""
    if recorded is None:
        return False, ["There are no recorded waits to check the replay against."]
    own, true = free.mean_wait, recorded.mean_wait
    part = f"{own / true:.0%} of" if true else "against"
    said = f"{free.agent} has a job wait {duration(own)}, {part} the {duration(true)} recorded"
    if study.rules.get(free.agent) != CALIBRATED:
        return False, [f"Without a cap, {said}. For the machine itself, put calibrated first."]
    read = f"Read off the log: {spoken_constraints(study.settings[0][1], study.calendars)}"
    factors = zip(("fair share", "width", "requested time"), study.settings[0][0], strict=False)
    read += f"priorities by {_listed(['age', *(name for name, weight in factors if weight)])}."
    if len({id(reading) for _, reading in study.settings}) > 1:
        read += " As that falls short, half the replays hold each job that waited with room for it."
    if abs(misfit(own, true)) <= UNCHECKED:
        return False, [f"Without a cap, {said}, to which it was fitted.", read]
    peak, size = study.record.most_in_use(), study.calendars.processors
    cause = "the log lacks jobs, or what they waited for, such as memory or GPUs"
    if peak > size or (own < true and peak < 0.9 * size):
        cause = f"--processors is not the machine's size: up to {peak:,.0f} were in use at once"
    elif len(study.trace.partitions) > 1:
        cause = "the log's partitions do not share their processors; choose one with --where"
    elif own > true:
        cause = "the machine is larger than --processors, or preempts jobs"
    far = f"The replay does not behave like this machine: without a cap, {said}. Most likely, "
    return True, [f"{far}{cause}. So the table does not tell a cap's effect on it.", read]


def _series_means(study: Study) -> list[str]:
    """Of each file over the log, so that a unit or a column that was misread shows."""
    price, carbon, span = study.calendars.price, study.calendars.carbon, study.calendars.span
    means = []
    if price and price.is_file:
        per_kwh = f"{price.mean(span):.4g} {price.currency}".strip()
        means.append(f"the price in {price.label} averages {per_kwh} a kWh")
    if carbon and carbon.is_file:
        grams = f"{carbon.mean(span):.4g} g of CO2"
        means.append(f"the carbon in {carbon.label} averages {grams} a kWh")
    for cap, mean in ((cap, cap.mean(span)) for cap in study.caps if cap.is_file):
        power = f" ({spoken_power(mean * span.full_draw)})" if span.full_draw else ""
        means.append(f"the cap in {cap.label} averages {mean:.1%} of the full draw{power}")
    return [f"Over the log, {_listed(means)}."] if means else []


def _doubts(study: Study) -> Iterator[str]:
    size, peak = study.calendars.processors, study.record.most_in_use()
    if study.record.run_time is None:
        yield "Doubt this: the log has no run times, so each job's size was taken as seconds."
    elif (load := load_under(study.jobs, study.calendars, None)) > 1 + _UNCHANGED:
        yield f"Doubt this: the jobs need {load:.0%} of the whole machine; check --processors."
    elif study.record.width is None and size > 1:
        yield "Each job was taken to use one processor; if not, name their column with --width."
    elif peak and peak < size / 2:
        yield f"The log never has over {peak:,.0f} of the {size:,} processors in use. Is it whole?"
    if len(study.trace.partitions) > 1:
        yield "The log's partitions are played as one pool. If they share no nodes, give --where."
    loads = {cap.label: load_under(study.jobs, study.calendars, cap) for cap in study.cases[1:]}
    if full := [f"{own:.0%} under {cap}" for cap, own in loads.items() if own > HIGH_LOAD]:
        yield f"The load is {_listed(full[:_MOST_CAPS])}. Near 100%, waits grow with the log."
    if study.caps and study.options.replays == 1:
        yield "One replay is luck, which its interval may understate. The default is 20."
    if study.caps and study.rules and not study.jobs.has_estimates:
        yield "True run times stand in for missing requested ones, which flatters the result."


def _listed(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
