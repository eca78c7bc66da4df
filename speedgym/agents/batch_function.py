"""Anyone's network as an agent: a function from a batch of observations to a batch of actions."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any, Literal, TypeAlias, get_args

import gymnasium as gym
import numpy as np

from speedgym.agents.base import Agent
from speedgym.envs import cluster_observation, shares
from speedgym.envs.compact_codec import ACTION_SIZE, OBSERVATION_SIZE, decode, summarize
from speedgym.envs.settings import MOST_PLACES
from speedgym.model import checks
from speedgym.model.packing import unpack_queue
from speedgym.model.queue import Queue, needs_sizes, read_observation
from speedgym.support.arrays import Float32Array, FloatArray

Observation: TypeAlias = Literal["dict", "flat", "compact"]


class ObservingAgent(Agent):
    """An agent that decides from an env's observation. A subclass gives `act`.

    Attributes:
        observation, max_jobs, clairvoyant: see `from_batch`.
        max_points: of the real machine's env that it was trained on, if that is known.
    """

    learned = True
    max_points: int | None = None

    def __init__(
        self, name: str, observation: Observation, max_jobs: int, clairvoyant: bool | None
    ) -> None:
        self.name, self.observation = name, observation
        self.max_jobs, self.clairvoyant = max_jobs, clairvoyant
        self.needs_sizes = bool(clairvoyant)
        self.plays_curves = observation != "compact"

    def act(self, observations: Any) -> FloatArray:
        """The actions for a batch of observations, both as the native vector env has them."""
        raise NotImplementedError

    def sees_sizes(self, are_known: bool) -> bool:
        if self.needs_sizes and not are_known:
            raise needs_sizes(self.name)
        return are_known and self.clairvoyant is not False

    def __call__(self, queue: Queue) -> FloatArray:
        clairvoyant, decision = self.sees_sizes(queue.clairvoyant), np.zeros(len(queue))
        if len(queue) > self.max_jobs:
            warnings.warn(
                f"{self.name} sees only the oldest {self.max_jobs:,} jobs, and more are queued. "
                "They wait without power, as in the env; a larger max_jobs shows them.",
                stacklevel=2,
            )
        if queue.has_curves:
            decision[: self.max_jobs] = self._act_on_curves(queue, clairvoyant)[: len(queue)]
            return decision
        columns, now = unpack_queue(queue)
        columns, seen = columns[:, : self.max_jobs].copy(), decision[: self.max_jobs]
        if self.observation == "compact":
            summary = np.empty(OBSERVATION_SIZE, np.float32)
            summarize(columns, now[0], clairvoyant, summary)
            decode(columns, now[0], clairvoyant, self.act(summary[None])[0], seen)
        else:
            observation = shares.observe_queue(columns, now, self.max_jobs, clairvoyant)
            observation["system"][0] = queue.length
            seen[:] = self.act(_batch_of_one(observation))[0, : len(seen)]
        return decision

    def _act_on_curves(self, queue: Queue, clairvoyant: bool) -> FloatArray:
        points = self.max_points or queue.curve_speed.shape[1]
        if queue.curve_speed[:, points:].any():
            raise ValueError(
                f"{self.name} was trained with max_points {points}, and a job has more points; "
                "train it with a larger max_points."
            )
        observation = cluster_observation.observe_queue(queue, self.max_jobs, points, clairvoyant)
        return np.asarray(self.act(observation)[0])

    def as_input(self, observations: Any) -> Any:
        """The vector env's observations, flattened if that is how the network takes them."""
        if self.observation != "flat" or not isinstance(observations, Mapping):
            return observations
        return flattened(observations)


