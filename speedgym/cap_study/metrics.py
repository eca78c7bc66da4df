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

RECORDED, CALIBRATED = "recorded", "calibrated"
OVERLOAD = "The work cannot be done"  # how the `error` of such a row begins
Ends = tuple[Signed, Signed]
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


def _account(name: str = "", *how: Any) -> Any:
    """With no name, it is set once all replays are in."""
    return metric(lambda row: row.accounts.get(name), *how)


def spoken_interval(ends: Any, form: str = "[{}, {}] {}", around: float = 0) -> str:
    """In the unit of the figure that it is `around`, to the larger end's second digit."""
    unit, size = unit_for(abs(around) or max(map(abs, ends)))
    decimals = len(amount(max(map(abs, ends)) / size, 2).partition(".")[2])
    return form.format(
        *(f"{round(end / size, decimals) + 0.0:,.{decimals}f}" for end in ends), unit
    )


@dataclass(frozen=True)
class Row:
    """What was recorded, or one agent with or without one cap.

    Figures are means over the replays, times are in seconds, and one that lacks its input is None.

    Attributes:
        mean_wait: a job's flow time less the time that it spent working.
        mean_bounded_slowdown: flow time over run time, which is at least 10 s; and at least 1.
        hours_over_cap: over its own cap; for a row without one, over the first.
        unfit_jobs, overrunning_jobs: those that ran over the cap as no gap held them, or overran.
        wait_by_width, wait_by_period: the mean in each of the result's `widths` and `periods`.
        week_power: the first replay's draw in each span of the `week`, as a part of the full draw.
        error: why it has no figures.
    """

    agent: str
    capped: bool
    cap: str | None = None
    mean_wait: Amount | None = _time(lambda row: row.wait.mean(), "mean wait")
    mean_flow_time: Amount | None = _time(lambda row: row.flow_time.mean(), "mean flow")
    extra_flow_time: Signed | None = _account("", "ends later", amount, unit_for)
    extra_flow_time_interval: Ends | None = _account("", "90% interval", spoken_interval)
    extra_wait: Signed | None = _account()
    extra_wait_interval: Ends | None = _account()
    p99_flow_time: Amount | None = _time(lambda row: np.quantile(row.flow_time, 0.99), "p99 flow")
    max_flow_time: Amount | None = _time(lambda row: row.flow_time.max(), "longest flow")
    mean_bounded_slowdown: Amount | None = metric(
        lambda row: float(row.slowdown().mean()), "bounded slowdown", amount
    )
    restarts: int | None = metric(lambda row: row.restarts, "restarts", "{:,}".format)
    at_cap: str | None = _account("", "at the cap", str)
    kwh: Amount | None = _account("kwh", "kWh", lambda kwh: amount(kwh, 4))
    bill: Signed | None = _account("bill", "bill", money)
    co2_kg: Amount | None = _account("co2_kg", "CO2 (kg)", lambda kg: amount(kg, 4))
    hours_over_cap: Amount | None = _account("hours_over_cap", "hours over cap", amount)
    peak_kw: Amount | None = _account("peak_kw", "peak (kW)", amount)
    demand_charge: Amount | None = _account("demand_charge", "demand charge", money)
    unfit_jobs: Amount | None = _account("unfit_jobs")
    overrunning_jobs: Amount | None = _account("overrunning_jobs")
    extra_kwh: Signed | None = _account()
    extra_kwh_interval: Ends | None = _account()
    extra_bill: Signed | None = _account()
    extra_bill_interval: Ends | None = _account()
    extra_co2_kg: Signed | None = _account()
    extra_co2_kg_interval: Ends | None = _account()
    wait_by_period: list[Amount] = field(default_factory=list)
    wait_by_width: list[Amount] = field(default_factory=list)
    week_power: list[Amount] = field(default_factory=list)
    error: str | None = None

    @property
    def place(self) -> str:
        return f"under the cap {self.cap}" if self.cap else "without a cap"


def mean_row(agent: str, cap: str | None, replays: list[Any], **more: Any) -> Row:
    names = [name for name, value in replays[0].items() if value is not None]
    means = {name: np.mean([own[name] for own in replays], axis=0).tolist() for name in names}
    means |= {"restarts": round(means["restarts"]), "week_power": replays[0]["week_power"]}
    return Row(agent, cap is not None, cap, **means | more)
