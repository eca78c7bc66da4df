"""The keywords of `benchmark`, `score` and `what_if`, which are their commands' flags."""

from dataclasses import dataclass
from typing import Any

from speedgym.options.episode import EpisodeOptions
from speedgym.options.flags import flag, hidden

NAMES = "NAME [NAME ...]", tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """Where a benchmark or a what-if is played, and who is told of it. None changes a digit."""

    workers: int = 1
    """Processes to play in; -1 is one for each core."""
    dask: Any = flag("ADDRESS")
    """Play on the workers of the Dask scheduler at this address, or of a distributed.Client."""
    resume: bool = False
    """Go on from what the same command finished in --report, or in Python in `keep`."""
    keep: Any = hidden()
    """A file in which work is kept as it is finished. It is yours to delete afterwards."""
    progress: Any = hidden()
    """Called with the work done and the work in all."""
    on_stage: Any = hidden()
    """Called with each stage's name, and returns a `progress` for that stage alone."""
    on_note: Any = hidden()
    """Called with a sentence now and then, such as that the run will take hours."""
    command: str | None = hidden()
    """The command line that the result names."""


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """Several values of a setting make a sweep. In Python, a dict also names its `Piecewise`s."""

    agents: Any = flag(*NAMES)
    """Rules, shipped policies, a training run's folder, a folder of seed-N runs, a model.zip, or
    file.py:name. On a real machine, ppo:TIME trades the mean for the tail. By default the paper's
    rules, hesrpt-energy and ppo; on a real machine, the published rules and ppo. In Python, what
    agents.make takes, or a dict that names the rows."""
    episodes: int | None = None
    """Episodes of each scenario. By default 100, 20 on a real machine, or all a log's windows."""
    seed: int | None = None
    """Episode i has the jobs of seed + i. By default 0, or past those that agents trained on."""
    baseline: str | None = flag("NAME")
    """The agent that ratios are taken to. By default the first."""
    alpha: Any = flag("NUMBER [...]", tuple[float, ...])
    """Override every job's alpha. Several values make a sweep."""
    power_budget: Any = flag("NUMBER|FILE [...]", tuple[str, ...])
    """Override the budget, with a number or a CSV of times and values. Several make a sweep."""
    energy_weight: Any = flag("NUMBER|FILE [...]", tuple[str, ...])
    """Override the price of energy, in the same way."""
    processors: Any = flag("INT [...]", tuple[int, ...])
    """Override a real machine's size; a budget that equals it follows. Several make a sweep."""
    restart: Any = flag("NUMBER [...]", tuple[float, ...])
    """Override its restart time: hours in the scenarios, seconds in a log. Several make a sweep."""
    reference: bool = True
    """Leave out the lower bound and hindsight, which take most of the time (reference=False)."""
    effort: float = 1.0
    """Scales the time spent on the bound and hindsight. More brings them closer together."""
    time_limit: Any = flag("LENGTH")
    """Such as 5min, for the bound and hindsight. They are then the best so far, and still true."""
    per_job: bool = hidden(False)
    """Keep each job's results, on disk, for `BenchmarkResult.write_jobs_csv`."""


@dataclass(frozen=True, kw_only=True)
class BenchmarkOptions(RunOptions, EpisodeOptions, Comparison):
    pass


@dataclass(frozen=True, kw_only=True)
class ScoreOptions(RunOptions):
    tasks: Any = flag(*NAMES)
    """Such as Parallel or speedgym/Parallel-v0. By default all."""
    shifted: bool = False
    """The mean of the scores at 0.7 and 1.3 times each task's arrival rate."""


@dataclass(frozen=True, kw_only=True)
class Question:
    cap: Any = flag("CALENDAR|FILE [...]", list[list[str]])
    """On the whole machine: 800kW, "75% Mon-Fri 12:00-18:00", or a file. Several make a sweep."""
    processors: int | None = None
    """The machine's size, if the log does not state it."""
    restart: Any = flag("LENGTH", default="5min")
    """For how long a job does no work after it resumes, or changes its width."""
    agents: Any = flag(*NAMES)
    """As for the benchmark. The answer is the first one's. By default calibrated, which is fitted
    to the log's starts if it has any, and easy."""
    at_cap: str = flag("drain|suspend|requeue", default="drain")
    """Start only jobs that fit under the cap ahead; or stop running ones; or kill them."""
    demand_charge: Any = flag("PRICE")
    """On each month's highest quarter of an hour, such as 15/kW."""
    replays: int = 20
    """How many to average, with arrivals moved by a few minutes. 1 plays the log as it is."""
    max_delay: Any = flag("LENGTH")
    """Name the tightest cap that ends jobs at most so much later. For a sweep, 30min by default."""
    since: Any = flag("DATE")
    """Count only jobs submitted from then on. By default, from the start of a sacct export."""
    until: Any = flag("DATE")
    """Leave out the jobs submitted from then on."""
    clairvoyant: bool | None = None  # by default, only if the log has no requested times
    week: str | None = flag("DATE")
    """A day of the week that the report draws. By default, of the busiest."""


@dataclass(frozen=True, kw_only=True)
class WhatIfOptions(RunOptions, Question):
    pass
