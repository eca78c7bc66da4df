"""The benchmark's plots: of one case, of a sweep, and of a training run."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from speedgym.bench import wording
from speedgym.bench.metrics import Row, shown_metrics
from speedgym.bench.records import Case, ChangingLevel, LearningCurve
from speedgym.bench.report import pictures
from speedgym.bench.report.pictures import Picture, Series
from speedgym.bench.tables import metrics_of
from speedgym.bench.wording import Sweep
from speedgym.model.piecewise import Piecewise
from speedgym.rendering import style
from speedgym.support.arrays import FloatArray

_BUDGET_SAMPLES = 64  # for each span, so that a short period averages out


def case_pictures(case: Case, series: Sequence[Series]) -> Iterator[Picture]:
    """`series` holds the rows that have figures."""
    if not series:
        return
    if any(each.row.ratio is not None for each in series):
        yield _ratios(series)
    if any(each.row.over_bound is not None for each in series):
        yield _distance_from_optimal(series)
    if any(each.row.mean_wait is not None for each in series):
        yield _worst_against_mean(series)
    yield _flow_time_against_energy(series)
    yield _flow_time_distribution(series)
    if any(each.row.power_over_time for each in series):
        yield _power_over_time(case, series)


def _axes_by_agent(series: Sequence[Series], x_label: str) -> Axes:
    axes = pictures.new_axes(x_label, "agent", height=max(2.2, 0.9 + 0.32 * len(series)))
    axes.set_yticks(range(len(series)), [each.label for each in series], fontsize=9)
    axes.set_ylim(len(series) - 0.5, -0.5)
    axes.grid(axis="y", visible=False)
    return axes


def _ratios(series: Sequence[Series]) -> Picture:
    baseline = str(series[0].row.baseline)
    axes = _axes_by_agent(series, f"cost ratio to {pictures.name_label(baseline)}")
    axes.axvline(1, color=style.GREY, linewidth=0.8)
    for place, each in enumerate(series):
        if each.row.ratio_interval and each.row.agent != baseline:
            axes.plot(each.row.ratio_interval, [place, place], "-|", color=each.colour, ms=12)
        axes.plot(each.row.ratio or np.nan, place, each.marker, color=each.colour)
        if each.row.runs and each.row.ratio and each.row.cost:
            ratios = [run.cost / each.row.cost * each.row.ratio for run in each.row.runs]
            axes.plot(ratios, [place + 0.3] * len(ratios), ".", color=each.colour, ms=4)
    pictures.log_if_wide(axes, "x", [each.row.ratio or 1.0 for each in series])
    has_intervals = any(each.row.ratio_interval for each in series)
    bars = "Bars are paired 95% intervals." if has_intervals else "One episode has no interval."
    dots = " Small dots are a group's runs." if any(each.row.runs for each in series) else ""
    return pictures.picture(axes, "Cost against the baseline", f"Lower is better. {bars}{dots}")


def _distance_from_optimal(series: Sequence[Series]) -> Picture:
    axes = _axes_by_agent(series, "cost above optimal")
    ends = [
        [100 * max(0.0, (over or 1.0) - 1) for over in (row.over_hindsight, row.over_bound)]
        for row in (each.row for each in series)
    ]
    for place, (each, (least, most)) in enumerate(zip(series, ends, strict=True)):
        axes.barh(place, least, 0.6, color=each.colour)
        axes.barh(place, most - least, 0.6, left=least, color="white", ec=each.colour, hatch="////")
    axes.set_xlim(left=0)
    axes.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}%"))
    caption = (
        "Solid: the distance from hindsight. Hatched, where there is a gap: the rest of the way "
        "to the lower bound. The true distance ends in that gap."
    )
    return pictures.picture(axes, "Distance from optimal", caption)


def _flow_time_against_energy(series: Sequence[Series]) -> Picture:
    axes = pictures.new_axes("energy of an episode", "mean flow time of a job")
    _scatter(axes, series, "energy", "mean_flow_time")
    return pictures.picture(axes, "Flow time against energy", "Lower and further left is better.")


def _worst_against_mean(series: Sequence[Series]) -> Picture:
    axes = pictures.new_axes("mean flow time of a job", "longest flow time")
    _scatter(axes, series, "mean_flow_time", "max_flow_time")
    caption = "Lower and further left is better. A rule that starves a job stands high."
    return pictures.picture(axes, "The longest flow time against the mean", caption)


def _scatter(axes: Axes, series: Sequence[Series], across: str, up: str) -> None:
    xs, ys = ([getattr(each.row, name) or 0.0 for each in series] for name in (across, up))
    for each, x, y in zip(series, xs, ys, strict=True):
        look = {"color": each.colour, "ms": 9, "mec": "white", "mew": 0.5, "label": each.label}
        axes.plot(x, y, each.marker, **look)  # type: ignore[arg-type]
    axes.margins(0.12)
    pictures.log_if_wide(axes, "x", xs)
    pictures.log_if_wide(axes, "y", ys)
    pictures.add_legend(axes)


def _flow_time_distribution(series: Sequence[Series]) -> Picture:
    axes = pictures.new_axes("flow time", "jobs that took longer")
    for each in series:
        assert each.row.flow_time_distribution is not None
        levels = np.array(each.row.flow_time_distribution.levels)
        flow_times = np.array(each.row.flow_time_distribution.flow_times)
        is_drawn = (levels > 0) & (levels < 1) & (flow_times > 0)
        axes.plot(flow_times[is_drawn], 100 * (1 - levels[is_drawn]), **each.line)
    if np.isfinite(axes.dataLim.x0):
        pictures.use_log_scale(axes, "x")
        pictures.use_log_scale(axes, "y")
    axes.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}%"))
    pictures.add_legend(axes)
    caption = "The jobs of all episodes. A curve crosses 1% at its 99th percentile."
    return pictures.picture(axes, "Flow-time distribution", caption)


def _power_over_time(case: Case, series: Sequence[Series]) -> Picture:
    curves = [(each, curve) for each in series if (curve := each.row.power_over_time)]
    cuts = [curve.end for _, curve in curves if not curve.whole]
    end = min(cuts) if cuts else max(curve.end for _, curve in curves)
    figure = style.new_figure(pictures.WIDTH, 0.9 + 0.85 * len(curves))
    panels = figure.subplots(len(curves), sharex=True, sharey=True, squeeze=False)[:, 0]
    edges = np.linspace(0, end, len(curves[0][1].power) + 1)
    budget = _mean_budget(case.power_budget, edges)
    for axes, (each, curve) in zip(panels, curves, strict=True):
        own_edges = np.linspace(0, curve.end, len(curve.power) + 1)
        axes.stairs(curve.power, own_edges, fill=True, color=each.colour, linewidth=0)
        axes.stairs(budget, edges, baseline=None, color="black", linestyle="--", linewidth=0.8)
        axes.set_title(each.label, loc="left", fontsize=9, pad=2)
        pictures.tidy(axes)
    panels[-1].set(xlabel="time", xlim=(0, end), ylim=(0, 1.12 * budget.max()))
    panels[-1].set_yticks([0, float(f"{budget.max():.3g}")])
    figure.supylabel("total power", fontsize=10)
    part = "The start of the first episode" if cuts else "The first episode"
    caption = f"{part}, averaged over short spans. The dashed line is the budget."
    if any(each.row.runs for each in series):
        caption += " Of a group, its median run."
    return pictures.picture(panels[0], "Power over time", caption)


def _mean_budget(budget: float | ChangingLevel, edges: FloatArray) -> FloatArray:
    spans = len(edges) - 1
    if not isinstance(budget, ChangingLevel):
        return np.full(spans, budget)
    times = (np.arange(spans * _BUDGET_SAMPLES) + 0.5) * edges[1] / _BUDGET_SAMPLES
    sampled = Piecewise(budget.times, budget.values, budget.period)(times)
    return np.asarray(sampled.reshape(spans, -1).mean(axis=1))


_MEASURES = {name: each.plot for name, each in metrics_of(Row).items() if each.plot}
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
        rows = [each.row for each in members]
        known = (name for name in _MEASURES if any(getattr(row, name) is not None for row in rows))
        measures = shown_metrics(rows, known)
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
            "by a rule's cost on its own validation episodes, and the band is its 95% "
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
