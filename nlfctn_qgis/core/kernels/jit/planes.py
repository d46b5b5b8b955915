"""Filters for stacks of small planes. `protocol` says what each function does."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from .vectors import (
    LANES,
    as_floats,
    at,
    fma,
    inline,
    interleaved,
    kernel,
    larger,
    load,
    splat,
    store,
    where_nan,
)

STRIP = 4 * LANES


def _stack(planes: np.ndarray) -> np.ndarray:
    return as_floats(planes).reshape(-1, *planes.shape[-2:])


@inline
def _mirrored(place: int, size: int) -> int:
    place %= 2 * size
    return place if place < size else 2 * size - 1 - place


@inline
def _weighted_lines(
    taps: np.ndarray, source: np.ndarray, starts: np.ndarray, count: int, out: np.ndarray, to: int
) -> None:
    """out[to + i] = the sum over k of taps[k] * source[starts[k] + i], for i below `count`."""
    if count < STRIP:
        for i in range(count):
            value = np.float32(0)
            for k in range(len(taps)):
                value += at(taps, k) * at(source, at(starts, k) + i)
            out[to + i] = value
        return
    for strip in range(0, count, STRIP):
        i = min(strip, count - STRIP)
        a = b = c = d = splat(0)
        for k in range(len(taps)):
            tap, place = splat(at(taps, k)), at(starts, k) + i
            a = fma(tap, load(source, place), a)
            b = fma(tap, load(source, place + LANES), b)
            c = fma(tap, load(source, place + 2 * LANES), c)
            d = fma(tap, load(source, place + 3 * LANES), d)
        store(out, to + i, a)
        store(out, to + i + LANES, b)
        store(out, to + i + 2 * LANES, c)
        store(out, to + i + 3 * LANES, d)


@kernel("void(f4[:, :, ::1], f4[::1], b1, f4[::1])")
def _filter(stack: np.ndarray, taps: np.ndarray, mirror: bool, out: np.ndarray) -> None:
    """Down and then across. Beyond the edges lies the plane's mirror image, or else zeros."""
    count, rows, columns = stack.shape
    reach = len(taps) // 2
    down = np.array([_mirrored(row, rows) for row in range(-reach, rows + reach)])
    across = np.array([reach + _mirrored(c, columns) for c in range(-reach, columns + reach)])
    line, shifts = np.zeros(len(across), np.float32), np.arange(len(taps))
    starts, inside = shifts.copy(), taps.copy()
    for plane in range(count):
        for row in range(rows):
            for k in range(len(taps)):
                starts[k] = (plane * rows + down[row + k]) * columns
                inside[k] = taps[k] if mirror or 0 <= row + k - reach < rows else 0
            _weighted_lines(inside, stack, starts, columns, line, reach)
            for k in range(reach * mirror):
                line[k], line[-1 - k] = line[across[k]], line[across[-1 - k]]
            _weighted_lines(taps, line, shifts, columns, out, (plane * rows + row) * columns)


def _filtered(planes: np.ndarray, taps: np.ndarray, mirror: bool) -> np.ndarray:
    out = np.empty(planes.shape, np.float32)
    _filter(_stack(planes), taps, mirror, out.reshape(-1))
    return out


@lru_cache(maxsize=32)
def _bell(sigma: float) -> np.ndarray:
    reach = int(3 * sigma + 0.5)
    taps = np.exp(-0.5 * np.square(np.arange(-reach, reach + 1) / sigma))
    return (taps / taps.sum()).astype(np.float32)


def blur(planes: np.ndarray, sigma: float) -> np.ndarray:
    return _filtered(planes, _bell(sigma), True)


def box_mean(planes: np.ndarray) -> np.ndarray:
    return _filtered(planes, np.full(3, 1 / 3, np.float32), False)


