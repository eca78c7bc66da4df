"""A what-if's figures. A new one is a line of `Row`; the table, CSV, JSON and page follow."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from speedgym.bench.result import Amount, Signed
from speedgym.bench.tables import metric
from speedgym.bench.wording import amount, money, unit_for
from speedgym.logs.trace import Recorded
from speedgym.model.jobs import Jobs
from speedgym.support.arrays import FloatArray

RECORDED = "recorded"
SHORTEST_RUN = 10.0  # seconds, for the bounded slowdown


@dataclass(frozen=True)
class Figures:
    """What a row is computed from: a schedule's jobs, and the `accounts` of its power.

    `recorded` has every field that the log gave of those jobs.
    """

    jobs: Jobs
    recorded: Recorded
    flow_time: FloatArray
    wait: FloatArray
    restarts: int
    accounts: dict[str, float]

    def slowdown(self) -> Any:
        return np.maximum(self.flow_time / np.maximum(self.jobs.size, SHORTEST_RUN), 1)


def _time(compute: Any, heading: str) -> Any:
    return metric(lambda row: float(compute(row)), heading, amount, unit_for)


def _account(name: str, *how: Any) -> Any:
    return metric(lambda row: row.accounts.get(name), *how)


@dataclass(frozen=True)
class Row:
    """What was recorded, or one agent with or without one cap.

    Times are in seconds, and a figure that lacks its input is None.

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
    mean_wait: Amount | None = _time(lambda row: row.wait.mean(), "mean wait")
    mean_flow_time: Amount | None = _time(lambda row: row.flow_time.mean(), "mean flow")
    p99_flow_time: Amount | None = _time(lambda row: np.quantile(row.flow_time, 0.99), "p99 flow")
    max_flow_time: Amount | None = _time(lambda row: row.flow_time.max(), "longest flow")
    mean_bounded_slowdown: Amount | None = metric(
        lambda row: float(row.slowdown().mean()), "bounded slowdown", amount
    )
    restarts: int | None = metric(lambda row: row.restarts, "restarts", "{:,}".format)
    kwh: Amount | None = _account("kwh", "kWh", lambda kwh: amount(kwh, 4))
    bill: Signed | None = _account("bill", "bill", money)
    co2_kg: Amount | None = _account("co2_kg", "CO2 (kg)", lambda kg: amount(kg, 4))
    hours_over_cap: Amount | None = _account("hours_over_cap", "hours over cap", amount)
    wait_by_width: list[Amount] = field(default_factory=list)
    week_power: list[Amount] = field(default_factory=list)
    error: str | None = None

    @property
    def place(self) -> str:
        return f"under the cap {self.cap}" if self.cap else "without a cap"
