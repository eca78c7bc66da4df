"""The rules by name. A line at the end is a name for `agents.make`, and a rival for hindsight."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from speedgym.model.policy import (
    SIZE_BLIND,
    CompiledPolicy,
    CurveRule,
    Rule,
    curve_rule_address,
    no_rule,
)
from speedgym.model.queue import needs_sizes
from speedgym.rules import classic, optimal, paper
from speedgym.rules.machines import elastic, in_order, market, requested
from speedgym.support.arrays import FloatArray

DEFAULT_BETA = 0.5
# The processor time that ends Tiresias's first queue, as in Pollux's simulator (OSDI 2021).
TIRESIAS_HOURS = 16.0


class NamedRule(CompiledPolicy):
    """A rule at its default settings. `usage` is its name, with `:NUMBER` if it takes one."""

    def __init__(self, usage: str, rule: Rule, parameters: Sequence[float] = ()) -> None:
        super().__init__(usage.partition(":")[0], rule, parameters, rule not in SIZE_BLIND)
        self.usage = usage


class CurvePolicy(CompiledPolicy):
    """A rule for real machines. Its first parameter is set to whether it sees sizes."""

    def __init__(self, usage: str, rule: CurveRule, parameters: ArrayLike = ()) -> None:
        super().__init__(usage.partition(":")[0], no_rule, parameters, rule not in SIZE_BLIND)
        self.usage, self.curve_rule = usage, rule

    def bind(self, clairvoyant: bool) -> tuple[int, FloatArray]:
        raise ValueError(f"{self.name} is a rule for real machines; give it jobs with curves.")

    def bind_to_curves(self, clairvoyant: bool) -> tuple[int, FloatArray]:
        if self.needs_sizes and not clairvoyant:
            raise needs_sizes(self.name)
        return curve_rule_address(self.curve_rule), np.append(clairvoyant, self.parameters)


RULES = {
    policy.name: policy
    for policy in (
        NamedRule("equi", paper.equi),
        NamedRule("hesrpt", paper.hesrpt, paper.HESRPT_MEMORY),
        NamedRule("lcfs:BETA", paper.fractional_lcfs_equi, [DEFAULT_BETA]),
        NamedRule("srpt", classic.srpt),
        NamedRule("fcfs", classic.fcfs),
        NamedRule("setf", classic.setf),
        NamedRule("hesrpt-energy", optimal.hesrpt_energy),
        NamedRule("shadow-price", classic.shadow_price),
        NamedRule("fair", classic.fair),
    )
}
# Those of RULES that also play real machines, through the rounding.
ROUNDED = "equi", "hesrpt", "lcfs"
CURVE_RULES = {
    policy.name: policy
    for policy in (
        CurvePolicy("easy", requested.easy),
        CurvePolicy("tiresias:TIME", requested.tiresias, [TIRESIAS_HOURS]),
        CurvePolicy("optimus", elastic.optimus),
        CurvePolicy("pollux", elastic.pollux),
        CurvePolicy("shadow-price", elastic.shadow_price),
        CurvePolicy("wait-for-cheap", market.wait_for_cheap),
        CurvePolicy("fcfs", in_order.fcfs),
        CurvePolicy("sjf", in_order.sjf),
    )
}
OLDEST_FIRST = CurvePolicy("oldest-first", requested.oldest_first)
