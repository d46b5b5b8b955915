"""The innermost loop of every contraction, written as LLVM IR so that it stays in registers."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from .vectors import HAS_AVX512, VECTOR, emit_barrier, emit_call, emit_splat

# 4 x 3 accumulators and their operands fill the 16 registers of AVX2. AVX-512 has 32.
ROWS, COLUMNS = 4, 4 if HAS_AVX512 else 3
_INDEX = ir.IntType(64)


def _block_product(a_is_scalar: bool) -> Any:
    """out[out_row[i] + out_column[j]] (+)= sum_k a[a_row[i] + a_k[k]] * b[b_column[j] + b_k[k]]

    for one ROWS x COLUMNS block of vectors. The first nine arguments are pointers; depth >= 1.
    """

    @intrinsic
    def block_product(
        typing: Any,
        a: Any,
        a_row: Any,
        a_k: Any,
        b: Any,
        b_column: Any,
        b_k: Any,
        out: Any,
        out_row: Any,
        out_column: Any,
        depth: Any,
        accumulate: Any,
    ) -> Any:
        pointers = (a, a_row, a_k, b, b_column, b_k, out, out_row, out_column)
        signature = types.none(*pointers, types.int64, types.boolean)
        return signature, lambda context, builder, _, args: _emit(builder, a_is_scalar, *args)

    return block_product


def _emit(builder: Any, a_is_scalar: bool, *args: Any) -> None:
    a, a_row, a_k, b, b_column, b_k, out, out_row, out_column, depth, accumulate = args

    def entry(table: Any, index: Any) -> Any:
        return builder.load(builder.gep(table, [index]))

    def starts(base: Any, table: Any, count: int) -> list[Any]:
        return [builder.gep(base, [entry(table, _INDEX(i))]) for i in range(count)]

    def as_vector(pointer: Any) -> Any:
        return builder.bitcast(pointer, VECTOR.as_pointer())

    def targets() -> list[Any]:
        rows = starts(out, out_row, ROWS)
        return [as_vector(cell) for row in rows for cell in starts(row, out_column, COLUMNS)]

    a_starts, b_starts = starts(a, a_row, ROWS), starts(b, b_column, COLUMNS)
    before = builder.block
    loop, after = builder.append_basic_block("sum"), builder.append_basic_block("summed")
    builder.branch(loop)
    builder.position_at_end(loop)
    k = builder.phi(_INDEX)
    sums = [builder.phi(VECTOR) for _ in range(ROWS * COLUMNS)]
    a_step, b_step = entry(a_k, k), entry(b_k, k)
    ys = [builder.load(as_vector(builder.gep(start, [b_step])), align=4) for start in b_starts]
    totals: list[Any] = []
    for start in a_starts:
        place = builder.gep(start, [a_step])
        if a_is_scalar:
            x = emit_splat(builder, builder.load(place))
        else:
            x = builder.load(as_vector(place), align=4)
        for y in ys:
            totals.append(emit_call(builder, "fmuladd", [x, y, sums[len(totals)]]))
        emit_barrier(builder)
    next_k = builder.add(k, _INDEX(1))
    for phi, first, later in zip(
        [k, *sums], [_INDEX(0)] + [VECTOR(None)] * len(sums), [next_k, *totals]
    ):
        phi.add_incoming(first, before)
        phi.add_incoming(later, loop)
    builder.cbranch(builder.icmp_signed("<", next_k, depth), loop, after)
    builder.position_at_end(after)
    with builder.if_else(accumulate) as (adding, setting):
        with adding:
            # All loads come before the stores, because padded tables name a cell twice.
            cells = targets()
            added = [builder.fadd(s, builder.load(cell, align=4)) for s, cell in zip(totals, cells)]
            for value, cell in zip(added, cells):
                builder.store(value, cell, align=4)
        with setting:
            for value, cell in zip(totals, targets()):
                builder.store(value, cell, align=4)


vector_block_product = _block_product(a_is_scalar=False)
scalar_block_product = _block_product(a_is_scalar=True)
