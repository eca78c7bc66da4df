"""The agents of a benchmark: made for each case, named, and checked before any work."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from speedgym import agents
from speedgym.agents.notes import notes_of
from speedgym.agents.registry import find, has_aging
from speedgym.bench.execution.cases import CasePlan, Conditions, as_list, distinct
from speedgym.model import checks
from speedgym.model.jobs import Jobs
from speedgym.model.simulate import check_policy

HINDSIGHT = "hindsight"

# The paper's three, with setf in the place of heSRPT, which needs sizes.
AGENTS_WITHOUT_SIZES = ("equi", "setf", "lcfs:0.5")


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
        notes = [
            note
            for plan, runs in zip(plans, self.runs, strict=True)
            for agent in runs.values()
            for note in notes_of(agent, conditions.slot is not None, _if_needed(agent, plan))
        ]
        return [*self.group_notes, *notes, *self._seed_notes(plans, conditions.seed)]

    def log_notes(self, plans: Sequence[CasePlan], trace_options: Mapping[str, Any]) -> list[str]:
        """For a run that is judged on jobs of the log that it trained on."""
        run = getattr(next(iter(self.runs[0].values())), "training_settings", {})
        trained, log = run.get("trace_options") or {}, Path(str(run.get("scenario"))).name
        logs = {plan.scenario.name for plan in plans if plan.scenario.workload.fixed_episodes}
        is_held_out = (trained.get("part"), trace_options.get("part")) == ("past", "future")
        if log not in logs or (is_held_out and trained["split"] <= trace_options["split"]):
            return []
        return [
            f"{self.name} was trained on jobs of {log} that also judge it, which flatters it. "
            "Train it and benchmark it with the same --split."
        ]

    def _seed_notes(self, plans: Sequence[CasePlan], first_seed: int) -> list[str]:
        generated = [plan for plan in plans if plan.scenario.workload.fixed_episodes is None]
        judged = range(first_seed, first_seed + max((p.episodes for p in generated), default=0))
        runs = self.runs[0].values()
        trained = {seed for agent in runs for seed in getattr(agent, "training_seeds", ())}
        if not (both := [seed for seed in trained if seed in judged]):
            return []
        free = max(both)
        while any(free <= seed < free + len(judged) for seed in trained):
            free = 1 + max(seed for seed in trained if seed < free + len(judged))
        return [
            f"{self.name} seems to have trained on the seeds of {len(both):,} of the "
            f"{len(judged):,} episodes that judge it, which flatters it on the scenario that it "
            f"trained on. Benchmark it with --seed {free}, or train it with seed=1_000_000."
        ]


def tail_notes(row_agents: Sequence[RowAgent], plans: Sequence[CasePlan]) -> list[str]:
    """For a learned policy on a real machine, whose tails have no `easy` to stand beside."""
    is_learned = any(run.learned for each in row_agents for run in each.runs[0].values())
    has_easy = any(each.name == "easy" for each in row_agents)
    if has_easy or not is_learned or not any(plan.scenario.has_curves for plan in plans):
        return []
    return ["A low mean can hide jobs that starve: add easy to the agents, and compare the tails."]


def make_row_agents(
    given: Any, plans: Sequence[CasePlan], clairvoyant: bool, baseline: str | None
) -> list[RowAgent]:
    """The rows' agents for one agent, a list of them, or a dict from a row's name to its agent."""
    if given is None:
        given = _default_agents(plans, clairvoyant)
    sources = as_list(list(given.values()) if isinstance(given, Mapping) else given, "agents")

    def row_agent(name: str, found: Any) -> RowAgent:
        is_group = isinstance(found, agents.Group)
        runs = found.runs if is_group else {None: found}
        if not any(map(_fits_scenario, runs.values())):
            runs = {label: agents.make(run, clairvoyant=clairvoyant) for label, run in runs.items()}
        for_each_case = [
            {label: agents.make(run, plan.scenario, clairvoyant) for label, run in runs.items()}
            for plan in plans
        ]
        return RowAgent(name, for_each_case, found.notes if is_group else ())

    # The search of `tuned` takes seconds, so it waits until every name is known to be good.
    found = [source if _fits_scenario(source) else find(source, clairvoyant) for source in sources]
    if isinstance(given, Mapping):
        names = [str(name) for name in given]
    else:
        pairs = zip(sources, found, strict=True)
        names = [source if isinstance(source, str) else str(each.name) for source, each in pairs]
    names = distinct([HINDSIGHT, *names])[1:]
    if baseline is not None and baseline not in names:
        raise checks.unknown_name("baseline", baseline, names, ", or add it to the agents")
    for agent in found:
        _check_can_play(agent, plans, clairvoyant)
    return list(map(row_agent, names, found))


def _default_agents(plans: Sequence[CasePlan], clairvoyant: bool) -> Sequence[str]:
    kinds = {plan.scenario.has_curves for plan in plans}
    if kinds == {False}:
        return agents.PAPER_AGENTS if clairvoyant else AGENTS_WITHOUT_SIZES
    if kinds != {True}:
        return agents.PAPER_AGENTS if clairvoyant else ("equi", "lcfs:0.5")
    if clairvoyant:
        return agents.CLUSTER_AGENTS
    has_estimates = all(jobs.has_estimates for plan in plans for jobs in plan.samples())
    return ("easy",) * has_estimates + ("tiresias", "pollux", "shadow-price", "set-ppo")


def _check_can_play(found: Any, plans: Sequence[CasePlan], clairvoyant: bool) -> None:
    for run in found.runs.values() if isinstance(found, agents.Group) else [found]:
        if not (isinstance(run, str) and run == "tuned"):
            agent = agents.make(run, clairvoyant=clairvoyant)
            for plan in plans:
                agent.check_machine(plan.scenario.has_curves)
                for jobs in _if_needed(agent, plan):
                    check_policy(agent, jobs, clairvoyant)


def _if_needed(agent: agents.Agent, plan: CasePlan) -> Sequence[Jobs]:
    return plan.samples() if agent.needs_estimates else ()


def _fits_scenario(source: Any) -> bool:
    """Whether the agent is made anew for each scenario."""
    return isinstance(source, str) and (source in ("tuned", "tiresias") or has_aging(source))
