"""A what-if's result: to print, to export, to save and to load again."""

import dataclasses
import textwrap
from dataclasses import dataclass
from typing import ClassVar

from speedgym.bench.results import export, text_tables
from speedgym.bench.results.storage import DamagedError
from speedgym.bench.results.stored_result import StoredResult
from speedgym.experiments.what_if import wording
from speedgym.experiments.what_if.accounts import WEEK_SPANS
from speedgym.experiments.what_if.records import Row, WhatIfRecord
from speedgym.support.safe_text import printable

_TEXT_WIDTH = 100
_PLOTTED = "wait_by_width", "week_power"


@dataclass(frozen=True)
class WhatIfResult(WhatIfRecord, StoredResult):
    """What `what_if` found; `WhatIfRecord` lists its attributes. `print` gives it all."""

    FORMAT: ClassVar[str] = "speedgym-what-if"
    VERSION: ClassVar[int] = 1
    COMMAND: ClassVar[str] = "what-if"

    def __str__(self) -> str:
        return "\n".join([self.as_text(), *map(printable, wording.failure_sentences(self))])

    def as_text(self, width: int | None = None) -> str:
        """The answer, the table and the assumptions, for a screen of that width."""

        def wrapped(text: str, mark: str = "") -> list[str]:
            indents = {"initial_indent": mark, "subsequent_indent": " " * len(mark)}
            room = min(width or _TEXT_WIDTH, _TEXT_WIDTH)
            return textwrap.wrap(printable(text), room, break_on_hyphens=False, **indents)  # type: ignore[arg-type]

        table = wording.table(self)
        lines = [*wrapped(" ".join(self.answer)), "", printable(f"{table.title}: {table.subtitle}")]
        lines += [*text_tables.grid(table, width), *map(printable, table.notes), "", "Assumed:"]
        lines += [line for note in self.assumptions for line in wrapped(note, "- ")]
        return "\n".join(line.rstrip() for line in lines)

    def _csv(self) -> str:
        names = [field.name for field in dataclasses.fields(Row) if field.name not in _PLOTTED]
        return export.lines_csv(
            [
                {name: getattr(row, name) for name in names} | {"partial": bool(self.partial)}
                for row in self.results
            ]
        )

    def _page(self) -> str:
        from speedgym.experiments.what_if.page import render_page

        return render_page(self)

    def _check(self) -> None:
        week, played = self.week, [row for row in self.results if row.error is None]
        series = [*week.caps.values(), *filter(None, [week.price, week.carbon])]
        requirements = {
            "it has no rows": bool(self.results),
            "a row's cap is unknown": all(row.cap in (None, *self.caps) for row in self.results),
            "a row lacks figures": all(
                row.mean_wait is not None and len(row.wait_by_width) == len(self.widths)
                for row in played
            ),
            "the week is cut off": len(week.days) == len(week.midnights)
            and all(
                len(own) == WEEK_SPANS for own in [*series, *(row.week_power for row in played)]
            ),
        }
        for fault, holds in requirements.items():
            if not holds:
                raise DamagedError(fault)
