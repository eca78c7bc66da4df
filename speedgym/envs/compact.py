"""`SpeedScalingCompact-v0`'s interface: a short summary, a short action, and a quieter reward."""

import math
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from speedgym.compiled.decorators import inline_kernel, kernel
from speedgym.compiled.simd import columns
from speedgym.envs.batch import NAN_ACTION, Batch, has_nan
from speedgym.envs.compact_codec import ACTION_SIZE, OBSERVATION_SIZE, decode, summarize
from speedgym.envs.settings import Settings
from speedgym.model import state
from speedgym.model.allocation import POWERS, SPEEDS
from speedgym.model.dynamics import collect_cost, step
from speedgym.model.episode import WORK_PER_CALL, play
from speedgym.model.jobs import Jobs
from speedgym.model.problem import Problem
from speedgym.model.simulate import simulate
from speedgym.model.state import visible_count
from speedgym.rules.catalogue import RULES
from speedgym.rules.optimal import cost_to_drain
from speedgym.support.arrays import Float32Array, FloatArray
from speedgym.support.registration import COMPACT

# A row of `ledgers` has the regret so far, the reference rule's whole cost, and then its
# outlook (cost so far plus cost to drain the queue) after each number of arrivals.
_REGRET, _REFERENCE_COST, _OUTLOOKS = 0, 1, 1


def typical_job_cost(settings: Settings) -> float:
    """EQUI's cost a job on a fixed episode of the scenario: the unit of the compact reward."""
    jobs, problem = settings.example_jobs, settings.scenario.problem
    return simulate(RULES["equi"], jobs, problem, settings.options.slot).cost / len(jobs)


class CompactBatch(Batch):
    env_id = COMPACT

    def __init__(self, settings: Settings, size: int) -> None:
        super().__init__(settings, size)
        self.observation_space = gym.spaces.Box(-1.0, 1.0, (OBSERVATION_SIZE,), np.float32)
        self.action_space = gym.spaces.Box(-1.0, 1.0, (ACTION_SIZE,), np.float32)
        # Shaping and scaling both rest on sizes, so without sizes the reward is plain.
        self.reward_unit = typical_job_cost(settings) if settings.options.clairvoyant else 1.0
        self.ledgers = np.zeros((size, _OUTLOOKS + 1 + self.tables.shape[2]))

    def new_output(self) -> Float32Array:
        return np.empty((self.size, OBSERVATION_SIZE), np.float32)

    def observations(self, output: Float32Array) -> Float32Array:
        return output

    def only_observation(self, output: Float32Array, env: int = 0) -> Any:
        return output[env]

    def observe(self, env: int, output: Float32Array) -> None:
        _observe(self.tables[env], self.clocks[env], self.settings.options.clairvoyant, output[env])

    def load(self, env: int, jobs: Jobs, problem: Problem | None = None) -> None:
        super().load(env, jobs, problem)
        if self.settings.options.clairvoyant:
            self._play_reference(env)
            super().load(env, jobs, problem)

    def _play_reference(self, env: int) -> None:
        address, parameters = RULES["hesrpt-energy"].bind(clairvoyant=True)
        clock, ledger = self.clocks[env], self.ledgers[env]
        clock["next_review"] = state.NO_LIMIT
        ledger[:] = np.nan
        arguments = self.tables[env], clock, self.problems[env].calendar, self.allocations[env]
        while _record_outlooks(address, parameters, *arguments, ledger) == state.RUNNING:
            pass
        ledger[_REGRET], ledger[_REFERENCE_COST] = 0.0, clock["accrued_cost"]

    def step(
        self, actions: NDArray[Any], output: Float32Array, rewards: FloatArray, begin: int, end: int
    ) -> int:
        return _step(
            self.tables,
            self.clocks,
            self.status,
            self.calendars,
            self.ledgers,
            self.settings.options.clairvoyant,
            self.reward_unit,
            actions,
            output,
            rewards,
            self.allocations,
            begin,
            end,
        )

    def reward_for(self, env: int, cost: float) -> float:
        if not self.settings.options.clairvoyant:
            return -cost
        scratch = self.allocations[env, SPEEDS]
        added = _add_regret(self.tables[env], self.clocks[env], self.ledgers[env], scratch)
        return -added / self.reward_unit

    def _grow(self, jobs: int) -> None:
        added = jobs - self.tables.shape[2]
        super()._grow(jobs)
        self.ledgers = np.pad(self.ledgers, ((0, 0), (0, added)))


@kernel
def _step(
    tables: FloatArray,
    clocks: state.Clocks,
    status: NDArray[np.int8],
    calendars: FloatArray,
    ledgers: FloatArray,
    clairvoyant: bool,
    reward_unit: float,
    actions: NDArray[Any],
    summaries: Any,
    rewards: FloatArray,
    allocations: FloatArray,
    begin: int,
    end: int,
) -> int:
    if has_nan(actions, status, begin, end):
        return NAN_ACTION
    stopped = 0
    for env in range(begin, end):
        table, clock, allocation = tables[env], clocks[env], allocations[env]
        if status[env] == state.RUNNING:
            calendar = calendars[min(env, len(calendars) - 1)]
            shares = allocation[POWERS, : visible_count(clock)]
            decode(
                columns(table, clock.first, len(shares)), clock, clairvoyant, actions[env], shares
            )
            status[env] = step(table, clock, calendar, shares, math.inf, allocation)
            stopped += status[env] != state.RUNNING
            cost = collect_cost(clock)
            if clairvoyant:
                cost = _add_regret(table, clock, ledgers[env], allocation[SPEEDS])
            rewards[env] = -cost / reward_unit
        _observe(table, clock, clairvoyant, summaries[env])
    return stopped


@kernel
def _observe(table: FloatArray, clock: state.Clock, clairvoyant: bool, summary: Any) -> None:
    summarize(columns(table, clock.first, visible_count(clock)), clock, clairvoyant, summary)


@inline_kernel
def _outlook(table: FloatArray, clock: state.Clock, scratch: FloatArray) -> float:
    queue = columns(table, clock.first, visible_count(clock))
    return float(
        clock.cost + clock.accrued_cost + cost_to_drain(queue, clock, scratch[: queue.shape[1]])
    )


@kernel
def _add_regret(
    table: FloatArray, clock: state.Clock, ledger: FloatArray, scratch: FloatArray
) -> float:
    """Bring the regret up to date, and return how much it grew."""
    if clock.first == clock.count:
        regret = clock.cost - ledger[_REFERENCE_COST]
    else:
        regret = _outlook(table, clock, scratch) - ledger[_OUTLOOKS + clock.arrived]
    added, ledger[_REGRET] = regret - ledger[_REGRET], regret
    return float(added)


@kernel
def _record_outlooks(
    address: int,
    parameters: FloatArray,
    table: FloatArray,
    clock: state.Clock,
    calendar: FloatArray,
    allocation: FloatArray,
    ledger: FloatArray,
) -> int:
    status, work = state.RUNNING, WORK_PER_CALL
    while status == state.RUNNING and work > 0:
        entry = _OUTLOOKS + clock.arrived
        if math.isnan(ledger[entry]):
            outlook = _outlook(table, clock, allocation[SPEEDS])
            # Rounding may let another policy stop between two arrivals that came together here.
            while entry > _OUTLOOKS and math.isnan(ledger[entry]):
                ledger[entry] = outlook
                entry -= 1
        work -= clock.arrived - clock.first
        status = play(address, parameters, table, clock, calendar, allocation, 1)
    return status
