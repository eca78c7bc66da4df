"""A log's machine at its site: what its processors draw, and its calendars by the log's clock."""

from __future__ import annotations

import dataclasses
import datetime as dt
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from speedgym.logs.clock import WEEK, spoken_date, zone_named
from speedgym.logs.options import SPELLINGS
from speedgym.logs.trace import Trace
from speedgym.model.piecewise import Piecewise
from speedgym.options.logs import FILE_FLAGS, CapFlags, CarbonFlags
from speedgym.site.calendars import Calendar, Span, make_calendar
from speedgym.site.series import Source
from speedgym.site.units import CAP, CARBON, LEVEL, PRICE, Quantity, spoken_power, watts_from
from speedgym.support import checks

_FILE_OPTIONS = [f"{name}_{own}" for name in ("cap", "price", "carbon") for own in FILE_FLAGS]
SPARE_WEEKS = 52  # that are laid out after the log's end, for the jobs that a cap holds up
_OUTAGE = 1e-9  # a budget is above 0
_ROUNDING = 1e-12


@dataclass(frozen=True, kw_only=True)
class Site(CapFlags, CarbonFlags):
    """The flags, once they are checked. `files` has the options that reach its files."""

    files: Mapping[str, Any] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        idle = watts_from("--idle-watts", self.idle_watts or 0, checks.NON_NEGATIVE)
        watts = None if self.watts is None else watts_from("--watts", self.watts, checks.POSITIVE)
        vars(self).update(watts=watts, idle_watts=idle)
        checks.optional_number("--wait-cost", self.wait_cost, checks.POSITIVE)
        needs = {"--idle-watts": idle or None, "--price": self.price, "--carbon": self.carbon}
        for flag, given in needs.items():
            if watts is None and given is not None:
                raise ValueError(f"{flag} needs --watts, the power of a busy processor.")
        if watts is not None and idle >= watts:
            raise ValueError(f"--idle-watts is {idle:g}; it must be below --watts, {watts:g}.")
        if self.wait_cost is not None and self.price is None:
            raise ValueError("--wait-cost weighs waiting against --price; give that too.")
        for name in (name for name in _FILE_OPTIONS if name in self.files):
            stem, flag = name.partition("_")[0], "--" + name.replace("_", "-")
            given = own if isinstance(own := getattr(self, stem), list | tuple) else [own]
            if not any(Source.of(LEVEL, each, {}).is_file for each in given):
                raise ValueError(f"{flag} is for a file, and --{stem} names none. Check its path.")
            if name.endswith("shift"):
                checks.whole_number(flag, self.files[name], -20_000, 20_000)

    @classmethod
    def split(cls, options: Mapping[str, Any]) -> tuple[Site | None, dict[str, Any]]:
        """The site, if any of its options is among these; and the other options."""
        given = {name: own for name, own in options.items() if own is not None and own is not False}
        others = without_site(options)
        files = {name: given[name] for name in (*_FILE_OPTIONS, *SPELLINGS) if name in given}
        chosen = {name: given[name] for name in _FLAGS if name in given}
        return cls(**chosen, files=files) if given.keys() - others.keys() else None, others

    def calendar(self, quantity: Quantity, given: Any, span: Span) -> Calendar:
        options = file_options(quantity.name, self.files) | {"repeat": self.repeat_series}
        return make_calendar(Source.of(quantity, given, options), span)

    @property
    def idle_part(self) -> float:
        return float(self.idle_watts / self.watts) if self.watts else 0.0


_FLAGS = {field.name for field in dataclasses.fields(Site)} - {"files"}


def without_site(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: options[name] for name in options if name not in (*_FLAGS, *_FILE_OPTIONS)}


def file_options(stem: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Those of one file: the spellings that reach all, and twins such as `price_decimal`."""
    shared = {name: options[name] for name in SPELLINGS if name in options}
    return shared | {
        own: options[f"{stem}_{own}"] for own in FILE_FLAGS if f"{stem}_{own}" in options
    }


class Calendars:
    """A site's calendars over a stretch of a log, from `offset` after its first arrival."""

    def __init__(
        self, site: Site, trace: Trace, processors: int, offset: float, needed: float
    ) -> None:
        self.site, self.processors, date = site, processors, trace.first_arrival
        self._most = 1.0 if (power := trace.recorded.power) is None else max(float(power.max()), 1)
        zone = None if trace.time_zone is None else zone_named(trace.time_zone)
        start = date.replace(tzinfo=date.tzinfo or dt.UTC).timestamp() + offset if date else None
        length = WEEK * (math.ceil(needed / WEEK) + SPARE_WEEKS)
        full_draw, is_exact = site.watts and site.watts * processors, bool(date and date.tzinfo)
        self.span = Span(trace.name, start, zone, needed, length, full_draw, is_exact)
        self.price, self.carbon = (
            None if given is None else site.calendar(quantity, given, self.span)
            for quantity, given in ((PRICE, site.price), (CARBON, site.carbon))
        )

    @property
    def notes(self) -> list[str]:
        """On the clock that they go by."""
        if (start := self.span.start) is None:
            return []
        clock = f"The first job arrives on {spoken_date(start, zone := self.span.zone)}"
        if zone is not None:
            return [f"{clock}, {zone}. Calendars follow that clock, with any daylight saving."]
        own = "calendars go by UTC" if self.span.is_exact else "its clock has no daylight saving"
        return [f"{clock}. The log names no zone, so {own}; --time-zone changes that."]

    def cap(self, given: Any) -> Calendar:
        """In parts of the full draw."""
        cap = self.site.calendar(CAP, given, self.span)
        if (lowest := cap.levels.values.min()) < self.site.idle_part - _ROUNDING:
            full = self.site.watts * self.processors
            raise ValueError(
                f"--cap {cap.label} allows {spoken_power(lowest * full)}, and the idle machine "
                f"draws {spoken_power(self.site.idle_part * full)}. Raise --cap, or lower "
                "--idle-watts if idle processors are switched off."
            )
        return cap

    def budget(self, cap: Calendar | None) -> float | Piecewise:
        """What the cap leaves above idle, in busy processors. At 100%, any job may draw its own."""
        if cap is None:
            return self.processors * self._most
        idle, levels = self.site.idle_part, cap.levels
        part = np.minimum((levels.values - idle) / (1 - idle), self._most)
        above_idle = np.where(levels.values == 1, self._most, part) * self.processors
        budget = np.maximum(above_idle.round(9), _OUTAGE)
        return _levels(levels, budget)

    def energy_weight(self) -> float | Piecewise:
        """The seconds of waiting that a busy processor's second costs. Below 0 it counts as 0."""
        site = self.site
        if site.wait_cost is None or self.price is None:
            return 0.0
        price, kilowatts = self.price.levels.at_least(0), (site.watts - site.idle_watts) / 1000
        return _levels(price, price.values * kilowatts / site.wait_cost)


def _levels(like: Piecewise, values: Any) -> float | Piecewise:
    return Piecewise(like.times, values, like.period) if np.ptp(values) else float(values[0])
