"""How much of what a cap allows the jobs need, and the answer if that is more than there is."""

import dataclasses
import math
from bisect import bisect

import numpy as np

from speedgym.cap_study.metrics import OVERLOAD
from speedgym.logs.clock import WEEK
from speedgym.model.curve import SPEED
from speedgym.model.jobs import Jobs
from speedgym.model.piecewise import as_piecewise
from speedgym.site.calendars import Calendar
from speedgym.site.power import Calendars

HIGH_LOAD = 0.9  # backfilling seldom packs a machine more tightly


def load_under(jobs: Jobs, calendars: Calendars, cap: Calendar | None) -> float:
    """Over whole weeks, with jobs throttled as best serves. 0 if all arrive at once."""
    length, curves, rate = calendars.span.needed, jobs.curves(), np.zeros(1)
    times = np.linspace(0, WEEK * math.ceil(length / WEEK), 10_007)
    room, work = as_piecewise(calendars.budget(cap))(times), np.bincount(curves.kind, jobs.size)
    fastest = (curves.points[:, SPEED] > 0).sum(axis=1)
    for slower in range(curves.most_points if cap else 1):
        width, power, speed = curves.points[range(len(work)), :, (fastest - slower).clip(1)].T
        by_width = calendars.processors / (width / speed @ work)
        rate = np.maximum(rate, np.minimum(by_width, room / (power / speed @ work)))
    return float(1 / (rate.mean() * length)) if jobs.arrival.max() else 0.0


def overload(jobs: Jobs, calendars: Calendars, cap: Calendar) -> str | None:
    """A short log is played whatever its load: its backlog is the answer."""

    def load(floor: int) -> float:
        eased = dataclasses.replace(cap, levels=cap.levels.at_least(floor / 100))
        return load_under(jobs, calendars, eased)

    if load(0) <= 1 or jobs.arrival.max() < 10 * jobs.size.mean():
        return None
    needed = f"{load(0):.0%} of" if load(0) < 100 else "over 100 times"
    said = f"{OVERLOAD} under a cap of {cap.label}: the jobs need {needed} what it allows."
    if (practical := max(HIGH_LOAD, (1 + load(100)) / 2)) >= 1:
        return f"{said} No cap would serve, since they overload the whole machine."
    easy, full = (bisect(range(101), -most, key=lambda at: -load(at)) for most in (practical, 1))
    return f"{said} The tightest that would serve is about {easy}%; {full}% would leave no slack."
