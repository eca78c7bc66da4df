"""The paper's figures, each three ways side by side. Importing this module loads matplotlib."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from speedgym.experiments.paper import VERDICT, PaperFigure
from speedgym.rendering import style
from speedgym.support.files import replacing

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
