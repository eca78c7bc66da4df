"""The report of a `WhatIfResult`: its plots, and its page."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes

from speedgym.bench import wording
from speedgym.bench.report import pictures
from speedgym.bench.report.page import template
from speedgym.bench.report.pictures import Picture
from speedgym.bench.tables import Table
from speedgym.cap_study.metrics import RECORDED, Row
from speedgym.logs.clock import DAY, WEEK
from speedgym.rendering import style

MOST_DRAWN_WEEKS, MOST_BARS = 4, 8
_WIDE = 9.6  # inches
_LINE: Any = {"baseline": None}


def render_page(result: Any) -> str:
    played = [row for row in result.results if row.error is None]
    with matplotlib.style.context("default"):
        weeks = list(_weeks(result, played))
        drawers = _waits_by_period, _waits_by_width, _trades
        others = [picture for draw in drawers for picture in draw(result, played)]
    return template("speedgym.cap_study").render(
        result=result,
        tables=_in_two(result.table()),
        weeks=weeks,
        pictures=others,
        failures=result.failure_sentences(),
        partial=False,  # the answer says so
    )


def _in_two(table: Table) -> list[Table]:
    """The times, and then the accounts: side by side they are wider than a page."""
    headings = [*table.header.figures]
    if "kWh" not in headings:
        return [table]

    def part(columns: slice, notes: list[str]) -> Table:
        whole = table.header, *table.lines
        header, *lines = (replace(line, figures=line.figures[columns]) for line in whole)
        return replace(table, header=header, lines=lines, notes=notes)

    cut = headings.index("kWh")
    return [part(slice(cut), []), part(slice(cut, None), table.notes)]


def _label(result: Any, row: Row) -> str:
    agent = pictures.name_label(row.agent)
    if row.agent == RECORDED or not result.caps:
        return agent
    cap = "capped" if len(result.caps) == 1 else style.label(result.cap_name(row))
    return f"{agent}, {cap if row.capped else 'no cap'}"


def _colour(played: list[Row], row: Row) -> str:
    simulated = [each for each in played if each.agent != RECORDED]
    return style.GREY if row.agent == RECORDED else style.colour(simulated.index(row))


def _weeks(result: Any, played: list[Row]) -> Iterator[Picture]:
    """For some of the capped rows: that row, its agent without the cap, and what was recorded."""
    rows = [row for row in played if row.capped] or [row for row in played if row.agent != RECORDED]
    if len(result.caps) > 1:  # a sweep is about the caps, under the agent that answers
        rows = [row for row in rows if row.agent == rows[0].agent]
    for row in _spread(rows, MOST_DRAWN_WEEKS):
        free = (each for each in played if not each.capped and each is not row)
        yield _week(result, played, [r for r in free if r.agent in (RECORDED, row.agent)], row)


def _spread(rows: list[Row], most: int) -> list[Row]:
    return [rows[round(at)] for at in np.linspace(0, len(rows) - 1, min(most, len(rows)))]


def _week(result: Any, played: list[Row], beside: list[Row], row: Row) -> Picture:
    week = result.week
    full, unit = _full_draw(result)
    price = f"{style.label(result.currency) or 'price'}\na kWh"
    below = {name: own for name, own in ((price, week.price), ("g CO2\na kWh", week.carbon)) if own}
    figure = style.new_figure(_WIDE, 3.0 + 0.9 * len(below))
    ratios = [3, *[1] * len(below)]
    grid = figure.subplots(len(ratios), sharex=True, squeeze=False, height_ratios=ratios)
    power, *others = grid[:, 0]
    for each in *beside, row:
        look: Any = {"color": _colour(played, each), "linewidth": 1.5 if each is row else 0.8}
        look = {"fill": True, "color": "#dddddd"} if each.agent == RECORDED else look | _LINE
        power.stairs(full * np.array(each.week_power), label=_label(result, each), **look)
    if row.cap is not None:
        cap, top = np.array(week.caps[row.cap]), max(1, *row.week_power)
        cap = full * np.where(cap == 1, top, cap).clip(0, top)  # 100% is no limit
        power.stairs(cap, color="black", linestyle="--", label="the cap", linewidth=1, **_LINE)
    power.set(ylabel=f"power ({unit})", ylim=(0, None))
    for axes, (name, values) in zip(others, below.items(), strict=True):
        axes.stairs(values, color="black", baseline=None, linewidth=1.0)
        axes.set(ylabel=name, ylim=(min(0, 1.1 * min(values)), max(0, 1.1 * max(values)) or None))
    for axes in power, *others:
        pictures.tidy(axes)
        axes.set_xticks(week.midnights, map(style.label, week.days), ha="left")
        axes.set_xlim(week.start, len(row.week_power))
    figure.legend(
        *power.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    under = f" under {row.cap}" if row.cap else ""
    caption = "One replay, in quarters of an hour by the log's own clock. Lines mark midnight."
    return pictures.picture(power, f"Power in {week.title}: {row.agent}{under}", caption)


def _full_draw(result: Any) -> tuple[float, str]:
    if result.watts is None:
        return 100.0, "% of the full draw"
    watts = result.watts * result.processors
    return (watts / 1e6, "MW") if watts >= 2e6 else (watts / 1e3, "kW")


def _waits_by_period(result: Any, played: list[Row]) -> Iterator[Picture]:
    rows = [row for row in played if not row.capped][:MOST_BARS]
    if len(result.periods) < 2 or not rows or rows[0].agent != RECORDED:
        return
    unit, size = wording.unit_for(max(rows[0].wait_by_period))
    name = {WEEK: "week", DAY: "day"}.get(result.period, "hour")
    axes = pictures.new_axes(f"{name} of the log", f"mean wait ({unit})")
    for row in rows:
        look: Any = {"color": _colour(played, row), "linewidth": 3 if row is rows[0] else 1.2}
        waits = np.array(row.wait_by_period) / size
        axes.plot(np.add(result.periods, 1), waits, label=pictures.name_label(row.agent), **look)
    axes.set_ylim(0)
    axes.locator_params("x", integer=True)
    pictures.add_legend(axes)
    caption = f"Without a cap, by the {name} in which jobs arrived."
    yield pictures.picture(axes, f"Recorded and simulated waits, {name} by {name}", caption)


def _waits_by_width(result: Any, played: list[Row]) -> Iterator[Picture]:
    if not (rows := _spread(played, MOST_BARS)):
        return
    unit, size = wording.unit_for(max(max(row.wait_by_width) for row in rows))
    axes = pictures.new_axes("processors of a job, and how many such jobs", f"mean wait ({unit})")
    places, width = np.arange(len(result.widths)), 0.8 / len(rows)
    for number, row in enumerate(rows):
        waits = np.array(row.wait_by_width) / size
        at = places + (number - (len(rows) - 1) / 2) * width
        axes.bar(at, waits, width, color=_colour(played, row), label=_label(result, row))
    spans = (f"{w.least}" if w.least == w.most else f"{w.least}–{w.most}" for w in result.widths)
    names = [f"{span}\n{each.jobs:,}" for span, each in zip(spans, result.widths, strict=True)]
    axes.set_xticks(places, names, fontsize=8)
    axes.grid(False, axis="x")
    pictures.add_legend(axes)
    caption = "The mean wait, by the processors that a job recorded."
    yield pictures.picture(axes, "Who waits", caption)


def _trades(result: Any, played: list[Row]) -> Iterator[Picture]:
    simulated = [row for row in played if row.agent != RECORDED]
    if len(simulated) < 3 or not result.caps:
        return
    bill = f"bill ({style.label(result.currency)})" if result.currency else "bill"
    accounts = {
        "bill": ("money", bill),
        "co2_kg": ("CO2", "CO2 (kg)"),
        "kwh": ("energy", "energy (kWh)"),
    }
    known = [name for name in accounts if getattr(simulated[0], name) is not None]
    for name in known[:-1] or known:
        axes = _trade(result, simulated, name, accounts[name][1])
        caption = "A point for each cap. Lower and further left is better."
        yield pictures.picture(axes, f"Wait against {accounts[name][0]}", caption)


def _trade(result: Any, rows: list[Row], account: str, title: str) -> Axes:
    unit, size = wording.unit_for(max(row.mean_wait or 0 for row in rows))
    axes = pictures.new_axes(f"mean wait ({unit})", title)
    for place, agent in enumerate(dict.fromkeys(row.agent for row in rows)):
        first, *_ = own = [row for row in rows if row.agent == agent]
        own.sort(key=lambda row: row.mean_wait or 0)
        points = [((row.mean_wait or 0) / size, getattr(row, account)) for row in own]
        look: dict[str, Any] = {"color": _colour(rows, first), "marker": style.marker(place)}
        axes.plot(*zip(*points, strict=True), label=pictures.name_label(agent), **look)
        labelled = dict(zip(points[::-1], own[::-1], strict=True))  # one of those that coincide
        for point, row in labelled.items() if not place and len(own) <= MOST_BARS else ():
            name = style.label(_short_cap(result, row, rows))
            axes.annotate(name, point, (4, 4), textcoords="offset points", fontsize=8)
    axes.margins(0.15)
    pictures.add_legend(axes)
    return axes


def _short_cap(result: Any, row: Row, drawn: list[Row]) -> str:
    """Its amount alone, where all caps are for the same hours."""
    if row.cap is None:
        return "no cap"
    has_same_hours = len({each.cap.partition(" ")[2] for each in drawn if each.cap}) == 1
    return row.cap.partition(" ")[0] if has_same_hours else result.cap_name(row)
