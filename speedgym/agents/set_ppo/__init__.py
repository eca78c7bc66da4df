"""The parts that let Stable-Baselines3's PPO learn each job's share. They need the train extra."""

from speedgym.agents.set_ppo.bid_policy import BidPolicy
from speedgym.agents.set_ppo.buffer import PackedRolloutBuffer
from speedgym.agents.set_ppo.policy import SetPolicy
from speedgym.agents.set_ppo.twins import TwinBaseline, Twins
from speedgym.agents.set_ppo.wrappers import Bidding, DrainShaping

__all__ = [
    "BidPolicy",
    "Bidding",
    "DrainShaping",
    "PackedRolloutBuffer",
    "SetPolicy",
    "TwinBaseline",
    "Twins",
]
