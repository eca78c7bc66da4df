"""Each command's dataclass, whose fields are its flags. It loads nothing heavy, for --help."""

from dataclasses import MISSING, dataclass
from pathlib import Path
from typing import Any

from speedgym.options.benchmark import NAMES, BenchmarkOptions, ScoreOptions, WhatIfOptions
from speedgym.options.episode import EpisodeOptions
from speedgym.options.flags import flag
from speedgym.options.logs import CapFlags, CarbonFlags, LogFlags, file_flags
from speedgym.options.training import TrainOptions

_LEVEL_FILES = file_flags(
    "How to read the files of a cap and a price, or of --power-budget and --energy-weight.",
    "cap",
    "price",
)
_ALL_FILES = file_flags(
    "How to read the files of a cap, a price and carbon.", "cap", "price", "carbon"
)


@dataclass(frozen=True, kw_only=True)
class Outputs:
    json: bool = False
    """Print the whole result as JSON, in place of the table."""
    csv: Path | None = None
    """Write the table to this CSV file."""
    report: Path | None = None
    """Write an HTML report, with the JSON and CSV, into this folder."""


@dataclass(frozen=True, kw_only=True)
class Scenarios:
    scenario: Any = flag(*NAMES)
    """Scenarios to play. Without this or --trace: bursty."""
    trace: Any = flag("FILE [FILE ...]", tuple[str, ...])
    """Job logs to replay; - is standard input, and `sample` a small generated log."""
    reading: LogFlags
    site: CapFlags
    series: Any = flag(typed_as=_LEVEL_FILES)


@dataclass(frozen=True, kw_only=True)
class OneScenario(EpisodeOptions, Scenarios):
    scenario: Any = flag("NAME")
    """A named scenario; bursty by default."""
    trace: Any = flag("FILE")
    """A job log in place of a scenario. `sample` is a small generated one."""
    alpha: float | None = None
    """On power k, every job runs at speed k ** (1 / alpha)."""
    power_budget: str | None = flag("LEVEL")
    """A number, a CSV of times and values, or FILE@PERIOD."""
    energy_weight: str | None = flag("LEVEL")
    """The price of energy, given as --power-budget is."""


@dataclass(frozen=True, kw_only=True)
class Benchmark(Outputs, BenchmarkOptions, Scenarios):
    """Compare agents on the same jobs, and say how far each is from optimal.

    Example: speedgym benchmark --scenario bursty --agents equi hesrpt lcfs:1/6 --report out

    Example: speedgym benchmark --trace sample --power-budget 32 48 64 --jobs-csv jobs.csv

    Example: speedgym benchmark --scenario elastic capped carbon rigid --report out
    """

    jobs_csv: Path | None = None
    """Write each job's arrival, completion, flow time and energy to this CSV file."""


@dataclass(frozen=True, kw_only=True)
class WhatIf(Outputs, WhatIfOptions):
    """Replay a job log without a power cap and with it: how much longer do jobs wait, and what is
    saved in kWh, money and CO2?

    Example: speedgym what-if sample --watts 200 --cap "75% Mon-Fri 12:00-18:00" --price 0.2
    """

    log: str = flag("LOG", default=MISSING, positional=True)
    """The log; - for standard input; or sample, a small generated log."""
    clairvoyant: bool = False
    """Show agents the true run times, though the log has requested ones."""
    non_clairvoyant: bool = False
    """Hide the true run times, though the log has no requested ones (clairvoyant=False)."""
    site: CarbonFlags
    reading: LogFlags
    series: Any = flag(typed_as=_ALL_FILES)


@dataclass(frozen=True, kw_only=True)
class Score(Outputs, ScoreOptions):
    """Score agents on the tasks: 0 is EQUI, and 1 is the best schedule known in hindsight.

    Example: speedgym score --agents hesrpt ppo --tasks Parallel Rigid --report out
    """

    agents: Any = flag(*NAMES)
    """As for the benchmark; by default ppo. Each is scored on the tasks that it can play. For a
    model of each task and seed, quote a pattern such as 'runs/{task}/seed-*.zip'."""


@dataclass(frozen=True, kw_only=True)
class Train(OneScenario, TrainOptions):
    """Train a policy with Stable-Baselines3's PPO, and hold it against the rules as it learns.

    Example: speedgym train --scenario bursty --seed 0 --out runs/bursty
    """

    out: Path | None = None
    """The run's folder; by default runs/SCENARIO-SEED, or runs/SCENARIO-seeds."""
    seeds: tuple[int, ...] = ()
    """A run for each, in --out/seed-SEED. The benchmark takes --out as one row."""
    workers: int = 1
    """Processes that share --seeds; -1 is one for each core."""
    dask: str | None = flag("ADDRESS")
    """A Dask scheduler whose workers share --seeds."""
    resume: bool = False
    """Go on with the run in --out, if there is one. More --steps extend it."""
    overwrite: bool = False
    """Replace the run in --out."""
    json: bool = False
    """Print the folder and the learning curve as one JSON document."""


