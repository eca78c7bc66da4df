"""The plots of one case: a scenario at one setting."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from speedgym.bench.report import pictures
from speedgym.bench.report.pictures import Picture, Series
from speedgym.bench.results.records import Case, ChangingLevel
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
    if case.has_curves:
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
