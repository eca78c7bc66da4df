"""What the searches of both machines share: progress, a time limit, and playing the rules."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from speedgym.model import state
from speedgym.model.episode import Episode, Outcome
from speedgym.model.jobs import Jobs
from speedgym.model.policy import CompiledPolicy
from speedgym.model.problem import Problem
from speedgym.options.episode import EpisodeOptions
from speedgym.rules.catalogue import RULES
from speedgym.support.arrays import FloatArray

# The betas at which the paper plays lcfs, beside the default.
OTHER_BETAS = tuple(CompiledPolicy("lcfs", RULES["lcfs"].rule, [beta]) for beta in (1 / 4, 1 / 6))
# Bound and schedule this close, relatively, leave nothing to search for.
SOLVED = 1e-8


class SearchProgress:
    """Passes the work done and the work in all to `progress`. `seconds` count from now."""

    def __init__(
        self, progress: Callable[[int, int], None] | None = None, seconds: float | None = None
    ) -> None:
        self._progress, self._began, self._done = progress, time.monotonic(), 0
        self._deadline = self._began + (math.inf if seconds is None else seconds)

    @property
    def is_over(self) -> bool:
        return time.monotonic() >= self._deadline

    def report(self, done: int, total: int) -> bool:
        """Returns `is_over`."""
        self._done = done
        if self._progress:
            self._progress(max(done, int((total - 1) * self._part_of_time())), total)
        return self.is_over

    def counter(self, total: int) -> Callable[[], bool]:
        """A function that reports one more of `total` at each call."""
        self._done = 0
        return lambda: self.report(self._done + 1, total)

    def finish(self, total: int) -> None:
        """Report the end, which may come before all the rounds that were counted on."""
        if self._done < total:
            self.report(total, total)

    def _part_of_time(self) -> float:
        """Under a time limit, the clock may be nearer to the end than the work is."""
        if self.is_over:
            return 1.0
        return min((time.monotonic() - self._began) / (self._deadline - self._began), 1.0)

    def part(self, begin: int, end: int, total: int) -> "SearchProgress":
        """For the work from `begin` to `end`, with its share of the time that is left."""

        def report(done: int, of: int) -> None:
            self.report(begin + (end - begin) * done // of, total)

        left = self._deadline - time.monotonic()
        return SearchProgress(report, left * (end - begin) / (total - begin))


@dataclass
class Search(ABC):
    """The optimum of one instance, from below and from above. Each machine has a subclass.

    Its two searches feed each other. A good schedule says where the bound's grid must be fine, and
    the bound's dual prices say what each job's work is worth, which is a far better start for the
    schedule than any rule.
    """

    jobs: Jobs
    problem: Problem
    slot: float | None = None
    effort: float = 1.0
    progress: SearchProgress = field(default_factory=SearchProgress)

    @abstractmethod
    def bracket(self, finish_schedule: bool) -> tuple[float, Outcome]:
        """The bound and the best schedule; without `finish_schedule`, one that guides the bound."""

    @abstractmethod
    def as_stretch(self) -> tuple[float, FloatArray]:
        """The bound, and a plan for playing these jobs as a part of a long log."""

    @abstractmethod
    def join(self, bound: float, plans: list[FloatArray]) -> tuple[float, Outcome]:
        """The bracket of a long log, from the sum of its stretches' bounds and their plans."""

    @abstractmethod
    def rough_schedule(self) -> tuple[FloatArray, FloatArray]:
        """Rising arrivals and their completions, for all jobs or a sample, found in a moment."""

    def play(self, policy: CompiledPolicy, ceiling: float = math.inf) -> Outcome | None:
        return play_under(ceiling, policy, self.jobs, self.problem, self.slot)

    def best_rule(
        self,
        rules: Sequence[CompiledPolicy],
        is_over: Callable[[], bool],
        ceiling: float = math.inf,
    ) -> Outcome | None:
        """The cheapest outcome under `ceiling`. `is_over` is asked after each rule."""
        best = None
        for rule in rules:
            best = self.play(rule, best.cost if best else ceiling) or best
            if is_over() and best:
                break
        return best


def play_under(
    ceiling: float,
    policy: CompiledPolicy,
    jobs: Jobs,
    problem: Problem,
    slot: float | None,
    max_steps: int | None = None,
) -> Outcome | None:
    """The policy's outcome, or None as soon as it stalls or is seen to cost `ceiling` or more."""
    episode = Episode(jobs, problem, EpisodeOptions(slot=slot), max_steps)
    episode.play_rule(*policy.bind_for(episode.machine, clairvoyant=True), ceiling)
    return episode.outcome() if episode.status == state.FINISHED else None
