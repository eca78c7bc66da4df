"""Training with Stable-Baselines3's PPO. Only `train` itself needs the train extra."""

from speedgym.agents.training.loop import train
from speedgym.agents.training.settings import TrainSettings

__all__ = ["TrainSettings", "train"]
