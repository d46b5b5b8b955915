"""The NumPy back end's kernels for planes. `protocol` says what each function does."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..planes import blur, box_mean, doubled, pooled

__all__ = [
    "blur",
    "box_mean",
    "bumps",
    "convolved",
    "doubled",
    "encoded",
    "gram",
    "halved",
    "joined",
    "limited",
    "projected",
]  # fmt: skip
# A bump is (1 + distance² / (2 n)) to the power of -n, which is nearly a Gaussian, and far cheaper.
BUMP_POWER = 8
# The bumps of this many points stay in the cache.
CACHED_POINTS = 1024


def halved(planes: np.ndarray) -> np.ndarray:
    return pooled(planes, 2)


def limited(planes: np.ndarray, low: Any, high: Any, reuse: bool = False) -> np.ndarray:
    lows, highs = (np.asarray(each, np.float32)[..., None, None] for each in (low, high))
    out = planes.clip(lows, highs, out=planes if reuse else None)
    np.copyto(out, 0, where=np.isnan(out))
    return out


def joined(fine: np.ndarray, coarse: np.ndarray) -> np.ndarray:
    fine += doubled(coarse)
    return np.maximum(fine, 0, out=fine)


def projected(layer: np.ndarray, planes: np.ndarray, relu: bool = False) -> np.ndarray:
    out = layer[:, : len(planes)].astype(np.float32) @ planes.reshape(len(planes), -1)
    if layer.shape[1] > len(planes):
        out += layer[:, -1:]
    return (np.maximum(out, 0, out=out) if relu else out).reshape(len(layer), *planes.shape[1:])


def convolved(layer: np.ndarray, planes: np.ndarray) -> np.ndarray:
    rows, columns = planes.shape[1:]
    wider = np.pad(planes, ((0, 0), (1, 1), (1, 1)))
    shifted = [wider[:, i : i + rows, j : j + columns] for i in range(3) for j in range(3)]
    return planes + projected(layer, np.stack(shifted, 1).reshape(-1, rows, columns), True)


def squashed(values: np.ndarray) -> np.ndarray:
    """Straight near 0 and a square root far from it, so that haze and thick cloud both show."""
    return values / np.sqrt(1 + np.abs(values))


def encoded(
    layers: np.ndarray, merge: np.ndarray, features: np.ndarray, shared: np.ndarray
) -> np.ndarray:
    width = layers.shape[1]
    merged = np.zeros((2 * width + len(shared), *shared.shape[1:]), np.float32)
    means, powers, merged[2 * width :] = merged[:width], merged[width : 2 * width], shared
    for band, layer in enumerate(layers):
        hidden = projected(layer, squashed(features[:, band]), True)
        means += hidden
        powers += np.square(hidden, out=hidden)
    merged[: 2 * width] /= np.float32(len(layers))
    np.sqrt(powers + np.float32(1e-4), out=powers)
    return projected(merge, merged, True)


def bump_terms(centres: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A layer and its input, which give 1 + distance² / (2 n)."""
    own, others = (np.einsum("ij,ij->j", each, each)[None] for each in (centres, points))
    layer = np.concatenate([-2 * centres, np.ones_like(own), own + 2 * BUMP_POWER]).T
    return layer / np.float32(2 * BUMP_POWER), np.concatenate([points, others])


def bumps(centres: np.ndarray, points: np.ndarray, factors: np.ndarray | None = None) -> np.ndarray:
    layer, terms = bump_terms(centres, points)
    parts = []
    for part in np.array_split(terms, 1 + terms.shape[1] // CACHED_POINTS, 1):
        heights = 1 / np.clip(layer[:, :-1] @ part + layer[:, -1:], 1, 1e3)
        for _ in range(3):
            heights *= heights
        parts.append(heights if factors is None else factors @ heights)
    return np.concatenate(parts, 1)


def rooted(parts: Sequence[np.ndarray], weights: np.ndarray, out: np.ndarray) -> np.ndarray:
    """The parts' rows, one under another, times the root of the weights."""
    roots, first = np.sqrt(weights, dtype=np.float32), 0
    for part in parts:
        np.multiply(part, roots, out=out[first : first + len(part)])
        first += len(part)
    return out


def gram(parts: Sequence[np.ndarray], weights: np.ndarray) -> np.ndarray:
    rows = rooted(parts, weights, np.empty((sum(map(len, parts)), len(weights)), np.float32))
    return (rows @ rows.T).astype(np.float64)
