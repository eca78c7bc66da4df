"""The Gymnasium environments, their native vector envs, and rendering.

`speedgym.envs.sb3.SB3VecEnv` adapts a native vector env to Stable-Baselines3.
"""

from speedgym.envs.single import SpeedScalingClusterEnv, SpeedScalingCompactEnv, SpeedScalingEnv
from speedgym.envs.task_wrappers import RankedJobs, RelativeReward
from speedgym.envs.tasks import RigidPickEnv, TaskEnv
from speedgym.envs.vector import (
    SpeedScalingClusterVectorEnv,
    SpeedScalingCompactVectorEnv,
    SpeedScalingVectorEnv,
)
from speedgym.envs.wrappers import RoundToCurves, VectorRoundToCurves

__all__ = [
    "RankedJobs",
    "RelativeReward",
    "RigidPickEnv",
    "RoundToCurves",
    "SpeedScalingClusterEnv",
    "SpeedScalingClusterVectorEnv",
    "SpeedScalingCompactEnv",
    "SpeedScalingCompactVectorEnv",
    "SpeedScalingEnv",
    "SpeedScalingVectorEnv",
    "TaskEnv",
    "VectorRoundToCurves",
]
