"""A job's curve, from a table of measurements."""

import re
import warnings
from typing import Any

import numpy as np
import pyarrow.compute as pc

from speedgym.logs import names
from speedgym.logs.clock import MINUTES, SECONDS
from speedgym.logs.formats import open_table
from speedgym.logs.options import ReadOptions
from speedgym.logs.parser import Parser
from speedgym.logs.table import Cells, Rows, Table, value_counts
from speedgym.model.curve import Curve
from speedgym.support import checks
from speedgym.support.arrays import FloatArray

_UNIT = r"(gpu|tpu|v?cpu|core|node|proc|processor|worker|thread|device|accelerator|rank|task)"
# Each pattern matches a whole name, as lower-case words. The first that matches gives its purpose.
_PURPOSES = (
    ("job", r"(job|model|network|workload|app|application|benchmark)( name)?|name"),
    (
        "processors",
        rf"((n|num|no|nb|number|mpi) ?)?{_UNIT}s?( (count|num|number))?|width|world size",
    ),
    ("other", r".*\b(per (w|watt|joule)|energy|efficiency|std|stdev|stddev|sd|error|var|idle)\b.*"),
    ("other", r".*\b(ideal|linear|theoretical|expected|clock speed|fan|frequency|[mg] ?hz)\b.*"),
    ("limit", r".*\b((power|watts?) ?(limit|cap)|tdp)\b.*|(limit|cap)( k?w| watts)?"),
    ("power", r".*\b(power|pwr|watts?|wattage|kilowatts?|k?w)\b.*"),
    ("time", rf"(.* )?(?<!per )(m?s|sec|seconds|min|minutes|h|hours) per (?!{_UNIT})\w+"),
    ("speed", r".*\b(speed|speedup|throughput|performance|[gt]?flops|fps|per (s|sec|second))\b.*"),
    ("time", r".*\b(time|runtime|walltime|duration|elapsed|latency)\b.*|s|sec|seconds"),
)
_PER_PROCESSOR = re.compile(rf".*\bper {_UNIT}\b.*")
_SUFFIX = r"\s*(k?w|x|×)\s*$"
_WAY_OUT = "Name the columns processors, power and speed; or time in place of speed"


def load_curve(path: Any, job: str | None, options: ReadOptions) -> Curve:
    with open_table(path, options) as table:
        found = _columns(table)
        rows = table.sound_rows(found.values(), options, "measurements")
    rows = _rows_of(table, rows, found.pop("job", None), job)
    rows.cells |= {at: _without_suffix(table, at, rows.cells[at]) for at in found.values()}
    parser = Parser(table, rows, options, found.values())
    numbers = {purpose: _numbers(parser, purpose, at) for purpose, at in found.items()}
    _refuse_repeats(table, rows, numbers)
    processors = numbers.get("processors", np.ones(rows.count))
    for purpose, at in found.items():
        if purpose != "time" and _PER_PROCESSOR.fullmatch(_words(table.names[at])):
            numbers[purpose] = numbers[purpose] * processors
    speed = numbers["speed"] if "speed" in numbers else 1 / numbers["time"]
    power = numbers.get("power", numbers.get("limit", processors))
    try:
        curve = Curve(processors, speed, power)
    except ValueError as error:
        raise table.error(str(error)) from None
    kept = set(zip(curve.processors, curve.power, strict=True))
    points = enumerate(zip(processors, power, strict=True))
    _tell_of_doubts(table, found, [rows.place(r) for r, p in points if p not in kept], len(curve))
    return curve


def _tell_of_doubts(table: Table, found: dict[str, int], dropped: list[str], kept: int) -> None:
    used = ", ".join(f"{table.names[at]} as the {purpose}" for purpose, at in found.items())
    if dropped and kept == 1:
        raise table.error(
            f"with {used}, no line is faster than the thriftiest, so this is no curve. "
            "If more work was done on more processors, give the speed."
        )
    if dropped:
        doubt = f"dropped, as no faster than a thriftier line: {names.listed(dropped)}."
        warnings.warn(str(table.error(doubt)), stacklevel=4)
    unknown = [name for name in table.names if name and not _purpose(name)]
    if unknown and ("processors" not in found or found.keys().isdisjoint(("power", "limit"))):
        doubt = f"read with {used}, and without {names.listed(unknown)}. {_WAY_OUT}."
        warnings.warn(str(table.error(doubt)), stacklevel=4)


