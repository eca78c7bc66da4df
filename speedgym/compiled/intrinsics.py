"""What kernels need and Numba lacks: calls by address, copies of records, and short loops.

A loop over a queue runs one to four times, and the next queue has another length. LLVM tunes a
`range` for long runs: it unrolls it eight times over, and gives every address in it a counter of
its own. A short loop then spends its time on that set-up, and on branches that the processor cannot
predict. These loops stay as they are written, with one counter and one branch.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.extending import intrinsic, lower_builtin, models, register_model

from speedgym.compiled.simd import WIDTH


def rule_convention(record: np.dtype[Any], *tuples: Any) -> tuple[tuple[Any, ...], Any]:
    """A rule's argument types, for `address_of`, and a kernel's `call(address, *arguments)`.

    Unlike passing a rule as an object, that leaves its caller cacheable. A rule takes a view of a
    table, a record and two flat arrays, and returns a float. One kind has a tuple after the record.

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


@intrinsic  # type: ignore[untyped-decorator]
def local_copy(typing_context: Any, record: Any) -> Any:
    """A copy on the stack, which lasts until the calling kernel returns.

    A record does not keep its array alive, so an array made to hold one would be freed under it.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        copy = cgutils.alloca_once(builder, context.get_data_type(record))
        copy.align = record.dtype.alignment
        builder.store(builder.load(arguments[0]), copy)
        return copy

    return record(record), emit


class _LoopType(types.SimpleIteratorType):  # type: ignore[misc]
    """Numba's name for a short loop."""


_LOOP = _LoopType("ShortLoop", types.intp)


@register_model(_LoopType)
class _LoopModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        counter = types.EphemeralPointer(types.intp)
        super().__init__(
            manager, kind, [("next", counter), ("end", types.intp), ("step", types.intp)]
        )


def _new_loop(context: Any, builder: Any, start: Any, end: Any, step: Any) -> Any:
    loop = context.make_helper(builder, _LOOP)
    loop.next, loop.end, loop.step = cgutils.alloca_once_value(builder, start), end, step
    return loop._getvalue()


@intrinsic  # type: ignore[untyped-decorator]
def short_range(typing_context: Any, start: Any, end: Any, step: Any) -> Any:
    """range(start, end, step), where `start` is at least 0 and `step` at least 1."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _new_loop(context, builder, *arguments)

    return _LOOP(types.intp, types.intp, types.intp), emit


@intrinsic  # type: ignore[untyped-decorator]
def blocks(typing_context: Any, count: Any) -> Any:
    """Where each block of `Lanes` starts: range(0, count, WIDTH)."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _new_loop(context, builder, cgutils.intp_t(0), arguments[0], cgutils.intp_t(WIDTH))

    return _LOOP(types.intp), emit


@lower_builtin("iternext", _LoopType)  # type: ignore[untyped-decorator]
@iternext_impl(RefType.UNTRACKED)  # type: ignore[untyped-decorator]
def _advance(context: Any, builder: Any, signature: Any, arguments: Any, result: Any) -> None:
    loop = context.make_helper(builder, _LOOP, arguments[0])
    index = builder.load(loop.next)
    is_inside = builder.icmp_signed("<", index, loop.end)
    result.set_valid(is_inside)
    with builder.if_then(is_inside):
        index = _opaque(builder, index)
        # So that, as an index, it needs no test for counting from the end.
        builder.assume(builder.icmp_signed(">=", index, index.type(0)))
        result.yield_(index)
        builder.store(builder.add(index, loop.step), loop.next)


def _opaque(builder: Any, value: Any) -> Any:
    """The value, by way of an empty instruction, so that LLVM cannot count the loop's turns."""
    empty = ir.InlineAsm(ir.FunctionType(value.type, [value.type]), "", "=r,0")
    return builder.call(empty, [value], attrs=("readnone", "nounwind"))
