"""A Numba type backed by an LLVM vector, so that SIMD kernels read like scalar code.

``+ - * / > < !=``, ``& | ^`` on masks and the functions below act on each lane alone, so a
lane's bits do not depend on the width or on its neighbours. LLVM lowers any width for any CPU.
A kernel learns its width and precision from the type of a ``like`` argument: a tuple such
as ``(0.0,) * 8``, or another vector. Loads and stores are not bounds-checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Vector = Any  # for annotations: exists in compiled code only


class Lanes(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Lanes({dtype}, {count})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.count))


def _convert(context: Any, builder: Any, value: Any, source: Any, target: Lanes) -> Any:
    """Broadcast a scalar, or change a vector's precision."""
    vector = context.get_value_type(target)
    if not isinstance(source, Lanes):
        scalar = context.cast(builder, value, source, target.dtype)
        first = builder.insert_element(vector(ir.Undefined), scalar, ir.IntType(32)(0))
        everywhere = ir.VectorType(ir.IntType(32), target.count)(None)
        return builder.shuffle_vector(first, first, everywhere)
    if source.dtype == target.dtype:
        return value
    if isinstance(source.dtype, types.Integer):
        return builder.sitofp(value, vector)
    widen = source.dtype.bitwidth < target.dtype.bitwidth
    return builder.fpext(value, vector) if widen else builder.fptrunc(value, vector)


def _lanewise(function: Any, arity: int, emit: Callable[..., Any], mask: bool = False) -> None:
    """Define ``function`` wherever an argument is a vector; scalars are broadcast."""

    def common(arguments: Any) -> Any:
        return next((a for a in arguments if isinstance(a, Lanes)), None)

    def result(*arguments: Any) -> Any:
        lanes = common(arguments)
        return Lanes(types.boolean, lanes.count) if mask and lanes is not None else lanes

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes, pairs = common(signature.args), zip(values, signature.args, strict=True)
        return emit(builder, *(_convert(context, builder, v, t, lanes) for v, t in pairs))

    typers = {1: lambda a: result(a), 2: lambda a, b: result(a, b)}
    type_callable(function)(lambda _: typers[arity])
    shapes: dict[int, Any] = {
        1: [(Lanes,)],
        2: [(Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)],
    }
    for shape in shapes[arity]:
        lower_builtin(function, *shape)(lower)


def _llvm(builder: Any, name: str, *values: Any) -> Any:
    vector = values[0].type
    suffix = f"v{vector.count}{vector.element.intrinsic_name}"
    signature = ir.FunctionType(vector, [vector] * len(values))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}")
    return builder.call(function, values)


def _add(builder: Any, x: Any, y: Any) -> Any:
    return builder.add(x, y) if isinstance(x.type.element, ir.IntType) else builder.fadd(x, y)


for _functions, _emit in [
    ((operator.add, operator.iadd), _add),
    ((operator.sub, operator.isub), ir.IRBuilder.fsub),
    ((operator.mul, operator.imul), ir.IRBuilder.fmul),
    ((operator.truediv,), ir.IRBuilder.fdiv),
    ((operator.and_, operator.iand), ir.IRBuilder.and_),
    ((operator.or_, operator.ior), ir.IRBuilder.or_),
    ((operator.xor,), ir.IRBuilder.xor),
    ((operator.rshift,), ir.IRBuilder.lshr),
    ((min,), lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y)),
    ((max,), lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y)),
]:
    for _function in _functions:
        _lanewise(_function, 2, _emit)
_lanewise(operator.gt, 2, lambda b, x, y: b.fcmp_ordered(">", x, y), mask=True)
_lanewise(operator.lt, 2, lambda b, x, y: b.fcmp_ordered("<", x, y), mask=True)
_lanewise(operator.ne, 2, lambda b, x, y: b.fcmp_unordered("!=", x, y), mask=True)
_lanewise(operator.neg, 1, ir.IRBuilder.fneg)
_lanewise(abs, 1, lambda b, x: _llvm(b, "fabs", x))


@intrinsic
def splat(_: Any, like: Any, value: Any) -> Any:
    """``value`` in every lane."""
    lanes = Lanes(like.dtype, like.count)
    return lanes(like, value), lambda c, b, _, v: _convert(c, b, v[1], value, lanes)


@intrinsic
def single(_: Any, vector: Any) -> Any:
    """The vector in float32."""
    lanes = Lanes(types.float32, vector.count)
    return lanes(vector), lambda c, b, _, v: _convert(c, b, v[0], vector, lanes)


def _address(context: Any, builder: Any, array: Any, values: Any, count: int) -> Any:
    data = context.make_array(array)(context, builder, values[0]).data
    vector = context.get_value_type(Lanes(array.dtype, count))
    return builder.bitcast(builder.gep(data, [values[1]]), vector.as_pointer())


@intrinsic
def load(_: Any, like: Any, array: Any, index: Any) -> Any:
    """``array[index:index + width]`` of a contiguous array, in the precision of ``like``."""
    lanes = Lanes(like.dtype, like.count)

    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        stored = builder.load(_address(context, builder, array, values[1:], like.count), align=1)
        return _convert(context, builder, stored, Lanes(array.dtype, like.count), lanes)

    return (lanes(like, array, types.intp), lower) if array.layout == "C" else None


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """``array[index:index + width] = vector``."""

    def lower(context: Any, builder: Any, _: Any, values: Any) -> None:
        stored = _convert(context, builder, values[2], vector, Lanes(array.dtype, vector.count))
        builder.store(stored, _address(context, builder, array, values, vector.count), align=1)

    return (types.void(array, types.intp, vector), lower) if array.layout == "C" else None


