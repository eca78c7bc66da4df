"""Learned policies as agents. They are compiled rules, so they need no torch and no Python."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from speedgym.agents.base import CompiledAgent
from speedgym.agents.learned.bids import shares_from
from speedgym.agents.learned.features import describe
from speedgym.agents.learned.network import forward, pack
from speedgym.agents.learned.set_network import decide_set
from speedgym.agents.learned.weights import Weights, load_weights
from speedgym.agents.names import SHIPPED_STEMS
from speedgym.compiled.decorators import allocating_kernel
from speedgym.envs.compact_codec import ACTION_SIZE, OBSERVATION_SIZE, decode, summarize
from speedgym.model.state import Clock
from speedgym.support.arrays import FloatArray

# Each shipped agent's file, and the one that it takes where sizes are hidden.
SHIPPED_FILES = {
    name: tuple(Path(__file__).with_name(f"{stem}{end}.npz") for end in ("", "-without-sizes"))
    for name, stem in SHIPPED_STEMS.items()
}
SHIPPED, SHIPPED_WITHOUT_SIZES = SHIPPED_FILES["adjoint"]
_NO_SLOTS = (
    "{} was trained without slots and cannot see them, so it wastes the power that a job no longer "
    "needs; a set or compact policy can be trained with --slot."
)
_WHAT_PPO_IS = (
    "ppo is the first name of adjoint, which starts from an analytic rule and follows a gradient "
    "through the known speed law; the model-free PPO is set-ppo."
)


def per_job_rule(
    queue: FloatArray, now: Clock, parameters: FloatArray, shares: FloatArray
) -> float:
    """One network moves every job's bid. Parameters: whether it sees sizes, then the network."""
    _decide_per_job(queue, now, parameters, shares)
    return math.inf


def compact_rule(
    queue: FloatArray, now: Clock, parameters: FloatArray, shares: FloatArray
) -> float:
    """A network from the compact env's observation to its action. Parameters: as above."""
    _decide_compact(queue, now, parameters, shares)
    return math.inf


def set_rule(queue: FloatArray, now: Clock, parameters: FloatArray, shares: FloatArray) -> float:
    """One network sets the total power, and another each job's share of it."""
    decide_set(queue, now, parameters, shares)
    return math.inf


@allocating_kernel
def _decide_per_job(
    queue: FloatArray, now: Clock, parameters: FloatArray, shares: FloatArray
) -> None:
    features, bids = describe(queue, now, parameters[0] > 0)
    moves = np.empty((1, len(shares)))
    forward(parameters[1:], features, moves)
    shares_from(queue, now, bids, moves[0], shares)


@allocating_kernel
def _decide_compact(
    queue: FloatArray, now: Clock, parameters: FloatArray, shares: FloatArray
) -> None:
    summary, action = np.empty(OBSERVATION_SIZE), np.empty(ACTION_SIZE)
    summarize(queue, now, parameters[0] > 0, summary)
    forward(parameters[1:], summary.reshape(-1, 1), action.reshape(-1, 1))
    decode(queue, now, parameters[0] > 0, action, shares)


_RULES = {"per-job": per_job_rule, "compact": compact_rule, "set": set_rule}


def _parameters(weights: Weights) -> FloatArray:
    networks = pack(weights.layers)
    if weights.queue_layers:
        networks = np.concatenate([[len(networks)], networks, pack(weights.queue_layers)])
    return np.concatenate([[float(weights.clairvoyant)], networks])


class LearnedAgent(CompiledAgent):
    """A trained network, playing its most likely action.

    Attributes:
        curve, training_settings: those of the run that it came from, if it came from one.
    """

    learned = True
    plays_curves = False

    def __init__(
        self, weights: Weights, name: str = "learned", curve: list[dict[str, Any]] | None = None
    ) -> None:
        super().__init__(name, _RULES[weights.kind], _parameters(weights), weights.clairvoyant)
        self.weights = weights
        self.curve = curve
        self.training_settings: dict[str, Any] = {}
        if weights.kind == "per-job":
            self.slot_caveat = _NO_SLOTS.format(name)


class ShippedAgent(LearnedAgent):
    """One of the package's policies. Where sizes are hidden it takes its second set of weights."""

    def __init__(self, name: str = "ppo") -> None:
        super().__init__(shipped_weights(True, name), name)
        self.needs_sizes = False
        self.notes = (_WHAT_PPO_IS,) if name == "ppo" else ()
        self.slot_caveat = _NO_SLOTS.format(name)
        self._without_sizes = _parameters(shipped_weights(False, name))

    def bind(self, clairvoyant: bool) -> tuple[int, FloatArray]:
        address, with_sizes = super().bind(clairvoyant)
        return address, with_sizes if clairvoyant else self._without_sizes


def shipped_weights(clairvoyant: bool, name: str = "ppo") -> Weights:
    return load_weights(SHIPPED_FILES[name][not clairvoyant])
