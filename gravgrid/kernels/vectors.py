"""Explicit SIMD for Numba: 16 float32 `Lanes` and the 4 float64 of a `Quad`.

Arithmetic on them, also mixed with scalars, becomes LLVM vector instructions, which LLVM splits
to fit whatever registers the machine has. Loads and stores take a flat, unchecked index.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Lanes: TypeAlias = Any
Mask: TypeAlias = Any  # one truth value for each lane
Quad: TypeAlias = Any
WIDTH = 16


class _Vector(types.Type):
    def __init__(self, element: Any, count: int) -> None:
        self.element, self.count = element, count
        super().__init__(f"vector({count} x {element})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        element = manager.lookup(vector.element).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.count))


_LANES = _Vector(types.float32, WIDTH)
_MASK = _Vector(types.boolean, WIDTH)
_QUAD = _Vector(types.float64, 4)
_INT = ir.IntType(32)


def _shuffle(builder: Any, first: Any, second: Any, order: Any) -> Any:
    mask = ir.Constant(ir.VectorType(_INT, len(order)), list(order))
    return builder.shuffle_vector(first, second, mask)


def _widen(context: Any, builder: Any, value: Any, kind: Any, vector: _Vector) -> Any:
    if isinstance(kind, _Vector):
        return value
    scalar = context.cast(builder, value, kind, vector.element)
    blank = ir.Constant(context.get_value_type(vector), ir.Undefined)
    single = builder.insert_element(blank, scalar, _INT(0))
    return _shuffle(builder, single, blank, [0] * vector.count)


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    prototype = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, prototype, name), arguments)


def _vector_among(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, _Vector)), None)


def _define(functions: list[Any], build: Callable[..., Any], result: Any = None) -> None:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, pairs = _vector_among(*signature.args), zip(values, signature.args, strict=True)
        return build(builder, *(_widen(context, builder, *pair, vector) for pair in pairs))

    def typer(left: Any, right: Any) -> Any:
        return _vector_among(left, right) and (result or _vector_among(left, right))

    for function in functions:
        type_callable(function)(lambda _: typer)
        for other in _Vector, types.Number, types.Boolean:
            lower_builtin(function, _Vector, other)(lower)
            if other is not _Vector:
                lower_builtin(function, other, _Vector)(lower)


_define([operator.add, operator.iadd], lambda builder, a, b: builder.fadd(a, b))
_define([operator.sub, operator.isub], lambda builder, a, b: builder.fsub(a, b))
_define([operator.mul, operator.imul], lambda builder, a, b: builder.fmul(a, b))
_define([operator.truediv], lambda builder, a, b: builder.fdiv(a, b))
_define([operator.and_], lambda builder, a, b: builder.and_(a, b))
_define([operator.or_], lambda builder, a, b: builder.or_(a, b))
for _sign, _comparison in {
    "<": operator.lt, "<=": operator.le, "==": operator.eq, ">": operator.gt, ">=": operator.ge
}.items():  # fmt: skip
    _define([_comparison], lambda builder, a, b, s=_sign: builder.fcmp_ordered(s, a, b), _MASK)


@type_callable(operator.invert)
def _type_invert(context: Any) -> Any:
    return _vector_among


@lower_builtin(operator.invert, _Vector)
def _invert(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.xor(values[0], ir.Constant(values[0].type, [1] * WIDTH))


@intrinsic
def where(typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = list(zip(values, signature.args, strict=True))[1:]
        return builder.select(values[0], *(_widen(context, builder, *p, _LANES) for p in pairs))

    return _LANES(mask, chosen, otherwise), build


@intrinsic
def magnitude(typing: Any, lanes: Any) -> Any:
    return _LANES(_LANES), lambda c, b, _, v: _call(b, "llvm.fabs.v16f32", v[0].type, v[0])


def _chooser(comparison: str) -> Any:
    """Lane by lane, `a` where the comparison holds and otherwise `b`. Takes scalars too."""

    def choose(typing: Any, a: Any, b: Any) -> Any:
        vector = _vector_among(a, b)
        result = vector or typing.unify_types(a, b)

        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            convert = _widen if vector else lambda c, *rest: c.cast(*rest)
            pairs = zip(values, signature.args, strict=True)
            left, right = (convert(context, builder, *pair, result) for pair in pairs)
            return builder.select(builder.fcmp_ordered(comparison, left, right), left, right)

        return result(a, b), build

    return intrinsic(choose)


smaller = _chooser("<")
larger = _chooser(">")


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _widen(context, builder, values[0], signature.args[0], _LANES)

    return _LANES(value), build


def _address(context: Any, builder: Any, kinds: Any, values: Any, vector: _Vector) -> Any:
    data = context.make_array(kinds[0])(context, builder, values[0]).data
    index = context.cast(builder, values[1], kinds[1], types.intp)
    return builder.bitcast(builder.gep(data, [index]), context.get_value_type(vector).as_pointer())


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """`Lanes` from a float32 array, or a `Quad` from a float64 one."""
    vector = {types.float32: _LANES, types.float64: _QUAD}[array.dtype]

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature.args, values, vector), align=4)

    return vector(array, index), build


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(
            values[2], _address(context, builder, signature.args, values, vector), align=4
        )
        return context.get_dummy_value()

    return (types.none(array, index, vector), build) if array.dtype == vector.element else None


@intrinsic
def add_to(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Add `Lanes` to 16 float64 totals."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature.args, values, _Vector(types.float64, WIDTH))
        totals = builder.load(address, align=8)
        builder.store(builder.fadd(totals, builder.fpext(values[2], totals.type)), address, align=8)
        return context.get_dummy_value()

    return (types.none(array, index, lanes), build) if array.dtype == types.float64 else None


@intrinsic
def transpose(typing: Any, records: Any, indices: Any, start: Any) -> Any:
    """The first 16 float32 fields of the 16 records at `indices[start:]`, as `Lanes`."""
    result = types.UniTuple(_LANES, WIDTH)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        table, ids = (
            context.make_array(signature.args[k])(context, builder, values[k]) for k in (0, 1)
        )
        pointer, rows = context.get_value_type(_LANES).as_pointer(), []
        for lane in range(WIDTH):
            at = builder.gep(ids.data, [builder.add(values[2], values[2].type(lane))])
            address = builder.gep(table.data, [builder.load(at)])
            rows.append(builder.load(builder.bitcast(address, pointer), align=4))
        evens, odds = range(0, 2 * WIDTH, 2), range(1, 2 * WIDTH, 2)
        for _ in range(4):  # each round moves one bit of the index from the field to the lane
            pairs = list(zip(rows[::2], rows[1::2], strict=True))
            rows = [_shuffle(builder, *pair, order) for order in (evens, odds) for pair in pairs]
        return context.make_tuple(builder, result, rows)

    return result(records, indices, types.intp), build


@intrinsic
def append_where(typing: Any, mask: Any, source: Any, start: Any, target: Any, count: Any) -> Any:
    """Copy those of 16 int32 that the mask picks to `target[count:]`, and say how many they are.

    Up to 16 entries there are overwritten.
    """
    ids = _Vector(types.int32, WIDTH)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kinds = signature.args
        loaded = builder.load(_address(context, builder, kinds[1:], values[1:], ids), align=4)
        name = "llvm.experimental.vector.compress.v16i32"
        packed = _call(builder, name, loaded.type, loaded, values[0], loaded.type(ir.Undefined))
        builder.store(packed, _address(context, builder, kinds[3:], values[3:], ids), align=4)
        return builder.zext(
            builder.ctpop(builder.bitcast(values[0], ir.IntType(WIDTH))), values[2].type
        )

    return types.intp(mask, source, types.intp, target, types.intp), build


@intrinsic
def part(typing: Any, vector: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(*values)

    return vector.element(vector, types.intp), build


def _reducer(combine: Callable[[Any, Any, Any], Any]) -> Any:
    def reduce(typing: Any, vector: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            value = values[0]
            while (half := value.type.count // 2) > 0:
                ends = range(half), range(half, 2 * half)
                value = combine(builder, *(_shuffle(builder, value, value, end) for end in ends))
            return builder.extract_element(value, _INT(0))

        return vector.element(vector), build

    return intrinsic(reduce)


total = _reducer(lambda builder, a, b: builder.fadd(a, b))
peak = _reducer(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


def _newton(builder: Any, square: Any, guess: Any) -> Any:
    half, one = (ir.Constant(square.type, [value] * WIDTH) for value in (0.5, 1.0))
    miss = builder.fsub(one, builder.fmul(builder.fmul(square, guess), guess))
    return builder.fadd(guess, builder.fmul(builder.fmul(guess, half), miss))


def _reciprocal_root(context: Any, builder: Any, square: Any, *, refine: bool) -> Any:
    features = context.codegen().magic_tuple()[2].split(",")
    if "+avx512f" in features:
        name = "llvm.x86.avx512.rsqrt14.ps.512"
        guess = _call(builder, name, square.type, square, square, ir.IntType(16)(-1))
        return _newton(builder, square, guess) if refine else guess
    if "+avx" in features:  # 12 bits are never enough
        halves = [_shuffle(builder, square, square, range(at, at + 8)) for at in (0, 8)]
        low, high = (_call(builder, "llvm.x86.avx.rsqrt.ps.256", h.type, h) for h in halves)
        return _newton(builder, square, _shuffle(builder, low, high, range(WIDTH)))
    root = _call(builder, "llvm.sqrt.v16f32", square.type, square)
    return builder.fdiv(ir.Constant(square.type, [1.0] * WIDTH), root)


@intrinsic
def rsqrt(typing: Any, lanes: Any) -> Any:
    """1/√x to single precision."""
    return _LANES(_LANES), lambda c, b, _, values: _reciprocal_root(c, b, values[0], refine=True)


@intrinsic
def rough_rsqrt(typing: Any, lanes: Any) -> Any:
    """1/√x to at least 14 bits."""
    return _LANES(_LANES), lambda c, b, _, values: _reciprocal_root(c, b, values[0], refine=False)
