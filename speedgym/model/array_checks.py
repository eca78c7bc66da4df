"""As `support.checks`, for arrays."""

from typing import Any

import numpy as np

from speedgym.compiled.decorators import kernel
from speedgym.support.arrays import FloatArray
from speedgym.support.checks import LARGEST, POSITIVE, Range


def number_array(name: str, values: Any, allowed: Range) -> FloatArray:
    """A read-only, one-dimensional copy of `values`, each within `allowed`."""
    try:
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be a list of numbers ({error}).") from None
    if array.ndim != 1:
        raise ValueError(f"{name} has shape {array.shape}; {name} must be a flat list of numbers.")
    if (first := _first_outside(array, allowed.least)) < len(array):
        raise allowed.complaint(name, float(array[first]), place=f"[{first}]")
    array.setflags(write=False)
    return array


def whole_array(name: str, values: Any) -> FloatArray:
    """As `number_array`, for counts of processors."""
    array = number_array(name, values, POSITIVE)
    if (is_part := array != np.floor(array)).any():
        first = int(is_part.argmax())
        raise ValueError(f"{name}[{first}] is {array[first]:.10g}; {name} must be whole numbers.")
    return array


@kernel
def _first_outside(array: FloatArray, least: float) -> int:
    # Compiled and free of branches, since a vector env checks every episode that it draws.
    first = len(array)
    for index in range(len(array)):
        is_inside = (least <= array[index]) & (array[index] <= LARGEST)
        first = min(first, len(array) if is_inside else index)
    return first