def _words(name: str) -> str:
    return names.spoken(name.replace("/", " per "))


def _purpose(name: str) -> str | None:
    return next((why for why, pattern in _PURPOSES if re.fullmatch(pattern, _words(name))), None)


def _columns(table: Table) -> dict[str, int]:
    candidates: dict[str, list[int]] = {}
    for at, name in enumerate(table.names):
        if (purpose := _purpose(name)) and purpose != "other":
            candidates.setdefault(purpose, []).append(at)
    if "speed" in candidates:
        candidates.pop("time", None)
    for purpose, found in candidates.items():
        exact = [at for at in found if _words(table.names[at]) == purpose]
        if len(exact or found) > 1:
            rivals = names.listed([table.names[at] for at in found])
            raise table.error(f"any of {rivals} could be the {purpose}. Call one {purpose}.")
        found[:] = exact or found
    for needed in ("speed", "time"), ("processors", "power", "limit"):
        if candidates.keys().isdisjoint(needed):
            listed = names.listed(table.names)
            raise table.error(f"no {needed[0]} or {needed[1]} among {listed}. {_WAY_OUT}.")
    return {purpose: found[0] for purpose, found in candidates.items()}


def _rows_of(table: Table, rows: Rows, column: int | None, job: str | None) -> Rows:
    """Those of the one job that is meant."""
    jobs = [] if column is None else list(value_counts(rows.cells[column]))
    known = names.listed(jobs) or "no column of jobs"
    if job is None and len(jobs) > 1:
        raise table.error(f"it holds several jobs: {known}. Name one: job=NAME, or FILE:NAME.")
    if job is not None and job not in jobs:
        raise table.error(f"no job is called {job!r}; it has {known}.")
    if job is None or column is None:
        return rows
    return rows.without(np.asarray(pc.not_equal(pc.utf8_trim_whitespace(rows.cells[column]), job)))


def _without_suffix(table: Table, column: int, cells: Cells) -> Cells:
    """250 W as 250."""
    found = (re.search(rf"\d(?:{_SUFFIX}|\s*$)", cell, re.IGNORECASE) for cell in cells.to_pylist())
    if len(units := {(each[1] or "none").lower() for each in found if each}) > 1:
        mixed = " and ".join(sorted(units))
        raise table.error(f"{table.names[column]} mixes the units {mixed}; write all in one.")
    return pc.replace_substring_regex(cells, f"(?i){_SUFFIX}", "")


def _numbers(parser: Parser, purpose: str, at: int) -> FloatArray:
    with np.errstate(all="ignore"):
        if purpose == "time":  # only ratios count, so 1:30 may as well be minutes and seconds
            column = parser.columns[at]
            unit = MINUTES if ":" in column.text(0) else SECONDS
            values = parser.durations(at, names.unit_in(column.name) or unit)
        else:
            values = parser.numbers(at)
        is_sound = (values.numbers >= checks.SMALLEST) & (values.numbers <= checks.LARGEST)
        is_sound &= (values.numbers % 1 == 0) | (purpose != "processors")
    if not is_sound.all():
        kind = "whole number" if purpose == "processors" else "number"
        raise values.column.error(int(is_sound.argmin()), f"; it must be a {kind} above 0.")
    return values.numbers


def _refuse_repeats(table: Table, rows: Rows, numbers: dict[str, FloatArray]) -> None:
    """A curve would keep only the luckiest of several measurements of one setting."""
    setting = "processors", "limit" if "limit" in numbers else "power"
    seen: dict[tuple[float, ...], int] = {}
    for row in range(rows.count):
        key = tuple(numbers[name][row] for name in setting if name in numbers)
        if seen.setdefault(key, row) != row:
            same = f"this measures the same setting as {rows.place(seen[key])}"
            raise table.error(
                f"{same}. Keep one line for each, such as their mean.", rows.place(row)
            )
