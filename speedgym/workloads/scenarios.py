"""A scenario is a source of jobs and the problem that they are scheduled against."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from speedgym.model.jobs import Jobs, require_jobs
from speedgym.model.piecewise import Piecewise
from speedgym.model.problem import Problem, require_problem
from speedgym.options.episode import EpisodeOptions
from speedgym.support import checks
from speedgym.support.arrays import FloatArray, IntArray
from speedgym.workloads.generators import CurveChoice, Exponential, InverseSize
from speedgym.workloads.seeds import evaluation_seeds, training_seeds

Sampler: TypeAlias = Callable[[np.random.Generator, int], FloatArray]

MOST_JOBS = 100_000_000
MOST_EPISODES = 10_000_000
_SAMPLED_KEYS = 1000


class Workload:
    """A source of episodes. A subclass gives at least `draw`."""

    def draw(self, rng: np.random.Generator) -> Jobs:
        """The jobs of one episode."""
        raise NotImplementedError

    def with_alpha(self, alpha: float) -> Workload:
        """The same workload, with every job at the problem's `alpha`."""
        return self

    @property
    def fixed_episodes(self) -> tuple[Jobs, ...] | None:
        """All of its episodes, if it replays a finite set; None if it generates them."""
        return None

    @property
    def weights_reveal_sizes(self) -> bool:
        return False


@dataclass(frozen=True)
class Generated(Workload):
    """`count` jobs an episode. Each part is a function `(rng, count) -> array`.

    Args:
        arrivals: such as `Poisson(6)`.
        sizes: such as `BoundedPareto()`.
        alphas: each job's own alpha, such as `Choice([1.2, 3])`.
        weights: each job's weight, or `InverseSize()`.
        curves: a `CurveChoice`, for a real machine.
        estimates: with curves, each job's estimate over its true run time.
    """

    arrivals: Sampler
    sizes: Sampler = dataclasses.field(default_factory=Exponential)
    count: int = 200
    alphas: Sampler | None = None
    weights: Sampler | InverseSize | None = None
    curves: CurveChoice | None = None
    estimates: Sampler | None = None

    def __post_init__(self) -> None:
        vars(self)["count"] = checks.whole_number("count", self.count, most=MOST_JOBS)
        if not isinstance(self.curves, CurveChoice) and (self.curves or self.estimates):
            raise ValueError(f"curves is {self.curves!r:.40}; pass workloads.CurveChoice([...]).")
        for name in "arrivals", "sizes", "alphas", "weights", "estimates":
            part = getattr(self, name)
            is_optional = name not in ("arrivals", "sizes") and part is None
            if not (callable(part) or is_optional or (name, part) == ("weights", InverseSize())):
                raise ValueError(
                    f"{name} is {part!r:.40}; pass a generator from speedgym.workloads, "
                    "or a function (rng, count) -> array."
                )

    def draw(self, rng: np.random.Generator) -> Jobs:
        arrival, size = self.arrivals(rng, self.count), self.sizes(rng, self.count)
        alpha = None if self.alphas is None else self.alphas(rng, self.count)
        if isinstance(self.weights, InverseSize):
            weight: FloatArray | None = 1 / np.asarray(size)
        else:
            weight = self.weights(rng, self.count) if self.weights else None
        if self.curves is None:
            return Jobs(arrival, size, alpha, weight)
        curves, width, speed = self.curves.draw(rng, self.count)
        estimate = size / speed * self.estimates(rng, self.count) if self.estimates else None
        return Jobs(arrival, size, alpha, weight, curves, width, estimate)

    def with_alpha(self, alpha: float) -> Workload:
        return dataclasses.replace(self, alphas=None)

    @property
    def weights_reveal_sizes(self) -> bool:
        return isinstance(self.weights, InverseSize)


@dataclass(frozen=True)
class Replay(Workload):
    """Given episodes. A benchmark plays each once, and an env draws one at each reset."""

    episodes: tuple[Jobs, ...]

    def __post_init__(self) -> None:
        given = [self.episodes] if isinstance(self.episodes, Jobs) else self.episodes
        vars(self)["episodes"] = tuple(require_jobs(jobs) for jobs in given)
        if not self.episodes:
            raise ValueError("episodes is empty; give at least one Jobs to replay.")
        if len({jobs.has_curves for jobs in self.episodes}) > 1:
            raise ValueError("only some episodes have curves; give them to all, or to none.")

    def draw(self, rng: np.random.Generator) -> Jobs:
        return self.episodes[rng.integers(len(self.episodes))]

    def with_alpha(self, alpha: float) -> Workload:
        return Replay(tuple(jobs.without_alpha() for jobs in self.episodes))

    @property
    def fixed_episodes(self) -> tuple[Jobs, ...]:
        return self.episodes


