"""Large arrays for every step, without asking the system for new pages each time."""

import ctypes
import functools
import math
import sys
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from speedgym.support.arrays import Float32Array

_KEPT = 3  # the caller's present observation, the one before, and the next
_CACHE_LINE, _HUGE_PAGE = 64, 2**21
_FLOAT32 = np.dtype(np.float32)
_SMALL_BYTES = 2**16  # the allocator recycles these well by itself

Views: TypeAlias = dict[str, Float32Array]


@dataclass(slots=True)
class _Block:
    memory: Any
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
        # NumPy asks for huge pages, which spare the processor a look-up every 4 kB. Behind ctypes,
        # a view refers to the array that it was cut from, and not to this one.
        alignment = _HUGE_PAGE if self._bytes > _HUGE_PAGE else _CACHE_LINE
        pages = np.empty(self._bytes + 2 * alignment, np.uint8)
        memory = (ctypes.c_byte * len(pages)).from_buffer(pages.data)
        block = _Block(memory, -pages.ctypes.data % alignment)
        self._blocks = [block, *self._blocks[: _KEPT - 1]]
        return block


class ViewRecycler:
    """As `Recycler`, for a small array that is cut into many views, which take longer to make than
    a step takes. They are used again once nothing else refers to any of them.

    Args:
        cut: from an array to its views, by name.
    """

    def __init__(self, length: int, cut: Callable[[Float32Array], Views]) -> None:
        self._length, self._cut = length, cut
        self._kept: list[tuple[tuple[Float32Array, ...], int, Views]] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return ViewRecycler, (self._length, self._cut)

    def empty(self) -> Float32Array:
        for arrays, at_rest, _ in self._kept:
            if _references(arrays) == at_rest:
                return arrays[0]
        arrays, views = self._new()
        self._kept = [(arrays, _references(arrays), views), *self._kept[: _KEPT - 1]]
        return arrays[0]

    def views(self, array: Float32Array) -> Views:
        for arrays, _, views in self._kept:
            if arrays[0] is array:
                return views.copy()
        return self._cut(array)

    def _new(self) -> tuple[tuple[Float32Array, ...], Views]:
        array = np.empty(self._length, _FLOAT32)
        views = self._cut(array)
        return (array, *views.values()), views


def _references(arrays: tuple[Float32Array, ...]) -> int:
    """A view of a view refers to the first array, and so is counted too."""
    return sum(map(sys.getrefcount, arrays))
