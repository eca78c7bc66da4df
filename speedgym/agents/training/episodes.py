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
from speedgym.rules.catalogue import RULES
from speedgym.support.arrays import FloatArray
from speedgym.workloads.named import scenario
from speedgym.workloads.scenarios import Scenario
from speedgym.workloads.seeds import validation_seeds

# The rules that a run is held against, by the names that `agents.make` takes.
_RIVALS = {"equi": "equi", "hesrpt": "hesrpt", "lcfs:0.5": "lcfs", "hesrpt-energy": "hesrpt-energy"}
FAMILY_PLACES, MOST_PLACES = 192, 1024


class TrainingEpisodes:
    """The episodes of a run with completed settings.

    Attributes:
        scenario: None for a family, in which each episode has its own problem.
    """

    def __init__(self, settings: TrainSettings) -> None:
        assert settings.policy and settings.steps and settings.envs and settings.learning_rate
        self.settings = settings
        self.policy: str = settings.policy
        self.steps: int = settings.steps
        self.envs: int = settings.envs
        self.learning_rate: float = settings.learning_rate
        check_timing(settings.slot, settings.max_hold, None)
        _refuse_misfits(settings)
        self.scenario = _scenario(settings)

    def draw(self, rng: np.random.Generator) -> tuple[Jobs, Problem]:
        if self.scenario is None:
            return FAMILIES[self.settings.scenario][0](rng, self.settings.clairvoyant)
        return self.scenario.workload.draw(rng), self.scenario.problem

    def score(self, policy: Policy) -> float:
        """The mean cost on the validation episodes, which training lowers.

        What exceeds `best_paper_cost` counts `caution` times. In a family each cost is over
        EQUI's. For the set policy an episode then counts by its jobs, as it does in training.
        """
        costs = np.array(self._costs(policy))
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
            return FAMILY_PLACES
        runs = (
            record(RULES["equi"], *episode, self.settings.slot, per_job=False)
            for episode in self._validation
        )
        longest = max(int(np.diff(run.offsets).max()) for run in runs)
        return min(64 * (longest // 48 + 1), MOST_PLACES)

    @cached_property
    def rule_scores(self) -> dict[str, float]:
        return {
            name: self.score(RULES[rule])
            for name, rule in _RIVALS.items()
            if self.settings.clairvoyant or not RULES[rule].needs_sizes
        }

    @cached_property
    def _validation(self) -> list[tuple[Jobs, Problem]]:
        count = self.settings.eval_episodes
        if self.scenario is not None and (fixed := self.scenario.workload.fixed_episodes):
            return [(jobs, self.scenario.problem) for jobs in fixed[-count:]]
        seeds = validation_seeds(self.settings.seed, count)
        return [self.draw(np.random.default_rng(seed)) for seed in seeds]

    @cached_property
    def _bars(self) -> list[float]:
        return [self.best_paper_cost(jobs, problem) for jobs, problem in self._validation]

    @cached_property
    def _units(self) -> FloatArray:
        if self.scenario is not None:
            return np.ones(len(self._validation))
        units = np.array(self._costs(RULES["equi"]))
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


def _refuse_misfits(settings: TrainSettings) -> None:
    """A setting that the kind of policy would ignore, or cannot train with."""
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


def _scenario(settings: TrainSettings) -> Scenario | None:
    overrides = settings.alpha, settings.power_budget, settings.energy_weight
    if not is_wide(settings.scenario):
        chosen = scenario(settings.scenario, *overrides, **settings.trace_options)
        if chosen.has_curves:
            raise ValueError(
                f"{chosen.name} is on a real machine, and train has policies only for the ideal "
                "one. Choose a scenario such as bursty, or a log without --rigid, --throttle and "
                "--shrink; or train your own learner on SpeedScalingCluster-v0."
            )
        if not settings.clairvoyant:
            chosen.require_hidden_sizes()
        return chosen
    if settings.policy == "compact":
        raise ValueError(f"scenario {settings.scenario} trains only with --policy per-job or set.")
    if settings.trace_options or any(value is not None for value in overrides):
        raise ValueError(
            f"scenario {settings.scenario} draws its own alpha, power_budget and energy_weight, "
            "and reads no log; leave those options out."
        )
    return None
