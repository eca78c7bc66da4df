"""`blocks`: the loop for work on `Lanes`, for compiled code only.

Most such loops run one to four times, and the next queue has another length. LLVM unrolls a
`range` eight times over, so a short loop spends its time choosing among remainders, on branches
that the processor cannot predict. `blocks` stays a plain loop with one branch.
"""

from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.extending import lower_builtin, models, register_model, type_callable

from speedgym.model.lanes import WIDTH


def blocks(count: int, width: int = WIDTH) -> Iterator[int]:
    """range(0, count, width)."""
    raise TypeError("blocks works only in compiled code")


class _BlocksType(types.SimpleIteratorType):  # type: ignore[misc]
    """Numba's name for what `blocks` returns."""


_BLOCKS = _BlocksType("Blocks", types.intp)
type_callable(blocks)(lambda _: lambda count, width=None: _BLOCKS)


@register_model(_BlocksType)
class _BlocksModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        members = [("count", types.intp), ("width", types.intp)]
        super().__init__(manager, kind, [*members, ("next", types.EphemeralPointer(types.intp))])


@lower_builtin(blocks, types.VarArg(types.Integer))  # type: ignore[untyped-decorator]
def _begin(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    loop = context.make_helper(builder, _BLOCKS)
    count, *width = (
        context.cast(builder, value, kind, types.intp)
        for value, kind in zip(arguments, signature.args, strict=True)
    )
    loop.count, loop.width = count, width[0] if width else cgutils.intp_t(WIDTH)
    loop.next = cgutils.alloca_once_value(builder, cgutils.intp_t(0))
    return loop._getvalue()


@lower_builtin("iternext", _BlocksType)  # type: ignore[untyped-decorator]
@iternext_impl(RefType.UNTRACKED)  # type: ignore[untyped-decorator]
def _advance(context: Any, builder: Any, signature: Any, arguments: Any, result: Any) -> None:
    loop = context.make_helper(builder, _BLOCKS, arguments[0])
    start = builder.load(loop.next)
    result.set_valid(builder.icmp_signed("<", start, loop.count))
    result.yield_(start)
    builder.store(_opaque(builder, builder.add(start, loop.width)), loop.next)


def _opaque(builder: Any, value: Any) -> Any:
    """The value, by way of an empty instruction, so that LLVM cannot count the loop's turns."""
    signature = ir.FunctionType(value.type, [value.type])
    return builder.call(
        ir.InlineAsm(signature, "", "=r,0"), [value], attrs=("readnone", "nounwind")
    )
