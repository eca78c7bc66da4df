"""The rules by name, each at its default settings."""

from speedgym.model.policy import CompiledPolicy
from speedgym.rules import classic, energy, paper

DEFAULT_BETA = 0.5

RULES = {
    policy.name: policy
    for policy in (
        CompiledPolicy("equi", paper.equi),
        CompiledPolicy("hesrpt", paper.hesrpt, paper.HESRPT_MEMORY, needs_sizes=True),
        CompiledPolicy("lcfs", paper.fractional_lcfs_equi, [DEFAULT_BETA]),
        CompiledPolicy("srpt", classic.srpt, needs_sizes=True),
        CompiledPolicy("fcfs", classic.fcfs),
        CompiledPolicy("setf", classic.setf),
        CompiledPolicy("hesrpt-energy", energy.hesrpt_energy, needs_sizes=True),
    )
}
