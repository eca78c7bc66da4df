"""The options that say how to read a file, and how to make episodes of a log."""

import dataclasses
import datetime as dt
import re
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from speedgym.logs.clock import date_from, length_of_time, unit_named
from speedgym.options.logs import ReadFlags, ShapingFlags
from speedgym.support import checks

DAY_FIRST, MONTH_FIRST = "day-first", "month-first"
SPELLINGS = "decimal", "date_order", "date_format", "encoding"  # these reach every file
TABLE_OPTIONS = *SPELLINGS, "time_unit", "time_zone", "columns", "sheet", "where"


@dataclass(frozen=True, kw_only=True)
class ReadOptions(ReadFlags):
    """The flags, once they are checked.

    Attributes:
        prefix: of this file's flags, such as "--price-". Without one, errors name keywords.
    """

    prefix: str = "--"

    def __post_init__(self) -> None:
        if isinstance(date := vars(self)["first_arrival"], dt.date):
            vars(self)["first_arrival"] = date.isoformat()
        for name, value in vars(self).items():
            if name not in ("columns", "where") and not isinstance(value, str | None):
                raise ValueError(f"{name} is {value!r:.40}; {name} must be a text.")
            if name.endswith("_unit") and value is not None:
                unit_named(name, value)
        vars(self).update(columns=_column_names(self.columns), where=self._conditions())
        require_one_of("date_order", self.date_order, (DAY_FIRST, MONTH_FIRST))
        require_one_of("decimal", self.decimal, ("point", "comma"))
        if self.first_arrival is not None:
            date_from(self.first_arrival, "first_arrival")
        try:
            b"0".decode(self.encoding or "ascii", "replace")
        except (LookupError, ValueError):
            raise ValueError(f"encoding is {self.encoding!r}; give one such as cp1251.") from None
        if sum(map(bool, (self.size, self.run_time, self.start or self.end))) > 1:
            raise ValueError("give only one of --size, --run-time, and --start with --end.")

    def flag(self, option: str, value: str = "") -> str:
        """As this file's user would type it: `--price-decimal comma`, or `decimal='comma'`."""
        if not self.prefix:
            return f"{'value' if option == 'column' else option}={value and repr(value)}"
        name = "zone" if option == "time_zone" and self.prefix != "--" else option
        return f"{self.prefix}{name.replace('_', '-')} {value and shlex.quote(value)}".strip()

    def _conditions(self) -> dict[str, list[str]]:
        """The values that each column may have, from a dict or from texts such as Partition=gpu."""
        conditions: dict[str, list[str]] = {}
        given = self.where.items() if isinstance(self.where, Mapping) else _as_list(self.where)
        for condition in given:
            pair = condition.split("=", 1) if isinstance(condition, str) else _as_list(condition)
            # Names match whatever their punctuation, so user!=ann would keep just that user.
            if len(pair) != 2 or re.search(r"[!<>~^]\s*$", str(pair[0])):
                way_out = "give COLUMN=VALUE, or COLUMN=A,B to keep several"
                raise ValueError(f"{self.flag('where')} has {condition!r:.40}; {way_out}.")
            conditions.setdefault(str(pair[0]).strip(), []).extend(map(str, _as_list(pair[1])))
        return conditions


@dataclass(frozen=True, kw_only=True)
class Shaping(ShapingFlags):
    """How to make episodes of a log's jobs."""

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
        require_one_of("part", self.part, ("past", "future"))
        if self.split is None:
            if self.part is not None:
                raise ValueError("part needs split, the past's share of the jobs, such as 0.7.")
        elif checks.number("split", self.split, checks.POSITIVE) >= 1:
            raise ValueError(f"split is {self.split:g}; give the past's share, such as 0.7.")
        elif self.part is None:
            raise ValueError("split needs part: past to train on, or future to judge on.")

    @property
    def has_windows(self) -> bool:
        return bool(self.window or self.window_jobs)

    @property
    def has_curves(self) -> bool:
        return bool(self.rigid) or self.throttle is not None or self.shrink is not None


def split_options(options: Mapping[str, Any]) -> tuple[ReadOptions, Shaping]:
    reading = [field.name for field in dataclasses.fields(ReadOptions) if field.name != "prefix"]
    shaping = [field.name for field in dataclasses.fields(Shaping)]
    for name in options.keys() - {*reading, *shaping}:
        raise checks.unknown_name("trace option", name, reading + shaping)
    given = {name: value for name, value in options.items() if value is not None}
    given = {f"curve_{name}": given[name] for name in SPELLINGS if name in given} | given
    return (
        ReadOptions(**{name: given[name] for name in reading if name in given}),
        Shaping(**{name: given[name] for name in shaping if name in given}),
    )


def table_options(options: Mapping[str, Any], prefix: str = "") -> ReadOptions:
    """For a table that is no job log."""
    for name in options.keys() - set(TABLE_OPTIONS):
        raise checks.unknown_name("option", name, TABLE_OPTIONS)
    return ReadOptions(**options, prefix=prefix)


def require_one_of(name: str, value: str | None, known: tuple[str, ...]) -> None:
    if value is not None and value not in known:
        raise checks.unknown_name(name, value, known)


def _as_list(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple | set) else [given] * (given is not None)


def _column_names(given: object) -> tuple[str, ...] | None:
    """The names in a list, or in a text such as sacct's own `--format=JobID%20,Submit`."""
    if given is None:
        return None
    if isinstance(given, str):
        given = re.split(r"[,|]", given.removeprefix("--format="))
    if not isinstance(given, Iterable):
        raise ValueError(f"columns is {given!r:.40}; give the columns' names, such as 'id,submit'.")
    return tuple(re.sub(r"%-?\d+$", "", str(name).strip()) for name in given)
