"""Copies of records, for compiled code only.

A record that is taken from an array does not keep that array alive. So a kernel must never make an
array to hold one: it is freed at its own last use, under the record.
"""

from typing import Any

from numba.core import cgutils
from numba.extending import intrinsic


@intrinsic  # type: ignore[untyped-decorator]
def local_copy(typing_context: Any, record: Any) -> Any:
    """A copy on the stack, which lasts until the calling kernel returns."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        copy = cgutils.alloca_once(builder, context.get_data_type(record))
        copy.align = record.dtype.alignment
        builder.store(builder.load(arguments[0]), copy)
        return copy

    return record(record), emit
