"""The Gymnasium environments."""

from typing import Any, ClassVar

import numpy as np

from speedgym.envs.batch import NAN_ACTION, Batch, nan_error
from speedgym.envs.cluster import ClusterBatch
from speedgym.envs.compact import CompactBatch
from speedgym.envs.shares import SharesBatch
from speedgym.envs.sub_env import NoEpisodeError, SubEnv
from speedgym.model import state
from speedgym.model.allocation import POWERS
from speedgym.model.episode import Outcome, read_outcome
from speedgym.rendering.viewer import Viewer
from speedgym.support.arrays import FloatArray, OwnArrays


class BatchOfOne(SubEnv, OwnArrays):
    """A batch of one episode, behind Gymnasium's interface."""

    _batch_type: ClassVar[type[Batch]]

    def __init__(
        self, scenario: Any = "bursty", *, render_mode: str | None = None, **settings: Any
    ) -> None:
        viewer = Viewer(render_mode)
        batch = self._batch_type.make(1, scenario=scenario, **settings)
        super().__init__(batch, 0, viewer)
        self._action_shape = self._batch.action_space.shape
        self._reward = np.zeros(1)

    @property
    def clock(self) -> state.Clock:
        return self._batch.clocks[0]

    def latest_power(self) -> FloatArray:
        """What the latest step gave each job."""
        return self._batch.allocations[0, POWERS, : self.clock["last_running"]].copy()

    def outcome(self) -> Outcome:
        """As `simulate` gives it, once the episode has ended."""
        return read_outcome(self._batch.tables[0], self._batch.clocks)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        batch = self._batch
        if batch.status.item() != state.RUNNING:
            raise NoEpisodeError("no episode is under way; call reset before step.")
        actions = batch.read_actions(action, self._action_shape)[None]
        output = batch.new_output()
        stopped = batch.step(actions, output, self._reward, 0, 1)
        if stopped == NAN_ACTION:
            raise nan_error()
        reward = self._reward.item()
        if stopped and batch.status[0] != state.FINISHED:
            reward += batch.force_end(0, output)
        if self.render_mode == "human":
            self.render()
        terminated = stopped > 0
        return batch.only_observation(output), reward, terminated, False, batch.info(0, terminated)


class SpeedScalingEnv(BatchOfOne):
    """`SpeedScaling-v0`: jobs arrive over time and share a budget of power.

    On power k a job runs at speed k ** (1 / alpha). The cost is the jobs' weighted flow time plus
    the priced energy. An action holds until the next event: an arrival, a completion, a change of
    budget or price, or the end of `max_hold`. Each step is computed exactly, simultaneous events
    make one step, and time with an empty queue is skipped.

    ## Observation

    A `Dict` of one-dimensional float32 boxes, every entry finite. Jobs are oldest first (of equal
    arrivals, the earlier in the input), and zero-padded to `max_jobs`.

    | key | holds |
    |---|---|
    | `active` | 1 for a job, 0 for an empty place |
    | `remaining` | work left; absent with `clairvoyant=False` |
    | `attained` | work done |
    | `age` | time since arrival |
    | `alpha`, `weight` | the job's exponent, and what a unit of its flow time costs |
    | `system` | the queue's full length, budget, energy weight, next budget, next energy weight, time to that change (0 if none is due), arrival rate (the last 16 arrivals over the time since the oldest of them, or 0) |

    `speedgym.Queue.from_observation` gives it all by name.

    ## Action

    `Box(0, 1, (max_jobs,))`: each job's share of the budget. Entries are clipped to [0, 1], and
    those of empty places ignored. If the rest sum to more than 1 they are scaled down; if to less,
    the remainder is not spent. NaN or a wrong shape raises `ValueError` and changes nothing.

    ## Reward

    Minus the step's cost, so that an episode's return is minus its cost.

    ## End

    `terminated` once every job is done. The env never truncates by itself. If no event is due and
    the shares sum to less than 1e-9, or after `max_steps`, EQUI finishes the remaining and future
    jobs at double the cost.

    | info | when | holds |
    |---|---|---|
    | `overflowed` | always | whether jobs have had to wait beyond `max_jobs`, unseen but charged |
    | `forced` | always | whether EQUI had to finish the episode |
    | `cost`, `flow_time`, `energy` | at the end, or always with `running_totals` | totals; the last two unweighted and unpriced |

    ## Arguments

    | name | default | meaning |
    |---|---|---|
    | `scenario` | `"bursty"` | a name, a `Scenario`, or a job log's path |
    | `alpha`, `power_budget`, `energy_weight` | the scenario's | `alpha` overrides the jobs' own too; the others may be a `Piecewise` |
    | `max_jobs` | 128 | places in the observation and the action |
    | `clairvoyant` | True | whether sizes are shown |
    | `slot` | None | one decision at each multiple of this. A job runs from the first multiple at or after its arrival, stops drawing power when done, and leaves at the slot's end. Budget and price are those at the slot's start |
    | `max_hold` | None | the longest that an action holds |
    | `max_steps` | None | by default 10,000 steps and 10 for each job that has arrived, and more for as long as work gets done at a fiftieth of the slowest rule's speed |
    | `running_totals` | False | whether every info has the totals so far, for recorders that need the same keys in each |
    | `render_mode` | None | `rgb_array`, `ansi` or `human` |

    `reset(options={"jobs": jobs})` plays the given `Jobs` in place of a sample.
    """  # noqa: E501

    _batch_type = SharesBatch


