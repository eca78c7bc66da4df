"""Pictures of a policy on a real machine: its schedule beside two rules', and what aging trades."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np

import speedgym
from docs.scripts.machine_trials import episodes_of
from speedgym.rendering import style

JOBS, SEED, HOURS = 40, 3, 8
GAP = 0.4  # between two bands, in processors
AGING_HOURS = 16, 8, 4, 2, 1


def draw_schedules(agents: Sequence[str], path: Path) -> None:
    """A band for each job, as thick as the processors that it holds."""
    scenario = speedgym.scenario("elastic")
    jobs = scenario.sample(SEED).earliest(JOBS)
    colours = matplotlib.colormaps["viridis"](np.argsort(np.argsort(jobs.size)) / (JOBS - 1))
    figure = style.new_figure(11, 2.1 * len(agents))
    for axes, name in zip(figure.subplots(len(agents), sharex=True), agents, strict=True):
        run = speedgym.record(speedgym.agents.make(name), jobs, scenario.problem)
        for step in range(len(run)):
            held, when = run.processors(step), (run.time[step], run.duration[step])
            for job, top, width in zip(run.queue(step).index, np.cumsum(held), held, strict=True):
                band = top - width, max(width - GAP, 0)
                axes.broken_barh([when], band, facecolor=colours[job], antialiased=False)
        restarts = 0 if run.outcome.restarts is None else run.outcome.restarts.sum()
        mean = run.outcome.job_flow_time.mean()
        axes.set_title(
            f"{style.label(name)}: mean flow time {mean:.2f} h, {restarts} restarts", loc="left"
        )
        axes.set(ylabel="GPUs", ylim=(0, 64), xlim=(0, HOURS))
    axes.set_xlabel("hours. A band is a job, from the smallest (dark) to the largest (light)")
    figure.suptitle(f"The first {JOBS} jobs of an episode of elastic")
    figure.savefig(path)


def draw_trade(agent: str, names: Sequence[str], episodes: int, path: Path) -> None:
    """The mean cost against the longest flow time of an episode, for each aging and for `easy`."""
    figure = style.new_figure(3.1 * len(names), 3.1)
    for axes, name in zip(figure.subplots(1, len(names)), names, strict=True):
        played = episodes_of(name, episodes)
        points = [_mean_and_longest(f"{agent}:{hours}", played) for hours in AGING_HOURS]
        points.insert(0, _mean_and_longest(agent, played))
        axes.plot(
            *zip(*points, strict=True), marker="o", color=style.colour(0), label=style.label(agent)
        )
        for point, aging in zip(
            points, ["no aging", *(f"{hours} h" for hours in AGING_HOURS)], strict=True
        ):
            axes.annotate(aging, point, (4, 4), textcoords="offset points", fontsize=8)
        axes.plot(*_mean_and_longest("easy", played), "s", color=style.colour(1), label="easy")
        axes.set(title=name, xlabel="mean cost", ylabel="an episode's longest (h)")
        axes.margins(0.12)
        axes.legend(frameon=False)
    figure.savefig(path)


def _mean_and_longest(name: str, episodes: Sequence[Any]) -> tuple[float, float]:
    agent = speedgym.agents.make(name)
    outcomes = [speedgym.simulate(agent, *episode) for episode in episodes]
    costs, longest = np.array([(each.cost, each.job_flow_time.max()) for each in outcomes]).T
    return float(costs.mean()), float(longest.mean())
