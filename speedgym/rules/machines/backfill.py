"""Priority backfilling as sites run it, with holds, users' limits, outages and a cap ahead.

The cap is among the rule's parameters, and not the problem's budget, which the dynamics would
enforce: a job that is never stopped may draw more. Jobs are a log's: at speed 1, work is seconds.
"""

import math
from collections import namedtuple
from typing import Any, NamedTuple

import numpy as np

from speedgym.compiled.decorators import allocating_kernel, inline_kernel, kernel
from speedgym.model.calendar import piece_at
from speedgym.model.curve import OFF, POWER, PROCESSORS, SPEED
from speedgym.model.events import requeue
from speedgym.model.points import MachineState, fastest_within, kind_of
from speedgym.model.policy import size_blind
from speedgym.model.rounding import SLACK, all_off, move, set_shares
from speedgym.model.state import ARRIVAL, ATTAINED, ESTIMATE, HELD, INDEX, MEMO, REMAINING, START
from speedgym.rules.machines.profile import MOMENT, Need, book, earliest
from speedgym.rules.machines.requested import lowest_asked, raise_evenly, unthrottled
from speedgym.rules.ranking import ascending
from speedgym.support.arrays import FloatArray, IntArray

AT_CAP = "drain", "suspend", "requeue"
_DRAIN, _SUSPEND, _REQUEUE = range(3)
# The parameters' head: a `Priorities`, the cap's settings, the tables' lengths, and notes.
_FAIR_SHARE, _WIDTH, _REQUEST, _RESERVATIONS, _MODE, _HORIZON, _FLOOR = range(7)
_UNDER_WAY, _JOBS, _USERS, _OUTAGES, _LAST_TIME, _LAST_LEVEL, _HEAD = range(7, 14)
# A job's user; its time until it is eligible; the job from whose end that counts, or -1 for its own
# arrival; its user's limits; and notes of its last step there, and of its next gap between caps.
USER, DELAY, AFTER, MOST_JOBS, MOST_WIDTH, _SEEN, _GAP = range(7)
_RUNNING, _HOLDING, _USAGE = range(3)  # a user's
# An outage's beginning; by when the scheduler plans for it, if before its end; and its processors.
BEGIN, _DUE, END, DOWN = range(4)
_MEMORY = 7 * 86400 / math.log(2)  # of fair share, as by Slurm's default half-life
_ABOUT_TO_END, _YEAR, _FIRST, _OUTAGES_AHEAD = 100 * MOMENT, 365 * 86400.0, 1e12, 16

# The parameters' parts, and one decision's arrays.
_State = namedtuple("_State", "head jobs users outages cap queue curves lowest points room time")


class Priorities(NamedTuple):
    """A job's priority is its time since it became eligible, plus these seconds times a factor."""

    fair_share: float = 0  # less the part of the machine that its user has lately had
    width: float = 0  # the part of the machine that it asks for
    request: float = 0  # less its requested days
    reservations: int = 1  # for so many of the first jobs that are blocked


def pack(known: Any, cap: FloatArray, at_cap: str, horizon: float, under_way: int) -> FloatArray:
    """The parameters after `Priorities`. `horizon` is how long a job may wait for a gap.

    The first jobs, so many as are `under_way`, were already running when the log begins.
    """
    jobs, outages = known
    users = np.zeros((int(jobs[:, USER].max()) + 1, 3))
    head = AT_CAP.index(at_cap), horizon, cap[1].min(), under_way
    lengths = len(jobs), len(users), len(outages)
    jobs = np.pad(jobs, ((0, 0), (0, 2)), constant_values=-1)
    return np.concatenate([head, lengths, (0, np.inf), jobs, users, outages, cap], axis=None)


