"""`make`: from what a user names to an agent."""

import os
from typing import Any

from speedgym.agents.analytic import EQUI, FractionalLCFSEQUI, HeSRPT, RuleAgent, parse_beta
from speedgym.agents.base import Agent, FunctionAgent
from speedgym.agents.user_code import load_policy
from speedgym.model import checks
from speedgym.rules.catalogue import RULES

PAPER_AGENTS = ("equi", "hesrpt", "lcfs:0.5")
NAMES = ("equi", "hesrpt", "lcfs:BETA", "srpt", "fcfs", "setf", "hesrpt-energy", "tuned", "ppo")
_CLASSES = {"equi": EQUI, "hesrpt": HeSRPT, "lcfs": FractionalLCFSEQUI}


def make(name: Any, scenario: Any = None, clairvoyant: bool = True) -> Agent:
    """The agent that `name` stands for."""
    if isinstance(name, Agent):
        return name
    if callable(name):
        return FunctionAgent(name)
    name = os.fspath(name)
    if name in RULES:
        return _CLASSES[name]() if name in _CLASSES else RuleAgent(name)
    if name.startswith("lcfs:"):
        agent = FractionalLCFSEQUI(parse_beta(name.removeprefix("lcfs:")))
        agent.name = name
        return agent
    if ":" in name:
        return FunctionAgent(load_policy(name), name)
    raise checks.unknown_name("agent", name, NAMES)
