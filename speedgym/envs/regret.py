"""The relative reward: what each step gained over a rule, on the episode's own arrivals.

A state's *outlook* is the cost so far, plus what the rule would pay from there on. Its *regret* is
that, less the outlook that the rule itself has after as many arrivals. A step earns the fall in
regret. This is an input-dependent baseline (Mao et al., ICLR 2019).

So that a step's time does not grow with the episode, a rollout meets only the arrivals up to the
end of the next block. The rule's own outlook is the same throughout a block.
"""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from speedgym.compiled.decorators import allocating_kernel, inline_kernel, kernel
from speedgym.compiled.intrinsics import blocks, local_copy
from speedgym.compiled.simd import columns, load, store
from speedgym.envs.batch import TRUNCATED, Batch, machine_at
from speedgym.model import state
from speedgym.model.episode import WORK_PER_CALL, play
from speedgym.model.machines import IDEAL, REAL, Machine
from speedgym.model.points import ALLOCATION_ROWS, MachineState
from speedgym.model.stalling import FREE_STEPS
from speedgym.rules.catalogue import CURVE_RULES, RULES
from speedgym.rules.totals import fill
from speedgym.support.arrays import FloatArray, OwnArrays

# Of arrivals. On a real machine, rounding makes long rollouts noisy as well as slow.
BLOCK = {IDEAL: 16, REAL: 1}
# A row of `ledgers` has the latest regret, the rule's whole cost, and its outlook in each block.
_REGRET, _WHOLE_COST, _OUTLOOKS = range(3)


@functools.cache
def _bound(rule: str, machine: Machine) -> tuple[int, FloatArray]:
    """Not kept with the env, since an address holds only in its own process."""
    return (RULES | CURVE_RULES)[rule].bind_for(machine, clairvoyant=False)


class Regret(OwnArrays):
    """Of each episode of a batch, against its `zero_rule`."""

    def __init__(self, batch: Batch) -> None:
        self._rule, self._block = (batch.zero_rule, batch.machine), BLOCK[batch.machine]
        self._ledgers = np.zeros((batch.size, _OUTLOOKS))

    def begin(self, batch: Batch, env: int) -> None:
        """Play the rule on an episode that has just been loaded."""
        width = _OUTLOOKS + 1 + batch.tables.shape[2] // self._block
        if (added := width - self._ledgers.shape[1]) > 0:
            self._ledgers = np.pad(self._ledgers, ((0, 0), (0, added)))
        table, clocks = batch.tables[env].copy(), batch.clocks[env : env + 1].copy()
        ledger, status = self._ledgers[env], state.RUNNING
        ledger[:] = math.nan
        episode = table, clocks, batch.problems[env].calendar, batch.copy_machine(env)
        address, parameters = _bound(*self._rule)
        while status == state.RUNNING:
            status = _record(address, parameters, self._block, *episode, ledger)
        if status != state.FINISHED:
            raise ValueError(
                f"{self._rule[0]} cannot finish this episode, so no reward can be relative to it; "
                'give reward="cost", or leave out RelativeReward.'
            )
        ledger[_REGRET], ledger[_WHOLE_COST] = 0.0, clocks["accrued_cost"][0]

    def last_fall(self, env: int, cost: float) -> float:
        """For an episode that has ended at this cost, and is already gone from its batch."""
        return float(self._ledgers[env, _REGRET] - (cost - self._ledgers[env, _WHOLE_COST]))

    def falls(self, batch: Batch, rewards: FloatArray, begin: int, end: int) -> None:
        """Set `rewards` to how far each regret has fallen since the last call."""
        arrays = batch.tables, batch.clocks, batch.status, batch.calendars, *batch.machine_arrays()
        address, parameters = _bound(*self._rule)
        _update(address, parameters, self._block, *arrays, self._ledgers, rewards, begin, end)


@inline_kernel
def _lift_limits(clock: state.Clock) -> None:
    """The rule sees every job, and has the default `max_steps`."""
    clock.max_jobs, clock.max_steps, clock.next_review = state.NO_LIMIT, 0, FREE_STEPS


@allocating_kernel
def _outlook(
    address: int,
    parameters: FloatArray,
    block: int,
    table: FloatArray,
    now: state.Clock,
    calendar: FloatArray,
    machine: MachineState | None,
) -> float:
    """The rollout plays on copies, from which the finished jobs are left out."""
    clock = local_copy(now)
    clock.count = min(now.count, (now.arrived // block + 2) * block) - now.first
    clock.first, clock.arrived, clock.totals_only = 0, now.arrived - now.first, True
    clock.steps, clock.busy_time = 0, 0.0
    _lift_limits(clock)
    jobs, copied = columns(table, now.first, clock.count), np.empty((len(table), clock.count))
    for row in range(len(table)):
        for job in blocks(clock.count):
            store(copied[row], job, load(jobs[row], job, 0.0))
    fill(copied[state.EQUAL_POWER], -1.0)
    allocation = np.empty((ALLOCATION_ROWS, clock.count))
    if machine is None:
        play(address, parameters, copied, clock, calendar, allocation, state.NO_LIMIT, None)
    else:
        own = MachineState(machine.curves, machine.forecasts.copy())
        play(address, parameters, copied, clock, calendar, allocation, state.NO_LIMIT, own)
    return float(clock.cost + clock.accrued_cost)


@allocating_kernel
def _record(
    address: int,
    parameters: FloatArray,
    block: int,
    table: FloatArray,
    clocks: state.Clocks,
    calendar: FloatArray,
    machine: MachineState | None,
    ledger: FloatArray,
) -> int:
    clock, status, work = clocks[0], state.RUNNING, WORK_PER_CALL
    allocation = np.empty((ALLOCATION_ROWS, clock.count))
    if clock.steps == 0:
        _lift_limits(clock)
    while status == state.RUNNING and work > 0:
        entry = _OUTLOOKS + clock.arrived // block
        if math.isnan(ledger[entry]):
            outlook = _outlook(address, parameters, block, table, clock, calendar, machine)
            # Rounding may let another policy stop between two arrivals that came together here.
            while entry >= _OUTLOOKS and math.isnan(ledger[entry]):
                ledger[entry], entry = outlook, entry - 1
        work -= clock.arrived - clock.first + block
        status = play(address, parameters, table, clock, calendar, allocation, 1, machine)
    return status


@kernel
def _update(
    address: int,
    parameters: FloatArray,
    block: int,
    tables: FloatArray,
    clocks: state.Clocks,
    status: NDArray[np.int8],
    calendars: FloatArray,
    curves: FloatArray | None,
    forecasts: FloatArray | None,
    ledgers: FloatArray,
    rewards: FloatArray,
    begin: int,
    end: int,
) -> None:
    for env in range(begin, end):
        clock, ledger = clocks[env], ledgers[env]
        regret = ledger[_REGRET]  # of an episode whose end is yet to be forced
        if status[env] == state.FINISHED:
            regret = clock.cost - ledger[_WHOLE_COST]
        elif status[env] in (state.RUNNING, TRUNCATED):
            calendar = calendars[min(env, len(calendars) - 1)]
            machine = machine_at(curves, forecasts, env)
            regret = _outlook(address, parameters, block, tables[env], clock, calendar, machine)
            regret -= ledger[_OUTLOOKS + clock.arrived // block]
        rewards[env], ledger[_REGRET] = ledger[_REGRET] - regret, regret
