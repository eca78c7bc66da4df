"""How an episode is played, whoever plays it."""

from dataclasses import dataclass, fields
from typing import Any

from speedgym.options.flags import flag
from speedgym.support import checks


@dataclass(frozen=True, kw_only=True)
class EpisodeOptions:
    """They travel whole, from a flag or a keyword down to the clock."""

    slot: float | None = None
    """Decisions fall on multiples of this."""
    max_hold: float | None = None
    """The policy is asked again at least this often."""
    clairvoyant: bool = flag(default=True, aliases=["--non-clairvoyant"])
    """Hide the jobs' sizes from the policy. In Python, clairvoyant=False."""

    def __post_init__(self) -> None:
        for name, tick in self.ticks().items():
            vars(self)[name] = checks.number(name, tick, checks.POSITIVE)
        if self.clairvoyant is not True:
            vars(self)["clairvoyant"] = checks.flag("clairvoyant", self.clairvoyant)

    def ticks(self) -> dict[str, float]:
        """Those that cut steps short, if they are set. The clock has fields of these names."""
        ticks = {} if self.slot is None else {"slot": self.slot}
        return ticks if self.max_hold is None else ticks | {"max_hold": self.max_hold}

    def keywords(self) -> dict[str, Any]:
        """For `simulate` or an env. Of a subclass, only these."""
        return {name: getattr(self, name) for name in EPISODE_OPTIONS}


EPISODE_OPTIONS = tuple(field.name for field in fields(EpisodeOptions))
DEFAULT_OPTIONS = EpisodeOptions()
