"""Anyone's network as an agent. It is always played in an env, behind its own wrappers."""

import dataclasses
import functools
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias, get_args

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import batch_space, concatenate, create_empty_array, iterate
from gymnasium.wrappers import FlattenObservation, RescaleAction

from speedgym.agents.base import Agent
from speedgym.agents.wrapping import (
    NormalizeLike,
    Wrapper,
    chained,
    checked_wrapper,
    indexed,
    layers_of,
)
from speedgym.envs import compact_codec
from speedgym.envs.settings import MOST_PLACES, Interface
from speedgym.envs.wrappers import RoundToCurves
from speedgym.model.episode import Episode, Outcome, Progress
from speedgym.model.jobs import Jobs
from speedgym.model.machines import IDEAL, REAL, Machine, machine_of
from speedgym.model.policy import Policy, round_to_curves
from speedgym.model.queue import Queue, needs_sizes, unpack_queue
from speedgym.options.episode import EpisodeOptions
from speedgym.support import checks
from speedgym.support.arrays import Float32Array, FloatArray
from speedgym.support.registration import (
    CLUSTER,
    COMPACT,
    PICK,
    RANKED,
    RANKED_CLUSTER,
    SHARES,
    TASKS,
)
from speedgym.workloads.scenarios import Replay, Scenario

Observation: TypeAlias = Literal["dict", "flat", "compact", "ranked", "pick"]

# `predict` can stand in for these, since they need nothing but the observation.
_STATELESS = FlattenObservation, RescaleAction, NormalizeLike, RoundToCurves
_ENV_IDS = {"compact": (COMPACT,), "ranked": (RANKED, RANKED_CLUSTER), "pick": (PICK,)}
_STEPS_A_REPORT = 64
# What most often lies behind a forced end.
FORCED_ADVICE = {
    IDEAL: "",
    REAL: " If it was trained behind RoundToCurves, give from_sb3 or from_batch that wrapper.",
}


@dataclass(frozen=True)
class Played:
    """An episode's outcome, and what the env had to do to reach it.

    Attributes:
        steps: if they were asked for, each one's start, end and mean power.
        shares: likewise, those that each step gave the jobs.
    """

    outcome: Outcome
    overflowed: bool = False
    forced: bool = False
    steps: list[tuple[float, float, float]] = field(default_factory=list)
    shares: list[FloatArray] = field(default_factory=list)


