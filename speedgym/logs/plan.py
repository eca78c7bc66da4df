"""Which columns could serve each purpose, judged by the options and the header alone."""

import shlex
from collections.abc import Collection
from dataclasses import dataclass

from speedgym.logs import names
from speedgym.logs.formats import sacct
from speedgym.logs.options import Reading, flag
from speedgym.logs.table import Table

_OPTIONAL = ("width", "job_id", "job_alpha", "job_weight", "estimate")
_RESOURCES = ("cpus", "gpus", "nodes")
TOKENS = ("context_tokens", "generated_tokens")


@dataclass
class Plan:
    """The positions of the columns to read.

    Attributes:
        candidates: for each purpose that is served, its columns. Several must agree, but
            "size_terms" are summed. "spare_width" stands in where the width is not known.
        resource: what width counts, where a column lists several things.
        dates: for a column that may hold times of day, the column of their dates.
        gpu_lists: sacct's columns that may list a job's GPUs, the best first.
        record: the columns of what else the log records, by purpose: "start", "end", "wait" and
            "suspended". A job needs none of them.
    """

    candidates: dict[str, list[int]]
    resource: str
    dates: dict[int, int]
    gpu_lists: list[int]
    record: dict[str, int]

    def converted(self, table: Table) -> list[int]:
        """Those that hold numbers or times."""
        found = [at for why, some in self.candidates.items() if why != "job_id" for at in some]
        found += [date for at, date in self.dates.items() if at in found]
        return [at for at in dict.fromkeys(found) if not is_resource_list(table, at)]

    def dispensable(self, table: Table) -> set[int]:
        dates = (date for at, date in self.dates.items() if at in self.record.values())
        return {*self.record.values(), *dates} - {*self._needed(table)}

    def wanted(self, table: Table) -> list[int]:
        return self._needed(table) + sorted(self.dispensable(table))

    def _needed(self, table: Table) -> list[int]:
        found = [at for some in self.candidates.values() for at in some] + self.converted(table)
        steps = sacct.step_evidence(table) if table.format == "sacct" else None
        return list(dict.fromkeys(found + self.gpu_lists + ([] if steps is None else [steps])))


def is_resource_list(table: Table, position: int) -> bool:
    return names.key(table.names[position]) in sacct.RESOURCE_LISTS


def make_plan(
    table: Table, options: Reading, with_estimates: bool = False, ruled_out: Collection[int] = ()
) -> Plan:
    """`ruled_out` are columns that proved not to hold what their names promise."""
    finder = _Finder(table, options, ruled_out)
    candidates = {"arrival": finder.arrival()} | finder.work()
    resource, width = finder.width()
    candidates |= {"width": width} | {purpose: finder.find(purpose) for purpose in _OPTIONAL[1:]}
    is_run_time = not options.estimate and candidates["estimate"] == candidates.get("run_time")
    if is_run_time or not with_estimates:
        del candidates["estimate"]
    if table.standard and not options.width:
        candidates["spare_width"] = finder.usual("spare_width")
    times = [at for purpose in ("arrival", "start", "end") for at in candidates.get(purpose, [])]
    record = finder.record(candidates)
    times += [record[purpose] for purpose in ("start", "end") if purpose in record]
    is_gpu_chosen = (options.width or "gpus").lower() in ("gpu", "gpus")
    has_gpu_lists = table.format == "sacct" and is_gpu_chosen
    return Plan(
        {purpose: found for purpose, found in candidates.items() if found},
        resource,
        {at: date for at in times if (date := date_beside(table, at)) is not None},
        sacct.positions(table.names, "gpus") if has_gpu_lists else [],
        record,
    )


def date_beside(table: Table, position: int) -> int | None:
    """The position of `submit_date`, or else `date`, for the column `submit_time`."""
    keys = [names.key(name) for name in table.names]
    wanted = keys[position].removesuffix("time") + "date", "date"
    return next((keys.index(key) for key in wanted if key in keys and key != keys[position]), None)


def _lists_of_batsim(columns: list[str]) -> list[int]:
    """Batsim's output lists the processors that a job got, so a job on one looks like a count."""
    keys = [names.key(name) for name in columns]
    has_count = any(key.startswith("requestednumberof") for key in keys)
    lists = "allocatedprocessors", "allocatedresources"
    return [at for at, key in enumerate(keys) if has_count and key in lists]


