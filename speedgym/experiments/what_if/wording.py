"""How a what-if's figures and table are written, in the terminal and on the page alike."""

import math
from collections.abc import Callable

from speedgym.bench.results import tables
from speedgym.bench.results.records import UNFINISHED
from speedgym.bench.results.wording import NOTHING, count
from speedgym.experiments.what_if.records import Row, WhatIfRecord

_UNITS = ("d", 86400), ("h", 3600), ("min", 60), ("s", 1)
_LONGEST_CAP = 28


def unit_for(seconds: float) -> tuple[str, int]:
    """Days only from five on, since people count a long wait in hours."""
    fitting = (unit for unit in _UNITS if seconds >= unit[1] * (5 if unit[0] == "d" else 1.5))
    return next(fitting, _UNITS[-1])


def amount(value: float, digits: int = 3) -> str:
    """With at least so many digits, and no exponent."""
    decimals = digits - 1 - math.floor(math.log10(abs(value))) if value else 0
    return f"{value:,.{min(max(decimals, 0), 6)}f}"


def duration(seconds: float) -> str:
    name, size = unit_for(seconds)
    whole = seconds / size
    return f"{whole:,.0f} {name}" if whole == round(whole) else f"{amount(whole)} {name}"


def money(value: float) -> str:
    return f"{value:,.2f}" if abs(value) >= 0.1 or not value else amount(value, 2)


def cap_name(result: WhatIfRecord, row: Row) -> str:
    """Short enough for a column. The table's notes then spell it out."""
    if row.cap is None:
        return "none"
    is_short = max(map(len, result.caps)) <= _LONGEST_CAP
    return row.cap if is_short else f"cap {result.caps.index(row.cap) + 1}"


def table(result: WhatIfRecord) -> tables.Table:
    columns = _columns(result)
    lines, is_sweep = [], len(result.caps) > 1
    for place, row in enumerate(result.results):
        values = {name: getattr(row, name) for name in columns}
        figures = [
            NOTHING if value is None else columns[name][1](value) for name, value in values.items()
        ]
        names = [row.agent, *([cap_name(result, row)] if result.caps else [])]
        is_new_agent = is_sweep and place > 0 and row.agent != result.results[place - 1].agent
        lines.append(tables.Line(names, figures, "failed" if row.error else "agent", is_new_agent))
    notes = [
        f"{cap_name(result, row)} is {row.cap}."
        for row in result.results
        if row.cap and cap_name(result, row) != row.cap
    ]
    notes += ["For a row without a cap, the hours over the cap are over the first."] * is_sweep
    header = tables.Line(
        ["agent", *["cap"] * bool(result.caps)], [title for title, _ in columns.values()]
    )
    subtitle = (
        f"{count(result.jobs, 'job')} on {count(result.processors, 'processor')}, over "
        f"{duration(result.span)}"
    )
    return tables.Table(result.log, subtitle, [], header, lines, [], list(dict.fromkeys(notes)))


def _columns(result: WhatIfRecord) -> dict[str, tuple[str, Callable[[float], str]]]:
    """Those that any row has a figure for. All of a column's times are in one unit."""

    def times(name: str, title: str) -> tuple[str, Callable[[float], str]]:
        unit, size = unit_for(max(getattr(row, name) or 0 for row in result.results))
        return f"{title} ({unit})", lambda seconds: amount(seconds / size)

    columns = {
        "mean_wait": times("mean_wait", "mean wait"),
        "mean_flow_time": times("mean_flow_time", "mean flow"),
        "p99_flow_time": times("p99_flow_time", "p99 flow"),
        "max_flow_time": times("max_flow_time", "longest flow"),
        "mean_bounded_slowdown": ("bounded slowdown", amount),
        "restarts": ("restarts", "{:,}".format),
        "kwh": ("kWh", lambda kwh: amount(kwh, 4)),
        "bill": (f"bill ({result.currency})" if result.currency else "bill", money),
        "co2_kg": ("CO2 (kg)", lambda kg: amount(kg, 4)),
        "hours_over_cap": ("hours over cap", amount),
    }
    return {
        name: column
        for name, column in columns.items()
        if any(getattr(row, name) is not None for row in result.results)
    }


def failure_sentences(result: WhatIfRecord) -> list[str]:
    return [
        f"{row.agent} failed {f'under the cap {row.cap}' if row.cap else 'without a cap'}: "
        f"{row.error}"
        for row in result.failures
        if row.error != UNFINISHED
    ]
