"""Arithmetic on eight float64s at once, for compiled code only.

A queue holds a few dozen jobs. On loops that short, LLVM's own vectorizer spends its time in
scalar remainders, and it will not vectorize a sum at all. So hot loops are written on `Lanes`,
with `loops.blocks`:

    for job in blocks(len(sizes)):
        store(halves, job, load(sizes, job, 0.0) / 2)

`Lanes` take + - * / and comparisons, with each other and with numbers. LLVM maps them to the
widest registers that the processor has. Nothing is reordered, so every processor gives the same
digits.
"""

import functools
import math
import operator
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from speedgym.compiled.decorators import inline_kernel

WIDTH = 8

Lanes: TypeAlias = Any
Emitter: TypeAlias = Callable[..., Any]

_FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_FLAGS = ir.VectorType(ir.IntType(1), WIDTH)
_INT32 = ir.IntType(32)
_MANTISSA_BITS = 52
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD


class _VectorType(types.Type):  # type: ignore[misc]
    """Numba's name for `Lanes` or for a mask of them."""


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLAGS if kind.name == "Mask" else _FLOATS)


_LANES, _MASK = _VectorType("Lanes"), _VectorType("Mask")


@functools.cache
def _has_quick_masks() -> bool:
    """Without AVX-512 a masked store is microcode on many processors, or is missing."""
    return "+avx512f" in cpu_target.target_context.codegen().magic_tuple()[2]


def _splat(builder: Any, scalar: Any) -> Any:
    vector = ir.Constant(ir.VectorType(scalar.type, WIDTH), ir.Undefined)
    first = builder.insert_element(vector, scalar, _INT32(0))
    return builder.shuffle_vector(first, vector, ir.Constant(ir.VectorType(_INT32, WIDTH), None))


