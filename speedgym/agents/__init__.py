"""Agents: the analytic rules, learned policies, and users' own. `make` gives any of them."""

from speedgym.agents.analytic import EQUI, FractionalLCFSEQUI, HeSRPT
from speedgym.agents.base import Agent
from speedgym.agents.registry import NAMES, PAPER_AGENTS, make

__all__ = ["EQUI", "NAMES", "PAPER_AGENTS", "Agent", "FractionalLCFSEQUI", "HeSRPT", "make"]
