"""Linear algebra for the guided start. `protocol` says what each function does."""

from __future__ import annotations

from typing import Any

import numpy as np

from . import narrow
from .vectors import LANES, any_less, at, fma, inline, kernel, load, splat, store, total


@inline
def _row_products(
    starts: np.ndarray, columns: np.ndarray, weights: np.ndarray, field: np.ndarray,
    row: int, low: int, high: int,
) -> tuple[Any, Any]:  # fmt: skip
    """Two vectors of one row of A @ field."""
    a = b = splat(0)
    entry, last = np.int64(at(starts, row)), np.int64(at(starts, row + 1))
    while entry < last:
        weight, other = splat(at(weights, entry)), at(columns, entry) * field.shape[1]
        a = fma(weight, load(field, other + low), a)
        b = fma(weight, load(field, other + high), b)
        entry += 1
    return a, b


@kernel("void(i4[::1], i4[::1], f4[::1], f4[:, ::1], f4[:, ::1])")
def sparse_product(
    starts: np.ndarray, columns: np.ndarray, weights: np.ndarray, field: np.ndarray, out: np.ndarray
) -> None:
    rows, width = out.shape
    if width == 1:
        narrow.sparse_product(starts, columns, weights, field, out)
        return
    # Two vectors at a time. An odd last one is done twice over, to the same result.
    for row in range(rows):
        for low in range(0, width, 2 * LANES):
            high = min(low + LANES, width - LANES)
            a, b = _row_products(starts, columns, weights, field, row, low, high)
            store(out, row * width + low, a)
            store(out, row * width + high, b)


@kernel("void(i4[::1], i4[::1], f4[::1], f4[:, ::1], f4[:, ::1], f4[:, ::1])")
def add_spread(
    starts: np.ndarray,
    columns: np.ndarray,
    weights: np.ndarray,
    field: np.ndarray,
    mask: np.ndarray,
    out: np.ndarray,
) -> None:
    rows, width = out.shape
    if width == 1:
        narrow.add_spread(starts, columns, weights, field, mask, out)
        return
    for row in range(rows):
        for low in range(0, width, 2 * LANES):
            high = min(low + LANES, width - LANES)
            a, b = _row_products(starts, columns, weights, field, row, low, high)
            a = fma(a, load(mask, row * width + low), load(out, row * width + low))
            b = fma(b, load(mask, row * width + high), load(out, row * width + high))
            store(out, row * width + low, a)
            store(out, row * width + high, b)


@kernel("void(f4[:, ::1], f4[:, ::1], f4[:, ::1], b1)")
def mix(field: np.ndarray, matrix: np.ndarray, out: np.ndarray, accumulate: bool) -> None:
    """Eight pixels at a time."""
    rows, depth = field.shape
    width = matrix.shape[1]
    if width == 1:
        narrow.mix(field, matrix, out, accumulate)
        return
    whole = rows // 8 * 8
    for row in range(0, whole, 8):
        for channel in range(0, width, LANES):
            s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = splat(0)
            for k in range(depth):
                y, x = load(matrix, k * width + channel), row * depth + k
                s0 = fma(splat(at(field, x)), y, s0)
                s1 = fma(splat(at(field, x + depth)), y, s1)
                s2 = fma(splat(at(field, x + 2 * depth)), y, s2)
                s3 = fma(splat(at(field, x + 3 * depth)), y, s3)
                s4 = fma(splat(at(field, x + 4 * depth)), y, s4)
                s5 = fma(splat(at(field, x + 5 * depth)), y, s5)
                s6 = fma(splat(at(field, x + 6 * depth)), y, s6)
                s7 = fma(splat(at(field, x + 7 * depth)), y, s7)
            index = row * width + channel
            for value in (s0, s1, s2, s3, s4, s5, s6, s7):
                store(out, index, value + load(out, index) if accumulate else value)
                index += width
    for row in range(whole, rows):
        for channel in range(0, width, LANES):
            value, index = splat(0), row * width + channel
            for k in range(depth):
                value = fma(splat(field[row, k]), load(matrix, k * width + channel), value)
            store(out, index, value + load(out, index) if accumulate else value)


