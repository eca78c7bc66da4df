"""Large arrays for every step, without asking the system for new pages each time."""

import math
import weakref

import numpy as np

from speedgym.model.arrays import Float32Array

_KEPT = 3  # the caller's present observation, the one before, and the next
_CACHE_LINE = 64
_SMALL_BYTES = 2**16  # the allocator recycles these well by itself


class Recycler:
    """`empty()` is `np.empty(shape, np.float32)`, in memory that no living array refers to.

    Freed, a large array goes back to the system, and the next one pays a fault for every page.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape = shape
        self._bytes = 4 * math.prod(shape)
        # Every view of an array keeps it alive, so a dead reference means that all are gone.
        self._blocks: list[tuple[bytearray, int, weakref.ref[Float32Array]]] = []

    def __reduce__(self) -> tuple[type["Recycler"], tuple[tuple[int, ...]]]:
        return Recycler, (self._shape,)

    def empty(self) -> Float32Array:
        if self._bytes < _SMALL_BYTES:
            return np.empty(self._shape, np.float32)
        for place, (memory, offset, user) in enumerate(self._blocks):
            if user() is None:
                del self._blocks[place]
                return self._lend(memory, offset)
        memory = bytearray(self._bytes + _CACHE_LINE)
        return self._lend(memory, -np.frombuffer(memory, np.uint8).ctypes.data % _CACHE_LINE)

    def _lend(self, memory: bytearray, offset: int) -> Float32Array:
        array: Float32Array = np.ndarray(self._shape, np.float32, memory, offset)
        self._blocks = [(memory, offset, weakref.ref(array)), *self._blocks[: _KEPT - 1]]
        return array
