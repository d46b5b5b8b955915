"""Smoothing and pooling for stacks of small planes: (..., rows, columns), float32."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy import ndimage

from ..scene import Window

TINY = np.float32(1e-12)


@lru_cache(maxsize=256)
def _blur_matrix(size: int, sigma: float) -> np.ndarray:
    return ndimage.gaussian_filter1d(np.eye(size, dtype=np.float32), sigma, 0, truncate=3)


def blur(planes: np.ndarray, sigma: float) -> np.ndarray:
    """A Gaussian blur. On planes this small, two matrix products beat a filter several times."""
    rows, columns = planes.shape[-2:]
    lines = planes.astype(np.float32, copy=False).reshape(-1, columns)
    return _blur_matrix(rows, sigma) @ (lines @ _blur_matrix(columns, sigma).T).reshape(
        planes.shape
    )


def local_mean(planes: np.ndarray, weights: np.ndarray, sigma: float) -> np.ndarray:
    """Of the weighted values nearby; 0 where there is none."""
    return blur(planes * weights, sigma) / (blur(weights, sigma) + TINY)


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


def across_dates(matrix: np.ndarray, planes: np.ndarray) -> np.ndarray:
    """The product of a matrix with the first axis."""
    flat = planes.reshape(len(planes), -1)
    return (matrix.astype(np.float32) @ flat).reshape(len(matrix), *planes.shape[1:])


def ramp(values: np.ndarray, start: float, stop: float) -> np.ndarray:
    """0 at `start`, 1 at `stop`, and straight between."""
    return np.clip((values - np.float32(start)) / np.float32(stop - start), 0, 1)


def medians(planes: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Of each plane's known cells, from a sample; 0 if it has none."""
    step = (1 + known[0].size // 1500) | 1
    some = known.reshape(len(known), -1)[:, ::step]
    ranked = np.sort(np.where(some, planes.reshape(len(known), -1)[:, ::step], np.inf), 1)
    middle = ranked[np.arange(len(known)), some.sum(1) // 2]
    return np.where(np.isfinite(middle), middle, 0)


def stretched(coarse: np.ndarray, cell: int, window: Window) -> np.ndarray:
    """A window of a plane that is known at the centres of square cells, straight between them."""
    for axis, part in enumerate(window.slices):
        last = coarse.shape[axis] - 1
        places = np.clip((np.arange(part.start, part.stop) + 0.5) / cell - 0.5, 0, last)
        before = places.astype(int)
        share = (places - before).astype(np.float32).reshape((-1, 1)[: 2 - axis])
        first, second = (
            np.take(coarse, each, axis) for each in (before, np.minimum(before + 1, last))
        )
        coarse = first + share * (second - first)
    return coarse


def weighted_median(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    order = np.argsort(rows, 0, kind="stable")
    sums = np.cumsum(weights[order], 0)
    middle = (sums >= sums[-1] / 2).argmax(0)[None]
    return np.take_along_axis(rows, np.take_along_axis(order, middle, 0), 0)[0]
