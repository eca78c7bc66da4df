"""A benchmark's figures: what is kept of each episode, and the row that is computed from that.

A new figure is a line of `Row`, and perhaps one of EPISODE_FIGURES. The table, the CSV, the JSON
and the page follow.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from speedgym.bench import intervals, wording
from speedgym.bench.result import Amount, Interval
from speedgym.bench.tables import metric
from speedgym.bench.wording import Sweep
from speedgym.support.text import counted

# From an `Outcome`. What its machine does not have is NaN.
EPISODE_FIGURES: dict[str, Callable[[Any], float]] = {
    "cost": lambda out: out.cost,
    "flow_time": lambda out: out.flow_time,
    "energy": lambda out: out.energy,
    "jobs": lambda out: len(out.completion),
    "longest": lambda out: out.job_flow_time.max(),
    "wait": lambda out: np.nan if out.wait is None else out.wait.sum(),
    "restarts": lambda out: np.nan if out.restarts is None else out.restarts.sum(),
}
# An episode's totals have those, then what an env had to do, and the reference's lower bound.
TOTALS = (*EPISODE_FIGURES, "overflowed", "forced", "bound")


@dataclass(frozen=True)
class Distribution:
    """The share `levels[i]` of all jobs took at most `flow_times[i]`."""

    levels: list[Amount]
    flow_times: list[Amount]


@dataclass(frozen=True)
class PowerCurve:
    """Mean total power in equal spans of the first episode, from time 0 to `end`.

    `whole` is false if the episode goes on after `end`.
    """

    end: Amount
    whole: bool
    power: list[Amount]


@dataclass(frozen=True)
class Run:
    """One run of a group: its mean cost, and each episode's."""

    name: str
    cost: Amount
    costs: list[Amount] = field(repr=False)


class Figures:
    """What a row is computed from: its `RowTasks`, one for each run. A lone agent is one run.

    A group's figures are means over its middle runs. Those are chosen by their mean costs, since
    trimming single episodes would drop the heavy ones, which the other rows' means include.
    """

    baseline: "Figures | None" = None
    reference: "Figures | None" = None

    def __init__(self, runs: Sequence[Any]) -> None:
        self.runs, self.name = runs, runs[0].name
        self.costs = np.array([column(run.totals, "cost") for run in runs])
        self.middle = [runs[place] for place in intervals.middle_runs(self.costs.mean(axis=1))]
        self.totals = np.mean([run.totals for run in self.middle], axis=0)

    def take_cheaper(self, runs: Sequence[Any]) -> None:
        """For hindsight: in each episode, the best schedule known is the cheapest one played."""
        own = len(EPISODE_FIGURES)
        for run in runs:
            is_cheaper = column(run.totals, "cost") < column(self.totals, "cost")
            is_cheaper &= column(run.totals, "forced") != 1
            self.totals[is_cheaper, :own] = run.totals[is_cheaper, :own]
            if is_cheaper.all():  # flow times are pooled, so only then can they be its own
                self.middle = [run]
        self.costs = column(self.totals, "cost")[None]

    def mean(self, name: str, per: str | None = None) -> float | None:
        mean = column(self.totals, name).mean() / (column(self.totals, per).mean() if per else 1)
        return None if np.isnan(mean) else float(mean)

    def over_runs(self, figure: Callable[[Any], Any]) -> Any:
        return np.mean([figure(run) for run in self.middle], axis=0).tolist()

    def count(self, name: str) -> int | None:
        """In how many episodes, of all runs, something happened that only an env has."""
        events = np.concatenate([column(run.totals, name) for run in self.runs])
        return None if np.isnan(events).all() else int(np.nansum(events))

    def cost_over(self, other: "Figures | None", name: str = "cost") -> float | None:
        divisor = other.mean(name) if other else None
        return (self.mean("cost") or 0.0) / divisor if divisor else None

    def ratio_interval(self) -> tuple[float, float] | None:
        if self.baseline is self:
            return (1.0, 1.0) if len(self.totals) > 1 else None
        return intervals.ratio_interval(self.costs, self.baseline.costs) if self.baseline else None


