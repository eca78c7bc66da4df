"""A training run's folder. Reading it needs no torch and runs no code from it."""

import contextlib
import json
import re
import shutil
from pathlib import Path
from typing import Any

from speedgym.agents.learned.policy import LearnedAgent
from speedgym.agents.learned.weights import NewerFormatError, load_weights
from speedgym.support.files import write_text
from speedgym.version import __version__

VERSION = 2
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

    def write_settings(self, settings: dict[str, Any]) -> None:
        _write(self.settings, "settings", settings)

    def read_settings(self) -> dict[str, Any]:
        settings: dict[str, Any] = _read(self.settings, "settings", dict)
        return settings

    def write_curve(self, curve: list[dict[str, Any]]) -> None:
        _write(self.curve, "curve", curve)

    def read_curve(self) -> list[dict[str, Any]]:
        curve: list[dict[str, Any]] = _read(self.curve, "curve", list)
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
        agent = LearnedAgent(load_weights(self.policy), name or str(self.path), curve)
        with contextlib.suppress(OSError, ValueError):  # the policy also works alone
            agent.training_settings = self.read_settings()
        return agent

    def files(self) -> tuple[Path, ...]:
        return self.checkpoint, self.policy, self.curve, self.settings


def seed_folder(group: Path, seed: int) -> Path:
    return group / f"seed-{seed}"


def seed_folders(group: Path) -> dict[int, Path]:
    """The runs of a group, in the order of their seeds."""
    found = (re.fullmatch("seed-([0-9]+)", path.name) for path in group.glob("seed-*/"))
    return dict(sorted((int(match[1]), group / match[0]) for match in found if match))


def _write(path: Path, key: str, content: Any) -> None:
    header = {"format": f"speedgym-{key}", "version": _VERSIONS[key], "speedgym": __version__}
    write_text(path, json.dumps(header | {key: content}, indent=1) + "\n")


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
    return document[key]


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
