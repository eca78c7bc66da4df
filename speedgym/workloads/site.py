"""A log's machine at its site: what its processors draw, and its calendars by the log's clock."""

from __future__ import annotations

import dataclasses
import datetime as dt
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from speedgym.logs.calendars import Calendar, Source, Span, make_calendar
from speedgym.logs.clock import WEEK, spoken_date, zone_named
from speedgym.logs.quantities import CAP, CARBON, PRICE, Quantity, watts_from
from speedgym.logs.trace import Trace, counted
from speedgym.model import checks
from speedgym.model.curve import Curve
from speedgym.model.piecewise import Piecewise
from speedgym.workloads.log_curves import curve_name, throttling_shape

SPARE_WEEKS = 52  # that are laid out after the log's end, for the jobs that a cap holds up
_OUTAGE = 1e-9  # a budget is above 0
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Site:
    """`speedgym what-if --help` explains each. `files` has the options of the calendars' files."""

    watts: Any = None
    idle_watts: Any = None
    cap: Any = None
    price: Any = None
    carbon: Any = None
    wait_cost: float | None = None
    repeat_series: bool = False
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
        for name, value in self.files.items():
            quantity, _, option = name.partition("_")
            if getattr(self, quantity) is None:
                raise ValueError(
                    f"--{quantity}-{option} is for the file of --{quantity}; give one."
                )
            if option == "shift":
                checks.whole_number(f"--{quantity}-shift", value, -20_000, 20_000)

    @classmethod
    def split(cls, options: Mapping[str, Any]) -> tuple[Site | None, dict[str, Any]]:
        """The site, if any of its options is among these; and the other options."""
        own = {field.name for field in dataclasses.fields(cls)} - {"files"}
        given = {
            name: value
            for name, value in options.items()
            if value is not None and value is not False
        }
        files = {name: given[name] for name in FILE_OPTIONS if name in given}
        others = {name: options[name] for name in options if name not in (*own, *FILE_OPTIONS)}
        chosen = {name: given[name] for name in own if name in given}
        return cls(**chosen, files=files) if chosen or files else None, others

    def source(self, quantity: Quantity, given: Any) -> Source:
        options = {name: self.files.get(f"{quantity.name}_{name}") for name in _OF_A_FILE}
        source = Source(quantity, given, repeat=self.repeat_series, **options)
        # In a sweep of caps, they are for those that are files.
        is_swept = isinstance(getattr(self, quantity.name), list | tuple)
        return Source(quantity, given) if is_swept and not source.is_file else source

    @property
    def idle_part(self) -> float:
        return float(self.idle_watts / self.watts) if self.watts else 0.0

    def above_idle(self, throttle: Any) -> tuple[Curve, list[str]]:
        """A throttling curve in parts of what a busy processor draws above an idle one."""
        shape = throttling_shape(throttle)
        power = (shape.power / shape.power[-1] - self.idle_part) / (1 - self.idle_part)
        kept = power > _ROUNDING
        notes = [f"Jobs are throttled along {curve_name(throttle)}, whose top is --watts."]
        if dropped := int((~kept).sum()):
            notes.append(
                f"That curve loses {counted(dropped, 'point')} that draw no more than idle."
            )
        return Curve(shape.processors[kept], shape.speed[kept], power[kept]), notes


_OF_A_FILE = "column", "zone", "unit", "shift"
FILE_OPTIONS = tuple(f"{q.name}_{name}" for q in (CAP, PRICE, CARBON) for name in _OF_A_FILE)


class Calendars:
    """A site's calendars over a stretch of a log. Their time 0 is `offset` after its first arrival.

    Attributes:
        notes: on the clock that they go by.
    """

    def __init__(
        self, site: Site, trace: Trace, processors: int, offset: float, needed: float
    ) -> None:
        self.site, self.processors, date = site, processors, trace.first_arrival
        zone = None if trace.time_zone is None else zone_named(trace.time_zone)
        self._is_zone_borrowed = False
        if date is not None and zone is None and (zone := self._zone_of_files(date)) is not None:
            self._is_zone_borrowed = True
        if date is not None and date.tzinfo is None:
            date = date.replace(tzinfo=zone or dt.UTC)
        start = None if date is None else date.timestamp() + offset
        length = WEEK * (math.ceil(needed / WEEK) + SPARE_WEEKS)
        full_draw = None if site.watts is None else site.watts * processors
        self.span = Span(trace.name, start, zone, needed, length, full_draw)
        self.price, self.carbon = (
            None if given is None else make_calendar(site.source(quantity, given), self.span)
            for quantity, given in ((PRICE, site.price), (CARBON, site.carbon))
        )
        self._is_written = trace.first_arrival is not None and trace.first_arrival.tzinfo is None

    def _zone_of_files(self, date: dt.datetime) -> dt.tzinfo | None:
        """A machine is most likely where its prices are."""
        for quantity in PRICE, CARBON:
            source = self.site.source(quantity, getattr(self.site, quantity.name))
            series = source.series() if source.is_file else None
            if series and (zone := series.zone or series.shown_zone) and str(zone) != "UTC":
                return zone
        return None

    @property
    def notes(self) -> list[str]:
        start, zone = self.span.start, self.span.zone
        if start is None:
            return []
        clock = f"The first job arrives on {spoken_date(start, zone or dt.UTC)}"
        if zone is None and self._is_written:
            return [
                f"{clock}. The log names no zone, so its clock has no daylight saving, and a file "
                "in UTC is read against it as it is; --time-zone changes that."
            ]
        if zone is None:
            return [
                f"{clock} UTC. The log names no zone, so calendars go by UTC; --time-zone changes "
                "that."
            ]
        if self._is_zone_borrowed:
            return [
                f"{clock}. The log names no zone, so it was taken to be the series', {zone}; "
                "--time-zone changes that."
            ]
        return [f"{clock}, {zone}. Calendars follow that clock, with any daylight saving."]

    def cap(self, given: Any) -> Calendar:
        """In parts of the full draw."""
        cap = make_calendar(self.site.source(CAP, given), self.span)
        if (lowest := cap.levels.values.min()) < self.site.idle_part - _ROUNDING:
            full = self.site.watts * self.processors
            raise ValueError(
                f"--cap {cap.label} allows {spoken_power(lowest * full)}, and the idle machine "
                "draws "
                f"{spoken_power(self.site.idle_part * full)}. Raise --cap, or lower --idle-watts "
                "if idle processors are switched off."
            )
        return cap

    def budget(self, cap: Calendar | None) -> float | Piecewise:
        """What the cap leaves above idle, in busy processors."""
        if cap is None:
            return self.processors
        idle, levels = self.site.idle_part, cap.levels
        above_idle = (np.minimum(levels.values, 1) - idle) / (1 - idle) * self.processors
        budget = np.maximum(above_idle.round(9), _OUTAGE)
        return (
            Piecewise(levels.times, budget, levels.period) if np.ptp(budget) else float(budget[0])
        )

    def energy_weight(self) -> float | Piecewise:
        """The seconds of waiting that a busy processor's second costs. Below 0 it counts as 0."""
        site = self.site
        if site.wait_cost is None or self.price is None:
            return 0.0
        price, kilowatts = self.price.levels.at_least(0), (site.watts - site.idle_watts) / 1000
        weight = price.values * kilowatts / site.wait_cost
        return Piecewise(price.times, weight, price.period) if np.ptp(weight) else float(weight[0])


def spoken_power(watts: float) -> str:
    for unit, size in ("MW", 1e6), ("kW", 1e3):
        if watts >= size:
            return f"{watts / size:.6g} {unit}"
    return f"{watts:.6g} W"