@size_blind  # where jobs have estimates
def backfill(
    queue: FloatArray, now: Any, machine: MachineState, parameters: FloatArray, shares: FloatArray
) -> float:
    """Start jobs by priority, and later ones that delay no reservation. See `pack`."""
    head, time = parameters[1:], now.epoch + now.offset
    jobs, rest = _table(head[_HEAD:], int(head[_JOBS]), _GAP + 1)
    users, rest = _table(rest, int(head[_USERS]), 3)
    outages, rest = _table(rest, int(head[_OUTAGES]), 4)
    outages = outages[np.searchsorted(outages[:, END], time + MOMENT) :][:_OUTAGES_AHEAD]
    cap, (points, room) = rest.reshape(2, len(rest) // 2), all_off(queue, now)
    lowest = lowest_asked(queue, now, machine, True)
    own = _State(head, jobs, users, outages, cap, queue, machine.curves, lowest, points, room, time)
    level, change = piece_at(cap, time + 2 * MOMENT)
    room[POWER], stops_jobs = level * SLACK, head[_MODE] != _DRAIN and level < head[_LAST_LEVEL]
    _keep_running(own, now, stops_jobs)
    if stops_jobs:
        _keep_oldest(own, ascending(queue[START]))
    head[_LAST_TIME], head[_LAST_LEVEL] = time, level
    release, is_any_ready = _release(own, now)
    if is_any_ready:
        seen = cap if head[_MODE] == _DRAIN else np.array(((0.0, math.inf), (level, level)))
        profile = np.full((3 * (len(points) + len(outages) + 1), 3), math.inf)
        _rank(own, now, shares)
        _schedule(own, now, ascending(shares), (profile, now.processors, seen, time))
    raise_evenly(queue, machine.curves, points, room)
    set_shares(queue, now, machine.curves, points, shares)
    return float(min(change, release, outages[0, END] if len(outages) else math.inf) - time)


@allocating_kernel
def _table(numbers: FloatArray, rows: int, columns: int) -> tuple[FloatArray, FloatArray]:
    return numbers[: rows * columns].reshape(rows, columns), numbers[rows * columns :]


@inline_kernel
def _user(own: _State, job: int) -> int:
    return int(own.jobs[int(own.queue[INDEX, job]), USER])


@inline_kernel
def _least(own: _State, job: int, resource: int) -> float:
    return float(own.curves[kind_of(own.queue, job), resource, own.lowest[job]])


@inline_kernel
def _run(own: _State, job: int, point: int) -> None:
    curve, user = own.curves[kind_of(own.queue, job)], own.users[_user(own, job)]
    move(curve, own.points, job, point, own.room)
    user[_RUNNING], user[_HOLDING] = user[_RUNNING] + 1, user[_HOLDING] + curve[PROCESSORS, point]


@kernel
def _keep_running(own: _State, now: Any, stops_jobs: bool) -> None:
    """Charge users for the last step. A job that might never end if it were killed is spared."""
    queue, kept = own.queue, math.exp((own.head[_LAST_TIME] - own.time) / _MEMORY)
    for user in own.users:
        user[_USAGE] = kept * user[_USAGE] + (1 - kept) / now.processors * user[_HOLDING]
        user[_RUNNING] = user[_HOLDING] = 0.0
    for job in range(queue.shape[1]):
        notes = own.jobs[int(queue[INDEX, job])]
        is_endless = notes[_GAP] == math.inf or 0 < queue[ESTIMATE, job] <= queue[ATTAINED, job]
        is_running = queue[HELD, job] > 0
        if not now.steps and queue[INDEX, job] < own.head[_UNDER_WAY]:
            is_running = _least(own, job, PROCESSORS) <= own.room[PROCESSORS]
        if is_running and (not stops_jobs or (is_endless and own.head[_MODE] == _REQUEUE)):
            _run(own, job, own.lowest[job])
        notes[_SEEN] = now.steps


@kernel
def _keep_oldest(own: _State, by_start: IntArray) -> None:
    for job in by_start:
        if own.queue[HELD, job] and own.points[job] == OFF:
            if _least(own, job, POWER) <= own.room[POWER]:
                _run(own, job, own.lowest[job])
            elif own.head[_MODE] == _REQUEUE:
                requeue(own.queue, job)


@kernel
def _release(own: _State, now: Any) -> tuple[float, bool]:
    """Note in MEMO when each job is eligible. Returns the next such time, and if any may start."""
    queue, release, is_any_ready = own.queue, math.inf, False
    for job in range(queue.shape[1]):
        facts = own.jobs[int(queue[INDEX, job])]
        if queue[MEMO, job] < 0 and facts[AFTER] < 0:
            queue[MEMO, job] = queue[ARRIVAL, job] + facts[DELAY]
        elif queue[MEMO, job] < 0 <= own.jobs[int(facts[AFTER]), _SEEN] < now.steps:
            queue[MEMO, job] = own.time + facts[DELAY]
        if queue[MEMO, job] > own.time + MOMENT:
            release = min(release, queue[MEMO, job])
        is_any_ready = is_any_ready or _is_ready(own, job)
    return release, is_any_ready


@inline_kernel
def _is_ready(own: _State, job: int) -> bool:
    return bool(_least(own, job, PROCESSORS) <= own.room[PROCESSORS] and _is_eligible(own, job))


@inline_kernel
def _is_eligible(own: _State, job: int) -> bool:
    if own.points[job] != OFF or not 0 <= own.queue[MEMO, job] <= own.time + MOMENT:
        return False
    user, limits = own.users[_user(own, job)], own.jobs[int(own.queue[INDEX, job])]
    has_room = user[_HOLDING] + _least(own, job, PROCESSORS) <= limits[MOST_WIDTH]
    return bool(not user[_RUNNING] or (has_room and user[_RUNNING] < limits[MOST_JOBS]))


@inline_kernel
def _need(own: _State, now: Any, job: int, point: int) -> Need:
    """Power is counted as if a job that may be throttled were so throughout."""
    queue, curve = own.queue, own.curves[kind_of(own.queue, job)]
    request, done = queue[ESTIMATE, job], queue[ATTAINED, job]
    work = request - done if request else queue[REMAINING, job]
    restart = now.restart if done and not queue[HELD, job] else 0.0
    length = max(work / curve[SPEED, unthrottled(curve, point)] + restart, _ABOUT_TO_END)
    is_slowed = curve[POWER, point] <= own.head[_FLOOR] * SLACK  # or else it avoids the cap
    slowest = max(work / curve[SPEED, point] + restart, length) if is_slowed else length
    return Need(curve[PROCESSORS, point], length, curve[POWER, point], slowest)


@kernel
def _rank(own: _State, now: Any, ranks: FloatArray) -> None:
    """Running jobs by their ends, then suspended ones, and then the others by priority."""
    for job in range(len(ranks)):
        need, head = _need(own, now, job, own.lowest[job]), own.head
        bonus = head[_WIDTH] * need.width / now.processors - head[_REQUEST] * need.length / 86400
        bonus -= head[_FAIR_SHARE] * own.users[_user(own, job), _USAGE]
        ranks[job] = own.queue[MEMO, job] - own.time - bonus
        if own.queue[ATTAINED, job] or own.points[job] != OFF:
            ranks[job] = job - _FIRST if own.points[job] == OFF else need.length - 2 * _FIRST


@kernel
def _schedule(own: _State, now: Any, in_order: IntArray, plan: Any) -> None:
    profile, reservations, last = plan[0], own.head[_RESERVATIONS], len(in_order) - 1
    for outage in own.outages:
        start = 0.0 if outage[BEGIN] <= own.time + MOMENT else outage[_DUE] - own.time
        length = outage[END] - own.time - start
        if length > 0:
            book(profile, start, Need(outage[DOWN], length, 0.0, length))
    for place, job in enumerate(in_order):
        while last >= place and not _is_ready(own, in_order[last]):
            last -= 1
        if last < place:  # further reservations would hold up nothing
            return
        point, start = own.points[job], 0.0
        if _is_eligible(own, job) if reservations else _is_ready(own, job):
            point, start = _place(own, now, job, plan, reservations > 0)
            if not start:
                _run(own, job, point)
        if point != OFF and (not start or (reservations and start < math.inf)):
            book(profile, start, _need(own, now, job, point))
            reservations -= start > 0


@kernel
def _place(own: _State, now: Any, job: int, plan: Any, may_wait: bool) -> tuple[int, float]:
    """The job's point, and the time until it fits there.

    One that only the cap holds up starts on fewer processors, if it may and so ends sooner.
    """
    curve, point = own.curves[kind_of(own.queue, job)], own.lowest[job]
    need, floor = _need(own, now, job, point), own.head[_FLOOR] * SLACK
    uncapped = Need(need.width, need.length, -math.inf, need.length)
    if need.power > floor and _fits_no_gap(own, job, need, plan[0][-1:]):
        point = fastest_within(curve, floor, need.width - 1) or point
        need = uncapped if point == own.lowest[job] else _need(own, now, job, point)
    may_shrink = curve[PROCESSORS, 1] < need.width
    start = earliest(plan, need, own.head[_HORIZON] + _YEAR if may_wait or may_shrink else 0.0)
    if may_shrink and start and not earliest(plan, uncapped, 0.0):
        for narrower in range(point - 1, OFF, -1):
            other = _need(own, now, job, narrower)
            if other.length < start + need.length and not earliest(plan, other, 0.0):
                return narrower, 0.0
    return point, start


@inline_kernel
def _fits_no_gap(own: _State, job: int, need: Need, empty: FloatArray) -> bool:
    """Even on an empty machine. A job that can be suspended needs only a moment."""
    notes, plan = own.jobs[int(own.queue[INDEX, job])], (empty, 0.0, own.cap, own.time)
    if notes[_GAP] < own.time:
        length = _ABOUT_TO_END if own.head[_MODE] == _SUSPEND else need.length
        alone = Need(0.0, length, need.power, length)
        notes[_GAP] = own.time + earliest(plan, alone, own.head[_HORIZON])
    return bool(notes[_GAP] == math.inf)
