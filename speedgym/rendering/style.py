"""The look that every frame and plot shares. Importing this module loads matplotlib."""

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from speedgym.support.text import printable

# Okabe and Ito's colours, which colour-blind readers can tell apart; yellow, the faintest, last.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#000000", "#F0E442")
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
LINE_STYLES = ("-", "--", "-.", ":")
GREY = "#666666"


def colour(series: int) -> str:
    return COLOURS[series % len(COLOURS)]


def marker(series: int) -> str:
    return MARKERS[series % len(MARKERS)]


def line_style(series: int) -> str:
    return LINE_STYLES[series % len(LINE_STYLES)]


def new_figure(width: float, height: float, dpi: int = 100) -> Figure:
    """A figure, sized in inches, that needs no screen and leaves pyplot's state alone."""
    figure = Figure(figsize=(width, height), dpi=dpi, layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def label(text: str) -> str:
    """A user's text for a title or a legend, where matplotlib would read `$...$` as a formula."""
    return printable(text).replace("$", r"\$")
