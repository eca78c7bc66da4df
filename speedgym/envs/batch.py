"""The episodes behind one env or many. A subclass says what is observed and what an action is."""

import contextlib
import math
import warnings
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from speedgym.compiled.decorators import inline_kernel, kernel
from speedgym.envs.settings import Settings, read_settings
from speedgym.model import state
from speedgym.model.allocation import POWERS
from speedgym.model.episode import WORK_PER_CALL, job_arrays, play, start_at
from speedgym.model.jobs import Jobs
from speedgym.model.machines import IDEAL, Machine, machine_of
from speedgym.model.points import MachineState
from speedgym.model.problem import Problem
from speedgym.rendering.snapshot import Snapshot, after_step
from speedgym.rules.catalogue import RULES
from speedgym.support.arrays import BoolArray, FloatArray, OwnArrays
from speedgym.workloads.named import CLUSTER_SCENARIOS

FORCED_PENALTY = 2.0
TOTALS = ("cost", "flow_time", "energy")
GROUP = 8  # episodes that are stepped together, while their data is in the nearest cache
MOST_BYTES = 16 * 2**30

# What a step's kernel returns in place of the number of episodes that stopped.
NAN_ACTION = -1
# A status beside those of `state`: a vector env has cut the episode short.
TRUNCATED = -1

_ACTION_TYPES = np.dtype(np.float32), np.dtype(np.float64)


