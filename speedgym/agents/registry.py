"""`make`: from what a user names to an agent."""

import copy
import os
import re
from pathlib import Path
from typing import Any

from speedgym.agents.analytic import (
    EQUI,
    CurveAgent,
    FractionalLCFSEQUI,
    HeSRPT,
    RuleAgent,
    parse_beta,
    tiresias,
)
from speedgym.agents.base import Agent, FunctionAgent
from speedgym.agents.group import Group, group_in
from speedgym.agents.learned.policy import (
    SHIPPED_FILES,
    LearnedAgent,
    ShippedAgent,
    UntrainedMarket,
)
from speedgym.agents.learned.weights import load_weights
from speedgym.agents.names import CLUSTER_NAMES, NAMES
from speedgym.agents.run_folder import RunFolder
from speedgym.agents.sb3_model import ModelAgent, from_sb3, is_sb3_model, load_model
from speedgym.agents.tuned import TunedAgent, TunedMarket
from speedgym.agents.user_code import load_policy
from speedgym.logs.units import length_of_time
from speedgym.model import checks
from speedgym.model.queue import needs_sizes
from speedgym.rules.catalogue import CURVE_RULES, RULES
from speedgym.workloads import named
from speedgym.workloads.log_replay import TraceScenario

PAPER_AGENTS = ("equi", "hesrpt", "lcfs:0.5")
CLUSTER_AGENTS = (
    "easy",
    "tiresias",
    "optimus",
    "pollux",
    "shadow-price",
    "wait-for-cheap",
    "tuned",
    "set-ppo",
)
_ALSO = ", a training run's folder, a Stable-Baselines3 .zip, file.py:function or module:function"
_AGED = re.compile(r"(?!tuned:)(.+):(-?[\d.][\w. ]*)")
_CLASSES = {"equi": EQUI, "hesrpt": HeSRPT, "lcfs": FractionalLCFSEQUI}


def make(name: Any, scenario: Any = None, clairvoyant: bool = True) -> Agent:
    """The agent that `name` stands for.

    Args:
        name: one of `NAMES` or `CLUSTER_NAMES`; a training run's folder or its `policy.npz`; a
            Stable-Baselines3 model, its `.zip`, or `model.zip:vecnormalize.pkl`; a function of the
            queue; an agent; or `file.py:name` or `module:name` for one of those.
            `set-ppo:TIME`, or a run's `FOLDER:TIME`, has `LearnedAgent.with_aging`.
            A built-in name wins over a folder's: write `./ppo` for the folder.
        scenario: the one on which `tuned` is searched; `bursty` by default. On a job log,
            `tiresias` counts its hour in seconds. Others ignore it.
        clairvoyant: if False, an agent that is known to need sizes is refused now.
    """
    if isinstance(name, str) and name == "tuned":
        if not clairvoyant:
            raise needs_sizes(name)
        chosen = named.scenario("bursty" if scenario is None else scenario)
        return TunedMarket(chosen) if chosen.has_curves else TunedAgent(chosen)
    is_log = isinstance(scenario, TraceScenario) or named.is_log(scenario)
    if isinstance(name, str) and name == "tiresias":
        return tiresias(name, hour=3600.0 if is_log else 1.0)
    if has_aging(name) and scenario is not None:
        _check_unit_of_aging(name, is_log)
    if isinstance(found := find(name, clairvoyant), Group):
        first = next(iter(found.runs.values()))
        example = f", such as {first}" if isinstance(first, str | os.PathLike) else ""
        raise ValueError(
            f"{found.name} is a group of runs, which only the benchmark takes, as one row; "
            f"name one of its runs{example}."
        )
    return found


def find(name: Any, clairvoyant: bool) -> Agent | Group:
    """As `make`, for any name but `tuned`. It may give a group, whose runs are yet to be made."""
    found = _find(name)
    if not clairvoyant and getattr(found, "needs_sizes", False):
        raise needs_sizes(found.name)
    return found