class SpeedScalingCompactEnv(BatchOfOne):
    """`SpeedScalingCompact-v0`: the same dynamics, in a shape that stock learners can handle.

    Its arguments, steps, end and `info` are those of `SpeedScalingEnv`.

    ## Observation

    Twelve numbers in [-1, 1], free of units. `a : b` is (a - b) / (a + b). A job's time is its
    remaining work (attained work, without sizes) over its speed on the whole budget.

    | entry | holds |
    |---|---|
    | 0 | log2(n) : 4, for n queued jobs |
    | 1 | mean alpha - 1 : 0.5 |
    | 2 | the range of 1 / alpha |
    | 3 | the price of the whole budget : the queue's weight |
    | 4 | arrival rate × mean time : 2 |
    | 5 | arrival rate × the newest job's age : 2 |
    | 6 | n × shortest time : mean time |
    | 7 | longest time : 4 × mean time |
    | 8 | greatest weight : mean weight |
    | 9, 10 | next budget : budget, and next energy weight : energy weight |
    | 11 | time to that change : n × mean time, or 1 if none is due |

    ## Action

    Four numbers, clipped to [-1, 1]. All zeros is EQUI.

    | entry | sets |
    |---|---|
    | 0 | the tilt towards jobs with little work for their weight; 0.5 is `hesrpt-energy`'s |
    | 1 | total power: 8 ** entry × n / energy weight, within the budget |
    | 2 | how even the tilt is: as if 2 ** (1 + 3 × entry) larger jobs were queued too |
    | 3 | the tilt towards jobs with a low alpha |

    ## Reward

    An episode's return is `hesrpt-energy`'s cost on the same jobs minus the policy's, in units of
    EQUI's typical cost a job. So it ranks policies as the cost does. Each step pays the growth of
    that difference, counting the optimal cost of draining each queue as already spent. With
    `clairvoyant=False` that would leak sizes, so the reward is minus the step's cost.
    """

    _batch_type = CompactBatch


class SpeedScalingClusterEnv(BatchOfOne):
    """`SpeedScalingCluster-v0`: a real machine, with curves, whole processors and restarts.

    Its events, reward and `info` are those of `SpeedScalingEnv`. A job runs at one point of its
    `Curve`, or is off.

    ## Action

    `Box(0, 1, (max_jobs,))`, clipped and scaled as in `SpeedScaling-v0`. A job is offered its share
    of the budget. Oldest first, each takes its fastest point whose power is within the offer, to a
    part in a million, and whose processors are still free; else it is off. It draws only that
    point's power. `RoundToCurves` makes good use of shares that were not made for curves.

    A job's first start is free. After that, whenever it takes a number of processors, above 0,
    that differs from what it held in the step before, it restarts: for `restart` it holds them and
    draws the point's power, and does no work. Another change begins the restart anew. A change of
    power alone is free, and the end of a restart is no event.

    ## Observation

    The keys of `SpeedScaling-v0`, and these. All are float32, finite, and padded with zeros.

    | key | shape | holds |
    |---|---|---|
    | `curve_processors`, `curve_power`, `curve_speed` | (`max_jobs`, `max_points`) | each job's points, by power |
    | `processors`, `power`, `restarting` | (`max_jobs`,) | what it held and drew in the last step, and what is left of its restart |
    | `width`, `estimate` | (`max_jobs`,) | the processors that its user asked for, and the run time stated, or 0. Shown without sizes too |
    | `price_forecast`, `budget_forecast` | (24,) | from now on, `forecast_step` apart. The first price is true, and so is every budget |
    | `total_processors`, `restart`, `forecast_step` | (1,) | the problem's; 0 processors is no limit |

    Where the problem has a `forecast`, all later prices come from it, and so do the next energy
    weight and the time to the next change in `system`. `alpha` is only what the paper's rules
    assume. `speedgym.Queue.from_observation` gives it all by name.

    ## End

    `terminated` once every job is done. If no job runs and no event is due, or after `max_steps`,
    a rule finishes the remaining and future jobs at double the cost: oldest first, each takes its
    fastest point that still fits. Should the budget change so fast that this never gets work
    done, it goes on without restarts and slots.

    ## Arguments

    Those of `SpeedScalingEnv`, and:

    | name | default | meaning |
    |---|---|---|
    | `scenario` | `"elastic"` | a name, a `Scenario` with curves, or the path of a log, whose jobs are then rigid |
    | `processors`, `restart` | the scenario's | a budget that equals the processors follows them |
    | `max_points` | the most that the scenario can draw | at most 64 |
    | `max_steps` | None | as there, with the slowest of the jobs' first points as the slowest speed |

    `reset(seed=s)` plays `scenario.sample(s)` under `scenario.sample_problem(s)`.
    """  # noqa: E501

    _batch_type = ClusterBatch

    def __init__(
        self, scenario: Any = "elastic", *, render_mode: str | None = None, **settings: Any
    ) -> None:
        super().__init__(scenario, render_mode=render_mode, **settings)
