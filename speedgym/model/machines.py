"""The two machines, IDEAL and REAL. Whatever differs between them, each answers for itself.

A higher layer keeps what it adds to them in a dict by machine: an env, a search, a learner.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from speedgym.compiled.decorators import allocating_kernel, kernel
from speedgym.model import state
from speedgym.model.calendar import BUDGET, FORECASTS_SHAPE, TIMES, VALUES, look_ahead
from speedgym.model.curve import MOST_POINTS, OFF, POWER, PROCESSORS, SPEED, Curves
from speedgym.model.jobs import Jobs
from speedgym.model.points import ALLOCATION_ROWS, MachineState, fastest_within
from speedgym.model.problem import Problem
from speedgym.model.rounding import SLACK
from speedgym.support import checks
from speedgym.support.arrays import FloatArray, IntArray
from speedgym.support.registration import CLUSTER, SHARES

JobIds = Callable[[], Sequence[str]]  # called only for a message

_NOT_GIVEN = np.zeros(0)
_NOT_GIVEN.setflags(write=False)  # as the arrays of Jobs are, so that `_install` compiles once


class Machine:
    """The paper's: a job runs on any power k at speed k ** (1 / alpha), and changes it for free.

    Attributes:
        name, jobs: what messages call it, and its jobs.
        settings: the fields of a `Problem` that only it reads.
        job_results: the fields of an `Outcome` that only it has, with a value for each job.
        may_not_fit: whether `require_fit` depends on the jobs, and so on the episode.
        stall, slow: what its policies do when they stall, and when they run out of steps.
    """

    name, jobs, env_id = "the ideal machine", "jobs without curves", SHARES
    table_rows, queue_rows, allocation_rows = state.TABLE_ROWS, state.JOB_ROWS, 2
    settings: tuple[str, ...] = ("alpha",)
    job_results: tuple[str, ...] = ()
    may_not_fit = False
    stall = (
        "its shares sum to less than 1e-09 of the budget, and no event is due. Give some job "
        "power, or return (shares, hold); if so little power is right at this energy_weight, "
        "lower power_budget"
    )
    slow = "It may have stalled by giving almost no power"

    def __repr__(self) -> str:
        return f"<{self.name}>"

    def __reduce__(self) -> str:
        return "IDEAL"

    def require_fit(self, jobs: Jobs, problem: Problem, ids: JobIds | None = None) -> None:
        """Raise unless the jobs can finish under the problem."""
        if setting := problem.machine_setting:
            raise ValueError(
                f"{setting} is for jobs with curves, and these have none. Leave it out, or give "
                "Jobs(..., curve=...), a scenario such as elastic, or a log with --rigid."
            )

    def most_points(self, episodes: Sequence[Jobs], given: int | None) -> int:
        """How many points of each job's curve an env shows."""
        if given is not None:
            raise ValueError(
                "max_points is for jobs with curves, and these have none; leave it out."
            )
        return 0

    def least_busy_time(self, jobs: Jobs, problem: Problem) -> float:
        """A floor under the time for which any policy has jobs queued."""
        budget = problem.calendar[BUDGET, VALUES].max()
        return float((jobs.size / budget ** (1 / jobs.alphas(problem.alpha))).max())

    def install(
        self, table: FloatArray, clocks: state.Clocks, index: int, jobs: Jobs, problem: Problem
    ) -> MachineState | None:
        """After `dynamics.start` on clocks[index]: load the rest, and give what kernels take."""
        return None


