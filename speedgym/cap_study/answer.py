"""A what-if's answer in a few plain sentences."""

from collections.abc import Callable, Sequence

import numpy as np

from speedgym.bench.result import PARTIAL
from speedgym.bench.wording import amount, duration, money
from speedgym.cap_study.metrics import RECORDED, Row
from speedgym.cap_study.result import WhatIfResult
from speedgym.site.calendars import Calendar
from speedgym.site.power import Calendars
from speedgym.site.units import spoken_power

_UNCHANGED = 5e-5  # a change of less than this part is none
_NEAR, _FAR = 0.1, 0.2


def sentences(
    result: WhatIfResult, doubt: str | None = None, means: str | None = None
) -> list[str]:
    """Of the first agent that could play. A cap's effect is that agent against itself."""
    played = [row for row in result.results if row.error is None and row.agent != RECORDED]
    free = next((row for row in played if not row.capped), None)
    if result.partial and (free is None or not any(row.capped for row in played)):
        return [PARTIAL]
    if free is None:
        return ["No agent could play the log without a cap, so there is nothing to compare with."]
    capped = [row for row in played if row.capped and row.agent == free.agent]
    if not capped:
        said = _without_cap(result, free)
    elif len(capped) == 1:
        said = _of_one_cap(result, free, capped[0])
    else:
        said = _of_sweep(result, free, capped)
    is_checked = any(row.agent == RECORDED for row in result.results)
    distance = _distance(result, free) if is_checked or not doubt else None
    return [*[PARTIAL] * bool(result.partial), *said, *filter(None, [means, doubt, distance])]


def series_means(calendars: Calendars, caps: Sequence[Calendar]) -> str | None:
    """Of each file over the log, so that a unit or a column that was misread shows."""
    span, price, carbon = calendars.span, calendars.price, calendars.carbon

    def mean(calendar: Calendar) -> float:
        times = calendar.levels.times
        edges = np.append(times[times < span.needed], span.needed)
        return float(calendar.levels(edges[:-1]) @ np.diff(edges) / span.needed)

    means = []
    if price and price.is_file:
        per_kwh = f"{mean(price):.4g} {price.currency}".strip()
        means.append(f"the price in {price.label} averages {per_kwh} a kWh")
    if carbon and carbon.is_file:
        means.append(f"the carbon in {carbon.label} averages {mean(carbon):.4g} g of CO2 a kWh")
    for cap in (cap for cap in caps if cap.is_file):
        power = f" ({spoken_power(mean(cap) * span.full_draw)})" if span.full_draw else ""
        means.append(f"the cap in {cap.label} averages {mean(cap):.1%} of the full draw{power}")
    return f"Over the log, {_listed(means)}." if means else None


def _without_cap(result: WhatIfResult, row: Row) -> list[str]:
    totals = [
        f"{show(value)} {noun}"
        for name, noun, show in _accounts(result)
        if (value := getattr(row, name)) is not None
    ]
    spent = f", and the machine comes to {_listed(totals)}" if totals else ""
    advice = "" if result.caps else " Give --cap to see what a cap would change."
    return [
        f"Without a cap, a job waits {duration(row.mean_wait or 0)} on average under "
        f"{row.agent}{spent}.{advice}"
    ]


def _of_one_cap(result: WhatIfResult, free: Row, capped: Row) -> list[str]:
    before, after = free.mean_wait or 0, capped.mean_wait or 0
    waits = f"as long as without it, {duration(after)} on average"
    if _differs(before, after):
        more = "longer" if after > before else "less"
        waits = (
            f"{duration(abs(after - before))} {more} on average: {duration(after)} instead of "
            f"{duration(before)}"
        )
    first = f"With a cap of {capped.cap}, a job under {capped.agent} would wait {waits}."
    if not (changes := _changes(result, free, capped)):
        return [first]
    return [first, f"Over {duration(result.span)}, the cap would {_listed(changes)}."]


def _of_sweep(result: WhatIfResult, free: Row, capped: list[Row]) -> list[str]:
    mildest, *_, hardest = sorted(capped, key=lambda row: row.mean_wait or 0)
    first = (
        f"Under {free.agent} a job waits {duration(free.mean_wait or 0)} on average without a cap, "
        f"and from {duration(mildest.mean_wait or 0)} (a cap of {mildest.cap}) to "
        f"{duration(hardest.mean_wait or 0)} ({hardest.cap}) with one."
    )
    aim = next(
        (name for name in ("bill", "co2_kg", "kwh") if getattr(free, name) is not None), None
    )
    if aim is None:
        return [first]
    best = min(capped, key=lambda row: getattr(row, aim))
    changes = _listed(_changes(result, free, best))
    return [
        first,
        f"Over {duration(result.span)}, the thriftiest, {best.cap}, would {changes}.",
    ]


def _accounts(result: WhatIfResult) -> list[tuple[str, str, Callable[[float], str]]]:
    return [
        ("kwh", "kWh", amount),
        ("bill", f"{result.currency} on the bill".strip(), money),
        ("co2_kg", "kg of CO2", amount),
    ]


def _changes(result: WhatIfResult, free: Row, capped: Row) -> list[str]:
    changes = []
    for name, noun, show in _accounts(result):
        before, after = getattr(free, name), getattr(capped, name)
        if before is None:
            continue
        if not _differs(before, after):
            changes.append(
                {"kwh": "save no energy", "bill": "leave the bill as it is"}.get(
                    name, "save no CO2"
                )
            )
            continue
        part = f" ({amount(100 * abs(after - before) / before, 2)}%)" if before > 0 else ""
        changes.append(
            f"{'add' if after > before else 'save'} {show(abs(after - before))} {noun}{part}"
        )
    return changes


def _distance(result: WhatIfResult, free: Row) -> str:
    recorded = next((row for row in result.results if row.agent == RECORDED), None)
    if recorded is None or not recorded.mean_flow_time:
        return (
            "There are no recorded waits to check the simulation against, so trust a change more "
            "than a level."
        )
    easy = next(
        (r for r in result.results if (r.agent, r.cap, r.error) == ("easy", None, None)), free
    )
    simulated, true = easy.mean_flow_time or 0, recorded.mean_flow_time
    said = (
        f"Without a cap, the simulated {easy.agent} takes {duration(simulated)} from a job's "
        "arrival "
        f"to its end, {simulated / true:.0%} of the {duration(true)} recorded"
    )
    if easy.agent != "easy":
        return f"{said}; add easy to the agents to tell its own gain from the model's error."
    if abs(simulated / true - 1) <= _NEAR:
        return f"{said}."
    cause = "a log shows no downtime, limits or priorities"
    if simulated > true:
        cause = "the machine may be larger, or schedule better, than assumed"
    if not _FAR < simulated / true < 1 / _FAR:
        return f"{said}. That is too far off to trust: check --processors, and export one queue."
    return f"{said}; {cause}, so trust a change more than a level."


def _differs(before: float, after: float) -> bool:
    return abs(after - before) > _UNCHANGED * abs(before)


def _listed(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
