"""The guided start's loops for a field of one channel, such as a DEM's, which fills no vector.

`field` hands such a field to these, and `protocol` says what each does.
"""

from __future__ import annotations

import numpy as np

from .vectors import at, inline, kernel

_SPARSE = "i4[::1], i4[::1], f4[::1]"


@inline
def _row_product(
    starts: np.ndarray, columns: np.ndarray, weights: np.ndarray, field: np.ndarray, row: int
) -> np.float32:
    value, entry, last = np.float32(0), np.int64(at(starts, row)), np.int64(at(starts, row + 1))
    while entry < last:
        value += at(weights, entry) * at(field, at(columns, entry))
        entry += 1
    return value


@kernel(f"void({_SPARSE}, f4[:, ::1], f4[:, ::1])")
def sparse_product(
    starts: np.ndarray, columns: np.ndarray, weights: np.ndarray, field: np.ndarray, out: np.ndarray
) -> None:
    for row in range(len(out)):
        out[row, 0] = _row_product(starts, columns, weights, field, row)


@kernel(f"void({_SPARSE}, f4[:, ::1], f4[:, ::1], f4[:, ::1])")
def add_spread(
    starts: np.ndarray, columns: np.ndarray, weights: np.ndarray,
    field: np.ndarray, mask: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    for row in range(len(out)):
        if at(mask, row):
            out[row, 0] += _row_product(starts, columns, weights, field, row)


@kernel("void(f4[:, ::1], f4[:, ::1], f4[:, ::1], b1)")
def mix(field: np.ndarray, matrix: np.ndarray, out: np.ndarray, accumulate: bool) -> None:
    if not accumulate:
        out[:] = 0
    depth, values = len(matrix), out.reshape(-1)
    for k in range(depth):
        gain = matrix[k, 0]
        for row in range(len(values) if gain else 0):
            values[row] += gain * at(field, row * depth + k)


@kernel(f"void({_SPARSE}, f4[:, ::1], f4[:, :, ::1], f4[:, ::1], f4[:, ::1], f4[:, ::1])")
def energy_product(
    starts: np.ndarray, columns: np.ndarray, weights: np.ndarray,
    field: np.ndarray, mixers: np.ndarray, mask: np.ndarray, scratch: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    """Sums the powers from the highest down, so that a wide `field` is narrowed first."""
    slope, curve, inner = mixers[1], mixers[2], scratch.reshape(-1, 1)[: len(out)]
    mix(field, curve, out, False)
    sparse_product(starts, columns, weights, out, inner)
    mix(field, slope, inner, True)
    mix(field, mixers[0], out, False)
    for row in range(len(out)):
        if at(mask, row):
            out[row, 0] += _row_product(starts, columns, weights, inner, row)
        else:
            out[row, 0] = 0


@kernel("void(i8[::1], i8[::1], i8[::1], f4[::1], f4[:, ::1], f4[:, ::1])")
def apply_blocks(
    blocks: np.ndarray, starts: np.ndarray, offsets: np.ndarray,
    inverses: np.ndarray, field: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    gains = (inverses[offsets] * np.diff(starts)).astype(np.float32)
    for row in range(len(out)):
        out[row, 0] = at(gains, at(blocks, row)) * at(field, row)
