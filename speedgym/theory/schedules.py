"""The search for a schedule that knows the future.

Bids (see `values`) are played through the dynamics. The order of events that results says what
each bid should have been, from the last completion backwards, and the bids move part of the way.
"""

import math
from collections.abc import Callable

import numpy as np

from speedgym.compiled.decorators import kernel
from speedgym.model.calendar import PRICE, VALUES, levels_at
from speedgym.model.episode import WORK_PER_CALL
from speedgym.model.jobs import Jobs
from speedgym.model.outcome import Outcome
from speedgym.model.policy import CompiledPolicy
from speedgym.model.problem import Problem
from speedgym.support.arrays import FloatArray, IntArray
from speedgym.theory.rivals import play_under
from speedgym.theory.values import HIGHEST_ALPHA, LEAST_ALPHA, by_value, finishing_bid

# The rows of `jobs` and, up to ARRIVAL, of `behind`. STEP is the part of the way that a bid moves.
BID, ALPHA, ARRIVAL, WEIGHT, STEP, LAST_MOVE = range(6)
SCRATCH = 3
# The best finish is often the moment of an arrival or a change of price. A bid jumps there, so
# its step shrinks whenever it turns round, and recovers while it does not.
LONGEST_STEP, SHRINK, RECOVER = 0.5, 0.5, 1.2
# Bids that take this many times the steps of the best schedule are given up.
PATIENCE = 50
# A search whose last few costs are this close, relatively, has settled.
SETTLED, SETTLED_ROUNDS = 1e-7, 3
JUST_BEFORE = 1 - 1e-14
MOST_WAITS = 200  # changes of the calendar that a job looks ahead


class ScheduleSearch:
    """Keeps the `best` outcome that it has seen, starting from the one given."""

    def __init__(self, jobs: Jobs, problem: Problem, slot: float | None, best: Outcome) -> None:
        self.best = best
        self._instance = jobs, problem, slot
        self._jobs = np.zeros((LAST_MOVE + 1, len(jobs)))
        self._jobs[ALPHA] = np.clip(jobs.alphas(problem.alpha), LEAST_ALPHA, HIGHEST_ALPHA)
        self._jobs[ARRIVAL], self._jobs[WEIGHT] = jobs.arrival, jobs.weights()
        self._behind = np.empty((SCRATCH + 1, len(jobs)))
        self._best_bids: tuple[float, FloatArray | None] = math.inf, None

    def best_bids(self) -> FloatArray:
        """The cheapest that were played, or else those that suit the best outcome."""
        if (bids := self._best_bids[1]) is not None:
            return bids
        self.start_from_order(self.best.completion)
        return np.array(self._jobs[BID])

    def start_from_order(self, completion: FloatArray) -> None:
        """Take the bids that would be optimal if the jobs finished at these times."""
        self._jobs[BID], self._jobs[STEP], self._jobs[LAST_MOVE] = 0.0, 1.0, 0.0
        self._revise(completion)

    def start_from_values(self, values: FloatArray) -> None:
        """Take these values of a unit of each job's work."""
        self._jobs[BID] = np.log2(values / self._jobs[ALPHA])

    def run(self, rounds: int, after_round: Callable[[], bool | None]) -> None:
        """Play and revise the bids, up to `rounds` times, or until `after_round` says to stop."""
        self._jobs[STEP], self._jobs[LAST_MOVE] = LONGEST_STEP, 0.0
        max_steps = PATIENCE * (self.best.steps + self._jobs.shape[1])
        costs: list[float] = []
        for _ in range(rounds):
            policy = CompiledPolicy("hindsight", by_value, self._jobs[BID])
            outcome = play_under(math.inf, policy, *self._instance, max_steps)
            if outcome is None:
                return
            if outcome.cost < self.best.cost:
                self.best = outcome
            if outcome.cost < self._best_bids[0]:
                self._best_bids = outcome.cost, policy.parameters
            costs = [outcome.cost, *costs][:SETTLED_ROUNDS]
            if len(costs) == SETTLED_ROUNDS and max(costs) <= min(costs) * (1 + SETTLED):
                return
            self._revise(outcome.completion)
            if after_round():
                return

    def _revise(self, completion: FloatArray) -> None:
        _, problem, slot = self._instance
        last_moment = (np.rint(completion / slot) - 1) * slot if slot else completion * JUST_BEFORE
        order = np.lexsort((-self._jobs[BID], completion))  # of a tie, the keenest is done first
        unrevised, count = len(order), 0
        while unrevised:
            unrevised, count = _revise_backwards(
                order[:unrevised], last_moment, problem.calendar, self._jobs, self._behind, count
            )