@kernel("void(f4[:, :, ::1], b1, f4[:, :, ::1])")
def _double(stack: np.ndarray, joins: bool, out: np.ndarray) -> None:
    """Across and then down. Each row goes by whole vectors, and its rest one by one."""
    count, rows, columns = stack.shape
    near, far, width = np.float32(0.75), np.float32(0.25), 2 * columns
    nears, fars, wide = splat(near), splat(far), np.empty((rows, width), np.float32)
    whole_across, whole_down = (columns - 1) // LANES * LANES, width // LANES * LANES
    for plane in range(count):
        for row in range(rows):
            first = (plane * rows + row) * columns
            wide[row, 0], wide[row, -1] = at(stack, first), at(stack, first + columns - 1)
            for column in range(0, whole_across, LANES):
                lefts, rights = load(stack, first + column), load(stack, first + column + 1)
                low, high = interleaved(
                    nears * lefts + fars * rights, fars * lefts + nears * rights
                )
                store(wide, row * width + 2 * column + 1, low)
                store(wide, row * width + 2 * column + 1 + LANES, high)
            for column in range(whole_across, columns - 1):
                left, right = at(stack, first + column), at(stack, first + column + 1)
                wide[row, 2 * column + 1] = near * left + far * right
                wide[row, 2 * column + 2] = far * left + near * right
        for row in range(2 * rows):
            own, to = row // 2 * width, (plane * 2 * rows + row) * width
            other = min(max(row // 2 + 2 * (row % 2) - 1, 0), rows - 1) * width
            for column in range(0, whole_down, LANES):
                values = nears * load(wide, own + column) + fars * load(wide, other + column)
                if joins:
                    values = larger(load(out, to + column) + values, splat(0))
                store(out, to + column, values)
            for column in range(whole_down, width):
                value = near * at(wide, own + column) + far * at(wide, other + column)
                if joins:
                    value = max(at(out, to + column) + value, np.float32(0))
                out[plane, row, column] = value


def doubled(planes: np.ndarray) -> np.ndarray:
    *rest, rows, columns = planes.shape
    out = np.empty((*rest, 2 * rows, 2 * columns), np.float32)
    _double(_stack(planes), False, _stack(out))
    return out


def joined(fine: np.ndarray, coarse: np.ndarray) -> np.ndarray:
    _double(_stack(coarse), True, fine)
    return fine


@kernel("void(f4[:, :, ::1], f4[:, :, ::1])")
def _halve(stack: np.ndarray, out: np.ndarray) -> None:
    count, rows, columns = stack.shape
    for plane in range(count):
        for row in range(out.shape[1]):
            upper, lower = stack[plane, 2 * row], stack[plane, min(2 * row + 1, rows - 1)]
            line = out[plane, row]
            line[-1] = (upper[-1] + lower[-1]) / 2
            for column in range(columns // 2):
                left = at(upper, 2 * column) + at(lower, 2 * column)
                right = at(upper, 2 * column + 1) + at(lower, 2 * column + 1)
                line[column] = (left + right) * np.float32(0.25)


def halved(planes: np.ndarray) -> np.ndarray:
    *rest, rows, columns = planes.shape
    out = np.empty((*rest, (rows + 1) // 2, (columns + 1) // 2), np.float32)
    _halve(_stack(planes), _stack(out))
    return out


@kernel("void(f4[:, :, ::1], f4[:, ::1], f4[:, :, ::1])")
def _limit(stack: np.ndarray, limits: np.ndarray, out: np.ndarray) -> None:
    size, nothing = stack[0].size, splat(0)
    for plane in range(len(stack)):
        low, high, first = limits[0, plane], limits[1, plane], plane * size
        for i in range(first, first + size - LANES + 1, LANES):
            x = load(stack, i)
            held = nothing - larger(nothing - larger(x, splat(low)), splat(-high))
            store(out, i, where_nan(x, nothing, held))
        for i in range(first + size - size % LANES, first + size):
            value = at(stack, i)
            out.ravel()[i] = min(max(value, low), high) if value == value else 0


def limited(planes: np.ndarray, low: Any, high: Any, reuse: bool = False) -> np.ndarray:
    stack, limits = _stack(planes), np.empty((2, *planes.shape[:-2]), np.float32)
    out = stack if reuse else np.empty_like(stack)
    limits[0], limits[1] = low, high
    _limit(stack, limits.reshape(2, -1), out)
    return out.reshape(planes.shape)