def _operand(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Numbers become lanes, and arrays a structure with `.data` and `.nitems`."""
    if isinstance(kind, types.Number):
        return _splat(builder, context.cast(builder, value, kind, types.float64))
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value)
    return value


def _require(context: Any, builder: Any, conditions: Iterable[Any]) -> None:
    """Where numba checks indices, raise unless all hold. Elsewhere they are not even worked out."""
    for condition in conditions if context.enable_boundscheck else ():
        with builder.if_then(builder.not_(condition), likely=False):
            context.call_conv.return_user_exc(builder, IndexError, ("index is out of bounds",))


def _starts_inside(builder: Any, array: Any, start: Any, *_: Any) -> Iterator[Any]:
    """A mask guards a window's end, so it is enough that it starts well and has no gaps."""
    yield builder.icmp_signed(">=", start, start.type(0))
    yield builder.icmp_signed(
        "==", cgutils.unpack_tuple(builder, array.strides)[-1], array.itemsize
    )


def _all_inside(builder: Any, array: Any, indices: Any) -> Iterator[Any]:
    length = builder.sitofp(array.nitems, ir.DoubleType())
    for lane in map(_INT32, range(WIDTH)):
        yield builder.fcmp_ordered(">=", builder.extract_element(indices, lane), length.type(0))
        yield builder.fcmp_ordered("<", builder.extract_element(indices, lane), length)


def _lowering(emit: Emitter, index_at: int | None = None, needs: Emitter | None = None) -> Emitter:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = [
            context.cast(builder, value, kind, types.intp)
            if position == index_at
            else _operand(context, builder, value, kind)
            for position, (value, kind) in enumerate(zip(arguments, signature.args, strict=True))
        ]
        _require(context, builder, needs(builder, *operands) if needs else ())
        result = emit(builder, *operands)
        return context.get_dummy_value() if result is None else result

    return lower


def _operation(result: Any, **how: Any) -> Callable[[Emitter], Emitter]:
    """Make `emit(builder, *operands)` a function that kernels call as `name(*operands)`."""

    def define(emit: Emitter) -> Emitter:
        def in_kernels_only(*_: Any) -> Any:
            raise TypeError(f"{emit.__name__} works only in compiled code")

        typers = {1: lambda a: result, 2: lambda a, b: result, 3: lambda a, b, c: result}
        in_kernels_only.__name__, in_kernels_only.__doc__ = emit.__name__, emit.__doc__
        type_callable(in_kernels_only)(lambda _: typers[emit.__code__.co_argcount - 1])
        lower_builtin(in_kernels_only, types.VarArg(types.Any))(_lowering(emit, **how))
        return in_kernels_only

    return define


def _define_operator(function: Any, result: Any, emit: Emitter) -> None:
    type_callable(function)(lambda _: lambda a, b: result if _LANES in (a, b) else None)
    for pair in (
        (_VectorType, _VectorType),
        (_VectorType, types.Number),
        (types.Number, _VectorType),
    ):
        lower_builtin(function, *pair)(_lowering(emit))


def _comparison(symbol: str) -> Emitter:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


for _name, _instruction in ("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv"):
    for _function in getattr(operator, _name), getattr(operator, f"i{_name}"):
        _define_operator(_function, _LANES, getattr(ir.IRBuilder, _instruction))
for _name, _symbol in ("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">="), ("eq", "=="):
    _define_operator(getattr(operator, _name), _MASK, _comparison(_symbol))


def _call(builder: Any, name: str, result: Any, *operands: Any) -> Any:
    signature = ir.FunctionType(result, [operand.type for operand in operands])
    function = cgutils.get_or_insert_function(builder.module, signature, name)
    return builder.call(function, operands)


@intrinsic  # type: ignore[untyped-decorator]
def columns(typing_context: Any, array: Any, start: Any, count: Any) -> Any:
    """array[..., start:start + count], with none of a slice's checks, which cost as much as a
    short loop. The caller keeps it within the array."""
    kind = array if array.ndim == 1 else array.copy(layout="A")

    def needs(builder: Any, whole: Any, start: Any, count: Any) -> Iterator[Any]:
        yield from _starts_inside(builder, whole, start)
        room = builder.sub(cgutils.unpack_tuple(builder, whole.shape)[-1], start)
        yield builder.icmp_signed(">=", count, count.type(0))
        yield builder.icmp_signed("<=", count, room)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = context.make_array(array)(context, builder, arguments[0])
        _require(context, builder, needs(builder, whole, *arguments[1:]))
        part = context.make_array(kind)(context, builder)
        context.populate_array(
            part,
            data=builder.gep(whole.data, [arguments[1]]),
            shape=[*cgutils.unpack_tuple(builder, whole.shape)[:-1], arguments[2]],
            strides=whole.strides,
            itemsize=whole.itemsize,
            meminfo=None,
        )
        return part._getvalue()

    return kind(array, types.intp, types.intp), emit


def _window(builder: Any, array: Any, start: Any) -> tuple[Any, Any, Any, str]:
    """The vector type, address, in-bounds mask and intrinsic suffix of array[start:start + 8]."""
    first = builder.gep(array.data, [start])
    vector = ir.VectorType(array.data.type.pointee, WIDTH)
    left = _splat(builder, builder.sub(array.nitems, start))
    inside = builder.icmp_signed("<", _INTEGERS(list(range(WIDTH))), left)
    suffix = f"v{WIDTH}f{64 if vector == _FLOATS else 32}.p0"
    return vector, builder.bitcast(first, vector.as_pointer()), inside, suffix


@_operation(_LANES, index_at=1, needs=_starts_inside)
def load(builder: Any, array: Any, start: Any, fill: Any) -> Any:
    """array[start:start + 8], with `fill` past its end. The array is flat, with no gaps."""
    vector, address, inside, suffix = _window(builder, array, start)
    name = f"llvm.masked.load.{suffix}"
    if vector == _FLOATS:
        return _call(builder, name, vector, address, _INT32(4), inside, fill)
    narrow = _call(builder, name, vector, address, _INT32(4), inside, builder.fptrunc(fill, vector))
    return builder.fpext(narrow, _FLOATS)


@_operation(_LANES, needs=_all_inside)
def gather(builder: Any, array: Any, indices: Any) -> Any:
    """array[index] for each lane's index, which the caller keeps whole and within the array."""
    indices, values = builder.fptosi(indices, ir.VectorType(_INT32, WIDTH)), _FLOATS(ir.Undefined)
    for lane in map(_INT32, range(WIDTH)):
        address = builder.gep(array.data, [builder.extract_element(indices, lane)])
        values = builder.insert_element(values, builder.load(address), lane)
    return values


@_operation(types.none, index_at=1, needs=_starts_inside)
def store(builder: Any, array: Any, start: Any, values: Any) -> None:
    """Set array[start:start + 8], as far as the array goes."""
    vector, address, inside, suffix = _window(builder, array, start)
    if vector != _FLOATS:
        values = builder.fptrunc(values, vector)
    if _has_quick_masks():
        name = f"llvm.masked.store.{suffix}"
        _call(builder, name, ir.VoidType(), values, address, _INT32(4), inside)
        return
    left = builder.sub(array.nitems, start)
    with builder.if_else(builder.icmp_signed(">=", left, left.type(WIDTH)), True) as (whole, part):
        with whole:
            builder.store(values, address, align=4)
        with part:
            _store_first(builder, values, builder.gep(array.data, [start]), left)


def _store_first(builder: Any, values: Any, target: Any, count: Any) -> None:
    """Fewer than eight lanes, with no branch: four, two and one, each in its place or in none."""
    zero, spare = count.type(0), cgutils.alloca_once(builder, values.type, size=2)
    count = builder.select(builder.icmp_signed(">", count, zero), count, zero)
    builder.store(values, spare)
    source = builder.bitcast(spare, target.type)
    nowhere = builder.gep(source, [count.type(WIDTH)])
    for lanes in 4, 2, 1:
        piece = ir.VectorType(values.type.element, lanes).as_pointer()
        before = builder.and_(count, count.type(-2 * lanes))
        is_due = builder.icmp_signed("!=", builder.and_(count, count.type(lanes)), zero)
        place = builder.select(is_due, builder.gep(target, [before]), nowhere)
        moved = builder.load(builder.bitcast(builder.gep(source, [before]), piece), align=4)
        builder.store(moved, builder.bitcast(place, piece), align=4)


@_operation(types.none, index_at=1)
def prefetch(builder: Any, array: Any, index: Any) -> None:
    """Start bringing array[index] into the cache. Any index is safe."""
    address = builder.bitcast(builder.gep(array.data, [index]), cgutils.voidptr_t)
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, _INT32(0), _INT32(3), _INT32(1))


@_operation(_LANES)
def broadcast(builder: Any, value: Any) -> Any:
    """The number in every lane."""
    return value


@_operation(_LANES)
def positions(builder: Any, start: Any) -> Any:
    """start, start + 1, ..., start + 7."""
    return builder.fadd(start, _FLOATS([float(lane) for lane in range(WIDTH)]))


@_operation(_LANES)
def where(builder: Any, mask: Any, if_true: Any, if_false: Any) -> Any:
    return builder.select(mask, if_true, if_false)


def _smaller(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


@_operation(_LANES)
def minimum(builder: Any, a: Any, b: Any) -> Any:
    """The smaller in each lane, and `b` where either is NaN."""
    return _smaller(builder, a, b)


@_operation(_LANES)
def maximum(builder: Any, a: Any, b: Any) -> Any:
    """The larger in each lane, and `b` where either is NaN."""
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _fused(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return _call(builder, f"llvm.fma.v{WIDTH}f64", _FLOATS, a, b, c)


@_operation(_LANES)
def multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, rounded once."""
    return _fused(builder, a, b, c)


@_operation(_LANES)
def square_root(builder: Any, values: Any) -> Any:
    return _call(builder, f"llvm.sqrt.v{WIDTH}f64", _FLOATS, values)


@_operation(_LANES)
def nearest_whole(builder: Any, values: Any) -> Any:
    return _call(builder, f"llvm.rint.v{WIDTH}f64", _FLOATS, values)


@_operation(_LANES)
def polynomial(builder: Any, x: Any, coefficients: Any) -> Any:
    """The sum of coefficients[i] * x**i, by Estrin's scheme, whose steps can overlap."""
    terms = [_splat(builder, value) for value in cgutils.unpack_tuple(builder, coefficients)]
    while len(terms) > 1:
        pairs = [terms[start : start + 2] for start in range(0, len(terms), 2)]
        terms = [_fused(builder, pair[1], x, pair[0]) if pair[1:] else pair[0] for pair in pairs]
        x = builder.fmul(x, x)
    return terms[0]


def _exponent_bits(builder: Any, values: Any) -> Any:
    shifted = builder.sub(builder.bitcast(values, _INTEGERS), _INTEGERS(_SQRT_HALF_BITS))
    return builder.ashr(shifted, _INTEGERS(_MANTISSA_BITS))


def _scaled(builder: Any, values: Any, exponent: Any) -> Any:
    step = builder.shl(exponent, _INTEGERS(_MANTISSA_BITS))
    return builder.bitcast(builder.add(builder.bitcast(values, _INTEGERS), step), _FLOATS)


@_operation(_LANES)
def binary_exponent(builder: Any, values: Any) -> Any:
    """The whole e for which values / 2**e lies in [sqrt(1/2), sqrt(2))."""
    exponent = builder.trunc(_exponent_bits(builder, values), ir.VectorType(_INT32, WIDTH))
    return builder.sitofp(exponent, _FLOATS)


@_operation(_LANES)
def mantissa(builder: Any, values: Any) -> Any:
    """values / 2**binary_exponent(values)."""
    return _scaled(builder, values, builder.sub(_INTEGERS(0), _exponent_bits(builder, values)))


@_operation(_LANES)
def times_power_of_two(builder: Any, values: Any, exponent: Any) -> Any:
    """values * 2**exponent, for a whole exponent that keeps the result a normal float."""
    # Adding 1.5 * 2**52 leaves a whole number in the low bits.
    low_bits = builder.fadd(exponent, _FLOATS(1.5 * 2.0**_MANTISSA_BITS))
    return _scaled(builder, values, builder.bitcast(low_bits, _INTEGERS))


def _fold(builder: Any, values: Any, combine: Emitter) -> Any:
    for distance in 4, 2, 1:
        swap = ir.VectorType(_INT32, WIDTH)([lane ^ distance for lane in range(WIDTH)])
        values = combine(builder, values, builder.shuffle_vector(values, values, swap))
    return builder.extract_element(values, _INT32(0))


@_operation(types.float64)
def total(builder: Any, values: Any) -> Any:
    """The sum of the lanes."""
    return _fold(builder, values, ir.IRBuilder.fadd)


@_operation(types.float64)
def least(builder: Any, values: Any) -> Any:
    """The smallest lane."""
    return _fold(builder, values, _smaller)


def _count_bits(builder: Any, mask: Any, instruction: str, *flags: Any) -> Any:
    bits = builder.zext(builder.bitcast(mask, ir.IntType(WIDTH)), ir.IntType(64))
    return _call(builder, f"llvm.{instruction}.i64", bits.type, bits, *flags)


@_operation(types.int64)
def count_true(builder: Any, mask: Any) -> Any:
    return _count_bits(builder, mask, "ctpop")


@_operation(types.int64)
def first_true(builder: Any, mask: Any) -> Any:
    """The first lane that is true, and 64 if none is."""
    return _count_bits(builder, mask, "cttz", cgutils.false_bit)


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