def column(totals: Any, name: str) -> Any:
    return totals[:, TOTALS.index(name)]


@dataclass(frozen=True)
class Row:
    """How one agent did in one case. If it failed, `error` says why and the figures are None.

    Attributes:
        case: its place in the result's `cases`.
        cost, flow_time, energy, restarts: means over episodes of episode totals.
        ratio: `cost` over that of the agent `baseline`.
        cost_interval, ratio_interval: 95% intervals, the second paired; None for one episode
            of a lone agent.
        over_bound, over_hindsight: `cost` over the lower bound, and over hindsight's cost.
        mean_flow_time, p99_flow_time, max_flow_time, mean_wait: of one job, in all episodes.
        overflowed_episodes, forced_episodes: of an agent that played in an env, how many episodes
            had more than `max_jobs` queued, and how many a rule had to finish.
        costs: each episode's cost.
        runs: all the runs of a group; None for a lone agent.
    """

    scenario: str
    agent: str
    sweep: Sweep
    case: int
    learned: bool = False
    error: str | None = None
    baseline: str | None = None

    cost: Amount | None = metric(lambda row: row.mean("cost"), "cost", plot="cost of an episode")
    cost_interval: Interval | None = metric(lambda row: intervals.mean_interval(row.costs))
    ratio: Amount | None = metric(
        lambda row: row.cost_over(row.baseline),
        "ratio",
        wording.ratio,
        plot="cost ratio to the baseline",
    )
    ratio_interval: Interval | None = metric(
        Figures.ratio_interval, "95% interval", wording.interval
    )
    over_bound: Amount | None = metric(
        lambda row: row.cost_over(row.reference, "bound"), "above optimal"
    )
    over_hindsight: Amount | None = metric(lambda row: row.cost_over(row.reference))
    flow_time: Amount | None = metric(lambda row: row.mean("flow_time"))
    mean_flow_time: Amount | None = metric(
        lambda row: row.mean("flow_time", "jobs"), "mean flow time", plot="mean flow time of a job"
    )
    p99_flow_time: Amount | None = metric(
        lambda row: row.over_runs(lambda run: run.p99_flow_time), "p99 flow time"
    )
    max_flow_time: Amount | None = metric(
        lambda row: row.over_runs(lambda run: column(run.totals, "longest").max()),
        "longest flow time",
        plot="longest flow time",
    )
    mean_wait: Amount | None = metric(lambda row: row.mean("wait", "jobs"), "mean wait")
    restarts: Amount | None = metric(
        lambda row: row.mean("restarts"),
        "restarts",
        "{:,.1f}".format,
        plot="restarts of an episode",
    )
    energy: Amount | None = metric(
        lambda row: row.mean("energy"), "energy", plot="energy of an episode"
    )
    overflowed_episodes: int | None = metric(lambda row: row.count("overflowed"))
    forced_episodes: int | None = metric(lambda row: row.count("forced"))

    costs: list[Amount] = field(default_factory=list, repr=False)
    flow_time_distribution: Distribution | None = field(default=None, repr=False)
    power_over_time: PowerCurve | None = field(default=None, repr=False)
    runs: list[Run] | None = field(default=None, repr=False)

    @property
    def label(self) -> str:
        """The agent's name, marked if it was learned, and if it is a group."""
        group = [counted(len(self.runs), "run")] if self.runs else []
        marks = ", ".join(["learned"] * self.learned + group)
        return f"{self.agent} ({marks})" if marks else self.agent

    @property
    def place(self) -> str:
        return f"on {wording.case(self.scenario, self.sweep)}"


def shown_metrics(rows: Sequence[Row], names: Any) -> list[str]:
    """The longest flow time is shown only on a real machine, where jobs can starve."""
    can_starve = any(row.mean_wait is not None for row in rows)
    return [name for name in names if can_starve or name != "max_flow_time"]
