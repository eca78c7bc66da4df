"""A job's curve, from a table of measurements."""

import dataclasses
import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow.compute as pc

from speedgym.logs import names
from speedgym.logs.cells import Values, cell_error
from speedgym.logs.interpreter import Interpreter
from speedgym.logs.options import Reading
from speedgym.logs.small_table import open_small_table, read_whole, without_flags
from speedgym.logs.table import Rows, Table
from speedgym.model import checks
from speedgym.model.curve import Curve
from speedgym.support.arrays import FloatArray

_OPTIONS = ("columns", "decimal", "encoding")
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


def load_curve(path: Any, job: str | None, options: Mapping[str, Any]) -> Curve:
    for name in options.keys() - set(_OPTIONS):
        raise checks.unknown_name("option", name, ["job", *_OPTIONS])
    reading = Reading(**options)
    with open_small_table(path, reading, "a header, and a line for each measurement") as table:
        found = _columns(table)
        rows = read_whole(table, list(found.values()), "measurements")
    chosen = _rows_of(table, rows, found.pop("job", None), job)
    read = _read(table, rows, reading, found)
    numbers = {
        purpose: _checked(table, purpose, values, chosen) for purpose, values in read.items()
    }
    _refuse_repeats(table, rows, numbers, chosen)
    processors = numbers.get("processors", np.ones(len(chosen)))
    for purpose, at in found.items():
        if purpose != "time" and _PER_PROCESSOR.fullmatch(_words(table.names[at])):
            numbers[purpose] = numbers[purpose] * processors
    speed = numbers["speed"] if "speed" in numbers else 1 / numbers["time"]
    try:
        power = numbers.get("power", numbers.get("limit", processors))
        curve = Curve(processors, speed, power)
    except ValueError as error:
        raise table.error(str(error)) from None
    kept = set(zip(curve.processors, curve.power, strict=True))
    points = zip(chosen, processors, power, strict=True)
    dropped = [rows.place(row) for row, *point in points if tuple(point) not in kept]
    _tell_of_doubts(table, found, dropped, len(curve))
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


def _rows_of(table: Table, rows: Rows, column: int | None, job: str | None) -> Any:
    """Those of the one job that is meant."""
    cells = [""] * rows.count if column is None else rows.cells[column].to_pylist()
    jobs = np.array([cell.strip() for cell in cells])
    known = names.listed(list(dict.fromkeys(jobs.tolist()))) or "no column of jobs"
    if job is None and (jobs != jobs[0]).any():
        raise table.error(
            f"it holds several jobs: {known}. Keep the lines of one, or name it: job=NAME in "
            "Python, FILE:NAME in a flag."
        )
    if job is not None and job not in jobs:
        raise table.error(f"no job is called {job!r}; it has {known}.")
    return np.flatnonzero(jobs == (jobs[0] if job is None else job))


def _read(table: Table, rows: Rows, reading: Reading, found: dict[str, int]) -> dict[str, Values]:
    bare = {at: _without_suffix(table, at, rows.cells[at]) for at in found.values()}
    try:
        with np.errstate(all="ignore"):
            cells = Interpreter(table, dataclasses.replace(rows, cells=bare), reading, list(bare))
            return {
                purpose: cells.durations(at) if purpose == "time" else cells.numbers(at)
                for purpose, at in found.items()
            }
    except ValueError as error:
        raise without_flags(error, "Write numbers as 1234.5, and times in seconds.") from None


def _without_suffix(table: Table, column: int, cells: Any) -> Any:
    """250 W as 250."""
    found = (re.search(rf"\d(?:{_SUFFIX}|\s*$)", cell, re.IGNORECASE) for cell in cells.to_pylist())
    if len(units := {(each[1] or "none").lower() for each in found if each}) > 1:
        mixed = " and ".join(sorted(units))
        raise table.error(f"{table.names[column]} mixes the units {mixed}; write all in one.")
    return pc.replace_substring_regex(cells, f"(?i){_SUFFIX}", "")


def _checked(table: Table, purpose: str, values: Values, chosen: Any) -> FloatArray:
    numbers = values.numbers[chosen]
    is_sound = (numbers >= checks.SMALLEST) & (numbers <= checks.LARGEST)
    kind = "whole number" if purpose == "processors" else "number"
    if purpose == "processors":
        is_sound &= numbers == np.floor(numbers)
    if not is_sound.all():
        way_out = f"; it must be a {kind} above 0. Mend it, or take the line out."
        raise cell_error(table, values.column, int(chosen[is_sound.argmin()]), way_out)
    return np.asarray(numbers)


def _refuse_repeats(table: Table, rows: Rows, numbers: dict[str, FloatArray], chosen: Any) -> None:
    """A curve would keep only the luckiest of several measurements of one setting."""
    setting = "processors", "limit" if "limit" in numbers else "power"
    seen: dict[tuple[float, ...], int] = {}
    for place, row in enumerate(chosen.tolist()):
        key = tuple(numbers[name][place] for name in setting if name in numbers)
        if seen.setdefault(key, row) != row:
            raise table.error(
                f"this measures the same setting as {rows.place(seen[key])}. Keep one line for "
                "each, such as their mean.",
                rows.place(row),
            )
