"""A trained network and its file: plain arrays in an `.npz`, which runs no code when loaded."""

import io
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from speedgym.agents.learned import curve_network, per_job, set_network
from speedgym.agents.learned.network import Layer
from speedgym.envs.compact_codec import ACTION_SIZE, OBSERVATION_SIZE
from speedgym.model.machines import IDEAL, REAL, Machine
from speedgym.support.files import replacing

FORMAT = "speedgym-policy"
VERSION = 4
MOST_BYTES = 2**28

ON_CURVES = "set-curves"  # the kind of the set policy on a real machine


class Kind(NamedTuple):
    """A kind of policy: the `--policy` that trains it, and its networks' inputs and outputs."""

    policy: str
    machine: Machine
    shape: tuple[int, int]
    queue_shape: tuple[int, int] | None = None


KINDS = {
    "compact": Kind("compact", IDEAL, (OBSERVATION_SIZE, ACTION_SIZE)),
    "per-job": Kind("per-job", IDEAL, (per_job.FEATURES, 1)),
    "set": Kind("set", IDEAL, *set_network.SHAPES),
    ON_CURVES: Kind("set", REAL, *curve_network.SHAPES),
}


class NewerFormatError(ValueError):
    """A file was written by a later speedgym than this one."""

    def __init__(self, path: Path, found: object, known: int) -> None:
        super().__init__(
            f"{path}: its format is version {found}, and this speedgym reads up to {known}; "
            "upgrade speedgym."
        )


@dataclass(frozen=True, eq=False)
class Weights:
    """A ReLU network, the kind of policy that it drives, and whether it was shown sizes.

    Attributes:
        queue_layers: the set policy's second network, which looks at the queue as a whole.
        fits_slots: whether, in a slot, it gives no job more than finishes it.
    """

    kind: str
    clairvoyant: bool
    layers: tuple[Layer, ...]
    queue_layers: tuple[Layer, ...] = ()
    fits_slots: bool = False

    def save(self, path: Path) -> None:
        arrays: dict[str, Any] = {"format": FORMAT, "version": VERSION}
        arrays |= {
            "kind": self.kind,
            "clairvoyant": self.clairvoyant,
            "fits_slots": self.fits_slots,
        }
        for prefix, layers in ("", self.layers), ("queue_", self.queue_layers):
            for number, (weights, biases) in enumerate(layers):
                arrays[f"{prefix}weights_{number}"] = weights.astype(np.float32)
                arrays[f"{prefix}biases_{number}"] = biases.astype(np.float32)
        with replacing(path) as file:
            np.savez(file, **arrays)


def silent_weights() -> Weights:
    """A set policy for real machines whose networks give 0."""
    of_job, of_queue = (
        ((np.zeros((outputs, inputs)), np.zeros(outputs)),)
        for inputs, outputs in curve_network.SHAPES
    )
    return Weights(ON_CURVES, False, of_job, of_queue)


def load_weights(path: Path) -> Weights:
    with path.open("rb") as file:
        content = file.read(MOST_BYTES)
    try:
        arrays = _read_arrays(content)
        if str(arrays.get("format")) != FORMAT:
            raise ValueError("it is some other archive")
        if int(arrays["version"]) <= VERSION:
            return _checked(arrays)
    except Exception as error:  # zipfile, zlib and NumPy raise many kinds for a bad file
        cause = f"it has no {error}" if isinstance(error, KeyError) else error
        raise ValueError(
            f"{path}: not a whole speedgym policy ({cause}). It is damaged or cut off; "
            "copy it again, or train anew."
        ) from None
    raise NewerFormatError(path, arrays["version"], VERSION)


def _read_arrays(content: bytes) -> dict[str, Any]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
            raise ValueError(f"it unpacks to more than {MOST_BYTES >> 20} MiB")
        # Reading a member whole checks its CRC before anything is parsed.
        members = {name: io.BytesIO(archive.read(name)) for name in archive.namelist()}
    return {
        name.removesuffix(".npy"): np.lib.format.read_array(member, allow_pickle=False)
        for name, member in members.items()
    }


def _checked(arrays: dict[str, Any]) -> Weights:
    kind = str(arrays["kind"])
    if kind not in KINDS:
        raise ValueError(f"its kind {kind!r} is unknown")
    _, _, shape, queue_shape = KINDS[kind]
    if kind == "set" and arrays["queue_weights_0"].shape[-1] == set_network.FEWEST_QUEUE_FEATURES:
        queue_shape = set_network.FEWEST_QUEUE_FEATURES, set_network.QUEUE_OUTPUTS
    of_queue = _layers(arrays, "queue_", *queue_shape) if queue_shape else ()
    layers, fits_slots = (
        _layers(arrays, "", *shape),
        bool(arrays.get("fits_slots")),
    )  # from version 4
    return Weights(kind, bool(arrays["clairvoyant"]), layers, of_queue, fits_slots)


def _layers(arrays: dict[str, Any], prefix: str, width: int, outputs: int) -> tuple[Layer, ...]:
    layers = []
    for number in range(max(1, sum(name.startswith(f"{prefix}weights_") for name in arrays))):
        weights = arrays[f"{prefix}weights_{number}"].astype(np.float64, casting="safe")
        biases = arrays[f"{prefix}biases_{number}"].astype(np.float64, casting="safe")
        if biases.ndim != 1 or weights.shape != (len(biases), width) or not len(biases):
            raise ValueError(f"{prefix}layer {number} has the wrong shape")
        if not (np.isfinite(weights).all() and np.isfinite(biases).all()):
            raise ValueError(f"{prefix}layer {number} has a number that is not finite")
        layers.append((weights, biases))
        width = len(biases)
    if width != outputs:
        raise ValueError("its last layer has the wrong shape")
    return tuple(layers)
