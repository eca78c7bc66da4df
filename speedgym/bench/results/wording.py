"""How a result's figures and names are written, in the terminal and on the page alike."""

import math

from speedgym.bench.results.intervals import Interval
from speedgym.bench.results.records import ChangingLevel, Row, Sweep

NOTHING = "-"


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


def above_optimal(row: Row) -> tuple[str, str] | None:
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


def level(value: float | ChangingLevel | None) -> str:
    if value is None:
        return "by job"
    if not isinstance(value, ChangingLevel):
        return swept(value)
    repeats = "" if value.period is None else f" and repeating every {value.period:.10g}"
    return f"changing between {min(value.values):g} and {max(value.values):g}{repeats}"


def agent(row: Row) -> str:
    """The agent's name, marked if it was learned, and if it is a group."""
    marks = ["learned"] * row.learned + ([count(len(row.runs), "run")] if row.runs else [])
    return f"{row.agent} ({', '.join(marks)})" if marks else row.agent


def player(name: str, run: str | None) -> str:
    """A lone agent's name, or that of one run in a group."""
    return name if run is None else f"{name} [{run}]"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
