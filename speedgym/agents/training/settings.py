"""Everything that decides what a training run learns."""

import dataclasses
import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from speedgym.model.piecewise import Piecewise
from speedgym.options.episode import EpisodeOptions
from speedgym.options.training import TrainOptions
from speedgym.support import checks
from speedgym.workloads.families import FAMILIES
from speedgym.workloads.named import ALL_SCENARIOS
from speedgym.workloads.scenarios import Scenario

KINDS = {
    "set": "PPO on each job's share",
    "compact": "PPO on the four numbers of SpeedScalingCompact-v0",
    "per-job": "each job's share by a gradient through the known speed law",
}
# What the settings that are left as None come to, for each kind of policy.
DEFAULTS: dict[str, dict[str, Any]] = {
    "compact": {"steps": 6_000_000, "envs": 256, "learning_rate": 1e-3},
    "per-job": {"steps": 4_000_000, "envs": 32, "learning_rate": 1e-3},
    "set": {"steps": 5_000_000, "envs": 256, "learning_rate": 2e-3},
}
FINE_TUNING = {"set": {"steps": 15_000_000, "learning_rate": 1e-3}}
_CLARIFYING = "unit", "zone", "encoding", "where"
LARGEST_SEED = 2**32 - 1


@dataclass(frozen=True, kw_only=True)
class TrainSettings(EpisodeOptions, TrainOptions):
    """The options, and the scenario that they train on. `speedgym train --help` explains each."""

    scenario: Any = "bursty"
    seed: int = 0
    alpha: float | None = None
    power_budget: float | Piecewise | None = None
    energy_weight: float | Piecewise | None = None
    caution: float = 1.0
    eval_episodes: int = 64
    trace_options: dict[str, Any] = dataclasses.field(default_factory=dict)

    def completed(self, policy: str) -> "TrainSettings":
        """These settings, checked, and with a default in place of each None that has one."""
        if policy not in DEFAULTS:
            raise checks.unknown_name("policy", policy, DEFAULTS)
        fine = FINE_TUNING.get(policy, {"learning_rate": 2e-4}) if self.init else {}
        defaults = DEFAULTS[policy] | fine
        given = {name: getattr(self, name) for name in defaults}
        chosen = defaults | {name: value for name, value in given.items() if value is not None}
        return dataclasses.replace(
            self,
            policy=policy,  # type: ignore[arg-type]
            steps=checks.whole_number("steps", chosen["steps"], most=10**12),
            envs=checks.whole_number("envs", chosen["envs"], most=65_536),
            learning_rate=checks.number("learning_rate", chosen["learning_rate"], checks.POSITIVE),
            caution=checks.number("caution", self.caution, checks.AT_LEAST_ONE),
            eval_episodes=checks.whole_number("eval_episodes", self.eval_episodes, most=100_000),
            seed=checks.whole_number("seed", self.seed, least=0, most=LARGEST_SEED),
        )

    def to_json(self) -> dict[str, Any]:
        return {name: _plain(name, value) for name, value in vars(self).items()}


def new_settings(given: dict[str, Any]) -> TrainSettings:
    known = [field.name for field in dataclasses.fields(TrainSettings)]
    for name in given:
        if name not in known:
            raise checks.unknown_name("training setting", name, known)
    return TrainSettings(**given)


def resumed_settings(stored: dict[str, Any], given: dict[str, Any]) -> TrainSettings:
    """The settings of a stored run. Those `given` must agree with them, but for more steps."""
    stored = {"shaping": True} | stored  # new in version 2
    if added := given.get("trace_options"):
        # A file that a later release finds ambiguous must still be readable, by the flag it names.
        added = {name: own for name, own in added.items() if name.endswith(_CLARIFYING)}
        stored["trace_options"] = _plain("", added) | stored.get("trace_options", {})
        given = given | {"trace_options": stored["trace_options"] | given["trace_options"]}
    asked = new_settings(given).to_json()
    for name in given:
        is_longer = name == "steps" and given[name] > stored.get(name, 0)
        if asked[name] != stored.get(name) and not is_longer:
            raise ValueError(
                f"the run has {name} {stored.get(name)!r}, not {asked[name]!r}; leave that option "
                "out to resume it, or give --out another folder."
            )
    if isinstance(stored.get("scenario"), dict) and "scenario" not in given:
        raise ValueError("the run's scenario was made in Python; pass it again as scenario.")
    levels = {
        name: Piecewise(**level)
        for name in ("power_budget", "energy_weight")
        if isinstance(level := stored.get(name), dict)
    }
    return new_settings(stored | levels | given)


def _plain(name: str, value: Any) -> Any:
    """`value` as JSON gives it back."""
    if isinstance(value, Piecewise):
        times, values = value.times.tolist(), value.values.tolist()
        return {"times": times, "values": values, "period": value.period}
    if name == "scenario":
        if not isinstance(value, str | os.PathLike):
            return {"made_in_python": value.name if isinstance(value, Scenario) else "table"}
        is_file = os.fspath(value) not in (*ALL_SCENARIOS, *FAMILIES) and Path(value).is_file()
        return str(Path(value).resolve()) if is_file else os.fspath(value)
    return json.loads(json.dumps(value, default=_unusual))


def _unusual(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else str(value)
