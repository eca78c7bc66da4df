"""The cases of a benchmark: each scenario at each setting of a sweep."""

import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from speedgym.bench import wording
from speedgym.bench.records import Settings
from speedgym.bench.wording import Sweep
from speedgym.model.jobs import Jobs
from speedgym.model.machines import IDEAL, REAL, Machine, machine_of
from speedgym.model.piecewise import Piecewise
from speedgym.model.stalling import check_step_count
from speedgym.options.benchmark import BenchmarkOptions
from speedgym.support import checks
from speedgym.theory.bracketing import check_effort
from speedgym.theory.stretches import LONG, usual_queue
from speedgym.workloads import Scenario, scenario
from speedgym.workloads.named import ALL_SCENARIOS
from speedgym.workloads.scenarios import MOST_EPISODES
from speedgym.workloads.seeds import evaluation_seeds

DEFAULT_EPISODES = {IDEAL: 100, REAL: 20}  # the bracket of a real machine takes ten times as long
_SWEPT = "processors", "restart", "alpha", "power_budget", "energy_weight"
MOST_CASES = 1000


@dataclass(frozen=True, kw_only=True)
class Conditions(Settings):
    """What all episodes of a run have in common, and what is kept of each beside its totals."""

    per_job: bool = False
    is_metered: bool = False  # its power at every step, in place of a curve to draw

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(
            seed=evaluation_seeds(self.seed, 1)[0],
            effort=None if self.effort is None else check_effort(self.effort),
        )
        if self.time_limit is not None and self.effort is None:
            raise ValueError("--time-limit is for the bound and hindsight, which are left out.")

    def stored(self) -> Settings:
        return Settings(
            **{each.name: vars(self)[each.name] for each in dataclasses.fields(Settings)}
        )


@dataclass(frozen=True)
class CasePlan:
    """A scenario to play.

    The work is shared out by `typical_jobs`, the length of an episode, and for a long one by its
    usual `queue`.
    """

    scenario: Scenario
    sweep: Sweep
    episodes: int
    typical_jobs: int
    has_own_alphas: bool
    queue: float = 0.0

    @property
    def machine(self) -> Machine:
        return machine_of(self.scenario)

    @property
    def label(self) -> str:
        return wording.case(self.scenario.name, self.sweep)

    def samples(self) -> Sequence[Jobs]:
        """Episodes that show what kind its jobs are: those that it replays, or else one."""
        fixed = self.scenario.workload.fixed_episodes
        return fixed[: self.episodes] if fixed else [self.scenario.example_jobs()]


def plan_cases(
    sources: Any,
    episodes: int | None,
    options: BenchmarkOptions,
    conditions: Conditions,
    trace_options: Mapping[str, Any],
) -> list[CasePlan]:
    """Every scenario at every combination of the settings that the options override."""
    sources = as_list(sources, "scenarios")
    levels = {name: getattr(options, name) for name in _SWEPT}
    choices = {name: _labelled(name, given) for name, given in levels.items() if given is not None}
    if (count := len(sources) * math.prod(map(len, choices.values()))) > MOST_CASES:
        raise ValueError(
            f"the scenarios and sweeps make {count:,} cases; ask for at most {MOST_CASES:,}."
        )
    bases = _read(sources, trace_options)
    plans = []
    for base, name in zip(bases, distinct([base.name for base in bases]), strict=True):
        # One setting at a time, so that all cases of one alpha share a log's converted jobs.
        variants: list[tuple[Scenario, Sweep]] = [(dataclasses.replace(base, name=name), {})]
        for key, values in choices.items():
            is_swept = len(values) > 1
            variants = [
                (varied.override(**{key: value}), sweep | {key: label} if is_swept else sweep)
                for varied, sweep in variants
                for label, value in values.items()
            ]
        plans += [plan_case(varied, sweep, episodes, conditions) for varied, sweep in variants]
    return plans


