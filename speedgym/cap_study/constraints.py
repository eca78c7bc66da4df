"""What a record shows of its machine: when jobs could first start, users' limits, and outages."""

from typing import Any

import numpy as np

from speedgym.logs.clock import HOUR
from speedgym.logs.trace import Recorded
from speedgym.rules.machines.backfill import AFTER, BEGIN, DELAY, DOWN, END, MOST_JOBS, USER
from speedgym.support.arrays import FloatArray
from speedgym.support.text import counted

_CYCLE = 120.0  # seconds within which a scheduler acts on a job's end
_TICK, _SHIFT, _SEVERAL, _OFTEN = 0.01, 12 * HOUR, 3, 0.25


class _Record:
    """A `group` has a number for each job, such as its user's; 0 puts all in one."""

    def __init__(self, recorded: Recorded, width: Any) -> None:
        self.start, self.end = recorded.starts_and_ends()
        self.arrival, self.width, self._length = recorded.arrival, width, self.end.max() + HOUR
        self.user = np.zeros(len(width), int) if recorded.user is None else recorded.user + 1

    def just_ended(self, group: Any, times: FloatArray) -> Any:
        """For each job, the last of its group to end in the cycle before its time; or -1."""
        ends, asked = group * self._length + self.end, group * self._length + times
        order = np.argsort(ends, kind="stable")
        last = order[np.searchsorted(ends[order], asked + 1, side="right") - 1]
        is_just = (abs(asked - ends[last]) <= _CYCLE) & (self.start[last] < self.start)
        return np.where(is_just, last, -1)

    def in_use(self, group: Any, amounts: FloatArray, times: FloatArray) -> Any:
        """For each job, the sum over those of its group that run at its time."""
        changes = (group * self._length + np.array([self.start, self.end])).ravel()
        order = np.argsort(changes, kind="stable")
        sums = np.append(0, np.append(amounts, -amounts)[order].cumsum())
        return sums[np.searchsorted(changes[order], group * self._length + times)]


def no_constraints(jobs: Any) -> Any:
    return np.tile([0, 0, -1, np.inf, np.inf], (len(jobs), 1)), np.empty((0, 4))


def read_constraints(recorded: Recorded, jobs: Any, processors: int) -> list[Any]:
    """Two readings for `backfill.pack`. The second holds each job that waited with room for it."""
    record = _Record(recorded, jobs.width)
    eligible, after = _holds(record, recorded)
    limits, is_limited = _limits(record, eligible, processors)
    down = _partial_outages(record, np.where(is_limited, record.start, eligible), processors)
    whole = _outages(record, recorded, eligible, processors)
    both = np.vstack([whole, down])
    had_room = record.in_use(0, record.width, record.start - _CYCLE) + record.width <= processors
    later = np.where(had_room & ~is_limited & (after < 0), record.start, eligible)
    since = np.where(after < 0, record.arrival, record.end[after])
    return [
        (np.column_stack([record.user, np.maximum(times - since, 0), after, *limits]), outages)
        for times, outages in ((eligible, both[np.lexsort([both[:, END]])]), (later, whole))
    ]


def spoken_constraints(constraints: Any, calendars: Any) -> str:
    (jobs, outages), whole = constraints, calendars.processors
    held, after = int((jobs[:, DELAY] >= HOUR).sum()), int((jobs[:, AFTER] >= 0).sum())
    lost = (outages[:, END] - outages[:, BEGIN]) @ (outages[:, DOWN] % whole) / whole
    found = {
        f"{counted(held, 'job')} held for an hour or more": held,
        f"{counted(after, 'job')} that waited for another": after,
        counted(down := int((outages[:, DOWN] == whole).sum()), "outage"): down,
        f"{lost / calendars.span.needed:.1%} of the processors' time down or reserved": lost,
    }
    for limits, noun in zip(jobs[:, MOST_JOBS:].T, ("running jobs", "processors"), strict=True):
        own, users = limits[limits < np.inf], len(np.unique(jobs[limits < np.inf, USER]))
        ends = dict.fromkeys(f"{end:,.0f}" for end in (own.min(initial=np.inf), own.max(initial=0)))
        found[f"a limit of {' to '.join(ends)} on the {noun} of {counted(users, 'user')}"] = users
    return "".join(f"{said}; " for said in found if found[said])


