"""What a job pays rent on, in the bound: power, processors, and blocks of processors.

Rents on the first two would let jobs fill the machine like a liquid. So think of it also as 2, 4 or
8 equal *blocks*. A job covers as many as its width holds whole, and while it runs with processors
to spare, it *breaks* one more. At any moment, the blocks that all jobs cover and the one that any
single job breaks must fit the machine. That is a limit for each job, and so has a rent for each: a
job pays its own for the block that it breaks, and the sum of all for each block that it covers.
"""

from typing import NamedTuple

import numpy as np

from speedgym.compiled.decorators import inline_kernel
from speedgym.model.curve import POWER, PROCESSORS, SPEED, Curves
from speedgym.support.arrays import FloatArray

BLOCKS = np.array([2.0, 4.0, 8.0])
LEVELS = len(BLOCKS)
# The rows of `cells`, from the price of a unit of PROCESSORS and of POWER; and those of a curve,
# from SPEED. COVERED and BROKEN begin a row for each level.
LENGTH, BUDGET = 2, 3
COVERED = 4
BROKEN = COVERED + LEVELS


class Tenant(NamedTuple):
    """One job. Its cells count from the first in which it can run.

    Attributes:
        least_energy: the least that the energy for a unit of its work can cost.
        curve: from `by_width`.
        cells, use: the prices, and what all jobs have used of each thing so far, times time.
        own_rents, own_use: (level, cell), the same for the block that it breaks, in early cells.
    """

    size: float
    weight: float
    first_length: float
    least_energy: float
    curve: FloatArray
    cells: FloatArray
    use: FloatArray
    own_rents: FloatArray
    own_use: FloatArray


def by_width(curves: Curves, processors: int | None) -> FloatArray:
    """Each kind's points that fit the machine, by width and then power, and then zeros."""
    widths = curves.points[:, PROCESSORS]
    is_usable = (widths > 0) & (widths <= (processors or np.inf))
    order = np.argsort(np.where(is_usable, widths, np.inf), axis=1, kind="stable")
    table = np.zeros((len(widths), BROKEN + LEVELS, widths.shape[1]))
    table[:, : SPEED + 1] = np.take_along_axis(
        curves.points * is_usable[:, None], order[:, None], 2
    )
    if processors:
        covered, spare = np.divmod(table[:, [PROCESSORS]] * BLOCKS[:, None], processors)
        table[:, COVERED:BROKEN], table[:, BROKEN:] = covered, spare > 0
    return table


@inline_kernel
def rent_of(job: Tenant, cell: int, point: int) -> float:
    """For a point's processors and blocks, in a unit of time."""
    rent = job.cells[PROCESSORS, cell] * job.curve[PROCESSORS, point]
    for level in range(LEVELS):
        rent += job.cells[COVERED + level, cell] * job.curve[COVERED + level, point]
        if cell < job.own_rents.shape[1]:
            rent += job.own_rents[level, cell] * job.curve[BROKEN + level, point]
    return float(rent)


@inline_kernel
def add_use(job: Tenant, cell: int, point: int, time: float, energy: float) -> None:
    job.use[PROCESSORS, cell] += time * job.curve[PROCESSORS, point]
    job.use[POWER, cell] += energy
    for level in range(LEVELS):
        job.use[COVERED + level, cell] += time * job.curve[COVERED + level, point]
        if cell < job.own_use.shape[1]:
            job.own_use[level, cell] += time * job.curve[BROKEN + level, point]
