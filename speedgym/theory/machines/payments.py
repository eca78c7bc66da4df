"""From a job's `Paths` to a proven floor under what it pays."""

from speedgym.compiled.decorators import inline_kernel, kernel
from speedgym.compiled.loops import blocks
from speedgym.compiled.simd import Lanes, broadcast, least, load, maximum, minimum, where
from speedgym.theory.machines.paths import TIME, Paths, floor_after, unit_cost
from speedgym.theory.machines.tariff import Tenant


@kernel
def least_payment(job: Tenant, last: int, paths: Paths) -> float:
    """The least over all times at which it could finish, of the greatest over the values.

    Within a cell the cheapest path's payment is concave in that time, so it lies above its chord.
    """
    payment = floor_after(job, last, paths)
    if last == job.cells.shape[1] - 1:
        payment = max(payment, _in_endless_cell(job, last, paths))
    for edge in range(last + 1):
        payment = min(payment, _by_one_value(job, edge, edge, paths))
    for cell in range(last):
        by_one = _by_one_value(job, cell, cell + 1, paths)
        if by_one < payment:
            payment = min(payment, max(by_one, _by_two_values(job, cell, paths)))
    return payment


@inline_kernel
def _floors(job: Tenant, edge: int, lane: int, paths: Paths) -> Lanes:
    flow_cost, paid = job.weight * paths.ends[TIME, edge], load(paths.paid[edge], lane, 0.0)
    return flow_cost + (load(paths.values, lane, 0.0) * job.size + paid)


@inline_kernel
def _by_one_value(job: Tenant, begin: int, end: int, paths: Paths) -> float:
    """A floor for every end between these two edges."""
    greatest = broadcast(0.0)
    for lane in blocks(len(paths.values)):
        lower = minimum(_floors(job, begin, lane, paths), _floors(job, end, lane, paths))
        greatest = maximum(lower, greatest)
    return -float(least(0.0 - greatest))


@inline_kernel
def _by_two_values(job: Tenant, cell: int, paths: Paths) -> float:
    """The highest crossing, within the cell, of a chord that rises and one that falls."""
    greatest, times = broadcast(0.0), paths.ends[TIME]
    for one in range(len(paths.values)):
        worth = paths.values[one] * job.size
        begin = job.weight * times[cell] + (worth + paths.paid[cell, one])
        rise = job.weight * times[cell + 1] + (worth + paths.paid[cell + 1, one]) - begin
        for lane in blocks(len(paths.values) if rise > 0 else 0):
            other = _floors(job, cell, lane, paths)
            fall = other - _floors(job, cell + 1, lane, paths)
            part = minimum((other - begin) / (rise + fall), 1.0)
            greatest = maximum(where(fall > 0, begin + rise * maximum(part, 0.0), 0.0), greatest)
    return -float(least(0.0 - greatest))


@inline_kernel
def _in_endless_cell(job: Tenant, edge: int, paths: Paths) -> float:
    """Only values count at which going on for longer gains nothing."""
    highest, greatest = unit_cost(job, edge), broadcast(0.0)
    for lane in blocks(len(paths.values)):
        counts = load(paths.values, lane, 0.0) <= highest
        greatest = maximum(where(counts, _floors(job, edge, lane, paths), 0.0), greatest)
    return -float(least(0.0 - greatest))
