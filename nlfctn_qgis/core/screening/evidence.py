"""What the network sees of a window: each cell beside what the other dates lead one to expect.

Training uses this very code. Arrays are float32 (dates, bands, rows, columns) of cells; those
that hold for all bands have one band.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..kernels import numpy_kernels
from ..kernels.protocol import Kernels
from ..scene import SNOW, WATER

# The network has weights for each role. The last two are for bands without a name.
ROLES = ("blue", "green", "red", "nir", "swir16", "swir22", "ndvi", "lone", "other")
BAND_FEATURES, SHARED_FEATURES = 13, 11
# The departure from an NDVI that counts as a contamination of 1.
NDVI_TOLERANCE = 0.06
MOST_SWAPPED_DATES = 12


@dataclass(frozen=True)
class Cells:
    """`known` and `classes` lack the bands. `classes` holds the provider's SNOW and WATER.
    If `physical`, the values are reflectance or NDVI; else they may be in any units."""

    values: np.ndarray
    known: np.ndarray
    classes: np.ndarray
    days: np.ndarray
    roles: Sequence[str]
    physical: bool


def tolerance(ground: np.ndarray, kernels: Kernels = numpy_kernels) -> np.ndarray:
    """The departure from a reflectance that counts as a contamination of 1."""
    return np.float32(0.012) + np.float32(0.1) * kernels.limited(ground, 0, np.inf)


class Evidence:
    """Call `compare` with each cell's weight as clear, then `features`, once for each pass."""

    def __init__(self, cells: Cells, kernels: Kernels = numpy_kernels) -> None:
        self.cells, self.roles = cells, np.array([ROLES.index(role) for role in cells.roles])
        self.kernels, self.known = kernels, cells.known[:, None].astype(np.float32)
        values = kernels.limited(cells.values * self.known, -np.inf, np.inf, reuse=True)
        ground, self.centre, self.scale = _usual_ground(values, cells.known)
        self.values = (values - self.centre) / self.scale * self.known
        self.around = kernels.box_mean(self.known)
        self.detail = self._detail_of(self.values, slice(None))
        self.grain = np.sqrt(kernels.box_mean(np.square(self.detail)))
        self.brightness = np.zeros_like(values)
        if cells.physical:
            logarithms = np.log(kernels.limited(values, 0, np.inf) + np.float32(0.03))
            self.brightness = (logarithms + np.float32(1.5)) * (np.float32(1.5) * self.known)
        self.named = np.stack([cells.classes == SNOW, cells.classes == WATER], 1) * self.known
        apart = (cells.days[:, None] - cells.days).astype(np.float32)
        near, order = (1 + np.abs(apart) / 12) ** -2.5, np.arange(len(apart))
        self.before, self.after = near * (order[:, None] > order), near * (order[:, None] < order)
        self.others = 1 - np.eye(len(apart), dtype=np.float32)
        oddness = np.abs(self.values - (ground - self.centre) / self.scale).mean(1, keepdims=True)
        self.first_weights = self.known / (1 + (oddness / 2) ** 3)

    def compare(self, clear: np.ndarray) -> None:
        """Sums up, for each date, the clear values before it, after it, on all other dates,
        and on those that look like it."""
        self.weights = weights = (clear + np.float32(1e-5)) * self.known
        projected, weighted = self.kernels.projected, self.values * weights
        matrices = self.before, self.after, self.others, self._likeness()
        self.sums = [projected(each, weighted) for each in matrices]
        self.support = [projected(each, weights) for each in matrices]
        near, others = self.support[0] + self.support[1] + np.float32(1e-14), self.support[2]
        self.seen = (others > 0) * self.known
        self.expected = np.add(self.sums[0], self.sums[1], out=weighted)
        self.expected /= near
        self.change = self.values - self.expected
        self.change *= self.seen
        sizes = self.kernels.limited(np.abs(self.change), 0, 6, reuse=True)
        self.spread = projected(self.others, np.multiply(sizes, weights, out=sizes))
        self.named_nearby = projected(self.before + self.after, self.named * weights) / near

    def features(self, date: int) -> tuple[np.ndarray, np.ndarray]:
        """(BAND_FEATURES, bands, rows, columns) and (SHARED_FEATURES, rows, columns)."""
        values, seen, expected = self.values[date], self.seen[date], self.expected[date]
        detail, grain, box_mean = self.detail[date], self.grain[date], self.kernels.box_mean
        sums, support = ([each[date] for each in both] for both in (self.sums, self.support))
        little = np.float32(1e-5)
        fallback = little * expected
        guesses = [(sums[n] + fallback) / (support[n] + little) for n in (0, 1, 3)]
        usual = sums[2] / (support[2] + np.float32(1e-12))
        expected_detail = self._detail_of(expected, date) * seen
        expected_grain = np.sqrt(box_mean(np.square(expected_detail)))
        agreement = box_mean(detail * expected_detail) / (grain * expected_grain + np.float32(3e-3))
        allowed = tolerance(expected * self.scale + self.centre, self.kernels)
        products = [
            (values, 1),
            *((values - guess, 2 * seen) for guess in guesses),
            (values - usual, seen),
            (self._unexplained(date, guesses), 4 * seen),
            (self.spread[date], 3 / (support[2] + np.float32(0.05))),
            (detail - expected_detail, 5),
            (grain, 8),
            (expected_grain, 8),
            (agreement, 2),
            (self.brightness[date], 1),
            (self.change[date] / allowed, self.scale * self.cells.physical),
        ]
        bands = np.empty((BAND_FEATURES, *values.shape), np.float32)
        for feature, (planes, gain) in zip(bands, products):
            np.multiply(planes, gain, out=feature)
        shared = [self.known[date], self.around[date], self.weights[date], seen]
        shared += [
            np.log(np.minimum(each, 8) + np.float32(1e-4)) / 4 + 0.75 for each in support[:3]
        ]
        return bands, np.concatenate([*shared, 2 * self.named[date], self.named_nearby[date]])

    def _detail_of(self, planes: np.ndarray, dates: slice | int) -> np.ndarray:
        known, around = self.known[dates], self.around[dates] + np.float32(1e-6)
        return (planes - self.kernels.box_mean(planes * known) / around) * known

    def _likeness(self) -> np.ndarray:
        """Weights that favour the dates that look like a date, such as other snowy ones."""
        values, weights = self.values[..., ::3, ::3].copy(), self.weights[..., ::3, ::3]
        own = weights + np.float32(0.02) * self.known[..., ::3, ::3]
        squares = np.square(values).mean(1, keepdims=True)

        def paired(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            return (a * own).reshape(len(a), -1) @ (b * weights).reshape(len(b), -1).T

        ones = np.ones_like(squares)
        sums = paired(squares, ones) + paired(ones, squares)
        sums -= 2 * paired(values, values) / values.shape[1]
        distance = (np.maximum(sums, 0) + 2) / (paired(ones, ones) + np.float32(0.2)) + 0.01
        weights = self.others / distance**3
        return weights / (weights.sum(1, keepdims=True) + np.float32(1e-30))

    def _unexplained(self, date: int, guesses: list[np.ndarray]) -> np.ndarray:
        """The change that alike ground elsewhere in the window does not share."""
        change, seen = self.change[date], self.seen[date]
        terms = np.concatenate([*guesses, seen])
        weights = (self.weights[date] + np.float32(0.003)) * seen
        *sample, weights = (a[:, ::2, ::2].reshape(len(a), -1) for a in (terms, change, weights))
        gram, moments = np.split(
            self.kernels.gram(sample, weights[0])[: len(terms)], [len(terms)], 1
        )
        gram += (0.5 + 1e-4 * np.trace(gram)) * np.eye(len(terms))
        return change - self.kernels.projected(np.linalg.solve(gram, moments).T, terms)


def _usual_ground(values: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each cell's usual value, and each band's centre and scale. Cloud brightens, so with
    several bands a value below the median is taken."""
    ranked = values + np.where(known, np.float32(0), np.float32(np.inf))[:, None]
    _sort_dates(ranked)
    counts, bands = known.sum(0), values.shape[1]
    place = np.round(np.maximum(counts - 1, 0) * (0.5 if bands == 1 else 0.35)).astype(int)
    ground = np.where(counts > 0, np.take_along_axis(ranked, place[None, None], 0)[0], 0)
    shown = ground[:, counts > 0] if counts.any() else np.zeros((bands, 1))
    centre = np.median(shown, 1)
    scale = 1.25 * np.abs(shown - centre[:, None]).mean(1) + 0.08 * np.abs(centre)
    scale += 0.02 * scale.max() + 1e-20
    return tuple(
        each.astype(np.float32) for each in (ground, centre[:, None, None], scale[:, None, None])
    )


def _sort_dates(planes: np.ndarray) -> None:
    """Sorts along the first axis. For few dates, swapping whole planes is much quicker."""
    if len(planes) > MOST_SWAPPED_DATES:
        planes.sort(0)
        return
    for turn in range(len(planes)):
        first, second = planes[turn % 2 : -1 : 2], planes[turn % 2 + 1 :: 2]
        first[:], second[:] = np.minimum(first, second), np.maximum(first, second)
