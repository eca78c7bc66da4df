"""Roughly how much work a row is, and what to say before a run that will take long.

A unit is about a microsecond. Only progress, the size of tasks and such words depend on these.
"""

from speedgym.agents import Agent
from speedgym.bench.execution.cases import CasePlan, Conditions
from speedgym.model.simulate import is_compiled
from speedgym.support.spoken_time import spoken_time
from speedgym.theory.stretches import LONG

UNITS_A_SECOND = 1e6
LONG_RUN_SECONDS = 600
_PYTHON, _REFERENCE = 60, 500  # for a job, where a compiled rule pays 1
_MACHINE, _MACHINE_IN_STRETCHES = 10, 1.5  # times as much on a real machine
_QUEUED, _PLAYS_OF_A_REFERENCE = 0.015, 60  # for each job that a job finds queued, in each play
_OVERLOAD = 500  # jobs queued


def episode_work(plan: CasePlan, agent: Agent | None, conditions: Conditions) -> float:
    """`agent` is None for the reference."""
    machine = _MACHINE if plan.scenario.has_curves else 1.0
    if agent is not None:
        own = machine * (1 if is_compiled(agent) else _PYTHON)
        return plan.typical_jobs * (own + _QUEUED * plan.queue)
    if plan.typical_jobs >= LONG:
        machine = min(machine, _MACHINE_IN_STRETCHES)
    own = machine * _REFERENCE + _PLAYS_OF_A_REFERENCE * _QUEUED * plan.queue
    return plan.typical_jobs * own * max(conditions.effort or 0, 0.1)


def warning(agents: float, reference: float, heaviest: CasePlan, has_workers: bool) -> str | None:
    """From the seconds that the agents' rows and the reference will take."""
    if agents + reference < LONG_RUN_SECONDS:
        return None
    cause = f"there are {heaviest.episodes * heaviest.typical_jobs:,} jobs to play"
    ways = [] if has_workers else ["--workers shares it out"]
    if heaviest.queue > _OVERLOAD:
        cause = (
            f"the jobs overload the machine: about {float(f'{heaviest.queue:.2g}'):,.0f} are "
            "queued at a time, and every event touches them all"
        )
        ways.insert(0, "a higher budget or cap, or a shorter log, avoids that")
    if reference > agents:
        ways.append(
            "most of it is the bound and hindsight, which --time-limit 5min shortens, and "
            "--no-reference leaves out"
        )
    way_out = "; ".join(ways or ["fewer agents or episodes shorten it"])
    return (
        f"This will take very roughly {spoken_time(agents + reference)}, since {cause}. "
        f"{way_out[0].upper()}{way_out[1:]}."
    )
