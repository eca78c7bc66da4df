"""Checks on users' input. Each returns the value in its working type, or raises `ValueError`."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from speedgym.compiled.decorators import kernel
from speedgym.support.arrays import FloatArray
from speedgym.support.names import unknown_name as unknown_name

# Within these, every input fits a float32 observation and no cost overflows a float64.
LARGEST = 1e30
SMALLEST = 1e-30


@dataclass(frozen=True)
class Range:
    """The values that a quantity may take, and how to say so."""

    least: float
    wording: str

    def complaint(self, name: str, value: float, place: str = "") -> ValueError:
        fault = f"{name}{place} is {value:g}"
        if not math.isfinite(value):
            return ValueError(f"{fault}; {name} must be finite and {self.wording}.")
        if value > LARGEST or 0 < value < self.least <= SMALLEST:
            limits = f"between {SMALLEST:g} and {LARGEST:g}"
            return ValueError(f"{fault}; choose units that put {name} {limits}.")
        return ValueError(f"{fault}; {name} must be {self.wording}.")


POSITIVE = Range(SMALLEST, "above 0")
NON_NEGATIVE = Range(0.0, "at least 0")
AT_LEAST_ONE = Range(1.0, "at least 1")
ANY_SIGN = Range(-LARGEST, f"at least {-LARGEST:g}")


def number(name: str, value: Any, allowed: Range) -> float:
    """One real number within `allowed`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"{name} is {value!r}; {name} must be a number, {allowed.wording}.")
    if not allowed.least <= float(value) <= LARGEST:
        raise allowed.complaint(name, float(value))
    return float(value) + 0.0  # -0.0 would turn a division by a price of 0 negative


def optional_number(name: str, value: Any, allowed: Range) -> float | None:
    return None if value is None else number(name, value, allowed)


def whole_number(name: str, value: Any, least: int = 1, most: int | None = None) -> int:
    """An integer from `least` to `most`. A float such as 1e6 passes if it is whole."""
    is_whole = isinstance(value, numbers.Integral) or (
        isinstance(value, float) and value.is_integer()
    )
    if isinstance(value, bool) or not is_whole or value < least:
        raise ValueError(f"{name} is {value!r}; {name} must be a whole number, at least {least}.")
    if most is not None and value > most:
        raise ValueError(f"{name} is {int(value):,}; {name} must be at most {most:,}.")
    return int(value)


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
