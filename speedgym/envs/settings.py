"""The arguments that every env takes."""

import inspect
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from speedgym.model import checks
from speedgym.model.curve import MOST_POINTS
from speedgym.model.episode import check_timing
from speedgym.model.jobs import Jobs, require_jobs
from speedgym.model.piecewise import Piecewise
from speedgym.model.problem import Problem
from speedgym.model.stalling import refuse_endless
from speedgym.workloads import named
from speedgym.workloads.scenarios import Scenario

MOST_PLACES = 1_000_000


class UnknownArgumentError(ValueError, TypeError):
    """Also a `TypeError` in Python's words, by which TorchRL finds which arguments to leave out."""


@dataclass(frozen=True)
class Settings:
    """Checked arguments.

    Attributes:
        pilot: a fixed episode of the scenario, to size arrays and to refuse absurd settings by.
        max_points: 0 for jobs without curves.
    """

    scenario: Scenario
    max_jobs: int
    clairvoyant: bool
    slot: float | None
    max_hold: float | None
    max_steps: int | None
    overrides_alpha: bool
    pilot: Jobs
    running_totals: bool = False
    max_points: int = 0

    def episode(self, rng: np.random.Generator, jobs: Jobs | None) -> tuple[Jobs, Problem]:
        """The scenario's next, with these jobs if any are given."""
        if jobs is not None and self.scenario.prices is None:
            return jobs, self.scenario.problem
        drawn, problem = self.scenario.draw(rng)
        return jobs or drawn, problem

    def jobs_from(self, options: dict[str, Any] | None) -> Jobs | None:
        """The jobs that the options of `reset` ask for, if any."""
        for name in options or ():
            if name not in ("jobs", "minari_autoseed"):  # Minari hands on its own option
                raise checks.unknown_name("reset option", name, ["jobs"])
        if not options or options.get("jobs") is None:
            return None
        jobs = require_jobs(options["jobs"])
        if self.overrides_alpha:
            jobs = jobs.without_alpha()
        refuse_endless(jobs, self.scenario.problem, self.slot, self.max_hold)
        return jobs


def read_settings(
    scenario: Any = "bursty",
    alpha: float | None = None,
    power_budget: float | Piecewise | None = None,
    energy_weight: float | Piecewise | None = None,
    max_jobs: int = 128,
    clairvoyant: bool = True,
    slot: float | None = None,
    max_hold: float | None = None,
    max_steps: int | None = None,
    running_totals: bool = False,
    max_points: int | None = None,
    processors: int | None = None,
    restart: float | None = None,
    **unknown: Any,
) -> Settings:
    """Check the arguments that `SpeedScalingEnv` documents."""
    for name in unknown:
        *known, _ = inspect.signature(read_settings).parameters
        error = checks.unknown_name("argument", name, [*known, "render_mode"])
        raise UnknownArgumentError(f"{error} (unexpected keyword argument {name!r})")
    max_jobs = checks.whole_number("max_jobs", max_jobs, most=MOST_PLACES)
    slot, max_hold, max_steps = check_timing(slot, max_hold, max_steps)
    clairvoyant = _flag("clairvoyant", clairvoyant)
    running_totals = _flag("running_totals", running_totals)
    chosen = named.scenario(scenario, alpha, power_budget, energy_weight, processors, restart)
    if not clairvoyant:
        chosen.require_hidden_sizes()
    pilot = chosen.pilot()
    refuse_endless(pilot, chosen.problem, slot, max_hold)
    timing = slot, max_hold, max_steps
    points = _max_points(max_points, chosen.workload.fixed_episodes or [pilot])
    return Settings(
        chosen, max_jobs, clairvoyant, *timing, alpha is not None, pilot, running_totals, points
    )


def _max_points(given: int | None, episodes: Sequence[Jobs]) -> int:
    most = max(0 if jobs.curve is None else jobs.curve.most_points for jobs in episodes)
    if given is None:
        return most
    if not most:
        raise ValueError("max_points is for jobs with curves, and these have none; leave it out.")
    return checks.whole_number("max_points", given, most=MOST_POINTS)


def _flag(name: str, value: Any) -> bool:
    if value not in (True, False):
        raise ValueError(f"{name} is {value!r}; {name} must be True or False.")
    return bool(value)
