"""The agents of a benchmark: made for each case, named, and checked before any work."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from speedgym import agents
from speedgym.bench.execution.cases import CasePlan, as_list, distinct
from speedgym.bench.results.records import LearningCurve
from speedgym.model import checks

HINDSIGHT = "hindsight"

# The paper's three, with setf in the place of heSRPT, which needs sizes.
AGENTS_WITHOUT_SIZES = ("equi", "setf", "lcfs:0.5")


@dataclass(frozen=True)
class RowAgent:
    """One row's name, and its agent for each case."""

    name: str
    agents: list[agents.Agent]

    @property
    def learning_curve(self) -> LearningCurve | None:
        curve = getattr(self.agents[0], "curve", None)
        if not curve:
            return None
        steps, seconds, costs = (
            [float(entry[key]) for entry in curve] for key in ("steps", "seconds", "cost")
        )
        rules = {str(name): float(cost) for name, cost in curve[-1]["rules"].items()}
        return LearningCurve(self.name, steps, seconds, costs, rules)

    def notes(self, has_slots: bool) -> list[str]:
        notes = [str(note) for agent in self.agents for note in getattr(agent, "notes", ())]
        return notes + [each.slot_caveat for each in self.agents if has_slots and each.slot_caveat]


def make_row_agents(
    given: Any, plans: Sequence[CasePlan], clairvoyant: bool, baseline: str | None
) -> list[RowAgent]:
    """The rows' agents for one agent, a list of them, or a dict from a row's name to its agent."""
    if given is None:
        given = agents.PAPER_AGENTS if clairvoyant else AGENTS_WITHOUT_SIZES
    sources = as_list(list(given.values()) if isinstance(given, Mapping) else given, "agents")

    def for_each_case(source: Any) -> list[agents.Agent]:
        if _searches(source):
            return [agents.make(source, plan.scenario, clairvoyant) for plan in plans]
        return [agents.make(source, clairvoyant=clairvoyant)] * len(plans)

    # The search of `tuned` takes seconds, so it waits until every name is known to be good.
    made = [None if _searches(source) else for_each_case(source) for source in sources]
    if isinstance(given, Mapping):
        names = [str(name) for name in given]
    else:
        names = [_name(source, each) for source, each in zip(sources, made, strict=True)]
    names = distinct([HINDSIGHT, *names])[1:]
    if baseline is not None and baseline not in names:
        raise checks.unknown_name("baseline", baseline, names, ", or add it to the agents")
    return [
        RowAgent(name, each or for_each_case(source))
        for name, source, each in zip(names, sources, made, strict=True)
    ]


def _searches(source: Any) -> bool:
    return isinstance(source, str) and source == "tuned"


def _name(source: Any, made: list[agents.Agent] | None) -> str:
    return str(source if made is None or isinstance(source, str) else made[0].name)
