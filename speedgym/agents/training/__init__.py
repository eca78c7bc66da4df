"""Training with Stable-Baselines3's PPO. Only `train` itself needs the train extra."""

from speedgym.agents.training.loop import train
from speedgym.agents.training.settings import TrainSettings
from speedgym.support.old_paths import keep_old_paths

__all__ = ["TrainSettings", "train"]

keep_old_paths(__name__)
