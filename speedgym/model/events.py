"""What happens between two steps: jobs leave and arrive, and budget and price change."""

import math

import numpy as np

from speedgym.compiled.decorators import inline_kernel, kernel
from speedgym.compiled.intrinsics import blocks, short_range
from speedgym.compiled.simd import WIDTH, columns, load, store
from speedgym.model.calendar import SAME_MOMENT, levels_at
from speedgym.model.state import (
    ALPHA,
    ARRIVAL,
    ARRIVAL_LOG,
    ATTAINED,
    COMPLETION,
    ENERGY,
    FLOW_TIME,
    HELD,
    INDEX,
    JOB_ROWS,
    MEMO,
    REMAINING,
    RESTARTS,
    START,
    TABLE_ROWS,
    WEIGHT,
    WORKING,
    Clock,
    time_since,
)
from speedgym.support.arrays import FloatArray

RATE_WINDOW = 16


@inline_kernel
def retire(table: FloatArray, clock: Clock) -> None:
    """Move the step's finished jobs to the front of the queue, and the queue's start past them."""
    running = columns(table, clock.first, clock.last_running)
    if clock.finished == 1:
        _move_to_front(running, clock, clock.finished_place)
    else:
        _gather_finished(running)
    if not clock.totals_only:
        for job in range(clock.finished):
            running[FLOW_TIME, job] = time_since(clock, running[ARRIVAL, job])
            running[COMPLETION, job] = clock.epoch + clock.offset
    clock.first += clock.finished


@inline_kernel
def _move_to_front(running: FloatArray, clock: Clock, job: int) -> None:
    """Rotate the rows that anyone will read, and in which the jobs differ."""
    _rotate(running[REMAINING], job)
    _rotate(running[ATTAINED], job)
    _rotate(running[ARRIVAL], job)
    if not clock.has_one_alpha:
        _rotate(running[ALPHA], job)
    if not clock.has_unit_weights:
        _rotate(running[WEIGHT], job)
    if not clock.totals_only:
        _rotate(running[INDEX], job)
        _rotate(running[ENERGY], job)
        _rotate(running[MEMO], job)
    for row in short_range(TABLE_ROWS, len(running), 1):
        _rotate(running[row], job)


@inline_kernel
def _rotate(row: FloatArray, job: int) -> None:
    older, shifted, own = columns(row, 0, job), columns(row, 1, job), row[job]
    last = (job - 1) // WIDTH * WIDTH
    for back in blocks(job):
        store(shifted, last - back, load(older, last - back, 0.0))
    row[0] = own


@kernel
def _gather_finished(running: FloatArray) -> None:
    """Swap any number of finished jobs to the front in one pass, keeping the others in order."""
    place = running.shape[1] - 1
    for job in range(place, -1, -1):
        if running[REMAINING, job] > 0:
            for row in range(len(running)):
                if not JOB_ROWS <= row < TABLE_ROWS:
                    running[row, job], running[row, place] = running[row, place], running[row, job]
            place -= 1


@inline_kernel
def requeue(queue: FloatArray, job: int) -> None:
    """Kill a job on a real machine. It is as if it had never run, but for its energy."""
    queue[REMAINING, job] += queue[ATTAINED, job]
    queue[ATTAINED, job] = queue[WORKING, job] = queue[HELD, job] = 0.0
    queue[START, job], queue[RESTARTS, job] = -1.0, queue[RESTARTS, job] + 1


@inline_kernel
def next_arrival(table: FloatArray, clock: Clock) -> float:
    return float(table[ARRIVAL, clock.arrived]) if clock.arrived < clock.count else math.inf


@inline_kernel
def begin_decision(table: FloatArray, clock: Clock, calendar: FloatArray) -> None:
    """Skip idle time, let in the jobs that have arrived, and update what a policy sees."""
    if clock.first == clock.arrived:
        arrival = next_arrival(table, clock)
        if clock.slot:
            arrival = np.ceil(arrival / SAME_MOMENT / clock.slot) * clock.slot
        if arrival > clock.epoch:
            clock.epoch, clock.offset = arrival, 0.0
    _admit(table, clock)
    if clock.epoch * SAME_MOMENT >= clock.change_at:
        _read_calendar(clock, calendar)
    is_due = clock.change_at < math.inf
    clock.time_to_change = -time_since(clock, clock.change_at) if is_due else 0.0
    recent = min(clock.arrived, RATE_WINDOW)
    window = time_since(clock, table[ARRIVAL_LOG, clock.arrived - recent])
    clock.arrival_rate = recent / window if window > 0 else 0.0


@inline_kernel
def _admit(table: FloatArray, clock: Clock) -> None:
    if clock.slot:
        # The same test as rounds an arrival up to its slot, so that the two cannot disagree.
        slots = np.rint(clock.epoch / clock.slot)
        while next_arrival(table, clock) / SAME_MOMENT / clock.slot <= slots:
            table[ARRIVAL, clock.arrived] = min(table[ARRIVAL, clock.arrived], clock.epoch)
            waited = clock.epoch - table[ARRIVAL, clock.arrived]
            clock.accrued_cost += table[WEIGHT, clock.arrived] * waited
            clock.flow_time += waited
            clock.arrived += 1
    else:
        while next_arrival(table, clock) <= clock.epoch:
            clock.arrived += 1
    if clock.arrived - clock.first > clock.max_jobs:
        clock.overflowed = True


@kernel
def _read_calendar(clock: Clock, calendar: FloatArray) -> None:
    budget, price, change_at = levels_at(calendar, clock.epoch)
    clock.power_budget, clock.energy_weight, clock.change_at = budget, price, change_at
    if change_at < math.inf:
        budget, price, _ = levels_at(calendar, change_at)
    clock.next_power_budget, clock.next_energy_weight = budget, price
