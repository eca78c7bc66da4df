"""The parts of a benchmark's result. They are the objects of its JSON, field for field.

A new field is one line: with the default None and `metadata=ADDED`, files without it still open.
"""

from dataclasses import dataclass, field
from typing import TypeAlias

from speedgym.bench.results.intervals import Interval
from speedgym.bench.results.storage import ADDED

# What a sweep has set: a number, or the name of a budget or price that changes over time.
Sweep: TypeAlias = dict[str, float | str]

UNFINISHED = "unfinished: the run was interrupted"
PARTIAL = (
    "This result is partial: the run was interrupted, and the unfinished rows have no figures."
)


@dataclass(frozen=True)
class ChangingLevel:
    """The fields of a `Piecewise`."""

    times: list[float]
    values: list[float]
    period: float | None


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
    alpha: float | None
    power_budget: float | ChangingLevel
    energy_weight: float | ChangingLevel
    notes: list[str]
    has_curves: bool | None = field(default=None, metadata=ADDED)
    processors: int | None = field(default=None, metadata=ADDED)
    restart: float | None = field(default=None, metadata=ADDED)


@dataclass(frozen=True)
class Distribution:
    """The share `levels[i]` of all jobs took at most `flow_times[i]`."""

    levels: list[float]
    flow_times: list[float]


@dataclass(frozen=True)
class PowerCurve:
    """Mean total power in equal spans of the first episode, from time 0 to `end`.

    `whole` is false if the episode goes on after `end`.
    """

    end: float
    whole: bool
    power: list[float]


@dataclass(frozen=True)
class Run:
    """One run of a group: its mean cost, and each episode's."""

    name: str
    cost: float
    costs: list[float] = field(repr=False)


@dataclass(frozen=True)
class Row:
    """How one agent did in one case. If it failed, `error` says why and the figures are None.

    A group's figures are means over its middle runs: all but the best and worst quarter by cost.

    Attributes:
        case: its place in the result's `cases`.
        cost, flow_time, energy: means over episodes of episode totals.
        mean_flow_time, p99_flow_time: of one job, among the jobs of all episodes.
        ratio: `cost` over that of the agent `baseline`.
        cost_interval, ratio_interval: 95% intervals, the second paired; None for one episode
            of a lone agent.
        over_bound, over_hindsight: `cost` over the lower bound, and over hindsight's cost.
        costs: each episode's cost.
        runs: all the runs of a group; None for a lone agent.
        overflowed_episodes, forced_episodes: of an agent that played in the vector env, how many
            episodes had more than `max_jobs` queued, and how many a rule had to finish.
        max_flow_time: the longest of any job in any episode.
        mean_wait, restarts: on a real machine; of one job, and of one episode.
    """

    scenario: str
    agent: str
    sweep: Sweep
    case: int
    learned: bool = False
    error: str | None = None
    cost: float | None = None
    cost_interval: Interval | None = None
    flow_time: float | None = None
    energy: float | None = None
    mean_flow_time: float | None = None
    p99_flow_time: float | None = None
    baseline: str | None = None
    ratio: float | None = None
    ratio_interval: Interval | None = None
    over_bound: float | None = None
    over_hindsight: float | None = None
    costs: list[float] = field(default_factory=list, repr=False)
    flow_time_distribution: Distribution | None = field(default=None, repr=False)
    power_over_time: PowerCurve | None = field(default=None, repr=False)
    runs: list[Run] | None = field(default=None, repr=False, metadata=ADDED)
    overflowed_episodes: int | None = field(default=None, repr=False, metadata=ADDED)
    forced_episodes: int | None = field(default=None, repr=False, metadata=ADDED)
    max_flow_time: float | None = field(default=None, metadata=ADDED)
    mean_wait: float | None = field(default=None, metadata=ADDED)
    restarts: float | None = field(default=None, metadata=ADDED)


@dataclass(frozen=True)
class Reference:
    """What brackets the optimum in one case: a lower bound, and a schedule that knows the future.

    `lower_bound` is the mean of the episodes' `lower_bounds`.
    """

    scenario: str
    sweep: Sweep
    case: int
    lower_bound: float | None
    lower_bounds: list[float] = field(repr=False)
    hindsight: Row


@dataclass(frozen=True)
class LearningCurve:
    """A training run's mean validation cost as it went, and the rules' on the same episodes.

    A group's `costs` are interquartile means, and `band` has their 95% intervals: None at a step
    that only one run reached.
    """

    agent: str
    steps: list[float]
    seconds: list[float]
    costs: list[float]
    rules: dict[str, float]
    band: list[Interval | None] | None = field(default=None, repr=False, metadata=ADDED)


@dataclass(frozen=True)
class Settings:
    """What repeats a result, beside its cases. `effort` is None without a reference."""

    seed: int
    clairvoyant: bool
    slot: float | None
    max_hold: float | None
    effort: float | None
    trace_options: dict[str, str]
    command: str | None = None
    time_limit: float | None = field(default=None, metadata=ADDED)


@dataclass(frozen=True)
class ResultRecord:
    """The whole document, which the tables, the exports and the report are made from.

    Attributes:
        results: a row for each case and agent, in the order given.
        reference: the lower bound and hindsight of each case, unless they were turned off.
        cases: each scenario at each setting of the sweep.
        learning_curves: of the agents that came from a training run.
        notes: what a reader should know about the agents, a sentence each.
        versions: of Python and the packages that computed it.
        partial: whether Ctrl-C ended the run. Its unfinished rows have the `error` UNFINISHED.
    """

    results: list[Row]
    reference: list[Reference]
    cases: list[Case] = field(repr=False)
    learning_curves: list[LearningCurve] = field(repr=False)
    notes: list[str] = field(repr=False)
    settings: Settings = field(repr=False)
    versions: dict[str, str] = field(repr=False)
    partial: bool | None = field(default=False, repr=False, metadata=ADDED, kw_only=True)

    @property
    def failures(self) -> list[Row]:
        """The rows that have an `error` in place of figures, hindsight's too."""
        rows = *self.results, *(reference.hindsight for reference in self.reference)
        return [row for row in rows if row.error is not None]
