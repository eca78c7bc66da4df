"""The flags that put a log's machine at a site: its power, its cap and prices, and their files."""

from dataclasses import dataclass
from typing import Annotated, Any

from tyro.conf import arg

from speedgym.cli.trace_options import ColumnName, UnitName

Power = Annotated[str | None, arg(metavar="POWER")]
CalendarText = Annotated[str | None, arg(metavar="CALENDAR|FILE")]
Zone = Annotated[str | None, arg(metavar="ZONE")]
Weeks = Annotated[int | None, arg(metavar="WEEKS")]


@dataclass(frozen=True)
class _Given:
    def keywords(self) -> dict[str, Any]:
        return {
            name: own for name, own in vars(self).items() if own is not None and own is not False
        }


@dataclass(frozen=True)
class PowerOptions(_Given):
    """What a log's machine draws, and what that costs."""

    watts: Power = None
    """What a busy processor draws, such as 200 or 0.3kW."""
    idle_watts: Power = None
    """What an idle one draws; 0 by default."""
    price: CalendarText = None
    """A kWh's: 0.12; or "0.12, 0.30 Mon-Fri 12:00-18:00", where a later entry wins; or a file."""
    wait_cost: float | None = None
    """What an hour of a job's waiting is worth, in the price's currency. Agents then see prices."""


@dataclass(frozen=True)
class SeriesOptions(_Given):
    """How to read the files of a cap and a price."""

    cap_column: ColumnName = None
    """The column of values, or a part of its name. Also for the file of --power-budget."""
    cap_zone: Zone = None
    """The zone of its dates, if neither they nor the header say. Also for --power-budget."""
    cap_unit: UnitName = None
    """Its unit, such as kW, if the header does not say."""
    cap_shift: Weeks = None
    """Move its dates by whole weeks, so that it covers the log."""
    price_column: ColumnName = None
    """As --cap-column. Also for the file of --energy-weight."""
    price_zone: Zone = None
    """As --cap-zone. Also for --energy-weight."""
    price_unit: UnitName = None
    """As --cap-unit, such as EUR/MWh."""
    price_shift: Weeks = None
    """As --cap-shift."""
    repeat_series: bool = False
    """Repeat a file's whole weeks, where it does not cover the log."""


@dataclass(frozen=True)
class CarbonOptions(_Given):
    """What the grid emits."""

    carbon: CalendarText = None
    """The grams of CO2 in a kWh, given as --price is."""
    carbon_column: ColumnName = None
    """As --cap-column."""
    carbon_zone: Zone = None
    """As --cap-zone."""
    carbon_unit: UnitName = None
    """As --cap-unit, such as t/MWh."""
    carbon_shift: Weeks = None
    """As --cap-shift."""


@dataclass(frozen=True)
class SiteOptions(SeriesOptions, PowerOptions):
    """A log's cap and prices by its own clock, as in what-if."""

    cap: CalendarText = None
    """Such as "75% Mon-Fri 12:00-18:00", 800kW, or a file. It implies --rigid."""

    def level_options(self, option: str) -> dict[str, Any]:
        """For the file of --power-budget or --energy-weight."""
        stem = _STEMS[option]
        return {name: getattr(self, f"{stem}_{name}") for name in _FOR_LEVELS}

    def keywords_beside(self, levels: dict[str, Any]) -> dict[str, Any]:
        """Without those that serve these levels, by their options."""
        stems = [_STEMS[option] for option, given in levels.items() if given]
        taken = [f"{stem}_{name}" for stem in stems for name in _FOR_LEVELS]
        return {name: own for name, own in self.keywords().items() if name not in taken}


_STEMS = {"--power-budget": "cap", "--energy-weight": "price"}
_FOR_LEVELS = "column", "zone"
