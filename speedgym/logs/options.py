"""The options that every reader of job logs takes."""

import dataclasses
import datetime as dt
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from speedgym.logs.clock import date_from
from speedgym.logs.units import length_of_time, unit_named
from speedgym.model import checks

DAY_FIRST, MONTH_FIRST = "day-first", "month-first"


@dataclass(frozen=True)
class Reading:
    """How to read a log. `speedgym trace --help` explains each."""

    columns: tuple[str, ...] | None = None
    arrival: str | None = None
    run_time: str | None = None
    start: str | None = None
    end: str | None = None
    size: str | None = None
    width: str | None = None
    job_id: str | None = None
    job_alpha: str | None = None
    job_weight: str | None = None
    time_unit: str | None = None
    run_time_unit: str | None = None
    date_order: str | None = None
    date_format: str | None = None
    time_zone: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    estimate: str | None = None
    first_arrival: str | None = None

    def __post_init__(self) -> None:
        if isinstance(date := vars(self)["first_arrival"], dt.date):
            vars(self)["first_arrival"] = date.isoformat()
        for name, value in vars(self).items():
            if name != "columns" and not isinstance(value, str | None):
                raise ValueError(f"{name} is {value!r:.40}; {name} must be a text.")
        if self.columns is not None:
            vars(self)["columns"] = _column_names(self.columns)
        for name in "time_unit", "run_time_unit":
            if getattr(self, name) is not None:
                unit_named(name, getattr(self, name))
        _require_one_of("date_order", self.date_order, (DAY_FIRST, MONTH_FIRST))
        _require_one_of("decimal", self.decimal, ("point", "comma"))
        if self.first_arrival is not None:
            date_from(self.first_arrival, "first_arrival")
        if self.encoding is not None:
            _require_encoding(self.encoding)
        if sum(map(bool, (self.size, self.run_time, self.start or self.end))) > 1:
            raise ValueError("give only one of --size, --run-time, and --start with --end.")


@dataclass(frozen=True)
class Shaping:
    """How to make episodes of a log's jobs."""

    window: float | None = None
    window_jobs: int | None = None
    load_scale: float | None = None
    split: float | None = None
    part: str | None = None
    rigid: bool = False
    throttle: Any = None
    shrink: Any = None

    def __post_init__(self) -> None:
        if self.rigid not in (None, True, False):
            raise ValueError(f"rigid is {self.rigid!r:.40}; rigid must be True or False.")
        if bool(self.rigid) + (self.throttle is not None) + (self.shrink is not None) > 1:
            raise ValueError("give only one of --rigid, --throttle and --shrink.")
        if self.window is not None:
            vars(self)["window"] = length_of_time("window", self.window)
        if self.window_jobs is not None:
            vars(self)["window_jobs"] = checks.whole_number("window_jobs", self.window_jobs)
        if self.window and self.window_jobs:
            raise ValueError("give --window or --window-jobs, not both.")
        checks.optional_number("load_scale", self.load_scale, checks.POSITIVE)
        _require_one_of("part", self.part, ("past", "future"))
        if self.split is None:
            if self.part is not None:
                raise ValueError("part needs split, the past's share of the jobs, such as 0.7.")
        elif checks.number("split", self.split, checks.POSITIVE) >= 1:
            raise ValueError(
                f"split is {self.split:g}; split is the past's share of the jobs, such as 0.7."
            )
        elif self.part is None:
            raise ValueError("split needs part: past to train on, or future to judge on.")

    @property
    def has_windows(self) -> bool:
        return bool(self.window or self.window_jobs)

    @property
    def has_curves(self) -> bool:
        return bool(self.rigid) or self.throttle is not None or self.shrink is not None


def split_options(options: Mapping[str, Any]) -> tuple[Reading, Shaping]:
    reading, shaping = ([field.name for field in dataclasses.fields(c)] for c in (Reading, Shaping))
    for name in options:
        if name not in reading + shaping:
            raise checks.unknown_name("trace option", name, reading + shaping)
    return (
        Reading(**{name: options[name] for name in reading if name in options}),
        Shaping(**{name: options[name] for name in shaping if name in options}),
    )


def flag(option: str) -> str:
    return "--" + option.replace("_", "-")


def _column_names(given: object) -> tuple[str, ...]:
    """The names in a list, or in a text such as sacct's own `--format=JobID%20,Submit`."""
    if isinstance(given, str):
        given = re.split(r"[,|]", given.removeprefix("--format="))
    if not isinstance(given, Iterable):
        raise ValueError(f"columns is {given!r:.40}; give the columns' names, such as 'id,submit'.")
    return tuple(re.sub(r"%-?\d+$", "", str(name).strip()) for name in given)


def _require_encoding(name: str) -> None:
    try:
        b"0".decode(name, "replace")
    except (LookupError, ValueError):
        raise ValueError(f"encoding is {name!r}; give a name such as utf-8 or cp1251.") from None


def _require_one_of(name: str, value: str | None, known: tuple[str, ...]) -> None:
    if value is not None and value not in known:
        raise checks.unknown_name(name, value, known)
