"""Hindsight on the ideal machine: a search over nu, the value of a unit of each job's work.

In an optimal schedule a job keeps its value for life, and draws (nu / (alpha pi))^q, where pi is
the least price, no lower than energy's, at which the budget holds. Any values give a feasible
schedule. Values and prices are kept as base-2 logarithms, since q is huge near alpha = 1, and a
job's *bid* is log2(nu / alpha).

Bids are played through the dynamics. The order of events that results says what each bid should
have been, from the last completion backwards, and the bids move part of the way.
"""

import math
from collections.abc import Callable

import numpy as np

from speedgym.compiled.decorators import inline_kernel, kernel
from speedgym.compiled.intrinsics import blocks
from speedgym.compiled.simd import (
    Lanes,
    broadcast,
    exp2,
    least,
    load,
    maximum,
    minimum,
    store,
    total,
    where,
)
from speedgym.model import state
from speedgym.model.calendar import PRICE, VALUES, levels_at
from speedgym.model.episode import WORK_PER_CALL, Outcome
from speedgym.model.jobs import Jobs
from speedgym.model.policy import CompiledPolicy
from speedgym.model.problem import Problem
from speedgym.model.state import INDEX, MEMO, Clock
from speedgym.rules.optimal import enough_for_slot
from speedgym.support.arrays import FloatArray, IntArray
from speedgym.theory.search import play_under

# Schedules are planned as if every alpha lay between these.
LEAST_ALPHA, HIGHEST_ALPHA = 1.001, 1e6
NEWTON_STEPS, TOLERANCE = 30, 1e-6
# The dynamics take a tiny share with no hold for a stall, but under a vast budget it is right.
LONG_HOLD = 1e200
# In a slot: how often spare power is handed on, and how much more than enough a job is given.
HANDOVERS, TO_BE_SURE = 3, 1e-9

# The rows of `jobs` and, up to ARRIVAL, of `behind`. STEP is the part of the way that a bid moves.
BID, ALPHA, ARRIVAL, WEIGHT, STEP, LAST_MOVE = range(6)
SCRATCH = 3
# The best finish is often the moment of an arrival or a change of price. A bid jumps there, so
# its step shrinks whenever it turns round, and recovers while it does not.
LONGEST_STEP, SHRINK, RECOVER = 0.5, 0.5, 1.2
# Bids that take this many times the steps of the best schedule are given up.
PATIENCE = 50
# A search whose last few costs are this close, relatively, has converged.
CONVERGED, CONVERGED_ROUNDS = 1e-7, 3
JUST_BEFORE = 1 - 1e-14
MOST_WAITS = 200  # changes of the calendar that a job looks ahead


def by_value(queue: FloatArray, now: Clock, parameters: FloatArray, shares: FloatArray) -> float:
    """The rule that plays such a schedule. Parameters: each job's bid, in the order given."""
    bids = queue[MEMO]
    for job in range(len(shares) - 1, -1, -1):  # only the newest jobs have no bid yet
        if bids[job] != -1.0:
            break
        bids[job] = parameters[int(queue[INDEX, job])]
    log_budget, log_price = math.log2(now.power_budget), math.log2(now.energy_weight)
    log_pi = _clear_market(bids, queue[state.ALPHA], log_budget, log_price, shares)[0]
    if now.slot:
        for _ in range(HANDOVERS):
            finishing, others, slope = _trim_to_slot(queue, now, shares)
            if log_pi <= log_price or others == 0 or finishing + others > 1 - TOLERANCE:
                return LONG_HOLD
            log_pi += math.log2(others / (1 - finishing)) * others / slope
            log_pi = max(log_pi, log_price)
            _demand(bids, queue[state.ALPHA], log_budget, log_pi, shares)
        _trim_to_slot(queue, now, shares)
    return LONG_HOLD