class _Finder:
    def __init__(self, table: Table, options: Reading, ruled_out: Collection[int]) -> None:
        self._table, self._options = table, options
        self._is_sacct = table.format == "sacct"
        given = [getattr(options, name) for name in ("arrival", "run_time", "size", *_OPTIONAL)]
        taken = {at for name in given if name for at in names.positions_named(table.names, name)}
        taken |= {*ruled_out, *_lists_of_batsim(table.names)}
        # A column that the user gave one purpose is not guessed to have another, but for a start.
        self._free_names = ["" if at in taken else name for at, name in enumerate(table.names)]

    def find(self, purpose: str) -> list[int]:
        given = getattr(self._options, purpose)
        if given is None:
            return self.usual(purpose)
        is_off = purpose in _OPTIONAL and given.lower() == "none"
        return [] if is_off else self._named(given, purpose)

    def usual(self, *purposes: str) -> list[int]:
        table, first = self._table, purposes[0]
        if table.standard:
            return [table.standard[first]] if first in table.standard else []
        free = table.names if first == "start" else self._free_names
        if self._is_sacct and (found := sacct.positions(free, first)):
            return found[:1]
        return names.most_usual(free, purposes)

    def record(self, candidates: dict[str, list[int]]) -> dict[str, int]:
        if "run_time" not in candidates and "start" not in candidates:
            return {}
        is_plain = not (self._is_sacct or self._table.standard or self._options.run_time)
        purposes = ["start", "wait", *(["end"] * is_plain), *(["suspended"] * self._is_sacct)]
        found = {why: candidates.get(why) or self._usual_or_none(why) for why in purposes}
        taken = candidates["arrival"] + candidates.get("run_time", [])
        record = {why: some[0] for why, some in found.items() if some and some[0] not in taken}
        return {why: at for why, at in record.items() if why != "wait" or "start" not in record}

    def _usual_or_none(self, purpose: str) -> list[int]:
        is_known = purpose != "suspended" or sacct.positions(self._free_names, purpose)
        return self.usual(purpose) if is_known else []

    def arrival(self) -> list[int]:
        if found := self.find("arrival"):
            return found
        what, way_out = "arrival column", "Name it with --arrival"
        if self._is_sacct:
            what, way_out = "Submit column", "Add it to sacct's --format, or name it with --arrival"
        if start := self.usual("start"):
            way_out += f"; --arrival {self._typed(start[0])} takes start times for arrivals"
        raise self._missing(what, way_out)

    def work(self) -> dict[str, list[int]]:
        """The columns that give a job's work, by purpose."""
        options = self._options
        if options.size:
            if names.positions_named(self._table.names, options.size) or "+" not in options.size:
                return {"size": self.find("size")}
            terms = options.size.split("+")
            return {"size_terms": [self._named(term.strip(), "size")[0] for term in terms]}
        if options.run_time:
            return {"run_time": self.find("run_time")}
        span = {"start": self.find("start"), "end": self.find("end")}
        if options.start or options.end:
            for purpose, found in span.items():
                if not found:
                    raise self._missing(f"{purpose} column", f"Name it with {flag(purpose)}")
            return span
        return self._usual_work(span)

    def _usual_work(self, span: dict[str, list[int]]) -> dict[str, list[int]]:
        size, run_time = self.usual("size"), self.usual("run_time")
        tokens = [found[0] for purpose in TOKENS if (found := self.usual(purpose))]
        if run_time and (size or all(span.values())) and self._is_loose(run_time[0]):
            run_time = []
        if size and run_time:
            one, other = self._typed(size[0]), self._typed(run_time[0])
            raise self._table.error(
                f"both {one} and {other} could give a job's work. Choose with --size {one} or "
                f"--run-time {other}; if {one} counts processors, say --width {one}."
            )
        if run_time:
            if len(tokens) == len(TOKENS):
                summed = shlex.quote("+".join(self._table.names[at] for at in tokens))
                self._table.notes.append(f"Tokens are not counted; --size {summed} counts them.")
            return {"run_time": run_time}
        if len(tokens) == len(TOKENS) and (not size or "token" in self._key(size[0])):
            return {"size_terms": tokens}
        if size:
            if all(span.values()):
                self._table.notes.append(
                    f"{self._table.names[size[0]]} was taken as the work, though the log has a "
                    "start and an end; --start and --end choose those."
                )
            return {"size": size}
        if all(span.values()):
            return span
        return {"run_time": self._wall_time()}

    def _is_loose(self, position: int) -> bool:
        rank = names.rank(self._table.names[position], "run_time")
        return rank == names.LOOSE and not self._table.standard

    def _wall_time(self) -> list[int]:
        if found := self.usual("wall_time"):
            name = self._table.names[found[0]]
            self._table.notes.append(f"{name} was taken as the time that each job ran for.")
            return found
        if self._is_sacct:
            way_out = "Add Elapsed to sacct's --format, or name another column with --run-time"
            raise self._missing("Elapsed column", way_out)
        way_out = "Name one with --size, --run-time, or --start and --end"
        raise self._missing("size, run time, or start and end", way_out)

    def width(self) -> tuple[str, list[int]]:
        """What the width counts, and its columns."""
        given = self._options.width
        if given is None:
            first = ("cpus",) if self._is_sacct else ("cpus", "gpus")
            for purposes in ("width",), first, ("nodes",):
                if found := self.usual(*purposes):
                    return "nodes" if "nodes" in purposes else "cpus", found
            return "cpus", []
        resource = given.lower().removesuffix("s") + "s"
        if resource not in _RESOURCES:
            found = self.find("width")
            return "gpus" if found and "gres" in self._key(found[0]) else "cpus", found
        found = names.positions_named(self._table.names, given) or self.usual(resource)
        if resource == "cpus" and self._table.standard:
            found = self.usual("width")
        if not found:
            way_out = (
                "Add AllocTRES to sacct's --format" if self._is_sacct else "Name it with --width"
            )
            if self._table.standard:
                way_out = "This format has none; leave --width out"
            raise self._missing(f"column of {resource}", way_out)
        return resource, found

    def _typed(self, position: int) -> str:
        """A column's name as it must be typed after a flag."""
        return shlex.quote(self._table.names[position])

    def _key(self, position: int) -> str:
        return names.key(self._table.names[position])

    def _named(self, given: str, purpose: str) -> list[int]:
        if found := names.positions_named(self._table.names, given):
            return found
        raise self._missing(f"column {given!r}", f"Give {flag(purpose)} one of those")

    def _missing(self, what: str, way_out: str) -> ValueError:
        return self._table.error(f"no {what} among {names.listed(self._table.names)}. {way_out}.")
