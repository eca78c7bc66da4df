"""What a run trains on, and how its policy is judged along the way."""

import statistics
from functools import cached_property

import numpy as np

from speedgym.agents.training.settings import FAMILIES, TrainSettings
from speedgym.model.episode import check_timing
from speedgym.model.jobs import Jobs
from speedgym.model.policy import Policy
from speedgym.model.problem import Problem
from speedgym.model.simulate import simulate
from speedgym.model.trajectory import record
from speedgym.rules.catalogue import CURVE_RULES, RULES
from speedgym.support.arrays import FloatArray
from speedgym.workloads import machine_family
from speedgym.workloads.named import scenario
from speedgym.workloads.scenarios import Scenario
from speedgym.workloads.seeds import validation_seeds

# The rules that a run is held against, by the names that `agents.make` takes.
_RIVALS = {
    "equi": RULES["equi"],
    "hesrpt": RULES["hesrpt"],
    "lcfs:0.5": RULES["lcfs"],
    "hesrpt-energy": RULES["hesrpt-energy"],
}
_CURVE_RIVALS = {name: CURVE_RULES[name] for name in ("pollux", "shadow-price", "wait-for-cheap")}
FAMILY_PLACES, MACHINE_FAMILY_PLACES, MOST_PLACES = 192, 128, 1024


class TrainingEpisodes:
    """The episodes of a run with completed settings.

    Attributes:
        scenario: None for a family, in which each episode has its own problem.
        has_curves: whether they are a real machine's.
    """

    def __init__(self, settings: TrainSettings, chosen: Scenario | None = None) -> None:
        """`chosen` is `scenario_of(settings)`, if that has been read already."""
        assert settings.policy and settings.steps and settings.envs and settings.learning_rate
        self.settings = settings
        self.policy: str = settings.policy
        self.steps: int = settings.steps
        self.envs: int = settings.envs
        self.learning_rate: float = settings.learning_rate
        check_timing(settings.slot, settings.max_hold, None)
        self.scenario = chosen or scenario_of(settings)
        self.has_curves = has_curves(settings, self.scenario)
        _refuse_misfits(settings, self.has_curves)

    def draw(self, rng: np.random.Generator) -> tuple[Jobs, Problem]:
        if self.scenario is None:
            return FAMILIES[self.settings.scenario][0](rng, self.settings.clairvoyant)
        return self.scenario.draw(rng)

    def score(self, policy: Policy) -> float:
        """The mean cost on the validation episodes, which training lowers.

        What exceeds `best_paper_cost` counts `caution` times. In a family each cost is over
        EQUI's, and for the set policy an episode then counts by its jobs, as it does in training.
        In a family of real machines each is over the best rule's.
        """
        return self._score(self._costs(policy))

    def _score(self, episode_costs: list[float]) -> float:
        costs = np.array(episode_costs)
        if self.settings.caution != 1:
            costs += (self.settings.caution - 1) * np.maximum(costs - self._bars, 0)
        return statistics.fmean(costs / self._units)

    def best_paper_cost(self, jobs: Jobs, problem: Problem) -> float:
        """The cost of EQUI or, with sizes, of heSRPT if that is lower."""
        rules = ["equi", "hesrpt"] if self.settings.clairvoyant else ["equi"]
        return min(simulate(RULES[rule], jobs, problem).cost for rule in rules)

    def places(self) -> int:
        """A `max_jobs` that the queues seldom outgrow, and that wastes little on padding."""
        if self.scenario is None:
            return MACHINE_FAMILY_PLACES if self.has_curves else FAMILY_PLACES
        rule = CURVE_RULES["wait-for-cheap"] if self.has_curves else RULES["equi"]
        runs = (
            record(rule, *episode, self.settings.slot, per_job=False)
            for episode in self._validation
        )
        longest = max(int(np.diff(run.offsets).max()) for run in runs)
        return min(64 * (longest // 48 + 1), MOST_PLACES)

    @cached_property
    def rule_scores(self) -> dict[str, float]:
        return {name: self._score(costs) for name, costs in self._rule_costs.items()}

    @cached_property
    def _rule_costs(self) -> dict[str, list[float]]:
        return {
            name: self._costs(rule)
            for name, rule in (_CURVE_RIVALS if self.has_curves else _RIVALS).items()
            if self.settings.clairvoyant or not rule.needs_sizes
        }

    @cached_property
    def _validation(self) -> list[tuple[Jobs, Problem]]:
        count = self.settings.eval_episodes
        if self.scenario is not None and (fixed := self.scenario.workload.fixed_episodes):
            last = range(len(fixed))[-count:]
            return [(fixed[number], self.scenario.episode_problem(number)) for number in last]
        seeds = validation_seeds(self.settings.seed, count)
        return [self.draw(np.random.default_rng(seed)) for seed in seeds]

    @cached_property
    def _bars(self) -> list[float]:
        return [self.best_paper_cost(jobs, problem) for jobs, problem in self._validation]

    @cached_property
    def _units(self) -> FloatArray:
        if self.scenario is not None:
            return np.ones(len(self._validation))
        if self.has_curves:
            return np.asarray(np.min(list(self._rule_costs.values()), axis=0))
        units = np.array(self._rule_costs["equi"])
        if self.policy == "set":
            counts = np.array([len(jobs) for jobs, _ in self._validation])
            units *= counts.mean() / counts
        return units

    def _costs(self, policy: Policy) -> list[float]:
        timing = self.settings.slot, self.settings.max_hold, self.settings.clairvoyant
        return [simulate(policy, jobs, problem, *timing).cost for jobs, problem in self._validation]


def is_wide(source: object) -> bool:
    """Whether it names a family of workloads."""
    return isinstance(source, str) and source in FAMILIES


def has_curves(settings: TrainSettings, chosen: Scenario | None) -> bool:
    return settings.scenario == machine_family.NAME if chosen is None else chosen.has_curves


def _refuse_misfits(settings: TrainSettings, on_curves: bool) -> None:
    """A setting that the kind of policy would ignore, or cannot train with."""
    if on_curves and settings.policy != "set":
        raise ValueError(
            f"these jobs are on a real machine, and the {settings.policy} policy is for the ideal "
            "one; use --policy set."
        )
    if is_wide(settings.scenario) and settings.policy == "compact":
        raise ValueError(f"scenario {settings.scenario} trains only with --policy per-job or set.")
    if settings.policy == "per-job" and settings.slot is not None:
        raise ValueError(
            "the per-job policy cannot train with a slot; use --policy set or compact."
        )
    if settings.policy != "per-job" and settings.caution != 1:
        raise ValueError("caution is for the per-job policy; add --policy per-job.")
    if settings.policy != "set" and not settings.shaping:
        raise ValueError("only the set policy can go without shaping; add --policy set.")
    if settings.policy == "set" and settings.envs and settings.envs % 2:
        raise ValueError(f"envs is {settings.envs}; the set policy's are twins, so make it even.")


def scenario_of(settings: TrainSettings) -> Scenario | None:
    """None for a family."""
    overrides = settings.alpha, settings.power_budget, settings.energy_weight
    if not is_wide(settings.scenario):
        chosen = scenario(settings.scenario, *overrides, **settings.trace_options)
        if not settings.clairvoyant:
            chosen.require_hidden_sizes()
        return chosen
    if settings.trace_options or any(value is not None for value in overrides):
        raise ValueError(
            f"scenario {settings.scenario} draws its own alpha, power_budget and energy_weight, "
            "and reads no log; leave those options out."
        )
    return None
