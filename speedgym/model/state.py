"""The state of an episode: a table of jobs and a clock.

The table has a column for each job, and the columns lie in three runs:

    finished | queued, oldest first | yet to arrive, in arrival order
             ^ clock.first          ^ clock.arrived

So an arrival moves nothing, and a completion moves only the jobs that are older.
"""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from speedgym.compiled.decorators import inline_kernel
from speedgym.options.episode import EpisodeOptions
from speedgym.support import checks

# Rows that travel with their job. MEMO starts at -1, and is a rule's to write.
REMAINING, ATTAINED, ARRIVAL, ALPHA, WEIGHT, INDEX, ENERGY, MEMO = range(8)
JOB_ROWS = 8
# This row stays in arrival order, for the arrival rate.
ARRIVAL_LOG = 8
# For each number of running jobs, the power that they last got equally, and the speed it gave.
EQUAL_POWER, EQUAL_SPEED = 9, 10
TABLE_ROWS = 11
# A real machine's rows, which travel too: the job's curve, and the power of its first point; the
# processors that it holds, the power that it draws and what is left of its restart; the width and
# the run time that its user stated; when it first ran, or -1; the time that it has spent working;
# and how often it has restarted.
KIND, LEAST_POWER, HELD, DRAWN, RESTARTING = range(11, 16)
ASKED, ESTIMATE, START, WORKING, RESTARTS = range(16, 21)
MACHINE_ROWS = 21
# A finished job keeps its results in the rows that it no longer needs.
COMPLETION, FLOW_TIME = REMAINING, MEMO

CLOCK = np.dtype(
    [
        # The time is epoch + offset: the last arrival or change, and the time since. Kept apart,
        # short steps lose no digits late in a long trace.
        ("epoch", "f8"),
        ("offset", "f8"),
        ("first", "i8"),
        ("arrived", "i8"),
        ("count", "i8"),
        ("power_budget", "f8"),
        ("energy_weight", "f8"),
        ("next_power_budget", "f8"),
        ("next_energy_weight", "f8"),
        ("change_at", "f8"),
        ("time_to_change", "f8"),
        ("arrival_rate", "f8"),
        # Settings. A slot of 0 is none, and max_steps of 0 is the default of `stalling`.
        ("slot", "f8"),
        ("max_hold", "f8"),
        ("max_jobs", "i8"),
        ("max_steps", "i8"),
        # Totals. Cost runs up in `accrued_cost` until `collect_cost` moves it to `cost`.
        ("accrued_cost", "f8"),
        ("cost", "f8"),
        ("flow_time", "f8"),
        ("energy", "f8"),
        ("busy_time", "f8"),
        ("steps", "i8"),
        ("next_review", "i8"),
        # The latest step: its length, the sum of its shares, the power that a share of 1 stood
        # for, the columns that ran, how many of them finished, and the place of one that did.
        ("duration", "f8"),
        ("spent", "f8"),
        ("power_per_share", "f8"),
        ("last_first", "i8"),
        ("last_running", "i8"),
        ("finished", "i8"),
        ("finished_place", "i8"),
        ("overflowed", "?"),
        # What lets a step skip rows; false is always safe. With totals_only, nobody reads
        # INDEX, ENERGY, MEMO or a finished job's results, so they are not kept.
        ("has_one_alpha", "?"),
        ("has_unit_weights", "?"),
        ("totals_only", "?"),
        ("one_alpha", "f8"),
        # Of a real machine alone. Its slowest speed is that of any job's first point.
        ("processors", "f8"),
        ("restart", "f8"),
        ("forecast_step", "f8"),
        ("forecasts_expire", "f8"),
        ("slowest_speed", "f8"),
        ("has_forecast", "?"),
    ],
    align=True,
)
Clock: TypeAlias = Any  # one record of CLOCK
Clocks: TypeAlias = NDArray[np.void]

# What a step can come to.
RUNNING, FINISHED, STALLED, OUT_OF_STEPS = range(4)

NO_LIMIT = 2**62


def new_clocks(
    count: int, options: EpisodeOptions, max_steps: int | None = None, max_jobs: int | None = None
) -> Clocks:
    """Clocks that hold these settings, ready for `dynamics.start`."""
    clocks = np.zeros(count, CLOCK)
    clocks["max_hold"], clocks["max_jobs"] = math.inf, max_jobs or NO_LIMIT
    if max_steps is not None:
        clocks["max_steps"] = checks.whole_number("max_steps", max_steps, most=NO_LIMIT)
    for name, tick in options.ticks().items():
        clocks[name] = tick
    return clocks


@inline_kernel
def visible_count(clock: Clock) -> int:
    """How many queued jobs can be given power: the oldest `max_jobs`."""
    queued: int = clock.arrived - clock.first
    return min(queued, clock.max_jobs)


@inline_kernel
def time_since(clock: Clock, moment: Any) -> Any:
    """How long ago `moment` was. It takes a number or `Lanes`."""
    return (clock.epoch - moment) + clock.offset


@inline_kernel
def stop_by(clock: Clock, moment: float) -> float:
    """Let the next step end no later than `moment`. Returns the time until then."""
    clock.max_hold = -time_since(clock, moment)
    return float(clock.max_hold)
