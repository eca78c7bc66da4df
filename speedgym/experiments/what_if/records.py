"""What a what-if stores. Times are in seconds, and a figure that lacks its input is None."""

from dataclasses import dataclass, field

from speedgym.bench.results.storage import ADDED, Signed

RECORDED = "recorded"


@dataclass(frozen=True)
class Row:
    """What was recorded, or one agent with or without one cap.

    Attributes:
        mean_wait: a job's flow time less the time that it spent working.
        mean_bounded_slowdown: flow time over run time, which is at least 10 s; and at least 1.
        hours_over_cap: over its own cap; for a row without one, over the first.
        wait_by_width: the mean wait in each of the result's `widths`.
        week_power: the mean draw in each span of the result's `week`, as a part of the full draw.
        error: why the agent failed, in which case it has no figures.
    """

    agent: str
    capped: bool
    cap: str | None = None
    mean_wait: float | None = None
    mean_flow_time: float | None = None
    p99_flow_time: float | None = None
    max_flow_time: float | None = None
    mean_bounded_slowdown: float | None = None
    restarts: int | None = None
    kwh: float | None = None
    bill: Signed | None = None
    co2_kg: float | None = None
    hours_over_cap: float | None = None
    wait_by_width: list[float] = field(default_factory=list)
    week_power: list[float] = field(default_factory=list)
    error: str | None = None


@dataclass(frozen=True)
class Widths:
    """The jobs on `least` to `most` processors."""

    least: int
    most: int
    jobs: int


@dataclass(frozen=True)
class Week:
    """The week that is drawn, in equal spans.

    Attributes:
        midnights: when each day begins, in spans; `days` are their names, by the log's clock.
        caps: for each cap, its mean in each span, as a part of the full draw.
    """

    title: str
    midnights: list[float]
    days: list[str]
    caps: dict[str, list[float]]
    price: list[Signed] | None
    carbon: list[float] | None


@dataclass(frozen=True)
class WhatIfRecord:
    """
    Attributes:
        answer: in a few sentences.
        results: the rows of the table.
        span: from the first arrival to the last completion in any row. All are counted over it.
        easy_over_recorded: the mean flow time of `easy` without a cap, over that recorded.
        currency: that of the bill, if the price named one.
        command: the one that gave it, if one did.
        partial: whether Ctrl-C ended the run before every row was finished.
    """

    answer: list[str]
    results: list[Row]
    assumptions: list[str]
    log: str
    jobs: int
    processors: int
    watts: float | None
    idle_watts: float
    span: float
    easy_over_recorded: float | None
    currency: str
    widths: list[Widths]
    week: Week
    versions: dict[str, str]
    command: str | None = None
    partial: bool | None = field(default=False, metadata=ADDED)

    @property
    def caps(self) -> list[str]:
        return list(self.week.caps)

    @property
    def failures(self) -> list[Row]:
        return [row for row in self.results if row.error is not None]

    def row(self, agent: str, cap: str | None = None) -> Row:
        """The agent's, under that cap or under none."""
        for row in self.results:
            if (row.agent, row.cap) == (agent, cap):
                return row
        raise ValueError(f"no row is of agent {agent!r} and cap {cap!r}; see .results.")
