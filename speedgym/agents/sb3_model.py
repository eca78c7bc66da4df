"""A model that a user trained with Stable-Baselines3, on any of the envs, as an agent."""

import contextlib
import dataclasses
import importlib
import itertools
import json
import os
import pickle
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from speedgym.agents import wrapping
from speedgym.agents.env_agent import EnvAgent, interfaces_of
from speedgym.agents.wrapping import NormalizeLike, Wrapper
from speedgym.envs.pick import WINDOW
from speedgym.envs.settings import MOST_PLACES, Interface
from speedgym.model.curve import MOST_POINTS
from speedgym.model.queue import CURVE_FIELDS
from speedgym.support.checks import import_extra
from speedgym.support.registration import CLUSTER, COMPACT, PICK, RANKED, RANKED_CLUSTER, SHARES
from speedgym.workloads.seeds import training_seeds, validation_seeds

_RESERVED_SEEDS = range(training_seeds(0).start, validation_seeds(0, 1).start)
_OFF_POLICY = "SAC", "TD3", "DQN"
_GIVE_STATISTICS = (
    "give the file that VecNormalize.save wrote, as in model.zip:vecnormalize.pkl or "
    "agents.from_sb3(model, vec_normalize)"
)
_GIVE_WRAPPER = "use agents.from_sb3(model, wrapper=...), with a function that wraps our env so"


def is_sb3_model(candidate: object) -> bool:
    return all(
        hasattr(candidate, name) for name in ("predict", "observation_space", "action_space")
    )


class ModelAgent(EnvAgent):
    """What `from_sb3` gives. It plays the model's most likely action."""

    most_envs = 1  # a batch rounds otherwise than the model's own loop does

    def __init__(self, model: Any, *settings: Any) -> None:
        super().__init__(*settings)
        # A whole model holds its env and buffers, which workers do not need.
        self.policy = getattr(model, "policy", model)
        self.training_seeds = frozenset(_training_seeds(model))
        self.reset()

    def reset(self) -> None:
        self._memory = None  # of a recurrent policy

    def act(self, observations: Any, actions: gym.Space[Any], masks: Any = None) -> Any:
        how: dict[str, Any] = {"deterministic": True}
        if "maskable" in type(self.policy).__module__:
            how["action_masks"] = observations[:, -(WINDOW + 1) :] if masks is None else masks
        chosen, self._memory = self.policy.predict(observations, self._memory, **how)
        return chosen


def from_sb3(
    model: Any,
    vec_normalize: Any = None,
    name: str | None = None,
    *,
    wrapper: Wrapper | None = None,
    max_jobs: int | None = None,
    clairvoyant: bool | None = None,
) -> ModelAgent:
    """The agent of a Stable-Baselines3 model. Loading either file runs code from it.

    A live model that still has its env needs nothing more. Of any other, the spaces tell the env,
    and whether it was behind `FlattenObservation` or `RescaleAction`.

    Args:
        model: a live one, or its `.zip`.
        vec_normalize: the `VecNormalize` that it was trained behind, or the file that its `save`
            wrote; False if that normalized only rewards.
        name: for tables and messages.
        wrapper: a function from our env to the wrapped one, such as `RoundToCurves`.
        max_jobs, clairvoyant: of that env, where the spaces do not show them; see `from_batch`.
    """
    if isinstance(model, str | os.PathLike):
        model, name = _read_model(Path(model)), name or os.fspath(model)
    if not is_sb3_model(model):
        raise ValueError(f"model is {model!r:.60}; pass a Stable-Baselines3 model, or its .zip.")
    name, live = name or type(model).__name__, _live_interface(model)
    if live and wrapper is None and vec_normalize is None:
        wrappers = wrapping.wrappers_of(model, name)
    else:
        own = wrapping.checked_wrapper(wrapper)
        if live and not own:
            own = wrapping.wrappers_of(model, name)
            own = [each for each in own if getattr(each, "func", None) is not NormalizeLike]
        wrappers = [*own, wrapping.reshaping_for(model), *_normalizing(model, vec_normalize, name)]
    wrapped = wrapping.chained(wrappers)
    is_told = max_jobs is not None or clairvoyant is not None
    possible = (
        _on_both_machines(live) if live and not is_told else _possible(model, max_jobs, clairvoyant)
    )
    agent = ModelAgent(model, name, _fitting(model, possible, wrapped, name), wrapped)
    if live:
        agent.training_jobs = live.job_keys
    elif vec_normalize is None:
        _refuse_lost_wrappers(model, name, wrapper is not None)
    if not (live or is_told) and agent.interfaces[0].env_id == COMPACT:
        agent.notes = (
            f"{name} does not tell its env's max_jobs, or whether that showed sizes, so it has the "
            "defaults. Give others to agents.from_sb3.",
        )
    if hasattr(model, "features_extractor_class") and not hasattr(model, "agent") and not wrapper:
        agent.notes = (
            f"{name} is a policy without its model, so it is judged on raw observations. If it "
            "was trained behind wrappers, pass the model.",
        )
    return agent


