"""What jobs are scheduled against: the speed curve, the power budget and the price of energy."""

from dataclasses import dataclass
from functools import cached_property

from speedgym.model.array_checks import number_array
from speedgym.model.calendar import build_calendar, shortest_piece
from speedgym.model.piecewise import Piecewise, as_piecewise
from speedgym.support import checks
from speedgym.support.arrays import FloatArray, OwnArrays

_LEVELS = "alpha", "power_budget", "energy_weight"
_MACHINE = "processors", "restart", "forecast", "forecast_step"


@dataclass(frozen=True)
class Problem(OwnArrays):
    """The cost is the jobs' weighted flow time plus `energy_weight` times the energy.

    Args:
        alpha: on power k a job runs at speed k ** (1 / alpha), unless it has its own alpha.
        power_budget: the most power that all jobs together may draw.
        energy_weight: the price of a unit of energy. At 0 only flow time counts.

    Only for jobs with curves:
        processors: how many the machine has. None is no limit.
        restart: for how long a job does no work after its number of processors has changed.
        forecast: what agents are told of later prices. Without it, they are told the truth.
        forecast_step: the time between two values of a queue's forecasts. By default it is the
            shortest between two changes of the price, or else of the budget, or else 0.
    """

    alpha: float = 2.0
    power_budget: float | Piecewise = 2.0
    energy_weight: float | Piecewise = 1.0
    processors: int | None = None
    restart: float = 0.0
    forecast: Piecewise | None = None
    forecast_step: float | None = None

    def __post_init__(self) -> None:
        vars(self).update(
            alpha=checks.number("alpha", self.alpha, checks.AT_LEAST_ONE),
            power_budget=_level("power_budget", self.power_budget, checks.POSITIVE),
            energy_weight=_level("energy_weight", self.energy_weight, checks.NON_NEGATIVE),
            restart=checks.number("restart", self.restart, checks.NON_NEGATIVE),
            forecast_step=checks.optional_number(
                "forecast_step", self.forecast_step, checks.POSITIVE
            ),
        )
        if self.processors is not None:
            vars(self)["processors"] = checks.whole_number("processors", self.processors, 1, 2**53)
        if self.forecast is not None:
            _check_forecast(self.forecast, as_piecewise(self.energy_weight))

    def __repr__(self) -> str:
        shown = _LEVELS + tuple(name for name in _MACHINE if getattr(self, name))
        return f"Problem({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"

    @cached_property
    def calendar(self) -> FloatArray:
        """The budget and price over time, as the compiled code reads them."""
        levels = as_piecewise(self.power_budget), as_piecewise(self.energy_weight)
        return build_calendar(*levels, self.forecast)

    @cached_property
    def machine_setting(self) -> str | None:
        """The name of a setting that it has, and that only a real machine can have."""
        return next((name for name in _MACHINE if getattr(self, name)), None)

    @cached_property
    def forecast_interval(self) -> float:
        """`forecast_step`, or its default."""
        price, budget = as_piecewise(self.energy_weight), as_piecewise(self.power_budget)
        return self.forecast_step or shortest_piece(price) or shortest_piece(budget)


def _check_forecast(forecast: object, price: Piecewise) -> None:
    """A series that has no period is taken to cover one more of its steps, and a constant all."""
    if not isinstance(forecast, Piecewise):
        raise ValueError(f"forecast is {forecast!r:.40}; pass a speedgym.Piecewise of prices.")
    _level("forecast", forecast, checks.NON_NEGATIVE)
    if forecast.period is not None or len(forecast.times) == 1 or not shortest_piece(price):
        return
    ends = 2 * forecast.times[-1] - forecast.times[-2]
    if price.period is not None or ends <= price.times[-1]:
        until = "for ever" if price.period else f"until time {price.times[-1]:g}"
        raise ValueError(
            f"forecast ends at time {ends:g}, and energy_weight goes on changing {until}; "
            "extend the forecast, or give it a period."
        )


def _level(name: str, value: float | Piecewise, allowed: checks.Range) -> float | Piecewise:
    if isinstance(value, Piecewise):
        if allowed.least == 0 and (lowest := value.values.min()) < 0:
            raise ValueError(
                f"{name} is {lowest:g} at time {value.times[value.values.argmin()]:.10g}; {name} "
                "must be at least 0, or wasting energy would pay. Pass prices.at_least(0); "
                "speedgym what-if bills negative prices as they are."
            )
        number_array(name, value.values, allowed)
        return value
    return checks.number(name, value, allowed)


def require_problem(problem: object) -> Problem:
    if not isinstance(problem, Problem):
        raise ValueError(
            f"problem is a {type(problem).__name__}; pass speedgym.Problem(alpha=..., "
            "power_budget=..., energy_weight=...) or a scenario's .problem."
        )
    return problem
