"""Smoothing and pooling for stacks of small planes: (..., rows, columns), float32."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import ndimage

Blur = Callable[[np.ndarray, float], np.ndarray]
TINY, BYTE = np.float32(1e-12), np.float32(255)
# Fills may pass the known extremes by this share of their range, but do not cross zero.
OVERSHOOT = 0.1
# A blur works on this many rows, and on this many values, at a time: the quickest of those tried.
BLUR_BLOCK, CACHED_VALUES = 16, 100_000


@lru_cache(maxsize=256)
def _blur_blocks(size: int, sigma: float, step: int) -> list[tuple[slice, slice, np.ndarray]]:
    """The blur's banded matrix in blocks: the rows, the columns that reach them, and the weights."""
    matrix = ndimage.gaussian_filter1d(np.eye(size, dtype=np.float32), sigma, 0, truncate=3)[::step]
    reach, count, blocks = int(3 * sigma + 0.5), max(4, BLUR_BLOCK // step), []
    for first in range(0, len(matrix), count):
        own = slice(first, first + count)
        near = slice(max(0, first * step - reach), (first + count) * step + reach)
        blocks.append((own, near, np.ascontiguousarray(matrix[own, near])))
    return blocks


def blur(planes: np.ndarray, sigma: float, step: int = 1) -> np.ndarray:
    """A Gaussian blur, at every `step`th row and column. Matrix products beat a filter severalfold."""
    rows, columns = planes.shape[-2:]
    stack = np.ascontiguousarray(planes, np.float32).reshape(-1, rows, columns)
    out = np.empty(stack[:, ::step, ::step].shape, np.float32)
    count = max(1, CACHED_VALUES // (rows * columns))
    halves = np.empty(stack[:count, ::step].shape, np.float32)
    for first in range(0, len(stack), count):
        some = stack[first : first + count]
        half, lines = halves[: len(some)], out[first : first + count].reshape(-1, out.shape[2])
        for own, near, weights in _blur_blocks(rows, sigma, step):
            np.matmul(weights, some[:, near], out=half[:, own])
        for own, near, weights in _blur_blocks(columns, sigma, step):
            np.matmul(half.reshape(-1, columns)[:, near], weights.T, out=lines[:, own])
    return out.reshape(*planes.shape[:-2], *out.shape[1:])


def local_mean(
    planes: np.ndarray, weights: np.ndarray, sigma: float, smooth: Blur = blur
) -> np.ndarray:
    """Of the weighted values nearby; 0 where there is none."""
    means = smooth(planes * weights, sigma)
    means /= smooth(weights, sigma) + TINY
    return means


def weighted_mean(planes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Over each whole plane."""
    return np.einsum("...ij,...ij->...", planes, weights) / (
        weights.sum((-2, -1), dtype=np.float32) + TINY
    )


def pooled(planes: np.ndarray, cell: int) -> np.ndarray:
    """The means of square cells. A cell on the far edge repeats the pixels that it has."""
    more = [-size % cell for size in planes.shape[-2:]]
    if any(more):
        planes = np.pad(planes, [(0, 0)] * (planes.ndim - 2) + [(0, n) for n in more], "edge")
    lines = planes[..., ::cell, :].astype(np.float32)
    for row in range(1, cell):
        lines += planes[..., row::cell, :]
    sums = lines[..., ::cell].copy()
    for column in range(1, cell):
        sums += lines[..., column::cell]
    return sums / np.float32(cell**2)


def enlarged(planes: np.ndarray, cell: int, shape: tuple[int, ...]) -> np.ndarray:
    return planes.repeat(cell, -1).repeat(cell, -2)[..., : shape[0], : shape[1]]


def spread_into_holes(planes: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Smooth values where `known` is False, from ever coarser means of the rest."""
    if known.all() or max(known.shape[-2:]) == 1:
        return planes * known
    shares = pooled(known, 2)
    coarse = spread_into_holes(pooled(planes * known, 2) / (shares + TINY), shares > 0)
    return np.where(known, planes, blur(enlarged(coarse, 2, known.shape[-2:]), 1))


def with_overshoot(lowest: float, highest: float) -> tuple[float, float]:
    """What a fill may reach, given the known extremes. A positive variable stays positive."""
    margin = OVERSHOOT * (highest - lowest)
    return max(lowest - margin, 0.51 * lowest if lowest >= 0 else -np.inf), highest + margin


def ramp(values: Any, start: float, stop: float) -> np.ndarray:
    """0 at `start`, 1 at `stop`, and straight between."""
    return np.clip((values - np.float32(start)) / np.float32(stop - start), 0, 1)


def box_mean(planes: np.ndarray) -> np.ndarray:
    """Of each 3x3 square, with zeros beyond the edges."""
    lines = planes.copy()
    lines[..., 1:, :] += planes[..., :-1, :]
    lines[..., :-1, :] += planes[..., 1:, :]
    sums = lines.copy()
    sums[..., 1:] += lines[..., :-1]
    sums[..., :-1] += lines[..., 1:]
    sums *= np.float32(1 / 9)
    return sums


@lru_cache(maxsize=64)
def _doubling(size: int) -> np.ndarray:
    return ndimage.zoom(
        np.eye(size, dtype=np.float32), (2, 1), order=1, mode="nearest", grid_mode=True
    )


def doubled(planes: np.ndarray) -> np.ndarray:
    """Twice the rows and columns, straight between the centres of the cells."""
    rows, columns = planes.shape[-2:]
    wide = planes.reshape(-1, columns) @ _doubling(columns).T
    return _doubling(rows) @ wide.reshape(*planes.shape[:-1], -1)


def dilated(flags: np.ndarray, reach: int) -> np.ndarray:
    """Returns the flags grown by a square. It is much quicker than SciPy's for a small `reach`."""
    for _ in range(reach):
        lines = flags.copy()
        lines[1:] |= flags[:-1]
        lines[:-1] |= flags[1:]
        flags = lines.copy()
        flags[:, 1:] |= lines[:, :-1]
        flags[:, :-1] |= lines[:, 1:]
    return flags
