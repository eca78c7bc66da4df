"""What every agent is: a policy for `simulate` that also answers `predict` for the env."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from speedgym.compiled.decorators import allocating_kernel
from speedgym.model import state
from speedgym.model.policy import (
    CompiledPolicy,
    Decision,
    Policy,
    call_rule,
    read_decision,
)
from speedgym.model.queue import SYSTEM_FIELDS, Queue
from speedgym.model.simulate import is_compiled
from speedgym.support.arrays import Float32Array, FloatArray


class Agent:
    """A named policy. A subclass gives `__call__`.

    Attributes:
        name: for tables and messages.
        learned: whether training set its numbers, as opposed to a formula or a search.
        slot_caveat: why slots do it an injustice, if they do, to show beside its results.
    """

    name: str = "agent"
    learned: bool = False
    slot_caveat: str = ""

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
        """The action for an observation of `SpeedScaling-v0`, or for a batch of them.

        The signature is Stable-Baselines3's. An action cannot ask for a hold, so one is dropped.
        """
        if not isinstance(observation, Mapping) or "active" not in observation:
            raise ValueError(
                "predict takes the dict observation of SpeedScaling-v0, not a flat or compact one."
            )
        batch = {key: np.atleast_2d(value) for key, value in observation.items()}
        actions = self._predict_batch(batch)
        return (actions if np.ndim(observation["active"]) > 1 else actions[0]), state

    def _predict_batch(self, batch: Mapping[str, Any]) -> Float32Array:
        actions = np.zeros(batch["active"].shape, np.float32)
        for env, action in enumerate(actions):
            queue = Queue.from_observation({key: value[env] for key, value in batch.items()})
            if len(queue):
                action[batch["active"][env] > 0] = read_decision(self(queue), len(queue))[0]
        return actions.clip(0, 1)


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

    def _predict_batch(self, batch: Mapping[str, Any]) -> Float32Array:
        if not is_compiled(self):
            return super()._predict_batch(batch)
        clairvoyant = "remaining" in batch
        address, parameters = self.bind(clairvoyant)
        keys = "active", "remaining" if clairvoyant else "active", "attained", "age", "alpha"
        per_job = np.stack([batch[key] for key in (*keys, "weight")], axis=1, dtype=np.float64)
        clocks = np.zeros(len(per_job), state.CLOCK)
        for entry, name in enumerate(SYSTEM_FIELDS, start=1):
            clocks[name] = batch["system"][:, entry]
        return _decide_batch(address, parameters, per_job, clocks)


@allocating_kernel
def _decide_batch(
    address: int, parameters: FloatArray, per_job: FloatArray, clocks: state.Clocks
) -> Float32Array:
    places = per_job.shape[2]
    actions = np.zeros((len(per_job), places), np.float32)
    columns, shares = np.zeros((state.JOB_ROWS, places)), np.empty(places)
    place_of = np.empty(places, np.int64)
    for env in range(len(per_job)):
        count = 0
        for place in range(places):
            if per_job[env, 0, place] > 0:
                columns[state.REMAINING, count] = per_job[env, 1, place]
                columns[state.ATTAINED, count] = per_job[env, 2, place]
                columns[state.ARRIVAL, count] = -per_job[env, 3, place]
                columns[state.ALPHA, count] = per_job[env, 4, place]
                columns[state.WEIGHT, count] = per_job[env, 5, place]
                columns[state.MEMO, count] = -1.0
                place_of[count] = place
                count += 1
        if count:
            call_rule(address, columns[:, :count], clocks[env], parameters, shares[:count])
        for job in range(count):
            actions[env, place_of[job]] = min(shares[job], 1.0)
    return actions
