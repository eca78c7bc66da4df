"""`make`: from what a user names to an agent."""

import copy
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from speedgym.agents.analytic import (
    EQUI,
    CurveAgent,
    FractionalLCFSEQUI,
    HeSRPT,
    RuleAgent,
    parse_beta,
    tiresias,
)
from speedgym.agents.base import CLUSTER_NAMES, NAMES, Agent, FunctionAgent
from speedgym.agents.learned.policy import (
    SHIPPED_FILES,
    LearnedAgent,
    ShippedAgent,
    UntrainedMarket,
)
from speedgym.agents.learned.weights import load_weights
from speedgym.agents.run_folder import Group, RunFolder, group_in
from speedgym.agents.sb3_model import from_sb3, is_sb3_model
from speedgym.agents.tuned import TUNED, at_its_best
from speedgym.agents.user_code import load_policy
from speedgym.logs.clock import length_of_time
from speedgym.model.machines import machine_of
from speedgym.model.queue import needs_sizes
from speedgym.rules.catalogue import CURVE_RULES, RULES
from speedgym.support import checks
from speedgym.workloads import named
from speedgym.workloads.log_replay import TraceScenario
from speedgym.workloads.scenarios import Scenario

PAPER_AGENTS = ("equi", "hesrpt", "lcfs:0.5")
CLUSTER_AGENTS = ("easy", "tiresias", "optimus", "pollux", "hesrpt", "ppo")
_ALSO = ", a training run's folder, a Stable-Baselines3 .zip, file.py:function or module:function"
_AGED = re.compile(r"(?!tuned:)(.+):(-?[\d.][\w. ]*)")
_TUNABLE = "tiresias", "lcfs"
_CLASSES = {"equi": EQUI, "hesrpt": HeSRPT, "lcfs": FractionalLCFSEQUI}


def make(name: Any, scenario: Any = None, clairvoyant: bool = True) -> Agent:
    """The agent that `name` stands for.

    Args:
        name: one of `NAMES` or `CLUSTER_NAMES`; a training run's folder or its `policy.npz`; a
            Stable-Baselines3 model, its `.zip`, or `model.zip:vecnormalize.pkl`; a function of the
            queue; an agent; or `file.py:name` or `module:name` for one of those.
            `ppo:TIME`, or a run's `FOLDER:TIME`, has `LearnedAgent.with_aging`.
            A built-in name wins over a folder's: write `./ppo` for the folder.
        scenario: on whose training episodes `tuned` is searched, `bursty` by default, and so is the
            number of a bare `tiresias` or `lcfs`. Those of a log's future are its past.
        clairvoyant: if False, an agent that is known to need sizes is refused now.
    """
    if isinstance(name, str) and name == "tuned":
        if not clairvoyant:
            raise needs_sizes(name)
        chosen = named.scenario("bursty" if scenario is None else scenario)
        chosen = chosen.for_tuning() or chosen
        return TUNED[machine_of(chosen)](chosen)
    if isinstance(name, str) and name in _TUNABLE:
        real = {"rigid": True} if name == "tiresias" and named.is_log(scenario) else {}
        return at_its_best(name, None if scenario is None else named.scenario(scenario, **real))
    has_unit = isinstance(name, str) and re.fullmatch(r"tiresias:.*[a-z]", name)
    if (has_aging(name) or has_unit) and scenario is not None:
        _check_unit(name, isinstance(scenario, TraceScenario) or named.is_log(scenario))
    if isinstance(found := find(name, clairvoyant), Group):
        first = next(iter(found.runs.values()))
        example = f", such as {first}" if isinstance(first, str | os.PathLike) else ""
        raise ValueError(
            f"{found.name} is a group of runs, which only the benchmark takes, as one row; "
            f"name one of its runs{example}."
        )
    return found


def make_to_judge(name: Any, scenario: Scenario, clairvoyant: bool) -> Agent:
    """As `make`, for an agent that the scenario's jobs will judge: it must not know them."""
    is_tuned = isinstance(name, str) and name == "tuned"
    is_log = isinstance(scenario, TraceScenario)
    if is_tuned and scenario.for_tuning() is None:
        split = "judge it on the future side of a split, as with --split 0.7, or "
        other = next(
            n for n, s in named.ALL_SCENARIOS.items() if machine_of(s) is machine_of(scenario)
        )
        raise ValueError(
            f"tuned would be searched on the very jobs of {scenario.name} that judge it; "
            f"{split * is_log}name another scenario to search it on, as in tuned:{other}."
        )
    agent = make(name, scenario, clairvoyant)
    if _has_seen(agent, scenario):
        fault = f"{agent.name} learned from jobs of {scenario.name} that also judge it"
        if is_log:
            raise ValueError(f"{fault}; train it and judge it with the same --split.")
        agent = copy.copy(agent)  # the user has chosen these very jobs, as with a seed
        agent.notes = (*agent.notes, f"{fault}, which flatters it.")
    return agent


def _has_seen(agent: Agent, scenario: Scenario) -> bool:
    if agent.training_jobs:
        return bool(np.isin(scenario.job_keys(), list(agent.training_jobs)).any())
    # A run whose settings are of version 1 or 2 has only the name of its log, and its options.
    run = getattr(agent, "training_settings", {})
    if not isinstance(scenario, TraceScenario) or not isinstance(run.get("scenario"), str):
        return False
    trained, judged = run.get("trace_options") or {}, scenario.trace.shaping
    is_held_out = (trained.get("part"), judged.part) == ("past", "future")
    is_same_log = Path(run["scenario"]).name == Path(scenario.trace.name).name
    return is_same_log and not (is_held_out and trained["split"] <= judged.split)


def depends_on_scenario(name: Any) -> bool:
    return isinstance(name, str) and (
        name in ("tuned", "lcfs") or name.partition(":")[0] == "tiresias" or has_aging(name)
    )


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
        return from_sb3(name)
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
        if Path(name).suffix in (".zip", ".npz"):
            raise ValueError(f"{name}: No such file; check the path.")
    raise checks.unknown_name("agent", name, dict.fromkeys(NAMES + CLUSTER_NAMES), _ALSO)


def has_aging(name: Any) -> bool:
    """Whether the name has the form AGENT:TIME."""
    found = isinstance(name, str) and _AGED.fullmatch(name)
    if not found or Path(name).exists():
        return False
    return found[1].partition(":")[0] not in _TUNABLE


def _check_unit(name: str, is_log: bool) -> None:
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
    stem, colon, argument = name.partition(":")
    if colon and stem == "tuned":
        if argument not in named.ALL_SCENARIOS:
            raise checks.unknown_name("scenario to tune on", argument, named.ALL_SCENARIOS)
        tuned = make(stem, argument)
        tuned.name = name
        return tuned
    if stem == "tiresias" and not Path("tiresias.py").exists():
        return tiresias(length_of_time(f"the time of {name}", argument), name)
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
        return from_sb3(loaded, name=name)
    if not isinstance(loaded, Agent | Group):
        return FunctionAgent(loaded, name)
    found = copy.copy(loaded)
    found.name = name
    return found


def _stored(path: Path, name: str) -> Agent | Group | None:
    if path.is_dir():
        return group_in(path, name) or RunFolder(path).agent(name)
    if path.is_file() and path.suffix == ".npz":
        is_a_runs = path == RunFolder(path.parent).policy
        agent = LearnedAgent(load_weights(path), name)
        return RunFolder(path.parent).with_history(agent) if is_a_runs else agent
    return from_sb3(path) if path.is_file() and path.suffix == ".zip" else None
