"""The random families of workloads that the shipped policies are trained on.

Each draw has its own problem, so a family is not a `Scenario`. No job log is part of any.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from speedgym.model.curve import POWER, PROCESSORS, SPEED, Curve, Curves
from speedgym.model.jobs import Jobs
from speedgym.model.machines import IDEAL, REAL, Machine
from speedgym.model.piecewise import Piecewise, as_piecewise
from speedgym.model.problem import Problem
from speedgym.model.simulate import simulate
from speedgym.rules.catalogue import RULES
from speedgym.workloads.generators import LogNormal, Poisson
from speedgym.workloads.named import CLUSTER_SCENARIOS, SCENARIOS
from speedgym.workloads.random_parts import (
    log_uniform,
    pick,
    random_alphas,
    random_arrivals,
    random_sizes,
    random_tariff,
    random_weights,
)
from speedgym.workloads.scenarios import Scenario

NAMED_PART = 0.45  # of `wide`'s draws are episodes of the named scenarios
LOG_PART = 0.11  # are shaped like a cluster's log
LONG_PART = 0.2  # of the others are long streams that EQUI can keep up with


def draw_wide(rng: np.random.Generator, clairvoyant: bool = True) -> tuple[Jobs, Problem]:
    """From light load to overload: batches, bursts and streams, of any α, sizes and calendar.

    Without `clairvoyant`, no weight depends on a size.
    """
    if rng.random() < NAMED_PART:
        allowed = list(_named_scenarios(clairvoyant).values())
        scenario = allowed[rng.integers(len(allowed))]
        return scenario.workload.draw(rng), scenario.problem
    if rng.random() < LOG_PART / (1 - NAMED_PART):
        return draw_log_like(rng)
    return draw_random(rng, clairvoyant)


def _named_scenarios(clairvoyant: bool) -> dict[str, Scenario]:
    return {
        name: scenario
        for name, scenario in SCENARIOS.items()
        if clairvoyant or not scenario.workload.weights_reveal_sizes
    }


def draw_log_like(rng: np.random.Generator) -> tuple[Jobs, Problem]:
    """Days of jobs that come in sessions, with widely spread sizes, on a machine that keeps up."""
    count, jobs_a_day = round(log_uniform(rng, 150, 3000)), log_uniform(rng, 20, 400)
    jobs_a_session = pick(rng, {1.0: 1, log_uniform(rng, 1, 20): 2})
    starts_session = rng.random(count) < 1 / jobs_a_session
    pause = log_uniform(rng, 0.003, 0.3)
    even = np.cumsum(rng.exponential(np.where(starts_session, jobs_a_session, pause)))
    swing = rng.uniform(0.3, 0.99) * jobs_a_day / math.tau
    arrival = even + swing * np.sin(math.tau * even / jobs_a_day)
    likeness, session = rng.uniform(0, 0.8), np.cumsum(starts_session)  # of sizes in a session
    normal = math.sqrt(likeness) * rng.normal(size=count + 1)[session]
    normal += math.sqrt(1 - likeness) * rng.normal(size=count)
    size = np.exp(rng.uniform(1, 3.5) * np.minimum(normal, rng.uniform(1.2, 3)))  # a time limit
    size *= rng.uniform(0.25, 1.2) * (even[-1] + 1) / size.sum()
    return Jobs(arrival, size), Problem(1 + log_uniform(rng, 0.08, 1), 1, 0)


def draw_random(rng: np.random.Generator, clairvoyant: bool) -> tuple[Jobs, Problem]:
    # Without long streams a policy learns to starve large jobs, betting that arrivals soon end.
    is_long = rng.random() < LONG_PART
    streams = {"poisson": 28, "bursts": 18, "clumps": 10, "renewal": 16, "cycle": 7}
    if is_long:
        pattern, counts = pick(rng, streams | {"poisson": 60}), {(400, 6000): 1.0}
    else:
        pattern = pick(rng, streams | {"batch": 18, "backlog": 5})
        counts = {(2, 12): 15, (12, 100): 38, (100, 300): 44, (300, 1000): 2.7, (1000, 3000): 0.3}
    count = round(log_uniform(rng, *pick(rng, counts)))
    alpha, own_alphas = random_alphas(rng, count)
    size = random_sizes(rng, count)
    if is_long:
        size /= size.mean()
    elif rng.random() < 0.06:  # sizes that drift up or down
        size = np.sort(size)[:: pick(rng, {1: 1, -1: 1})]
    weight = random_weights(rng, size, clairvoyant)

    budget = log_uniform(rng, 0.3, 300)
    # The budget binds from `knee` jobs on; energy is free where that is 0.
    knees = {(0.1, 100): 80, (100, 10_000): 15, (0.003, 0.1): 5}
    knee = 0.0 if rng.random() < 0.42 else log_uniform(rng, *pick(rng, knees))
    mean_weight = 1.0 if weight is None else float(np.median(weight))
    price = knee * mean_weight / (budget * max(alpha - 1, 0.2))
    # The rate that about `queued` jobs sustain: from light load to overload.
    queued = log_uniform(rng, 3 if is_long else 1, 70)
    speed = (budget * min(1.0, queued / knee if knee else 1.0) / queued) ** (1 / alpha)
    loads = {(0.03, 0.7): 30, (0.7, 1.6): 60, (1.6, 15): 10}
    load = log_uniform(rng, *pick(rng, {(0.6, 0.95): 1, (0.95, 1.03): 3} if is_long else loads))
    rate = load * queued * speed

    arrival = random_arrivals(rng, pattern, count, rate)
    if is_long:
        arrival = arrival * (count / rate / arrival.max())
    jobs = Jobs(arrival, size, own_alphas, weight)
    if rng.random() < 0.26:
        alone = np.minimum(budget, budget * jobs.weights() / mean_weight / max(knee, 1e-9))
        span = size.sum() / rate + np.max(size / alone ** (1 / jobs.alphas(alpha)))
        return jobs, _changing_problem(rng, alpha, budget, price, 1 / rate, span)
    return jobs, Problem(alpha, budget, price)


def _changing_problem(
    rng: np.random.Generator, alpha: float, budget: float, price: float, gap: float, span: float
) -> Problem:
    """The budget, the price or both change, for jobs that come `gap` apart over `span`."""
    pieces = pick(rng, {2: 5, 3: 2, 6: 2})
    gaps = log_uniform(rng, *pick(rng, {(2, 300): 4, (300, 10_000): 1}))
    cycle = max(gap * gaps, span * pieces / 400)
    times = np.cumsum(rng.uniform(0.3, 1, pieces + 1))
    times = (times - times[0]) * cycle / (times[-1] - times[0])
    period = cycle if rng.random() < 0.85 else None

    def varied(level: float, sigma: float, discount: float = 1.0) -> Piecewise:
        values = level * rng.lognormal(0, sigma, pieces)
        values[rng.integers(pieces)] *= discount
        return Piecewise(times[:-1], values, period)

    discount = pick(rng, {1.0: 6, 0.03: 2, 0.0: 2})  # energy may be nearly free, or free
    which = pick(rng, {"budget": 1, "price": 1, "both": 2}) if price else "budget"
    return Problem(
        alpha,
        budget if which == "price" else varied(budget, rng.uniform(0.3, 1.1)),
        price if which == "budget" else varied(price, rng.uniform(0.5, 1.8), discount),
    )


LONGEST_MEAN_QUEUE = 70  # under EQUI; a step costs in proportion to its queue
_PATTERNS = {"poisson": 45, "bursts": 15, "clumps": 15, "renewal": 10, "batch": 15}
_NAMED_ODDS = {
    "parallel": 4.5,
    "mixed": 3,
    "peak-hours": 6,
    "heavy-tail": 3,
    "slowdown": 2.5,
    "steady": 0.5,
    "cubic": 0.5,
}
# More steps in long streams at a low α, and in the named scenarios, which soon end. Their queues
# look alike and call for opposite splits, so their odds set how a policy hedges.
_MORE_STREAMS = {"named": 130 / 180, "stream at low alpha": 45 / 3500, "short stream": 3 / 35}


def draw_balanced(
    rng: np.random.Generator, clairvoyant: bool = True, other_odds: Mapping[str, float] = {}
) -> tuple[Jobs, Problem]:
    """`wide`, with its rare kinds made common: each kind of episode has a set part of the steps.

    Model-free training learns from steps, and nearly all of `wide`'s lie in a few long episodes.
    """
    # A kind's odds are its part of the steps, over the jobs in a typical episode.
    odds = {
        "named": 52 / 180,
        "stream": (12 if clairvoyant else 4) / 3500,  # without sizes, it cannot favour small jobs
        "stream at low alpha": (10 if clairvoyant else 4) / 3500,
        "few": 4 / 16,
        "log": 4 / 950,
        "nearly linear": 4 / 80,
        "tariff": (11 if clairvoyant else 24) / 90,
        "short": 9 / 70,
        "random": 3 / 500,
    }
    match kind := pick(rng, {**odds, **other_odds}):
        case "named":
            named = {name: _NAMED_ODDS.get(name, 1.0) for name in _named_scenarios(clairvoyant)}
            scenario = SCENARIOS[pick(rng, named)]
            return scenario.workload.draw(rng), scenario.problem
        case "stream":
            return _draw_steady_stream(rng, highest_alpha=2.1, shortest_queue=8)
        case "stream at low alpha":
            return _draw_steady_stream(rng, highest_alpha=1.45, shortest_queue=12)
        case "short stream":
            return _draw_short_stream(rng)
        case "few":
            return _draw_few_jobs(rng)
        case "log":
            return draw_log_like(rng)
        case "tariff":
            return _draw_under_tariff(rng, clairvoyant)
    while not _is_of_kind(kind, *(drawn := draw_random(rng, clairvoyant))):
        pass
    return drawn


def _is_of_kind(kind: str, jobs: Jobs, problem: Problem) -> bool:
    """The best policy is furthest from an even split near α = 1, and where jobs are unlike."""
    if kind == "random":
        return _mean_queue(jobs, problem) <= LONGEST_MEAN_QUEUE
    is_unlike = jobs.alpha is not None or jobs.weight is not None
    is_odd = is_unlike or not jobs.arrival.any()
    return len(jobs) <= 300 and (is_odd if kind == "short" else problem.alpha < 1.1)


def _draw_under_tariff(rng: np.random.Generator, clairvoyant: bool) -> tuple[Jobs, Problem]:
    """Energy so dear that waiting for the cheap hours may pay, most of all near α = 1."""
    count = round(log_uniform(rng, 3, 300))
    alpha, own_alphas = random_alphas(rng, count)
    if rng.random() < 0.5:
        alpha, own_alphas = 1 + log_uniform(rng, 0.005, 0.15) * (rng.random() < 0.7), None
    size, price = random_sizes(rng, count), log_uniform(rng, 0.3, 3000)
    alone = max(1, price) ** (1 / alpha)  # a job's time under EQUI
    arrival = random_arrivals(rng, pick(rng, _PATTERNS), count, log_uniform(rng, 0.05, 30) / alone)
    jobs = Jobs(arrival, size, own_alphas, random_weights(rng, size, clairvoyant))
    equi = simulate(RULES["equi"], jobs, Problem(alpha, 1, price))
    busy = min(equi.completion.max(), equi.flow_time)
    # Without sizes, only far longer days teach it to find out how short its jobs are.
    day = alone * log_uniform(rng, 0.05, 30 if clairvoyant else 1000)
    return jobs, Problem(alpha, 1, random_tariff(rng, price, day, busy / (3 * count + 30)))


def _mean_queue(jobs: Jobs, problem: Problem) -> float:
    outcome = simulate(RULES["equi"], jobs, problem)
    return float(outcome.flow_time / (outcome.completion.max() - jobs.arrival.min()))


def _draw_steady_stream(
    rng: np.random.Generator, highest_alpha: float, shortest_queue: float
) -> tuple[Jobs, Problem]:
    """Thousands of jobs on free energy, where favouring small jobs lets large ones pile up."""
    count = round(log_uniform(rng, 2000, 6000))
    alpha = 1 + log_uniform(rng, 0.18, highest_alpha - 1)
    queued = log_uniform(rng, shortest_queue, 32)
    rate = queued ** (1 - 1 / alpha)  # what EQUI serves with so many queued
    return Jobs(Poisson(rate)(rng, count), rng.exponential(1, count)), Problem(alpha, 1, 0)


def _draw_short_stream(rng: np.random.Generator) -> tuple[Jobs, Problem]:
    count, alpha = round(log_uniform(rng, 12, 80)), 1 + log_uniform(rng, 0.04, 0.5)
    sizes = LogNormal(1, rng.uniform(0.8, 1.6))(rng, count)
    return Jobs(Poisson(log_uniform(rng, 0.6, 4))(rng, count), sizes), Problem(alpha, 1, 0)


def _draw_few_jobs(rng: np.random.Generator) -> tuple[Jobs, Problem]:
    count, budget = round(log_uniform(rng, 1, 60)), log_uniform(rng, 0.5, 2000)
    arrival = Poisson(log_uniform(rng, 0.05, 60))(rng, count)
    jobs = Jobs(arrival, rng.lognormal(0, rng.uniform(0.5, 1.5), count))
    alpha = 1 + log_uniform(rng, 0.005, 4)
    price = pick(rng, {0.0: 3, log_uniform(rng, 0.03, 200): 7})
    if rng.random() < 0.5:
        return jobs, Problem(alpha, budget, price)
    times = np.cumsum(rng.uniform(0.5, 1, 2)) * log_uniform(rng, 0.5, 10)
    budgets = Piecewise([0, times[0]], budget * 2 ** rng.uniform(-1.3, 1.3, 2), times[1])
    return jobs, Problem(alpha, budgets, price)


MOST_POINTS = 7
_LOG_JOBS = 300


def draw_machines(rng: np.random.Generator, clairvoyant: bool = True) -> tuple[Jobs, Problem]:
    """An episode of a real machine. Where sizes are hidden, more are shaped like a log."""
    odds = {"named": 38, "varied": 12, "reshaped": 12, "other curves": 24}
    kind = pick(rng, odds | {"log": 14 if clairvoyant else 30})
    if kind == "log":
        return _draw_rigid_log(rng)
    if kind == "other curves":
        jobs, problem = _reshaped(rng, *_draw_other_curves(rng))
    else:
        named = pick(rng, {"elastic": 3, "capped": 2, "carbon": 2, "rigid": 3})
        jobs, problem = CLUSTER_SCENARIOS[named].draw(rng)
        if kind != "named":
            jobs, problem = (_varied if kind == "varied" else _reshaped)(rng, jobs, problem)
    return jobs if kind == "named" or rng.random() < 0.5 else _with_estimates(rng, jobs), problem


def _varied(rng: np.random.Generator, jobs: Jobs, problem: Problem) -> tuple[Jobs, Problem]:
    """A machine of another size, at another load, with other restarts and spread of sizes."""
    assert problem.processors is not None
    processors = 8 * round(problem.processors * log_uniform(rng, 0.7, 4) / 8)
    scale, budget = processors / problem.processors, as_piecewise(problem.power_budget)
    stretch = jobs.size ** rng.uniform(-0.3, 0.3)
    stretch *= jobs.size.sum() / (jobs.size * stretch).sum()
    jobs = dataclasses.replace(
        jobs,
        arrival=jobs.arrival / (scale * rng.uniform(0.6, 1.15)),
        size=jobs.size * stretch,
        weight=rng.lognormal(0, 0.7, len(jobs)) if rng.random() < 0.1 else None,
        estimate=None if jobs.estimate is None else jobs.estimate * stretch,
    )
    return jobs, dataclasses.replace(
        problem,
        power_budget=Piecewise(budget.times, budget.values * scale, budget.period),
        processors=processors,
        restart=problem.restart * log_uniform(rng, 0.2, 5),
    )


def _draw_other_curves(rng: np.random.Generator) -> tuple[Jobs, Problem]:
    """Jobs that follow Amdahl's law or a power law, beside rigid ones, for `_reshaped` to time."""
    processors = 2 ** int(rng.integers(4, 9))
    widths = 2 ** rng.integers(1, min(processors.bit_length(), MOST_POINTS), 6)
    kinds = (
        *(Curve.amdahl(log_uniform(rng, 0.01, 0.3), width) for width in widths[:2]),
        *(Curve.power_law(1 + log_uniform(rng, 0.08, 2), width) for width in widths[2:4]),
        *(Curve.rigid(int(rng.integers(1, width // 2 + 1))) for width in widths[4:]),
    )
    chances = rng.dirichlet(np.full(len(kinds), 0.5))
    curves = Curves(kinds, rng.choice(len(kinds), 200, p=chances))
    return Jobs(np.zeros(200), np.ones(200), curve=curves), Problem(2, processors, 0, processors)


def _reshaped(rng: np.random.Generator, jobs: Jobs, problem: Problem) -> tuple[Jobs, Problem]:
    """The same curves and machine, with any sizes and arrivals, from light load to overload."""
    assert problem.processors is not None
    pattern = pick(rng, _PATTERNS)
    count = round(log_uniform(rng, 10, 128) if pattern == "batch" or rng.random() < 0.2 else 200)
    curves, size = jobs.curves()[:count], random_sizes(rng, count)
    first, budget = curves.points[curves.kind, :, 1], as_piecewise(problem.power_budget).values[0]
    room = np.maximum(first[:, PROCESSORS] / problem.processors, first[:, POWER] / budget)
    rate = rng.uniform(0.1, 1.15) / np.mean(room * size / first[:, SPEED])
    weight = rng.lognormal(0, 0.8, count) if rng.random() < 0.12 else None
    jobs = Jobs(random_arrivals(rng, pattern, count, rate), size, weight=weight, curve=curves)
    return jobs, _site_for(rng, jobs, problem.processors, budget)


def _site_for(rng: np.random.Generator, jobs: Jobs, processors: int, budget: float) -> Problem:
    """Restarts from none to a job's length, and often a cap for a part of each day, or a tariff."""
    first = jobs.curves().points[jobs.curves().kind, :, 1]
    times = jobs.size / first[:, SPEED]
    restart = times.mean() * log_uniform(rng, 0.004, 1.2) * (rng.random() < 0.92)
    day = max(times.mean() * log_uniform(rng, 2, 50), 6 * restart)
    lowered = budget * rng.uniform(0.5, 0.9)
    cap = Piecewise([0, day * rng.uniform(0.6, 0.85)], [budget, lowered], day)
    levels = cap if rng.random() < 0.4 else budget
    if rng.random() < 0.5:
        return Problem(2, levels, 0, processors, restart)
    price = log_uniform(rng, 0.1, 30) / first[:, POWER].mean()
    if rng.random() < 0.2:
        return Problem(2, levels, price, processors, restart)
    tariff = random_tariff(rng, price, day, (np.ptp(jobs.arrival) + times.max()) / 600)
    step = min(tariff.times[1], day / 24) if len(tariff.times) == 2 else None
    return Problem(2, levels, tariff, processors, restart, forecast_step=step)


def _draw_rigid_log(rng: np.random.Generator) -> tuple[Jobs, Problem]:
    """Rigid jobs that come in sessions, with widely spread run times and poor estimates."""
    drawn = draw_log_like(rng)[0].earliest(_LOG_JOBS)
    processors, count = round(log_uniform(rng, 32, 512)), len(drawn)
    exponents = np.log2(processors) * rng.beta(rng.uniform(0.5, 1.2), rng.uniform(1.5, 3), count)
    width = 2 ** np.where(rng.random(count) < 0.7, np.floor(exponents), exponents.round(1))
    widths, kind = np.unique(width.round().clip(max=processors).astype(int), return_inverse=True)
    run_time = drawn.size ** rng.uniform(0.7, 1)
    run_time *= rng.uniform(0.3, 0.85) * processors * np.ptp(drawn.arrival) / (run_time @ width)
    jobs = Jobs(drawn.arrival, run_time, curve=Curves(tuple(map(Curve.rigid, widths)), kind))
    problem = _site_for(rng, jobs, processors, processors)
    return _with_estimates(rng, jobs) if rng.random() < 0.8 else jobs, problem


def _with_estimates(rng: np.random.Generator, jobs: Jobs) -> Jobs:
    """As users give them: too long, and most of all for short jobs."""
    points = jobs.curves().points[jobs.curves().kind]
    asked = points[:, PROCESSORS, 1] if jobs.width is None else jobs.width
    speeds = (points[:, SPEED] * (points[:, PROCESSORS] <= asked[:, None])).max(axis=1)
    run_time = jobs.size / speeds
    shortness = np.maximum(run_time.mean() / run_time, 1) ** rng.uniform(0, 0.7)
    excess = np.abs(rng.normal(size=len(jobs))) * (np.log(shortness) + rng.uniform(0.2, 1.5))
    return dataclasses.replace(jobs, estimate=run_time * np.exp(np.minimum(excess, 9)))


class Family(NamedTuple):
    """`draw(rng, clairvoyant)` gives an episode. `policy` is the one that it trains by default."""

    draw: Callable[[np.random.Generator, bool], tuple[Jobs, Problem]]
    policy: str = "set"
    machine: Machine = IDEAL


FAMILIES = {
    "wide": Family(draw_wide, "per-job"),
    "balanced": Family(draw_balanced),
    "balanced-streams": Family(functools.partial(draw_balanced, other_odds=_MORE_STREAMS)),
    "machines": Family(draw_machines, machine=REAL),
}
