"""The tasks' envs: a scenario behind the view by rank, with the relative reward."""

import numpy as np

from speedgym.envs.pick import PickBatch
from speedgym.envs.single import BatchOfOne
from speedgym.envs.sub_env import SubEnv
from speedgym.envs.task_batch import TaskBatch
from speedgym.envs.vector import NativeVectorEnv
from speedgym.support.arrays import BoolArray


class TaskEnv(BatchOfOne):
    """`speedgym/Parallel-v0` and its like: a scenario, seen by rank, with the relative reward.

    Its steps, end and `info` are those of `SpeedScalingEnv`, or on a real machine of
    `SpeedScalingClusterEnv`. Jobs are ranked by remaining work over weight (attained work, without
    sizes). Six *ranks* are evenly spaced from the smallest job to the largest. A job's *breadth*,
    from 0 to 1, is 1 / alpha; on a real machine, log(processors asked for) / log(all processors).

    ## Observation

    `Box(-3, 3, (24,))`, free of units, and all zeros for an empty queue. Entries 0 to 15 are
    logarithms to base 16, clipped. The rate is the recent arrival rate.

    | entry | holds |
    |---|---|
    | 0 to 5 | the work over weight of the job at each rank, over the mean |
    | 6 | the number of queued jobs, over 8 |
    | 7 | rate × mean work, over the middle job's speed on the whole machine |
    | 8 | the smallest job's weight, over the mean |
    | 9 | 1 + rate × the newest job's age |
    | 10 | 1 + the price of the whole budget, over the queue's weight |
    | 11, 12 | the next budget and the next energy weight, over the present ones |
    | 13 | 1 + rate × the time to that change |
    | 14, 15 | on a real machine: the forecast's mean price over the present one; 1 + rate × a restart's length |
    | 16 to 21 | the breadth of the job at each rank |
    | 22, 23 | on a real machine: the part of the budget that is drawn, and of the jobs that run |

    ## Action

    `Box(-1, 1, (11,))`, clipped. Zeros are EQUI, and no action stalls an episode. NaN or a wrong
    shape raises `ValueError` and changes nothing.

    | entry | sets |
    |---|---|
    | 0 to 5 | the log-share of the job at each rank, times 2 on the ideal machine. The jobs between are interpolated |
    | 6 to 8 | what is added to that at a breadth of 0, 1/2 and 1 |
    | 9 | where energy has a price, the total power: 16 ** entry × jobs / energy weight, within the budget |
    | 10 | on a real machine, the reluctance to restart. A job keeps its point while its share is within a factor of 8 ** ((entry + the largest magnitude among entries 0 to 8) / 2) of what it draws |

    On a real machine the shares are then rounded, as by `RoundToCurves`.

    ## Reward

    What the step gained over EQUI, on the episode's own arrivals: the fall in the cost so far plus
    what EQUI would pay from here on. Playing EQUI earns 0 at every step, and the return is EQUI's
    cost less the agent's. `docs/tasks.md` says how far it looks ahead, and why that is fair.

    ## Arguments

    Those of `SpeedScalingEnv`, without `max_jobs`: no job is ever hidden. `scenario` may be any of
    either machine, or a job log's path, whose jobs are rigid in the tasks of real machines.
    `reward="cost"` gives minus the step's cost instead, and is faster.
    """  # noqa: E501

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
    """`speedgym/RigidPick-v0`: which waiting job starts next, or none. No job is ever stopped.

    Its arguments are those of `TaskEnv`, for rigid jobs under a constant budget. Its reward is
    relative to first come, first served. The *window* is the 16 oldest waiting jobs. Time passes
    only while none of them fits, or when the agent starts none.

    ## Observation

    `Box(-3, 3, (53,))`. Entries 0 to 35 are logarithms to base 16, clipped, and 0 for an empty
    place. A job's time is what it has yet to run; without sizes, by its request.

    | entry | holds |
    |---|---|
    | 0 to 15 | the power of each job of the window, over the budget |
    | 16 to 31 | its time, over the mean of all queued jobs |
    | 32 | the number of waiting jobs, over 8 |
    | 33 | 1 + arrival rate × that mean time |
    | 34 | the part of the budget that is free |
    | 35 | the least time of a running job, over the mean |
    | 36 to 52 | the action mask |

    ## Action

    `Discrete(17)`: start the job at this place of the window, or with 16 start none until the next
    event. `action_masks()` and `info["action_mask"]` say which fit now. A masked action counts as
    16. Where that would stall, since nothing runs and no job is to come, the oldest job starts.
    """

    _batch_type = PickBatch


class RigidPickVectorEnv(NativeVectorEnv):
    """Many `RigidPickEnv`s."""

    _batch_type, _env_type = PickBatch, _MaskedEnv

    def action_masks(self) -> BoolArray:
        return np.array(self.call("action_masks"))
