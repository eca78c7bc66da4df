"""Large arrays for every step, without asking the system for new pages each time."""

import functools
import math
import weakref
from dataclasses import dataclass

import numpy as np

from speedgym.support.arrays import Float32Array

_KEPT = 3  # the caller's present observation, the one before, and the next
_CACHE_LINE = 64
_FLOAT32 = np.dtype(np.float32)
_SMALL_BYTES = 2**16  # the allocator recycles these well by itself


@dataclass(slots=True)
class _Block:
    memory: bytearray
    offset: int
    # Every view of an array keeps it alive, so a dead reference means that all are gone.
    user: weakref.ref[Float32Array] | None = None


class Recycler:
    """`empty()` is `np.empty(shape, np.float32)`, in memory that no living array refers to.

    Freed, a large array goes back to the system, and the next one pays a fault for every page.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape = shape
        self._bytes = 4 * math.prod(shape)
        self._blocks: list[_Block] = []
        if self._bytes < _SMALL_BYTES:  # chosen once, since a single env's step feels every call
            self.empty = functools.partial(np.empty, shape, _FLOAT32)  # type: ignore[method-assign, assignment]

    def __reduce__(self) -> tuple[type["Recycler"], tuple[tuple[int, ...]]]:
        return Recycler, (self._shape,)

    def empty(self) -> Float32Array:
        block = self._free_block()
        array: Float32Array = np.ndarray(self._shape, _FLOAT32, block.memory, block.offset)
        block.user = weakref.ref(array)
        return array

    def _free_block(self) -> _Block:
        for block in self._blocks:
            if block.user is None or block.user() is None:
                return block
        memory = bytearray(self._bytes + _CACHE_LINE)
        block = _Block(memory, -np.frombuffer(memory, np.uint8).ctypes.data % _CACHE_LINE)
        self._blocks = [block, *self._blocks[: _KEPT - 1]]
        return block
