"""Several runs of one method, which a benchmark judges as one row."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from speedgym.agents.run_folder import RunFolder, seed_folders


class Group:
    """Runs of one method that differ in their training seed.

    Args:
        runs: a list of what `agents.make` takes, or a dict from a run's name to one.
        name: the row's.
        notes: what a reader should know about the group, a sentence each.
    """

    def __init__(self, runs: Any, name: str = "group", notes: Iterable[str] = ()) -> None:
        if isinstance(runs, Iterable) and not isinstance(runs, str | Mapping):
            runs = {f"run {number}": run for number, run in enumerate(runs)}
        if not isinstance(runs, Mapping) or not runs:
            raise ValueError(f"runs is {runs!r:.60}; give a list of agents, one for each seed.")
        self.runs: dict[str, Any] = {str(label): run for label, run in runs.items()}
        self.name, self.notes = str(name), tuple(notes)

    def __repr__(self) -> str:
        return f"<Group {self.name}: {', '.join(self.runs)}>"


def group_in(folder: Path, name: str) -> Group | None:
    """The runs in the folder's `seed-0`, `seed-1` and so on, unless it is a run itself."""
    runs = [RunFolder(path) for path in seed_folders(folder).values()]
    if not runs or RunFolder(folder).holds_run():
        return None
    playable = [run for run in runs if run.policy.exists()]
    if not playable:
        raise ValueError(f"{folder}: none of its runs has a policy yet; finish them with --resume.")
    notes = [note for run in runs if (note := _unfinished_note(run))] + _unlike_notes(playable)
    return Group({run.path.name: run.path for run in playable}, name, notes)


def _unfinished_note(run: RunFolder) -> str | None:
    if not run.policy.exists():
        return f"{run.path} has no policy yet, and is left out; finish it with --resume."
    if not (run.settings.exists() and run.curve.exists()):
        return None
    done = max((point["steps"] for point in run.read_curve()), default=0)
    if isinstance(planned := run.read_settings().get("steps"), int) and done < planned:
        return f"{run.path} is judged after {done:,} of {planned:,} steps; finish it with --resume."
    return None


def _unlike_notes(runs: list[RunFolder]) -> list[str]:
    """A run left over from another experiment would pass for one more seed."""
    settings = [(run.path, run.read_settings()) for run in runs if run.settings.exists()]
    notes = []
    for path, own in settings[1:]:
        first_path, first = settings[0]
        if unlike := [key for key in first if key != "seed" and own.get(key) != first[key]]:
            notes.append(f"{path} differs from {first_path} in {', '.join(unlike)}, not just seed.")
    return notes
