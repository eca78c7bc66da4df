"""Calling a rule by address, which, unlike passing it as an object, leaves its caller cacheable.

A rule takes a view of a table, a record and two flat arrays, and returns a float. One kind has a
tuple after the record.
"""

from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic


def rule_convention(record: np.dtype[Any], *tuples: Any) -> tuple[tuple[Any, ...], Any]:
    """A rule's argument types, for `address_of`, and a kernel's `call(address, *arguments)`.

    Args:
        tuples: none, or an example of the one.
    """
    flat = types.float64[::1]
    kinds = types.float64[:, :], numba.from_dtype(record), *map(numba.typeof, tuples), flat, flat

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        target, *operands = arguments
        convention = context.call_conv
        kind = convention.get_function_type(types.float64, kinds)
        rule = builder.inttoptr(target, kind.as_pointer())
        status, result = convention.call_function(builder, rule, types.float64, kinds, operands)
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return result

    def call(typing_context: Any, address: Any, table: Any, record: Any, a: Any, b: Any) -> Any:
        return types.float64(types.intp, *kinds), emit

    def call_with_tuple(
        typing_context: Any, address: Any, table: Any, record: Any, extra: Any, a: Any, b: Any
    ) -> Any:
        return types.float64(types.intp, *kinds), emit

    return kinds, intrinsic(call_with_tuple if tuples else call)
