"""Agents: the analytic rules, learned policies, and users' own. `make` gives any of them."""

from speedgym.agents.analytic import EQUI, FractionalLCFSEQUI, HeSRPT
from speedgym.agents.base import Agent
from speedgym.agents.batch_function import from_batch
from speedgym.agents.group import Group
from speedgym.agents.names import CLUSTER_NAMES, NAMES
from speedgym.agents.registry import CLUSTER_AGENTS, PAPER_AGENTS, make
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
