"""The rules by name. A line at the end is a name for `agents.make`, and a rival for hindsight."""

from collections.abc import Sequence

from speedgym.model.policy import SIZE_BLIND, CompiledPolicy, Rule
from speedgym.rules import classic, energy, paper, proportional

DEFAULT_BETA = 0.5
_NEEDS_HOLDS = "setf needs holds, which slots do not allow, so it overshoots."


class NamedRule(CompiledPolicy):
    """A rule at its default settings. `usage` is its name, with `:NUMBER` if it takes one."""

    def __init__(
        self, usage: str, rule: Rule, parameters: Sequence[float] = (), slot_caveat: str = ""
    ) -> None:
        super().__init__(usage.partition(":")[0], rule, parameters, rule not in SIZE_BLIND)
        self.usage, self.slot_caveat = usage, slot_caveat


RULES = {
    policy.name: policy
    for policy in (
        NamedRule("equi", paper.equi),
        NamedRule("hesrpt", paper.hesrpt, paper.HESRPT_MEMORY),
        NamedRule("lcfs:BETA", paper.fractional_lcfs_equi, [DEFAULT_BETA]),
        NamedRule("srpt", classic.srpt),
        NamedRule("fcfs", classic.fcfs),
        NamedRule("setf", classic.setf, slot_caveat=_NEEDS_HOLDS),
        NamedRule("hesrpt-energy", energy.hesrpt_energy),
        NamedRule("shadow-price", proportional.shadow_price),
        NamedRule("fair", proportional.fair),
    )
}
