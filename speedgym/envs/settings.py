"""The arguments that every env takes."""

import inspect
from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym
import numpy as np

from speedgym.model.jobs import Jobs, require_jobs
from speedgym.model.machines import IDEAL, REAL, Machine, machine_of
from speedgym.model.piecewise import Piecewise
from speedgym.model.problem import Problem
from speedgym.model.stalling import check_step_count
from speedgym.options.episode import DEFAULT_OPTIONS, EPISODE_OPTIONS, EpisodeOptions
from speedgym.support import checks
from speedgym.support.registration import CLUSTER, PICK, RANKED_CLUSTER, TASKS
from speedgym.workloads import named
from speedgym.workloads.scenarios import Scenario

MOST_PLACES = 1_000_000
_NO_ARGUMENTS = "env_id", "job_keys", "options"


class UnknownArgumentError(ValueError, TypeError):
    """Also a `TypeError` in Python's words, by which TorchRL finds which arguments to leave out."""


@dataclass(frozen=True)
class Interface:
    """What a policy that was trained on an env needs of it, whatever the scenario.

    Attributes:
        job_keys: `Scenario.job_keys` of the env's own scenario.
        options: the env's own, if they are known. `make` takes those of the benchmark.
    """

    env_id: str
    max_jobs: int
    clairvoyant: bool
    max_points: int | None = None
    max_steps: int | None = None
    running_totals: bool = False
    job_keys: frozenset[int] = field(default=frozenset(), repr=False)
    options: EpisodeOptions | None = None

    @property
    def machine(self) -> Machine:
        return REAL if self.env_id in (CLUSTER, RANKED_CLUSTER, PICK) else IDEAL

    def make(self, scenario: Any, options: EpisodeOptions = DEFAULT_OPTIONS) -> gym.Env[Any, Any]:
        own = {name: value for name, value in vars(self).items() if name not in _NO_ARGUMENTS}
        arguments = options.keywords() | own | {"scenario": scenario}
        if self.env_id in TASKS:  # the relative reward knows the future, which no wrapper may show
            arguments["reward"] = "cost"
        return gym.make(self.env_id, disable_env_checker=True, **arguments)

    def example(self) -> gym.Env[Any, Any]:
        """An env with these spaces. The jobs of `rigid` fit any `max_points`."""
        return self.make("rigid" if self.machine is REAL else "bursty")


@dataclass(frozen=True)
class Settings:
    """Checked arguments.

    Attributes:
        example_jobs: a fixed episode of the scenario, to size arrays and to refuse absurd settings
            by.
        max_points: 0 for jobs without curves.
    """

    scenario: Scenario
    max_jobs: int
    options: EpisodeOptions
    max_steps: int | None
    overrides_alpha: bool
    example_jobs: Jobs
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
        check_step_count(jobs, self.scenario.problem, self.options)
        return jobs


def read_settings(
    scenario: Any = "bursty",
    alpha: float | None = None,
    power_budget: float | Piecewise | None = None,
    energy_weight: float | Piecewise | None = None,
    max_jobs: int = 128,
    max_steps: int | None = None,
    running_totals: bool = False,
    max_points: int | None = None,
    processors: int | None = None,
    restart: float | None = None,
    **episode_options: Any,
) -> Settings:
    """Check the arguments that `SpeedScalingEnv` documents."""
    *own, _ = inspect.signature(read_settings).parameters
    for name in episode_options.keys() - EPISODE_OPTIONS:
        error = checks.unknown_name("argument", name, [*own, *EPISODE_OPTIONS, "render_mode"])
        raise UnknownArgumentError(f"{error} (unexpected keyword argument {name!r})")
    max_jobs = checks.whole_number("max_jobs", max_jobs, most=MOST_PLACES)
    options, totals = (
        EpisodeOptions(**episode_options),
        checks.flag("running_totals", running_totals),
    )
    chosen = named.scenario(scenario, alpha, power_budget, energy_weight, processors, restart)
    chosen.check_options(options)
    example = chosen.example_jobs()
    check_step_count(example, chosen.problem, options)
    episodes = chosen.workload.fixed_episodes or [example]
    points = machine_of(example).most_points(episodes, max_points)
    return Settings(
        chosen, max_jobs, options, max_steps, alpha is not None, example, totals, points
    )
