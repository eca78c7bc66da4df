"""What every agent is: a policy for `simulate` that also answers `predict` for the env."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from speedgym.agents.names import cannot_play
from speedgym.compiled.decorators import allocating_kernel
from speedgym.model import state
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
from speedgym.support.arrays import BoolArray, Float32Array, FloatArray

_ROWS = tuple(JOB_FIELDS.values())


class Agent:
    """A named policy. A subclass gives `__call__`.

    Attributes:
        name: for tables and messages.
        learned: whether training set its numbers, as opposed to a formula or a search.
        slot_caveat: why slots do it an injustice, if they do, to show beside its results.
        plays_ideal, plays_curves: whether it can play the paper's machine, and a real one.
        needs_estimates: whether it needs each job's estimate, or else its size.
    """

    name: str = "agent"
    learned: bool = False
    slot_caveat: str = ""
    plays_ideal: bool = True
    plays_curves: bool = True
    needs_estimates: bool = False

    def check_machine(self, has_curves: bool) -> None:
        if not (self.plays_curves if has_curves else self.plays_ideal):
            raise cannot_play(self.name, has_curves)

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

        The signature is Stable-Baselines3's. An action cannot ask for a hold, so one is dropped.
        """
        shared = read_observation(observation)
        machine = read_machine(observation)
        self.check_machine(machine is not None)
        actions = self._predict_batch(*shared, machine).clip(0, 1)
        return (actions if np.ndim(observation["active"]) > 1 else actions[0]), state

    def _predict_batch(
        self, is_active: BoolArray, per_job: FloatArray, system: FloatArray, machine: Any
    ) -> Float32Array:
        actions = np.zeros(is_active.shape, np.float32)
        for env, action in enumerate(actions):
            if queue := observed_queue(is_active, per_job, system, env, machine):
                action[is_active[env]] = read_decision(self(queue), len(queue))[0]
        return actions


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

    def bind_for(self, has_curves: bool, clairvoyant: bool) -> tuple[int, FloatArray]:
        self.check_machine(has_curves)
        return super().bind_for(has_curves, clairvoyant)

    def _predict_batch(
        self, is_active: BoolArray, per_job: FloatArray, system: FloatArray, machine: Any
    ) -> Float32Array:
        if machine is not None or not is_compiled(self):
            return super()._predict_batch(is_active, per_job, system, machine)
        clocks = np.zeros(len(system), state.CLOCK)
        for entry, name in enumerate(SYSTEM_FIELDS, start=1):
            clocks[name] = system[:, entry]
        address, parameters = self.bind(clairvoyant=len(per_job) == len(JOB_FIELDS))
        return _decide_batch(address, parameters, is_active, per_job, clocks)


@allocating_kernel
def _decide_batch(
    address: int,
    parameters: FloatArray,
    is_active: BoolArray,
    per_job: FloatArray,
    clocks: state.Clocks,
) -> Float32Array:
    actions, places = np.zeros(is_active.shape, np.float32), per_job.shape[2]
    columns, shares = np.zeros((state.JOB_ROWS, places)), np.empty(places)
    place_of = np.empty(places, np.int64)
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
            call_rule(address, columns[:, :count], clocks[env], parameters, shares[:count])
        for job in range(count):
            actions[env, place_of[job]] = shares[job]
    return actions
