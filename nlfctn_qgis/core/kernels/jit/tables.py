"""Turns a contraction into a matrix product addressed through offset tables."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod

import numpy as np

from ..plan import Contraction, Label, Tensor


def aligned_zeros(size: int) -> np.ndarray:
    """Float32 zeros that start on a cache line."""
    raw = np.zeros(size + 16, np.float32)
    skip = -raw.ctypes.data % 64 // 4
    return raw[skip : skip + size]


Tables = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]


def free_size(tensor: Tensor, step: Contraction) -> int:
    return prod(
        size for label, size in zip(tensor.labels, tensor.shape) if label in step.out.labels
    )


def product_tables(
    step: Contraction, a: Tensor, b: Tensor, row_block: int, column_block: int, half: bool = False
) -> Tables:
    """Tables for out[out_row[i] + out_column[j]] = sum_k a[a_row[i] + a_k[k]] * b[...].

    Returns a_row, out_row, b_column, out_column, a_k, b_k. Rows and columns are padded to whole
    blocks by repeating the last, so kernels need no edge cases. With `half`, the rows that
    `mirror_tables` supplies are left out.
    """
    rows = [label for label in step.out.labels if label in a.labels]
    columns = [label for label in step.out.labels if label in b.labels]
    out_row = _offsets(step.out, rows)
    kept = out_row >= _offsets(step.out, _twins(rows)) if half else slice(None)
    return (
        _padded(_offsets(a, rows)[kept] + a.offset, row_block),
        _padded(out_row[kept] + step.out.offset, row_block),
        _padded(_offsets(b, columns) + b.offset, column_block),
        _padded(_offsets(step.out, columns), column_block),
        _offsets(a, step.summed),
        _offsets(b, step.summed),
    )


def is_symmetric(step: Contraction) -> bool:
    """Whether both operands are parts of a Gram matrix: alike with ranks and twins swapped."""
    return all(
        label[0] != "mode" and twin in tensor.labels
        for tensor in (step.left, step.right)
        for label, twin in zip(tensor.labels, _twins(tensor.labels))
    )


def mirror_tables(step: Contraction, a: Tensor) -> list[np.ndarray]:
    """The places that half of a symmetric product leaves empty, and those of their equals."""
    rows = [label for label in step.out.labels if label in a.labels]
    columns = [label for label in step.out.labels if label not in a.labels]
    empty = _offsets(step.out, rows) < _offsets(step.out, _twins(rows))
    return [
        _offsets(step.out, labels).reshape(len(empty), -1)[empty].ravel() + step.out.offset
        for labels in (rows + columns, _twins(rows + columns))
    ]


def _twins(labels: Sequence[Label]) -> list[Label]:
    return [("twin" if kind == "rank" else "rank", j, k) for kind, j, k in labels]


def _offsets(tensor: Tensor, labels: Sequence[Label]) -> np.ndarray:
    offsets = np.zeros(1, np.int64)
    for label in labels:
        axis = tensor.labels.index(label)
        steps = np.arange(tensor.shape[axis], dtype=np.int64) * prod(tensor.shape[axis + 1 :])
        offsets = (offsets[:, None] + steps).ravel()
    return offsets


def _padded(table: np.ndarray, block: int) -> np.ndarray:
    return np.pad(table, (0, -len(table) % block), "edge")