def _live_interface(model: Any) -> Interface | None:
    with contextlib.suppress(Exception):  # it has no envs, or their processes have ended
        if model.env.has_attr("interface"):
            interface: Interface = model.env.get_attr("interface", 0)[0]
            return interface
    return None


def _on_both_machines(live: Interface) -> list[Interface]:
    """The view by rank is the same on either."""
    if live.env_id not in (RANKED, RANKED_CLUSTER):
        return [live]
    return [dataclasses.replace(live, env_id=env_id) for env_id in (RANKED, RANKED_CLUSTER)]


def _possible(model: Any, max_jobs: int | None, clairvoyant: bool | None) -> Iterator[Interface]:
    shown = [size for size in model.action_space.shape or () if size <= MOST_PLACES]
    places = dict.fromkeys([128, *shown[:1]] if max_jobs is None else [max_jobs])
    for each in interfaces_of(
        [SHARES, COMPACT, CLUSTER, RANKED, RANKED_CLUSTER, PICK], list(places), clairvoyant
    ):
        yield _with_points(each, model.observation_space) if each.env_id == CLUSTER else each


def _with_points(interface: Interface, seen: gym.Space[Any]) -> Interface:
    """With the `max_points` that gives an observation of this length, if any does."""
    of_one_point = gym.spaces.flatdim(interface.example().observation_space)
    a_point = len(CURVE_FIELDS) * interface.max_jobs
    more, rest = divmod(gym.spaces.flatdim(seen) - of_one_point, a_point)
    is_shown = rest == 0 and 0 <= more < MOST_POINTS
    return dataclasses.replace(interface, max_points=1 + more) if is_shown else interface


def _fitting(model: Any, possible: Any, wrapper: Wrapper, name: str) -> Sequence[Interface]:
    """Those envs that have the model's spaces behind the wrapper."""
    fitting, faults = [], []
    for interface in possible:
        try:
            env = wrapper(interface.example())
        except Exception as error:  # such as RoundToCurves on the ideal machine
            faults.append(f"{type(error).__name__}: {error}")
            continue
        faults.append("")
        spaces = env.observation_space, env.action_space
        if spaces == (model.observation_space, model.action_space):
            fitting.append(interface)
    if all(faults):
        raise ValueError(f"{name}: its wrapper fails on our envs ({faults[0]})")
    if not fitting:
        raise ValueError(
            f"{name}: its spaces are not those of SpeedScaling-v0 or SpeedScalingCompact-v0, nor "
            "of SpeedScalingCluster-v0 or a task. If it was behind wrappers, "
            f"{_GIVE_WRAPPER}, and max_jobs."
        )
    return fitting


