"""A picture of what a policy does beside heSRPT: how it splits power, and how much it spends."""

from pathlib import Path
from typing import Any

import numpy as np

import speedgym
from speedgym.rendering import style

QUEUE_LENGTH = 8
EPISODES = 20


def draw_portrait(agent: str, path: Path) -> None:
    figure = style.new_figure(11, 3.4)
    by_rank, by_size, over_time = figure.subplots(1, 3, width_ratios=[1, 1, 1.5])
    for series, name in enumerate([agent, "hesrpt"]):
        policy = speedgym.agents.make(name)
        looks: dict[str, Any] = {
            "color": style.colour(series),
            "linestyle": style.line_style(series),
        }
        dots = looks | {"marker": style.marker(series), "label": style.label(name)}
        for axes, scenario in (by_rank, "parallel"), (by_size, "batch"):
            axes.plot(range(1, QUEUE_LENGTH + 1), _mean_shares(policy, scenario), **dots)
        run = _episode(policy, "peak-hours", seed=0)
        edges = np.column_stack([run.time, run.time + run.duration]).ravel()
        over_time.plot(edges, np.repeat(run.total_power, 2), **looks)
    for axes, title in (by_rank, "parallel: more jobs will come"), (by_size, "batch: none will"):
        axes.set(title=title, xlabel=f"job of {QUEUE_LENGTH}, smallest first", ylim=(0, 0.6))
        axes.set(ylabel="mean part of the power spent")
        axes.legend(frameon=False)
    for dear in 8, 13, 18:
        over_time.axvspan(dear, dear + 2, color=style.GREY, alpha=0.15, linewidth=0)
    over_time.set(xlim=(5, 20), xlabel="time", ylabel="total power")
    over_time.set_title("peak-hours: energy is dear where shaded")
    figure.savefig(path)


def _episode(policy: Any, name: str, seed: int) -> speedgym.Trajectory:
    scenario = speedgym.scenario(name)
    return speedgym.record(policy, scenario.sample(seed), scenario.problem)


def _mean_shares(policy: Any, name: str) -> Any:
    """Over the decisions with QUEUE_LENGTH jobs queued."""
    parts = []
    for seed in range(EPISODES):
        run = _episode(policy, name, seed)
        for step in np.flatnonzero(np.diff(run.offsets) == QUEUE_LENGTH).tolist():
            power = run.power(step)
            parts.append(power[np.argsort(run.queue(step).remaining)] / power.sum())
    return np.mean(parts, axis=0)
