"""What a run trains on, and how its policy is judged along the way."""

import statistics
from functools import cached_property

import numpy as np

from speedgym.agents.training.settings import TrainSettings
from speedgym.model.episode import check_timing
from speedgym.model.jobs import Jobs
from speedgym.model.policy import Policy
from speedgym.model.problem import Problem
from speedgym.model.simulate import simulate
from speedgym.rules.catalogue import RULES
from speedgym.workloads import family
from speedgym.workloads.named import scenario
from speedgym.workloads.scenarios import Scenario
from speedgym.workloads.seeds import validation_seeds

# The rules that a run is held against, by the names that `agents.make` takes.
_RIVALS = {"equi": "equi", "hesrpt": "hesrpt", "lcfs:0.5": "lcfs", "hesrpt-energy": "hesrpt-energy"}


class TrainingEpisodes:
    """The episodes of a run with completed settings.

    Attributes:
        scenario: None for the wide family, in which each episode has its own problem.
    """

    def __init__(self, settings: TrainSettings) -> None:
        assert settings.policy and settings.steps and settings.envs and settings.learning_rate
        self.settings = settings
        self.policy: str = settings.policy
        self.steps: int = settings.steps
        self.envs: int = settings.envs
        self.learning_rate: float = settings.learning_rate
        check_timing(settings.slot, settings.max_hold, None)
        if self.policy == "per-job" and settings.slot is not None:
            raise ValueError("the per-job policy cannot train with a slot; use --policy compact.")
        if self.policy == "compact" and settings.caution != 1:
            raise ValueError("caution is for the per-job policy; add --policy per-job.")
        self.scenario = _scenario(settings)

    def draw(self, rng: np.random.Generator) -> tuple[Jobs, Problem]:
        if self.scenario is None:
            return family.draw_wide(rng, self.settings.clairvoyant)
        return self.scenario.workload.draw(rng), self.scenario.problem

    def score(self, policy: Policy) -> float:
        """The mean cost on the validation episodes, which training lowers.

        What exceeds `best_paper_cost` counts `caution` times. In the wide family each cost is
        over EQUI's.
        """
        costs = np.array(self._costs(policy))
        if self.settings.caution != 1:
            costs += (self.settings.caution - 1) * np.maximum(costs - self._bars, 0)
        return statistics.fmean(costs / self._units)

    def best_paper_cost(self, jobs: Jobs, problem: Problem) -> float:
        """The cost of EQUI or, with sizes, of heSRPT if that is lower."""
        rules = ["equi", "hesrpt"] if self.settings.clairvoyant else ["equi"]
        return min(simulate(RULES[rule], jobs, problem).cost for rule in rules)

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
    def _units(self) -> list[float]:
        is_wide = self.scenario is None
        return self._costs(RULES["equi"]) if is_wide else [1.0] * len(self._validation)

    def _costs(self, policy: Policy) -> list[float]:
        timing = self.settings.slot, self.settings.max_hold, self.settings.clairvoyant
        return [simulate(policy, jobs, problem, *timing).cost for jobs, problem in self._validation]


def is_wide(source: object) -> bool:
    return isinstance(source, str) and source == family.NAME


def _scenario(settings: TrainSettings) -> Scenario | None:
    overrides = settings.alpha, settings.power_budget, settings.energy_weight
    if not is_wide(settings.scenario):
        chosen = scenario(settings.scenario, *overrides, **settings.trace_options)
        if not settings.clairvoyant:
            chosen.require_hidden_sizes()
        return chosen
    if settings.policy != "per-job":
        raise ValueError(f"scenario {family.NAME} trains only with --policy per-job.")
    if settings.trace_options or any(value is not None for value in overrides):
        raise ValueError(
            f"scenario {family.NAME} draws its own alpha, power_budget and energy_weight, and "
            "reads no log; leave those options out."
        )
    return None
