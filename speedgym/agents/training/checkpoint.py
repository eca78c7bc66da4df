"""All that a run needs in order to go on, in one file. This module needs the train extra."""

import io
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from speedgym.agents.learned.weights import NewerFormatError, Weights
from speedgym.support.files import replacing

VERSION = 3


@dataclass
class Checkpoint:
    """The learner's state, the curve so far, and the policy of the curve's lowest point."""

    learner: dict[str, Any]
    curve: list[dict[str, Any]]
    best: Weights
    seconds: float

    def save(self, path: Path) -> None:
        best = _with_layers_as(torch.as_tensor, vars(self.best))
        content = io.BytesIO()  # so that a full disk raises an OSError, and not torch's own error
        torch.save(vars(self) | {"best": best, "version": VERSION}, content)
        with replacing(path) as file:
            file.write(content.getbuffer())


def load_checkpoint(path: Path) -> Checkpoint:
    content = path.read_bytes()
    try:
        if zipfile.ZipFile(io.BytesIO(content)).testzip() is not None:
            raise ValueError("a checksum is wrong")
        stored = torch.load(io.BytesIO(content), weights_only=True)
        if (version := stored.pop("version")) <= VERSION:
            best = _with_layers_as(torch.Tensor.numpy, stored.pop("best"))
            return Checkpoint(best=Weights(**best), **stored)
    except Exception as error:  # torch raises many kinds for a bad file
        raise ValueError(
            f"{path}: not a whole speedgym checkpoint ({type(error).__name__}). Copy it again, or "
            f"start a new run from the best policy with --init {path.parent}."
        ) from None
    raise NewerFormatError(path, version, VERSION)


def _with_layers_as(convert: Callable[[Any], Any], fields: dict[str, Any]) -> dict[str, Any]:
    """The fields of `Weights`, with every array converted."""
    return fields | {
        name: tuple(tuple(map(convert, layer)) for layer in layers)
        for name, layers in fields.items()
        if name.endswith("layers")
    }
