"""The analytic rules as agents."""

from fractions import Fraction

from speedgym.agents.base import CompiledAgent
from speedgym.model.machines import IDEAL, REAL
from speedgym.rules.catalogue import CURVE_RULES, DEFAULT_BETA, ROUNDED, RULES, CurvePolicy
from speedgym.support import checks
from speedgym.support.arrays import FloatArray

_ANY_NUMBER = checks.Range(-checks.LARGEST, "in (0, 1]")


class RuleAgent(CompiledAgent):
    """The rule of this name in `speedgym.rules.catalogue`, at its default settings."""

    def __init__(self, name: str) -> None:
        rule = RULES[name]
        super().__init__(name, rule.rule, rule.parameters, rule.needs_sizes)
        self.needs_holds = name == "setf"
        self.machines = (IDEAL, REAL) if name in (*ROUNDED, *CURVE_RULES) else (IDEAL,)
        self._on_curves = CURVE_RULES.get(name)

    def bind_to_curves(self, clairvoyant: bool) -> tuple[int, FloatArray]:
        if self._on_curves is None:
            return super().bind_to_curves(clairvoyant)
        return self._on_curves.bind_to_curves(clairvoyant)


class CurveAgent(CurvePolicy, CompiledAgent):
    """A rule that only real machines have."""

    machines = (REAL,)

    @classmethod
    def named(cls, name: str) -> "CurveAgent":
        """That of `speedgym.rules.catalogue`, at its default settings."""
        rule = CURVE_RULES[name]
        agent = cls(name, rule.curve_rule, rule.parameters)
        agent.needs_estimates = name == "easy"
        return agent


def tiresias(time: float, name: str | None = None) -> CurveAgent:
    """With a first queue that ends after this much processor time."""
    agent = CurveAgent.named("tiresias")
    agent.parameters[0] = checks.number("tiresias's time", time, checks.POSITIVE)
    agent.name = name or f"tiresias:{time:.10g}"
    return agent


class EQUI(RuleAgent):
    """Spends min(n / energy_weight, budget) on n jobs, in equal shares."""

    def __init__(self) -> None:
        super().__init__("equi")


class HeSRPT(RuleAgent):
    """Spends what EQUI does, and more of it on the jobs with less work left."""

    def __init__(self) -> None:
        super().__init__("hesrpt")


class FractionalLCFSEQUI(RuleAgent):
    """Spends what EQUI does, equally on the newest ceil(beta * n) of n jobs."""

    def __init__(self, beta: float = DEFAULT_BETA) -> None:
        super().__init__("lcfs")
        if not 0 < checks.number("beta", beta, _ANY_NUMBER) <= 1:
            raise ValueError(f"beta is {float(beta):g}; beta must be in (0, 1].")
        self.parameters[0] = beta
        self.name = f"lcfs:{float(beta):g}"

    @property
    def beta(self) -> float:
        return float(self.parameters[0])


def parse_beta(text: str) -> float:
    """The BETA of `lcfs:BETA`: a decimal or a fraction."""
    try:
        return float(Fraction(text)) if "/" in text else float(text)
    except (ValueError, ZeroDivisionError, OverflowError):
        raise ValueError(
            f"beta is {text!r}; write a number in (0, 1], as in lcfs:0.5 or lcfs:1/6."
        ) from None
