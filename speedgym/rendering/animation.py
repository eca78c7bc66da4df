"""Several agents side by side on the same jobs and a common clock, as a GIF or a PNG."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from PIL import Image

from speedgym.model.piecewise import as_piecewise
from speedgym.model.problem import Problem
from speedgym.model.recording import Trajectory
from speedgym.rendering import style
from speedgym.rendering.panel import Extent, Panel, pixels
from speedgym.rendering.snapshot import Snapshot, at_time
from speedgym.rendering.viewer import RENDER_FPS
from speedgym.support.files import replacing

SUFFIXES = (".gif", ".png")
_LAST_FRAME_MS = 2000


class Comparison:
    """A panel for each named episode, above a plot of their costs so far."""

    def __init__(self, episodes: Sequence[tuple[str, Trajectory]], problem: Problem) -> None:
        self._trajectories = [trajectory for _, trajectory in episodes]
        self._budget = as_piecewise(problem.power_budget)
        self._begin = min(trajectory.time[0] for trajectory in self._trajectories)
        self._end = max(trajectory.outcome.completion.max() for trajectory in self._trajectories)
        self._figure = style.new_figure(max(3.9 * len(episodes), 6), 6.6, dpi=84)
        grid = self._figure.add_gridspec(2, len(episodes), height_ratios=[3, 1])
        self._panels = [
            Panel(self._figure, grid[0, column], style.colour(column), name)
            for column, (name, _) in enumerate(episodes)
        ]
        costs = self._figure.add_subplot(grid[1, :], xlabel="time", ylabel="cost so far")
        lines = []
        for series, trajectory in enumerate(self._trajectories):
            looks = {"color": style.colour(series), "linestyle": style.line_style(series)}
            lines += costs.plot(*self._cost_curve(trajectory), **looks)  # type: ignore[arg-type]
        names = [f"{style.label(name)}, ends at {run.outcome.cost:.5g}" for name, run in episodes]
        costs.legend(lines, names, frameon=False, loc="upper left", ncols=1 + len(lines) // 4)
        costs.spines[["top", "right"]].set_visible(False)
        self._cursor = costs.axvline(self._begin, color=style.GREY, linewidth=1)

    def save_png(self, path: Path, time: float | None = None) -> None:
        """One moment: by default the one with the most jobs queued under the first agent."""
        first = self._trajectories[0]
        if time is None:
            busiest = int(np.argmax(np.diff(first.offsets)))
            time = float(first.time[busiest] + first.duration[busiest] / 2)
        elif time > self._end:
            raise ValueError(f"time is {time:g}; the last job ends at {self._end:g}, so give less.")
        snapshots = self._snapshots(time)
        with replacing(path) as file:
            self._frame(snapshots, _extent(snapshots)).save(file, "PNG", optimize=True)

    def save_gif(
        self, path: Path, frames: int, progress: Callable[[float, float], None] | None = None
    ) -> None:
        moments = [self._snapshots(time) for time in np.linspace(self._begin, self._end, frames)]
        extent = _extent([snapshot for snapshots in moments for snapshot in snapshots])
        # One layout and one palette for all frames keep the picture steady and the file small.
        palette = self._frame(moments[frames // 3], extent).quantize(128)
        self._figure.set_layout_engine("none")
        images = []
        for snapshots in moments:
            frame = self._frame(snapshots, extent)
            images.append(frame.quantize(palette=palette, dither=Image.Dither.NONE))
            if progress:
                progress(len(images), frames)
        durations = [1000 // RENDER_FPS] * (frames - 1) + [_LAST_FRAME_MS]
        with replacing(path) as file:
            images[0].save(
                file, "GIF", save_all=True, append_images=images[1:], duration=durations, loop=0
            )

    def _snapshots(self, time: float) -> list[Snapshot]:
        budget = float(self._budget(time))
        return [at_time(trajectory, time, budget) for trajectory in self._trajectories]

    def _frame(self, snapshots: list[Snapshot], extent: Extent) -> Image.Image:
        for panel, snapshot in zip(self._panels, snapshots, strict=True):
            panel.show(snapshot, extent)
        self._cursor.set_xdata([snapshots[0].time] * 2)
        return Image.fromarray(pixels(self._figure))

    def _cost_curve(self, trajectory: Trajectory) -> tuple[list[float], list[float]]:
        """Each step's start and end, so that the curve is flat while the queue is empty."""
        final = trajectory.outcome.cost
        times = np.column_stack([trajectory.time, trajectory.time + trajectory.duration])
        costs = np.column_stack([trajectory.cost, np.append(trajectory.cost[1:], final)])
        return [*times.ravel(), self._end], [*costs.ravel(), final]


def _extent(snapshots: list[Snapshot]) -> Extent:
    return functools.reduce(Extent.holding, snapshots, Extent())
