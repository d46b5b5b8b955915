"""A float32 vector as wide as the CPU's registers, and the decorator for kernels.

LLVM lowers the type for any CPU. Loads and stores take a flat element index into a contiguous
array, and are not bounds-checked.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model


def _has_avx512() -> bool:
    try:
        return bool(binding.get_host_cpu_features().get("avx512f"))
    except RuntimeError:
        return False


HAS_AVX512 = _has_avx512()
LANES = 16 if HAS_AVX512 else 8
VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INT32 = ir.IntType(32)
Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(signature: str) -> Callable[[Function], Function]:
    """Compile now, so that a broken Numba fails at import, and cache where that is possible."""

    def compile_now(function: Function) -> Function:
        options = {"nogil": True, "error_model": "numpy"}
        try:
            return numba.njit(signature, cache=True, **options)(function)
        except (RuntimeError, OSError, EOFError, ImportError):  # No usable cache folder.
            return numba.njit(signature, **options)(function)

    return compile_now


def as_floats(array: np.ndarray) -> np.ndarray:
    """Returns it as the kernels take it: float32, contiguous and writable."""
    if array.dtype == np.float32 and array.flags.carray:
        return array
    return np.array(array, np.float32, order="C")


inline = numba.njit(inline="always", error_model="numpy")


class VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="nlfctn_vector")


vector = VectorType()


@register_model(VectorType)
class VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, VECTOR)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    index = context.cast(builder, args[1], signature.args[1], types.intp)
    return builder.gep(data, [index])


def emit_call(builder: Any, name: str, args: Any) -> Any:
    function_type = ir.FunctionType(VECTOR, [VECTOR] * len(args))
    name = f"llvm.{name}.v{LANES}f32"
    return builder.call(cgutils.get_or_insert_function(builder.module, function_type, name), args)


def emit_splat(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(VECTOR, ir.Undefined)
    first = builder.insert_element(empty, scalar, _INT32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INT32, LANES), None))


def emit_barrier(builder: Any) -> None:
    """Emits an empty barrier. Without it LLVM loads far ahead, and spills a loop's accumulators."""
    builder.asm(ir.FunctionType(ir.VoidType(), []), "", "~{memory}", [], side_effect=True)


@intrinsic
def barrier(typing: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        emit_barrier(builder)
        return context.get_dummy_value()

    return types.none(), emit


@intrinsic
def pointer(typing: Any, array: Any, index: Any) -> Any:
    return types.CPointer(array.dtype)(array, index), _address


@intrinsic
def at(typing: Any, array: Any, index: Any) -> Any:
    """One element, without the test for a negative index that keeps loops from being tight."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args))

    return array.dtype(array, index), emit


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = builder.bitcast(_address(context, builder, signature, args), VECTOR.as_pointer())
        return builder.load(place, align=4)

    return vector(array, index), emit


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = builder.bitcast(_address(context, builder, signature, args), VECTOR.as_pointer())
        builder.store(args[2], place, align=4)
        return context.get_dummy_value()

    return types.none(array, index, value), emit


@intrinsic
def interleaved(typing: Any, a: Any, b: Any) -> Any:
    """Returns two vectors that hold a[0], b[0], a[1], b[1] and so on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        order = [lane // 2 + lane % 2 * LANES for lane in range(2 * LANES)]
        halves = [
            builder.shuffle_vector(*args, ir.Constant(ir.VectorType(_INT32, LANES), half))
            for half in (order[:LANES], order[LANES:])
        ]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(vector, 2)(a, b), emit


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit_splat(builder, context.cast(builder, args[0], signature.args[0], types.float32))

    return vector(value), emit


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c."""
    return vector(a, b, c), lambda context, builder, signature, args: emit_call(
        builder, "fmuladd", args
    )


@intrinsic
def sqrt(typing: Any, a: Any) -> Any:
    return vector(a), lambda context, builder, signature, args: emit_call(builder, "sqrt", args)


@intrinsic
def larger(typing: Any, a: Any, b: Any) -> Any:
    """NaN in `a` stays."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", args[1], args[0]), args[1], args[0])

    return vector(a, b), emit


@intrinsic
def where_nan(typing: Any, test: Any, if_nan: Any, otherwise: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_unordered("!=", args[0], args[0]), args[1], args[2])

    return vector(test, if_nan, otherwise), emit


@intrinsic
def any_less(typing: Any, a: Any, b: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", *args), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(a, b), emit


@intrinsic
def total(typing: Any, a: Any) -> Any:
    """The sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        terms, count = args[0], LANES
        while count := count // 2:
            halves = (
                ir.Constant(ir.VectorType(_INT32, count), list(range(first, first + count)))
                for first in (0, count)
            )
            terms = builder.fadd(*(builder.shuffle_vector(terms, terms, half) for half in halves))
        return builder.extract_element(terms, _INT32(0))

    return types.float32(a), emit


def _define_operator(python_operator: Any, instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, a: Any, b: Any) -> Any:
        return vector(a, b), lambda context, builder, _, args: getattr(builder, instruction)(*args)

    # Strict checking would ask for the same annotations on the lambda.
    @overload(python_operator, strict=False)
    def on_vectors(a: Any, b: Any) -> Any:
        if isinstance(a, VectorType) and isinstance(b, VectorType):
            return lambda a, b: apply(a, b)
        return None


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