class EnvAgent(Agent):
    """An agent that acts on an env's observations. A subclass gives `act`.

    Attributes:
        interfaces: the envs that it can play, the preferred one first.
        wrapper: from such an env to the one that `act` is for.
        most_envs: how many episodes `act` takes at once.
    """

    learned = True
    most_envs: int

    def __init__(self, name: str, interfaces: Sequence[Interface], wrapper: Wrapper) -> None:
        self.name, self.interfaces, self.wrapper = name, tuple(interfaces), wrapper
        self.needs_sizes = all(each.clairvoyant for each in interfaces)
        self.machines = tuple({each.machine: None for each in interfaces})

    def act(self, observations: Any, actions: gym.Space[Any], masks: Any = None) -> Any:
        """A batch of actions from the space `actions`, for a batch of observations."""
        raise NotImplementedError

    def reset(self) -> None:
        """Start new episodes."""

    def notes_for(self, options: EpisodeOptions, episodes: Iterable[Jobs] = ()) -> list[str]:
        notes, own = super().notes_for(options, episodes), self.interfaces[0].options
        if own and own.ticks() != options.ticks():
            flags = (f"--{name.replace('_', '-')} {tick:g}" for name, tick in own.ticks().items())
            how = f"with {' '.join(flags)}" if own.ticks() else "only at events"
            notes.append(f"{self.name} was trained to decide {how}, and here does not.")
        return notes

    def interface_for(self, machine: Machine, clairvoyant: bool) -> Interface:
        self.check_machine(machine)
        for each in self.interfaces:
            if each.machine is machine and each.clairvoyant <= clairvoyant:
                return each
        raise needs_sizes(self.name)

    def play(
        self,
        episodes: Sequence[tuple[Scenario, int]],
        options: EpisodeOptions,
        keep: Literal["steps", "shares"] | None = None,
        progress: Progress | None = None,
    ) -> list[Played]:
        """Play each scenario from its seed, all side by side.

        Args:
            keep: what to keep of the first episode's steps.
            progress: hears of the first episode's jobs.
        """
        interface = self.interface_for(machine_of(episodes[0][0]), options.clairvoyant)
        bare = [_Pinned(interface.make(scenario, options), seed) for scenario, seed in episodes]
        bare[0].keep, bare[0].progress = keep, progress
        envs = [self.wrapper(env) for env in bare]
        seen = [env.reset(seed=seed)[0] for env, (_, seed) in zip(envs, episodes, strict=True)]
        actions = batch_space(envs[0].action_space, len(envs))
        masking = [env.get_wrapper_attr("action_masks") for env in envs if interface.env_id == PICK]
        self.reset()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "An episode's end was forced")  # `Played` tells
            while running := [at for at, env in enumerate(bare) if env.played is None]:
                # So the network never meets an empty queue, and one shape throughout.
                shown = [running[0] if env.played else at for at, env in enumerate(bare)]
                stacked = _stacked(envs[0].observation_space, [seen[at] for at in shown])
                masks = np.array([masking[at]() for at in shown]) if masking else None
                chosen = self.act(stacked, actions, masks)
                each_action = list(iterate(actions, chosen))
                for at in running:
                    seen[at] = envs[at].step(each_action[at])[0]
        return [env.played for env in bare if env.played]

    def policy_for(self, episode: Episode) -> Policy:
        """For `simulate`: the episode is played in the env, and then its decisions are repeated."""
        if self.interfaces[0].env_id == PICK:
            raise ValueError(
                f"{self.name} picks jobs in {PICK}; play it in the benchmark or score."
            )
        scenario = Scenario(Replay((episode.jobs,)), episode.problem)
        (played,) = self.play([(scenario, 0)], episode.options, "shares")
        if played.forced:
            raise ValueError(
                f"{self.name} stalled or ran out of steps, so the env had to force the episode's "
                f"end; the benchmark gives the cost of that.{FORCED_ADVICE[episode.machine]}"
            )
        if played.overflowed:
            warnings.warn(
                f"{self.name} sees only the oldest {self.interfaces[0].max_jobs:,} jobs, and more "
                "were queued. They waited without power; a larger max_jobs shows them.",
                stacklevel=2,
            )
        decisions = iter(played.shares)
        return lambda queue: _resized(next(decisions), (len(queue),))

    def __call__(self, queue: Queue) -> FloatArray:
        raise ValueError(f"{self.name} acts on observations; use its predict, or simulate.")

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        """The action in its own, wrapped env, for one observation or a batch.

        If its wrappers only flatten, rescale, normalize or round, it answers in the bare env too.
        """
        is_bare = isinstance(observation, Mapping) and "active" in observation
        if is_bare:
            machine = REAL if "curve_speed" in observation else IDEAL
            interface = self.interface_for(machine, "remaining" in observation)
            if interface.env_id in TASKS:
                raise ValueError(f"{self.name} acts on a task's observations, not on the queue's.")
            if "curve_speed" in observation and interface.max_points is None:
                points = np.shape(observation["curve_speed"])[-1]
                interface = dataclasses.replace(interface, max_points=points)
            env = _example(self.wrapper, interface)
            if all(isinstance(layer, _STATELESS) for layer in layers_of(env)):
                return self._predict_bare(env, observation), state
        else:
            env = next(_examples(self.wrapper, self.interfaces))
        is_one = _is_one(observation, env.observation_space)
        batch = indexed(observation, None) if is_one else observation
        actions = self._act_within(env, batch)
        return (actions[0] if is_one else actions), state

    def _act_within(self, env: gym.Env[Any, Any], batch: Any) -> Any:
        count = len(next(iter(batch.values())) if isinstance(batch, Mapping) else batch)
        space = env.action_space
        actions = self.act(batch, batch_space(space, count))
        if isinstance(space, gym.spaces.Box):
            return actions.clip(space.low, space.high).astype(space.dtype)
        return actions

    def _predict_bare(self, env: gym.Env[Any, Any], observation: Any) -> Float32Array:
        shape = np.shape(observation["active"])
        rows = (
            [observation]
            if len(shape) == 1
            else [indexed(observation, at) for at in range(shape[0])]
        )
        seen = [_seen_behind(env, row) for row in rows]
        actions = self._act_within(env, _stacked(env.observation_space, seen))
        shares = [_shares_of(env, *pair) for pair in zip(actions, rows, strict=True)]
        return np.array(shares, np.float32).reshape(shape).clip(0, 1)