def as_list(given: Any, name: str) -> list[Any]:
    """One thing, or several, as a list."""
    is_several = isinstance(given, Sequence | np.ndarray) and not isinstance(given, str | bytes)
    if is_several and len(given) == 0:
        raise ValueError(f"{name} is empty; give at least one.")
    return list(given) if is_several else [given]


def distinct(names: Sequence[str]) -> list[str]:
    """The names, with a number after each that has come before."""
    taken: dict[str, None] = {}
    for name in names:
        numbered = (f"{name} ({number})" for number in itertools.count(2))
        taken[next(free for free in itertools.chain([name], numbered) if free not in taken)] = None
    return list(taken)


def _labelled(name: str, given: Any) -> dict[float | str, Any]:
    """Each value of a sweep under its label: a number is its own."""
    if isinstance(given, Mapping):
        pairs = as_list(list(given.items()), name)
    else:
        pairs = [(f"{name} {at}", value) for at, value in enumerate(as_list(given, name), 1)]
    return {
        str(label) if isinstance(value, Piecewise) else _number(name, value): value
        for label, value in pairs
    }


def _number(name: str, value: Any) -> float:
    if name == "processors":
        return float(checks.whole_number(name, value))
    allowed = {"alpha": checks.AT_LEAST_ONE, "power_budget": checks.POSITIVE}
    return checks.number(name, value, allowed.get(name, checks.NON_NEGATIVE))


def _read(sources: list[Any], trace_options: Mapping[str, Any]) -> list[Scenario]:
    def is_log(source: Any) -> bool:
        is_named = isinstance(source, str) and source in ALL_SCENARIOS
        return not (is_named or isinstance(source, Scenario))

    if trace_options and not any(map(is_log, sources)):
        raise ValueError(
            f"{next(iter(trace_options))} is no option of the benchmark. "
            "If it is one for reading a job log, name a log (--trace)."
        )
    return [scenario(source, **(trace_options if is_log(source) else {})) for source in sources]


def plan_case(
    varied: Scenario, sweep: Sweep, episodes: int | None, conditions: Conditions
) -> CasePlan:
    varied.check_options(conditions)
    fixed = varied.workload.fixed_episodes
    machine = machine_of(varied)
    usual = DEFAULT_EPISODES[machine] if fixed is None else MOST_EPISODES
    count = varied.episode_count(usual if episodes is None else episodes)
    if fixed is not None and episodes is not None and episodes != len(fixed):
        note = _episodes_note(episodes, len(fixed))
        varied = dataclasses.replace(varied, notes=(*varied.notes, note))
    first = varied.episode(0, conditions.seed)
    if fixed is None and first != varied.episode(0, conditions.seed):
        raise ValueError(
            f"scenario {varied.name!r} gave different jobs for the same seed, so the agents would "
            "not meet the same ones; draw only from the rng that a generator is given."
        )
    checked = count if machine.may_not_fit else 1
    for number in range(checked):
        _require_fit(varied, number, conditions.seed, checked)
    check_step_count(first, varied.problem, conditions)
    typical = len(first) if fixed is None else sum(map(len, fixed[:count])) // count
    queue = usual_queue(first, varied.problem) if len(first) >= LONG else 0.0
    return CasePlan(varied, sweep, count, typical, first.alpha is not None, queue)


def _require_fit(varied: Scenario, number: int, seed: int, count: int) -> None:
    ids = getattr(varied.workload, "job_ids", None)
    place = f"{varied.name}, episode {number}" if count > 1 else varied.name
    try:
        machine_of(varied).require_fit(
            varied.episode(number, seed), varied.problem, ids and (lambda: ids(number))
        )
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None


def _episodes_note(asked: int, held: int) -> str:
    if asked < held:
        return f"Only the first {asked:,} of the {held:,} windows are played, as --episodes asks."
    return f"{asked:,} episodes were asked for, but these jobs make only {held:,}."
