"""What a reader should know about an agent. Every command shows it beside the agent's results."""

from speedgym.agents.base import Agent


def notes_of(agent: Agent, has_slots: bool = False) -> list[str]:
    """The agent's `notes`, if it has any, and why slots do it an injustice, if they do."""
    notes = [str(note) for note in getattr(agent, "notes", ())]
    return [*notes, agent.slot_caveat] if has_slots and agent.slot_caveat else notes
