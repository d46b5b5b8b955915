"""FCTN sweeps on one large tensor. Vectors run along the columns of each matrix product."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..plan import JITTER, Contraction, Plan, Solve, Step
from ..protocol import Mapper
from .product import COLUMNS, ROWS, scalar_block_product
from .tables import Tables, aligned_zeros, free_size, product_tables
from .vectors import LANES, at, fma, inline, kernel, load, pointer, splat, store, total, where_nan

PANEL, DEPTH = COLUMNS * LANES, 128
# Panels packed together: long runs through memory are much quicker to fetch than short ones.
STRIP = 4 * PANEL
# Below this many multiply-adds, handing work to another thread costs more than it saves.
SHARED_WORK = 2_000_000
# Sums are taken over fixed pieces, whatever the thread count.
IMPUTE_PIECE = 1 << 19


class DenseProblem:
    def __init__(self, plan: Plan, mapper: Mapper = map, threads: int = 1) -> None:
        self.plan, self.mapper, self.threads = plan, mapper, threads
        self.arena = aligned_zeros(plan.arena_size)
        self.tables: dict[int, Tables] = {}
        for step in plan.prologue + plan.sweep:
            if isinstance(step, Contraction):
                a, b = sorted((step.left, step.right), key=lambda side: free_size(side, step))
                if step.out is plan.model and step.out.labels[-1] in a.labels:
                    a, b = b, a  # Stores into the model, the largest output, must be contiguous.
                self.tables[id(step)] = product_tables(step, a, b, ROWS, PANEL)

    def prepare(self) -> None:
        self._run(self.plan.prologue, 0.0)

    def fit(self, rho: float) -> None:
        self._run(self.plan.sweep, rho)

    def impute(self, known: np.ndarray, rho: float) -> float:
        data, model = self.arena[self.plan.data.span], self.arena[self.plan.model.span]

        def impute_piece(first: int) -> tuple[float, float]:
            piece = slice(first, first + IMPUTE_PIECE)
            return _impute(data[piece], model[piece], known[piece], rho)

        change, norm = np.sum(
            list(self.mapper(impute_piece, range(0, len(known), IMPUTE_PIECE))), 0
        )
        return float(np.sqrt(change / max(norm, 1e-30)))

    def _run(self, steps: Sequence[Step], rho: float) -> None:
        for step in steps:
            if isinstance(step, Solve):
                self._solve(step, rho)
            else:
                self._contract(step)

    def _contract(self, step: Contraction) -> None:
        tables = self.tables[id(step)]
        panels = len(tables[2]) // PANEL
        pieces = min(self.threads, panels) if step.multiply_adds > SHARED_WORK else 1

        def multiply(piece: int) -> None:
            first, last = panels * piece // pieces, panels * (piece + 1) // pieces
            _multiply(self.arena, *tables, first * PANEL, last * PANEL)

        list(self.mapper(multiply, range(pieces)))

    def _solve(self, step: Solve, rho: float) -> None:
        rows = step.factor.shape[0]
        factor = self.arena[step.factor.span].reshape(rows, -1)
        gram = self.arena[step.gram.span].reshape(factor.shape[1], -1)
        _solve(factor, gram, self.arena[step.rhs.span].reshape(rows, -1), rho)


@inline
def _consecutive(table: np.ndarray, first: int, count: int) -> bool:
    result = True
    for j in range(1, count):
        result &= table[first + j] == table[first] + j
    return result


@kernel("void(f4[::1], i8[::1], i8[::1], f4[:, :, ::1])")
def _pack(arena: np.ndarray, columns: np.ndarray, steps: np.ndarray, packed: np.ndarray) -> None:
    """packed[panel, k, j] = arena[columns[panel * PANEL + j] + steps[k]]."""
    flat = packed.reshape(-1)
    for first in range(0, len(steps), 8):
        last = min(first + 8, len(steps))
        for j in range(0, len(columns), LANES):
            target = j // PANEL * DEPTH * PANEL + j % PANEL
            if _consecutive(columns, j, LANES):
                for k in range(first, last):
                    store(flat, target + k * PANEL, load(arena, at(columns, j) + at(steps, k)))
            else:
                for k in range(first, last):
                    for lane in range(LANES):
                        value = at(arena, at(columns, j + lane) + at(steps, k))
                        flat[np.uint64(target + k * PANEL + lane)] = value


@kernel("void(f4[::1], i8[::1], i8[::1], i8[::1], i8[::1], i8[::1], i8[::1], i8, i8)")
def _multiply(
    arena: np.ndarray,
    a_row: np.ndarray,
    out_row: np.ndarray,
    b_column: np.ndarray,
    out_column: np.ndarray,
    a_k: np.ndarray,
    b_k: np.ndarray,
    first_column: int,
    last_column: int,
) -> None:
    rows, depth = len(a_row), len(a_k)
    packed = np.empty((STRIP // PANEL, DEPTH, PANEL), np.float32)
    sums = np.empty((rows, STRIP), np.float32)
    sums_row, packed_k = np.arange(rows) * STRIP, np.arange(DEPTH) * PANEL
    vectors = np.arange(COLUMNS) * LANES
    for column in range(first_column, last_column, STRIP):
        width = min(STRIP, last_column - column)
        direct = _consecutive(out_column, column, width)
        for k in range(0, depth, DEPTH):
            _pack(arena, b_column[column : column + width], b_k[k : k + DEPTH], packed)
            for i in range(0, rows, ROWS):
                for j in range(0, width, PANEL):
                    scalar_block_product(
                        pointer(arena, 0), pointer(a_row, i), pointer(a_k, k),
                        pointer(packed, j * DEPTH), pointer(vectors, 0), pointer(packed_k, 0),
                        pointer(arena, at(out_column, column + j)) if direct else pointer(sums, j),
                        pointer(out_row, i) if direct else pointer(sums_row, i),
                        pointer(vectors, 0), min(DEPTH, depth - k), k > 0,
                    )  # fmt: skip
        if not direct:
            for j in range(width):
                base = at(out_column, column + j)
                for i in range(rows):
                    arena[np.uint64(base + at(out_row, i))] = at(sums, i * STRIP + j)


@kernel("void(f4[:, ::1], f4[:, ::1], f4[:, ::1], f8)")
def _solve(factor: np.ndarray, gram: np.ndarray, rhs: np.ndarray, rho: float) -> None:
    """Gauss-Jordan elimination, with the factor's rows in the innermost loop."""
    rows, rank = factor.shape
    width = rank + rows + LANES
    system = np.zeros((rank, width), np.float32)
    for j in range(rank):
        proximal = rho + JITTER * gram[j, j]
        for k in range(rank):
            system[j, k] = gram[j, k]
        system[j, j] += proximal
        for i in range(rows):
            system[j, rank + i] = rhs[i, j] + proximal * factor[i, j]
    for j in range(rank):
        for k in range(rank):
            if k != j:
                ratio = splat(-system[k, j] / system[j, j])
                for i in range(j + 1, rank + rows, LANES):
                    value = fma(ratio, load(system, j * width + i), load(system, k * width + i))
                    store(system, k * width + i, value)
    for i in range(rows):
        for j in range(rank):
            factor[i, j] = system[j, rank + i] / system[j, j]


@kernel("UniTuple(f8, 2)(f4[::1], f4[::1], f4[::1], f8)")
def _impute(
    data: np.ndarray, model: np.ndarray, known: np.ndarray, rho: float
) -> tuple[float, float]:
    gain = 1 / (1 + rho)
    changes = norms = splat(0)
    whole = len(data) // LANES * LANES
    for index in range(0, whole, LANES):
        old = load(data, index)
        step = where_nan(load(known, index), (load(model, index) - old) * splat(gain), splat(0))
        store(data, index, old + step)
        changes, norms = fma(step, step, changes), fma(old, old, norms)
    change, norm = float(total(changes)), float(total(norms))
    for index in range(whole, len(data)):
        norm += data[index] ** 2
        if np.isnan(known[index]):
            last_step = (model[index] - data[index]) * gain
            data[index] += last_step
            change += last_step**2
    return change, norm
