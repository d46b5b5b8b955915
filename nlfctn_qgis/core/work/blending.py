"""Joins the results of overlapping pieces, as their weighted mean."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..blocks import Lattice
from ..scene import Window
from .pieces import Store, piece_key

LARGEST_ERROR = np.finfo(np.float32).max / np.float32(2)


def shortened(errors: np.ndarray) -> np.ndarray:
    """The upper half of each float32, rounded. An estimate has no more bits than that."""
    bits = np.minimum(errors, LARGEST_ERROR).astype(np.float32, copy=False).view(np.uint32)
    bits += np.uint32(0x8000)
    bits >>= np.uint32(16)
    return bits.astype(np.uint16)


def lengthened(halves: np.ndarray) -> np.ndarray:
    bits = halves.astype(np.uint32)
    bits <<= np.uint32(16)
    return bits.view(np.float32)


class Blend:
    """One window of the pieces that are called by the `names`, each with its weight in time.

    An entry is (planes, rows, columns). `errors_` entries are `shortened`. Where a piece has a
    `units_` entry of the same ending, its values and errors are scaled by that.
    """

    def __init__(
        self, store: Store, lattice: Lattice, names: Sequence[tuple[str, float]], window: Window
    ) -> None:
        self.window, self.parts, self.is_partial = window, [], False
        for source in lattice.touching(window):
            shared = source.overlap(window)
            there, here = (..., *shared.within(source)), (..., *shared.within(window))
            for name, weight in names:
                if (key := piece_key(name, source)) in store:
                    weights = lattice.weights(source)[there]
                    weights = weights if weight == 1 else weights * weight
                    self.parts.append((store[key], there, here, weights))
                else:
                    self.is_partial = True

    def weight_of(self, entry: str) -> np.ndarray:
        """That of the pieces which have it."""
        total = np.zeros(self.window.shape)
        for arrays, _, here, weights in self.parts:
            total[here] += weights * (entry in arrays)
        return total

    def total(self, entry: str) -> np.ndarray | None:
        """Of one plane. A piece without the entry counts as 0."""
        sums = None
        for arrays, there, here, weights in self.parts:
            if entry in arrays:
                sums = np.zeros(self.window.shape) if sums is None else sums
                sums[here] += arrays[entry][there] * weights
        return sums

    def fills(self, ending: str, planes: Sequence[int]) -> tuple[np.ndarray, ...] | None:
        """The values and the errors, NaN where no piece has one, and the weight of those that do."""
        parts = [part for part in self.parts if f"values_{ending}" in part[0]]
        if not parts:
            return None
        shape = (len(planes), *self.window.shape)
        means, sizes, shares = np.zeros(shape), np.zeros(shape), np.zeros((1, *shape[1:]))
        for arrays, there, here, weights in parts:
            values = _some(arrays[f"values_{ending}"][there], planes)
            errors = lengthened(_some(arrays[f"errors_{ending}"][there], planes))
            units = arrays.get(f"units_{ending}")
            if (lacking := np.isnan(values)).any():
                values, errors = np.where(lacking, 0, values), np.where(lacking, 0, errors)
                weights = weights * ~lacking
                shares = shares if len(shares) == len(planes) else shares.repeat(len(planes), 0)
            own_values, own_errors = values.astype(np.float64), errors.astype(np.float64)
            if units is not None:
                gains, offsets = units[list(planes)].T[..., None, None]
                own_values *= gains
                own_values += offsets
                own_errors *= np.abs(gains)
            means[here] += np.multiply(own_values, weights, out=own_values)
            sizes[here] += np.multiply(own_errors, weights, out=own_errors)
            shares[here] += weights
        divisors = 1 / np.where(shares > 0, shares, np.nan)
        means *= divisors
        sizes *= divisors
        return means, sizes, np.broadcast_to(shares, shape)


def _some(stack: np.ndarray, planes: Sequence[int]) -> np.ndarray:
    return stack if list(planes) == list(range(len(stack))) else stack[list(planes)]
