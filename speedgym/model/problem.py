"""What jobs are scheduled against: the speed curve, the power budget and the price of energy."""

from dataclasses import dataclass
from functools import cached_property

from speedgym.compiled.own_arrays import OwnArrays
from speedgym.model import checks
from speedgym.model.calendar import build_calendar
from speedgym.model.piecewise import Piecewise, as_piecewise
from speedgym.support.arrays import FloatArray


@dataclass(frozen=True)
class Problem(OwnArrays):
    """The cost is the jobs' weighted flow time plus `energy_weight` times the energy.

    Args:
        alpha: on power k a job runs at speed k ** (1 / alpha), unless it has its own alpha.
        power_budget: the most power that all jobs together may draw.
        energy_weight: the price of a unit of energy. At 0 only flow time counts.
    """

    alpha: float = 2.0
    power_budget: float | Piecewise = 2.0
    energy_weight: float | Piecewise = 1.0

    def __post_init__(self) -> None:
        vars(self).update(
            alpha=checks.number("alpha", self.alpha, checks.AT_LEAST_ONE),
            power_budget=_level("power_budget", self.power_budget, checks.POSITIVE),
            energy_weight=_level("energy_weight", self.energy_weight, checks.NON_NEGATIVE),
        )

    @cached_property
    def calendar(self) -> FloatArray:
        """The budget and price over time, as the compiled code reads them."""
        return build_calendar(as_piecewise(self.power_budget), as_piecewise(self.energy_weight))


def _level(name: str, value: float | Piecewise, allowed: checks.Range) -> float | Piecewise:
    if isinstance(value, Piecewise):
        checks.number_array(name, value.values, allowed)
        return value
    return checks.number(name, value, allowed)


def require_problem(problem: object) -> Problem:
    if not isinstance(problem, Problem):
        raise ValueError(
            f"problem is a {type(problem).__name__}; pass speedgym.Problem(alpha=..., "
            "power_budget=..., energy_weight=...) or a scenario's .problem."
        )
    return problem
