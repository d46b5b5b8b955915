"""FCTN sweeps on LANES groups at once. Every arena element is a vector, one lane a group."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import cast

import numpy as np

from ..plan import JITTER, Contraction, Plan, Step, Tensor
from .product import COLUMNS, ROWS, vector_block_product
from .tables import Tables, aligned_zeros, free_size, is_symmetric, mirror_tables, product_tables
from .vectors import LANES, at, fma, kernel, load, pointer, splat, sqrt, store, where_nan

# Long sums go in pieces, so that the operands stay in the first-level cache.
DEPTH = 64
# Copying half of a symmetric product is quicker than working it out, for sums this long.
MIRRORED_DEPTH = 12
CONTRACT, SOLVE, MIRROR = 0, 1, 2


class GroupBatch:
    width = LANES

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.count = 0
        self.arena = aligned_zeros((plan.model.offset + ROWS * COLUMNS) * LANES)
        self.known = aligned_zeros(plan.data.size * LANES)

    def load(self, start: np.ndarray, known: np.ndarray, factors: np.ndarray) -> None:
        self.count = len(start)
        _interleave(start, self.arena, self.plan.data.offset * LANES)
        _interleave(known, self.known, 0)
        _interleave(factors, self.arena, self.plan.factor_span.start * LANES)
        _run(self.arena, *_compile(self.plan)[0], 0.0, 0.0)

    def fit(self, rho: float, ridge: float = 0.0) -> None:
        _run(self.arena, *_compile(self.plan)[1], rho, ridge)

    def impute(self, rho: float, relaxation: float = 1.0) -> None:
        data = self.plan.data.offset * LANES
        _impute(self.arena, data, self.known, *_model_tables(self.plan), rho, relaxation)

    def read(self, span: slice) -> np.ndarray:
        rows = np.empty((self.count, span.stop - span.start), np.float32)
        _separate(self.arena, span.start * LANES, rows)
        return rows


@lru_cache(maxsize=16)
def _compile(plan: Plan) -> tuple[tuple[np.ndarray, np.ndarray], ...]:
    return _encode(plan.prologue), _encode(plan.sweep[:-1])


@lru_cache(maxsize=16)
def _model_tables(plan: Plan) -> Tables:
    """For the sweep's last contraction. The output's tables are unpadded, and start at 0."""
    step = cast(Contraction, plan.sweep[-1])
    a, b = _operands(step)
    a_row, _, b_column, _, a_k, b_k = product_tables(step, a, b, ROWS, COLUMNS)
    _, out_row, _, out_column, _, _ = product_tables(step, a, b, 1, 1)
    tables = a_row, out_row - step.out.offset, b_column, out_column, a_k, b_k
    return cast(Tables, tuple(table * LANES for table in tables))


def _operands(step: Contraction) -> tuple[Tensor, Tensor]:
    """The inner loop goes over the second, which should be the one that fits in the cache."""
    a, b = step.left, step.right
    return (b, a) if free_size(a, step) < free_size(b, step) else (a, b)


def _encode(steps: Sequence[Step]) -> tuple[np.ndarray, np.ndarray]:
    program, tables, used = [], list[np.ndarray](), 0
    for step in steps:
        if isinstance(step, Contraction):
            a, b = _operands(step)
            half = is_symmetric(step) and step.multiply_adds >= MIRRORED_DEPTH * step.out.size
            parts = product_tables(step, a, b, ROWS, COLUMNS, half)
            program.append([CONTRACT, used, len(parts[0]), len(parts[2]), len(parts[4]), 0])
            tables += parts
            used += sum(map(len, parts))
            if half:
                targets, sources = mirror_tables(step, a)
                program.append([MIRROR, used, len(targets), 0, 0, 0])
                tables += [targets, sources]
                used += 2 * len(targets)
        else:
            offsets = [tensor.offset * LANES for tensor in (step.factor, step.gram, step.rhs)]
            rows = step.factor.shape[0]
            program.append([SOLVE, *offsets, rows, step.factor.size // rows])
    return np.array(program, np.int64), np.concatenate(tables) * LANES


@kernel("void(f4[::1], i8[::1], i8, i8, i8, i8)")
def _contract(
    arena: np.ndarray, tables: np.ndarray, a_row: int, rows: int, columns: int, depth: int
) -> None:
    out_row = a_row + rows
    b_column = out_row + rows
    out_column = b_column + columns
    a_k = out_column + columns
    b_k = a_k + depth
    base = pointer(arena, 0)
    for k in range(0, depth, DEPTH):
        for i in range(0, rows, ROWS):
            for j in range(0, columns, COLUMNS):
                vector_block_product(
                    base, pointer(tables, a_row + i), pointer(tables, a_k + k),
                    base, pointer(tables, b_column + j), pointer(tables, b_k + k),
                    base, pointer(tables, out_row + i), pointer(tables, out_column + j),
                    min(DEPTH, depth - k), k > 0,
                )  # fmt: skip


@kernel("void(f4[::1], i8, i8, i8, i8, i8, i8, i8, i8, i8)")
def _eliminate(
    arena: np.ndarray,
    matrix: int,
    rows: int,
    stride: int,
    column: int,
    first: int,
    last: int,
    weights: int,
    weight_step: int,
    inverse_pivot: int,
) -> None:
    """row[column] = (row[column] - row[first:last] . weights) / pivot, four rows at a time."""
    scale = load(arena, inverse_pivot)
    end = matrix + (rows - 1) * stride
    here = column * LANES
    for r0 in range(matrix, end + 1, 4 * stride):
        r1, r2, r3 = min(r0 + stride, end), min(r0 + 2 * stride, end), min(r0 + 3 * stride, end)
        s0 = s1 = s2 = s3 = splat(0)
        for k in range(first, last):
            weight, there = load(arena, weights + k * weight_step), k * LANES
            s0, s1 = (
                fma(weight, load(arena, r0 + there), s0),
                fma(weight, load(arena, r1 + there), s1),
            )
            s2, s3 = (
                fma(weight, load(arena, r2 + there), s2),
                fma(weight, load(arena, r3 + there), s3),
            )
        s0, s1 = load(arena, r0 + here) - s0, load(arena, r1 + here) - s1
        s2, s3 = load(arena, r2 + here) - s2, load(arena, r3 + here) - s3
        store(arena, r0 + here, s0 * scale)
        store(arena, r1 + here, s1 * scale)
        store(arena, r2 + here, s2 * scale)
        store(arena, r3 + here, s3 * scale)


@kernel("void(f4[::1], i8, i8, i8, i8, i8, f8, f8)")
def _solve(
    arena: np.ndarray,
    factor: int,
    gram: int,
    rhs: int,
    rows: int,
    rank: int,
    rho: float,
    ridge: float,
) -> None:
    """Cholesky in place, with inverse pivots on the diagonal, then both substitutions."""
    stride = rank * LANES
    for j in range(rank):
        row = gram + j * stride
        diagonal = row + j * LANES
        pivot = load(arena, diagonal)
        proximal = fma(splat(JITTER), pivot, splat(rho))
        for index in range(j * LANES, rows * stride, stride):
            value = fma(proximal, load(arena, factor + index), load(arena, rhs + index))
            store(arena, factor + index, value)
        squares = splat(0)
        for k in range(j):
            entry = load(arena, row + k * LANES)
            squares = fma(entry, entry, squares)
        store(arena, diagonal, splat(1) / sqrt(pivot + proximal + splat(ridge) - squares))
        _eliminate(arena, row + stride, rank - j - 1, stride, j, 0, j, row, LANES, diagonal)
        _eliminate(arena, factor, rows, stride, j, 0, j, row, LANES, diagonal)
    for j in range(rank - 1, -1, -1):
        column = gram + j * LANES
        _eliminate(arena, factor, rows, stride, j, j + 1, rank, column, stride, column + j * stride)


@kernel("void(f4[::1], i8[:, ::1], i8[::1], f8, f8)")
def _run(
    arena: np.ndarray, program: np.ndarray, tables: np.ndarray, rho: float, ridge: float
) -> None:
    for step in program:
        if step[0] == CONTRACT:
            _contract(arena, tables, step[1], step[2], step[3], step[4])
        elif step[0] == MIRROR:
            for entry in range(step[1], step[1] + step[2]):
                store(arena, at(tables, entry), load(arena, at(tables, entry + step[2])))
        else:
            _solve(arena, step[1], step[2], step[3], step[4], step[5], rho, ridge)


@kernel("void(f4[::1], i8, f4[::1], i8[::1], i8[::1], i8[::1], i8[::1], i8[::1], i8[::1], f8, f8)")
def _impute(
    arena: np.ndarray,
    data: int,
    known: np.ndarray,
    a_row: np.ndarray,
    out_row: np.ndarray,
    b_column: np.ndarray,
    out_column: np.ndarray,
    a_k: np.ndarray,
    b_k: np.ndarray,
    rho: float,
    relaxation: float,
) -> None:
    """The model is made a block at a time and never stored, which spares the cache."""
    inertia, overshoot = splat(rho / (1 + rho)), splat(relaxation - 1)
    base, spare = pointer(arena, 0), len(arena) - ROWS * COLUMNS * LANES
    block_row, block_column = spare + np.arange(ROWS) * COLUMNS * LANES, np.arange(COLUMNS) * LANES
    for i in range(0, len(out_row), ROWS):
        for j in range(0, len(out_column), COLUMNS):
            vector_block_product(
                base, pointer(a_row, i), pointer(a_k, 0),
                base, pointer(b_column, j), pointer(b_k, 0),
                base, pointer(block_row, 0), pointer(block_column, 0),
                len(a_k), False,
            )  # fmt: skip
            # Loops of a fixed length, which the compiler unrolls.
            for column in range(COLUMNS):
                if j + column < len(out_column):
                    offset = at(out_column, j + column)
                    for row in range(ROWS):
                        if i + row < len(out_row):
                            index = offset + at(out_row, i + row)
                            fitted = load(arena, spare + (row * COLUMNS + column) * LANES)
                            value = load(known, index)
                            at_gap = fma(inertia, load(arena, data + index) - fitted, fitted)
                            at_known = fma(overshoot, value - fitted, value)
                            store(arena, data + index, where_nan(value, at_gap, at_known))


@kernel("void(f4[:, ::1], f4[::1], i8)")
def _interleave(rows: np.ndarray, arena: np.ndarray, offset: int) -> None:
    """Spare lanes repeat the last group."""
    count, size = rows.shape
    target = arena[offset : offset + size * LANES].reshape(size, LANES)
    for index in range(size):
        for lane in range(LANES):
            target[index, lane] = at(rows, min(lane, count - 1) * size + index)


@kernel("void(f4[::1], i8, f4[:, ::1])")
def _separate(arena: np.ndarray, offset: int, rows: np.ndarray) -> None:
    count, size = rows.shape
    for first in range(0, size, 256):
        for lane in range(count):
            target = rows[lane, first : first + 256]
            for index in range(len(target)):
                target[index] = at(arena, offset + (first + index) * LANES + lane)
