"""What a reader should know about an agent. Every command shows it beside the agent's results."""

from collections.abc import Iterable

from speedgym.agents.base import Agent
from speedgym.model.jobs import Jobs


def notes_of(agent: Agent, has_slots: bool = False, episodes: Iterable[Jobs] = ()) -> list[str]:
    """The agent's `notes`, if it has any, and what slots or these episodes do to it."""
    notes = [str(note) for note in getattr(agent, "notes", ())]
    if agent.needs_estimates and not all(jobs.has_estimates for jobs in episodes):
        notes.append(f"Where a job has no estimate, {agent.name} uses its true run time.")
    return [*notes, agent.slot_caveat] if has_slots and agent.slot_caveat else notes
