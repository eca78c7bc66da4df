"""The flags with which `train` and `render` choose one scenario."""

from dataclasses import dataclass, field
from typing import Annotated, Any

from tyro.conf import arg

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

    def source(self) -> str | None:
        if self.scenario is not None and self.trace is not None:
            raise ValueError("--scenario and --trace both choose the jobs; give one of them.")
        return self.scenario if self.trace is None else self.trace

    def overrides(self) -> dict[str, Any]:
        """`alpha`, `power_budget` and `energy_weight`, each None unless it was given."""
        levels = {"power_budget": self.power_budget, "energy_weight": self.energy_weight}
        return {"alpha": self.alpha} | {
            name: None if text is None else parse_level(text, f"--{name.replace('_', '-')}")
            for name, text in levels.items()
        }