class _Pinned(gym.Wrapper[Any, Any, Any, Any]):
    """Under the user's wrappers: they can neither choose the episode, nor hide its end."""

    keep: str | None = None
    progress: Progress | None = None
    played: Played | None = None

    def __init__(self, env: gym.Env[Any, Any], seed: int) -> None:
        super().__init__(env)
        self._seed = seed
        self._steps: list[tuple[float, float, float]] = []
        self._shares: list[FloatArray] = []

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        self._steps, self._shares = [], []
        return self.env.reset(seed=self._seed)

    def step(self, action: Any) -> Any:
        bare: Any = self.unwrapped
        clock = bare.clock
        start, budget = clock["epoch"] + clock["offset"], clock["power_budget"]
        energy, busy_time = clock["energy"], clock["busy_time"]
        _, _, terminated, _, info = returned = self.env.step(action)
        if self.keep == "steps" and not info["forced"] and clock["busy_time"] > busy_time:
            duration = clock["busy_time"] - busy_time  # a pick may take no time, or several steps
            self._steps.append((start, start + duration, (clock["energy"] - energy) / duration))
        elif self.keep == "shares":
            self._shares.append(bare.latest_power() / budget)
        if self.progress and clock["steps"] % _STEPS_A_REPORT == 0:
            self.progress(int(clock["first"]), int(clock["count"]))
        if terminated:
            events = info["overflowed"], info["forced"]
            self.played = Played(bare.outcome(), *events, self._steps, self._shares)
        return returned


@functools.lru_cache(maxsize=16)
def _example(wrapper: Wrapper, interface: Interface) -> gym.Env[Any, Any]:
    return wrapper(interface.example())


def _examples(wrapper: Wrapper, interfaces: Sequence[Interface]) -> Iterator[gym.Env[Any, Any]]:
    """The wrapped envs. A wrapper that refuses them all has its last error raised."""
    for interface in interfaces:
        try:
            yield _example(wrapper, interface)
        except Exception:  # such as RoundToCurves on the ideal machine
            if interface is interfaces[-1]:
                raise


def _seen_behind(env: Any, observation: Mapping[str, Any]) -> Any:
    """What the wrapped `env` would show in place of an observation of the bare queue."""
    queue, bare = Queue.from_observation(observation), env.unwrapped
    if bare.interface.env_id == COMPACT:
        seen: Any = np.empty(compact_codec.OBSERVATION_SIZE, np.float32)
        columns, now = unpack_queue(queue)
        compact_codec.summarize(columns, now[0], bare.interface.clairvoyant, seen)
    else:
        spaces = bare.observation_space.items()
        seen = {key: _resized(observation[key], space.shape) for key, space in spaces}
    for layer in layers_of(env):
        if isinstance(layer, gym.ObservationWrapper):
            seen = layer.observation(seen)
    return seen


def _shares_of(env: Any, action: Any, observation: Mapping[str, Any]) -> FloatArray:
    """The bare env's action that does what `action` does in the wrapped `env`."""
    queue, interface = Queue.from_observation(observation), env.unwrapped.interface
    for layer in reversed(layers_of(env)):
        if isinstance(layer, RoundToCurves):
            action = round_to_curves(queue, _resized(action, (len(queue),)))
        elif isinstance(layer, gym.ActionWrapper):
            action = layer.action(action)
    if interface.env_id == COMPACT:
        (columns, now), compact = unpack_queue(queue), np.array(action, np.float64)
        action = np.zeros(len(queue))
        if len(queue):
            compact_codec.decode(columns, now[0], interface.clairvoyant, compact, action)
    return np.asarray(_resized(action, np.shape(observation["active"])))


def _resized(values: Any, shape: tuple[int, ...]) -> Any:
    """Cut off, or padded with zeros."""
    values = np.asarray(values)
    common = tuple(slice(min(pair)) for pair in zip(values.shape, shape, strict=True))
    resized = np.zeros(shape, values.dtype)
    resized[common] = values[common]
    return resized


