"""Ranking the queue by size, in time linear in its length from one event to the next."""

import math

import numpy as np

from speedgym.compiled.decorators import allocating_kernel, inline_kernel, kernel
from speedgym.compiled.simd import WIDTH, broadcast, load, store, total, where
from speedgym.rules.totals import fill
from speedgym.support.arrays import FloatArray, IntArray

# Up to this length, comparing every pair without a branch beats any sort.
SHORT_QUEUE = 96
# An order that takes more moves a job than this to mend is sorted afresh.
MOVES_PER_JOB = 8


@inline_kernel
def count_larger(keys: FloatArray, ranks: FloatArray) -> None:
    """Set each job's rank: how many jobs have a larger key. Of equal keys, the newer is larger.

    `ranks` comes in holding the last decision's ranks, and -1 for a new job. They only save time.
    """
    if len(keys) > SHORT_QUEUE or not _rank_by_pairs(keys, ranks):
        _rank_from_last_order(keys, ranks)


@inline_kernel
def _rank_by_pairs(keys: FloatArray, ranks: FloatArray) -> bool:
    """Compare every pair. With a tie it returns False, and leaves no rank to start from."""
    pairs = broadcast(0.0)
    for job in range(0, len(keys), 2 * WIDTH):
        first, second = load(keys, job, math.inf), load(keys, job + WIDTH, math.inf)
        above_first, above_second = broadcast(0.0), broadcast(0.0)
        for other in range(len(keys)):
            key = keys[other]
            above_first = where(first < key, above_first + 1.0, above_first)
            above_second = where(second < key, above_second + 1.0, above_second)
        store(ranks, job, above_first)
        store(ranks, job + WIDTH, above_second)
        pairs += above_first + above_second
    if 2 * total(pairs) == len(keys) * (len(keys) - 1):
        return True
    fill(ranks, -1.0)
    return False


@allocating_kernel
def _rank_from_last_order(keys: FloatArray, ranks: FloatArray) -> None:
    order = _last_order(ranks)
    if not _mend(order, keys):
        _heapsort(order, keys)
    for rank, job in enumerate(order):
        ranks[job] = rank


@allocating_kernel
def _last_order(ranks: FloatArray) -> IntArray:
    """The jobs from the largest as last ranked, then the new ones."""
    highest = -1.0
    for rank in ranks:
        highest = max(highest, rank)
    by_rank = np.full(int(highest) + 1, -1)
    for job, rank in enumerate(ranks):
        if rank >= 0:
            by_rank[int(rank)] = job
    order = np.empty(len(ranks), np.int64)
    filled = 0
    for job in by_rank:
        if job >= 0:
            order[filled] = job
            filled += 1
    for job, rank in enumerate(ranks):
        if rank < 0:
            order[filled] = job
            filled += 1
    return order


@allocating_kernel
def ascending(keys: FloatArray) -> IntArray:
    """The jobs from the smallest key. Of equal keys, the older is first."""
    order = np.arange(len(keys) - 1, -1, -1)
    if not _mend(order, keys):
        _heapsort(order, keys)
    return order[::-1]


@inline_kernel
def _mend(order: IntArray, keys: FloatArray) -> bool:
    """Insertion sort, largest first. It gives up, returning False, once that stops being linear."""
    moves_left = MOVES_PER_JOB * len(order)
    for end in range(1, len(order)):
        job, place = order[end], end
        while place > 0 and _is_larger(keys, job, order[place - 1]):
            order[place] = order[place - 1]
            place -= 1
        order[place] = job
        moves_left -= end - place
        if moves_left < 0:
            return False
    return True


@kernel
def _heapsort(order: IntArray, keys: FloatArray) -> None:
    """Largest first. NumPy's sorts take seconds to compile."""
    for root in range(len(order) // 2 - 1, -1, -1):
        _sift(order, keys, root, len(order))
    for end in range(len(order) - 1, 0, -1):
        order[0], order[end] = order[end], order[0]
        _sift(order, keys, 0, end)


@kernel
def _sift(heap: IntArray, keys: FloatArray, place: int, end: int) -> None:
    """The smallest is at the top."""
    job = heap[place]
    while 2 * place + 1 < end:
        left, right = 2 * place + 1, min(2 * place + 2, end - 1)
        child = right if _is_larger(keys, heap[left], heap[right]) else left
        if not _is_larger(keys, job, heap[child]):
            break
        heap[place], place = heap[child], child
    heap[place] = job


@inline_kernel
def _is_larger(keys: FloatArray, job: int, other: int) -> bool:
    return keys[job] > keys[other] or (keys[job] == keys[other] and job > other)


@allocating_kernel
def weight_of_larger(ranks: FloatArray, weights: FloatArray, larger: FloatArray) -> float:
    """Set `larger` to the weight of the jobs ranked before each job. Returns the whole weight."""
    by_rank = np.empty(len(ranks))
    for job, rank in enumerate(ranks):
        by_rank[int(rank)] = weights[job]
    whole = 0.0
    for rank in range(len(ranks)):
        by_rank[rank], whole = whole, whole + by_rank[rank]
    for job, rank in enumerate(ranks):
        larger[job] = by_rank[int(rank)]
    return whole