@kernel
def finishing_bid(
    alpha: float,
    weight: float,
    bids: FloatArray,
    alphas: FloatArray,
    budget: float,
    price: float,
    scratch: FloatArray,
) -> float:
    """The optimal bid of a job that finishes and leaves jobs with these `bids` behind.

    Let G be the most that a set of jobs gains in a unit of time: the value of its work less the
    cost of its energy. The job must add its `weight` to G. Below, all is per unit of budget.
    """
    log_budget, log_price, worth = math.log2(budget), math.log2(price), weight / budget
    log_pi, drawn, slope, earned = log_price, 0.0, 0.0, 0.0
    if len(bids):
        log_pi, drawn, slope, earned = _clear_market(bids, alphas, log_budget, log_price, scratch)
    pi = without_job = max(2.0**log_pi, price)
    wanted = pi * (earned + 1 - drawn) + worth  # G with the job, plus `price`
    share = worth / ((alpha - 1) * price)
    if log_pi > log_price or drawn + share > 1:  # the budget binds: the job gets what is left
        for _ in range(NEWTON_STEPS):
            shortfall = wanted - pi * (earned + alpha * (1 - drawn))
            if abs(shortfall) < 1e-3 * worth + 1e-14 * wanted:
                break
            pi = max(pi + shortfall / (alpha * (1 - drawn) + (alpha - 1) * slope), without_job)
            drawn, slope, earned = _demand(bids, alphas, log_budget, math.log2(pi), scratch)
        share = max(1 - drawn, worth / (alpha * pi))
    return math.log2(pi) + (math.log2(share) + log_budget) * (1 - 1 / alpha)


@kernel
def _clear_market(
    bids: FloatArray, alphas: FloatArray, log_budget: float, log_price: float, shares: FloatArray
) -> tuple[float, float, float, float]:
    """Set the shares at the least price that the budget allows. Returns it, and `_demand`."""
    # Newton's method on log(demand), which is convex, from where one job would draw everything.
    lowest = broadcast(math.inf)
    for job in blocks(len(bids)):
        sole_price = load(bids, job, -math.inf) - log_budget * (1.0 - 1.0 / _planned(alphas, job))
        lowest = minimum(0.0 - sole_price, lowest)
    log_pi = max(-least(lowest), log_price)
    for _ in range(NEWTON_STEPS):
        drawn, slope, earned = _demand(bids, alphas, log_budget, log_pi, shares)
        if drawn <= 1 + TOLERANCE:
            break
        log_pi += math.log2(drawn) * drawn / slope
    return log_pi, drawn, slope, earned


@kernel
def _demand(
    bids: FloatArray, alphas: FloatArray, log_budget: float, log_pi: float, shares: FloatArray
) -> tuple[float, float, float]:
    """Set the shares at this price. Returns their sum, plain, times q and times alpha."""
    drawn, slope, earned = broadcast(0.0), broadcast(0.0), broadcast(0.0)
    for job in blocks(len(bids)):
        alpha = _planned(alphas, job)
        q = alpha / (alpha - 1.0)
        share = exp2(q * (load(bids, job, -math.inf) - log_pi) - log_budget)
        store(shares, job, share)
        drawn += share
        slope += share * q
        earned += share * alpha
    return float(total(drawn)), float(total(slope)), float(total(earned))


@inline_kernel
def _planned(alphas: FloatArray, job: int) -> Lanes:
    return minimum(maximum(load(alphas, job, 2.0), LEAST_ALPHA), HIGHEST_ALPHA)


@kernel
def _trim_to_slot(queue: FloatArray, now: Clock, shares: FloatArray) -> tuple[float, float, float]:
    """Give no job more than finishes it in this slot.

    Returns the shares of the jobs that finish, those of the others, and the latter times q.
    """
    finishing, others, slope = broadcast(0.0), broadcast(0.0), broadcast(0.0)
    for job in blocks(len(shares)):
        enough = enough_for_slot(queue, now, job, now.slot / (1 + TO_BE_SURE))
        share, alpha = load(shares, job, 0.0), _planned(queue[state.ALPHA], job)
        store(shares, job, minimum(share, enough))
        finishing += where(share < enough, 0.0, enough)
        others += where(share < enough, share, 0.0)
        slope += where(share < enough, share * alpha / (alpha - 1.0), 0.0)
    return float(total(finishing)), float(total(others)), float(total(slope))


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
            costs = [outcome.cost, *costs][:CONVERGED_ROUNDS]
            if len(costs) == CONVERGED_ROUNDS and max(costs) <= min(costs) * (1 + CONVERGED):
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
