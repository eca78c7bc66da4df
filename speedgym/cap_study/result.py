"""A what-if's result, and its table."""

import textwrap
from dataclasses import dataclass, field
from typing import Any

from speedgym.bench.result import Amount, Result, Signed
from speedgym.bench.tables import Line, Table, metric_columns
from speedgym.bench.wording import duration
from speedgym.cap_study.metrics import OVERLOAD, Row
from speedgym.support.text import counted, printable

WEEK_SPANS = 7 * 24 * 4
_TEXT_WIDTH, _LONGEST_CAP = 100, 28


@dataclass(frozen=True)
class Widths:
    """The jobs on `least` to `most` processors."""

    least: int
    most: int
    jobs: int


@dataclass(frozen=True)
class Week:
    """The week that is drawn, in equal spans.

    Attributes:
        midnights: when each day begins, in spans; `days` are their names, by the log's clock.
        caps: for each cap, its mean in each span, as a part of the full draw.
    """

    title: str
    midnights: list[Signed]
    days: list[str]
    caps: dict[str, list[Amount]]
    price: list[Signed] | None
    carbon: list[Amount] | None
    start: Amount = 0.0  # the midnight before the log begins; nothing is known of earlier days


@dataclass(frozen=True, kw_only=True)
class WhatIfResult(Result):
    """What `what_if` found. Times are in seconds.

    Attributes:
        answer: in a few sentences.
        span: from the first arrival to the last completion in any row. All are counted over it.
        easy_over_recorded: the mean flow time of `easy` without a cap, over that recorded.
        currency: that of the bill, if the price named one.
        command: the one that gave it, if one did.
        periods: the weeks, days or hours (`period`) in which jobs arrived, counted from 0.
        tightest_cap: of those whose extra flow time is at most `max_delay`, by its interval.
    """

    FORMAT, VERSION, COMMAND = "speedgym-what-if", 2, "what-if"

    answer: list[str]
    results: list[Row]
    assumptions: list[str]
    log: str
    jobs: int
    processors: int
    watts: Amount | None
    idle_watts: Amount
    span: Amount
    easy_over_recorded: Amount | None
    currency: str
    widths: list[Widths]
    week: Week
    command: str | None = None
    replays: int = 1
    period: Amount | None = None
    periods: list[Amount] = field(default_factory=list)
    max_delay: Amount | None = None
    tightest_cap: str | None = None

    @property
    def failures(self) -> list[Row]:
        """That the work cannot be done is an answer, and no failure."""
        return [row for row in super().failures if not row.error.startswith(OVERLOAD)]

    @property
    def caps(self) -> list[str]:
        return list(self.week.caps)

    def row(self, agent: str, cap: str | None = None) -> Row:
        """The agent's, under that cap or under none."""
        for row in self.results:
            if (row.agent, row.cap) == (agent, cap):
                return row
        raise ValueError(f"no row is of agent {agent!r} and cap {cap!r}; see .results.")

    def cap_name(self, row: Row) -> str:
        """Short enough for a column. The table's notes then spell it out."""
        if row.cap is None:
            return "none"
        is_short = max(map(len, self.caps)) <= _LONGEST_CAP
        return row.cap if is_short else f"cap {self.caps.index(row.cap) + 1}"

    def table(self) -> Table:
        columns, rows, is_sweep = metric_columns(self.results), self.results, len(self.caps) > 1
        if self.currency and "bill" in columns:
            columns["bill"] = f"bill ({self.currency})", columns["bill"][1]
        lines = []
        for at, row in enumerate(rows):
            names = [row.agent, *[self.cap_name(row)] * bool(self.caps)]
            figures = [cells[at] for _, cells in columns.values()]
            is_new_agent = is_sweep and at > 0 and row.agent != rows[at - 1].agent
            lines.append(Line(names, figures, "failed" if row.error else "agent", is_new_agent))
        spelt = {self.cap_name(row): row.cap for row in rows if row.cap}
        notes = [f"{name} is {cap}." for name, cap in spelt.items() if name != cap]
        notes += ["For a row without a cap, the hours over the cap are over the first."] * is_sweep
        header = Line(["agent", *["cap"] * bool(self.caps)], [own for own, _ in columns.values()])
        played = f"{counted(self.jobs, 'job')} on {counted(self.processors, 'processor')}"
        return Table(self.log, f"{played}, over {duration(self.span)}", header, lines, notes)

    def _lines(self, width: int | None) -> list[str]:
        def wrapped(text: str, mark: str = "") -> list[str]:
            indents: Any = {"initial_indent": mark, "subsequent_indent": " " * len(mark)}
            room = min(width or _TEXT_WIDTH, _TEXT_WIDTH)
            return textwrap.wrap(printable(text), room, break_on_hyphens=False, **indents)

        table = self.table()
        lines = [line for said in self.answer for line in wrapped(said)]
        lines += ["", *table.as_text(width), "", *table.notes]
        lines += [*[""] * bool(table.notes), "Assumed:"]
        return lines + [line for note in self.assumptions for line in wrapped(note, "- ")]

    def _csv_cells(self, row: Row) -> tuple[dict[str, Any], dict[str, Any]]:
        return {"agent": row.agent, "capped": row.capped, "cap": row.cap}, {}

    def _page(self) -> str:
        from speedgym.cap_study.page import render_page

        return render_page(self)

    def _requirements(self) -> dict[str, bool]:
        week, played = self.week, [row for row in self.results if row.error is None]
        series = [*week.caps.values(), *filter(None, [week.price, week.carbon])]
        return {
            "it has no rows": bool(self.results),
            "a row's cap is unknown": all(row.cap in (None, *self.caps) for row in self.results),
            "a row lacks figures": all(
                row.mean_wait is not None
                and len(row.wait_by_width) == len(self.widths)
                and len(row.wait_by_period) == len(self.periods)
                for row in played
            ),
            "the week is cut off": len(week.days) == len(week.midnights)
            and all(
                len(own) == WEEK_SPANS for own in [*series, *(row.week_power for row in played)]
            ),
        }
