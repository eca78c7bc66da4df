"""Agents: the analytic rules, learned policies, and users' own. `make` gives any of them."""

from speedgym.agents.analytic import EQUI, FractionalLCFSEQUI, HeSRPT
from speedgym.agents.base import CLUSTER_NAMES, NAMES, Agent
from speedgym.agents.env_agent import from_batch
from speedgym.agents.registry import CLUSTER_AGENTS, PAPER_AGENTS, make
from speedgym.agents.run_folder import Group
from speedgym.agents.sb3_model import from_sb3

__all__ = [
    "CLUSTER_AGENTS",
    "CLUSTER_NAMES",
    "EQUI",
    "NAMES",
    "PAPER_AGENTS",
    "Agent",
    "FractionalLCFSEQUI",
    "Group",
    "HeSRPT",
    "from_batch",
    "from_sb3",
    "make",
]
