"""Which columns of a log could serve each purpose, judged by the options and the header alone."""

import shlex
from collections.abc import Collection
from typing import TypeAlias

from speedgym.logs import names
from speedgym.logs.formats import sacct
from speedgym.logs.options import ReadOptions
from speedgym.logs.table import Table

TOKENS = "context_tokens", "generated_tokens"
_OPTIONAL = "job_id", "job_alpha", "job_weight", "estimate"
# What a log may record beside its jobs. A fault in one of these costs no row.
_HISTORY = "wait", "eligible", "user", "partition", "cluster", "predecessor", "think_time"

# For each purpose that is served, the positions of its columns. Several must agree, but those of
# "size_terms" are summed, and of sacct's "gpu_lists" the first that lists any counts.
Columns: TypeAlias = dict[str, list[int]]


def date_beside(table: Table, position: int) -> int | None:
    """The position of `submit_date`, or else `date`, for the column `submit_time`."""
    keys = [names.key(name) for name in table.names]
    wanted = keys[position].removesuffix("time") + "date", "date"
    return next((keys.index(key) for key in wanted if key in keys and key != keys[position]), None)


class ColumnFinder:
    """
    Attributes:
        resource: what the width counts, where a column lists several things.
    """

    def __init__(self, table: Table, options: ReadOptions, ruled_out: Collection[int]) -> None:
        """`ruled_out` are columns that proved not to hold what their names promise."""
        self._table, self._options, self.resource = table, options, "cpus"
        self._is_sacct = table.format == "sacct"
        given = [getattr(options, n) for n in ("arrival", "run_time", "size", "width", *_OPTIONAL)]
        taken = {at for name in given if name for at in names.positions_named(table.names, name)}
        # A column that the user gave one purpose is not taken for another, but for a start.
        self._free = [
            name * (at not in {*taken, *ruled_out}) for at, name in enumerate(table.names)
        ]

    def of_jobs(self, with_estimates: bool) -> Columns:
        found = {"arrival": self._arrival()} | self._work() | {"width": self._width()}
        found |= {purpose: self._find(purpose) for purpose in _OPTIONAL}
        is_run_time = found["estimate"] == found.get("run_time")
        if not self._options.estimate and (is_run_time or not with_estimates):
            del found["estimate"]
        if not self._options.width:
            found["spare_width"] = self._usual("spare_width")
        if self._is_sacct and (self._options.width or "gpus").lower() in ("gpu", "gpus"):
            found["gpu_lists"] = sacct.positions(self._table.names, "gpus")
        return {purpose: some for purpose, some in found.items() if some}

    def of_history(self, jobs: Columns) -> dict[str, int]:
        found = {purpose: self._usual(purpose) for purpose in (*_HISTORY, *names.MEASURED)}
        found["node_list"] = found["energy"] and self._usual("node_list")
        if "run_time" in jobs or "start" in jobs:
            found |= {
                purpose: jobs.get(purpose) or self._usual(purpose) for purpose in ("start", "end")
            }
        if self._is_sacct:
            found["suspended"] = self._usual("suspended")
            found["steps"] = sacct.positions(self._table.names, "steps")
            found["end"] = jobs.get("end", [])  # Elapsed needs no check, and dates are slow to read
        if found.get("start") or "start" not in found:
            del found["wait"]
        taken = jobs["arrival"] + jobs.get("run_time", [])
        return {why: some[0] for why, some in found.items() if some and some[0] not in taken}

    def _find(self, purpose: str) -> list[int]:
        if (given := getattr(self._options, purpose)) is None:
            return self._usual(purpose)
        is_off = purpose in ("width", *_OPTIONAL) and given.lower() == "none"
        return [] if is_off else self._table.named(given, self._options.flag(purpose))

    def _usual(self, *purposes: str) -> list[int]:
        table, first = self._table, purposes[0]
        if table.standard:
            return [table.standard[first]] if first in table.standard else []
        free = table.names if first == "start" else self._free
        found = sacct.positions(free, first)[:1] if self._is_sacct else []
        return found or names.most_usual(free, purposes)

    def _arrival(self) -> list[int]:
        if found := self._find("arrival"):
            return found
        what, way_out = "arrival column", "Name it with --arrival"
        if self._is_sacct:
            what, way_out = "Submit column", "Add it to sacct's --format, or name it with --arrival"
        if start := self._usual("start"):
            way_out += f"; --arrival {self._typed(start)} takes start times for arrivals"
        raise self._missing(what, way_out)

    def _work(self) -> Columns:
        options, table = self._options, self._table
        if options.size and not names.positions_named(table.names, options.size):
            terms = options.size.split("+")
            return {"size_terms": [table.named(term.strip(), "--size")[0] for term in terms]}
        if options.size or options.run_time:
            return {
                purpose: self._find(purpose) for purpose in ["size" if options.size else "run_time"]
            }
        span = {"start": self._find("start"), "end": self._find("end")}
        if not (options.start or options.end):
            return self._usual_work(span if all(span.values()) else {})
        for purpose in (purpose for purpose, found in span.items() if not found):
            raise self._missing(f"{purpose} column", f"Name it with --{purpose}")
        return span

    def _usual_work(self, span: Columns) -> Columns:
        size, run_time, notes = self._usual("size"), self._usual("run_time"), self._table.notes
        tokens = [found[0] for purpose in TOKENS if (found := self._usual(purpose))]
        is_loose = any(names.rank(self._free[at], "run_time") == names.LOOSE for at in run_time)
        if is_loose and (size or span) and not self._table.standard:
            run_time = []
        if size and run_time:
            one, other = self._typed(size), self._typed(run_time)
            raise self._table.error(
                f"both {one} and {other} could give a job's work. Choose with --size {one} or "
                f"--run-time {other}; if {one} counts processors, say --width {one}."
            )
        if len(tokens) == len(TOKENS):
            if not run_time and (not size or "token" in self._typed(size).lower()):
                return {"size_terms": tokens}
            notes.append(f"Tokens are not counted; --size {self._typed(tokens, 2)} counts them.")
        if size and span:
            notes.append(f"{self._typed(size)} was taken as the work; --start and --end change it.")
        if run_time or size or span:
            return {"run_time": run_time} if run_time else {"size": size} if size else span
        if found := self._usual("wall_time"):
            notes.append(f"{self._typed(found)} was taken as the time that each job ran for.")
            return {"run_time": found}
        if self._is_sacct:
            raise self._missing("Elapsed column", "Add it to sacct's --format, or give --run-time")
        way_out = "Name one with --size, --run-time, or --start and --end"
        raise self._missing("size, run time, or start and end", way_out)

    def _width(self) -> list[int]:
        if (given := self._options.width) is None:
            # Slurm and HTCondor give every job CPUs, and only some GPUs.
            is_by_cpus = self._is_sacct or "qdate" in map(names.key, self._table.names)
            kinds = ["cpus"] if is_by_cpus else ["cpus", "gpus"]
            return self._usual("width") or self._usual(*kinds) or self._usual("nodes")
        resource = given.lower().removesuffix("s") + "s"
        if resource not in ("cpus", "gpus", "nodes"):
            self.resource = "gpus" if "gres" in given.lower() else "cpus"
            return self._find("width")
        self.resource, is_standard = resource, bool(self._table.standard)
        found = [] if is_standard else names.positions_named(self._table.names, given)
        if found := found or self._usual(
            "width" if is_standard and resource == "cpus" else resource
        ):
            return found
        way_out = "Add AllocTRES to sacct's --format" if self._is_sacct else "Name it with --width"
        raise self._missing(
            f"column of {resource}", "Leave --width out" if is_standard else way_out
        )

    def _typed(self, positions: list[int], count: int = 1) -> str:
        """A column's name, or a sum of so many, as it must be typed after a flag."""
        return shlex.quote("+".join(self._table.names[at] for at in positions[:count]))

    def _missing(self, what: str, way_out: str) -> ValueError:
        return self._table.error(f"no {what} among {names.listed(self._table.names)}. {way_out}.")