@dataclass(frozen=True)
class Scenario:
    """A workload and its problem.

    Attributes:
        notes: what was assumed in making it, a sentence each, to show beside results.
        prices: a function (rng, problem) -> Problem, such as `NoisyPrices()`, if each episode has
            its own prices. `problem` then has the mean ones.
    """

    workload: Workload
    problem: Problem
    name: str = "custom"
    notes: tuple[str, ...] = ()
    prices: Callable[[np.random.Generator, Problem], Problem] | None = None

    def __post_init__(self) -> None:
        require_problem(self.problem)
        if not isinstance(self.workload, Workload):
            raise ValueError(
                f"workload is a {type(self.workload).__name__}; pass "
                "Generated(arrivals, sizes) or Replay([jobs]) from speedgym.workloads."
            )

    def sample(self, seed: int | None = None) -> Jobs:
        """The jobs of `env.reset(seed=seed)`."""
        return self.workload.draw(_generator(seed))

    def sample_problem(self, seed: int | None = None) -> Problem:
        """The problem of `env.reset(seed=seed)`."""
        return self.problem if self.prices is None else self.draw(_generator(seed))[1]

    def draw(self, rng: np.random.Generator) -> tuple[Jobs, Problem]:
        """One episode's jobs and problem."""
        jobs = self.workload.draw(rng)
        return jobs, self.prices(rng, self.problem) if self.prices else self.problem

    def example_jobs(self) -> Jobs:
        """A fixed episode that no evaluation plays, unless the workload is a replay."""
        return self.sample(training_seeds(0)[-1])

    @cached_property
    def has_curves(self) -> bool:
        """Whether it is one of a real machine."""
        return self.example_jobs().has_curves

    def episode_count(self, wanted: int) -> int:
        """How many episodes an evaluation plays: `wanted`, or all of a replay's if fewer."""
        wanted = checks.whole_number("episodes", wanted, most=MOST_EPISODES)
        fixed = self.workload.fixed_episodes
        return wanted if fixed is None else min(wanted, len(fixed))

    def episode(self, number: int, seed: int = 0) -> Jobs:
        """An evaluation's episode: a replay's in order, or else `sample(seed + number)`."""
        fixed = self.workload.fixed_episodes
        return fixed[number] if fixed else self.sample(evaluation_seeds(seed, number + 1)[number])

    def episode_problem(self, number: int, seed: int = 0) -> Problem:
        """The problem that goes with `episode`."""
        return self.sample_problem(evaluation_seeds(seed, number + 1)[number])

    def for_tuning(self) -> Scenario | None:
        """The same problem, with jobs that no evaluation of this one plays. None if it has none."""
        return self if self.workload.fixed_episodes is None else None

    def job_keys(self) -> IntArray:
        """Hashes that tell the jobs which it replays from all others. Generated ones have none."""
        keys = [keys_of(jobs.arrival, jobs.size) for jobs in self.workload.fixed_episodes or ()]
        return np.concatenate([np.empty(0, np.int64), *keys])

    def sampled_job_keys(self) -> frozenset[int]:
        """Few enough to store, and spread so that any real overlap with other jobs shows."""
        keys = self.job_keys()
        return frozenset(keys[:: 1 + len(keys) // _SAMPLED_KEYS].tolist() + keys[-1:].tolist())

    def override(
        self,
        alpha: float | None = None,
        power_budget: float | Piecewise | None = None,
        energy_weight: float | Piecewise | None = None,
        processors: int | None = None,
        restart: float | None = None,
    ) -> Scenario:
        """The scenario with each value that is given.

        An `alpha` overrides the jobs' own too, and an `energy_weight` the episodes' own prices and
        any forecast. A budget that equals the processors follows them, unless it is given too.
        """
        if power_budget is None and self.problem.power_budget == self.problem.processors:
            power_budget = (
                None if processors is None else checks.whole_number("processors", processors)
            )
        given = {"alpha": alpha, "power_budget": power_budget, "energy_weight": energy_weight}
        given |= {"processors": processors, "restart": restart}
        changes: dict[str, Any] = {name: new for name, new in given.items() if new is not None}
        if not changes:
            return self
        forecast, prices = self.problem.forecast, self.prices
        if energy_weight is not None:
            forecast = prices = None
        problem = dataclasses.replace(self.problem, **changes, forecast=forecast)
        workload = self.workload if alpha is None else self.workload.with_alpha(problem.alpha)
        parts = {"workload": workload, "problem": problem, "prices": prices}
        return dataclasses.replace(self, **parts, notes=self._notes_after(changes))  # type: ignore[arg-type]

    def _notes_after(self, changes: Mapping[str, object]) -> tuple[str, ...]:
        stale = "The energy weight is" if "energy_weight" in changes else ()
        return tuple(note for note in self.notes if not (self.prices and note.startswith(stale)))

    def check_options(self, options: EpisodeOptions) -> None:
        """Raise if a policy without sizes could still work them out."""
        if not options.clairvoyant and self.workload.weights_reveal_sizes:
            raise ValueError(
                f"scenario {self.name!r} has weights that reveal the sizes, so it cannot run with "
                "clairvoyant=False (--non-clairvoyant); choose another, such as heavy-tail."
            )


def keys_of(arrival: FloatArray, size: FloatArray) -> IntArray:
    """A hash of each three jobs in a row. Two logs may share one job by chance, but not three."""
    keys, span = np.zeros(1, np.uint64), min(3, len(arrival))
    for first in range(span):
        for values in arrival, size:
            bits = np.array(values[first : len(values) - span + first + 1]).view(np.uint64)
            keys = (keys ^ bits ^ (bits >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    return (keys >> np.uint64(11)).astype(np.int64)  # JSON keeps 53 bits


def _generator(seed: int | None) -> np.random.Generator:
    return np.random.default_rng(
        None if seed is None else checks.whole_number("seed", seed, least=0)
    )
