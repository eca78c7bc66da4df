"""Each job's own advantage, worked out backwards from an episode that the policy played.

Let v_j be what one more unit of job j's work would have added to the episode's cost. While a
decision holds, cost runs up, net of the work done, at the rate

    H = the queue's weight + price * total power - sum of v_j * speed_j.

H is continuous where a job finishes (Pontryagin's principle), which gives every v_j from the last
completion back. Had one job bid otherwise for a moment, the cost would have changed by that moment
times the change in H. That is the bid's advantage. It needs no critic, and carries none of the
noise of the other jobs' bids or of later decisions.
"""

import numpy as np

from speedgym.agents.learned.network import forward
from speedgym.agents.learned.per_job import FEATURES, describe, shares_from
from speedgym.compiled.decorators import allocating_kernel, kernel
from speedgym.compiled.intrinsics import blocks
from speedgym.compiled.simd import broadcast, columns, load, power, store, total
from speedgym.model.recording import POWER, Trajectory
from speedgym.model.state import ALPHA, INDEX, WEIGHT, Clock, Clocks
from speedgym.support.arrays import Float32Array, FloatArray, IntArray

JOBS_PER_DECISION = 4
LARGEST_ADVANTAGE = 2.0  # so that one freak episode cannot drown an update
# While the budget binds, moving all bids alike changes nothing, so their level would drift until
# it met the bound on a move. A cost of LEVEL_PULL / 2 times its square keeps it near 0.
LEVEL_PULL = 0.02
# Beside the features, a sample has these columns.
ACTION, ADVANTAGE = FEATURES, FEATURES + 1


def work_values(trajectory: Trajectory) -> FloatArray:
    """v_j for each job, in the order of the `Jobs` given."""
    count = len(trajectory.outcome.completion)
    return _work_values(trajectory.columns, trajectory.offsets, trajectory.clocks, count)


def sample_bids(
    trajectory: Trajectory,
    parameters: FloatArray,
    decisions: int,
    noise: float,
    rng: np.random.Generator,
) -> Float32Array:
    """Noisy bids in the episode's decisions, each with its advantage as a part of the cost.

    Decisions are drawn in proportion to their cost. Shape (decisions * JOBS_PER_DECISION,
    FEATURES + 2).
    """
    marks = (np.arange(decisions) + rng.random()) * (trajectory.outcome.cost / decisions)
    steps = np.searchsorted(trajectory.cost, marks, side="right") - 1
    return _sample_bids(
        trajectory.columns,
        trajectory.offsets,
        trajectory.clocks,
        work_values(trajectory),
        parameters,
        steps,
        rng.random(decisions),
        rng.normal(0, noise, (decisions, JOBS_PER_DECISION)),
    )


@allocating_kernel
def _work_values(logged: FloatArray, offsets: IntArray, clocks: Clocks, count: int) -> FloatArray:
    values, is_known = np.zeros(count), np.zeros(count, np.bool_)
    speeds = np.empty(count)
    later_rate = later_weight = 0.0
    for step in range(len(clocks) - 1, -1, -1):
        queue = columns(logged, offsets[step], offsets[step + 1] - offsets[step])
        for job in blocks(queue.shape[1]):
            speed = power(load(queue[POWER], job, 0.0), 1.0 / load(queue[ALPHA], job, 1.0))
            store(speeds, job, speed)
        rate, finishing_weight, has_survivor = 0.0, 0.0, False
        for job in range(queue.shape[1]):
            index = int(queue[INDEX, job])
            rate += queue[WEIGHT, job] + clocks[step]["energy_weight"] * queue[POWER, job]
            rate -= values[index] * speeds[job]
            has_survivor |= is_known[index]
            finishing_weight += 0.0 if is_known[index] else queue[WEIGHT, job]
        if finishing_weight:
            if not has_survivor:
                later_rate = later_weight = 0.0
            later_weight += finishing_weight
            # At worst a delay holds up the rest of the busy period, on the whole budget. Near
            # alpha = 1 the recursion can otherwise grow without bound.
            worst = later_weight + clocks[step]["energy_weight"] * clocks[step]["power_budget"]
            delay_rate = min(max(rate - later_rate, 0.0), worst)
            # Jobs that finish together share what their delay would cost, by weight.
            for job in range(queue.shape[1]):
                index = int(queue[INDEX, job])
                if not is_known[index]:
                    part = queue[WEIGHT, job] / finishing_weight
                    values[index], is_known[index] = part * delay_rate / speeds[job], True
            later_rate = rate - delay_rate
        else:
            later_rate = rate
    return values


@allocating_kernel
def _sample_bids(
    logged: FloatArray,
    offsets: IntArray,
    clocks: Clocks,
    values: FloatArray,
    parameters: FloatArray,
    steps: IntArray,
    uniforms: FloatArray,
    noises: FloatArray,
) -> Float32Array:
    samples = np.empty((noises.size, FEATURES + 2), np.float32)
    for decision, step in enumerate(steps):
        queue, now = columns(logged, offsets[step], offsets[step + 1] - offsets[step]), clocks[step]
        count = queue.shape[1]
        features, bids = describe(queue, now, parameters[0] > 0)
        moves, shares, worth, odds = np.empty((1, count)), np.empty(count), np.empty(count), 0.0
        forward(parameters[1:], features, moves)
        shares_from(queue, now, bids, moves[0], shares)
        # Jobs with more power matter more, so they are drawn more often, and weighted back.
        chances, cost_rate = np.empty(count), 0.0
        for job in range(count):
            worth[job] = values[int(queue[INDEX, job])]
            chances[job] = np.sqrt(shares[job]) + 0.01 / count
            odds += chances[job]
            cost_rate += queue[WEIGHT, job] + now["energy_weight"] * queue[POWER, job]
        played_rate = _net_rate(queue, now, worth, shares)
        level = (shares * moves[0]).sum() if shares.sum() > 1 - 1e-6 else 0.0
        pulls = LEVEL_PULL * level * shares

        job, reached = 0, chances[0]
        for draw in range(JOBS_PER_DECISION):
            mark = (draw + uniforms[decision]) / JOBS_PER_DECISION * odds
            while reached < mark and job < count - 1:
                job += 1
                reached += chances[job]
            sample, played = samples[decision * JOBS_PER_DECISION + draw], moves[0, job]
            sample[ACTION] = moves[0, job] = played + noises[decision, draw]
            shares_from(queue, now, bids, moves[0], shares)
            moves[0, job] = played
            gain = (played_rate - _net_rate(queue, now, worth, shares)) / cost_rate
            gain -= pulls[job] * noises[decision, draw]
            weighted = gain * odds / chances[job]
            sample[ADVANTAGE] = min(max(weighted, -LARGEST_ADVANTAGE), LARGEST_ADVANTAGE)
            for feature in range(FEATURES):
                sample[feature] = features[feature, job]
    return samples


@kernel
def _net_rate(queue: FloatArray, now: Clock, worth: FloatArray, shares: FloatArray) -> float:
    """H, but for the queue's weight, which no bid changes."""
    rate = broadcast(0.0)
    for job in blocks(len(shares)):
        drawn = load(shares, job, 0.0) * now.power_budget
        speed = power(drawn, 1.0 / load(queue[ALPHA], job, 1.0))
        rate += now.energy_weight * drawn - load(worth, job, 0.0) * speed
    return float(total(rate))
