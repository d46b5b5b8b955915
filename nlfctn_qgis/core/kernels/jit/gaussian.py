"""Conditional means under a Gaussian, with one patch's small solve in each vector lane."""

from __future__ import annotations

import numpy as np

from .batch import _solve
from .vectors import LANES, at, fma, kernel, load, splat, store


@kernel("f4[:, ::1](f4[:, ::1], f4[:, ::1])")
def conditional_means(covariance: np.ndarray, patches: np.ndarray) -> np.ndarray:
    count, size = patches.shape
    places, counts = np.empty((count, size), np.int64), np.zeros(count, np.int64)
    for patch in range(count):
        for index in range(size):
            places[patch, counts[patch]] = index
            counts[patch] += not np.isnan(patches[patch, index])
    out, whole = np.zeros((count, size), np.float32), size // LANES * LANES
    arena = np.empty((counts.max() + 2) * counts.max() * LANES, np.float32)
    # Patches with as many known values go together. The smaller systems are padded with ones.
    order = np.argsort(counts)
    for first in range(0, count, LANES):
        some = order[first : first + LANES]
        rank = counts[some[-1]]
        factor, rhs, gram = 0, rank * LANES, 2 * rank * LANES
        for i in range(rank):
            store(arena, factor + i * LANES, splat(0))
            store(arena, rhs + i * LANES, splat(0))
            for j in range(i + 1):
                store(arena, gram + (i * rank + j) * LANES, splat(i == j))
        for lane, patch in enumerate(some):
            own = places[patch]
            for i in range(counts[patch]):
                arena[rhs + i * LANES + lane] = patches[patch, own[i]]
                row, target = own[i] * size, gram + i * rank * LANES + lane
                for j in range(i + 1):
                    arena[np.uint64(target + j * LANES)] = at(covariance, row + at(own, j))
        if rank:
            _solve(arena, factor, gram, rhs, 1, rank, 0.0, 0.0)
        for lane, patch in enumerate(some):
            for i in range(counts[patch]):
                gain, row = arena[factor + i * LANES + lane], places[patch, i] * size
                for index in range(0, whole, LANES):
                    place = patch * size + index
                    store(
                        out,
                        place,
                        fma(splat(gain), load(covariance, row + index), load(out, place)),
                    )
                for index in range(whole, size):
                    out[patch, index] += gain * at(covariance, row + index)
    return out