def cheapest_ends(jobs: Jobs, problem: Problem) -> FloatArray | None:
    """When each job would end on its own, if it waited for the price that suits it best.

    Near alpha = 1 a job runs at once or not at all, so no small move of its bid finds that out.
    None if no job would wait.
    """
    if not np.ptp(problem.calendar[PRICE, VALUES]):
        return None
    alpha = np.clip(jobs.alphas(problem.alpha), LEAST_ALPHA, HIGHEST_ALPHA)
    ends = np.empty(len(jobs))
    columns = np.column_stack([jobs.arrival, jobs.size, alpha, jobs.weights()])
    return ends if _wait_alone(columns, problem.calendar, ends) else None


@kernel
def _wait_alone(jobs: FloatArray, calendar: FloatArray, ends: FloatArray) -> bool:
    some_wait = False
    for job in range(len(jobs)):
        arrival, size, alpha, weight = jobs[job]
        start, least = arrival, math.inf
        for _ in range(MOST_WAITS):
            if not weight * (start - arrival) < least:
                break
            budget, price, change = levels_at(calendar, start)
            power = min(budget, weight / ((alpha - 1) * price))
            time = size / power ** (1 / alpha)
            cost = weight * (start - arrival) + (weight + price * power) * time
            if cost < least:
                some_wait |= start > arrival
                least, ends[job] = cost, min(start + time, (start + change) / 2)
            start = change
    return some_wait


@kernel
def _revise_backwards(
    order: IntArray,
    last_moment: FloatArray,
    calendar: FloatArray,
    jobs: FloatArray,
    behind: FloatArray,
    count: int,
) -> tuple[int, int]:
    """Revise a batch of bids from the end of `order`, which lists the jobs as they finish.

    `behind` holds the `count` jobs that finish later and may have arrived. Returns how many jobs
    are left to revise, and the new count.
    """
    work = WORK_PER_CALL
    for place in range(len(order) - 1, -1, -1):
        job = order[place]
        count = _drop_yet_to_arrive(behind, count, last_moment[job])
        budget, price, _ = levels_at(calendar, last_moment[job])
        bids, alphas = behind[BID, :count], behind[ALPHA, :count]
        target = finishing_bid(
            jobs[ALPHA, job], jobs[WEIGHT, job], bids, alphas, budget, price, behind[SCRATCH]
        )
        move = target - jobs[BID, job]
        if math.isfinite(move):
            jobs[BID, job] += move * _next_step(jobs[STEP], jobs[LAST_MOVE], job, move)
        for row in range(ARRIVAL + 1):
            behind[row, count] = jobs[row, job]
        count += 1
        work -= count
        if work <= 0:
            return place, count
    return 0, count


@kernel
def _next_step(steps: FloatArray, last_moves: FloatArray, job: int, move: float) -> float:
    if move * last_moves[job] < 0:
        steps[job] *= SHRINK
    elif steps[job] < LONGEST_STEP:
        steps[job] = min(steps[job] * RECOVER, LONGEST_STEP)
    last_moves[job] = move
    return float(steps[job])


@kernel
def _drop_yet_to_arrive(behind: FloatArray, count: int, time: float) -> int:
    for job in range(count - 1, -1, -1):
        if behind[ARRIVAL, job] > time:
            count -= 1
            for row in range(ARRIVAL + 1):
                behind[row, job] = behind[row, count]
    return count