class Batch(OwnArrays):
    """`size` episodes, side by side in arrays that one compiled call steps.

    Observations are written into an `output`, made fresh for each step by `new_output`, and
    `observations` wraps it in the shape of the space.

    Attributes:
        status: for each episode, one of `state`'s RUNNING, FINISHED, STALLED and OUT_OF_STEPS,
            or TRUNCATED. `step` passes over those that are not running.
        problems: each episode's; by default `problem`, the scenario's.
        calendars: one for all episodes, until one has a problem of its own; then one for each.
        allocations: for each episode, its latest powers and speeds, unless `keep_totals_only`.
    """

    env_id: str
    observation_space: gym.Space[Any]
    action_space: gym.spaces.Box
    machine: Machine = IDEAL
    zero_rule = "equi"  # what a relative reward is relative to
    _open_places = 0
    # For the warning: who finishes an episode that is forced, what a stall is, and the way out.
    forced_end = "EQUI finished it", "its shares summed to next to nothing"
    forced_advice = (
        "A Gaussian policy starts near 0, which in SpeedScaling-v0 is no power: train on "
        "SpeedScalingCompact-v0, or wrap the env in RescaleAction(env, -1, 1)."
    )

    def __init__(self, settings: Settings, size: int) -> None:
        self.settings = settings
        self.size = size
        self.check_jobs(settings.example_jobs, settings.scenario.problem)
        self._refuse_too_large(len(settings.example_jobs))
        self.problem = settings.scenario.problem
        self.problems = [self.problem] * size
        self.calendars = self.problem.calendar[None].copy()
        self.tables = np.zeros((size, self.machine.table_rows, len(settings.example_jobs)))
        self.clocks = state.new_clocks(
            size, settings.options, settings.max_steps, settings.max_jobs
        )
        self.status = np.full(size, state.FINISHED, np.int8)
        self.forced: BoolArray = np.zeros(size, np.bool_)
        # Rows a power of two apart would compete for the same few lines of the cache.
        self.allocations = np.zeros((size, self.machine.allocation_rows, settings.max_jobs + 24))
        self._has_warned = False

    @classmethod
    def make(cls, size: int, **arguments: Any) -> "Batch":
        """From the arguments of an env."""
        return cls(cls.read(**arguments), size)

    @classmethod
    def read(cls, scenario: Any = "bursty", **settings: Any) -> Settings:
        """The arguments of this kind of env."""
        return read_settings(scenario, **settings)

    def check_jobs(self, jobs: Jobs, problem: Problem) -> None:
        """Raise unless this env can play them."""
        if (needed := machine_of(jobs)) is not self.machine:
            raise ValueError(
                f"{self.env_id} needs {self.machine.jobs}, and these are {needed.jobs}, so their "
                f"env is {needed.env_id}. Those with curves: {', '.join(CLUSTER_SCENARIOS)}."
            )
        needed.require_fit(jobs, problem)

    def jobs_from(self, options: dict[str, Any] | None) -> Jobs | None:
        """The jobs that the options of `reset` ask for, if any."""
        if (jobs := self.settings.jobs_from(options)) is not None:
            self.check_jobs(jobs, self.problem)
        return jobs

    def new_output(self) -> Any:
        raise NotImplementedError

    def observations(self, output: Any) -> Any:
        """The observations of all episodes, as a vector env returns them."""
        raise NotImplementedError

    def only_observation(self, output: Any, env: int = 0) -> Any:
        """The observation of one episode: a view of `output`."""
        raise NotImplementedError

    def observe(self, env: int, output: Any) -> None:
        raise NotImplementedError

    def step(
        self, actions: NDArray[Any], output: Any, rewards: FloatArray, begin: int, end: int
    ) -> int:
        """Step the running episodes from `begin` to `end`, and observe them.

        Returns how many stopped, or NAN_ACTION, in which case none was stepped.
        """
        raise NotImplementedError

    def reward_for(self, env: int, cost: float) -> float:
        """The reward for a forced end, which has just added `cost` to the episode's."""
        raise NotImplementedError

    def info(self, env: int, has_terminated: bool) -> dict[str, Any]:
        overflowed = bool(self.clocks["overflowed"][env])
        forced = has_terminated and bool(self.forced[env])
        info: dict[str, Any] = {"overflowed": overflowed, "forced": forced}
        if has_terminated or self.settings.running_totals:
            info |= {name: self.clocks[name].item(env) for name in TOTALS}
        return info

    def own_infos(self) -> dict[str, Any]:
        """What its kind adds to a vector env's infos."""
        return {}

    def machine_arrays(self) -> tuple[Any, Any]:
        """The first two arguments of `machine_at`."""
        return None, None

    def copy_machine(self, env: int) -> MachineState | None:
        """For playing a copy of the episode."""
        return None

    def keep_totals_only(self) -> None:
        """Promise that `snapshot` will not be called, which may let a step keep less."""

    def snapshot(self, env: int) -> Snapshot:
        return after_step(self.tables[env], self.clocks[env], self.allocations[env, POWERS])

    def load(self, env: int, jobs: Jobs, problem: Problem | None = None) -> None:
        """Start an episode, under the scenario's problem unless another is given."""
        problem = problem or self.problem
        self.check_jobs(jobs, problem)
        if len(jobs) > self.tables.shape[2]:
            self._grow(len(jobs))
        if problem is not self.problems[env]:
            self._set_problem(env, problem)
        start_at(self.tables[env], self.clocks, env, problem.calendar, *job_arrays(jobs, problem))
        self.status[env], self.forced[env] = state.RUNNING, False

    def force_end(self, env: int, output: Any) -> float:
        """Let a rule finish an episode that stalled or ran out of steps. Returns the reward."""
        self._warn_once(int(self.status[env]))
        clock = self.clocks[env]
        hold, clock["max_hold"], clock["next_review"] = clock["max_hold"], math.inf, state.NO_LIMIT
        self._finish_by_rule(env)
        cost = FORCED_PENALTY * float(clock["accrued_cost"])
        clock["cost"], clock["accrued_cost"], clock["max_hold"] = clock["cost"] + cost, 0.0, hold
        self.status[env], self.forced[env] = state.FINISHED, True
        self.observe(env, output)
        return self.reward_for(env, cost)

    @contextlib.contextmanager
    def without_max_jobs(self, places: int) -> Iterator[None]:
        """Meanwhile an action has so many places, no fewer than any queue. Observations stay."""
        if (added := self.tables.shape[2] - self.allocations.shape[2]) > 0:
            self.allocations = np.pad(self.allocations, ((0, 0), (0, 0), (0, added)))
        self.clocks["max_jobs"], self._open_places = state.NO_LIMIT, places
        try:
            yield
        finally:
            self.clocks["max_jobs"], self._open_places = self.settings.max_jobs, 0

    def read_actions(self, actions: Any, shape: tuple[int, ...]) -> NDArray[Any]:
        """`actions` as the kernels take them, or an error that says what is wrong."""
        try:
            array = np.asarray(actions)
            if array.dtype not in _ACTION_TYPES:
                array = array.astype(np.float64, casting="same_kind")
        except (TypeError, ValueError):
            raise ValueError(
                f"action is {actions!r:.60}; pass an array of numbers with shape {shape}."
            ) from None
        if self._open_places:
            shape = (*shape[:-1], self._open_places)
        if array.shape != shape:
            raise ValueError(f"action has shape {array.shape}; it must have shape {shape}.")
        # A read-only array would have the kernels compiled a second time.
        return array if array.flags.carray else np.array(array, order="C")

    def _finish_by_rule(self, env: int) -> None:
        address, parameters = RULES["equi"].bind(clairvoyant=False)
        calendar = self.problems[env].calendar
        arguments = self.tables[env], self.clocks[env], calendar, self.allocations[env]
        while play(address, parameters, *arguments, WORK_PER_CALL, None) == state.RUNNING:
            pass

    def _set_problem(self, env: int, problem: Problem) -> None:
        if len(self.calendars) < self.size:
            self.calendars = self.calendars.repeat(self.size, axis=0)
        # A calendar is padded by repeating its last column.
        width = problem.calendar.shape[2]
        if (added := width - self.calendars.shape[3]) > 0:
            self.calendars = np.pad(self.calendars, [(0, 0)] * 3 + [(0, added)], "edge")
        self.calendars[env, ..., :width] = problem.calendar
        self.calendars[env, ..., width:] = problem.calendar[..., -1:]
        self.problems[env] = problem

    def _grow(self, jobs: int) -> None:
        self._refuse_too_large(jobs)
        self.tables = np.pad(self.tables, ((0, 0), (0, 0), (0, jobs - self.tables.shape[2])))

    def _refuse_too_large(self, jobs: int) -> None:
        per_place = 32 * self.machine.allocation_rows + 36 * self.settings.max_points
        per_env = 8 * self.machine.table_rows * jobs + per_place * self.settings.max_jobs + 2048
        if self.size * per_env > MOST_BYTES:
            raise ValueError(
                f"num_envs is {self.size:,}, with {jobs:,} jobs and max_jobs "
                f"{self.settings.max_jobs:,} each: that takes {self.size * per_env / 2**30:,.0f} "
                f"GiB, over the limit of {MOST_BYTES // 2**30}. Use fewer envs, or cut a trace "
                "into windows."
            )

    def _warn_once(self, status: int) -> None:
        if self._has_warned:
            return
        self._has_warned = True
        finisher, stall = self.forced_end
        cause = (
            f"{stall}, and no event was due"
            if status == state.STALLED
            else "it reached max_steps; raise that if the policy only needs more steps"
        )
        warnings.warn(
            f"An episode's end was forced, and {finisher} at double the cost: {cause}. "
            + self.forced_advice,
            stacklevel=4,
        )


def nan_error() -> ValueError:
    return ValueError("action has a NaN; every entry must be a number. The state is unchanged.")


@inline_kernel
def machine_at(curves: FloatArray | None, forecasts: Any, env: int) -> MachineState | None:
    """Only for a caller that makes no arrays, since it counts no references."""
    if curves is None:
        return None
    return MachineState(curves[min(env, len(curves) - 1)], forecasts[env])


@kernel
def has_nan(actions: NDArray[Any], status: NDArray[np.int8], begin: int, end: int) -> bool:
    """Whether a running episode's action has a NaN."""
    if not _any_nan(actions, begin, end):  # one long scan is the quickest
        return False
    for env in range(begin, end):
        if status[env] == state.RUNNING and _any_nan(actions, env, env + 1):
            return True
    return False


@kernel
def _any_nan(actions: NDArray[Any], begin: int, end: int) -> bool:
    entries, width, found = actions.flat, actions.shape[1], False
    for entry in range(begin * width, end * width):
        found |= entries[entry] != entries[entry]
    return found
