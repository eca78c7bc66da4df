"""A benchmark's JSON beside its rows, field for field. Older files lack those with a default."""

from dataclasses import dataclass, field

from speedgym.bench.metrics import Row
from speedgym.bench.result import Amount, Interval
from speedgym.bench.wording import Sweep
from speedgym.model.machines import Machine, machine_of
from speedgym.options.episode import EpisodeOptions


@dataclass(frozen=True)
class ChangingLevel:
    """The fields of a `Piecewise`."""

    times: list[Amount]
    values: list[Amount]
    period: Amount | None


@dataclass(frozen=True)
class Case:
    """One scenario, at one setting of a sweep.

    `jobs` counts those of all its episodes, and `alpha` is None where each job has its own.
    `has_curves` tells of a real machine, whose `processors` are None if there is no limit. Where
    each episode has its own prices, `energy_weight` has the mean ones.
    """

    scenario: str
    sweep: Sweep
    episodes: int
    jobs: int
    generated: bool
    alpha: Amount | None
    power_budget: Amount | ChangingLevel
    energy_weight: Amount | ChangingLevel
    notes: list[str]
    has_curves: bool | None = None
    processors: int | None = None
    restart: Amount | None = None

    @property
    def machine(self) -> Machine:
        return machine_of(self)


@dataclass(frozen=True)
class Reference:
    """What brackets the optimum in one case: a lower bound, and a schedule that knows the future.

    `lower_bound` is the mean of the episodes' `lower_bounds`.
    """

    scenario: str
    sweep: Sweep
    case: int
    lower_bound: Amount | None
    lower_bounds: list[Amount] = field(repr=False)
    hindsight: Row


@dataclass(frozen=True)
class LearningCurve:
    """A training run's mean validation cost as it went, and the rules' on the same episodes.

    A group's `costs` are interquartile means, and `band` has their 95% intervals: None at a step
    that only one run reached.
    """

    agent: str
    steps: list[Amount]
    seconds: list[Amount]
    costs: list[Amount]
    rules: dict[str, Amount]
    band: list[Interval | None] | None = field(default=None, repr=False)


@dataclass(frozen=True, kw_only=True)
class Settings(EpisodeOptions):
    """What repeats a result, beside its cases. `effort` is None without a reference."""

    seed: int = 0
    effort: Amount | None = None
    trace_options: dict[str, str] = field(default_factory=dict)
    command: str | None = None
    time_limit: Amount | None = None
