"""What every agent is: a policy for `simulate` that also answers `predict` for the env."""

import copy
import math
from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np

from speedgym.compiled.decorators import allocating_kernel
from speedgym.model import state
from speedgym.model.jobs import Jobs
from speedgym.model.machines import IDEAL, REAL, Machine
from speedgym.model.policy import CompiledPolicy, Decision, Policy, call_rule, read_decision
from speedgym.model.queue import (
    JOB_FIELDS,
    SYSTEM_FIELDS,
    Queue,
    observed_queue,
    read_machine,
    read_observation,
)
from speedgym.model.simulate import is_compiled
from speedgym.options.episode import EpisodeOptions
from speedgym.rules.catalogue import CURVE_RULES, ROUNDED, RULES
from speedgym.support import checks
from speedgym.support.arrays import BoolArray, Float32Array, FloatArray

# Each shipped policy's names, and the stem of its files.
SHIPPED_STEMS = {"ppo": "ppo", "set-ppo": "ppo", "adjoint": "adjoint"}
NAMES = (*(rule.usage for rule in RULES.values()), "tuned", *SHIPPED_STEMS)
CLUSTER_NAMES = (
    *(rule.usage for rule in CURVE_RULES.values()),
    *("tuned", "market", "ppo", "set-ppo"),
    *(RULES[name].usage for name in ROUNDED),
)
_WHO_CAN_PLAY = {
    IDEAL: f"{', '.join(NAMES)}, or a function of the queue. For a job log, --rigid gives curves",
    REAL: f"{', '.join(CLUSTER_NAMES)}, or a function of the queue",
}
_ROWS = tuple(JOB_FIELDS.values())


class Agent:
    """A named policy. A subclass gives `__call__`.

    Attributes:
        name: for tables and messages.
        learned: whether training set its numbers, as opposed to a formula or a search.
        slot_caveat: why slots do it an injustice, if they do, to show beside its results.
        machines: those that it can play.
        needs_estimates: whether it needs each job's estimate, or else its size.
        needs_holds: whether its rule decides between events, which no env or slot allows.
        notes: what a reader of its results should know, a sentence each.
        training_seeds, training_jobs: the evaluation seeds and the `Scenario.job_keys` that it is
            known to have learned from, and so must not be judged on.
    """

    name: str = "agent"
    learned: bool = False
    slot_caveat: str = ""
    machines: tuple[Machine, ...] = (IDEAL, REAL)
    needs_estimates: bool = False
    needs_holds: bool = False
    notes: tuple[str, ...] = ()
    training_seeds: frozenset[int] = frozenset()
    training_jobs: frozenset[int] = frozenset()
    _slot = 0.0

    def check_machine(self, machine: Machine) -> None:
        if machine not in self.machines:
            subject = f"{self.name}, as it was searched," if self.name == "tuned" else self.name
            raise ValueError(
                f"{subject} cannot play {machine.name}, which has {machine.jobs}. These can: "
                f"{_WHO_CAN_PLAY[machine]}."
            )

    def notes_for(self, options: EpisodeOptions, episodes: Iterable[Jobs] = ()) -> list[str]:
        """Its `notes`, and what slots or these episodes do to it. Every command shows them."""
        notes = [str(note) for note in self.notes]
        if self.needs_estimates and not all(jobs.has_estimates for jobs in episodes):
            notes.append(f"Where a job has no estimate, {self.name} uses its true run time.")
        return [*notes, self.slot_caveat] if options.slot and self.slot_caveat else notes

    def with_slot(self, slot: float | None) -> Self:
        """For `predict` in an env with slots, which no observation shows. Rules ignore it."""
        told = copy.copy(self)
        told._slot = checks.optional_number("slot", slot, checks.POSITIVE) or 0.0
        return told

    def for_episode(self, number: int) -> "Agent":
        """Who plays that episode of a run."""
        return self

    def __call__(self, queue: Queue) -> Decision:
        """Each queued job's share of the budget, or (shares, hold)."""
        raise NotImplementedError

    def predict(
        self,
        observation: Mapping[str, Any],
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Float32Array, Any]:
        """The action for an observation of an env that shows the queue, or for a batch of them.

        The signature is Stable-Baselines3's. An action cannot ask for a hold, so a rule that needs
        one is refused.
        """
        shared = read_observation(observation)
        machine = read_machine(observation)
        self.check_machine(REAL if machine else IDEAL)
        if self.needs_holds:
            raise self._no_holds()
        actions = self._predict_batch(*shared, machine).clip(0, 1)
        return (actions if np.ndim(observation["active"]) > 1 else actions[0]), state

    def _predict_batch(
        self, is_active: BoolArray, per_job: FloatArray, system: FloatArray, machine: Any
    ) -> Float32Array:
        actions = np.zeros(is_active.shape, np.float32)
        for env, action in enumerate(actions):
            if queue := observed_queue(is_active, per_job, system, env, machine):
                action[is_active[env]], hold = read_decision(self(queue), len(queue))
                if hold < (queue.time_to_change or math.inf):
                    raise self._no_holds()
        return actions

    def _no_holds(self) -> ValueError:
        return ValueError(
            f"{self.name} asks to decide again between events, which an env's action cannot, so it "
            "would not play its rule there; play it in speedgym.simulate or the benchmark."
        )


