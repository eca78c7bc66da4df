"""What-if against the truth: python -m docs.scripts.hidden_machines LOG.swf FIRST_SEED COUNT

A hidden machine is a plain scheduler that shares no code with speedgym. It plays 6,000 of the
log's jobs, with priorities, limits, holds and outages drawn from its seed, and writes a log. It
also plays the cap itself, by draining, which gives the true effect. What-if gets only the log.
"""

import bisect
import io
import itertools
import math
import sys
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

import speedgym
from docs.scripts.markdown import head, line

HOUR, DAY, WEEK = 3600, 86400, 7 * 86400
JOBS, MONDAY = 6000, np.datetime64("2024-01-01T00:00:00")
AFTERNOONS, LONGEST_GAP = "Mon-Fri 12:00-18:00", 66 * HOUR
CHANGES = [day * DAY + hour * HOUR for day in range(999) if day % 7 < 5 for hour in (12, 18)]


@dataclass
class Job:
    submit: int
    run_time: int
    width: int
    request: int
    user: int
    delay: int = 0  # until it is eligible
    after: Any = None  # the job that it waits for
    eligible: float = math.inf
    start: float = math.inf


def is_capped(time: float) -> bool:
    return time % WEEK < 5 * DAY and 12 * HOUR <= time % DAY < 18 * HOUR


def cap_changes(first: float, last: float) -> list[int]:
    return CHANGES[bisect.bisect(CHANGES, first) : bisect.bisect_left(CHANGES, last)]


class Machine:
    def __init__(self, log: Any, seed: int) -> None:
        rng = np.random.default_rng(seed)
        self.processors, self.percent = int(log.machine_size), int(rng.choice([75, 60]))
        self.kind = str(rng.choice(["multifactor", "expansion", "classes"]))
        self.fair_share, self.width = int(rng.choice([0, 1, 3, 10])), rng.uniform(-0.5, 2)
        self.half_life = int(rng.choice([1, 3, 7, 14])) * DAY
        self.reservations = int(rng.choice([1, 1, 2, 4, 8]))
        self.most_jobs = float(rng.choice([2, 4, 8, math.inf]))
        self.most_processors = float(rng.choice([0.5, math.inf, math.inf])) * self.processors
        self.shows_eligible, self.announces = rng.random(2) < 0.5
        self.jobs = self._jobs(log.recorded, rng)
        begins = np.sort(rng.integers(self.jobs[0].submit, self.jobs[-1].submit, rng.integers(6)))
        self.outages = [(int(at), int(at + rng.uniform(4, 30) * HOUR)) for at in begins]

    @staticmethod
    def _jobs(recorded: Any, rng: np.random.Generator) -> list[Job]:
        first = rng.integers(len(recorded.arrival) - JOBS)
        part, (held, chained) = recorded[first : first + JOBS], rng.uniform(0, 0.12, 2)
        submit = (part.arrival + 14 * HOUR).astype(int)  # the KTH log begins at 14:00 on a Monday
        columns = submit, part.run_time, part.width, part.estimate, part.user
        jobs = [Job(*row) for row in np.column_stack(columns).astype(int).tolist()]
        latest: dict[int, Job] = {}
        for job, luck in zip(jobs, rng.random(JOBS), strict=True):
            if luck < held:
                job.delay = int(rng.exponential(5 * HOUR))
            elif luck < held + chained:
                job.after = latest.get(job.user)
            latest[job.user] = job
        return jobs

    def priority(self, job: Job, now: float, share: float) -> float:
        age = now - job.eligible
        if self.kind == "expansion":  # Maui's
            base = min(age / max(job.request, HOUR), 20) / 4
        elif self.kind == "classes":
            base = age / DAY + (job.request <= HOUR) + (job.request <= 4 * HOUR) / 2
        else:  # Slurm's
            base = min(age / DAY, 7)
        size = self.width * job.width / self.processors
        return float(base + size + self.fair_share * 2 ** (-10 * share))

    def fits(self, job: Job, start: float, booked: list[Any], cap: float) -> bool:
        end = start + job.request
        if job.width > cap and job.request > LONGEST_GAP:
            cap = self.processors
        later = [begin for begin, _, _ in booked if start < begin < end]
        for at in itertools.chain([start], later, cap_changes(start, end)):
            used = sum([width for begin, until, width in booked if begin <= at < until])
            if used + job.width > (cap if is_capped(at) else self.processors):
                return False
        return True

    def schedule(self, now: float, waiting: list[Job], running: list[Job], cap: float) -> None:
        """`waiting` is in order of priority."""
        booked = [(now, max(job.start + job.request, now + 0.5), job.width) for job in running]
        for begin, end in self.outages:
            if now < end and (self.announces or begin <= now):
                booked.append((begin, end, self.processors))
        reservations, free = self.reservations, self.processors - sum(job.width for job in running)
        for job in waiting:
            if not reservations and job.width > free:
                continue
            own = [other.width for other in running if other.user == job.user]
            if len(own) >= self.most_jobs or (own and sum(own) + job.width > self.most_processors):
                continue
            start = now
            if self.fits(job, now, booked, cap):
                job.start, free = now, free - job.width
                running.append(job)
            elif reservations:
                reservations -= 1
                later = sorted([end for _, end, _ in booked] + cap_changes(now, now + 20 * WEEK))
                start = next(at for at in later if self.fits(job, at, booked, cap))
            else:
                continue
            booked.append((start, start + job.request, job.width))

    def play(self, percent: int) -> float:
        """The mean wait. Each job keeps its times."""
        for job in self.jobs:
            job.eligible = job.start = math.inf
        coming, waiting, running, usage = self.jobs[::-1], [], [], Counter()  # type: Any, Any, Any, Any
        now = coming[-1].submit
        ticks = sorted([end for _, end in self.outages] + CHANGES)
        while coming or waiting:
            while coming and coming[-1].submit <= now:
                waiting.append(coming.pop())
            running = [job for job in running if job.start + job.run_time > now]
            for job in waiting:
                end = job.after.start + job.after.run_time if job.after else 0
                job.eligible = max(job.submit + job.delay, end)
            ready = [job for job in waiting if job.eligible <= now]
            free, total = self.processors - sum(job.width for job in running), sum(usage.values())
            if any(job.width <= free for job in ready):
                ready.sort(key=lambda job: -self.priority(job, now, usage[job.user] / (total or 1)))
                self.schedule(now, ready, running, self.processors * percent / 100)
            waiting = [job for job in waiting if job.start > now]
            events = [job.start + job.run_time for job in running]
            events += [job.eligible for job in waiting if job.eligible > now]
            events += [job.submit for job in coming[-1:]]
            step = min([*events, ticks[bisect.bisect(ticks, now)]]) - now
            for job in running:  # later use counts for more, which is the same as a decay
                usage[job.user] += job.width * step * 2 ** (now / self.half_life)
            now += step
        return float(np.mean([job.start - job.submit for job in self.jobs]))

    def log(self) -> str:
        lines = ["id,user,submit,eligible,start,runtime,requested_time_s,cpus"]
        for number, job in enumerate(self.jobs):
            times = (MONDAY + int(at) for at in (job.submit, job.eligible, job.start))
            cells = number, job.user, *times, job.run_time, job.request, job.width
            lines.append(",".join(map(str, cells)))
        return "\n".join(lines).replace("eligible", "eligible" if self.shows_eligible else "x")


