"""One moment of an episode, as a frame shows it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from speedgym.model import state
from speedgym.model.recording import Trajectory
from speedgym.support.arrays import BoolArray, FloatArray

_BAR_WIDTH = 20
_MOST_LINES = 20


@dataclass(frozen=True)
class Snapshot:
    """The queued jobs, oldest first, with the work that each has left and its power.

    The last three fields are for a real machine: a line on its processors, and for each job, the
    processors that it holds and whether it is restarting.
    """

    time: float
    cost: float
    power_budget: float
    total_power: float
    remaining: FloatArray
    power: FloatArray
    machine_line: str = ""
    processors: Sequence[float] = ()
    is_restarting: Sequence[bool] = ()

    def on_machine(self, held: FloatArray, total: float, is_restarting: BoolArray) -> "Snapshot":
        limit = f" of {total:,.0f}" if total < math.inf else ""
        line = f"processors {held.sum():,.0f}{limit}, {is_restarting.sum()} restarting"
        jobs = {"processors": held.tolist(), "is_restarting": is_restarting.tolist()}
        return replace(self, machine_line=line, **jobs)

    @property
    def headline(self) -> str:
        return f"time {_short(self.time)}   queued {len(self.remaining)}   cost {_short(self.cost)}"

    def as_text(self) -> str:
        lines = [
            self.headline,
            f"power {_bar(self.total_power, self.power_budget)} "
            f"{self.total_power:.3g} of {self.power_budget:.3g}",
            *filter(None, [self.machine_line]),
            f"{'job':>5} {'remaining work':<{_BAR_WIDTH + 10}} power",
        ]
        largest = self.remaining.max(initial=0)
        for place, work, power in zip(range(_MOST_LINES), self.remaining, self.power, strict=False):
            lines.append(
                f"{place + 1:>5} {_bar(work, largest)} {work:<9.3g} "
                f"{_bar(power, self.power_budget)} {power:.3g}{self._held(place)}"
            )
        if len(self.remaining) > _MOST_LINES:
            lines.append(f"      and {len(self.remaining) - _MOST_LINES} newer")
        return "\n".join(lines) + "\n"

    def _held(self, job: int) -> str:
        if not (self.processors and self.processors[job]):
            return ""
        return f" on {self.processors[job]:,.0f}{', restarting' * self.is_restarting[job]}"


def _short(value: float) -> str:
    return f"{value:,.0f}" if 1e3 <= value < 1e8 else f"{value:.4g}"


def _bar(value: float, full: float) -> str:
    return ("#" * round(_BAR_WIDTH * value / full) if full else "").ljust(_BAR_WIDTH, ".")


def after_step(table: FloatArray, clock: state.Clock, powers: FloatArray) -> Snapshot:
    """The present queue, with the powers and the budget of the step that led to it."""
    queue = table[:, clock["first"] : clock["arrived"]]
    if len(table) == state.MACHINE_ROWS:
        return _of_machine(queue.copy(), clock)
    # The step's jobs, put back in the order in which they ran: some have finished since.
    ran = table[:, clock["last_first"] : clock["last_first"] + clock["last_running"]]
    ran = ran[:, np.lexsort((ran[state.INDEX], ran[state.ARRIVAL]))]
    power = np.zeros(clock["count"])
    if queue.size:
        power[ran[state.INDEX].astype(np.int64)] = powers[: ran.shape[1]]
    # A share of 1 stood for the budget, unless the shares were scaled down to fill it.
    budget = max(clock["power_per_share"], power.sum()) or clock["power_budget"]
    return Snapshot(
        time=float(clock["epoch"] + clock["offset"]),
        cost=float(clock["cost"]),
        power_budget=float(budget),
        total_power=float(power.sum()),
        remaining=queue[state.REMAINING].copy(),
        power=power[queue[state.INDEX].astype(np.int64)],
    )


def _of_machine(queue: FloatArray, clock: state.Clock) -> Snapshot:
    time, power = float(clock["epoch"] + clock["offset"]), queue[state.DRAWN]
    budget = clock["power_per_share"] * clock["spent"] * power.any() or clock["power_budget"]
    totals = float(clock["cost"]), float(budget), float(power.sum())
    held = queue[state.HELD], float(clock["processors"]), queue[state.RESTARTING] > 0
    return Snapshot(time, *totals, queue[state.REMAINING], power).on_machine(*held)


def at_time(trajectory: Trajectory, time: float, power_budget: float) -> Snapshot:
    """A recorded episode at any moment, between decisions too."""
    step = int(np.searchsorted(trajectory.time, time, side="right")) - 1
    costs = np.append(trajectory.cost, trajectory.outcome.cost)
    elapsed = time - trajectory.time[step]
    if step < 0 or elapsed >= trajectory.duration[step]:
        snapshot = Snapshot(time, costs[step + 1], power_budget, 0.0, np.zeros(0), np.zeros(0))
        return _with_machine(snapshot, trajectory, np.zeros(0), np.zeros(0))
    queue, power = trajectory.queue(step), trajectory.power(step)
    held = delay = np.zeros(len(queue))
    if queue.has_curves:
        held, delay = trajectory.processors(step), trajectory.restarting(step)
    remaining = np.maximum(queue.remaining - trajectory.speed(step) * (elapsed - delay).clip(0), 0)
    power, held = (remaining > 0) * np.array([power, held])  # in a slot, a job may be done early
    cost = np.interp(elapsed, [0, trajectory.duration[step]], costs[step : step + 2])
    snapshot = Snapshot(time, float(cost), queue.power_budget, float(power.sum()), remaining, power)
    return _with_machine(snapshot, trajectory, held, delay - elapsed)


def _with_machine(
    snapshot: Snapshot, trajectory: Trajectory, held: FloatArray, delay: FloatArray
) -> Snapshot:
    if trajectory.machine is None:
        return snapshot
    return snapshot.on_machine(held, float(trajectory.clocks["processors"][0]), delay > 0)
