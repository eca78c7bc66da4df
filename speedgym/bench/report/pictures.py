"""What the report's plots share: their look, and how a figure gets into the page."""

import base64
import io
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from speedgym.bench.metrics import Row
from speedgym.rendering import style

WIDTH, HEIGHT = 4.8, 3.2  # inches: narrow enough to be legible on a phone
_LONGEST_NAME = 24
_LEGEND_LINE = 0.21

# Text stays text, so that the browser has a glyph for every name; the salt fixes the SVG's ids.
_SVG_SETTINGS: Any = {"svg.fonttype": "none", "svg.hashsalt": "speedgym"}


@dataclass(frozen=True)
class Picture:
    """`source` is a data URL. As an image, the SVG can run no script and fetch nothing."""

    title: str
    caption: str
    source: str


@dataclass(frozen=True)
class Series:
    """A row, with the look that its agent has in every plot."""

    row: Row
    label: str
    colour: str
    marker: str
    line_style: Any

    @property
    def line(self) -> dict[str, Any]:
        return {"color": self.colour, "linestyle": self.line_style, "label": self.label}


def agent_series(row: Row, place: int) -> Series:
    label = name_label(row.agent) + row.label.removeprefix(row.agent)
    dashes = style.line_style(place + place // len(style.COLOURS))  # apart where colours recur
    return Series(row, label, style.colour(place), style.marker(place), dashes)


def hindsight_series(row: Row) -> Series:
    return Series(row, "hindsight", style.GREY, "*", (0, (5, 1, 1, 1, 1, 1)))


def name_label(name: str) -> str:
    """A long name is a path, whose end says the most."""
    short = name if len(name) <= _LONGEST_NAME else f"…{name[1 - _LONGEST_NAME :]}"
    # matplotlib leaves a label that starts with an underscore out of a legend.
    return f" {style.label(short)}" if short.startswith("_") else style.label(short)


def new_axes(x_label: str, y_label: str, height: float = HEIGHT) -> Axes:
    axes = style.new_figure(WIDTH, height).add_subplot()
    axes.set(xlabel=x_label, ylabel=y_label)
    tidy(axes)
    return axes


def tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e4e4e4", linewidth=0.6)
    axes.set_axisbelow(True)
    for axis in axes.xaxis, axes.yaxis:
        axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
        axis.set_major_formatter(_tick_label)


def _tick_label(value: float, _place: float) -> str:
    """Short, and with no factor hidden in a corner: 250k, 1.5M."""
    for factor, suffix in (1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k"):
        if max(factor, 1e4) <= abs(value) < 1e3 * factor:
            return f"{value / factor:.8g}{suffix}"
    return f"{value:.8g}"


def add_legend(axes: Axes) -> None:
    """Under the plot, where it hides nothing. The figure grows to make room."""
    handles, labels = axes.get_legend_handles_labels()
    longest = max(map(len, labels), default=0)
    columns = 3 if longest <= 12 else 2 if longest <= _LONGEST_NAME + 2 else 1
    figure = figure_of(axes)
    figure.set_figheight(figure.get_figheight() + _LEGEND_LINE * -(-len(labels) // columns))
    figure.legend(
        handles, labels, loc="outside lower center", ncols=columns, frameon=False, fontsize=9
    )


def log_if_wide(axes: Axes, which: str, values: Sequence[float], spread: float = 10) -> None:
    """Give the "x" or "y" axis a logarithmic scale if the values span more than `spread`."""
    if values and min(values) > 0 and max(values) > spread * min(values):
        use_log_scale(axes, which)


def use_log_scale(axes: Axes, which: str) -> None:
    axes.set(**{f"{which}scale": "log"})
    axis: Axis = getattr(axes, f"{which}axis")
    low, high = sorted(axis.get_data_interval())
    if high < 100 * low:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(_tick_label)
    axis.set_minor_formatter(ticker.NullFormatter())


def figure_of(axes: Axes) -> Figure:
    assert isinstance(axes.figure, Figure)
    return axes.figure


def picture(axes: Axes, title: str, caption: str) -> Picture:
    """The figure that `axes` is in."""
    svg = io.BytesIO()
    with matplotlib.rc_context(_SVG_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing")
        figure_of(axes).savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    encoded = base64.b64encode(svg.getvalue()).decode()
    return Picture(title, caption, f"data:image/svg+xml;base64,{encoded}")