def truth(log: Any, seed: int) -> tuple[str, dict[str, Any], float]:
    """A hidden machine's log, the question to ask of it, and the true effect."""
    machine = Machine(log, seed)
    effect = machine.play(machine.percent) - machine.play(100)
    question = {"processors": machine.processors, "cap": f"{machine.percent}% {AFTERNOONS}"}
    return machine.log(), question, effect


def main(path: str, first: str, count: str) -> None:
    log, errors, held = speedgym.load_trace(path, rigid=True), [], 0
    print(*head("seed", "true (min)", "`calibrated`", "interval", "`easy`"), sep="\n")
    for seed in range(int(first), int(first) + int(count)):
        text, question, true = truth(log, seed)
        result = speedgym.what_if(io.StringIO(text), **question)
        own, easy = (result.row(agent, question["cap"]) for agent in ("calibrated", "easy"))
        assert own.extra_wait and easy.extra_wait and own.extra_wait_interval
        low, high = own.extra_wait_interval
        errors.append([abs(row / true - 1) for row in (own.extra_wait, easy.extra_wait)])
        held += low <= true <= high and high - low <= 3 * abs(true)
        minutes = [
            f"{each / 60:.0f}" for each in (true, own.extra_wait, low, high, easy.extra_wait)
        ]
        print(line(str(seed), *minutes[:2], " to ".join(minutes[2:4]), minutes[4]), flush=True)
    own_error, easy_error = np.median(errors, axis=0)
    print(f"\nMedian error: calibrated {own_error:.0%}, easy {easy_error:.0%}.")
    print(f"{held} of {count} intervals hold the truth, and are at most three times as wide.")


if __name__ == "__main__":
    main(*sys.argv[1:])