def _normalizing(model: Any, given: Any, name: str) -> list[Wrapper]:
    if given is None and hasattr(model, "get_vec_normalize_env"):
        given = model.get_vec_normalize_env()
    if given is None or given is False:
        return []
    if isinstance(given, str | os.PathLike):
        given = _read_statistics(Path(given))
    if not isinstance(given, _library("vec_normalize").common.vec_env.VecNormalize):
        raise ValueError(f"{name}: vec_normalize is no VecNormalize; {_GIVE_STATISTICS}.")
    if given.observation_space != model.observation_space:
        raise ValueError(f"{name}: the statistics are of another env; give the model's own.")
    return [NormalizeLike.of(given)]


def _refuse_lost_wrappers(model: Any, name: str, has_wrapper: bool) -> None:
    """A saved model keeps its last observations, which can betray a wrapper that it has lost."""
    last, raw = (_flat(getattr(model, key, None)) for key in ("_last_obs", "_last_original_obs"))
    bounds: Any = gym.spaces.flatten_space(model.observation_space)
    is_foreign = last is not None and ((last < bounds.low) | (last > bounds.high)).any()
    # An on-policy model keeps raw observations only behind a VecNormalize, and any other always.
    if raw is not None and (hasattr(model, "gae_lambda") or (is_foreign and not has_wrapper)):
        raise ValueError(
            f"{name} was trained behind VecNormalize, whose statistics it does not hold; "
            f"{_GIVE_STATISTICS}. If that normalized only rewards, give vec_normalize=False."
        )
    if is_foreign and not has_wrapper:
        raise ValueError(
            f"{name} was trained on observations that the bare env never gives; {_GIVE_WRAPPER}."
        )


def _flat(observations: Any) -> Any:
    if not isinstance(observations, Mapping):
        return None if observations is None else observations.reshape(len(observations), -1)
    return np.concatenate([_flat(observations[key]) for key in sorted(observations)], axis=1)


def _training_seeds(model: Any) -> set[int]:
    """`seed=s` gives env i the seed s + i. A live model's envs also know any other seed."""
    draws_its_own = hasattr(getattr(model, "env", None), "twins")
    if draws_its_own or not getattr(model, "num_timesteps", 0):
        return set()
    own: set[int] = set()
    with contextlib.suppress(Exception):  # it has no envs, or their processes have ended
        # Training leaves an episode under way. One that has ended was the user's own evaluation.
        seeds, in_training = map(model.env.get_attr, ("np_random_seed", "is_under_way"))
        own = set(map(int, itertools.compress(seeds, in_training)))
    is_seeded_again = own and all(seed in _RESERVED_SEEDS for seed in own)
    if getattr(model, "seed", None) is None or is_seeded_again:
        return own
    return own | set(range(model.seed, model.seed + model.n_envs))


def _library(purpose: str) -> Any:
    return import_extra("stable_baselines3", "train", purpose)


def _read_model(path: Path) -> Any:
    library = _library(f"reading {path}")
    try:
        with zipfile.ZipFile(path) as archive:
            saved = json.loads(archive.read("data"))
        home = saved["policy_class"]["__module__"]
        on_policy = "PPO" if "clip_range" in saved else "A2C"
        algorithm = next((name for name in _OFF_POLICY if f".{name.lower()}." in home), on_policy)
        if ".maskable." in home:
            library, algorithm = importlib.import_module("sb3_contrib"), "MaskablePPO"
        return getattr(library, algorithm).load(path, device="cpu")
    except Exception as error:  # unpickling raises any kind
        raise ValueError(
            f"{path}: not a model that Stable-Baselines3's PPO, A2C, SAC, TD3 or DQN, or "
            f"MaskablePPO, can load ({type(error).__name__}: {error}). "
            "Load it yourself, and pass the model."
        ) from error


def _read_statistics(path: Path) -> Any:
    try:
        return pickle.loads(path.read_bytes())
    except Exception as error:  # unpickling raises any kind
        raise ValueError(
            f"{path}: cannot read it ({type(error).__name__}: {error}); {_GIVE_STATISTICS}."
        ) from error
