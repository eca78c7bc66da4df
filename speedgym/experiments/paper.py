"""The four figures of Vaze and Nair (arXiv 2108.06935): as plotted, as stated, and as we fit them.

Every bar is a mean flow time per job, with a budget of 1000 and no price on energy.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from speedgym import agents
from speedgym.model import checks
from speedgym.model.jobs import Jobs
from speedgym.model.problem import Problem
from speedgym.model.simulate import simulate
from speedgym.workloads.scenarios import MOST_EPISODES
from speedgym.workloads.seeds import evaluation_seeds

SERVERS = 1000
BATCH_JOBS = 1000
JOBS_PER_SLOT = 20

VERDICT = (
    "The set-up that the paper states does not give the numbers that it plots. The fitted setting "
    "is ours: we found it by search, and do not know that it is the authors'."
)


@dataclass(frozen=True)
class Setting:
    """Exponential sizes, in a Poisson stream over `slots` slots, or in one batch if None."""

    mean_size: float
    slots: int | None = None

    def __str__(self) -> str:
        arrivals = f"{JOBS_PER_SLOT} jobs a slot for {self.slots} slots"
        if self.slots is None:
            arrivals = f"{BATCH_JOBS} jobs at time 0"
        return f"{arrivals}, mean size {self.mean_size:g}"

    def sample(self, seed: int) -> Jobs:
        rng = np.random.default_rng(seed)
        arrival = np.zeros(BATCH_JOBS)
        if self.slots is not None:
            counts = rng.poisson(JOBS_PER_SLOT, self.slots)
            arrival = np.repeat(np.arange(float(self.slots)), counts)
        return Jobs(arrival, rng.exponential(self.mean_size, len(arrival)))

    def mean_flow_time(self, agent: str, alpha: float, jobs: Jobs) -> float:
        slot = None if self.slots is None else 1.0
        outcome = simulate(agents.make(agent), jobs, Problem(alpha, SERVERS, 0), slot)
        return outcome.flow_time / len(jobs)


@dataclass(frozen=True)
class Original:
    """A figure of the paper. `plotted` has each bar's height by alpha and agent."""

    number: int
    stated: Setting
    fitted: Setting
    plotted: dict[tuple[float, str], float]


def _online(number: int, alpha: float, *heights: float) -> Original:
    names = "hesrpt", "equi", "lcfs:1/2", "lcfs:1/4", "lcfs:1/6"
    plotted = {(alpha, name): height for name, height in zip(names, heights, strict=True)}
    return Original(number, Setting(20, 1000), Setting(400, 200), plotted)


_FIGURE_1 = {1.01: (371, 270), 2: (358, 338), 5: (367, 366), 10: (375, 370), 20: (380, 375)}

ORIGINALS = (
    Original(
        1,
        Setting(20),
        Setting(400, 100),
        {
            (alpha, name): height
            for alpha, heights in _FIGURE_1.items()
            for name, height in zip(("equi", "hesrpt"), heights, strict=True)
        },
    ),
    _online(2, 2, 475, 505, 730, 1043, 1287),
    _online(3, 2.5, 462.2, 476.28, 737, 1127, 1445),
    _online(4, 3, 451, 460, 742, 1184, 1562),
)


@dataclass(frozen=True)
class Bar:
    """One bar, three ways. The errors are standard errors, and None for a single episode."""

    alpha: float
    agent: str
    plotted: float
    stated: float
    fitted: float
    stated_error: float | None
    fitted_error: float | None

    @property
    def misfit(self) -> float:
        """The fitted height over the plotted one, less 1."""
        return self.fitted / self.plotted - 1


@dataclass(frozen=True)
class PaperFigure:
    number: int
    stated: Setting
    fitted: Setting
    bars: tuple[Bar, ...]


def repeat_figures(
    episodes: int = 20, seed: int = 0, progress: Callable[[int, int], None] | None = None
) -> list[PaperFigure]:
    """Play every bar in both settings. All bars of a setting meet the same jobs."""
    seeds = evaluation_seeds(seed, checks.whole_number("episodes", episodes, most=MOST_EPISODES))
    figures: list[PaperFigure] = []
    for original in ORIGINALS:
        flow_times = []
        for episode_seed in seeds:
            flow_times.append(_play(original, episode_seed))
            if progress:
                progress(len(figures) * len(seeds) + len(flow_times), len(ORIGINALS) * len(seeds))
        figures.append(_summarise(original, flow_times))
    return figures


def _play(original: Original, seed: int) -> list[list[float]]:
    """Each bar's height in one episode: as stated, then as fitted."""
    heights = []
    for setting in original.stated, original.fitted:
        jobs = setting.sample(seed)
        heights.append([setting.mean_flow_time(name, a, jobs) for a, name in original.plotted])
    return heights


def _summarise(original: Original, flow_times: list[list[list[float]]]) -> PaperFigure:
    episodes, bars = len(flow_times), []
    for place, ((alpha, agent), plotted) in enumerate(original.plotted.items()):
        heights = np.array(flow_times)[:, :, place].T
        stated, fitted = heights.mean(axis=1).tolist()
        errors = [float(h.std(ddof=1) / episodes**0.5) if episodes > 1 else None for h in heights]
        bars.append(Bar(alpha, agent, plotted, stated, fitted, errors[0], errors[1]))
    return PaperFigure(original.number, original.stated, original.fitted, tuple(bars))
