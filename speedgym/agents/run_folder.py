"""A training run's folder, and groups of runs. Reading needs no torch, and runs no code."""

from __future__ import annotations

import contextlib
import json
import re
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from speedgym.agents.learned.policy import LearnedAgent
from speedgym.agents.learned.weights import NewerFormatError, load_weights
from speedgym.support.files import write_text
from speedgym.version import __version__

VERSION = 3
_VERSIONS = {"settings": VERSION, "curve": 1}
_CURVE_NUMBERS = ("steps", "seconds", "cost")


class RunFolder:
    """The files of one run. Each is replaced whole, so a kill leaves the one before."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.settings = path / "settings.json"
        self.curve = path / "curve.json"
        self.policy = path / "policy.npz"
        self.checkpoint = path / "checkpoint.pt"
        self.tensorboard = path / "tensorboard"

    def holds_run(self) -> bool:
        return any(file.exists() for file in self.files())

    def clear(self) -> None:
        """Remove the run, and nothing else that lies in the folder."""
        for file in self.files():
            file.unlink(missing_ok=True)
        shutil.rmtree(self.tensorboard, ignore_errors=True)

    def remove_partial_files(self) -> None:
        """Remove what a kill left half written."""
        for file in self.files():
            for partial in self.path.glob(f".{file.name}.*.partial"):
                partial.unlink()

    def write_settings(self, settings: dict[str, Any], training_jobs: frozenset[int]) -> None:
        _write(self.settings, "settings", settings, training_jobs=sorted(training_jobs))

    def read_training_jobs(self) -> frozenset[int]:
        """Versions 1 and 2 have none."""
        keys = _read(self.settings, "settings", dict).get("training_jobs", [])
        if not isinstance(keys, list) or not all(isinstance(key, int) for key in keys):
            raise _damaged(self.settings, "training_jobs is no list of whole numbers")
        return frozenset(keys)

    def read_settings(self) -> dict[str, Any]:
        settings: dict[str, Any] = _read(self.settings, "settings", dict)["settings"]
        # Up to version 2, ppo was a name of adjoint, the only shipped policy of that kind.
        if (settings.get("init"), settings.get("policy")) == ("ppo", "per-job"):
            settings["init"] = "adjoint"
        return settings

    def write_curve(self, curve: list[dict[str, Any]]) -> None:
        _write(self.curve, "curve", curve)

    def read_curve(self) -> list[dict[str, Any]]:
        curve: list[dict[str, Any]] = _read(self.curve, "curve", list)["curve"]
        if not all(map(_is_curve_point, curve)):
            raise _damaged(self.curve, "a point lacks one of its numbers")
        return curve

    def agent(self, name: str | None = None) -> LearnedAgent:
        """The run's best policy."""
        if not self.policy.exists():
            raise ValueError(
                f"{self.path}: this folder has no {self.policy.name}; name the folder of a "
                "training run, or finish the run with --resume."
            )
        curve = self.read_curve() if self.curve.exists() else None
        return self.with_history(
            LearnedAgent(load_weights(self.policy), name or str(self.path), curve)
        )

    def with_history(self, agent: LearnedAgent) -> LearnedAgent:
        """The agent, told what the run trained on."""
        with contextlib.suppress(OSError, ValueError):  # the policy also works alone
            agent.training_settings = self.read_settings()
            agent.training_jobs = self.read_training_jobs()
        return agent

    def files(self) -> tuple[Path, ...]:
        return self.checkpoint, self.policy, self.curve, self.settings


def seed_folder(group: Path, seed: int) -> Path:
    return group / f"seed-{seed}"


def seed_folders(group: Path) -> dict[int, Path]:
    """The runs of a group, in the order of their seeds."""
    found = (re.fullmatch("seed-([0-9]+)", path.name) for path in group.glob("seed-*/"))
    return dict(sorted((int(match[1]), group / match[0]) for match in found if match))


def _write(path: Path, key: str, content: Any, **more: Any) -> None:
    header = {"format": f"speedgym-{key}", "version": _VERSIONS[key], "speedgym": __version__}
    write_text(path, json.dumps(header | {key: content} | more, indent=1) + "\n")


def _read(path: Path, key: str, kind: type) -> Any:
    try:
        document = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise _damaged(path, str(error)) from None
    if not isinstance(document, dict) or document.get("format") != f"speedgym-{key}":
        raise _damaged(path, "it is some other file")
    if isinstance(version := document.get("version"), int) and version > _VERSIONS[key]:
        raise NewerFormatError(path, version, _VERSIONS[key])
    if not isinstance(document.get(key), kind):
        raise _damaged(path, f"it has no {key}")
    return document


def _is_curve_point(point: Any) -> bool:
    if not isinstance(point, dict) or not isinstance(point.get("rules"), dict):
        return False
    numbers = *(point.get(name) for name in _CURVE_NUMBERS), *point["rules"].values()
    return all(isinstance(number, int | float) for number in numbers)


def _damaged(path: Path, cause: str) -> ValueError:
    return ValueError(
        f"{path}: not a whole file of a speedgym run ({cause}). Copy it again; the run's "
        "policy.npz also works alone."
    )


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
