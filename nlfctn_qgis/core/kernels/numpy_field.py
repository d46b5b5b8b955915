"""The part of the NumPy back end that the guided start uses. `protocol` says what each does."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

# Fields are worked through in runs of this many values, which stay in the cache.
RUN_VALUES = 2**16
# A pattern that this many pixels share gets one matrix product for all of them.
COMMON_PATTERN = 24


def _runs(field: np.ndarray) -> Iterator[slice]:
    step = max(1, RUN_VALUES // field.shape[1])
    return (slice(first, first + step) for first in range(0, len(field), step))


def _times(
    starts: np.ndarray, columns: np.ndarray, weights: np.ndarray, field: np.ndarray
) -> np.ndarray:
    return sparse.csr_matrix((weights, columns, starts), (len(starts) - 1, len(field))) @ field


def sparse_product(
    starts: np.ndarray, columns: np.ndarray, weights: np.ndarray, field: np.ndarray, out: np.ndarray
) -> None:
    out[...] = _times(starts, columns, weights, field)


def add_spread(
    starts: np.ndarray,
    columns: np.ndarray,
    weights: np.ndarray,
    field: np.ndarray,
    mask: np.ndarray,
    out: np.ndarray,
) -> None:
    spread = _times(starts, columns, weights, field)
    for run in _runs(out):
        out[run] += spread[run] * mask[run]


def energy_product(
    starts: np.ndarray,
    columns: np.ndarray,
    weights: np.ndarray,
    field: np.ndarray,
    mixers: np.ndarray,
    mask: np.ndarray,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    slopes = _times(starts, columns, weights, field)
    curves = _times(starts, columns, weights, slopes)
    for run in _runs(out):
        total = field[run] @ mixers[0]
        total += slopes[run] @ mixers[1]
        total += curves[run] @ mixers[2]
        np.multiply(total, mask[run], out=out[run])


def mix(field: np.ndarray, matrix: np.ndarray, out: np.ndarray, accumulate: bool) -> None:
    if accumulate:
        out += field @ matrix
    else:
        np.matmul(field, matrix, out=out)


def cross_product(field: np.ndarray) -> np.ndarray:
    total = np.zeros((field.shape[1],) * 2)
    for run in _runs(field):
        total += field[run].T @ field[run]
    return total


def dot(a: np.ndarray, b: np.ndarray) -> float:
    # BLAS would split a long sum among its threads, and so round it differently.
    return sum(float(np.einsum("ij,ij->", a[run], b[run])) for run in _runs(a))


def combine(target: np.ndarray, keep: float, other: np.ndarray, gain: float) -> None:
    for run in _runs(target):
        if keep != 1:
            target[run] *= np.float32(keep)
        target[run] += other[run] if gain == 1 else np.float32(gain) * other[run]


def advance(
    change: np.ndarray,
    direction: np.ndarray,
    residual: np.ndarray,
    response: np.ndarray,
    step: float,
) -> float:
    combine(change, 1, direction, step)
    combine(residual, 1, response, -step)
    return dot(direction, direction)


def _blocks_by_size(
    blocks: np.ndarray, starts: np.ndarray, channels: np.ndarray, offsets: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Positions in `blocks` that share a size, their channels, and where their inverses lie."""
    sizes = np.diff(starts)[blocks]
    for size in np.unique(sizes[sizes > 0]):
        same = np.flatnonzero(sizes == size)
        for some in np.array_split(same, 1 + len(same) * size**2 // 2_000_000):
            entries = np.arange(size**2).reshape(size, size)
            chosen = channels[starts[blocks[some], None] + np.arange(size)]
            yield some, chosen, offsets[blocks[some], None, None] + entries


def invert_blocks(
    matrix: np.ndarray,
    starts: np.ndarray,
    channels: np.ndarray,
    offsets: np.ndarray,
    out: np.ndarray,
) -> None:
    for _, chosen, entries in _blocks_by_size(np.arange(len(offsets)), starts, channels, offsets):
        out[entries] = np.linalg.inv(matrix[chosen[:, :, None], chosen[:, None]])


def apply_blocks(
    blocks: np.ndarray,
    starts: np.ndarray,
    channels: np.ndarray,
    offsets: np.ndarray,
    inverses: np.ndarray,
    field: np.ndarray,
    out: np.ndarray,
) -> None:
    counts = np.bincount(blocks, minlength=len(offsets))
    # NumPy sorts short integers by radix.
    order = np.argsort(blocks.astype(np.min_scalar_type(len(offsets))), kind="stable")
    ordered, ends = np.take(field, order, 0), np.cumsum(counts)
    products = np.zeros_like(ordered)
    for block in np.flatnonzero((counts >= COMMON_PATTERN) & (np.diff(starts) > 0)):
        own, first = channels[starts[block] : starts[block + 1]], offsets[block]
        matrix = np.zeros((field.shape[1],) * 2, np.float32)
        matrix[own[:, None], own] = inverses[first : first + len(own) ** 2].reshape(len(own), -1)
        run = slice(ends[block] - counts[block], ends[block])
        np.matmul(ordered[run], matrix, out=products[run])
    back = np.empty_like(order)
    back[order] = np.arange(len(order))
    np.take(products, back, 0, out, "clip")
    rare = np.flatnonzero(counts[blocks] < COMMON_PATTERN)
    for rows, chosen, entries in _blocks_by_size(blocks[rare], starts, channels, offsets):
        places = rare[rows, None], chosen
        out[places] = np.einsum("pi,pij->pj", field[places], inverses[entries])


def sum_blocks(
    width: int,
    starts: np.ndarray,
    channels: np.ndarray,
    offsets: np.ndarray,
    inverses: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    out = np.zeros(width**2)
    for some, chosen, entries in _blocks_by_size(
        np.arange(len(offsets)), starts, channels, offsets
    ):
        cells = chosen[:, :, None] * width + chosen[:, None]
        terms = weights[some, None, None] * inverses[entries]
        out += np.bincount(cells.ravel(), terms.ravel(), width**2)
    return out.reshape(width, width)
