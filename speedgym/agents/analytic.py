"""The analytic rules as agents."""

from fractions import Fraction

from speedgym.agents.base import CompiledAgent
from speedgym.model import checks
from speedgym.rules.catalogue import DEFAULT_BETA, RULES

_ANY_NUMBER = checks.Range(-checks.LARGEST, "in (0, 1]")


class RuleAgent(CompiledAgent):
    """The rule of this name in `speedgym.rules.catalogue`, at its default settings."""

    def __init__(self, name: str) -> None:
        rule = RULES[name]
        super().__init__(name, rule.rule, rule.parameters, rule.needs_sizes)
        self.slot_caveat = rule.slot_caveat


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
