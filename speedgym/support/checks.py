"""Checks on users' input, and on the extras installed. A fault is a `ValueError`."""

import importlib
import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from types import ModuleType
from typing import Any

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
    if getattr(value, "shape", None) == ():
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


def flag(name: str, value: Any) -> bool:
    if value not in (True, False):
        raise ValueError(f"{name} is {value!r}; {name} must be True or False.")
    return bool(value)


def unknown_name(kind: str, name: object, known: Iterable[str], also: str = "") -> ValueError:
    """The error for a name that is not among the `known` ones."""
    return ValueError(f"unknown {kind} {name!r}. Choose from: {', '.join(known)}{also}.")


class MissingExtraError(ImportError, ValueError):
    """What was asked for needs a package that is not installed."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """The module, or an error with the command that installs it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f"{purpose} needs {error.name}, which the {extra} extra installs: "
            f'pip install "speedgym[{extra}]" (in a checkout: pip install ".[{extra}]").'
        ) from None