@dataclass(frozen=True, kw_only=True)
class Trace:
    """Say what was read from a job log, what was assumed, and what was left out.

    Reads SWF, Slurm's sacct, the accounting of PBS, Torque, Grid Engine and LSF, OAR's OWF, Batsim,
    HTCondor's history, Parquet, JSON, .xlsx, CSV and TSV, packed or not. For a file of prices,
    carbon intensities or caps, it gives the unit, zone, step, span, range and first values.

    Example: speedgym trace sample --window 1d
    """

    file: str = flag("FILE", default="sample", positional=True)
    """The log or series; - for standard input; or sample, a small generated log."""
    alpha: float | None = None
    """The alpha that turns run times into sizes; 1.25 if not given."""
    power_budget: float | None = None
    """The processors to state the load against; by default those that a replay takes."""
    json: bool = False
    """Print one JSON document."""
    reading: LogFlags
    series: Any = flag(typed_as=_ALL_FILES)


@dataclass(frozen=True, kw_only=True)
class Report:
    """Draw the saved result of a benchmark, a score or a what-if again, without playing anything.

    Example: speedgym report out/result.json --out again
    """

    result: Path = flag(default=Path(), positional=True)
    """A report's folder or its result.json, or the saved output of --json."""
    out: Path | None = None
    """The report's folder. Without this: that of a result.json, or one named after the file."""


@dataclass(frozen=True, kw_only=True)
class Render(OneScenario):
    """Draw agents side by side on the same jobs, on a common clock.

    Example: speedgym render --scenario peak-hours --agents equi hesrpt ppo --out peak.gif
    """

    agents: tuple[str, ...] = ()
    """Up to six, named as in the benchmark. By default the paper's three; on a real machine, try
    easy pollux tuned."""
    out: Path = Path("speedgym.gif")
    """A .gif for the whole episode, or a .png for one moment."""
    seed: int = 0
    """Which episode of the scenario."""
    jobs: int = 40
    """Draw the episode's first jobs, this many."""
    frames: int = 100
    """The length of a GIF, at ten frames a second."""
    time: float | None = None
    """The moment of a PNG; by default that of the longest queue."""
    processors: int | None = None
    """Override a real machine's size."""
    restart: float | None = None
    """Override its restart time."""


@dataclass(frozen=True, kw_only=True)
class Paper:
    """Repeat the four figures of Vaze and Nair: as plotted, as stated, and at our fitted setting.

    Example: speedgym paper --episodes 100 --out figures.pdf
    """

    episodes: int = 20
    """Episodes behind each bar."""
    seed: int = 0
    """Episode i has the jobs of seed + i."""
    out: Path = Path("paper.png")
    """Draw the figures into this .png, .svg or .pdf file."""
    json: bool = False
    """Print one JSON document, in place of the tables."""


@dataclass(frozen=True, kw_only=True)
class WorstCase:
    """Search for the jobs on which an agent does worst against hindsight, and save them.

    The ratio found is a proven floor under the agent's competitive ratio.

    Example: speedgym worst-case --agent hesrpt --alpha 2 --out hesrpt.csv
    """

    agent: str = "hesrpt"
    """A rule, a shipped policy, a training run's folder, or file.py:name."""
    alpha: float = 2.0
    """On power k a job runs at speed k ** (1 / alpha)."""
    power_budget: float = 1.0
    """The budget. With an energy weight of 0, it changes no rule's ratio."""
    energy_weight: float = 0.0
    """The price of energy; 0 is flow time alone."""
    non_clairvoyant: bool = False
    """Hide the jobs' sizes from the agent."""
    jobs: int = 200
    """The most jobs to use. More often give a higher ratio, and take longer."""
    effort: float = 1.0
    """Scales the search, which takes about a minute at 1."""
    seed: int = 0
    """The search's seed. The same flags give the same jobs."""
    out: Path = Path("worst-case.csv")
    """Write the jobs to this CSV file."""
    json: bool = False
    """Print one JSON document."""


@dataclass(frozen=True, kw_only=True)
class Speed:
    """Measure speed against baselines, in turn and in one run. Run it on an idle machine.

    It takes about ten minutes, and most of an hour with --all.

    Example: speedgym speed --only envs simulate
    """

    only: tuple[str, ...] = ()
    """Groups to run, of: envs simulate ppo cluster-envs tasks score easy training jobshop simpy
    threads workers, and those that --all adds."""
    all: bool = False
    """Add the groups scaling, easy-scaling, what-if, first-use, avx2, whole-log,
    whole-rigid-log, bounds, loading and more-workers."""
    rounds: int = 7
    """Each figure is the median of this many; the slowest rows take fewer."""
    json: bool = False
    """Print one JSON document in place of the table."""
    log: Path | None = None
    """A job log with requested times, for the group easy to replay, in a what-if too."""
