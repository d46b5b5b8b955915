"""The paper's equations in plain, slow NumPy: what the fast solver is tested and timed against.

Factor k has the paper's axes, (R_1k, ..., I_k, ..., R_kN).
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from skimage.util import view_as_windows


def random_factors(
    shape: Sequence[int], ranks: Sequence[int], rng: np.random.Generator
) -> list[np.ndarray]:
    sizes = np.diag(shape)
    for (j, k), rank in zip(combinations(range(len(shape)), 2), ranks):
        sizes[j, k] = sizes[k, j] = rank
    return [rng.random(row) for row in sizes]


def _compose(
    factors: Sequence[np.ndarray], used: Sequence[int], axes: list[tuple[int, int]]
) -> np.ndarray:
    """Contract the factors in turn. Axis (k, k) is mode k, and (j, k) the link between two."""
    tensor, held = np.ones(()), list[tuple[int, int]]()
    for k in used:
        own = [(min(j, k), max(j, k)) for j in range(len(factors))]
        shared = [axis for axis in held if axis in own]
        pairs = [held.index(axis) for axis in shared], [own.index(axis) for axis in shared]
        tensor = np.tensordot(tensor, factors[k], pairs)
        held = [axis for axis in held + own if axis not in shared]
    return tensor.transpose([held.index(axis) for axis in axes])


def fctn(factors: Sequence[np.ndarray]) -> np.ndarray:
    """Equation 1."""
    modes = range(len(factors))
    return _compose(factors, modes, [(k, k) for k in modes])


def unfold(tensor: np.ndarray, mode: int) -> np.ndarray:
    return np.moveaxis(tensor, mode, 0).reshape(tensor.shape[mode], -1)


def complement(factors: Sequence[np.ndarray], mode: int) -> np.ndarray:
    """M: all factors but one, unfolded with its links as rows and the other modes as columns."""
    others = [k for k in range(len(factors)) if k != mode]
    links = [(min(k, mode), max(k, mode)) for k in others]
    tensor = _compose(factors, others, links + [(k, k) for k in others])
    return tensor.reshape(factors[mode].size // factors[mode].shape[mode], -1)


def sweep(
    tensor: np.ndarray, known: np.ndarray, factors: Sequence[np.ndarray], rho: float
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Equation 5. `known` is True on the index set."""
    factors = list(factors)
    for mode, factor in enumerate(factors):
        m = complement(factors, mode)
        right = unfold(tensor, mode) @ m.T + rho * unfold(factor, mode)
        updated = right @ np.linalg.inv(m @ m.T + rho * np.eye(len(m)))
        factors[mode] = np.moveaxis(updated.reshape(np.moveaxis(factor, mode, 0).shape), 0, mode)
    return np.where(known, tensor, (fctn(factors) + rho * tensor) / (1 + rho)), factors


def objective(tensor: np.ndarray, factors: Sequence[np.ndarray]) -> float:
    """Equation 2."""
    return float(((tensor - fctn(factors)) ** 2).sum() / 2)


def all_patches(image: np.ndarray, size: int) -> np.ndarray:
    """(rows, columns, values) of every patch."""
    windows = view_as_windows(image, (size, size, image.shape[2]))
    return windows.reshape(*windows.shape[:2], -1)


def nearest_patches(
    patches: np.ndarray, row: int, column: int, count: int
) -> list[tuple[int, int]]:
    distances = np.array([((line - patches[row, column]) ** 2).sum(1) for line in patches])
    return [divmod(int(place), patches.shape[1]) for place in np.argsort(distances, None)[:count]]
