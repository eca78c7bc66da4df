"""The four figures of Vaze and Nair (arXiv 2108.06935): as plotted, as stated, and as we fit them.

Every bar is a mean flow time per job, with a budget of 1000 and no price on energy.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from speedgym import agents
from speedgym.model.jobs import Jobs
from speedgym.model.problem import Problem
from speedgym.model.simulate import simulate
from speedgym.rendering import style
from speedgym.support import checks
from speedgym.support.arrays import FloatArray
from speedgym.support.files import replacing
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
_BATCH_BARS: dict[tuple[float, str], float] = {
    (alpha, name): height
    for alpha, heights in _FIGURE_1.items()
    for name, height in zip(("equi", "hesrpt"), heights, strict=True)
}
ORIGINALS = (
    Original(1, Setting(20), Setting(400, 100), _BATCH_BARS),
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
        heights = np.empty((len(original.plotted), 2, len(seeds)))  # as stated, then as fitted
        for episode, episode_seed in enumerate(seeds):
            for way, setting in enumerate((original.stated, original.fitted)):
                jobs = setting.sample(episode_seed)
                for bar, (alpha, agent) in enumerate(original.plotted):
                    heights[bar, way, episode] = setting.mean_flow_time(agent, alpha, jobs)
            if progress:
                progress(len(figures) * len(seeds) + episode + 1, len(ORIGINALS) * len(seeds))
        bars = tuple(map(_bar, original.plotted.items(), heights))
        figures.append(PaperFigure(original.number, original.stated, original.fitted, bars))
    return figures


def _bar(plotted: tuple[tuple[float, str], float], heights: FloatArray) -> Bar:
    episodes = heights.shape[1]
    errors = [float(own.std(ddof=1) / episodes**0.5) if episodes > 1 else None for own in heights]
    stated, fitted = heights.mean(axis=1).tolist()
    return Bar(*plotted[0], plotted[1], stated, fitted, errors[0], errors[1])


_WAYS = {"plotted": "as plotted in the paper", "stated": "as stated", "fitted": "at our fit"}
_NAMES = {"equi": "EQUI", "hesrpt": "heSRPT"}
_WIDTH = 0.28


def save_plot(figures: list[PaperFigure], path: Path) -> None:
    """Draw the figures into one file, whose suffix gives the format."""
    picture = style.new_figure(10, 6.2, dpi=90)
    layout = [[figures[0].number] * (len(figures) - 1), [each.number for each in figures[1:]]]
    panels = picture.subplot_mosaic(layout)  # type: ignore[arg-type]
    for figure in figures:
        _draw(panels[figure.number], figure)
    picture.legend(
        *picture.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3
    )
    picture.supxlabel(VERDICT.replace(". ", ".\n"), fontsize=9, color=style.GREY)
    with replacing(path) as file:
        picture.savefig(file, format=path.suffix[1:].lower())


def _draw(axes: Axes, figure: PaperFigure) -> None:
    places = np.arange(len(figure.bars))
    for series, (way, label) in enumerate(_WAYS.items()):
        heights = [getattr(bar, way) for bar in figure.bars]
        colour = style.colour(series)
        drawn = axes.bar(places + (series - 1) * _WIDTH, heights, _WIDTH, label=label, color=colour)
        axes.bar_label(drawn, fmt="%.0f", fontsize=7, padding=2, rotation=90)
    names = [_NAMES.get(bar.agent, bar.agent.replace("lcfs:", "β = ")) for bar in figure.bars]
    title = f"Figure {figure.number}"
    if len({bar.alpha for bar in figure.bars}) == 1:
        title += f", α = {figure.bars[0].alpha:g}"
    else:
        names = [f"{name}\nα = {bar.alpha:g}" for name, bar in zip(names, figure.bars, strict=True)]
    axes.set_xticks(places, names, fontsize=8)
    axes.set_title(title, fontsize=10)
    axes.set_ylabel("mean flow time")
    axes.margins(y=0.2)
    axes.spines[["top", "right"]].set_visible(False)
