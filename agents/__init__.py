"""The zoo of a checkout: agents to copy and change. It is not installed; `speedgym.agents` is."""

from speedgym.agents import EQUI, FractionalLCFSEQUI, HeSRPT, make

__all__ = ["EQUI", "FractionalLCFSEQUI", "HeSRPT", "make"]