def _holds(record: _Record, recorded: Recorded) -> tuple[FloatArray, Any]:
    """When each job became eligible, and the job of its user whose end made it so, or -1."""
    if recorded.held is None:  # one that started with no end before was not waiting for processors
        is_held = record.just_ended(0, record.start) < 0
        return np.where(is_held, record.start, record.arrival), np.full(len(is_held), -1)
    eligible = np.minimum(record.arrival + np.nan_to_num(recorded.held), record.start)
    think_time = 0 if recorded.think_time is None else np.fmax(recorded.think_time, 0)
    after = record.just_ended(record.user, eligible - think_time)
    return eligible, np.where(eligible > record.arrival, after, -1)


def _limits(record: _Record, eligible: FloatArray, processors: int) -> tuple[FloatArray, Any]:
    """The most jobs and processors that a user had at once, and the jobs that waited for those.

    Each is a limit only if several had room, and yet started as another of their user's ended.
    A user to whom that often happened at a lower level has a limit of their own.
    """
    own = record.just_ended(record.user, record.start)
    before, limits = record.end[own] - _TICK, np.full((2, len(own)), np.inf)
    had_room = record.in_use(0, record.width, before) + record.width <= processors
    is_bound, is_limited = (own >= 0) & (eligible < before) & had_room, np.zeros(len(own), bool)
    for place, amounts in enumerate([np.ones(len(own)), record.width]):
        had = record.in_use(record.user, amounts, record.start + _TICK)
        wanted = record.in_use(record.user, amounts, before) + amounts
        for group, part in (0 * record.user, 0), (record.user, _OFTEN):
            np.maximum.at(most := np.ones(group.max() + 1), group, had * (had > amounts))
            waited = is_bound & ~is_limited & (wanted > most[group])
            is_seen = np.bincount(group, waited) >= np.fmax(part * np.bincount(group), _SEVERAL)
            limits[place] = np.fmin(limits[place], np.where(is_seen, most, np.inf)[group])
            is_limited |= waited & is_seen[group]
    return limits, is_limited


def _outages(record: _Record, recorded: Recorded, eligible: FloatArray, processors: int) -> Any:
    """An hour or more in which nothing ran though jobs waited, and which several starts ended.

    The scheduler is taken to have seen it coming from when all earlier requests were up.
    """
    order, request = np.argsort(record.start, kind="stable"), recorded.estimate
    start = record.start[order]
    ends = np.array([record.end, record.end if request is None else record.start + request])
    idle, due = np.pad(np.maximum.accumulate(ends[:, order], axis=1), ((0, 0), (1, 0)))[:, :-1]
    eligible = record.arrival if recorded.held is None else eligible  # an outage looks like a hold
    waiting = np.minimum.accumulate(eligible[order][::-1])
    starts = np.searchsorted(start, start + 5 * _CYCLE) - np.arange(len(start))
    is_outage = (start - np.maximum(idle, waiting[::-1]) >= HOUR) & (starts >= _SEVERAL)
    rows = idle, np.maximum(due, idle), start, np.full(len(start), processors)
    return np.column_stack(rows)[is_outage]


def _partial_outages(record: _Record, eligible: FloatArray, processors: int) -> Any:
    """Processors that stood unused through a shift, though jobs that they could hold waited."""
    shift = (record.start // _SHIFT).astype(int)
    begin = _SHIFT * np.arange(shift.max() + 1.0)
    unused = processors - record.in_use(0, record.width, begin + _TICK)
    np.minimum.at(unused, shift, processors - record.in_use(0, record.width, record.start + _TICK))
    has_waited = record.start - np.maximum(eligible, begin[shift]) >= HOUR
    is_down = np.bincount(shift, has_waited & (record.width <= unused[shift])) > 1
    end = np.minimum(begin + _SHIFT, record.end.max())
    return np.column_stack([begin, end, end, unused])[is_down]
