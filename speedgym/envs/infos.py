"""What a vector env's step returns beside observations and rewards."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from speedgym.compiled.decorators import kernel
from speedgym.compiled.loops import short_range
from speedgym.envs.batch import TOTALS, TRUNCATED, Batch
from speedgym.model import state
from speedgym.support.arrays import BoolArray, FloatArray

# Every flag and mask is a row of one fresh array, which is cheaper than an array for each.
_TERMINATED, _OVERFLOWED, _FORCED = range(3)
_HAS_OVERFLOWED, _HAS_FORCED, _HAS_COST, _HAS_FLOW_TIME, _HAS_ENERGY = range(3, 8)
_FLAG_ROWS = 8
_BOOL = np.dtype(np.bool_)


def ends_and_infos(batch: Batch, with_totals: bool) -> tuple[BoolArray, dict[str, Any]]:
    """Which episodes have terminated, and the infos, each beside its mask as in Gymnasium."""
    flags = np.zeros((_FLAG_ROWS, batch.size), _BOOL)
    _fill_flags(batch.clocks, batch.status, batch.forced, flags)
    infos: dict[str, Any] = {
        "overflowed": flags[_OVERFLOWED],
        "_overflowed": flags[_HAS_OVERFLOWED],
        "forced": flags[_FORCED],
        "_forced": flags[_HAS_FORCED],
    }
    if batch.settings.running_totals:
        for name in TOTALS:
            infos[name], infos[f"_{name}"] = batch.clocks[name].copy(), np.ones(batch.size, _BOOL)
    elif with_totals:
        totals = np.zeros((3, batch.size))
        _fill_totals(batch.clocks, batch.status, totals)
        infos["cost"], infos["flow_time"], infos["energy"] = totals[0], totals[1], totals[2]
        infos["_cost"], infos["_flow_time"] = flags[_HAS_COST], flags[_HAS_FLOW_TIME]
        infos["_energy"] = flags[_HAS_ENERGY]
    return flags[_TERMINATED], infos


def only(chosen: BoolArray, infos: dict[str, Any]) -> dict[str, Any]:
    """The infos as they would be had only the chosen envs given any."""
    return {name: values * chosen for name, values in infos.items()}


@kernel
def _fill_flags(
    clocks: state.Clocks, status: NDArray[np.int8], forced: BoolArray, flags: BoolArray
) -> None:
    for env in short_range(0, len(clocks), 1):
        flags[_OVERFLOWED, env], flags[_FORCED, env] = clocks[env]["overflowed"], forced[env]
        flags[_HAS_OVERFLOWED, env] = flags[_HAS_FORCED, env] = True
        if status[env] not in (state.RUNNING, TRUNCATED):
            for row in _TERMINATED, _HAS_COST, _HAS_FLOW_TIME, _HAS_ENERGY:
                flags[row, env] = True


@kernel
def _fill_totals(clocks: state.Clocks, status: NDArray[np.int8], totals: FloatArray) -> None:
    for env in short_range(0, len(clocks), 1):
        if status[env] not in (state.RUNNING, TRUNCATED):
            clock: state.Clock = clocks[env]
            totals[0, env], totals[1, env] = clock.cost, clock.flow_time
            totals[2, env] = clock.energy
