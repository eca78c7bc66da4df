"""How a result's figures and names are written, in the terminal and on the page alike."""

import math
from typing import Any, TypeAlias

from speedgym.bench.intervals import Interval

NOTHING = "-"
# What a sweep has set: a number, or the name of a budget or price that changes over time.
Sweep: TypeAlias = dict[str, float | str]


def figure(value: float | None) -> str:
    """Four digits or more."""
    if value is None:
        return NOTHING
    if 1000 <= value < 1e9:
        return f"{value:,.0f}"
    return f"{value:#.4g}".rstrip(".") if value else "0"


def ratio(value: float | None) -> str:
    return f"{value:.3f}" if value is not None and 0.1 <= value < 10 else figure(value)


def interval(ends: Interval | None) -> str:
    return NOTHING if ends is None else f"{ratio(ends[0])} to {ratio(ends[1])}"


def above_optimal(row: Any) -> tuple[str, str] | None:
    """The least and the most by which the row's cost is above optimal, rounded outwards."""
    if row.over_bound is None or row.over_hindsight is None:
        return None
    least, most = (1000 * max(0.0, over - 1) for over in (row.over_hindsight, row.over_bound))
    # The inner rounding keeps an error in the last digit from moving a whole step outwards.
    return _percent(math.floor(round(least, 6))), _percent(math.ceil(round(most, 6)))


def _percent(thousandths: int) -> str:
    return f"{thousandths / 10:,.1f}%"


def setting(name: str) -> str:
    return name.replace("_", " ")


def swept(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:.10g}"


def sweep(values: Sweep) -> str:
    return ", ".join(f"{setting(name)} {swept(value)}" for name, value in values.items())


def case(scenario: str, values: Sweep) -> str:
    return ", ".join(filter(None, [scenario, sweep(values)]))


def player(name: str, run: str | None) -> str:
    """A lone agent's name, or that of one run in a group."""
    return name if run is None else f"{name} [{run}]"


def seeds(first: int, count: int) -> str:
    return f"seed {first}" if count == 1 else f"seeds {first} to {first + count - 1}"


_UNITS = ("d", 86400), ("h", 3600), ("min", 60), ("s", 1)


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