class RealMachine(Machine):
    """A job runs at the points of its curve, on whole processors, and restarts to change them."""

    name, jobs, env_id = "a real machine", "jobs with curves", CLUSTER
    table_rows = queue_rows = state.MACHINE_ROWS
    allocation_rows = ALLOCATION_ROWS
    settings = "processors", "restart"
    job_results = "wait", "restarts"
    may_not_fit = True
    stall = (
        "no job's share is enough for a point of its curve, and no event is due. Return "
        "speedgym.round_to_curves(queue, shares), or (shares, hold)"
    )
    slow = (
        "It may run nothing, or restart a job at every event, as most rules do where the budget "
        "changes faster than a restart takes"
    )

    def __reduce__(self) -> str:
        return "REAL"

    def require_fit(self, jobs: Jobs, problem: Problem, ids: JobIds | None = None) -> None:
        curves, power = jobs.curves(), lasting_budget(problem.calendar) * SLACK
        job = _first_unfit(curves.points, curves.kind, power, problem.processors or math.inf)
        if job < len(jobs):
            hint = " In a log, --shrink or --throttle does that." if ids else ""
            name = ids()[job] if ids else job
            raise ValueError(f"job {name} can never run: {_obstacle(curves, job, problem)}{hint}")

    def most_points(self, episodes: Sequence[Jobs], given: int | None) -> int:
        if given is None:
            return max(jobs.curves().most_points for jobs in episodes)
        return checks.whole_number("max_points", given, most=MOST_POINTS)

    def least_busy_time(self, jobs: Jobs, problem: Problem) -> float:
        curves = jobs.curves()
        return float((jobs.size / curves.points[:, SPEED].max(axis=1)[curves.kind]).max())

    def install(
        self, table: FloatArray, clocks: state.Clocks, index: int, jobs: Jobs, problem: Problem
    ) -> MachineState:
        curves, forecasts = jobs.curves(), np.empty(FORECASTS_SHAPE)
        width = _NOT_GIVEN if jobs.width is None else jobs.width
        estimate = _NOT_GIVEN if jobs.estimate is None else jobs.estimate
        per_job = curves.points, curves.kind, width, estimate
        limits = float(problem.processors or math.inf), problem.restart
        forecast = problem.forecast is not None, problem.forecast_interval
        _install(table, clocks, index, *per_job, *limits, *forecast, problem.calendar, forecasts)
        return MachineState(curves.points, forecasts)


IDEAL, REAL = Machine(), RealMachine()


def machine_of(holder: Any) -> Machine:
    """That of `Jobs`, of a `Queue` or of a `Scenario`."""
    return REAL if holder.has_curves else IDEAL


@allocating_kernel
def lasting_budget(calendar: FloatArray) -> float:
    """The highest budget that is sure to come again."""
    if calendar[BUDGET, TIMES, -1] == math.inf:
        return float(calendar[BUDGET, VALUES, -1])
    return float(calendar[BUDGET, VALUES].max())


@kernel
def _first_unfit(curves: FloatArray, kind: IntArray, power: float, processors: float) -> int:
    for job in range(len(kind)):
        if fastest_within(curves[kind[job]], power, processors) == OFF:
            return job
    return len(kind)


def _obstacle(curves: Curves, job: int, problem: Problem) -> str:
    curve, processors = curves[job], problem.processors or math.inf
    if (narrowest := curve.processors.min()) > processors:
        return (
            f"it needs {narrowest:.0f} processors, and the machine has {processors}. "
            "Raise processors, or give the job a narrower point."
        )
    needed, budget = (
        curve.power[curve.processors <= processors][0],
        lasting_budget(problem.calendar),
    )
    is_passing = needed <= problem.calendar[BUDGET, VALUES].max()
    which = "the last budget, which holds for ever," if is_passing else "the highest budget"
    return (
        f"it needs a power of {needed:.10g}, and {which} is {budget:.10g}. Raise power_budget"
        f"{', give it a period' if is_passing else ''}, or give the job a point on less power."
    )


@kernel
def _install(
    table: FloatArray,
    clocks: state.Clocks,
    index: int,
    curves: FloatArray,
    kind: IntArray,
    width: FloatArray,
    estimate: FloatArray,
    processors: float,
    restart: float,
    has_forecast: bool,
    forecast_step: float,
    calendar: FloatArray,
    forecasts: FloatArray,
) -> None:
    clock: state.Clock = clocks[index]
    clock.processors, clock.restart, clock.slowest_speed = processors, restart, math.inf
    clock.has_forecast, clock.forecast_step = has_forecast, forecast_step
    for row in range(state.TABLE_ROWS, state.MACHINE_ROWS):
        table[row, : clock.count] = -1.0 if row == state.START else 0.0
    for column in range(clock.count):
        job = int(table[state.INDEX, column])
        curve = curves[kind[job]]
        table[state.KIND, column], table[state.LEAST_POWER, column] = kind[job], curve[POWER, 1]
        table[state.ASKED, column] = width[job] if len(width) else curve[PROCESSORS, 1]
        table[state.ESTIMATE, column] = estimate[job] if len(estimate) else 0.0
        clock.slowest_speed = min(clock.slowest_speed, curve[SPEED, 1])
    clock.forecasts_expire = 0.0
    look_ahead(clock, calendar, forecasts)
