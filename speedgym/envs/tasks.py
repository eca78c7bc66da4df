"""The tasks' envs: a scenario behind the view by rank, with the relative reward."""

import numpy as np

from speedgym.envs.pick import PickBatch
from speedgym.envs.sub_env import SubEnv
from speedgym.support.arrays import BoolArray
from speedgym.envs.single import BatchOfOne
from speedgym.envs.task_batch import TaskBatch
from speedgym.envs.vector import NativeVectorEnv


class TaskEnv(BatchOfOne):
    _batch_type = TaskBatch


class TaskVectorEnv(NativeVectorEnv):
    """Many `TaskEnv`s: `gym.make_vec("speedgym/Parallel-v0", num_envs=...)`."""

    _batch_type = TaskBatch


class _MaskedEnv(SubEnv):
    _batch: PickBatch

    def action_masks(self) -> BoolArray:
        """Which actions start a job now; and the last, which starts none."""
        return np.array(self._batch.masks[self._index], np.bool_)


class RigidPickEnv(_MaskedEnv, BatchOfOne):
    _batch_type = PickBatch


class RigidPickVectorEnv(NativeVectorEnv):
    """Many `RigidPickEnv`s."""

    _batch_type, _env_type = PickBatch, _MaskedEnv

    def action_masks(self) -> BoolArray:
        return np.array(self.call("action_masks"))
