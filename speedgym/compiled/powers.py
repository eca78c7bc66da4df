"""Logarithms and powers of `Lanes`, good to a few roundings.

The C library's `pow` takes one number at a time, and would be most of the cost of a step.
"""

import math

from speedgym.compiled.decorators import inline_kernel
from speedgym.compiled.simd import (
    Lanes,
    binary_exponent,
    mantissa,
    maximum,
    minimum,
    multiply_add,
    nearest_whole,
    polynomial,
    times_power_of_two,
    where,
)

# Taylor series, cut where the next term is below a rounding.
_ATANH_TERMS = tuple(2 / math.log(2) / (2 * term + 1) for term in range(10))
_EXP2_TERMS = tuple(math.log(2) ** term / math.factorial(term) for term in range(13))
_LARGEST_EXPONENT = 1000.0
TINY = 2.0**-_LARGEST_EXPONENT


@inline_kernel
def log2(values: Lanes) -> Lanes:
    """The base-2 logarithm of values of at least TINY."""
    near_one = mantissa(values)
    ratio = (near_one - 1.0) / (near_one + 1.0)
    return multiply_add(ratio, polynomial(ratio * ratio, _ATANH_TERMS), binary_exponent(values))


@inline_kernel
def exp2(exponents: Lanes) -> Lanes:
    """2 ** exponents: 0 below TINY, and at most 1 / TINY."""
    bounded = maximum(minimum(exponents, _LARGEST_EXPONENT), -_LARGEST_EXPONENT)
    whole = nearest_whole(bounded)
    result = times_power_of_two(polynomial(bounded - whole, _EXP2_TERMS), whole)
    return where(exponents > -_LARGEST_EXPONENT, result, 0.0)


@inline_kernel
def power(bases: Lanes, exponents: Lanes) -> Lanes:
    """bases ** exponents, and 0 where the base is below TINY."""
    return where(bases > TINY, exp2(exponents * log2(bases)), 0.0)
