"""A scenario is a source of jobs and the problem that they are scheduled against."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from speedgym.model import checks
from speedgym.model.jobs import Jobs, require_jobs
from speedgym.model.piecewise import Piecewise
from speedgym.model.problem import Problem, require_problem
from speedgym.support.arrays import FloatArray
from speedgym.workloads.seeds import evaluation_seeds
from speedgym.workloads.sizes import Exponential, InverseSize

Draw: TypeAlias = Callable[[np.random.Generator, int], FloatArray]

MOST_JOBS = 100_000_000
MOST_EPISODES = 10_000_000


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
    """

    arrivals: Draw
    sizes: Draw = dataclasses.field(default_factory=Exponential)
    count: int = 200
    alphas: Draw | None = None
    weights: Draw | InverseSize | None = None

    def __post_init__(self) -> None:
        vars(self)["count"] = checks.whole_number("count", self.count, most=MOST_JOBS)
        for name in "arrivals", "sizes", "alphas", "weights":
            part = getattr(self, name)
            is_optional = name in ("alphas", "weights") and part is None
            if not (callable(part) or is_optional or (name, part) == ("weights", InverseSize())):
                raise ValueError(
                    f"{name} is {part!r:.40}; pass a generator from speedgym.workloads, "
                    "or a function (rng, count) -> array."
                )

    def draw(self, rng: np.random.Generator) -> Jobs:
        arrival, size = self.arrivals(rng, self.count), self.sizes(rng, self.count)
        alpha = None if self.alphas is None else self.alphas(rng, self.count)
        if isinstance(self.weights, InverseSize):
            return Jobs(arrival, size, alpha, 1 / np.asarray(size))
        return Jobs(arrival, size, alpha, self.weights(rng, self.count) if self.weights else None)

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
    """

    workload: Workload
    problem: Problem
    name: str = "custom"
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        require_problem(self.problem)
        if not isinstance(self.workload, Workload):
            raise ValueError(
                f"workload is a {type(self.workload).__name__}; pass "
                "Generated(arrivals, sizes) or Replay([jobs]) from speedgym.workloads."
            )

    def sample(self, seed: int | None = None) -> Jobs:
        """The jobs of `env.reset(seed=seed)`."""
        if seed is not None:
            seed = checks.whole_number("seed", seed, least=0)
        return self.workload.draw(np.random.default_rng(seed))

    def episode_count(self, wanted: int) -> int:
        """How many episodes an evaluation plays: `wanted`, or all of a replay's if fewer."""
        wanted = checks.whole_number("episodes", wanted, most=MOST_EPISODES)
        fixed = self.workload.fixed_episodes
        return wanted if fixed is None else min(wanted, len(fixed))

    def episode(self, number: int, seed: int = 0) -> Jobs:
        """An evaluation's episode: a replay's in order, or else `sample(seed + number)`."""
        fixed = self.workload.fixed_episodes
        return fixed[number] if fixed else self.sample(evaluation_seeds(seed, number + 1)[number])

    def override(
        self,
        alpha: float | None = None,
        power_budget: float | Piecewise | None = None,
        energy_weight: float | Piecewise | None = None,
    ) -> Scenario:
        """The scenario with each value that is given. An `alpha` overrides the jobs' own too."""
        given = {"alpha": alpha, "power_budget": power_budget, "energy_weight": energy_weight}
        changes = {name: value for name, value in given.items() if value is not None}
        if not changes:
            return self
        problem = dataclasses.replace(self.problem, **changes)  # type: ignore[arg-type]
        workload = self.workload if alpha is None else self.workload.with_alpha(problem.alpha)
        notes = self._notes_after(changes)
        return dataclasses.replace(self, workload=workload, problem=problem, notes=notes)

    def _notes_after(self, changes: Mapping[str, object]) -> tuple[str, ...]:
        return self.notes

    def require_hidden_sizes(self) -> None:
        """Raise if a policy without sizes could still work them out."""
        if self.workload.weights_reveal_sizes:
            raise ValueError(
                f"scenario {self.name!r} has weights that reveal the sizes, so it cannot run with "
                "clairvoyant=False (--non-clairvoyant); choose another, such as heavy-tail."
            )
