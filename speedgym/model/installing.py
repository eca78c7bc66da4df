"""Whether jobs and a problem go together, and loading what a real machine adds to an episode."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from speedgym.compiled.decorators import allocating_kernel, kernel
from speedgym.model import state
from speedgym.model.calendar import BUDGET, TIMES, VALUES
from speedgym.model.curve import OFF, POWER, PROCESSORS, SPEED, Curves
from speedgym.model.forecast import look_ahead
from speedgym.model.jobs import Jobs
from speedgym.model.machine import fastest_within
from speedgym.model.problem import Problem
from speedgym.model.rounding import SLACK
from speedgym.support.arrays import FloatArray, IntArray

_NOT_GIVEN = np.zeros(0)
_NOT_GIVEN.setflags(write=False)  # as the arrays of Jobs are, so that `_install` compiles once


def require_fit(
    jobs: Jobs, problem: Problem, ids: Callable[[], Sequence[str]] | None = None
) -> None:
    """Raise for a machine's settings without curves, and for a job that could never finish."""
    if jobs.curve is None:
        if setting := problem.machine_setting:
            raise ValueError(
                f"{setting} is for jobs with curves, and these have none. Leave it out, or give "
                "Jobs(..., curve=...), a scenario such as elastic, or a log with --rigid."
            )
        return
    curves, budget = jobs.curve, lasting_budget(problem.calendar)
    job = _first_unfit(curves.points, curves.kind, budget * SLACK, problem.processors or math.inf)
    if job < len(jobs):
        name, hint = (
            (ids()[job], " In a log, --shrink or --throttle does that.") if ids else (job, "")
        )
        raise ValueError(f"job {name} can never run: {_obstacle(curves, job, problem)}{hint}")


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


def install(
    table: FloatArray,
    clocks: state.Clocks,
    index: int,
    forecasts: FloatArray,
    jobs: Jobs,
    problem: Problem,
) -> None:
    """After `dynamics.start` on clocks[index], for jobs with curves."""
    assert jobs.curve is not None
    width = _NOT_GIVEN if jobs.width is None else jobs.width
    estimate = _NOT_GIVEN if jobs.estimate is None else jobs.estimate
    per_job = jobs.curve.points, jobs.curve.kind, width, estimate
    limits = float(problem.processors or math.inf), problem.restart
    told = problem.forecast is not None, problem.forecast_interval
    _install(table, clocks, index, *per_job, *limits, *told, problem.calendar, forecasts)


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
