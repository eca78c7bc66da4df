"""The agents of a benchmark: made for each case, named, and checked before any work."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from speedgym import agents
from speedgym.agents.registry import depends_on_scenario, find, make_to_judge
from speedgym.bench.cases import CasePlan, Conditions, as_list, distinct
from speedgym.model.calendar import PRICE, VALUES
from speedgym.model.jobs import Jobs
from speedgym.model.machines import IDEAL, REAL
from speedgym.model.simulate import check_policy
from speedgym.support import checks

HINDSIGHT = "hindsight"


@dataclass(frozen=True)
class RowAgent:
    """One row's name, and who plays it.

    Attributes:
        runs: for each case, a group's agents by their names, or a lone agent under None.
        group_notes: those of the group, if it is one.
    """

    name: str
    runs: list[dict[str | None, agents.Agent]]
    group_notes: tuple[str, ...] = ()

    def notes(self, plans: Sequence[CasePlan], conditions: Conditions) -> list[str]:
        """A note that holds in only some cases names them."""
        cases: dict[str, list[CasePlan]] = {}
        for plan, runs in zip(plans, self.runs, strict=True):
            own = (run.notes_for(conditions, _if_needed(run, plan)) for run in runs.values())
            for note in dict.fromkeys(itertools.chain(*own)):
                cases.setdefault(note, []).append(plan)
        notes = [
            note
            if len(where) == len(plans)
            else f"On {'; '.join(plan.label for plan in where)}: {note}"
            for note, where in cases.items()
        ]
        return [*self.group_notes, *notes]


def choose_seed(
    row_agents: Sequence[RowAgent], plans: Sequence[CasePlan], given: int | None
) -> tuple[int, list[str]]:
    """By default the first from which no agent trained on a generated episode; and any notes."""
    generated = [plan for plan in plans if plan.scenario.workload.fixed_episodes is None]
    count, first = max((plan.episodes for plan in generated), default=0), given or 0
    trained = {
        each.name: {seed for run in each.runs[0].values() for seed in run.training_seeds}
        for each in row_agents
    }
    free = first
    for seed in sorted(set().union(*trained.values())):
        free = seed + 1 if free <= seed < free + count else free
    seen = {name: sum(0 <= seed - first < count for seed in own) for name, own in trained.items()}
    if given is None:
        who = " and ".join(name for name in seen if seen[name])
        return free, [f"The seeds start at {free}, past those that {who} trained on."] * (free > 0)
    return given, [
        f"{name} trained on the seeds of {both:,} of the {count:,} episodes that judge it, which "
        f"flatters it. Leave out --seed, or give --seed {free}."
        for name, both in seen.items()
        if both
    ]


def notes_on(
    row_agents: Sequence[RowAgent], plans: Sequence[CasePlan], conditions: Conditions
) -> list[str]:
    """Each agent's, and one for a learned policy whose tails have no `easy` to stand beside."""
    notes = [note for each in row_agents for note in each.notes(plans, conditions)]
    is_learned = any(run.learned for each in row_agents for run in each.runs[0].values())
    has_easy = any(each.name == "easy" for each in row_agents)
    if is_learned and not has_easy and any("wait" in plan.machine.job_results for plan in plans):
        notes.append(
            "A low mean can hide jobs that starve: add easy to the agents, and compare the tails."
        )
    return notes


def make_row_agents(
    given: Any, plans: Sequence[CasePlan], conditions: Conditions, baseline: str | None
) -> list[RowAgent]:
    """The rows' agents for one agent, a list of them, or a dict from a row's name to its agent."""
    clairvoyant = conditions.clairvoyant
    if given is None:
        given = _default_agents(plans, conditions)
    sources = as_list(list(given.values()) if isinstance(given, Mapping) else given, "agents")

    def row_agent(name: str, runs: Mapping[Any, Any], found: Any) -> RowAgent:
        for_each_case = [
            {label: make_to_judge(run, plan.scenario, clairvoyant) for label, run in runs.items()}
            for plan in plans
        ]
        return RowAgent(name, for_each_case, found.notes if None not in runs else ())

    # The search of `tuned` takes seconds, so it waits until every name is known to be good.
    found = [
        source if depends_on_scenario(source) else find(source, clairvoyant) for source in sources
    ]
    if isinstance(given, Mapping):
        names = [str(name) for name in given]
    else:
        pairs = zip(sources, found, strict=True)
        names = [source if isinstance(source, str) else str(each.name) for source, each in pairs]
    names = distinct([HINDSIGHT, *names])[1:]
    if baseline is not None and baseline not in names:
        raise checks.unknown_name("baseline", baseline, names, ", or add it to the agents")
    runs = [_playable_runs(each, plans, conditions) for each in found]
    return list(map(row_agent, names, runs, found))


def _default_agents(plans: Sequence[CasePlan], conditions: Conditions) -> Sequence[str]:
    """The published rules and the best simple one, as far as they can play, and ppo."""
    kinds = {plan.machine for plan in plans}
    if kinds == {REAL}:
        return _machine_agents(plans, conditions.clairvoyant)
    if conditions.clairvoyant:
        return *agents.PAPER_AGENTS, *["hesrpt-energy"] * (kinds == {IDEAL}), "ppo"
    has_holds = kinds == {IDEAL} and conditions.slot is None
    return "equi", *["setf"] * has_holds, "lcfs:0.5", "shadow-price", "ppo"


def _machine_agents(plans: Sequence[CasePlan], clairvoyant: bool) -> Sequence[str]:
    if not clairvoyant:
        has_estimates = all(jobs.has_estimates for plan in plans for jobs in plan.samples())
        return *["easy"] * has_estimates, "tiresias", "pollux", "shadow-price", "ppo"
    # The others ignore prices, so where those change they are no fair rivals.
    has_prices = any(np.ptp(plan.scenario.problem.calendar[PRICE, VALUES]) for plan in plans)
    *rules, learned = agents.CLUSTER_AGENTS
    return *rules, *["wait-for-cheap"] * has_prices, learned


def _playable_runs(found: Any, plans: Sequence[CasePlan], conditions: Conditions) -> dict[Any, Any]:
    """A group's runs by name, or a lone agent under None. Each is loaded once, and checked."""
    runs: dict[Any, Any] = dict(found.runs) if isinstance(found, agents.Group) else {None: found}
    for label, run in runs.items():
        if isinstance(run, str) and run == "tuned":
            continue
        agent = agents.make(run, clairvoyant=conditions.clairvoyant)
        for jobs in itertools.chain.from_iterable(plan.samples() for plan in plans):
            check_policy(agent, jobs, conditions)
        runs[label] = run if depends_on_scenario(run) else agent
    return runs


def _if_needed(agent: agents.Agent, plan: CasePlan) -> Sequence[Jobs]:
    return plan.samples() if agent.needs_estimates else ()
