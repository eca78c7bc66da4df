"""Learned policies as agents. They are compiled rules, so they need no torch and no Python."""

import copy
import functools
import math
from pathlib import Path
from typing import Any

import numpy as np

from speedgym.agents.base import SHIPPED_STEMS, CompiledAgent
from speedgym.agents.learned.curve_network import AGING, SEES_SIZES, decide_on_curves
from speedgym.agents.learned.network import forward, known_slot, pack
from speedgym.agents.learned.per_job import describe, shares_from
from speedgym.agents.learned.set_network import decide_set, fit_to_slot
from speedgym.agents.learned.weights import KINDS, ON_CURVES, Weights, load_weights, silent_weights
from speedgym.compiled.decorators import allocating_kernel
from speedgym.envs.compact_codec import ACTION_SIZE, OBSERVATION_SIZE, decode, summarize
from speedgym.model.machines import IDEAL, REAL, Machine
from speedgym.model.policy import curve_rule_address, no_rule
from speedgym.model.queue import needs_sizes
from speedgym.model.state import Clock
from speedgym.support import checks
from speedgym.support.arrays import FloatArray


def _files(stem: str) -> tuple[Path, ...]:
    """A shipped policy's file, and the one that it takes where sizes are hidden."""
    return tuple(Path(__file__).with_name(f"{stem}{end}.npz") for end in ("", "-without-sizes"))


SHIPPED_FILES = {name: _files(stem) for name, stem in SHIPPED_STEMS.items()}
SHIPPED_FOR_CURVES = _files("ppo-curves")
_FILES_BY_MACHINE = {
    "ppo": {IDEAL: SHIPPED_FILES["ppo"], REAL: SHIPPED_FOR_CURVES},
    "adjoint": {IDEAL: SHIPPED_FILES["adjoint"]},
}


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
    slot = known_slot(now, parameters)
    if slot:
        fit_to_slot(queue, now, slot, shares)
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


_RULES = {"per-job": per_job_rule, "compact": compact_rule, "set": set_rule, ON_CURVES: no_rule}


def _parameters(weights: Weights) -> FloatArray:
    networks = pack(weights.layers)
    if queue_shape := KINDS[weights.kind].queue_shape:
        of_queue = pack(weights.queue_layers, queue_shape[0])
        networks = np.concatenate([[len(networks)], networks, of_queue])
    aging = [math.inf] if weights.kind == ON_CURVES else []
    return np.concatenate([[float(weights.clairvoyant)], aging, networks, [weights.fits_slots - 1]])


class LearnedAgent(CompiledAgent):
    """A trained network, playing its most likely action.

    Attributes:
        curve, training_settings: those of the run that it came from, if it came from one.
    """

    learned = True
    aging = math.inf

    def __init__(
        self, weights: Weights, name: str = "learned", curve: list[dict[str, Any]] | None = None
    ) -> None:
        super().__init__(name, _RULES[weights.kind], _parameters(weights), weights.clairvoyant)
        self.weights = weights
        self.machines = (KINDS[weights.kind].machine,)
        self.curve = curve
        self.training_settings: dict[str, Any] = {}
        if weights.kind == "per-job":
            self.slot_caveat = (
                f"{name} cannot see slots, so it wastes the power that a job no longer needs. ppo "
                "does not, and a set or compact policy can be trained with --slot."
            )

    def with_aging(self, time: float) -> "LearnedAgent":
        """For a real machine: a job's work is worth e times as much for each `time` of its age.

        A shorter time lowers the longest flow times, and raises the mean.
        """
        self.check_machine(REAL)
        aged = copy.copy(self)
        aged.aging, aged.machines = checks.number("aging", time, checks.POSITIVE), (REAL,)
        return aged

    def bind(self, clairvoyant: bool) -> tuple[int, FloatArray]:
        address, parameters = super().bind(clairvoyant)
        return address, self._told_of_slot(parameters)

    def _told_of_slot(self, parameters: FloatArray) -> FloatArray:
        return np.append(parameters[:-1], parameters[-1] or self._slot)

    def bind_to_curves(self, clairvoyant: bool) -> tuple[int, FloatArray]:
        if self.needs_sizes and not clairvoyant:
            raise needs_sizes(self.name)
        parameters = self._told_of_slot(self._curve_parameters(clairvoyant))
        parameters[AGING] = self.aging
        return curve_rule_address(decide_on_curves), parameters

    def _curve_parameters(self, clairvoyant: bool) -> FloatArray:
        return self.parameters


class ShippedAgent(LearnedAgent):
    """One of the package's policies. Where sizes are hidden it takes its second set of weights."""

    def __init__(self, name: str = "ppo") -> None:
        super().__init__(shipped_weights(True, name), name)
        self.needs_sizes, self.machines = False, tuple(_FILES_BY_MACHINE[SHIPPED_STEMS[name]])
        self._without_sizes = _parameters(shipped_weights(False, name))

    def bind(self, clairvoyant: bool) -> tuple[int, FloatArray]:
        address, with_sizes = super().bind(clairvoyant)
        return address, with_sizes if clairvoyant else self._without_sizes

    def _curve_parameters(self, clairvoyant: bool) -> FloatArray:
        return _shipped_curve_parameters(clairvoyant)


class UntrainedMarket(LearnedAgent):
    """`market`: what the set policy starts as on a real machine, with every bid at 0."""

    learned = False

    def __init__(self) -> None:
        super().__init__(silent_weights(), "market")

    def _curve_parameters(self, clairvoyant: bool) -> FloatArray:
        parameters = self.parameters.copy()
        parameters[SEES_SIZES] = clairvoyant
        return parameters


def shipped_weights(clairvoyant: bool, name: str = "ppo", machine: Machine = IDEAL) -> Weights:
    """Those for this machine if the policy has any, or else its own."""
    files = _FILES_BY_MACHINE[SHIPPED_STEMS[name]].get(machine, SHIPPED_FILES[name])
    return load_weights(files[not clairvoyant])


@functools.cache
def _shipped_curve_parameters(clairvoyant: bool) -> FloatArray:
    return _parameters(shipped_weights(clairvoyant, "ppo", REAL))
