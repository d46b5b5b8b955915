"""Small matrices times long planes, for the network and the regression. See `protocol`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import numpy_planes
from .vectors import (
    LANES,
    as_floats,
    at,
    barrier,
    fma,
    inline,
    kernel,
    larger,
    load,
    splat,
    sqrt,
    store,
    total,
)

# The pixels that are worked on together. Shorter planes are left to NumPy.
PANEL = 3 * LANES
# A Gram matrix is summed over this many pixels at a time.
RUN = 1024
# A weighted sum of planes is taken over this many pixels at a time.
SUMMED_RUN = 8192


def _flat(planes: np.ndarray) -> np.ndarray:
    return as_floats(planes).reshape(len(planes), -1)


@inline
def _put(out: np.ndarray, place: int, floor: Any, sums: Any) -> None:
    store(out, place, larger(sums[0], floor))
    store(out, place + LANES, larger(sums[1], floor))
    store(out, place + 2 * LANES, larger(sums[2], floor))


@inline
def _added(w: Any, x: Any, y: Any, z: Any, sums: Any) -> Any:
    added = fma(w, x, sums[0]), fma(w, y, sums[1]), fma(w, z, sums[2])
    barrier()
    return added


@kernel("void(f4[:, ::1], i8, f4[:, ::1], i8[::1], i8, f4, f4[:, ::1], i8)")
def _panel(
    layer: np.ndarray, depth: int, source: np.ndarray, starts: np.ndarray, first: int,
    lowest: float, out: np.ndarray, to: int,
) -> None:  # fmt: skip
    """One panel of max(layer @ the source's rows, lowest), four rows at a time. Row k begins at
    `starts[k] + first`. If the layer is wider than `depth`, its last column is a bias."""
    (rows, width), length, floor = layer.shape, out.shape[1], splat(lowest)
    for a in range(0, rows, 4):
        b, c, d = min(a + 1, rows - 1), min(a + 2, rows - 1), min(a + 3, rows - 1)
        a0 = b0 = c0 = d0 = splat(0)
        if width > depth:
            a0, b0 = splat(at(layer, a * width + depth)), splat(at(layer, b * width + depth))
            c0, d0 = splat(at(layer, c * width + depth)), splat(at(layer, d * width + depth))
        sums_a, sums_b, sums_c, sums_d = (a0, a0, a0), (b0, b0, b0), (c0, c0, c0), (d0, d0, d0)
        for k in range(depth):
            place = at(starts, k) + first
            x, y = load(source, place), load(source, place + LANES)
            z = load(source, place + 2 * LANES)
            sums_a = _added(splat(at(layer, a * width + k)), x, y, z, sums_a)
            sums_b = _added(splat(at(layer, b * width + k)), x, y, z, sums_b)
            sums_c = _added(splat(at(layer, c * width + k)), x, y, z, sums_c)
            sums_d = _added(splat(at(layer, d * width + k)), x, y, z, sums_d)
        _put(out, a * length + to, floor, sums_a)
        _put(out, b * length + to, floor, sums_b)
        _put(out, c * length + to, floor, sums_c)
        _put(out, d * length + to, floor, sums_d)


@kernel("void(f4[:, ::1], f4[:, ::1], i8[::1], f4, f4[:, ::1])")
def _product(
    layer: np.ndarray, source: np.ndarray, starts: np.ndarray, lowest: float, out: np.ndarray
) -> None:
    length = out.shape[1]
    for panel in range(0, length, PANEL):
        first = min(panel, length - PANEL)
        _panel(layer, len(starts), source, starts, first, lowest, out, first)


@kernel("void(f4[::1], f4[:, ::1], i8[::1], f4[::1])")
def _weighted_sum(
    weights: np.ndarray, source: np.ndarray, starts: np.ndarray, out: np.ndarray
) -> None:
    """Adds four planes at a time, since a CPU cannot fetch ahead in many. Needs a multiple of four."""
    whole = len(out) // LANES * LANES
    for first in range(0, whole, SUMMED_RUN):
        for k in range(0, len(starts), 4):
            a, b, c, d = starts[k], starts[k + 1], starts[k + 2], starts[k + 3]
            wa, wb = splat(weights[k]), splat(weights[k + 1])
            wc, wd = splat(weights[k + 2]), splat(weights[k + 3])
            for i in range(first, min(first + SUMMED_RUN, whole), LANES):
                sums = fma(wa, load(source, a + i), load(out, i) if k else splat(0))
                sums = fma(wc, load(source, c + i), fma(wb, load(source, b + i), sums))
                store(out, i, fma(wd, load(source, d + i), sums))
    for i in range(whole, len(out)):
        out[i] = 0
        for k in range(len(starts)):
            out[i] += weights[k] * at(source, starts[k] + i)


def projected(layer: np.ndarray, planes: np.ndarray, relu: bool = False) -> np.ndarray:
    if planes[0].size < PANEL:
        return numpy_planes.projected(layer, planes, relu)
    source, out = _flat(planes), np.empty((len(layer), *planes.shape[1:]), np.float32)
    starts = np.arange(len(source), dtype=np.int64) * source.shape[1]
    if layer.shape == (1, len(source)) and not relu and len(used := np.flatnonzero(layer)):
        weights = np.zeros(len(used) + -len(used) % 4, np.float32)
        weights[: len(used)] = layer[0, used]
        _weighted_sum(weights, source, np.resize(starts[used], len(weights)), out.reshape(-1))
    else:
        _product(_flat(layer), source, starts, 0 if relu else -np.inf, _flat(out))
    return out


def convolved(layer: np.ndarray, planes: np.ndarray) -> np.ndarray:
    count, rows, columns = planes.shape
    if rows * columns < PANEL:
        return numpy_planes.convolved(layer, planes)
    # With a frame of zeros, each shift of a plane is a run of the same flat array.
    framed = np.zeros((count, rows + 3, columns + 1), np.float32)
    framed[:, 1 : rows + 1, 1:] = planes
    shifts = np.add.outer(np.arange(3) * (columns + 1), np.arange(3))
    starts = np.add.outer(np.arange(count, dtype=np.int64) * framed[0].size, shifts).ravel()
    out = np.empty((len(layer), rows, columns + 1), np.float32)
    _product(_flat(layer), _flat(framed), starts, 0, _flat(out))
    return planes + out[..., :columns]


@kernel("void(f4[:, :, ::1], f4[:, ::1], f4[:, :, ::1], f4[:, ::1], f4[:, ::1])")
def _encode(
    layers: np.ndarray, merge: np.ndarray, features: np.ndarray, shared: np.ndarray, out: np.ndarray
) -> None:
    (count, bands, length), width = features.shape, layers.shape[1]
    given, hidden = np.empty((count, PANEL), np.float32), np.empty((width, PANEL), np.float32)
    pooled = np.empty((2 * width + len(shared), PANEL), np.float32)
    starts, one = np.arange(max(count, len(pooled))) * PANEL, splat(1)
    share, powers = splat(1 / bands), width * PANEL
    for panel in range(0, length, PANEL):
        first = min(panel, length - PANEL)
        for i in range(0, 2 * powers, LANES):
            store(pooled, i, splat(0))
        for band in range(bands):
            for k in range(count):
                for i in range(0, PANEL, LANES):
                    x = load(features, (k * bands + band) * length + first + i)
                    store(given, k * PANEL + i, x / sqrt(larger(one + x, one - x)))
            _panel(layers[band], count, given, starts, 0, 0, hidden, 0)
            for i in range(0, powers, LANES):
                x = load(hidden, i)
                store(pooled, i, fma(x, share, load(pooled, i)))
                store(pooled, powers + i, fma(x * x, share, load(pooled, powers + i)))
        for i in range(powers, 2 * powers, LANES):
            store(pooled, i, sqrt(load(pooled, i) + splat(1e-4)))
        for k in range(len(shared)):
            for i in range(0, PANEL, LANES):
                store(pooled, 2 * powers + k * PANEL + i, load(shared, k * length + first + i))
        _panel(merge, len(pooled), pooled, starts, 0, 0, out, first)


def encoded(
    layers: np.ndarray, merge: np.ndarray, features: np.ndarray, shared: np.ndarray
) -> np.ndarray:
    out = np.empty((len(merge), *shared.shape[1:]), np.float32)
    _encode(layers, merge, features.reshape(*features.shape[:2], -1), _flat(shared), _flat(out))
    return out


@kernel("void(f4[:, ::1], f4[:, ::1], f4[:, ::1], f4[:, ::1])")
def _bumps(centres: np.ndarray, points: np.ndarray, factors: np.ndarray, out: np.ndarray) -> None:
    """Without factors, the bumps themselves."""
    depth, length = points.shape
    heights, one = np.empty((len(centres), PANEL), np.float32), splat(1)
    starts, rows = np.arange(depth) * length, np.arange(len(centres)) * PANEL
    for panel in range(0, length, PANEL):
        first = min(panel, length - PANEL)
        _panel(centres, depth, points, starts, first, 1, heights, 0)
        for k in range(len(centres)):
            for i in range(0, PANEL, LANES):
                x = larger(one / load(heights, k * PANEL + i), splat(1e-3))
                x = x * x
                x = x * x
                if len(factors):
                    store(heights, k * PANEL + i, x * x)
                else:
                    store(out, k * length + first + i, x * x)
        _panel(factors, len(centres), heights, rows, 0, -np.inf, out, first)


def bumps(centres: np.ndarray, points: np.ndarray, factors: np.ndarray | None = None) -> np.ndarray:
    if points.shape[1] < PANEL:
        return numpy_planes.bumps(centres, points, factors)
    layer, terms = numpy_planes.bump_terms(centres, points)
    mix = np.empty((0, len(layer)), np.float32) if factors is None else _flat(factors)
    out = np.empty((len(mix) or len(layer), points.shape[1]), np.float32)
    _bumps(_flat(layer), _flat(terms), mix, out)
    return out


@kernel("void(f4[:, ::1], f8[:, ::1])")
def _gram(rows: np.ndarray, out: np.ndarray) -> None:
    """The lower triangle, three rows by three at a time, over runs that stay in the cache."""
    count, length = rows.shape
    for first in range(0, length, RUN):
        for a in range(0, count, 3):
            b, c = min(a + 1, count - 1), min(a + 2, count - 1)
            for p in range(0, a + 1, 3):
                q, r = min(p + 1, count - 1), min(p + 2, count - 1)
                sums_a = sums_b = sums_c = splat(0), splat(0), splat(0)
                for i in range(first, min(first + RUN, length), LANES):
                    x, y = load(rows, p * length + i), load(rows, q * length + i)
                    z = load(rows, r * length + i)
                    sums_a = _added(load(rows, a * length + i), x, y, z, sums_a)
                    sums_b = _added(load(rows, b * length + i), x, y, z, sums_b)
                    sums_c = _added(load(rows, c * length + i), x, y, z, sums_c)
                for row, sums in ((a, sums_a), (a + 1, sums_b), (a + 2, sums_c)):
                    out[row, p] += total(sums[0])
                    out[row, p + 1] += total(sums[1])
                    out[row, p + 2] += total(sums[2])


def gram(parts: Sequence[np.ndarray], weights: np.ndarray) -> np.ndarray:
    count, length = sum(map(len, parts)), len(weights)
    rows = np.zeros((count, -(-length // LANES) * LANES), np.float32)
    numpy_planes.rooted(parts, weights, rows[:, :length])
    out = np.zeros((count + 2, count + 2))
    _gram(rows, out)
    lower = np.tril(out[:count, :count])
    return lower + np.tril(lower, -1).T
