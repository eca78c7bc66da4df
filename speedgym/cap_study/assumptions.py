"""Everything that a what-if takes for granted, a sentence each."""

from collections.abc import Iterator

import numpy as np

from speedgym.bench.row_agents import notes_on
from speedgym.bench.wording import duration
from speedgym.cap_study.study import Study
from speedgym.site.units import spoken_power
from speedgym.support.text import counted

# The scenario's notes on the model's own units, which a what-if does not show.
_OF_THE_MODEL = "Arrivals are shifted", "No energy weight", "No number of processors"
_AT_CAP = {
    "drain": "No job is stopped: one starts only if it fits under the cap until its request is up.",
    "suspend": "A cap comes unforeseen: the newest jobs over it are suspended, and lose no work.",
    "requeue": "A cap comes unforeseen: the newest jobs over it are killed, and start afresh.",
}


def of_study(study: Study) -> list[str]:
    parts = _of_machine, _of_agents, _of_record, _of_calendars
    own = [note for note in study.plain.notes if not note.startswith(_OF_THE_MODEL)]
    return list(dict.fromkeys([*(note for part in parts for note in part(study)), *own]))


def _of_machine(study: Study) -> Iterator[str]:
    site, processors = study.calendars.site, study.calendars.processors
    origin = ", as the log states" if processors == study.trace.machine_size else ""
    whatever = "whatever the job" if study.record.power is None else "on average"
    yield f"The machine has {counted(processors, 'processor')}{origin}. " + (
        f"Each draws {site.watts:g} W when busy, {whatever}, and {site.idle_watts:g} W when idle, "
        f"so the full draw is {spoken_power(site.watts * processors)}. Cooling, storage and the "
        "network are not counted."
        if site.watts
        else "Without --watts, a cap is a part of them, and energy is not counted."
    )
    yield (
        f"Every row counts the same work over the same {duration(study.accounts.span)}, up to the "
        "last end in any row. A job's wait is all the time in which it does no work that it keeps. "
        "Users submit the same jobs at the same times, however long they wait."
    )
    if study.caps and study.record.power is not None:
        yield "Hungry jobs can draw more than the full draw, and a cap of 100% does not stop that."
    if study.replays > 1:
        yield f"A row is the mean of {study.replays} replays, with arrivals moved by up to 5 min."


def _of_agents(study: Study) -> Iterator[str]:
    if study.caps and study.rules:
        yield _AT_CAP[study.options.at_cap]
    if study.caps and study.options.at_cap == "drain" and study.accounts.under_way:
        yield "Jobs that were running at the start run on, if need be over the cap."
    if "easy" in study.rules.values():
        yield "easy is plain EASY backfilling, with no holds, limits, outages or priorities."
        if study.trace.shaping.shrink is not None and study.options.at_cap == "suspend":
            yield "Where it suspends, easy shrinks only the jobs that no hour of the cap lets run."
    for each in (each for each in study.agents if each.name not in study.rules):
        agent = next(iter(each.runs[0].values()))
        yield f"{each.name} suspends jobs by its nature, whatever --at-cap says."
        if study.conditions.clairvoyant and (agent.learned or getattr(agent, "needs_sizes", True)):
            yield f"{each.name} is told each job's true run time, which no real scheduler knows."
    if study.options.at_cap == "suspend" or len(study.rules) < len(study.agents):
        yield f"A job takes {duration(study.plain.problem.restart)} to resume, at full power."
    yield from notes_on(study.agents, study.plans, study.conditions)


def _of_record(study: Study) -> Iterator[str]:
    if not study.has_record:
        yield "There is no row of what was recorded: it needs most starts, and no --load-scale."
        return
    if unknown := int(np.isnan(study.record.wait).sum()):
        yield f"In what was recorded, {counted(unknown, 'job')} with no known wait start at once."
    if (peak := study.record.most_in_use() or 0) > study.calendars.processors:
        yield (
            f"As recorded, up to {peak:,.0f} processors were in use at once, more than the machine "
            "has. If that is not a rounding of times, raise --processors."
        )


def _of_calendars(study: Study) -> Iterator[str]:
    calendars, span = study.calendars, study.accounts.span
    cost, price = calendars.site.wait_cost, calendars.price
    used = [*study.caps, *filter(None, [price, calendars.carbon])]
    yield from calendars.notes if any(len(each.levels.times) > 1 for each in used) else ()
    if price and cost is None:
        yield "The price only fills the bill. With --wait-cost, agents may also weigh it."
    elif price:
        negative = " They see a negative price as 0, and the bill has the true one."
        yield (
            f"Agents know the prices ahead, and an hour of a job's waiting is worth {cost:g} to "
            f"them; backfilling takes no notice.{negative * bool(price.levels.values.min() < 0)}"
        )
    for each in used:
        yield from each.notes
        if span > each.covered:
            later = duration(span - each.covered)
            yield f"Jobs run on for {later} after {each.label} ends; its last week repeats."
        if each.levels.period == calendars.span.length < span:
            yield "Jobs run on for over a year after the log ends; calendars then start again."
