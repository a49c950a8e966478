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


def _define(functions: list[Any], build: Callable[[Any, Any, Any], Any]) -> None:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return build(builder, *(_widen(context, builder, *p, signature.return_type) for p in pairs))

    def typer(left: Any, right: Any) -> Any:
        return next((kind for kind in (left, right) if isinstance(kind, _Vector)), None)

    for function in functions:
        type_callable(function)(lambda _: typer)
        for pair in (_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector):
            lower_builtin(function, *pair)(lower)


_define([operator.add, operator.iadd], lambda builder, a, b: builder.fadd(a, b))
_define([operator.sub, operator.isub], lambda builder, a, b: builder.fsub(a, b))
_define([operator.mul, operator.imul], lambda builder, a, b: builder.fmul(a, b))
_define([operator.truediv], lambda builder, a, b: builder.fdiv(a, b))


def _chooser(comparison: str) -> Any:
    """Lane by lane, `a` where the comparison holds and otherwise `b`. Takes scalars too."""

    def choose(typing: Any, a: Any, b: Any) -> Any:
        vector = next((kind for kind in (a, b) if isinstance(kind, _Vector)), None)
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


def _address(context: Any, builder: Any, signature: Any, values: Any, vector: _Vector) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [index]), context.get_value_type(vector).as_pointer())


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """`Lanes` from a float32 array, or a `Quad` from a float64 one."""
    vector = {types.float32: _LANES, types.float64: _QUAD}[array.dtype]

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values, vector), align=4)

    return vector(array, index), build


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values, vector), align=4)
        return context.get_dummy_value()

    return (types.none(array, index, vector), build) if array.dtype == vector.element else None


@intrinsic
def add_to(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Add `Lanes` to 16 float64 totals."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values, _Vector(types.float64, WIDTH))
        totals = builder.load(address, align=8)
        builder.store(builder.fadd(totals, builder.fpext(values[2], totals.type)), address, align=8)
        return context.get_dummy_value()

    return (types.none(array, index, lanes), build) if array.dtype == types.float64 else None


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
