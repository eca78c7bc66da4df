"""The flags with which `train` and `render` choose one scenario."""

from dataclasses import dataclass, field
from typing import Annotated, Any

from tyro.conf import arg

from speedgym.cli.site_options import SiteOptions
from speedgym.cli.trace_options import TraceOptions, parse_level


@dataclass(frozen=True)
class ScenarioOptions:
    """What to run on."""

    scenario: Annotated[str | None, arg(metavar="NAME")] = None
    """A named scenario; bursty by default."""
    trace: Annotated[str | None, arg(metavar="FILE")] = None
    """A job log in place of a scenario. `sample` is a small generated one."""
    alpha: float | None = None
    """On power k, every job runs at speed k ** (1 / alpha)."""
    power_budget: Annotated[str | None, arg(metavar="LEVEL")] = None
    """A number, a CSV of times and values, or FILE@PERIOD."""
    energy_weight: Annotated[str | None, arg(metavar="LEVEL")] = None
    """The price of energy, given as --power-budget is."""
    slot: float | None = None
    """Decisions fall on multiples of this."""
    max_hold: float | None = None
    """The policy is asked again at least this often."""
    non_clairvoyant: bool = False
    """Hide the jobs' sizes from the policy."""
    reader: TraceOptions = field(default_factory=TraceOptions)
    site: SiteOptions = field(default_factory=SiteOptions)

    def source(self) -> str | None:
        if self.scenario is not None and self.trace is not None:
            raise ValueError("--scenario and --trace both choose the jobs; give one of them.")
        return self.scenario if self.trace is None else self.trace

    def overrides(self) -> dict[str, Any]:
        """`alpha`, `power_budget` and `energy_weight`, each None unless it was given."""
        budget, weight = (
            None if text is None else parse_level(text, option, **self.site.level_options(option))
            for option, text in self._levels().items()
        )
        return {"alpha": self.alpha, "power_budget": budget, "energy_weight": weight}

    def log_options(self, default_part: str) -> dict[str, Any]:
        """Those that were set, for `speedgym.scenario`."""
        return self.reader.keywords(default_part) | self.site.keywords_beside(self._levels())

    def _levels(self) -> dict[str, str | None]:
        return {"--power-budget": self.power_budget, "--energy-weight": self.energy_weight}