class FunctionAgent(Agent):
    """A user's function of the queue, as an agent."""

    def __init__(self, policy: Policy, name: str | None = None) -> None:
        self.policy = policy
        self.name = name or str(getattr(policy, "__name__", type(policy).__name__))
        self.reset()  # `predict` cannot tell when an episode starts

    def __call__(self, queue: Queue) -> Decision:
        return self.policy(queue)

    def reset(self) -> None:
        """Start a new episode, if the policy keeps state."""
        if callable(reset := getattr(self.policy, "reset", None)):
            reset()


class CompiledAgent(CompiledPolicy, Agent):
    """A compiled rule as an agent. The one function serves `simulate` and `predict`."""

    def bind_for(self, machine: Machine, clairvoyant: bool) -> tuple[int, FloatArray]:
        self.check_machine(machine)
        return super().bind_for(machine, clairvoyant)

    def _predict_batch(
        self, is_active: BoolArray, per_job: FloatArray, system: FloatArray, machine: Any
    ) -> Float32Array:
        if machine or not is_compiled(self):
            return super()._predict_batch(is_active, per_job, system, machine)
        clocks = np.zeros(len(system), state.CLOCK)
        for entry, name in enumerate(SYSTEM_FIELDS, start=1):
            clocks[name] = system[:, entry]
        address, parameters = self.bind(clairvoyant=len(per_job) == len(JOB_FIELDS))
        actions, wants_hold = _decide_batch(address, parameters, is_active, per_job, clocks)
        if wants_hold:
            raise self._no_holds()
        return actions


@allocating_kernel
def _decide_batch(
    address: int,
    parameters: FloatArray,
    is_active: BoolArray,
    per_job: FloatArray,
    clocks: state.Clocks,
) -> tuple[Float32Array, bool]:
    actions, places = np.zeros(is_active.shape, np.float32), per_job.shape[2]
    columns, shares = np.zeros((state.JOB_ROWS, places)), np.empty(places)
    place_of, wants_hold = np.empty(places, np.int64), False
    for env in range(len(actions)):
        count = 0
        for place in range(places):
            if is_active[env, place]:
                for field in range(len(per_job)):
                    columns[_ROWS[field], count] = per_job[field, env, place]
                columns[state.ARRIVAL, count] *= -1.0
                columns[state.MEMO, count], place_of[count] = -1.0, place
                count += 1
        if count:
            hold = call_rule(address, columns[:, :count], clocks[env], parameters, shares[:count])
            to_change = clocks[env]["time_to_change"]
            wants_hold |= hold < (to_change if to_change else math.inf)
        for job in range(count):
            actions[env, place_of[job]] = shares[job]
    return actions, wants_hold
