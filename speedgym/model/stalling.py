"""Telling when an episode will never end, or would take absurdly many steps."""

import math

import numpy as np

from speedgym.compiled.decorators import kernel
from speedgym.model.calendar import BUDGET, PRICE, TIMES, VALUES
from speedgym.model.jobs import Jobs
from speedgym.model.machines import machine_of
from speedgym.model.problem import Problem
from speedgym.model.state import ALPHA, ATTAINED, WEIGHT, Clock
from speedgym.options.episode import EpisodeOptions
from speedgym.support.arrays import FloatArray

# Shares that sum to less, with no event due, are a stall.
LEAST_SHARE = 1e-9

# The default max_steps: these many steps, and any more for as long as the policy's average speed
# stays above the slowest rule's over SLOWNESS. It looks only at the past, so it leaks no size.
# On a real machine, the slowest rule runs one job on the slowest of all first points.
FREE_STEPS = 10_000
FREE_STEPS_PER_JOB = 10
SLOWNESS = 50

MOST_STEPS = 1e9
_ONE_PIECE = 2  # the width of a calendar in which nothing changes


@kernel
def first_review(clock: Clock) -> int:
    """The step after which `is_out_of_steps` must first be asked."""
    max_steps: int = clock.max_steps
    return max_steps or FREE_STEPS


@kernel
def is_out_of_steps(table: FloatArray, clock: Clock, calendar: FloatArray) -> bool:
    """Whether the episode has used up `max_steps`. If not, sets when to ask again."""
    if clock.max_steps:
        return True
    clock.next_review = clock.steps + FREE_STEPS // 10 + clock.arrived + calendar.shape[2]
    if clock.steps < FREE_STEPS + FREE_STEPS_PER_JOB * clock.arrived:
        return False
    work = 0.0
    for job in range(clock.arrived):
        work += table[ATTAINED, job]
    if clock.slowest_speed:
        excused = _longest_pause(calendar) + (clock.restart + clock.slot) * clock.arrived
        return bool((clock.busy_time - excused) * clock.slowest_speed > SLOWNESS * work)
    return bool(clock.busy_time * _slowest_speed(table, clock, calendar) > SLOWNESS * work)


@kernel
def _longest_pause(calendar: FloatArray) -> float:
    """For how long a job on a real machine may have to wait for a budget, or choose to."""
    longest = 0.0
    for track in BUDGET, PRICE:
        for time in calendar[track, TIMES]:
            longest = max(longest, time if time < math.inf else 0.0)
    return longest


@kernel
def _slowest_speed(table: FloatArray, clock: Clock, calendar: FloatArray) -> float:
    least_budget, highest_price = math.inf, 0.0
    for piece in range(calendar.shape[2]):
        least_budget = min(least_budget, calendar[BUDGET, VALUES, piece])
        highest_price = max(highest_price, calendar[PRICE, VALUES, piece])
    least_weight, highest_alpha, least_alpha = 1.0, 1.0, math.inf
    for job in range(clock.arrived):
        least_weight = min(least_weight, table[WEIGHT, job])
        highest_alpha = max(highest_alpha, table[ALPHA, job])
        least_alpha = min(least_alpha, table[ALPHA, job])
    # No built-in rule spends less than this on a queue.
    thrift = min(least_budget, least_weight / (highest_price * max(1.0, highest_alpha - 1)))
    return float(min(thrift ** (1 / least_alpha), thrift ** (1 / highest_alpha)))


def check_step_count(jobs: Jobs, problem: Problem, options: EpisodeOptions) -> None:
    """Raise if these settings cut the episode into more steps than could ever be played."""
    ticks = options.ticks()
    if options.slot:
        ticks = {"slot": options.slot}
    elif problem.calendar.shape[2] > _ONE_PIECE:
        for name, track in ("power_budget", BUDGET), ("energy_weight", PRICE):
            if (period := float(problem.calendar[track, TIMES, -1])) < math.inf:
                ticks[f"the period of {name}"] = period
    for name, tick in ticks.items():
        steps = machine_of(jobs).least_busy_time(jobs, problem) / tick
        if steps > MOST_STEPS:
            raise ValueError(
                f"{name} is {tick:g}, so these jobs would take over {steps:.0e} steps; "
                f"make {name} longer."
            )
        if tick < 1e3 * np.spacing(latest := float(jobs.arrival.max())):
            raise ValueError(
                f"{name} is {tick:g}, too short to tell from rounding at time {latest:g}; "
                f"make {name} longer, or shift the arrivals to start at 0."
            )
