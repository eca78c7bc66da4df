"""The plots that follow something as it changes: a sweep, and a training run."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

from matplotlib import ticker
from matplotlib.axes import Axes

from speedgym.bench.report import pictures
from speedgym.bench.report.pictures import Picture, Series
from speedgym.bench.results import wording
from speedgym.bench.results.records import LearningCurve, Sweep
from speedgym.rendering import style

_MEASURES = {
    "cost": "cost of an episode",
    "ratio": "cost ratio to the baseline",
    "mean_flow_time": "mean flow time of a job",
    "energy": "energy of an episode",
    "max_flow_time": "longest flow time",
    "restarts": "restarts of an episode",
}
_OF_REAL_MACHINES = {"max_flow_time", "restarts"}
_MOST_TICKS = 8


def sweep_pictures(sweeps: Sequence[Sweep], series: Sequence[Series]) -> Iterator[Picture]:
    """Along the setting with the most values. `series` holds the rows that have figures.

    Where several settings are swept, each combination of the others has a plot of its cost.
    """
    choices = {name: list(dict.fromkeys(sweep[name] for sweep in sweeps)) for name in sweeps[0]}
    along = max(choices, key=lambda name: len(choices[name]))
    slices: dict[str, list[Series]] = defaultdict(list)
    for each in series:
        fixed = {name: value for name, value in each.row.sweep.items() if name != along}
        slices[wording.sweep(fixed)].append(each)
    for others, members in slices.items():
        is_real = any(each.row.restarts is not None for each in members)
        measures = [name for name in _MEASURES if is_real or name not in _OF_REAL_MACHINES]
        for measure in ["cost"] if others else measures:
            axes = _sweep_axes(along, choices[along], measure, members)
            title = f"{_MEASURES[measure].capitalize()}, by {wording.setting(along)}"
            caption = f"At {others}." if others else ""
            if measure == "ratio" and any(each.row.ratio_interval for each in members):
                caption = "Bars are paired 95% intervals."
            yield pictures.picture(axes, title, caption)


def _sweep_axes(
    along: str, values: list[float | str], measure: str, series: Sequence[Series]
) -> Axes:
    numbers = [value for value in values if not isinstance(value, str)]
    is_numeric = len(numbers) == len(values)
    place = dict(zip(values, numbers if is_numeric else range(len(values)), strict=True))
    axes = pictures.new_axes(wording.setting(along), _MEASURES[measure])
    drawn = [each for each in series if getattr(each.row, measure) is not None]
    for name in dict.fromkeys(each.row.agent for each in drawn):
        own = [each for each in drawn if each.row.agent == name]
        own.sort(key=lambda each: place[each.row.sweep[along]])
        xs = [place[each.row.sweep[along]] for each in own]
        ys = [getattr(each.row, measure) for each in own]
        axes.plot(xs, ys, marker=own[0].marker, linewidth=1.5 if is_numeric else 0, **own[0].line)
        for x, each in zip(xs, own, strict=True):
            if measure == "ratio" and each.row.ratio_interval:
                axes.plot([x, x], each.row.ratio_interval, "-_", color=each.colour, linewidth=1)
    pictures.log_if_wide(axes, "y", [getattr(each.row, measure) for each in drawn])
    if is_numeric:
        pictures.log_if_wide(axes, "x", numbers, spread=7)
    if not is_numeric or len(values) <= _MOST_TICKS:
        labels = [pictures.name_label(wording.swept(value)) for value in values]
        is_crowded = sum(map(len, labels)) > 36
        axes.set_xticks(list(place.values()), labels, rotation=30 if is_crowded else 0)
        axes.xaxis.set_minor_locator(ticker.NullLocator())
    pictures.add_legend(axes)
    return axes


def learning_picture(curve: LearningCurve) -> Picture:
    axes = pictures.new_axes("training steps", "mean validation cost")
    label = pictures.name_label(curve.agent)
    axes.plot(curve.steps, curve.costs, color=style.colour(0), marker="o", ms=3, label=label)
    if curve.band:
        low, high = zip(*(ends or (math.nan, math.nan) for ends in curve.band), strict=True)
        axes.fill_between(curve.steps, low, high, color=style.colour(0), alpha=0.25, linewidth=0)
    # A rule far above the curve would flatten it.
    ceiling = 1.1 * max(curve.costs, default=0)
    near = {rule: cost for rule, cost in curve.rules.items() if cost <= ceiling}
    for place, (rule, cost) in enumerate(near.items(), start=1):
        look = {"color": style.colour(place), "linestyle": style.line_style(place)}
        axes.axhline(cost, linewidth=1.2, label=pictures.name_label(rule), **look)  # type: ignore[arg-type]
    pictures.log_if_wide(axes, "y", [*curve.costs, *near.values()], spread=4)
    pictures.add_legend(axes)
    caption = f"{max(curve.seconds, default=0):,.0f} seconds of training"
    if curve.band:
        caption += (
            " a run. The curve is the interquartile mean of the runs that got so far, each scaled "
            "by a rule's cost on its own validation episodes, and the band is its 95% bootstrap "
            "interval. The level lines are the rules on those episodes, not on the table's."
        )
    else:
        caption += (
            ". The level lines are the rules on the run's own validation episodes, which are not "
            "those of the table."
        )
    far = (
        f"{rule} at {wording.figure(cost)}" for rule, cost in curve.rules.items() if cost > ceiling
    )
    if above := ", ".join(far):
        caption += f" Above the plot: {above}."
    return pictures.picture(axes, f"How {curve.agent} learned", caption)