def _stacked(space: gym.Space[Any], observations: Sequence[Any]) -> Any:
    stacked: Any = create_empty_array(space, len(observations))
    return concatenate(space, observations, stacked)


def _is_one(observation: Any, space: gym.Space[Any]) -> bool:
    if isinstance(space, gym.spaces.Dict):
        key = next(iter(space))
        return _is_one(observation[key], space[key])
    return np.ndim(observation) == len(space.shape or ())


class BatchAgent(EnvAgent):
    """What `from_batch` gives."""

    most_envs = 128

    def __init__(self, function: Callable[[Any], Any], *settings: Any) -> None:
        super().__init__(*settings)
        self.function = function

    def reset(self) -> None:
        if callable(reset := getattr(self.function, "reset", None)):
            reset()

    def act(self, observations: Any, actions: gym.Space[Any], masks: Any = None) -> Any:
        returned = self.function(observations)
        if hasattr(returned, "detach"):  # a torch tensor may hold a gradient, or lie on a GPU
            returned = returned.detach().cpu()
            returned = returned.float() if returned.itemsize == 2 else returned  # no bfloat16
        try:
            array = np.asarray(returned)
            array = array if array.dtype.kind in "fiu" else array.astype(np.float64)
        except (TypeError, ValueError, RuntimeError):
            array = np.empty(())
        if array.shape != actions.shape:
            found = f"shape {array.shape}" if array.ndim else f"a {type(returned).__name__}"
            raise ValueError(
                f"the function returned {found}; return the actions alone, in shape "
                f"{actions.shape}, or give from_batch the observation, max_jobs and wrapper of the "
                "function's env."
            )
        if np.isnan(array).any():
            raise ValueError("the function returned a NaN action; every entry must be a number.")
        return array


def from_batch(
    function: Callable[[Any], Any],
    name: str | None = None,
    *,
    observation: Observation = "dict",
    max_jobs: int = 128,
    clairvoyant: bool | None = None,
    wrapper: Wrapper | None = None,
) -> BatchAgent:
    """The agent of a function from a batch of observations to a batch of actions.

    Args:
        function: takes NumPy arrays with a row for each env, and returns the env's actions as an
            array of NumPy, torch or JAX. If it has a `reset` method, that is called before each
            batch of episodes.
        name: for tables and messages; by default the function's.
        observation: "dict" is that of `SpeedScaling-v0`, or on a real machine of its own env;
            "flat" is the same behind `FlattenObservation`; "compact" is that of
            `SpeedScalingCompact-v0`; "ranked" that of the ten tasks; and "pick" `RigidPick`'s.
        max_jobs: of the env that it was trained on.
        clairvoyant: whether that env showed sizes. If True, it is refused where they are hidden;
            if False, it is never shown them. By default it is shown them where they are known.
        wrapper: a function from that env to the wrapped one, such as `RoundToCurves`.
    """
    if not callable(function) or isinstance(function, type | Agent):
        raise ValueError(
            f"function is {function!r:.60}; pass a function from a batch of observations to a "
            "batch of actions."
        )
    if observation not in get_args(Observation):
        raise checks.unknown_name("observation", observation, get_args(Observation))
    env_ids = _ENV_IDS.get(observation, (SHARES, CLUSTER))
    interfaces = interfaces_of(env_ids, [max_jobs], clairvoyant)
    wrappers = [*checked_wrapper(wrapper), *([FlattenObservation] if observation == "flat" else [])]
    name = name or getattr(function, "__name__", type(function).__name__)
    return BatchAgent(function, str(name), interfaces, chained(wrappers))


def interfaces_of(
    env_ids: Sequence[str], places: Sequence[int], clairvoyant: bool | None
) -> list[Interface]:
    """Every env that a user's words leave possible."""
    if clairvoyant not in (None, True, False):
        raise ValueError(f"clairvoyant is {clairvoyant!r}; give True, False or None.")
    return [
        Interface(env_id, checks.whole_number("max_jobs", max_jobs, most=MOST_PLACES), sizes)
        for env_id in env_ids
        for max_jobs in places
        for sizes in ((True, False) if clairvoyant is None else (bool(clairvoyant),))
    ]