class BatchAgent(ObservingAgent):
    """What `from_batch` gives. A benchmark steps many episodes of it at once."""

    def __init__(self, function: Callable[[Any], Any], *settings: Any) -> None:
        super().__init__(*settings)
        self.function = function

    def reset(self) -> None:
        """Start new episodes, if the function keeps state."""
        if callable(reset := getattr(self.function, "reset", None)):
            reset()

    def act(self, observations: Any) -> FloatArray:
        count = len(observations["system"] if isinstance(observations, Mapping) else observations)
        shape = count, ACTION_SIZE if self.observation == "compact" else self.max_jobs
        return _read_actions(self.function(self.as_input(observations)), shape)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Float32Array, Any]:
        """As `Agent.predict`. It also answers in the flat or compact env that it was made for."""
        if not self._is_own(observation):
            return super().predict(observation, state)
        if isinstance(observation, Mapping):
            is_one = np.ndim(observation["active"]) == 1
            space = shares.observation_space(1, self.sees_sizes("remaining" in observation))
            batch: Any = {key: np.array(observation[key], "f4", ndmin=2) for key in space}
        else:
            is_one, batch = np.ndim(observation) == 1, np.array(observation, "f4", ndmin=2)
        lowest = -1 if self.observation == "compact" else 0
        actions = self.act(batch).clip(lowest, 1).astype(np.float32)
        return (actions[0] if is_one else actions), state

    def _is_own(self, observation: Any) -> bool:
        """Whether the function can be given the whole batch as it is."""
        if isinstance(observation, Mapping):
            places = read_observation(observation)[0].shape[1]
            is_ideal = "curve_speed" not in observation
            return self.observation != "compact" and places == self.max_jobs and is_ideal
        if self.observation == "dict":
            return False
        spaces = (shares.observation_space(self.max_jobs, sizes) for sizes in (True, False))
        widths = (
            map(gym.spaces.flatdim, spaces) if self.observation == "flat" else [OBSERVATION_SIZE]
        )
        return np.ndim(observation) in (1, 2) and np.shape(observation)[-1] in widths


def from_batch(
    function: Callable[[Any], Any],
    name: str | None = None,
    *,
    observation: Observation = "dict",
    max_jobs: int = 128,
    clairvoyant: bool | None = None,
) -> BatchAgent:
    """The agent of a function from a batch of observations to a batch of actions.

    Args:
        function: takes float32 NumPy arrays with a row for each env, and returns the env's actions
            as an array of NumPy, torch or JAX. If it has a `reset` method, that is called before
            each batch of episodes.
        name: for tables and messages; by default the function's.
        observation: "dict" is that of `SpeedScaling-v0`, or on a real machine of its own env;
            "flat" is the same behind `FlattenObservation`; and "compact" is that of
            `SpeedScalingCompact-v0`.
        max_jobs: of the env that it was trained on.
        clairvoyant: whether that env showed sizes. If True, it is refused where they are hidden;
            if False, it is never shown them. By default it is shown them where they are known.
    """
    if not callable(function) or isinstance(function, type | Agent):
        raise ValueError(
            f"function is {function!r:.60}; pass a function from a batch of observations to a "
            "batch of actions."
        )
    if observation not in get_args(Observation):
        raise checks.unknown_name("observation", observation, get_args(Observation))
    if clairvoyant not in (None, True, False):
        raise ValueError(f"clairvoyant is {clairvoyant!r}; give True, False or None.")
    name = name or getattr(function, "__name__", type(function).__name__)
    max_jobs = checks.whole_number("max_jobs", max_jobs, most=MOST_PLACES)
    clairvoyant = None if clairvoyant is None else bool(clairvoyant)
    return BatchAgent(function, str(name), observation, max_jobs, clairvoyant)


def flattened(observations: Mapping[str, Any]) -> Any:
    """A `Dict` space sorts its keys, and `FlattenObservation` keeps that order."""
    parts = (observations[key] for key in sorted(observations))
    return np.concatenate([part.reshape(len(part), -1) for part in parts], axis=1)


def _batch_of_one(observation: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value[None] for key, value in observation.items()}


def _read_actions(returned: Any, shape: tuple[int, int]) -> FloatArray:
    if hasattr(returned, "detach"):  # a torch tensor may hold a gradient, or lie on a GPU
        returned = returned.detach().cpu().double().numpy()
    try:
        actions = np.array(returned, dtype=np.float64, order="C")
    except (TypeError, ValueError, RuntimeError):
        actions = np.empty(())
    if actions.shape != shape:
        found = f"shape {actions.shape}" if actions.ndim else f"a {type(returned).__name__}"
        raise ValueError(
            f"the function returned {found}; return the actions alone, in shape {shape}, or give "
            "from_batch the observation and max_jobs of the function's env."
        )
    if np.isnan(actions).any():
        raise ValueError("the function returned a NaN action; every entry must be a number.")
    return actions