@kernel(
    "void(i4[::1], i4[::1], f4[::1], f4[:, ::1], f4[:, :, ::1], f4[:, ::1], f4[:, ::1], f4[:, ::1])"
)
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
    """Eight pixels at a time. They mostly lack the same few channels, so the vectors of channels
    that are all 0 there, in the field or in the mask, are skipped."""
    if out.shape[1] == 1:
        narrow.energy_product(starts, columns, weights, field, mixers, mask, scratch, out)
        return
    sparse_product(starts, columns, weights, field, scratch)
    (rows, depth), width = field.shape, out.shape[1]
    powers, used = np.empty((3 * depth // LANES, 8, LANES), np.float32), np.empty(depth, np.int64)
    for first in range(0, rows, 8):
        count, last = 0, min(8, rows - first) - 1
        for low in range(0, depth, LANES):
            size = splat(0)
            for pixel in range(8):
                row = first + min(pixel, last)
                value, slope = load(field, row * depth + low), load(scratch, row * depth + low)
                curve = _row_products(starts, columns, weights, scratch, row, low, low)[0]
                size = fma(value, value, fma(slope, slope, fma(curve, curve, size)))
                store(powers, (count * 8 + pixel) * LANES, value)
                store(powers, (count * 8 + 8 + pixel) * LANES, slope)
                store(powers, (count * 8 + 16 + pixel) * LANES, curve)
            if any_less(splat(0), size):
                used[count], used[count + 1], used[count + 2] = low, depth + low, 2 * depth + low
                count += 3
        for channel in range(0, width, LANES):
            index, wanted = first * width + channel, splat(0)
            for pixel in range(last + 1):
                wanted = wanted + load(mask, index + pixel * width)
            s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = splat(0)
            for block in range(count if any_less(splat(0), wanted) else 0):
                for k in range(LANES):
                    y = load(mixers, (at(used, block) + k) * width + channel)
                    x = block * 8 * LANES + k
                    s0 = fma(splat(at(powers, x)), y, s0)
                    s1 = fma(splat(at(powers, x + LANES)), y, s1)
                    s2 = fma(splat(at(powers, x + 2 * LANES)), y, s2)
                    s3 = fma(splat(at(powers, x + 3 * LANES)), y, s3)
                    s4 = fma(splat(at(powers, x + 4 * LANES)), y, s4)
                    s5 = fma(splat(at(powers, x + 5 * LANES)), y, s5)
                    s6 = fma(splat(at(powers, x + 6 * LANES)), y, s6)
                    s7 = fma(splat(at(powers, x + 7 * LANES)), y, s7)
            for value in (s0, s1, s2, s3, s4, s5, s6, s7):
                if index < out.size:
                    store(out, index, value * load(mask, index))
                index += width


@kernel("f8(f4[:, ::1], f4[:, ::1])")
def dot(a: np.ndarray, b: np.ndarray) -> float:
    result, whole = 0.0, a.size // LANES * LANES
    for first in range(0, whole, 1024):
        sums = splat(0)
        for index in range(first, min(first + 1024, whole), LANES):
            sums = fma(load(a, index), load(b, index), sums)
        result += total(sums)
    for index in range(whole, a.size):
        result += at(a, index) * at(b, index)
    return result


@kernel("f8[:, ::1](f4[:, ::1])")
def cross_product(field: np.ndarray) -> np.ndarray:
    """Short float32 sums, added up in float64."""
    rows, width = field.shape
    if width == 1:
        return np.full((1, 1), dot(field, field))
    out = np.zeros((width, width))
    sums = np.empty((8, LANES), np.float32)
    for first in range(0, rows, 256):
        for i in range(0, width, 8):
            for j in range(i // LANES * LANES, width, LANES):
                s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = splat(0)
                for row in range(first, min(first + 256, rows)):
                    y, x = load(field, row * width + j), row * width + i
                    s0, s1 = fma(splat(at(field, x)), y, s0), fma(splat(at(field, x + 1)), y, s1)
                    s2, s3 = (
                        fma(splat(at(field, x + 2)), y, s2),
                        fma(splat(at(field, x + 3)), y, s3),
                    )
                    s4, s5 = (
                        fma(splat(at(field, x + 4)), y, s4),
                        fma(splat(at(field, x + 5)), y, s5),
                    )
                    s6, s7 = (
                        fma(splat(at(field, x + 6)), y, s6),
                        fma(splat(at(field, x + 7)), y, s7),
                    )
                index = 0
                for value in (s0, s1, s2, s3, s4, s5, s6, s7):
                    store(sums, index, value)
                    index += LANES
                for a in range(8):
                    for b in range(LANES):
                        out[i + a, j + b] += sums[a, b]
    for i in range(width):
        for j in range(i):
            out[i, j] = out[j, i]
    return out


@kernel("void(f4[:, ::1], f8, f4[:, ::1], f8)")
def combine(target: np.ndarray, keep: float, other: np.ndarray, gain: float) -> None:
    whole = target.size // LANES * LANES
    for index in range(0, whole, LANES):
        store(
            target, index, fma(splat(gain), load(other, index), splat(keep) * load(target, index))
        )
    # Only a field of one channel has a rest.
    for row in range(whole, target.size):
        target[row, 0] = keep * target[row, 0] + gain * other[row, 0]


@kernel("f8(f4[:, ::1], f4[:, ::1], f4[:, ::1], f4[:, ::1], f8)")
def advance(
    change: np.ndarray,
    direction: np.ndarray,
    residual: np.ndarray,
    response: np.ndarray,
    step: float,
) -> float:
    result, whole = 0.0, change.size // LANES * LANES
    for row in range(whole, change.size):
        change[row, 0] += step * direction[row, 0]
        residual[row, 0] -= step * response[row, 0]
        result += direction[row, 0] ** 2
    for first in range(0, whole, 1024):
        sums = splat(0)
        for index in range(first, min(first + 1024, whole), LANES):
            move = load(direction, index)
            store(change, index, fma(splat(step), move, load(change, index)))
            store(residual, index, fma(splat(-step), load(response, index), load(residual, index)))
            sums = fma(move, move, sums)
        result += total(sums)
    return result


@kernel("void(f8[:, ::1], i8[::1], i8[::1], i8[::1], f4[::1])")
def invert_blocks(
    matrix: np.ndarray,
    starts: np.ndarray,
    channels: np.ndarray,
    offsets: np.ndarray,
    out: np.ndarray,
) -> None:
    """By Gauss-Jordan elimination."""
    work = np.empty(matrix.shape)
    for block in range(len(offsets)):
        chosen = channels[starts[block] : starts[block + 1]]
        size = len(chosen)
        for i in range(size):
            for j in range(size):
                work[i, j] = matrix[chosen[i], chosen[j]]
        for k in range(size):
            pivot_row, scale = work[k, :size], 1 / work[k, k]
            pivot_row[k] = 1
            for j in range(size):
                pivot_row[j] *= scale
            for i in range(size):
                if i != k:
                    row, ratio = work[i, :size], work[i, k]
                    row[k] = 0
                    for j in range(size):
                        row[j] -= ratio * pivot_row[j]
        for i in range(size):
            for j in range(size):
                out[offsets[block] + i * size + j] = work[i, j]


@kernel("void(i8[::1], i8[::1], i8[::1], i8[::1], f4[::1], f4[:, ::1], f4[:, ::1])")
def apply_blocks(
    blocks: np.ndarray,
    starts: np.ndarray,
    channels: np.ndarray,
    offsets: np.ndarray,
    inverses: np.ndarray,
    field: np.ndarray,
    out: np.ndarray,
) -> None:
    rows, width = field.shape
    if width == 1:
        narrow.apply_blocks(blocks, starts, offsets, inverses, field, out)
        return
    sums = np.empty(width + LANES, np.float32)
    for row in range(rows):
        for channel in range(0, width, LANES):
            store(out, row * width + channel, splat(0))
        block = at(blocks, row)
        first, offset = at(starts, block), at(offsets, block)
        size = at(starts, block + 1) - first
        # Lanes past the end of a row read the next one, or the padding, and are thrown away.
        for j in range(0, size, LANES):
            value = splat(0)
            for i in range(size):
                x = splat(at(field, row * width + at(channels, first + i)))
                value = fma(x, load(inverses, offset + i * size + j), value)
            store(sums, j, value)
        for j in range(size):
            out[row, np.uint64(at(channels, first + j))] = at(sums, j)


@kernel("f8[:, ::1](i8, i8[::1], i8[::1], i8[::1], f4[::1], f8[::1])")
def sum_blocks(
    width: int,
    starts: np.ndarray,
    channels: np.ndarray,
    offsets: np.ndarray,
    inverses: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    out = np.zeros((width, width))
    for block in range(len(offsets)):
        chosen = channels[starts[block] : starts[block + 1]]
        for i in range(len(chosen)):
            for j in range(len(chosen)):
                entry = inverses[offsets[block] + i * len(chosen) + j]
                out[chosen[i], chosen[j]] += weights[block] * entry
    return out