@intrinsic
def transpose(_: Any, like: Any, source: Any, target: Any, chosen: Any) -> Any:
    """Copy a square of ``width`` rows, turned over; only the rows whose bit is set are stored.

    Each side is ``(array, starts, offset, folded)``: row ``j`` begins at ``array[starts[j] +
    offset]``. If ``folded``, the odd rows run backwards, from ``array[starts[j] - offset]``.
    """
    width, rows = like.count, Lanes(source[0].dtype, like.count)
    half, order = width // 2, ir.VectorType(ir.IntType(32), width)

    def address(context: Any, builder: Any, kinds: Any, side: Any, j: int) -> Any:
        array, starts, offset, folded = cgutils.unpack_tuple(builder, side)
        data = context.make_array(kinds[1])(context, builder, starts).data
        if j % 2:
            offset = builder.select(folded, builder.sub(offset.type(1 - width), offset), offset)
        at = builder.add(builder.load(cgutils.gep(builder, data, j)), offset)
        return _address(context, builder, kinds[0], (array, at), width)

    def turned(builder: Any, side: Any, j: int, row: Any) -> Any:
        backwards = builder.shuffle_vector(row, row, order(list(range(width))[::-1]))
        return builder.select(builder.extract_value(side, 3), backwards, row) if j % 2 else row

    def lower(context: Any, builder: Any, _: Any, values: Any) -> None:
        places = [address(context, builder, source, values[1], j) for j in range(width)]
        square = [
            turned(builder, values[1], j, builder.load(place, align=1))
            for j, place in enumerate(places)
        ]
        zips = [order([at + k // 2 + k % 2 * width for k in range(width)]) for at in (0, half)]
        for _ in range(half.bit_length()):  # log2(width) perfect shuffles make a transpose
            pairs = zip(square[:half], square[half:], strict=True)
            square = [builder.shuffle_vector(a, b, part) for a, b in pairs for part in zips]
        for j, row in enumerate(square):
            wanted = builder.trunc(builder.lshr(values[3], values[3].type(j)), ir.IntType(1))
            with builder.if_then(wanted):
                stored = _convert(context, builder, row, rows, Lanes(target[0].dtype, width))
                stored = turned(builder, values[2], j, stored)
                builder.store(stored, address(context, builder, target, values[2], j), align=1)

    return types.void(like, source, target, types.int64), lower


@intrinsic
def partner(_: Any, vector: Any) -> Any:
    """The vector with each even lane and the next one swapped."""
    order = ir.VectorType(ir.IntType(32), vector.count)([j ^ 1 for j in range(vector.count)])
    return vector(vector), lambda c, b, _, v: b.shuffle_vector(v[0], v[0], order)


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """``a * b + c``, fused where the CPU can. ``a`` is a vector."""

    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        pairs = zip(values, (a, b, c), strict=True)
        return _llvm(builder, "fmuladd", *(_convert(context, builder, v, t, a) for v, t in pairs))

    return a(a, b, c), lower


@intrinsic
def sqrt(_: Any, vector: Any) -> Any:
    return vector(vector), lambda c, b, _, v: _llvm(b, "sqrt", v[0])


@intrinsic
def where(_: Any, mask: Any, yes: Any, no: Any) -> Any:
    """``yes`` in the lanes of the mask, else ``no``. ``yes`` is a vector."""

    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.select(values[0], values[1], _convert(context, builder, values[2], no, yes))

    return yes(mask, yes, no), lower


@intrinsic
def bits(_: Any, mask: Any) -> Any:
    """The mask as an integer, lane 0 in the lowest bit."""
    packed, wide = ir.IntType(mask.count), ir.IntType(64)
    return types.int64(mask), lambda c, b, _, v: b.zext(b.bitcast(v[0], packed), wide)


@intrinsic
def count_bits(_: Any, number: Any) -> Any:
    return types.int64(types.int64), lambda c, b, _, v: b.ctpop(v[0])


@intrinsic
def bit_length(_: Any, number: Any) -> Any:
    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.sub(values[0].type(64), builder.ctlz(values[0], cgutils.false_bit))

    return types.int64(types.int64), lower


@intrinsic
def from_bits(_: Any, like: Any, number: Any) -> Any:
    """The mask whose ``bits`` these are."""

    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        every = _convert(context, builder, values[1], types.int64, Lanes(types.int64, like.count))
        own = every.type([1 << j for j in range(like.count)])
        return builder.icmp_unsigned("==", builder.and_(every, own), own)

    return Lanes(types.boolean, like.count)(like, types.int64), lower


@intrinsic
def lane(_: Any, vector: Any, index: Any) -> Any:
    return vector.dtype(vector, types.int32), lambda c, b, _, v: b.extract_element(*v)


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of the lanes in float64, in a fixed order."""

    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        wide = _convert(context, builder, values[0], vector, Lanes(types.float64, vector.count))
        terms = [builder.extract_element(wide, ir.IntType(32)(i)) for i in range(vector.count)]
        while len(terms) > 1:
            terms = [builder.fadd(a, b) for a, b in zip(terms[::2], terms[1::2], strict=True)]
        return terms[0]

    return types.float64(vector), lower


@intrinsic
def low_bits_as_exponent(_: Any, vector: Any) -> Any:
    """Shift the bits of float32 lanes left by 23."""

    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        integers = ir.VectorType(ir.IntType(32), vector.count)
        shifted = builder.shl(builder.bitcast(values[0], integers), integers([23] * vector.count))
        return builder.bitcast(shifted, values[0].type)

    return vector(vector), lower


type_callable(len)(lambda _: lambda a: types.intp if isinstance(a, Lanes) else None)
lower_builtin(len, Lanes)(
    lambda c, b, signature, _: c.get_constant(types.intp, signature.args[0].count)
)