def _find(name: Any) -> Agent | Group:
    if isinstance(name, Agent | Group):
        return name
    if is_sb3_model(name):
        return ModelAgent(name)
    if callable(name):
        return _find(name()) if isinstance(name, type) else FunctionAgent(name)
    if isinstance(name, str) and (agent := _aged(name) or _built_in(name)):
        return agent
    if isinstance(name, str | os.PathLike) and name != "":
        if stored := _stored(Path(name), os.fspath(name)):
            return stored
        if isinstance(name, str) and ":" in name:
            return _in_two_parts(name)
        if Path(name).suffix == ".py":
            raise ValueError(f"{name}: name the function too, as in {name}:my_rule.")
    raise checks.unknown_name("agent", name, dict.fromkeys(NAMES + CLUSTER_NAMES), _ALSO)


def has_aging(name: Any) -> bool:
    """Whether the name has the form AGENT:TIME."""
    found = isinstance(name, str) and _AGED.fullmatch(name)
    if not found or Path(name).exists():
        return False
    return found[1].partition(":")[0] not in ("lcfs", "tiresias")


def _check_unit_of_aging(name: str, is_log: bool) -> None:
    has_unit = name[-1].isalpha()
    if has_unit and not is_log:
        raise ValueError(
            f"agent {name!r}: only a job log's time is in seconds. Write a bare number in the "
            "scenario's own unit, which is hours for the named ones."
        )
    if is_log and not has_unit:
        raise ValueError(f"agent {name!r}: on a job log, aging needs a unit, as in {name}h.")


def _aged(name: str) -> Agent | None:
    if not has_aging(name):
        return None
    stem, _, time = name.rpartition(":")
    if isinstance(agent := _find(stem), Group):
        raise ValueError(
            f"agent {name!r}: a group of runs takes no aging; name one run, as in "
            f"{next(iter(agent.runs.values()))}:{time}."
        )
    if not isinstance(agent, LearnedAgent):
        raise _takes_no_number(name, stem)
    aged = agent.with_aging(length_of_time(f"the aging of {stem}", time))
    aged.name = name
    return aged


def _takes_no_number(name: str, stem: str) -> ValueError:
    return ValueError(
        f"agent {name!r}: only lcfs, tiresias, and learned policies on a real machine take a "
        f"number; write {stem} alone."
    )


def _built_in(name: str) -> Agent | None:
    if name in RULES:
        return _CLASSES[name]() if name in _CLASSES else RuleAgent(name)
    if name.startswith("lcfs:"):
        agent = FractionalLCFSEQUI(parse_beta(name.removeprefix("lcfs:")))
        agent.name = name
        return agent
    if name in CURVE_RULES:
        return CurveAgent.named(name)
    if name == "market":
        return UntrainedMarket()
    stem, colon, _ = name.partition(":")
    if stem == "tiresias" and not Path("tiresias.py").exists():
        return tiresias(name, hour=1.0)
    if colon and stem in NAMES + CLUSTER_NAMES and not Path(f"{stem}.py").exists():
        raise _takes_no_number(name, stem)
    return ShippedAgent(name) if name in SHIPPED_FILES else None


def _in_two_parts(name: str) -> Agent | Group:
    """`model.zip:statistics.pkl`, `file.py:name` or `module:name`."""
    model, is_model, statistics = name.partition(".zip:")
    if is_model:
        return from_sb3(f"{model}.zip", statistics, name)
    loaded = load_policy(name)
    if is_sb3_model(loaded):
        return ModelAgent(loaded, name)
    if not isinstance(loaded, Agent | Group):
        return FunctionAgent(loaded, name)
    found = copy.copy(loaded)
    found.name = name
    return found


def _stored(path: Path, name: str) -> Agent | Group | None:
    if path.is_dir():
        return group_in(path, name) or RunFolder(path).agent(name)
    if path.is_file() and path.suffix == ".npz":
        return LearnedAgent(load_weights(path), name)
    return load_model(path) if path.is_file() and path.suffix == ".zip" else None
