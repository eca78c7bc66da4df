"""Drawing a snapshot. Importing this module loads matplotlib."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from speedgym.rendering import style
from speedgym.rendering.snapshot import Snapshot
from speedgym.support.arrays import FloatArray

_HEADROOM = 1.08
_HEADLINE_LENGTH = 38  # the most characters that fit a panel at full size


@dataclass(frozen=True)
class Extent:
    """What the axes must hold. It only grows, so that bars do not jump from frame to frame."""

    jobs: int = 8
    work: float = 0.0
    power: float = 0.0
    budget: float = 0.0

    def holding(self, snapshot: Snapshot) -> "Extent":
        return Extent(
            max(self.jobs, 8 * -(-len(snapshot.remaining) // 8)),
            max(self.work, snapshot.remaining.max(initial=0)),
            max(self.power, snapshot.power.max(initial=0)),
            max(self.budget, snapshot.power_budget),
        )


class Panel:
    """Three plots in a column: total power, each job's remaining work, and each job's power."""

    def __init__(
        self, figure: Figure, cell: Any, colour: str, name: str = "", gap: float = 0.0
    ) -> None:
        rows = cell.subgridspec(3, 1, height_ratios=[1, 5, 5], hspace=gap)
        self._total, work, power = (figure.add_subplot(row) for row in rows)
        self._colour = colour
        self._name = f"{style.label(name)}\n" if name else ""
        self._total.set(yticks=[], ylim=(-0.5, 0.5))
        self._used = self._total.barh(0, 0, height=1, color=colour)[0]
        self._budget = self._total.axvline(0, color="black", linewidth=2.5)
        work.set(ylabel="remaining work")
        power.set(ylabel="power", xlabel="job in the queue, oldest first")
        self._bars = {}
        for axes, fill in (work, style.GREY), (power, colour):
            bars = self._bars[axes] = PolyCollection([], facecolors=fill, linewidths=0)
            axes.add_collection(bars)
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
            axes.spines[["top", "right"]].set_visible(False)

    def show(self, snapshot: Snapshot, extent: Extent) -> None:
        size = 11 * min(_HEADLINE_LENGTH / len(snapshot.headline), 1)
        self._total.set_title(self._name + snapshot.headline, fontsize=size)
        self._total.set_xlim(0, extent.budget * _HEADROOM)
        used = f"total power {snapshot.total_power:.3g}, of a budget of {snapshot.power_budget:.3g}"
        if snapshot.machine_line:
            used += f"\n{snapshot.machine_line} (pale)"
            tints = [to_rgba(self._colour, 0.3 if pale else 1) for pale in snapshot.is_restarting]
            list(self._bars.values())[-1].set_facecolor(tints)
        self._total.set_xlabel(used)
        self._used.set_width(snapshot.total_power)
        self._budget.set_xdata([snapshot.power_budget] * 2)
        plots = (snapshot.remaining, extent.work), (snapshot.power, extent.power)
        for (axes, bars), (heights, top) in zip(self._bars.items(), plots, strict=True):
            bars.set_verts(_rectangles(heights))  # type: ignore[arg-type]
            axes.set(xlim=(0.4, extent.jobs + 0.6), ylim=(0, (top or extent.budget) * _HEADROOM))


def _rectangles(heights: FloatArray) -> FloatArray:
    corners = np.empty((len(heights), 4, 2))
    corners[..., 0] = np.arange(1, len(heights) + 1)[:, None] + [-0.42, -0.42, 0.42, 0.42]
    corners[..., 1] = heights[:, None] * [0, 1, 1, 0]
    return corners


def pixels(figure: Figure) -> NDArray[np.uint8]:
    """The figure as a fresh array of shape (height, width, 3)."""
    figure.canvas.draw()
    return np.array(figure.canvas.buffer_rgba())[..., :3].copy()  # type: ignore[attr-defined]


class FramePainter:
    """Draws one env's frames, all of one size."""

    def __init__(self, first: Snapshot) -> None:
        self._figure = style.new_figure(6.4, 4.8)
        self._figure.set_layout_engine("none")  # a fixed layout is steady, and twice as fast
        grid = self._figure.add_gridspec(left=0.13, right=0.96, top=0.92, bottom=0.11)
        gap = 0.9 if first.machine_line else 0.55
        self._panel = Panel(self._figure, grid[0], style.colour(0), gap=gap)
        self._extent, self._time = Extent(), 0.0

    def paint(self, snapshot: Snapshot) -> NDArray[np.uint8]:
        is_new_episode = snapshot.time < self._time or snapshot.cost == 0
        self._extent = (Extent() if is_new_episode else self._extent).holding(snapshot)
        self._time = snapshot.time
        self._panel.show(snapshot, self._extent)
        return pixels(self._figure)
