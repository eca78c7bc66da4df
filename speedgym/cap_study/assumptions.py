"""Everything that a what-if takes for granted, a sentence each."""

from collections.abc import Sequence

import numpy as np

from speedgym.bench.cases import CasePlan, Conditions
from speedgym.bench.row_agents import RowAgent, notes_on
from speedgym.bench.wording import duration
from speedgym.logs.trace import Trace, counted
from speedgym.model.recording import PowerTrace
from speedgym.site.calendars import Calendar
from speedgym.site.power import Calendars
from speedgym.site.units import spoken_power
from speedgym.workloads.log_replay import TraceReplay
from speedgym.workloads.scenarios import Scenario

# The scenario's notes on the model's own units, which a what-if does not show.
_OF_THE_MODEL = "Arrivals are shifted", "No energy weight", "No number of processors"
_HIGH_LOAD = 0.95
DOUBT = "Doubt this:"


def of_run(
    trace: Trace,
    plain: Scenario,
    calendars: Calendars,
    caps: Sequence[Calendar],
    span: float,
    has_recorded: bool,
) -> list[str]:
    used = [*caps, *filter(None, [calendars.price, calendars.carbon])]
    restart = duration(plain.problem.restart)
    return [
        *_of_power(trace, plain, calendars),
        *_of_load(plain, calendars, caps),
        f"Any job can be suspended, and loses no work. It then takes {restart} to restart, at full "
        "power. Users submit the same jobs at the same times, however long they wait.",
        f"Every row is counted over the same {duration(span)}, from the first arrival to the last "
        "end in any row. A job's wait is all the time in which it does no work.",
        *_of_record(trace, plain, calendars, has_recorded),
        *(calendars.notes if any(len(each.levels.times) > 1 for each in used) else ()),
        *_of_prices(calendars),
        *(note for each in used for note in (*each.notes, *_past_its_end(each, calendars, span))),
        *(note for note in plain.notes if not note.startswith(_OF_THE_MODEL)),
    ]


def _of_power(trace: Trace, plain: Scenario, calendars: Calendars) -> list[str]:
    site, processors = calendars.site, calendars.processors
    origin = ", as the log states" if processors == trace.machine_size else ""
    machine = f"The machine has {counted(processors, 'processor')}{origin}."
    if site.watts is None:
        return [f"{machine} Without --watts, a cap is a part of them, and energy is not counted."]
    return [
        f"{machine} Each draws {site.watts:g} W when busy, whatever the job, and "
        f"{site.idle_watts:g} W "
        f"when idle: {spoken_power(site.watts * processors)} at most. Cooling, storage and the "
        "network are not counted."
    ]


def doubt(trace: Trace, plain: Scenario, calendars: Calendars) -> str | None:
    """What makes the whole answer doubtful, if anything does."""
    if trace.recorded.run_time is None:
        return f"{DOUBT} the log has no run times, so each job's size was taken as seconds."
    if (load := _load(plain, calendars, None)) > 1:
        return (
            f"{DOUBT} even without a cap the jobs need {load:.0%} of the machine, so waits "
            "grow with the log's length; check --processors."
        )
    if trace.recorded.width is None and calendars.processors > 1:
        return "Each job was taken to use one processor; if not, name their column with --width."
    return None


def _load(plain: Scenario, calendars: Calendars, cap: Calendar | None) -> float:
    """0 if all jobs arrive at once."""
    jobs, budget, length = plain.episode(0), calendars.budget(cap), calendars.span.needed
    assert jobs.width is not None
    room = np.mean(budget(np.linspace(0, length, 10_007)) if callable(budget) else budget)
    return float(jobs.size @ jobs.width / (room * length)) if jobs.arrival.max() else 0.0


def _of_load(plain: Scenario, calendars: Calendars, caps: Sequence[Calendar]) -> list[str]:
    notes = []
    for cap in None, *caps:
        if (load := _load(plain, calendars, cap)) > _HIGH_LOAD:
            under = "the machine" if cap is None else f"what the cap {cap.label} allows"
            notes.append(
                f"At full speed the jobs need {load:.0%} of {under}. Near 100% and above, waits "
                "grow with the length of the log, and say little."
            )
    return notes


def _of_record(trace: Trace, plain: Scenario, calendars: Calendars, has_row: bool) -> list[str]:
    assert isinstance(plain.workload, TraceReplay)
    jobs, wait = plain.episode(0), plain.workload.waits(0)
    if wait is None or not has_row:
        cause = (
            "the log has too few start times or waits"
            if trace.shaping.load_scale is None
            else "--load-scale changes the arrivals"
        )
        return [f"There is no row of what was recorded, as {cause}."]
    assert jobs.width is not None
    notes, start = [], jobs.arrival + np.nan_to_num(wait)
    if unknown := int(np.isnan(wait).sum()):
        notes.append(
            f"In what was recorded, {counted(unknown, 'job')} with no known wait start at once."
        )
    if (
        peak := PowerTrace.of_jobs(start, start + jobs.size, jobs.width).power.max()
    ) > calendars.processors:
        notes.append(
            f"As recorded, up to {peak:,.0f} processors were in use at once, more than the machine "
            "has. If that is not a rounding of times, raise --processors."
        )
    return notes


def _of_prices(calendars: Calendars) -> list[str]:
    cost, price = calendars.site.wait_cost, calendars.price
    if price is None:
        return []
    if cost is None:
        return ["The price only fills the bill. With --wait-cost, agents may also weigh it."]
    negative = " They see a negative price as 0, and the bill has the true one."
    return [
        f"Agents know the prices ahead, and an hour of a job's waiting is worth {cost:g} to them; "
        f"easy takes no notice.{negative if price.levels.values.min() < 0 else ''}"
    ]


def _past_its_end(calendar: Calendar, calendars: Calendars, span: float) -> list[str]:
    notes = []
    if span > calendar.covered:
        later = duration(span - calendar.covered)
        notes.append(f"Jobs run on for {later} after {calendar.label} ends; its last week repeats.")
    if calendar.levels.period == calendars.span.length < span:
        notes.append("Jobs run on for over a year after the log ends; calendars then start again.")
    return notes


def of_agents(
    row_agents: Sequence[RowAgent],
    plans: Sequence[CasePlan],
    conditions: Conditions,
) -> list[str]:
    notes = []
    for each in row_agents:
        agent = next(iter(each.runs[0].values()))
        if agent.name == "easy":
            notes.append(
                "easy is EASY backfilling: first come, first served, with later jobs filling gaps. "
                "It does not see a cap coming: as one begins, it throttles jobs if it may, and "
                "then suspends the newest."
            )
        elif conditions.clairvoyant and (agent.learned or getattr(agent, "needs_sizes", True)):
            notes.append(
                f"{each.name} is told each job's true run time, which no real scheduler knows; "
                "--non-clairvoyant hides it."
            )
    return notes + notes_on(row_agents, plans, conditions)
